"""Building a document from a grid in the standard layout.

From the top, that layout has header rows, a row for each field of the series (such as CAI), column
headings, and a row for each time step. The `Outline` says which rows are which. Each series has a
column of MW, and a bid has a column of prices beside it. An intraday request needs none.

Every cell is accounted for, and where the table states something twice the two must agree. Faults
are collected, so that the sender learns of as many as possible at once.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from typing import Any

from msgspec.structs import replace

from adapter.core.market.model.auctions import parse_auction_id
from adapter.core.market.model.intraday_ids import is_continuous, round_of
from adapter.core.values import codes
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract, DocumentType, Kind, MarketRole, Process, ReasonCode
from adapter.core.values.faults import MAX_FAULTS, Faults, Refusal
from adapter.core.values.messages import Document, Period, Reason, TimeSeries
from adapter.core.values.series import has_intraday
from adapter.documents.context import Context, Layout, Reading
from adapter.documents.formats.mapping import Format
from adapter.documents.formats.values import read_kw
from adapter.documents.tables import labels
from adapter.documents.tables.cells import Cell, Grid, cell_name, column_name, quoted, text_of
from adapter.documents.tables.directions import country_of
from adapter.documents.tables.header import period_at, period_of, value_at
from adapter.documents.tables.kinds import CAPACITIES, capacity_in, is_plain_request, kind_of
from adapter.documents.tables.layouts import with_file_places
from adapter.documents.tables.leftovers import LeftoverCheck
from adapter.documents.tables.numbers import Numbers
from adapter.documents.tables.outline import TRADE_FIELDS, outline_of
from adapter.documents.tables.placing import missing_steps, place_rows, without_spare_rows
from adapter.documents.tables.statements import check_one_period, check_price_unit, zone_texts
from adapter.documents.tables.steps import StepRow
from adapter.documents.tables.totals import check_column_of_totals, check_row_of_totals
from adapter.documents.tables.units import check_currency, check_unit
from adapter.documents.tables.zones import MARKET, zone_of

# "0", "0.00" or "0,0".
_ZERO = re.compile(r"0+([.,]0*)?")
# Only so many characters of a text are searched for a time zone, to keep the search quick.
_MAX_SEARCHED = 2000
# The kW and any price of one time step.
_Point = tuple[int, Decimal | None]


@dataclass
class Column:
    """A series, and the number of the column with its MW."""

    number: int
    series: TimeSeries
    # If the series has unreadable cells: the same, with harmless values in their place.
    stand_in: TimeSeries | None = None


class TableReader:
    """The reading of one grid. Call `reading` once."""

    def __init__(self, grid: Grid, context: Context) -> None:
        self._grid, self._context, self._faults = grid, context, Faults()
        self._outline = outline_of(grid.rows, self._faults)
        self._kind = kind_of(self._outline, self._faults)
        self._of_bids = self._kind is Kind.BID
        # Whether each column of MW has a column of prices beside it.
        self._priced = self._of_bids and not is_plain_request(self._outline)
        self._warnings = list(grid.warnings)
        self._bad_cells = 0
        # Whether this is a bid template in which nothing has been filled in.
        self._is_blank = False
        # A cache of the kW for each distinct cell.
        self._kw: dict[Cell, int] = {}
        self._total_columns: list[int] = []
        # The columns of MW, each followed by that of its prices if these are bids.
        self._columns_used: list[int] = []
        # The time zone of the rows: the market's CET/CEST, unless the table states another.
        self._zone = MARKET

    def _check_text(self, columns: Sequence[Column], period: Interval) -> None:
        """Check the text around the values, and find the time zone that it states."""
        series = {column.number: column.series for column in columns}
        # Leftovers are titles, headings, remarks and all other text that states no field.
        leftovers = LeftoverCheck(
            self._outline, series, period, self._priced, self._context.home, self._faults
        )
        self._warnings += leftovers.warnings(self._grid.notes, self._total_columns)
        intraday = self._kind is Kind.SCHEDULE and has_intraday(series.values())
        check_one_period(self._outline, list(series), period, intraday, self._faults)
        for number in series if self._priced else ():
            self._warnings += check_price_unit(self._outline, number + 1, period, self._faults)
        # Each distinct text is searched for a time zone once, and a fault names its first place.
        # Because of `pop`, the texts are ordered by their last occurrence. That order decides which
        # of two conflicting statements is taken for the table's zone, and which one is refused.
        first_places: dict[str, str] = {}
        for where, whole_text in zone_texts(self._outline, self._grid):
            text = whole_text[:_MAX_SEARCHED]
            first_places[text] = first_places.pop(text, where)
        texts = ((where, text) for text, where in first_places.items())
        areas = [area for column in columns for area in _areas_of(column.series)]
        self._zone = zone_of(texts, period, areas)

    def reading(self, format_: Format) -> Reading:
        """Return the document, or a refusal with all the faults. `format_` is the file's format."""
        columns: list[Column] = []
        period = layout = None
        with self._faults.collecting():
            columns = self._columns()
            if not self._outline.steps:
                raise Refusal(
                    ReasonCode.POSITION,
                    "No row below the series begins with a time such as 00:00-01:00.",
                )
            period = period_of(self._outline, [column.series.auction for column in columns])
            width = 2 if self._priced else 1
            self._columns_used = [column.number + n for column in columns for n in range(width)]
            self._check_text(columns, period)
            rows = self._rows(period, columns)
            if rows and self._is_intraday_capacity:
                period = _span_of(rows)
            layout = Layout(
                {column.series.id: column.number for column in columns}, rows, self._grid.origins
            )
            if not self._is_blank:
                self._fill(columns, rows)
        series = tuple(column.series for column in columns)
        header = self._header(series, period)
        # The grid may be a rearrangement of the file, whose own cells the messages must name.
        warnings = tuple(with_file_places(warning, self._grid) for warning in self._warnings)
        try:
            self._faults.refuse_if_any()
        except Refusal as refusal:
            first, *more = (with_file_places(reason, self._grid) for reason in refusal.reasons)
            refusal_in_file = Refusal(first.code, first.text, *more)
            patched = tuple(column.stand_in or column.series for column in columns)
            only_cells_are_bad = len(refusal.reasons) == self._bad_cells
            is_complete = only_cells_are_bad and all(each.periods for each in patched)
            return Reading(
                header,
                format_,
                refusal_in_file,
                warnings,
                salvaged=series,
                layout=layout,
                stand_in=replace(header, series=patched) if is_complete else None,
            )
        return Reading(replace(header, series=series), format_, warnings=warnings, layout=layout)

    def _header(self, series: Sequence[TimeSeries], period: Interval | None) -> Document:
        """Return the document without its series.

        Each field comes from its header row, or else from the context or the defaults.
        """
        context, usual = self._context, labels.DEFAULTS[self._kind]
        values: dict[str, Any] = {
            name: value for name, value in usual.items() if name in labels.HEADER
        }
        values |= {"sender": context.sender, "receiver": context.receiver}
        if context.from_tso and self._kind is Kind.SCHEDULE:
            values["type"] = DocumentType.CONTROL_AREA_SCHEDULE
            values["sender_role"] = MarketRole.SYSTEM_OPERATOR
        for name, (row, column) in self._outline.header.items():
            if name in Document.__struct_fields__ and name != "kind":
                value = value_at(self._outline, row, column, name, self._faults)
                values[name] = value or values.get(name)
        values = {name: value for name, value in values.items() if value}
        if self._of_bids:
            # The subject is the party whose bids these are: by default, the sender.
            values.setdefault("subject", values.get("sender", ""))
            values.setdefault("subject_role", values["sender_role"])
        elif self._kind is Kind.SCHEDULE:
            values.setdefault("process", _process_of(series))
            values["extra"] = {"classification": codes.Classification.DETAIL}
        elif period and self._is_intraday_capacity:
            values["process"] = Process.INTRADAY_CAPACITY
            values.setdefault("id", f"CAP-I-{period.first_day}-{period.last_day}")
        elif period:
            values.setdefault("id", f"CAP-{period.first_day}-{period.last_day}")
        place = self._outline.header.get("classification")
        if place and (code := value_at(self._outline, *place, "classification", self._faults)):
            values["extra"] = {"classification": code}
        place = self._outline.header.get("matching")
        if place and period and self._kind is Kind.SCHEDULE and has_intraday(series):
            with self._faults.collecting():
                values["extra"]["matching"] = period_at(self._outline, *place, period)
        return Document(kind=self._kind, interval=period, **values)

    @property
    def _is_intraday_capacity(self) -> bool:
        process = labels.bare(self._outline.header_cell("process")).upper()
        return self._kind is Kind.CAPACITY and process in ("INTRADAY", Process.INTRADAY_CAPACITY)

    def _columns(self) -> list[Column]:
        """Return the columns that hold a series, as yet without values.

        Any other column with values must be headed as a total or a remark. The empty columns of
        bids are left out, unless the table is a blank template.
        """
        outline = self._outline
        found: list[Column] = []
        unused: list[int] = []
        price_column = None
        for number in range(outline.first_column, len(outline.rows[0])):
            field_cells = [
                cell for name in outline.fields if (cell := outline.series_cell(number, name))
            ]
            # A word such as Total may stand in a field's row as well as among the headings.
            heads = [*field_cells, *outline.headings_above(number)]
            # A column with a CAI, auction, out area or direction is never a total or a remark.
            names_trade = any(outline.series_cell(number, name) for name in TRADE_FIELDS)
            if number == price_column:
                continue
            if any(map(labels.is_total, heads)) and not names_trade:
                self._total_columns.append(number)
                continue
            if any(map(labels.is_remark, heads)) and not names_trade:
                self._require_no_overflow(number)
                continue
            if not field_cells:
                self._require_empty(number)
                continue
            price_column = number + 1 if self._priced else None
            is_unused = self._of_bids and not (
                self._is_bid(number) if self._priced else self._values_in(number)
            )
            if is_unused:
                unused.append(number)
            else:
                # This refuses a table with more series than its sender may have.
                self._context.extent.require(len(found) + 1, "series")
                found.append(Column(number, self._series(number, len(found) + 1)))
        return found or self._blank_columns(unused)

    def _blank_columns(self, numbers: Sequence[int]) -> list[Column]:
        """Return the columns of a blank bid template. Refuse any other table without values.

        Their series get no periods, and only tell the node which auctions the table is for.
        """
        outline = self._outline
        auctions = [text_of(outline.series_cell(number, "auction")).upper() for number in numbers]
        self._is_blank = (
            self._priced
            and bool(auctions)
            and all(name and not is_continuous(name) for name in auctions)
            and outline.header_cell("revision") == ""
        )
        if not self._is_blank:
            advice = "; to withdraw a bid, give it 0 MW" if self._priced else ""
            raise Refusal(ReasonCode.QUANTITY, f"The table has no values{advice}.")
        self._context.extent.require(len(numbers), "series")
        self._warnings.append(Reason(ReasonCode.INFORMATION, "The table has no values."))
        return [Column(number, self._series(number, n)) for n, number in enumerate(numbers, 1)]

    def _values_in(self, column: int) -> list[tuple[int, Cell]]:
        """Return the row number and cell of each value in a column."""
        rows = self._outline.rows
        cells = ((step.number, rows[step.number][column]) for step in self._outline.steps)
        return [(row, cell) for row, cell in cells if cell != ""]

    def _require_empty(self, column: int) -> None:
        """Add a fault if a column that describes no series has a value."""
        for row, cell in self._values_in(column)[:1]:
            self._faults.add(
                ReasonCode.QUANTITY,
                f"Cell {cell_name(row, column)}: it is {quoted(cell)}, but no series is described "
                "above it; describe one, or head the column Total or Comment.",
            )

    def _require_no_overflow(self, column: int) -> None:
        """Add a fault for each bare number in a comma-separated file's column of remarks.

        In such a file, a decimal comma as in 10,5 splits the number into two cells. That pushes the
        row's last value into the remarks.
        """
        is_comma_separated = bool(self._grid.decimal_mark)  # Only such a file has a `decimal_mark`.
        if not is_comma_separated:
            return
        for row, cell in self._values_in(column):
            if text_of(cell).isdigit():
                self._faults.add(
                    ReasonCode.QUANTITY,
                    f"Cell {cell_name(row, column)}: the remark is just {quoted(cell)}; if a "
                    "decimal comma has split a number in this row, write a decimal point.",
                )

    def _is_bid(self, number: int) -> bool:
        """Whether this column of MW and the prices beside it have any values.

        Also check that the two columns are headed as a bid's, and describe the same bid.
        """
        outline = self._outline
        heads = outline.headings_above(number + 1) if number + 1 < len(outline.rows[0]) else []
        price_follows = any(map(labels.is_price, heads))
        if not price_follows or any(map(labels.is_price, outline.headings_above(number))):
            raise Refusal(
                ReasonCode.UNREADABLE,
                f"Column {column_name(number)} begins a bid; expected it to be headed "
                f"{labels.QUANTITY}, and column {column_name(number + 1)} {labels.PRICE}.",
            )
        check_currency(number + 1, heads, self._faults)
        for name, row in outline.fields.items():
            own, beside = outline.rows[row][number : number + 2]
            # The prices may leave a field empty or repeat it. Only their unit is their own.
            if name != "unit" and beside not in ("", own):
                self._faults.add(
                    ReasonCode.UNREADABLE,
                    f"Cell {cell_name(row, number + 1)}: it is {quoted(beside)}, but the MW beside "
                    f"these prices have {quoted(own)}.",
                )
        return bool(self._values_in(number) or self._values_in(number + 1))

    def _series(self, number: int, count: int) -> TimeSeries:
        """Return the series that column `number` describes.

        `count` is its place among the series, from 1, and serves as its id if it states none.
        """
        outline = self._outline
        # A word such as NTC in the Business type row stands for its code.
        if code := CAPACITIES.get(labels.bare(outline.series_cell(number, "business"))):
            outline.rows[outline.fields["business"]][number] = code
        values = {k: v for k, v in labels.DEFAULTS[self._kind].items() if k in labels.SERIES}
        for name, row in outline.fields.items():
            if name in ("interval", "resolution"):
                continue  # these are only checked against the rows of values
            if value := value_at(outline, row, number, name, self._faults):
                values[name] = value
        values.setdefault("id", str(count))
        check_unit(number, outline.headings_above(number), self._faults)
        # `TimeSeries` has no fields of its own for these two flags of a bid.
        extra: dict[str, object] = {k: values.pop(k) for k in ("block", "divisible") if k in values}
        if self._of_bids:
            values.setdefault("price_unit", codes.MEGAWATT_HOUR)
            if "auction" not in values:
                self._faults.add(ReasonCode.MARKET_RULE, f"Bid {values['id']} names no auction.")
        self._add_implied_fields(number, values)
        stated: dict[str, Any] = values  # Only for the type checker.
        return TimeSeries(extra=extra, **stated)

    def _add_implied_fields(self, column: int, values: dict[str, str]) -> None:
        """Fill in the fields that follow from a series' direction, auction or headings.

        Add a fault where they contradict the fields that are stated.
        """
        where, direction = f"Column {column_name(column)}", values.pop("direction", "")
        # The out and in area of a direction such as HU-HR come from a node's settings. They are
        # unknown if the node has no such border, or if the file is read offline, without a node.
        areas = self._context.directions.get(direction)
        if areas and not values.keys() & {"out_area", "in_area"}:
            values["out_area"], values["in_area"] = areas
        self._add_fields_from_auction(column, values)
        stated = values.get("out_area", ""), values.get("in_area", "")
        parts = parse_auction_id(_auction_id_in(values))
        auction_direction = parts[0] if parts else None
        if not any(stated):
            # Without areas, only the auction can confirm the direction.
            agrees = auction_direction == direction
        elif areas:
            agrees = stated == areas
        else:
            # The direction's areas are unknown, so only the countries can be compared.
            agrees = direction == "-".join(map(country_of, stated))
        if direction and not agrees:
            # Without areas or an auction, only a node's settings could give the direction's areas.
            cause = (
                "its areas or its auction say otherwise"
                if any(stated) or parts
                else "only a node knows that; give Out area and In area"
            )
            self._faults.add(
                ReasonCode.AREA, f"{where}: the direction is {direction}, but {cause}."
            )
        if self._kind is Kind.CAPACITY:
            if len(kinds := capacity_in(self._outline, column)) != 1:
                self._faults.add(
                    ReasonCode.MARKET_RULE,
                    f"{where}: expected it to be headed either NTC or Offered.",
                )
            values["business"] = min(kinds, default="")  # There is just one, or else a fault.
        if not self._of_bids and values.pop("price_unit", ""):
            self._faults.add(ReasonCode.UNREADABLE, f"{where} has a unit of price, but no prices.")

    def _add_fields_from_auction(self, column: int, values: dict[str, str]) -> None:
        """Fill in the areas and the contract that follow from the id of the series' auction."""
        if not (parts := parse_auction_id(_auction_id_in(values))):
            return
        direction, horizon, _ = parts
        areas = self._context.directions.get(direction)
        if areas and not values.keys() & {"out_area", "in_area"}:
            values["out_area"], values["in_area"] = areas
        if self._kind is Kind.SCHEDULE and "contract" not in self._outline.fields:
            values["contract"] = horizon.contract

    def _rows(self, period: Interval, columns: Sequence[Column]) -> dict[Interval, int]:
        """Return the row of each time step.

        If the times are faulty, add a fault and return {}, so that the values are still checked.
        """
        with self._faults.collecting():
            return self._place_rows(period, columns)
        return {}

    def _place_rows(self, period: Interval, columns: Sequence[Column]) -> dict[Interval, int]:
        """Return the row of each time step, and check any Resolution row against the steps."""
        outline = self._outline
        # A sheet that serves for every day of the year may have rows for hours that this day lacks.
        outline.steps = list(without_spare_rows(outline.steps, period, self._content_of))
        # A `sparse` file is a list, in which a bid has rows only for the steps that it asks for.
        # So has any table of intraday bids, since those are seldom for the whole day.
        intraday = self._of_bids and all(round_of(c.series.auction) is not None for c in columns)
        if (intraday or (self._grid.sparse and self._priced)) and not self._is_blank:
            self._ask_for_nothing_in_gaps(period, columns, empty_cells=intraday)
        spare = self._add_missing_steps(period) if self._is_intraday_capacity else []
        placed = place_rows(outline.steps, period, outline.time_heading(), self._zone)
        if spare:
            placed = self._without_added(placed, spare)
        if self._zone is not MARKET:
            text = (
                f"Times are read as {self._zone.words}: the rows are {period.local()} in CET/CEST."
            )
            self._warnings.append(Reason(ReasonCode.INFORMATION, text))
        minutes = next(iter(placed)).minutes
        spellings = {f"PT{minutes}M", f"{minutes}", f"{minutes}MIN"}
        if minutes == 60:
            spellings |= {"PT1H", "1H"}
        for column in self._columns_used:
            cell = outline.series_cell(column, "resolution")
            if cell != "" and text_of(cell).upper().replace(" ", "") not in spellings:
                where = f"Cell {cell_name(outline.fields['resolution'], column)}"
                raise Refusal(
                    ReasonCode.RESOLUTION,
                    f"{where}: it is {quoted(cell)}, but the rows are of {minutes} minutes.",
                )
        return placed

    def _content_of(self, step: StepRow) -> str:
        """Return whether a row holds "nothing", only "zeros", or "values"."""
        row = self._outline.rows[step.number]
        texts = {text_of(row[column]) for column in self._columns_used} - {"", "-"}
        if not texts:
            return "nothing"
        return "zeros" if all(map(_ZERO.fullmatch, texts)) else "values"

    def _add_missing_steps(self, period: Interval) -> list[StepRow]:
        """Add an empty row for each step that the table leaves out, and return those rows."""
        outline, added = self._outline, []
        for when in missing_steps(outline.steps, period) if self._zone is MARKET else ():
            added.append(StepRow(len(outline.rows), when, ""))
            outline.rows.append([""] * len(outline.rows[0]))
        outline.steps += added
        return added

    def _ask_for_nothing_in_gaps(
        self, period: Interval, columns: Sequence[Column], empty_cells: bool
    ) -> None:
        """Give each bid 0 MW in the steps for which it has no row, and warn of it.

        With `empty_cells`, a step with neither MW nor a price counts as such a gap too.
        """
        added = {step.number for step in self._add_missing_steps(period)}
        count, width = 0, 2 if self._priced else 1
        for step in self._outline.steps:
            row = self._outline.rows[step.number]
            for at in (column.number for column in columns):
                # A list's cell has no origin in the file if it was made up for an omitted step.
                is_made_up = self._grid.sparse and (step.number, at) not in self._grid.origins
                is_empty = empty_cells and all(cell == "" for cell in row[at : at + width])
                if step.number in added or is_made_up or is_empty:
                    row[at] = "0"
                    count += 1
        if count:
            gap = "no row or no value" if empty_cells else "no row"
            text = f"In {count} steps a bid has {gap}, and so asks for nothing."
            self._warnings.append(Reason(ReasonCode.INFORMATION, text))

    def _without_added(
        self, placed: dict[Interval, int], added: Sequence[StepRow]
    ) -> dict[Interval, int]:
        """Return the steps that have a row in the file. Refuse them unless they adjoin."""
        self._outline.steps = [step for step in self._outline.steps if step not in added]
        numbers = {step.number for step in self._outline.steps}
        stated = {step: number for step, number in placed.items() if number in numbers}
        for before, after in pairwise(stated):
            if before.end != after.start:
                gap = Interval(before.end, after.start)
                raise Refusal(ReasonCode.POSITION, f"There is no row for {gap.local()}.")
        text = f"The table states capacity only for {_span_of(stated).local()}."
        self._warnings.append(Reason(ReasonCode.INFORMATION, text))
        return stated

    def _fill(self, columns: Sequence[Column], rows: dict[Interval, int]) -> None:
        """Read the values into each column's series, and check the totals.

        A series with a faulty cell gets no period.
        """
        outline = self._outline
        cells = (outline.rows[step.number][n] for step in outline.steps for n in self._columns_used)
        numbers = Numbers(cells, self._grid.decimal_mark)
        # If the times are faulty, `rows` is empty. The cells are then only checked, without a step.
        places: Sequence[tuple[Interval | None, int]] = list(rows.items()) or [
            (None, step.number) for step in outline.steps
        ]
        for column in columns:
            before = self._bad_cells
            points = [self._point(numbers, column, *place) for place in places]
            if self._bad_cells > MAX_FAULTS:
                return
            if rows and self._bad_cells == before:
                column.series = self._with_points(column.series, next(iter(rows)), points)
            elif rows:
                column.stand_in = self._with_points(column.series, next(iter(rows)), points)
        self._check_totals({column.number: column.series for column in columns}, numbers, rows)

    def _with_points(
        self, series: TimeSeries, first: Interval, points: Sequence[_Point | None]
    ) -> TimeSeries:
        """Return the series with these points from the step `first` on.

        An unreadable point, None, becomes 0 MW. In a bid it repeats the first sound point instead,
        since a bid may have to be the same in every step.
        """
        harmless = next(filter(None, points if self._priced else ()), (0, None))
        kw, prices = zip(*(point or harmless for point in points), strict=True)
        period = Period(first.start, first.minutes, kw, prices if self._priced else ())
        return replace(series, periods=(period,))

    def _check_totals(
        self, by_column: dict[int, TimeSeries], numbers: Numbers, rows: dict[Interval, int]
    ) -> None:
        outline = self._outline
        if not all(series.periods for series in by_column.values()):
            return
        # A `nameless` row has numbers but no time or label. It passes only if it holds the totals.
        for row in (*outline.nameless, *outline.totals):
            check_row_of_totals(
                outline.rows[row],
                row,
                by_column,
                numbers,
                self._faults,
                named=row in outline.totals,
            )
        for total in self._total_columns:
            check_column_of_totals(outline.rows, total, [*by_column.values()], rows, self._faults)

    def _point(
        self, numbers: Numbers, column: Column, step: Interval | None, row: int
    ) -> _Point | None:
        """Return the kW and any price of one series in one row, or None if a cell is faulty."""
        cells, at = self._outline.rows[row], column.number
        try:
            kw = self._kw.get(cells[at])
            if kw is None:
                kw = self._kw[cells[at]] = read_kw(str(numbers.read(cells[at])))
        except Refusal as refusal:
            self._add_bad_cell(column, step, cell_name(row, at), refusal)
        # A bid needs no price where it asks for 0 MW, and a request none at all.
        if not self._priced or (
            cells[at + 1] == "" and (not kw or is_continuous(column.series.auction))
        ):
            return None if kw is None else (kw, None)
        try:
            price = numbers.read(cells[at + 1], price=True)
        except Refusal as refusal:
            self._add_bad_cell(column, step, cell_name(row, at + 1), refusal)
            return None
        return None if kw is None else (kw, price)

    def _add_bad_cell(self, column: Column, step: Interval | None, cell: str, why: Refusal) -> None:
        self._bad_cells += 1
        name = f"{'Bid' if self._priced else 'Series'} {column.series.id}"
        where = f"{name}, {step.local()}" if step else name
        self._faults.add(ReasonCode.QUANTITY, f"{where}, cell {cell}: {why}.")


def _auction_id_in(values: dict[str, str]) -> str:
    """Return the id of a series' auction, as it is stated or else from the CAI.

    A CAI of Tieline's is the auction's id, a hyphen and one more part.
    """
    return values.get("auction") or values.get("cai", "").rpartition("-")[0]


def _areas_of(series: TimeSeries) -> list[str]:
    """Return the series' areas, and the start of the EIC of each country in its auction or CAI.

    HU-HR-D-20270112 gives 10YHU and 10YHR, which is enough to tell the countries' time zones.
    """
    countries = (series.auction or series.cai).split("-")[:2]
    # Bulgaria's EIC does not follow the pattern.
    starts = [f"10Y{country}".replace("BG", "CA-BULG") for country in countries]
    return [series.out_area, series.in_area, *starts]


def _span_of(rows: dict[Interval, int]) -> Interval:
    """Return the time from the first step to the last. `rows` is in order of time."""
    return Interval(next(iter(rows)).start, next(reversed(rows)).end)


def _process_of(series: Sequence[TimeSeries]) -> str:
    """Return the process type that a schedule's contracts imply."""
    intraday = [trade.contract == Contract.INTRADAY for trade in series]
    if any(intraday):
        return Process.INTRADAY_ACCUMULATED if all(intraday) else Process.INTRADAY_TOTAL
    long_term = [trade.contract in (Contract.MONTHLY, Contract.YEARLY) for trade in series]
    if not any(long_term):
        return Process.DAY_AHEAD
    return Process.LONG_TERM if all(long_term) else Process.SCHEDULE_DAY
