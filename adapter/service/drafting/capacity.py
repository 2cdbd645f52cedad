"""The capacity that this TSO has stated for a border, and the next revision of that document."""

from collections.abc import Mapping
from datetime import date, datetime

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.revisions import Submission, slot_of
from adapter.core.engine.setup import Border, setup_of
from adapter.core.engine.turn import Turn
from adapter.core.market.auctions.ntc import intraday_statements
from adapter.core.market.auctions.sales import sale_of
from adapter.core.market.auctions.stated_capacity import Capacity, StatedCapacity
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.timetable import auctions_of_day
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind, Process
from adapter.core.values.messages import Document
from adapter.core.values.series import period_of_bands
from adapter.documents import drafts


class CurrentCapacity(Struct, frozen=True):
    """The capacity that this TSO last stated for one border and delivery period."""

    border: Border
    horizon: Horizon
    period: Interval
    # The id of the document that the portal sends, and its revision: 0 if not sent yet.
    document: str
    revision: int
    # By direction: the MW, and True if they are the final offer or False if they are the NTC.
    stated: dict[str, tuple[Bands, bool]]
    # The auctions that sell this capacity.
    auctions: list[Auction]
    # Intraday capacity may be stated for some hours only. By direction, 1 in those of `stated`.
    hours: dict[str, Bands] = {}
    # The directions that have an intraday NTC in some hours and a final offer in others. `stated`
    # then has the offer.
    mixed: list[str] = []


def current_capacity(
    records: Records, border: Border, horizon: Horizon, day: date
) -> CurrentCapacity:
    """Return the capacity stated for the year, month or day (by `horizon`) that contains `day`."""
    own_eic, period = setup_of(records).eic, horizon.delivery(day)
    statements = records.find(
        StatedCapacity,
        border.name,
        period,
        lambda record: (record.sender, record.horizon) == (own_eic, horizon),
    )
    # If both an NTC and a final offer were stated, the offer sorts last and is taken.
    stated = {
        record.direction.name: (record.mw, record.final)
        for record in sorted(statements, key=lambda record: record.final)
    }
    all_auctions = auctions_of_day(records, border, period.first_day)
    # Compare contract types, so that a shadow auction counts as a daily one.
    auctions = [auction for auction in all_auctions if auction.horizon.contract is horizon.contract]
    # For an auction that either TSO holds, a `Capacity` record has whichever of the NTC and the
    # offer was stated last. That overrides the choice above.
    for direction in border.directions if horizon is not Horizon.INTRADAY else ():
        sale = sale_of(records, border, direction, horizon, period.first_day)
        if last := records.get(Capacity, f"{sale.id}/{own_eic}"):
            stated[direction.name] = last.mw, last.final
    hours, mixed = {}, []
    for direction in border.directions if horizon is Horizon.INTRADAY else ():
        if own := intraday_statements(records, border, direction, day).get(own_eic):
            hours[direction.name] = own.final_hours or own.ntc_hours
            stated[direction.name] = own.mw.where(hours[direction.name]), bool(own.final_hours)
            mixed += [direction.name] if own.final_hours and own.ntc_hours else []
    document_id = f"CAP-{border.name}-{horizon}-{period.first_day:%Y%m%d}"
    # A `Submission` is the last accepted revision of a document. Its key, the slot, is made from
    # the kind, sender and id, so a document with only those is enough to find it.
    submission = records.get(
        Submission, slot_of(Document(kind=Kind.CAPACITY, sender=own_eic, id=document_id))
    )
    return CurrentCapacity(
        border,
        horizon,
        period,
        document_id,
        submission.revision if submission else 0,
        stated,
        auctions,
        hours,
        mixed,
    )


def closed_directions(records: Records, current: CurrentCapacity, now: datetime) -> dict[str, str]:
    """Return the directions whose capacity can no longer be stated, each with the cause."""
    border, turn, closed = current.border, Turn(records, now, entry=0), {}
    if current.period.end <= now:
        return {direction.name: "this period is over" for direction in border.directions}
    for direction in border.directions if current.horizon is not Horizon.INTRADAY else ():
        sale = sale_of(records, border, direction, current.horizon, current.period.first_day)
        # Whether a figure is too late for another office's auction is for that office to say.
        takes_figures = not sale.held_here or sale.is_open(turn) or sale.awaits_clearing(turn)
        if sale.auction and not takes_figures:
            state = "is cancelled" if sale.auction.phase is Phase.CANCELLED else "has closed"
            closed[direction.name] = f"its auction {state}"
    return closed


def draft_revision(
    records: Records,
    current: CurrentCapacity,
    stated: Mapping[str, tuple[Bands, bool]],
    now: datetime,
    hours: Mapping[str, Bands] | None = None,
) -> Document:
    """Return the next revision of the capacity document, with the directions in `stated`.

    For intraday capacity, `hours` may give each direction's hours to state; the others stay.
    """
    series = []
    for direction in current.border.directions:
        if direction.name not in stated:
            continue
        mw, final = stated[direction.name]
        # This gives the series its codes. Its 0 MW are replaced at once.
        blank = drafts.capacity_series(
            direction.out_area, direction.in_area, current.period, 0, ntc=not final
        )
        spans = [span for span, _ in hours[direction.name].runs()] if hours else [current.period]
        periods = tuple(period_of_bands(span, mw) for span in spans)
        series.append(replace(blank, id=direction.name, periods=periods))
    own_eic, created = setup_of(records).eic, now.replace(microsecond=0)
    # The operator sends this to its own node, so the TSO is both sender and receiver.
    draft = drafts.capacity(
        current.document, own_eic, own_eic, series, revision=current.revision + 1, created=created
    )
    if current.horizon is Horizon.INTRADAY:
        draft = replace(draft, process=Process.INTRADAY_CAPACITY)
    # `drafts.capacity` numbers the series. They keep their directions' names as ids instead, so
    # that a fault can be shown in the right column of the portal's grid.
    return replace(draft, series=tuple(series))
