"""Building a document from a grid of cells, as release 0.1.0 did.

From the top, a table has header rows, a row for each field of the series (such as CAI), column
headings, and a row for each time step. The *outline* says which rows are which. Its `said_of` gives
a column's cell for a field, and its `above` gives a column's headings.

Faults are collected, so that the sender learns of as many as possible at once. Release 0.2's reader
is a subclass in strict.py, which overrides methods such as `_kind_of_table` and `_place_rows`.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from adapter.core.values import codes
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract, DocumentType, Kind, MarketRole, Process, ReasonCode
from adapter.core.values.faults import MAX_FAULTS, Faults, Refusal
from adapter.core.values.messages import Document, Period, Reason, TimeSeries
from adapter.documents.context import Context, Layout, Reading
from adapter.documents.formats.mapping import Format
from adapter.documents.formats.values import read_kw
from adapter.service.old_releases.tables import labels
from adapter.service.old_releases.tables.auction_ids import parse_auction_id
from adapter.service.old_releases.tables.cells import (
    Cell,
    Grid,
    cell_name,
    column_name,
    shown,
    text_of,
)
from adapter.service.old_releases.tables.header import period_of, value_at
from adapter.service.old_releases.tables.measures import (
    check_asides,
    check_currency,
    check_unit,
    require_market_time,
)
from adapter.service.old_releases.tables.numbers import Numbers
from adapter.service.old_releases.tables.outline import DESCRIBING, outline_of
from adapter.service.old_releases.tables.steps import rows_by_step
from adapter.service.old_releases.tables.totals import check_column_of_totals, check_row_of_totals
from adapter.service.old_releases.tables.vocabulary import FIRST


@dataclass
class Column:
    """A series, and the number of the column with its MW."""

    number: int
    series: TimeSeries


class Table:
    """Reads one table, which has a column of MW for each series and a row for each time step."""

    # The labels and the forms of time that release 0.1.0 understood.
    vocabulary = FIRST

    def __init__(self, grid: Grid, context: Context) -> None:
        self._grid, self._context, self._faults = grid, context, Faults()
        self._outline = outline_of(grid.rows, self.vocabulary, self._faults)
        self._kind = self._kind_of_table()
        # A table of bids has a column of prices beside each column of MW.
        self._priced = self._kind is Kind.BID
        self._warnings = list(grid.warnings)
        self._bad_cells = 0
        # The kW of each cell that was read before, since most values repeat.
        self._kw: dict[Cell, int] = {}
        # The columns that are headed Total.
        self._totals: list[int] = []

    def _kind_of_table(self) -> Kind:
        return self._outline.kind

    def _judge_words(self, columns: Sequence[Column], period: Interval) -> None:
        """Check the titles and headings for another unit, currency or time zone.

        Only the override for release 0.2 uses `columns`.
        """
        check_asides(self._outline, self._priced, self._faults)
        require_market_time(self._outline, period)

    def reading(self, format_: Format) -> Reading:
        """Return the table's reading: its document, or its faults and as much as could be read."""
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
            self._judge_words(columns, period)
            rows = self._rows(period)
            layout = Layout(
                {column.series.id: column.number for column in columns}, rows, self._grid.origins
            )
            self._fill(columns, rows)
        series = tuple(column.series for column in columns)
        header = self._header(series, period)
        warnings = tuple(self._warnings)
        # A `Reading` takes: document, format, refusal, warnings, salvaged series, layout. A refused
        # table gives only the header as its document, and its series count as salvaged.
        try:
            self._faults.refuse_if_any()
        except Refusal as refusal:
            return Reading(header, format_, refusal, warnings, series, layout)
        return Reading(replace(header, series=series), format_, None, warnings, (), layout)

    def _header(self, series: Sequence[TimeSeries], period: Interval | None) -> Document:
        """Return the document without its series, with defaults for what the table leaves out."""
        context, usual = self._context, labels.USUAL[self._kind]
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
        if self._priced:
            # Unless the header says otherwise, the bids are the sender's own.
            values = {
                "subject": values.get("sender", ""),
                "subject_role": values["sender_role"],
            } | values
        elif self._kind is Kind.SCHEDULE:
            values.setdefault("process", _process_of(series))
            values["extra"] = {"classification": codes.Classification.DETAIL}
        return Document(kind=self._kind, interval=period, **values)

    def _columns(self) -> list[Column]:
        """Return the columns that are series.

        Any other column with values must be headed as totals or remarks.
        """
        outline, found, price_column = self._outline, list[Column](), -1
        for number in range(outline.first_column, len(outline.rows[0])):
            stated = [cell for name in outline.fields if (cell := outline.said_of(number, name))]
            heads = [*stated, *outline.above(number)]
            # A column that states a CAI, auction, area or direction is a series, whatever its name.
            describes_series = any(outline.said_of(number, name) for name in DESCRIBING)
            if number == price_column:
                continue
            if any(map(labels.is_total, heads)) and not describes_series:
                self._totals.append(number)
                continue
            if any(map(labels.is_remark, heads)) and not describes_series:
                self._require_no_overflow(number)
                continue
            if not stated:
                self._require_empty(number)
                continue
            # For bids (True adds 1) this is the next column, which the loop will skip. For a
            # schedule it is the current column, so nothing is skipped.
            price_column = number + self._priced
            if not self._priced or self._is_bid(number):
                # This refuses a table with more series than its sender may have.
                self._context.extent.require(len(found) + 1, "series")
                found.append(Column(number, self._series(number, len(found) + 1)))
        if not found:
            raise Refusal(
                ReasonCode.QUANTITY, "The table has no values; to withdraw a bid, give it 0 MW."
            )
        return found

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
                f"Cell {cell_name(row, column)}: it is {shown(cell)}, but no series is described "
                "above it; describe one, or head the column Total or Comment.",
            )

    def _require_no_overflow(self, column: int) -> None:
        """Add a fault for each bare number in a comma-separated file's column of remarks.

        In such a file "10,5" is two cells, and so pushes the row's last value into the remarks.
        """
        # `decimal_mark` is set only if commas separate the cells, since it must then be a point.
        for row, cell in self._values_in(column) if self._grid.decimal_mark else ():
            if text_of(cell).isdigit():
                self._faults.add(
                    ReasonCode.QUANTITY,
                    f"Cell {cell_name(row, column)}: the remark is just {shown(cell)}; if a "
                    "decimal comma has split a number in this row, write a decimal point.",
                )

    def _is_bid(self, number: int) -> bool:
        """Whether this column of MW and the prices beside it have any values.

        Also check that the two columns are headed as a bid's, and describe the same bid.
        """
        outline = self._outline
        heads = outline.above(number + 1) if number + 1 < len(outline.rows[0]) else []
        if not any(map(labels.is_price, heads)) or any(map(labels.is_price, outline.above(number))):
            raise Refusal(
                ReasonCode.UNREADABLE,
                f"Column {column_name(number)} begins a bid; expected it to be headed "
                f"{labels.QUANTITY}, and column {column_name(number + 1)} {labels.PRICE}.",
            )
        check_currency(number + 1, heads, self._faults)
        for name, row in outline.fields.items():
            own, beside = outline.rows[row][number : number + 2]
            # Above the prices, a field must be empty or as above the MW. Only the unit may differ.
            if name != "unit" and beside not in ("", own):
                self._faults.add(
                    ReasonCode.UNREADABLE,
                    f"Cell {cell_name(row, number + 1)}: it is {shown(beside)}, but the MW beside "
                    f"these prices have {shown(own)}.",
                )
        return bool(self._values_in(number) or self._values_in(number + 1))

    def _series(self, number: int, count: int) -> TimeSeries:
        """Return the series in column `number`, without values. Its id defaults to `count`."""
        outline = self._outline
        values = {k: v for k, v in labels.USUAL[self._kind].items() if k in labels.SERIES}
        for name, row in outline.fields.items():
            if name in ("interval", "resolution"):
                continue  # these are only compared with the rows' times
            if value := value_at(outline, row, number, name, self._faults):
                values[name] = value
        values.setdefault("id", str(count))
        check_unit(number, outline.above(number), self._faults)
        # `TimeSeries` has no fields of its own for these two flags of a bid.
        extra: dict[str, object] = {k: values.pop(k) for k in ("block", "divisible") if k in values}
        if self._priced:
            values.setdefault("price_unit", codes.MEGAWATT_HOUR)
            if "auction" not in values:
                self._faults.add(ReasonCode.MARKET_RULE, f"Bid {values['id']} names no auction.")
        self._imply(number, values)
        stated: dict[str, Any] = values  # Only for the type checker.
        return TimeSeries(extra=extra, **stated)

    def _imply(self, column: int, values: dict[str, str]) -> None:
        """Fill in the areas and contract that an auction's id, or a CAI made from one, implies."""
        # A CAI is the auction's id, a hyphen and a suffix. Of the parsed id, `parts[0]` is the
        # direction's name, and `parts[1]` the horizon, such as daily or monthly.
        name = values.get("auction") or values.get("cai", "").rpartition("-")[0]
        if not (parts := parse_auction_id(name)):
            return
        areas = self._context.directions.get(parts[0])
        if areas and not values.keys() & {"out_area", "in_area"}:
            values["out_area"], values["in_area"] = areas
        if self._kind is Kind.SCHEDULE and "contract" not in self._outline.fields:
            values["contract"] = parts[1].contract

    def _rows(self, period: Interval) -> dict[Interval, int]:
        """Return the row of each time step.

        Faulty times add a fault and give an empty result, so that the values can still be checked.
        """
        with self._faults.collecting():
            return self._place_rows(period)
        return {}

    def _place_rows(self, period: Interval) -> dict[Interval, int]:
        return rows_by_step(self._outline.steps, period, self._outline.time_heading())

    def _fill(self, columns: Sequence[Column], rows: dict[Interval, int]) -> None:
        """Read the values into each column's series, and check the totals."""
        outline = self._outline
        # Each series' column of MW, and for bids also the next one.
        used = [
            series_column.number + offset
            for series_column in columns
            for offset in range(1 + self._priced)
        ]
        cells = (outline.rows[step.number][column] for step in outline.steps for column in used)
        numbers = Numbers(cells, self._grid.decimal_mark)
        # If the times are faulty, `rows` is empty. The cells are then only checked, without a step.
        places: Sequence[tuple[Interval | None, int]] = list(rows.items()) or [
            (None, step.number) for step in outline.steps
        ]
        for column in columns:
            bad_cells_before = self._bad_cells
            points = [self._point(numbers, column, *place) for place in places]
            if self._bad_cells > MAX_FAULTS:
                return
            if rows and self._bad_cells == bad_cells_before:
                kw, prices = zip(*points, strict=True)
                first = next(iter(rows))
                period = Period(first.start, first.minutes, kw, prices if self._priced else ())
                column.series = replace(column.series, periods=(period,))
        self._check_totals(
            {series_column.number: series_column.series for series_column in columns}, numbers, rows
        )

    def _check_totals(
        self, by_column: dict[int, TimeSeries], numbers: Numbers, rows: dict[Interval, int]
    ) -> None:
        """Check that rows without a time, and columns of totals, hold no stray values."""
        outline = self._outline
        # A `nameless` row has numbers but no time or label. If they are the columns' totals, the
        # check returns True and the row gets only a warning. Otherwise the check adds a fault.
        for row in outline.nameless:
            if check_row_of_totals(outline.rows[row], row, by_column, numbers, self._faults):
                text = f"Row {row + 1} has no time; it is left out."
                self._warnings.append(Reason(ReasonCode.INFORMATION, text))
        # Columns of totals are checked only in a comma-separated file, where a decimal comma could
        # push a value into them.
        if self._grid.decimal_mark and all(series.periods for series in by_column.values()):
            for total in self._totals:
                check_column_of_totals(
                    outline.rows, total, [*by_column.values()], rows, self._faults
                )

    def _point(
        self, numbers: Numbers, column: Column, step: Interval | None, row: int
    ) -> tuple[int, Decimal | None]:
        """Return the kW and any price of one series in one row. A faulty cell adds a fault."""
        cells, at = self._outline.rows[row], column.number
        try:
            kw = self._kw.get(cells[at])
            if kw is None:
                kw = self._kw[cells[at]] = read_kw(str(numbers.read(cells[at])))
            at += 1  # On to the price, so that a fault from here on names that cell.
            if not self._priced or (cells[at] == "" and not kw):
                return kw, None
            return kw, numbers.read(cells[at], price=True)
        except Refusal as refusal:
            self._bad_cells += 1
            name = f"{'Bid' if self._priced else 'Series'} {column.series.id}"
            where = f"{name}, {step.local()}" if step else name
            self._faults.add(ReasonCode.QUANTITY, f"{where}, cell {cell_name(row, at)}: {refusal}.")
            return 0, None


def _process_of(series: Sequence[TimeSeries]) -> str:
    """Return the process type that a schedule's contracts imply: day-ahead, long-term or both."""
    long_term = {trade.contract in (Contract.MONTHLY, Contract.YEARLY) for trade in series}
    if len(long_term) > 1:  # The set has both True and False.
        return Process.SCHEDULE_DAY
    return Process.LONG_TERM if True in long_term else Process.DAY_AHEAD
