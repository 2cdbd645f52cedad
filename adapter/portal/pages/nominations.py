"""The grid in which a trader nominates, with a column for each series of its schedule.

The grid is a `Sheet`, whose rows are called *slots*. Beside each cell it shows the right and what
is confirmed, from the trader's position. A schedule's *process* is ENTSO-E's process type, such as
long-term or day-ahead.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from aiohttp import web

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.market.explanation.position import position_of, trade_in
from adapter.core.market.matching.lines import PROCESSES
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import Line
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.eic import eic_fault
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.position import Position, TradePosition
from adapter.core.values.series import coarsen, stretch
from adapter.portal import sending
from adapter.portal.sheets import Column, Sheet
from adapter.portal.staleness import require_unchanged
from adapter.portal.visit import Visit, page
from adapter.service.drafting import nominations as nomination_drafts
from adapter.service.drafting.nominations import CurrentSchedule, unused_ids

# A typed CAI or EIC is cut to this length, since an error message may quote it.
_MAX_CODE_LENGTH = 60
routes = web.RouteTableDef()


class Grid(NamedTuple):
    current: CurrentSchedule
    position: Position
    sheet: Sheet

    @property
    def trades(self) -> list[TradePosition]:
        """The trades of the timeframes that the schedule is for, in whichever document."""
        covered = PROCESSES[self.current.process]
        return [trade for trade in self.position.trades if trade.timeframe in covered]

    @property
    def by_default(self) -> list[Line]:
        """What default nominations give. It can change without a new revision of the schedule."""
        return [nomination_drafts.nominated_line("", t) for t in self.trades if t.by_default]


def _named_trade(records: Records, trader: str, header: Mapping[str, str]) -> Trade:
    """Return the trade that a column's CAI and partner name, or refuse."""
    cai = header["cai"][:_MAX_CODE_LENGTH]
    return nomination_drafts.trade_for_cai(records, trader, header["partner"], cai)


def _new_sheet(visit: Visit, step_minutes: int) -> Sheet:
    slots = Interval.of_day(visit.day()).split(step_minutes)
    return Sheet(slots, header_names=("id", "cai", "partner"), kinds=("mw",))


def _nominated(trade: TradePosition, sheet: Sheet) -> Sequence[int | str]:
    """Return the trade's cell for each row of the grid; all are empty if it is not nominated."""
    mw = [step.nominated_mw if step.nominated_mw is not None else "" for step in trade.steps]
    return [mw[row * len(mw) // len(sheet.slots)] for row in range(len(sheet.slots))]


def _copy_schedule(records: Records, grid: Grid, trades: Sequence[TradePosition]) -> None:
    """Copy another day's trades into the grid, each into the column of its right and partner."""
    sheet = grid.sheet
    # For each trade, the CAI of the corresponding right on the grid's day, or "" if none is found.
    cais = [nomination_drafts.equivalent_cai(records, grid.current, trade_in(t)) for t in trades]
    # The copy takes the place of what its rights have now, or they would be used twice.
    for column in sheet.columns:
        if column.header["cai"] in cais and not column.is_blank:
            sheet.copy_into(column, [0] * len(sheet.slots))
    for trade, cai in zip(trades, cais, strict=True):
        header = {"cai": cai, "partner": trade.partner}
        alike = (c for c in sheet.columns if cai and header.items() <= c.header.items())
        column = next(alike, None) or sheet.add_column({"id": next(unused_ids(sheet.ids))} | header)
        line = nomination_drafts.nominated_line("", trade)
        sheet.copy_into(column, sheet.align_by_time_of_day(Interval.of_day(trade.day), line.mw))
        sheet.copied_from = trade.day


def _opened_grid(records: Records, visit: Visit) -> Grid:
    """Return the grid with what is nominated, or with the values of the day that is copied."""
    trader, day, now = visit.who.party, visit.day(), visit.now
    position = position_of(records, trader, day, now)
    process = visit.param("process") or nomination_drafts.next_process(records, position)
    current = nomination_drafts.current_schedule(records, trader, day, process)
    copied: list[TradePosition] = []
    if copy_day := visit.day_to_copy:
        other = position_of(records, trader, copy_day, now).trades
        copied = [
            t for t in other if t.series and t.is_admitted and t.timeframe in PROCESSES[process]
        ]
        planned = [
            nomination_drafts.trade_for_cai(records, trader, trade.partner, cai)
            for trade in copied
            if (cai := nomination_drafts.equivalent_cai(records, current, trade_in(trade)))
        ]
        position = position_of(records, trader, day, now, planned=planned)
    series = nomination_drafts.series_of(position, current)
    # The grid must be fine enough for every series, and for the windows of any that is added.
    steps = [trade.steps[0].when.minutes for trade in (*series.values(), *copied)]
    steps.append(nomination_drafts.window_step_minutes(records, day, process))
    sheet = _new_sheet(visit, min([15 if visit.param("step") == "15" else 60, *steps]))
    for name, trade in series.items():
        header = {"id": name, "cai": trade.cai, "partner": trade.partner}
        _attach(sheet, sheet.add_column(header, mw=_nominated(trade, sheet)), trade)
    grid = Grid(current, position, sheet)
    _copy_schedule(records, grid, copied)
    return grid


def _posted_grid(records: Records, visit: Visit) -> Grid:
    """Return the grid as it was typed."""
    trader, day = visit.who.party, visit.day()
    sheet = _new_sheet(visit, 15 if visit.param("step") == "15" else 60)
    sheet.add_form_columns(visit.form.fields)
    named: dict[int, Trade] = {}
    for n, column in enumerate(sheet.columns):
        with suppress(Refusal):  # `_read_lines` reports it.
            named[n] = _named_trade(records, trader, column.header)
    position = position_of(records, trader, day, visit.now, planned=list(named.values()))
    process = visit.param("process") or nomination_drafts.next_process(records, position)
    by_trade = {trade_in(trade): trade for trade in position.trades}
    for n, trade in named.items():
        if trade in by_trade:
            _attach(sheet, sheet.columns[n], by_trade[trade])
    return Grid(nomination_drafts.current_schedule(records, trader, day, process), position, sheet)


def _attach(sheet: Sheet, column: Column, trade: TradePosition) -> None:
    """Show the trade's position beside the column's cells, and lock those that have closed."""
    rows, steps = len(sheet.slots), trade.steps
    # A posted grid keeps its hours even if the position has come to need quarter-hours.
    column.position = stretch(steps, rows) if len(steps) <= rows else steps[:: len(steps) // rows]
    column.locked = {row for row, step in enumerate(column.position) if not step.is_open}
    column.note = trade.direction + (", by default" if trade.by_default else "")


def _restore_locked_cells(sheet: Sheet) -> None:
    """Put what stands back into the locked cells, so that no refused value seems to hold."""
    for n, column in enumerate(sheet.columns):
        for row in column.locked:
            mw = column.position[row].nominated_mw
            column.cells["mw"][row] = "" if mw is None else str(mw)
            sheet.errors.pop(f"mw-{n}-{row}", None)


def _read_lines(records: Records, grid: Grid) -> list[Line]:
    """Return the grid's series, without blank new columns. Refuse a faulty or empty grid."""
    sheet, current = grid.sheet, grid.current
    known_ids = {line.id for line in current.lines}

    def is_used(column: Column) -> bool:
        # A default's column that has been emptied is sent as zeros, or the default would stand.
        is_default = any(step.by_default for step in column.position)
        return column.header["id"] in known_ids or is_default or not column.is_blank

    used = [n for n, column in enumerate(sheet.columns) if is_used(column)]
    hours, lines = Interval.of_day(current.day).minutes // 60, []
    for n, mw in sheet.values("mw", used).items():
        header = sheet.columns[n].header
        try:
            trade = _named_trade(records, current.trader, header)
            # `coarsen` merges quarter-hours into hours if no detail is lost. The series' version is
            # set later, when the document is drafted.
            lines.append(Line(header["id"], version=0, trade=trade, mw=coarsen(mw, hours)))
        except Refusal as refusal:
            sheet.errors[f"cai-{n}"] = f"Column {header['id']}: {refusal}."
        if fault := eic_fault(header["partner"][:_MAX_CODE_LENGTH]):
            sheet.errors[f"partner-{n}"] = f"Column {header['id']}: the partner {fault}."
    sheet.require_valid(used)
    if not lines:
        raise Refusal(ReasonCode.QUANTITY, "Nothing was sent: the grid is empty.")
    return lines


@routes.get("/nominations")
@routes.post("/nominations")
@page(Role.TRADER, sends=True)
async def nominations(visit: Visit) -> web.Response:
    grid = await visit.node.view(_posted_grid if visit.form.fields else _opened_grid, visit)
    current, sheet = grid.current, grid.sheet
    # The form's field "do" names the button that was pressed.
    if visit.param("do") == "add" or not sheet.columns:
        # A trader is usually its own partner on the other side of the border.
        sheet.add_column({"id": next(unused_ids(sheet.ids)), "partner": current.trader})
    sessions = await visit.node.view(nomination_drafts.sessions_of, current.day, current.process)
    partners = [current.trader]
    # Until a submitted form's document has reached the node, all later messages wait for it. To
    # keep that wait short, a submission skips the search for partners to suggest.
    if visit.param("do") != "submit":
        partners = await visit.node.view(
            nomination_drafts.known_partners, current.trader, current.day
        )

    def show(status: int, **values: object) -> web.Response:
        _restore_locked_cells(sheet)
        return visit.render(
            "nominations", status, grid=grid, sessions=sessions, partners=partners, **values
        )

    def draft(records: Records) -> Document:
        # Refuse the grid if another revision has been accepted since it was opened.
        sending.require_revision(visit, current.revision)
        require_unchanged(visit.param("shown"), grid.by_default, "your default nomination changed")
        return nomination_drafts.draft_revision(
            records, current, _read_lines(records, grid), visit.now
        )

    if not visit.form.fields or visit.param("do") == "add":
        return show(200)
    return await sending.check_or_submit(visit, sheet, draft, show)
