"""The grid in which a trader nominates, with a column for each series of its schedule.

The grid is a `Sheet`, whose rows are called *slots*. A stored series is a `Line`: its MW, and a
`trade` with its areas, parties and CAI. A schedule's *process* is ENTSO-E's process type, such as
long-term or day-ahead.
"""

from collections.abc import Iterable
from datetime import datetime

from aiohttp import web
from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.matching.lines import PROCESSES
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Line, intraday_day
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.eic import eic_fault
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.series import coarsen, stretch
from adapter.core.values.timeframes import Timeframe
from adapter.portal import formatting, sending
from adapter.portal.sheets import Column, Sheet
from adapter.portal.visit import Visit, page
from adapter.service.drafting import nominations as nomination_drafts
from adapter.service.drafting.intraday import accepted_lines
from adapter.service.drafting.nominations import CurrentSchedule
from adapter.service.views.intraday_pairs import intraday_pairs

# A typed CAI or EIC is cut to this length, since an error message may quote it.
_MAX_CODE_LENGTH = 60
routes = web.RouteTableDef()


def _partner(records: Records, line: Line) -> str:
    """Return the party of the series that is on the other side of the border."""
    trade = line.trade
    return trade.in_party if trade.out_area == setup_of(records).area else trade.out_party


def _with_default_lines(records: Records, current: CurrentSchedule) -> CurrentSchedule:
    """Return the schedule with the intraday series that the trader's default nominations made.

    Their closed steps must come back as they were made, once the trader revises such a series.
    """
    if Timeframe.INTRADAY not in PROCESSES[current.process]:
        return current
    return replace(current, lines=tuple(accepted_lines(records, current).values()))


def _lock_closed_steps(
    records: Records,
    sheet: Sheet,
    current: CurrentSchedule,
    columns: Iterable[Column],
    now: datetime,
) -> None:
    """Lock the cells of intraday series that the trader may no longer change."""
    by_border: dict[str, list[tuple[Column, Trade]]] = {}
    for column in columns:
        cai, partner = column.header["cai"], column.header["partner"]
        right = records.get(Right, cai)
        is_intraday = right and right.timeframe is Timeframe.INTRADAY
        if right and is_intraday and right.holder in (current.trader, partner):
            trade = nomination_drafts.trade_for_cai(records, current.trader, partner, cai)
            by_border.setdefault(right.border, []).append((column, trade))
    for border, trades in by_border.items():
        if not (day := intraday_day(records, setup_of(records).border(border), current.day)):
            continue
        pairs = intraday_pairs(records, day, current.trader, [trade for _, trade in trades])
        editable = {pair.trade: pair.editable_hours(now) for pair in pairs}
        for column, trade in trades:
            rows = enumerate(sheet.slots)
            column.locked = {row for row, slot in rows if not editable[trade].lowest(slot)}


def _copy_schedule(
    records: Records, sheet: Sheet, current: CurrentSchedule, other: CurrentSchedule, now: datetime
) -> None:
    """Copy the series of `other`, another day's schedule, into the grid.

    Each goes into the column with the same right and partner, or else into a blank column of that
    right, or else into a new column.
    """
    sheet.copied_from = other.day if other.lines else None
    for line in other.lines:
        header = {
            # The CAI of the corresponding right on the grid's day, or "" if none is found.
            "cai": nomination_drafts.equivalent_cai(records, current, line.trade),
            "partner": _partner(records, line),
        }
        same_right = [
            c for c in sheet.columns if header["cai"] and c.header["cai"] == header["cai"]
        ]
        same_partner = (c for c in same_right if c.header["partner"] == header["partner"])
        column = next(same_partner, None) or next((c for c in same_right if c.is_blank), None)
        column = column or sheet.add_column({"id": next(nomination_drafts.unused_ids(sheet.ids))})
        column.header |= header
        _lock_closed_steps(records, sheet, current, [column], now)
        sheet.copy_into(column, sheet.align_by_time_of_day(Interval.of_day(other.day), line.mw))


def _add_current_columns(records: Records, sheet: Sheet, current: CurrentSchedule) -> None:
    """Add a column for each nominated series, and a blank one for each unused right."""
    for line in current.lines:
        header = {"id": line.id, "cai": line.trade.cai, "partner": _partner(records, line)}
        sheet.add_column(header, mw=stretch(line.mw, len(sheet.slots)))
    for right, partner in nomination_drafts.unused_rights(records, current):
        series_id = next(nomination_drafts.unused_ids(sheet.ids))
        sheet.add_column({"id": series_id, "cai": right.cai, "partner": partner})


def _read_lines(records: Records, sheet: Sheet, current: CurrentSchedule) -> list[Line]:
    """Return the grid's series, without blank new columns. Refuse a faulty or empty grid."""
    known_ids = {line.id for line in current.lines}
    hours = Interval.of_day(current.day).minutes // 60
    used = [n for n, c in enumerate(sheet.columns) if c.header["id"] in known_ids or not c.is_blank]
    lines = []
    for n, mw in sheet.values("mw", used).items():
        header = sheet.columns[n].header
        try:
            trade = nomination_drafts.trade_for_cai(
                records, current.trader, header["partner"], header["cai"][:_MAX_CODE_LENGTH]
            )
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


def _build_sheet(records: Records, visit: Visit) -> tuple[CurrentSchedule, Sheet]:
    """Return the current schedule, and a grid with the posted, the copied or the current MW."""
    trader, day, process = visit.who.party, visit.day(), visit.param("process")
    process = process or nomination_drafts.default_process(records, trader, day, visit.now)
    current = nomination_drafts.current_schedule(records, trader, day, process)
    whole_day, shown = Interval.of_day(day), _with_default_lines(records, current)
    step = 15 if visit.param("step") == "15" else 60
    copy_day = visit.day_to_copy
    other = (
        nomination_drafts.current_schedule(records, trader, copy_day, process) if copy_day else None
    )
    if not visit.form.fields:
        # A newly opened grid must be fine enough for the current and any copied schedule.
        step = min(step, nomination_drafts.finest_step_minutes(shown))
        step = min(step, nomination_drafts.window_step_minutes(records, day, process))
        if other:
            step = min(step, nomination_drafts.finest_step_minutes(other))
    sheet = Sheet(whole_day.split(step), header_names=("id", "cai", "partner"), kinds=("mw",))
    if visit.form.fields:
        sheet.add_form_columns(visit.form.fields)
    else:
        _add_current_columns(records, sheet, shown)
    if other:
        _copy_schedule(records, sheet, current, other, visit.now)
    # The form's field "do" names the button that was pressed.
    if visit.param("do") == "add" or not sheet.columns:
        # A trader is usually its own partner on the other side of the border.
        sheet.add_column({"id": next(nomination_drafts.unused_ids(sheet.ids)), "partner": trader})
    # A submission holds up all later messages, and the node checks its closed steps anyway.
    if visit.param("do") != "submit":
        _lock_closed_steps(records, sheet, current, sheet.columns, visit.now)
    for column in sheet.columns:
        right = records.get(Right, column.header["cai"])
        if right and right.holder == trader:
            held = right.mw.steps(whole_day, right.mw.step_minutes)
            column.note = (
                f"{right.direction.name}, you hold {formatting.value_range(list(held))} MW"
            )
    return current, sheet


@routes.get("/nominations")
@routes.post("/nominations")
@page(Role.TRADER, sends=True)
async def nominations(visit: Visit) -> web.Response:
    current, sheet = await visit.node.view(_build_sheet, visit)
    sessions = await visit.node.view(nomination_drafts.sessions_of, current.day, current.process)
    partners = [current.trader]
    # Until a submitted form's document has reached the node, all later messages wait for it. To
    # keep that wait short, a submission skips the search for partners to suggest.
    if visit.param("do") != "submit":
        partners = await visit.node.view(
            nomination_drafts.known_partners, current.trader, current.day
        )

    def show(status: int, **values: object) -> web.Response:
        return visit.render(
            "nominations",
            status,
            current=current,
            sheet=sheet,
            sessions=sessions,
            partners=partners,
            **values,
        )

    def draft(records: Records) -> Document:
        # Refuse the grid if another revision has been accepted since it was opened.
        sending.require_revision(visit, current.revision)
        return nomination_drafts.draft_revision(
            records, current, _read_lines(records, sheet, current), visit.now
        )

    if not visit.form.fields or visit.param("do") == "add":
        return show(200)
    return await sending.check_or_submit(visit, sheet, draft, show)
