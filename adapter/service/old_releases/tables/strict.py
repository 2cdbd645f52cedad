"""Building a document from a table as release 0.2 did, by extending the reader of 0.1.0.

Every cell is accounted for, and where the table states something twice the two must agree. This
reader also takes tables of capacity, and times in other zones than the market's.

The base class `Table` sets these attributes:

- `_outline` holds the `rows`, and says which of them are what. Its `header` gives the row and
  column of each of the document's values, and `stated(name)` returns one. Its `fields` give the row
  of each of the series' fields, and `said_of(column, name)` returns one. `above(column)` returns a
  column's headings. Its `steps` are the rows of values, one for each time step. Its `totals` are
  the rows that are labelled Total, and `nameless` the rows of numbers without a time or label.
- `_grid` is the file's cells, rearranged into that layout. Its `origins` say where each one was.
- `_priced` is true for bids, which have a column of prices to the right of each column of MW.
- `_totals` are the columns that are headed Total.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace as changed

from msgspec.structs import replace

from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import Business, DocumentType, Kind, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.documents.context import Reading
from adapter.documents.formats.mapping import Format
from adapter.service.old_releases.tables import headings, labels
from adapter.service.old_releases.tables.auction_ids import parse_auction_id
from adapter.service.old_releases.tables.cells import Cell, cell_name, column_name, shown, text_of
from adapter.service.old_releases.tables.header import period_at, value_at
from adapter.service.old_releases.tables.layouts import relocated
from adapter.service.old_releases.tables.numbers import Numbers
from adapter.service.old_releases.tables.remainder import Remainder, country_of
from adapter.service.old_releases.tables.steps import StepRow
from adapter.service.old_releases.tables.table import Column, Table
from adapter.service.old_releases.tables.timing import (
    missing_steps,
    place_rows,
    weekdays_in,
    without_spare_rows,
)
from adapter.service.old_releases.tables.totals import check_column_of_totals, check_row_of_totals
from adapter.service.old_releases.tables.vocabulary import CURRENT
from adapter.service.old_releases.tables.zones import MARKET, zone_of

# The kind of table, by how the value in its row "Document" begins.
_KINDS = {
    "bid": Kind.BID,
    "schedule": Kind.SCHEDULE,
    "nomination": Kind.SCHEDULE,
    "capacit": Kind.CAPACITY,
}
_CAPACITIES = {"ntc": Business.NTC, "atc": Business.OFFERED, "offered": Business.OFFERED}
# Signs that a price is for an hour, as in "EUR/MWh", "EUR/MW/h" or "per hour".
_BY_THE_HOUR = re.compile(r"(?i)MWh|/ ?h\b|hour")
_ZERO = re.compile(r"0+([.,]0*)?")


class StrictTable(Table):
    vocabulary = CURRENT
    _zone = MARKET

    def reading(self, format_: Format) -> Reading:
        """Read the table, and have faults and warnings name cells by their places in the file."""
        found, grid = super().reading(format_), self._grid
        warnings = tuple(relocated(reason, grid) for reason in found.warnings)
        if found.refusal is None:
            return changed(found, warnings=warnings)
        first, *more = (relocated(reason, grid) for reason in found.refusal.reasons)
        return changed(found, warnings=warnings, refusal=Refusal(first.code, first.text, *more))

    def _kind_of_table(self) -> Kind:
        """Tell bids, schedule and capacity apart. Add a fault if the header says otherwise."""
        outline, kind = self._outline, self._outline.kind
        word = labels.bare(outline.stated("kind"))
        stated = next(
            (candidate for name, candidate in _KINDS.items() if word.startswith(name)), None
        )
        # The first 20 columns of values are enough to tell.
        columns = range(outline.first_column, min(len(outline.rows[0]), outline.first_column + 20))
        of_capacity = text_of(outline.stated("type")).upper() == DocumentType.CAPACITY or any(
            map(self._capacity_in, columns)
        )
        priced = any(labels.is_price(cell) for column in columns for cell in outline.above(column))
        # Prices or a CAI row rule out capacity, whatever else the table says.
        if (stated is Kind.CAPACITY or of_capacity) and not (priced or "cai" in outline.fields):
            kind = Kind.CAPACITY
        elif priced:
            kind = Kind.BID
        if "kind" in outline.header and stated is not kind:
            cell = cell_name(*outline.header["kind"])
            what = shown(outline.stated("kind"))
            self._faults.add(
                ReasonCode.UNREADABLE,
                f"Cell {cell}: it is {what}, but the table is of the kind {kind.label}.",
            )
        return kind

    def _capacity_in(self, column: int) -> set[str]:
        """Return the business types of capacity, such as NTC, that the column is headed with."""
        cells = [*self._outline.above(column), self._outline.said_of(column, "business")]
        words = {word for cell in cells for word in headings.words_of(cell)}
        # The last of the cells, that of the business type, may also hold the code itself.
        coded = {text_of(cells[-1]).upper()} & {
            Business.NTC,
            Business.OFFERED,
            Business.UNALLOCATED,
        }
        return coded | {code for word, code in _CAPACITIES.items() if word in words}

    def _series(self, number: int, count: int) -> TimeSeries:
        """Return the series in column `number`. If it states no id, `count` becomes its id.

        A business type such as "NTC" is first replaced by its code.
        """
        outline = self._outline
        if code := _CAPACITIES.get(labels.bare(outline.said_of(number, "business"))):
            outline.rows[outline.fields["business"]][number] = code
        return super()._series(number, count)

    def _imply(self, column: int, values: dict[str, str]) -> None:
        """Add to `values` the fields of a series that its stated fields imply, and check them.

        `Table` fills in the areas from an auction's id. This also takes them from a Direction row,
        such as HU-HR, and checks that the direction agrees with the areas or the auction.
        """
        where, direction = f"Column {column_name(column)}", values.pop("direction", "")
        # Only a node knows a direction's areas, so this is None if the table is read without one.
        areas = self._context.directions.get(direction)
        if areas and not values.keys() & {"out_area", "in_area"}:
            values["out_area"], values["in_area"] = areas
        super()._imply(column, values)
        stated_areas = values.get("out_area", ""), values.get("in_area", "")
        # A CAI is its auction's id with a suffix. The first of the id's parts is the direction.
        auction_parts = parse_auction_id(
            values.get("auction") or values.get("cai", "").rpartition("-")[0]
        )
        # If the direction's areas are unknown, compare its name with the stated areas' countries.
        areas_agree = (
            stated_areas == areas if areas else direction == "-".join(map(country_of, stated_areas))
        )
        # If areas are stated, the direction must agree with them. If not, there must be an auction,
        # and the direction must be that auction's.
        if direction and not (
            areas_agree if any(stated_areas) else auction_parts and auction_parts[0] == direction
        ):
            cause = (
                "its areas or its auction say otherwise"
                if any(stated_areas) or auction_parts
                else "only a node knows that; give Out area and In area"
            )
            self._faults.add(
                ReasonCode.AREA, f"{where}: the direction is {direction}, but {cause}."
            )
        if self._kind is Kind.CAPACITY:
            if len(kinds := self._capacity_in(column)) != 1:
                self._faults.add(
                    ReasonCode.MARKET_RULE,
                    f"{where}: expected it to be headed either NTC or Offered.",
                )
            values["business"] = min(kinds, default="")
        if not self._priced and values.pop("price_unit", ""):
            self._faults.add(ReasonCode.UNREADABLE, f"{where} has a unit of price, but no prices.")

    def _header(self, series: Sequence[TimeSeries], period: Interval | None) -> Document:
        header, place = super()._header(series, period), self._outline.header.get("classification")
        if place and (code := value_at(self._outline, *place, "classification", self._faults)):
            header = replace(header, extra=header.extra | {"classification": code})
        if header.kind is Kind.CAPACITY and period and not header.id:
            header = replace(header, id=f"CAP-{period.first_day}-{period.last_day}")
        return header

    def _texts(self) -> Iterator[tuple[str, str]]:
        """Yield the place and text of everything that may state a time zone."""
        outline = self._outline
        for row in (*outline.headings, *outline.footnotes, *outline.totals):
            yield (
                f"Row {row + 1}",
                ", ".join(text_of(cell) for cell in outline.rows[row] if cell != ""),
            )
        for name, (row, at) in outline.header.items():
            # The row's value is in column `at`. The Time zone row is read from there on, and any
            # other row from the cell after its value.
            cells = outline.rows[row][at + (name != "zone") :]
            # The zone of the creation time says nothing about that of the time steps.
            if name != "created" and (
                text := ", ".join(text_of(cell) for cell in cells if cell != "")
            ):
                yield f"Row {row + 1}", f"time zone {text}" if name == "zone" else text
        yield from ((f"Row {row + 1}", text_of(cell)) for row, _, cell in outline.remarks)
        remark_columns = [
            n
            for n in range(outline.first_column, len(outline.rows[0]))
            if any(map(labels.is_remark, outline.above(n)))
        ]
        for step in outline.steps:
            # EET or EEST beside a row's time counts as a statement about the whole table.
            zone_in_time = re.findall(r"(?i)\bees?t\b", step.text)[:1]
            yield from (
                (f"Row {step.number + 1}", text)
                for text in (
                    *zone_in_time,
                    *(text_of(outline.rows[step.number][n]) for n in remark_columns),
                )
                if text
            )
        yield from ((note.where, note.text) for note in self._grid.notes)

    def _judge_words(self, columns: Sequence[Column], period: Interval) -> None:
        """Check all text that is not a value, and set `_zone` and `_columns_used`."""
        series = {column.number: column.series for column in columns}
        # The remainder is the text that is left over, such as titles, headings and footnotes.
        rest = Remainder(
            self._outline, series, period, self._priced, self._context.home, self._faults
        )
        self._warnings += rest.warnings(self._grid.notes, self._totals)
        self._require_one_period(list(series), period)
        for column in series if self._priced else ():
            self._check_price_unit(column + 1, period)
        # The areas tell `zone_of` whether "local time" is the same on both sides of the border.
        auctions_or_cais = (trade.auction or trade.cai for trade in series.values())
        areas = [area for trade in series.values() for area in (trade.out_area, trade.in_area)]
        # An id such as HU-HR-D-... names two countries. Turn each into the start of its area's EIC,
        # which is 10Y and the country, except that Bulgaria's is 10YCA-BULG.
        areas += [
            f"10Y{zone}".replace("BG", "CA-BULG")
            for auction_or_cai in auctions_or_cais
            for zone in auction_or_cai.split("-")[:2]
        ]
        # Cut each text to 2,000 characters, and keep a repeated text only with its first place. A
        # dict keeps a key's last value, so it is filled backwards, and then read backwards again.
        texts = {text[:2000]: where for where, text in reversed(list(self._texts()))}
        self._zone = zone_of(
            ((where, text) for text, where in reversed(texts.items())), period, areas
        )
        # Each series' column of MW and, for bids, the column of prices after it.
        self._columns_used = [n + k for n in series for k in range(1 + self._priced)]

    def _require_one_period(self, columns: Sequence[int], period: Interval) -> None:
        """Add a fault for each cell that states another period or weekday than the table's."""
        outline = self._outline
        # "matching" is a schedule's matching period.
        places = [
            outline.header[name] for name in ("day", "period", "matching") if name in outline.header
        ]
        places += [
            (outline.fields["interval"], n) for n in columns if outline.said_of(n, "interval")
        ]
        # Cells with the same content are checked only once.
        for row, column in {outline.rows[row][n]: (row, n) for row, n in places}.values():
            cell = outline.rows[row][column]
            # The cell may name the weekdays of the period's first and last day, but no other.
            weekdays = {period.first_day.weekday(), period.last_day.weekday()}
            with self._faults.collecting():
                if (
                    period_at(outline, row, column, period) != period
                    or weekdays_in(text_of(cell)) - weekdays
                ):
                    raise Refusal(
                        ReasonCode.INTERVAL,
                        f"Cell {cell_name(row, column)}: it is {shown(cell)}, but the table is for "
                        f"{period.local()}.",
                    )

    def _check_price_unit(self, column: int, period: Interval) -> None:
        """Add a fault for a price in EUR/MW that could be for the whole period, not for an hour.

        A price for a whole month would be some 700 times the price in EUR/MWh.
        """
        text = " ".join(map(text_of, self._outline.above(column)))
        in_cells = {self._outline.rows[step.number][column] for step in self._outline.steps}
        if _BY_THE_HOUR.search(text) or any(
            _BY_THE_HOUR.search(text_of(cell)) for cell in in_cells
        ):
            return
        # A first row that is labelled "Whole period" or the like (`whole`) stands for all steps.
        where, is_single_row = f"Column {column_name(column)}", self._outline.steps[0].when.whole
        # "Per MW" is ambiguous in such a row, and in a table for more than 48 hours. A bound of 24
        # hours would wrongly include the autumn day that has 25.
        if "mw" in headings.words_of(text) and (
            is_single_row or period.end - period.start > 2 * DAY
        ):
            self._faults.add(
                ReasonCode.MARKET_RULE, f"{where} is priced by MW; expected {labels.PRICE}."
            )
        elif is_single_row:
            self._warnings.append(
                Reason(ReasonCode.INFORMATION, f"{where} is read as {labels.PRICE}.")
            )

    def _holds(self, step: StepRow) -> str:
        """Return what the row has in the series' columns: "nothing", "zeros" or "values"."""
        texts = {text_of(self._outline.rows[step.number][n]) for n in self._columns_used} - {
            "",
            "-",
        }
        return "nothing" if not texts else "zeros" if all(map(_ZERO.fullmatch, texts)) else "values"

    def _place_rows(self, period: Interval) -> dict[Interval, int]:
        """Match the rows to time steps, and check any stated resolution against them."""
        outline = self._outline
        outline.steps = list(without_spare_rows(outline.steps, period, self._holds))
        # A *sparse* file is a list with a row for each series and step. A bid in such a list needs
        # rows only for the steps in which it asks for MW.
        if self._grid.sparse and self._priced and self._zone is MARKET:
            self._add_missing_steps(period)
        placed = place_rows(outline.steps, period, outline.time_heading(), self._zone)
        if self._zone is not MARKET:
            text = (
                f"Times are read as {self._zone.words}: the rows are {period.local()} in CET/CEST."
            )
            self._warnings.append(Reason(ReasonCode.INFORMATION, text))
        minutes = next(iter(placed)).minutes
        # The ways to write this resolution. PT1H and 1H are included only for 60 minutes.
        spellings = {
            f"PT{minutes}M",
            f"{minutes}",
            f"{minutes}MIN",
            *["PT1H", "1H"] * (minutes == 60),
        }
        for column in self._columns_used:
            cell = outline.said_of(column, "resolution")
            if cell != "" and text_of(cell).upper().replace(" ", "") not in spellings:
                where = f"Cell {cell_name(outline.fields['resolution'], column)}"
                raise Refusal(
                    ReasonCode.RESOLUTION,
                    f"{where}: it is {shown(cell)}, but the rows are of {minutes} minutes.",
                )
        return placed

    def _add_missing_steps(self, period: Interval) -> None:
        """Add a row of 0 MW for each step that a list of bids omits, with a warning."""
        outline = self._outline
        for when in missing_steps(outline.steps, period):
            row: list[Cell] = [""] * len(outline.rows[0])
            for column in self._columns_used[::2]:  # Every other column has MW.
                row[column] = "0"
            outline.steps.append(StepRow(len(outline.rows), when, ""))
            outline.rows.append(row)
        places = ((step.number, n) for step in outline.steps for n in self._columns_used[::2])
        # A cell that has no origin was not in the file.
        if count := sum(place not in self._grid.origins for place in places):
            text = f"In {count} steps a bid has no row, and so asks for nothing."
            self._warnings.append(Reason(ReasonCode.INFORMATION, text))

    def _check_totals(
        self, by_column: dict[int, TimeSeries], numbers: Numbers, rows: dict[Interval, int]
    ) -> None:
        """Check the rows and columns of totals. Unlabelled rows of numbers must be totals too."""
        outline = self._outline
        # A series has no `periods` if its values could not be read, and then has no sum to check.
        if not all(series.periods for series in by_column.values()):
            return
        for row in (*outline.nameless, *outline.totals):
            check_row_of_totals(
                outline.rows[row], row, by_column, numbers, self._faults, row in outline.totals
            )
        for total in self._totals:
            check_column_of_totals(outline.rows, total, [*by_column.values()], rows, self._faults)
