"""The grid in which the operator states a border's capacity."""

from aiohttp import web

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import Border, setup_of
from adapter.core.market.model.auctions import Horizon, parse_auction_id
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Document
from adapter.portal import sending
from adapter.portal.sheets import Sheet
from adapter.portal.visit import Visit, page
from adapter.service.drafting import capacity as capacity_drafts
from adapter.service.drafting.capacity import StandingCapacity

NTC, OFFER = "ntc", "offer"
routes = web.RouteTableDef()


def _products(border: Border) -> list[Horizon]:
    return [Horizon.DAILY] * bool(border.daily) + [Horizon.MONTHLY, Horizon.YEARLY] * bool(
        border.long_term
    )


def _asked(records: Records, visit: Visit) -> StandingCapacity:
    """By an auction's id; or by border, product and day."""
    setup, named = setup_of(records), parse_auction_id(visit.typed("auction"))
    name, product, day = named or (visit.typed("border")[:60], visit.typed("product"), visit.day())
    border = setup.heading(name or setup.borders[0].name)[0]
    products = _products(border)
    product = Horizon.DAILY if product == Horizon.SHADOW else product or products[0]
    if product not in products:
        raise Unknown(f"{border.name} has no such auctions.")
    return capacity_drafts.standing(records, border, Horizon(product), day)


def _sheet(records: Records, visit: Visit) -> tuple[StandingCapacity, Sheet]:
    last = shown = _asked(records, visit)
    if (copied := visit.day_to_copy) and not last.horizon.is_long_term:
        other = capacity_drafts.standing(records, last.border, last.horizon, copied)
        shown = other if other.stated else last
    step = 15 if visit.typed("step") == "15" else 60
    step = (
        step
        if visit.form.fields
        else min([step, *(mw.step_minutes for mw, _ in (last.stated | shown.stated).values())])
    )
    days = [Interval.of_day(day) for day in last.period.days()]
    sheet = Sheet(
        days if last.horizon.is_long_term else last.period.split(step), ("id", "is"), ("mw",)
    )
    sheet.fill(visit.form.fields)
    sheet.copied = None if shown is last else copied
    for way in () if visit.form.fields else last.border.directions:
        if not (stated := shown.stated.get(way.name) or last.stated.get(way.name)):
            sheet.add({"id": way.name, "is": NTC})
            continue
        mw, final = stated
        values = [mw.lowest(slot) for slot in sheet.slots]
        if sheet.copied and way.name in shown.stated:
            values = sheet.by_clock(sheet.copied, mw.steps(shown.period, step))
        sheet.add({"id": way.name, "is": OFFER if final else NTC}, mw=values)
    return last, sheet


def _stated(sheet: Sheet, last: StandingCapacity) -> dict[str, tuple[Bands, bool]]:
    """A direction that is left empty stays as it is."""
    if sheet.names != [way.name for way in last.border.directions]:
        raise Refusal(ReasonCode.AREA, "Nothing was sent: expected a column for each direction.")
    used = [n for n, column in enumerate(sheet.columns) if not column.is_blank]
    values = sheet.values("mw", used)
    sheet.require_full(used)
    sheet.require_sound(used)
    if not used:
        raise Refusal(ReasonCode.QUANTITY, "Nothing was sent: the grid is empty.")
    stated = {}
    for n in used:
        was, _ = last.stated.get(sheet.names[n], (NOTHING, False))
        # A day's cell shows its lowest hour, so one that is left alone keeps all of its hours.
        parts = (
            was.within(slot)
            if mw == was.lowest(slot) and last.horizon.is_long_term
            else Bands.flat(slot, mw)
            for slot, mw in zip(sheet.slots, values[n], strict=True)
        )
        stated[sheet.names[n]] = Bands.total(parts), sheet.columns[n].head["is"] == OFFER
    return stated


@routes.get("/capacity")
@routes.post("/capacity")
@page(Role.OPERATOR, sends=True)
async def capacity(visit: Visit) -> web.Response:
    last, sheet = await visit.node.view(_sheet, visit)
    borders = (await visit.node.view(setup_of)).borders

    def show(status: int, **values: object) -> web.Response:
        return visit.render(
            "capacity",
            status,
            last=last,
            sheet=sheet,
            borders=borders,
            products=_products(last.border),
            **values,
        )

    def draft(records: Records) -> Document:
        sending.require_revision(visit, last.revision)
        return capacity_drafts.revised(records, last, _stated(sheet, last), visit.now)

    return (
        await sending.check_or_submit(visit, sheet, draft, show) if visit.form.fields else show(200)
    )
