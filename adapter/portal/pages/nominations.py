"""The grid in which a trader nominates."""

from aiohttp import web

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Line
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.eic import eic_fault
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.series import coarsen, stretch
from adapter.portal import sending, wording
from adapter.portal.sheets import Sheet
from adapter.portal.visit import Visit, page
from adapter.service.drafting import nominations as nomination_drafts
from adapter.service.drafting.nominations import Standing

routes = web.RouteTableDef()


def _partner(records: Records, line: Line) -> str:
    trade = line.trade
    return trade.in_party if trade.out_area == setup_of(records).area else trade.out_party


def _copy(records: Records, sheet: Sheet, last: Standing, other: Standing) -> None:
    """Each series goes into the column of the same right and partner, or else into an empty one."""
    sheet.copied = other.day if other.lines else None
    for line in other.lines:
        head = {
            "cai": nomination_drafts.like_right(records, last, line.trade),
            "partner": _partner(records, line),
        }
        alike = [one for one in sheet.columns if one.head["cai"] == head["cai"] != ""]
        same = (one for one in alike if one.head["partner"] == head["partner"])
        column = next(same, None) or next((one for one in alike if one.is_blank), None)
        column = column or sheet.add({"id": next(nomination_drafts.free_names(sheet.names))})
        column.head |= head
        column.cells["mw"] = [*map(str, sheet.by_clock(other.day, line.mw))]


def _fill_as_it_stands(records: Records, sheet: Sheet, last: Standing) -> None:
    for line in last.lines:
        head = {"id": line.id, "cai": line.trade.cai, "partner": _partner(records, line)}
        sheet.add(head, mw=stretch(line.mw, len(sheet.slots)))
    for right, partner in nomination_drafts.unused_rights(records, last):
        name = next(nomination_drafts.free_names(sheet.names))
        sheet.add({"id": name, "cai": right.cai, "partner": partner})


def _lines(records: Records, sheet: Sheet, last: Standing) -> list[Line]:
    """A new column that was left empty is no series."""
    known, hours = {line.id for line in last.lines}, Interval.of_day(last.day).minutes // 60
    used = [n for n, c in enumerate(sheet.columns) if c.head["id"] in known or not c.is_blank]
    lines = []
    for n, mw in sheet.values("mw", used).items():
        head = sheet.columns[n].head
        try:
            trade = nomination_drafts.trade_under(
                records, last.trader, head["partner"], head["cai"][:60]
            )
            lines.append(Line(head["id"], 0, trade, coarsen(mw, hours)))
        except Refusal as refusal:
            sheet.marks[f"cai-{n}"] = f"Column {head['id']}: {refusal}."
        if fault := eic_fault(head["partner"][:60]):
            sheet.marks[f"partner-{n}"] = f"Column {head['id']}: the partner {fault}."
    sheet.require_sound(used)
    if not lines:
        raise Refusal(ReasonCode.QUANTITY, "Nothing was sent: the grid is empty.")
    return lines


def _sheet(records: Records, visit: Visit) -> tuple[Standing, Sheet]:
    trader, day, process = visit.who.party, visit.day(), visit.typed("process")
    process = process or nomination_drafts.usual_process(records, trader, day, visit.now)
    last, whole = nomination_drafts.standing(records, trader, day, process), Interval.of_day(day)
    step = 15 if visit.typed("step") == "15" else 60
    copied = visit.day_to_copy
    other = nomination_drafts.standing(records, trader, copied, process) if copied else None
    step = (
        step
        if visit.form.fields
        else min(step, *(nomination_drafts.step_of(one) for one in (last, other or last)))
    )
    sheet = Sheet(whole.split(step), ("id", "cai", "partner"), ("mw",))
    if visit.form.fields:
        sheet.fill(visit.form.fields)
    else:
        _fill_as_it_stands(records, sheet, last)
    if other:
        _copy(records, sheet, last, other)
    if visit.typed("do") == "add" or not sheet.columns:
        sheet.add({"id": next(nomination_drafts.free_names(sheet.names)), "partner": trader})
    for column in sheet.columns:
        right = records.get(Right, column.head["cai"])
        if right and right.holder == trader:
            held = right.mw.steps(whole, right.mw.step_minutes)
            column.note = f"{right.direction.name}, you hold {wording.extremes(list(held))} MW"
    return last, sheet


@routes.get("/nominations")
@routes.post("/nominations")
@page(Role.TRADER, sends=True)
async def nominations(visit: Visit) -> web.Response:
    last, sheet = await visit.node.view(_sheet, visit)
    sessions = await visit.node.view(nomination_drafts.sessions_of, last.day, last.process)
    partners = [last.trader]
    if visit.typed("do") != "submit":  # others wait meanwhile
        partners = await visit.node.view(nomination_drafts.known_partners, last.trader, last.day)

    def show(status: int, **values: object) -> web.Response:
        return visit.render(
            "nominations",
            status,
            last=last,
            sheet=sheet,
            sessions=sessions,
            partners=partners,
            **values,
        )

    def draft(records: Records) -> Document:
        sending.require_revision(visit, last.revision)
        return nomination_drafts.revised(records, last, _lines(records, sheet, last), visit.now)

    if not visit.form.fields or visit.typed("do") == "add":
        return show(200)
    return await sending.check_or_submit(visit, sheet, draft, show)
