"""A grid as a document. Every cell counts, and two statements of one thing must agree."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from adapter.core.market.model.auctions import parse_auction_id
from adapter.core.values import codes
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract, DocumentType, Kind, MarketRole, Process, ReasonCode
from adapter.core.values.faults import MAX_FAULTS, Faults, Refusal
from adapter.core.values.messages import Document, Period, Reason, TimeSeries
from adapter.documents.context import Context, Layout, Reading
from adapter.documents.formats.mapping import Format
from adapter.documents.formats.values import read_kw
from adapter.documents.tables import labels
from adapter.documents.tables.cells import Cell, Grid, cell_name, column_name, shown, text_of
from adapter.documents.tables.header import period_of, value_at
from adapter.documents.tables.kinds import CAPACITIES, capacity_in, kind_of
from adapter.documents.tables.layouts import relocated
from adapter.documents.tables.measures import check_currency, check_unit
from adapter.documents.tables.numbers import Numbers
from adapter.documents.tables.outline import DESCRIBING, outline_of
from adapter.documents.tables.remainder import Remainder, country_of
from adapter.documents.tables.statements import check_one_period, check_price_unit, zone_texts
from adapter.documents.tables.steps import StepRow
from adapter.documents.tables.timing import missing_steps, place_rows, without_spare_rows
from adapter.documents.tables.totals import check_column_of_totals, check_row_of_totals
from adapter.documents.tables.zones import MARKET, zone_of

_ZERO = re.compile(r"0+([.,]0*)?")


@dataclass
class Column:
    number: int
    series: TimeSeries


class Table:
    def __init__(self, grid: Grid, context: Context) -> None:
        self._grid, self._context, self._faults = grid, context, Faults()
        self._outline = outline_of(grid.rows, self._faults)
        self._kind = kind_of(self._outline, self._faults)
        self._priced = self._kind is Kind.BID
        self._warnings = list(grid.warnings)
        self._bad_cells = 0
        self._kw: dict[Cell, int] = {}
        self._totals: list[int] = []
        self._columns_used: list[int] = []
        self._zone = MARKET

    def _judge_words(self, columns: Sequence[Column], period: Interval) -> None:
        series = {one.number: one.series for one in columns}
        rest = Remainder(
            self._outline, series, period, self._priced, self._context.home, self._faults
        )
        self._warnings += rest.warnings(self._grid.notes, self._totals)
        check_one_period(self._outline, list(series), period, self._faults)
        for column in series if self._priced else ():
            self._warnings += check_price_unit(self._outline, column + 1, period, self._faults)
        named = (one.auction or one.cai for one in series.values())
        areas = [area for one in series.values() for area in (one.out_area, one.in_area)]
        areas += [
            f"10Y{zone}".replace("BG", "CA-BULG") for one in named for zone in one.split("-")[:2]
        ]
        texts = {
            text[:2000]: where
            for where, text in reversed(list(zone_texts(self._outline, self._grid)))
        }
        self._zone = zone_of(
            ((where, text) for text, where in reversed(texts.items())), period, areas
        )
        self._columns_used = [n + k for n in series for k in range(1 + self._priced)]

    def reading(self, format_: Format) -> Reading:
        columns: list[Column] = []
        period = layout = None
        with self._faults.collecting():
            columns = self._columns()
            if not self._outline.steps:
                raise Refusal(
                    ReasonCode.POSITION,
                    "No row below the series begins with a time such as 00:00-01:00.",
                )
            period = period_of(self._outline, [one.series.auction for one in columns])
            self._judge_words(columns, period)
            rows = self._rows(period)
            layout = Layout(
                {one.series.id: one.number for one in columns}, rows, self._grid.origins
            )
            self._fill(columns, rows)
        series = tuple(one.series for one in columns)
        header = self._header(series, period)
        warnings = tuple(relocated(warning, self._grid) for warning in self._warnings)
        try:
            self._faults.refuse_if_any()
        except Refusal as refusal:
            first, *more = (relocated(reason, self._grid) for reason in refusal.reasons)
            placed = Refusal(first.code, first.text, *more)
            return Reading(header, format_, placed, warnings, series, layout)
        return Reading(replace(header, series=series), format_, None, warnings, (), layout)

    def _header(self, series: Sequence[TimeSeries], period: Interval | None) -> Document:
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
            values = {
                "subject": values.get("sender", ""),
                "subject_role": values["sender_role"],
            } | values
        elif self._kind is Kind.SCHEDULE:
            values.setdefault("process", _process_of(series))
            values["extra"] = {"classification": codes.Classification.DETAIL}
        elif period:
            values.setdefault("id", f"CAP-{period.first_day}-{period.last_day}")
        place = self._outline.header.get("classification")
        if place and (code := value_at(self._outline, *place, "classification", self._faults)):
            values["extra"] = {"classification": code}
        return Document(kind=self._kind, interval=period, **values)

    def _columns(self) -> list[Column]:
        """Every column that has values must belong to a series, or say that it does not."""
        outline, found, taken = self._outline, list[Column](), -1
        for number in range(outline.first_column, len(outline.rows[0])):
            stated = [cell for name in outline.fields if (cell := outline.said_of(number, name))]
            heads = [*stated, *outline.above(number)]
            trades = any(outline.said_of(number, name) for name in DESCRIBING)
            if number == taken:
                continue
            if any(map(labels.is_total, heads)) and not trades:
                self._totals.append(number)
                continue
            if any(map(labels.is_remark, heads)) and not trades:
                self._require_no_overflow(number)
                continue
            if not stated:
                self._require_empty(number)
                continue
            taken = number + self._priced
            if not self._priced or self._is_bid(number):
                self._context.extent.require(len(found) + 1, "series")
                found.append(Column(number, self._series(number, len(found) + 1)))
        if not found:
            raise Refusal(
                ReasonCode.QUANTITY, "The table has no values; to withdraw a bid, give it 0 MW."
            )
        return found

    def _values_in(self, column: int) -> list[tuple[int, Cell]]:
        rows = self._outline.rows
        cells = ((step.number, rows[step.number][column]) for step in self._outline.steps)
        return [(row, cell) for row, cell in cells if cell != ""]

    def _require_empty(self, column: int) -> None:
        for row, cell in self._values_in(column)[:1]:
            self._faults.add(
                ReasonCode.QUANTITY,
                f"Cell {cell_name(row, column)}: it is {shown(cell)}, but no series is described "
                "above it; describe one, or head the column Total or Comment.",
            )

    def _require_no_overflow(self, column: int) -> None:
        """Between commas, 10,5 is two cells and pushes the row's last value among the remarks."""
        for row, cell in self._values_in(column) if self._grid.decimal_mark else ():
            if text_of(cell).isdigit():
                self._faults.add(
                    ReasonCode.QUANTITY,
                    f"Cell {cell_name(row, column)}: the remark is just {shown(cell)}; if a "
                    "decimal comma has split a number in this row, write a decimal point.",
                )

    def _is_bid(self, number: int) -> bool:
        """A bid is a column of MW and one of prices. A pair that is left empty is none."""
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
            if name != "unit" and beside not in ("", own):
                self._faults.add(
                    ReasonCode.UNREADABLE,
                    f"Cell {cell_name(row, number + 1)}: it is {shown(beside)}, but the MW beside "
                    f"these prices have {shown(own)}.",
                )
        return bool(self._values_in(number) or self._values_in(number + 1))

    def _series(self, number: int, count: int) -> TimeSeries:
        outline = self._outline
        if code := CAPACITIES.get(labels.bare(outline.said_of(number, "business"))):
            outline.rows[outline.fields["business"]][number] = code
        values = {k: v for k, v in labels.USUAL[self._kind].items() if k in labels.SERIES}
        for name, row in outline.fields.items():
            if name in ("interval", "resolution"):
                continue  # these are held against the rows
            if value := value_at(outline, row, number, name, self._faults):
                values[name] = value
        values.setdefault("id", str(count))
        check_unit(number, outline.above(number), self._faults)
        extra: dict[str, object] = {k: values.pop(k) for k in ("block", "divisible") if k in values}
        if self._priced:
            values.setdefault("price_unit", codes.MEGAWATT_HOUR)
            if "auction" not in values:
                self._faults.add(ReasonCode.MARKET_RULE, f"Bid {values['id']} names no auction.")
        self._imply(number, values)
        stated: dict[str, Any] = values
        return TimeSeries(extra=extra, **stated)

    def _imply(self, column: int, values: dict[str, str]) -> None:
        """Fill in what follows from a series' other statements, which must all agree."""
        where, way = f"Column {column_name(column)}", values.pop("direction", "")
        areas = self._context.directions.get(way)
        if areas and not values.keys() & {"out_area", "in_area"}:
            values["out_area"], values["in_area"] = areas
        self._imply_from_auction(column, values)
        stated = values.get("out_area", ""), values.get("in_area", "")
        parts = parse_auction_id(values.get("auction") or values.get("cai", "").rpartition("-")[0])
        by_areas = stated == areas if areas else way == "-".join(map(country_of, stated))
        if way and not (by_areas if any(stated) else parts and parts[0] == way):
            cause = (
                "its areas or its auction say otherwise"
                if any(stated) or parts
                else "only a node knows that; give Out area and In area"
            )
            self._faults.add(ReasonCode.AREA, f"{where}: the direction is {way}, but {cause}.")
        if self._kind is Kind.CAPACITY:
            if len(kinds := capacity_in(self._outline, column)) != 1:
                self._faults.add(
                    ReasonCode.MARKET_RULE,
                    f"{where}: expected it to be headed either NTC or Offered.",
                )
            values["business"] = min(kinds, default="")
        if not self._priced and values.pop("price_unit", ""):
            self._faults.add(ReasonCode.UNREADABLE, f"{where} has a unit of price, but no prices.")

    def _imply_from_auction(self, column: int, values: dict[str, str]) -> None:
        """An auction's id, and so a CAI that Tieline made, tells its direction and contract."""
        name = values.get("auction") or values.get("cai", "").rpartition("-")[0]
        if not (parts := parse_auction_id(name)):
            return
        areas = self._context.directions.get(parts[0])
        if areas and not values.keys() & {"out_area", "in_area"}:
            values["out_area"], values["in_area"] = areas
        if self._kind is Kind.SCHEDULE and "contract" not in self._outline.fields:
            values["contract"] = parts[1].contract

    def _rows(self, period: Interval) -> dict[Interval, int]:
        """Empty if the times are faulty; the values are then still looked at."""
        with self._faults.collecting():
            return self._place_rows(period)
        return {}

    def _place_rows(self, period: Interval) -> dict[Interval, int]:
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

    def _holds(self, step: StepRow) -> str:
        texts = {text_of(self._outline.rows[step.number][n]) for n in self._columns_used} - {
            "",
            "-",
        }
        return "nothing" if not texts else "zeros" if all(map(_ZERO.fullmatch, texts)) else "values"

    def _add_missing_steps(self, period: Interval) -> None:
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

    def _fill(self, columns: Sequence[Column], rows: dict[Interval, int]) -> None:
        outline = self._outline
        used = [one.number + n for one in columns for n in range(1 + self._priced)]
        cells = (outline.rows[step.number][column] for step in outline.steps for column in used)
        numbers = Numbers(cells, self._grid.decimal_mark)
        places: Sequence[tuple[Interval | None, int]] = list(rows.items()) or [
            (None, step.number) for step in outline.steps
        ]
        for column in columns:
            before = self._bad_cells
            points = [self._point(numbers, column, *place) for place in places]
            if self._bad_cells > MAX_FAULTS:
                return
            if rows and self._bad_cells == before:
                kw, prices = zip(*points, strict=True)
                first = next(iter(rows))
                period = Period(first.start, first.minutes, kw, prices if self._priced else ())
                column.series = replace(column.series, periods=(period,))
        self._check_totals({one.number: one.series for one in columns}, numbers, rows)

    def _check_totals(
        self, read: dict[int, TimeSeries], numbers: Numbers, rows: dict[Interval, int]
    ) -> None:
        outline = self._outline
        if not all(one.periods for one in read.values()):
            return
        for row in (*outline.nameless, *outline.totals):
            check_row_of_totals(
                outline.rows[row], row, read, numbers, self._faults, row in outline.totals
            )
        for total in self._totals:
            check_column_of_totals(outline.rows, total, [*read.values()], rows, self._faults)

    def _point(
        self, numbers: Numbers, column: Column, step: Interval | None, row: int
    ) -> tuple[int, Decimal | None]:
        cells, at = self._outline.rows[row], column.number
        try:
            kw = self._kw.get(cells[at])
            if kw is None:
                kw = self._kw[cells[at]] = read_kw(str(numbers.read(cells[at])))
            at += 1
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
    long_term = {one.contract in (Contract.MONTHLY, Contract.YEARLY) for one in series}
    if len(long_term) > 1:
        return Process.SCHEDULE_DAY
    return Process.LONG_TERM if True in long_term else Process.DAY_AHEAD
