"""Building a document from a table as release 0.2 did, by extending the reader of 0.1.0.

Every cell is accounted for, and where the table states something twice the two must agree. It also
reads capacity, and times in other zones.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace as changed

from msgspec.structs import replace

from adapter.core.market.model.auctions import parse_auction_id
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import Business, DocumentType, Kind, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.documents.context import Reading
from adapter.documents.formats.mapping import Format
from adapter.service.old_releases.tables import headings, labels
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

_KINDS = {
    "bid": Kind.BID,
    "schedule": Kind.SCHEDULE,
    "nomination": Kind.SCHEDULE,
    "capacit": Kind.CAPACITY,
}
_CAPACITIES = {"ntc": Business.NTC, "atc": Business.OFFERED, "offered": Business.OFFERED}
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
        columns = range(outline.first_column, min(len(outline.rows[0]), outline.first_column + 20))
        of_capacity = text_of(outline.stated("type")).upper() == DocumentType.CAPACITY or any(
            map(self._capacity_in, columns)
        )
        priced = any(labels.is_price(cell) for column in columns for cell in outline.above(column))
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
        coded = {text_of(cells[-1]).upper()} & {
            Business.NTC,
            Business.OFFERED,
            Business.UNALLOCATED,
        }
        return coded | {code for word, code in _CAPACITIES.items() if word in words}

    def _series(self, number: int, count: int) -> TimeSeries:
        """Describe the series, after replacing a business type such as "NTC" by its code."""
        outline = self._outline
        if code := _CAPACITIES.get(labels.bare(outline.said_of(number, "business"))):
            outline.rows[outline.fields["business"]][number] = code
        return super()._series(number, count)

    def _imply(self, column: int, values: dict[str, str]) -> None:
        """Also fill in the areas from a Direction row, and check that all of these agree."""
        where, direction = f"Column {column_name(column)}", values.pop("direction", "")
        areas = self._context.directions.get(direction)
        if areas and not values.keys() & {"out_area", "in_area"}:
            values["out_area"], values["in_area"] = areas
        super()._imply(column, values)
        stated = values.get("out_area", ""), values.get("in_area", "")
        parts = parse_auction_id(values.get("auction") or values.get("cai", "").rpartition("-")[0])
        by_areas = stated == areas if areas else direction == "-".join(map(country_of, stated))
        if direction and not (by_areas if any(stated) else parts and parts[0] == direction):
            cause = (
                "its areas or its auction say otherwise"
                if any(stated) or parts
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
            cells = outline.rows[row][at + (name != "zone") :]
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
        """Check all text that is not a value, and find the table's time zone."""
        series = {column.number: column.series for column in columns}
        rest = Remainder(
            self._outline, series, period, self._priced, self._context.home, self._faults
        )
        self._warnings += rest.warnings(self._grid.notes, self._totals)
        self._require_one_period(list(series), period)
        for column in series if self._priced else ():
            self._check_price_unit(column + 1, period)
        auctions_or_cais = (trade.auction or trade.cai for trade in series.values())
        areas = [area for trade in series.values() for area in (trade.out_area, trade.in_area)]
        # An id such as HU-HR-D-... names two countries. Turn each into the start of its area's EIC.
        areas += [
            f"10Y{zone}".replace("BG", "CA-BULG")
            for auction_or_cai in auctions_or_cais
            for zone in auction_or_cai.split("-")[:2]
        ]
        # Keep each text once, with the first place at which it occurs.
        texts = {text[:2000]: where for where, text in reversed(list(self._texts()))}
        self._zone = zone_of(
            ((where, text) for text, where in reversed(texts.items())), period, areas
        )
        self._columns_used = [n + k for n in series for k in range(1 + self._priced)]

    def _require_one_period(self, columns: Sequence[int], period: Interval) -> None:
        """Add a fault for each cell that states another period or weekday than the table's."""
        outline = self._outline
        places = [
            outline.header[name] for name in ("day", "period", "matching") if name in outline.header
        ]
        places += [
            (outline.fields["interval"], n) for n in columns if outline.said_of(n, "interval")
        ]
        for row, column in {outline.rows[row][n]: (row, n) for row, n in places}.values():
            cell = outline.rows[row][column]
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
        """Refuse a price in EUR/MW where it could be for the whole period, and not for an hour.

        For a month, that would be some 700 times the price in EUR/MWh.
        """
        text = " ".join(map(text_of, self._outline.above(column)))
        in_cells = {self._outline.rows[step.number][column] for step in self._outline.steps}
        if _BY_THE_HOUR.search(text) or any(
            _BY_THE_HOUR.search(text_of(cell)) for cell in in_cells
        ):
            return
        where, is_single_row = f"Column {column_name(column)}", self._outline.steps[0].when.whole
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
        if self._grid.sparse and self._priced and self._zone is MARKET:
            self._add_missing_steps(period)
        placed = place_rows(outline.steps, period, outline.time_heading(), self._zone)
        if self._zone is not MARKET:
            text = (
                f"Times are read as {self._zone.words}: the rows are {period.local()} in CET/CEST."
            )
            self._warnings.append(Reason(ReasonCode.INFORMATION, text))
        minutes = next(iter(placed)).minutes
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
            for column in self._columns_used[::2]:
                row[column] = "0"
            outline.steps.append(StepRow(len(outline.rows), when, ""))
            outline.rows.append(row)
        places = ((step.number, n) for step in outline.steps for n in self._columns_used[::2])
        if count := sum(place not in self._grid.origins for place in places):
            text = f"In {count} steps a bid has no row, and so asks for nothing."
            self._warnings.append(Reason(ReasonCode.INFORMATION, text))

    def _check_totals(
        self, by_column: dict[int, TimeSeries], numbers: Numbers, rows: dict[Interval, int]
    ) -> None:
        outline = self._outline
        if not all(series.periods for series in by_column.values()):
            return
        for row in (*outline.nameless, *outline.totals):
            check_row_of_totals(
                outline.rows[row], row, by_column, numbers, self._faults, row in outline.totals
            )
        for total in self._totals:
            check_column_of_totals(outline.rows, total, [*by_column.values()], rows, self._faults)
