"""The grid in which the operator states a border's capacity.

For each direction, the operator states either the NTC or the *final offer*: the very MW that are to
be auctioned. `CurrentCapacity.stated` has, by direction, the MW last stated and whether they are a
final offer. The grid is a `Sheet`, whose rows are called *slots*.

Intraday capacity may be stated for some hours only, so there a cell may stay empty.
"""

from collections.abc import Collection
from datetime import datetime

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
from adapter.portal import sending, staleness
from adapter.portal.sheets import Sheet
from adapter.portal.visit import Visit, page
from adapter.service.drafting import capacity as capacity_drafts
from adapter.service.drafting.capacity import CurrentCapacity

# Each column has two fields above its MW: "id" names the direction, and "is" says which of these
# two the MW are.
NTC, OFFER = "ntc", "offer"
routes = web.RouteTableDef()


def _products(border: Border) -> list[Horizon]:
    daily = [Horizon.DAILY] if border.daily else []
    long_term = [Horizon.MONTHLY, Horizon.YEARLY] if border.long_term else []
    return daily + long_term + ([Horizon.INTRADAY] if border.intraday else [])


def _requested_capacity(records: Records, visit: Visit) -> CurrentCapacity:
    """Return the capacity that the request names by auction, or by border, product and day."""
    setup, named = setup_of(records), parse_auction_id(visit.param("auction"))
    # A typed name is cut to 60 characters, since an error may quote it.
    name, product, day = named or (visit.param("border")[:60], visit.param("product"), visit.day())
    # Either direction's name, such as HU-HR or HR-HU, selects the border.
    border, _ = setup.direction_named(name or setup.borders[0].name)
    products = _products(border)
    # A shadow auction sells the daily capacity.
    product = Horizon.DAILY if product == Horizon.SHADOW else (product or products[0])
    if product not in products:
        raise Unknown(f"{border.name} has no such auctions.")
    if product == Horizon.INTRADAY and not named:
        day = visit.day(visit.today)
    return capacity_drafts.current_capacity(records, border, Horizon(product), day)


def _build_sheet(records: Records, visit: Visit) -> tuple[CurrentCapacity, dict[str, str], Sheet]:
    """Return the current capacity, its closed directions, and a grid of its MW or those given.

    The posted or the copied MW fill only the columns of the directions that are still open.
    The grid has a column for each direction. For a month or a year, it has a row for each day.
    """
    # `shown` supplies the grid's MW. It differs from `current` only if another day is being copied.
    current = shown = _requested_capacity(records, visit)
    if (copy_day := visit.day_to_copy) and not current.horizon.is_long_term:
        other = capacity_drafts.current_capacity(records, current.border, current.horizon, copy_day)
        shown = other if other.stated else current
    step = 15 if visit.param("step") == "15" else 60
    if not visit.form.fields:
        # Unless a grid was posted, use quarter-hours if any of the stated MW need them.
        for mw, _ in (current.stated | shown.stated).values():
            step = min(step, mw.step_minutes)
        step = min([step, *(hours.step_minutes for hours in current.hours.values())])
    days = [Interval.of_day(day) for day in current.period.days()]
    slots = days if current.horizon.is_long_term else current.period.split(step)
    sheet = Sheet(slots, header_names=("id", "is"), kinds=("mw",))
    sheet.copied_from = None if shown is current else copy_day
    closed = capacity_drafts.closed_directions(records, current, visit.now)
    if visit.form.fields:
        sheet.add_form_columns(visit.form.fields)
    else:
        _add_columns(sheet, current, shown)
    _lock(sheet, current, closed, visit.now)
    return current, closed, sheet


def _lock(sheet: Sheet, current: CurrentCapacity, closed: Collection[str], now: datetime) -> None:
    """Lock the intraday steps that are over, and show each closed direction as it is stated."""
    stated = Sheet(sheet.slots, sheet.header_names, sheet.kinds)
    _add_columns(stated, current, current)
    for n, name in enumerate(sheet.ids):
        if name in closed:
            sheet.columns[n] = stated.columns[stated.ids.index(name)]
            sheet.columns[n].locked = range(len(sheet.slots))
        elif current.horizon is Horizon.INTRADAY:
            sheet.columns[n].locked = {r for r, slot in enumerate(sheet.slots) if slot.end <= now}


def _add_columns(sheet: Sheet, current: CurrentCapacity, shown: CurrentCapacity) -> None:
    """Add a column for each direction, with the MW of `shown`."""
    step = sheet.slots[0].minutes
    for direction in current.border.directions:
        # A direction that the copied day lacks keeps its current MW.
        stated = shown.stated.get(direction.name) or current.stated.get(direction.name)
        if not stated:
            sheet.add_column({"id": direction.name, "is": NTC})
            continue
        mw, final = stated
        source = shown if direction.name in shown.stated else current
        hours = source.hours.get(direction.name, Bands.flat(source.period, 1))
        if source is current:
            # A slot that is a whole day may have several values, and shows the lowest.
            values = [mw.lowest(slot) if hours.lowest(slot) else "" for slot in sheet.slots]
        else:
            theirs = source.period.split(step)
            copied = [mw.lowest(slot) if hours.lowest(slot) else "" for slot in theirs]
            values = sheet.align_by_time_of_day(source.period, copied)
        sheet.add_column({"id": direction.name, "is": OFFER if final else NTC}, mw=values)


def _hours_to_state(sheet: Sheet, current: CurrentCapacity) -> dict[str, Bands]:
    """Return, by direction, 1 in the filled cells of an intraday grid that are not over.

    A value that was stated cannot be taken back, so a cell that has been emptied is an error.
    """
    hours = {}
    for n, column in enumerate(sheet.columns):
        name, filled = sheet.ids[n], []
        for row, slot in enumerate(sheet.slots):
            if row in column.locked:
                continue
            if column.cells["mw"][row]:
                filled.append(Bands.flat(slot, 1))
            elif not column.is_blank and current.hours.get(name, NOTHING).within(slot):
                sheet.mark_empty_cell(n, row)
        hours[name] = Bands.total(filled)
    return hours


def _read_capacity(
    sheet: Sheet, current: CurrentCapacity, closed: dict[str, str], hours: dict[str, Bands] | None
) -> dict[str, tuple[Bands, bool]]:
    """Return, by direction, the grid's MW and whether they are the final offer.

    `hours` are those to state, for an intraday grid; any other must be filled in throughout.
    A faulty grid is refused. A blank or `closed` column is left out, and stays as it is.
    """
    if sheet.ids != [direction.name for direction in current.border.directions]:
        raise Refusal(ReasonCode.AREA, "Nothing was sent: expected a column for each direction.")
    is_open = [name not in closed for name in sheet.ids]
    used = [n for n, column in enumerate(sheet.columns) if is_open[n] and not column.is_blank]
    if hours is None:
        sheet.mark_empty_cells(used)
    else:
        used = [n for n in used if hours[sheet.ids[n]]]
    values = sheet.values("mw", used)
    sheet.require_valid(used)
    if not used:
        raise Refusal(ReasonCode.QUANTITY, "Nothing was sent: the grid is empty.")
    stated = {}
    for n in used:
        old_mw, _ = current.stated.get(sheet.ids[n], (NOTHING, False))
        # In the grid of a month or a year, a day's cell shows its lowest hour. If the cell is
        # unchanged, the day keeps the MW of each of its hours.
        parts = (
            old_mw.within(slot)
            if mw == old_mw.lowest(slot) and current.horizon.is_long_term
            else Bands.flat(slot, mw)
            for slot, mw in zip(sheet.slots, values[n], strict=True)
        )
        stated[sheet.ids[n]] = Bands.total(parts), sheet.columns[n].header["is"] == OFFER
    return stated


@routes.get("/capacity")
@routes.post("/capacity")
@page(Role.OPERATOR, sends=True)
async def capacity(visit: Visit) -> web.Response:
    current, closed, sheet = await visit.node.view(_build_sheet, visit)
    # Capacity also comes in files and by command, which leave this grid's revision as it is.
    state = current.stated, current.hours, closed
    borders = (await visit.node.view(setup_of)).borders

    def show(status: int, **values: object) -> web.Response:
        return visit.render(
            "capacity",
            status,
            current=current,
            sheet=sheet,
            closed=closed,
            state=state,
            borders=borders,
            products=_products(current.border),
            **values,
        )

    def draft(records: Records) -> Document:
        if len(closed) == len(current.border.directions):
            causes = "; ".join(f"{name}: {cause}" for name, cause in closed.items())
            raise Refusal(ReasonCode.GATE, f"Nothing was sent. {causes}.")
        change = "the capacity or one of its auctions was changed"
        staleness.require_unchanged(visit.param("shown"), state, change)
        hours = _hours_to_state(sheet, current) if current.horizon is Horizon.INTRADAY else None
        stated = _read_capacity(sheet, current, closed, hours)
        return capacity_drafts.draft_revision(records, current, stated, visit.now, hours)

    if not visit.form.fields:
        return show(200)
    return await sending.check_or_submit(visit, sheet, draft, show)
