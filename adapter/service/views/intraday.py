"""What is left of the intraday capacity, who has left it unused, and the net position."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.matching.intraday.unused import UnusedCapacity, megawatt_hours
from adapter.core.market.matching.net_position import net_exports
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.sessions import intraday_rules
from adapter.core.market.model.timetable import intraday_auctions, left_to_allocate
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import MINUTE, Interval
from adapter.core.values.faults import Unknown
from adapter.service.callers.tokens import Principal, may_see_data_of
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.views.portfolio import on_every_border


class OfferedStep(Struct, frozen=True):
    """One time step of a direction's intraday offer. It is public, and names nobody."""

    when: Interval
    auction: str
    # The MW that can still be had. A step that has closed, or has not opened, has 0.
    left_mw: int
    # When requests or bids for the step open and close.
    opens: datetime
    closes: datetime
    suspended: bool
    continuous: bool


class DayPosition(Struct, frozen=True):
    """The control area's confirmed exports less its imports, in each time step of a day."""

    day: date
    slots: list[Interval]
    net_mw: tuple[int, ...]
    by_border: dict[str, tuple[int, ...]]


class UnusedByTrader(Struct, frozen=True):
    """One trader's intraday capacity in one direction and month."""

    party: str
    direction: str
    granted_mwh: Decimal
    unused_mwh: Decimal
    # The days on which any of it was not nominated.
    days: list[date]


def remaining_offer(
    records: Records, direction: str, day: date, now: datetime
) -> list[OfferedStep]:
    """Return each step of the day that intraday allocation sells in the named direction."""
    border, resolved = setup_of(records).direction_named(direction)
    if not (auctions := intraday_auctions(records, border, resolved, day)):
        raise Unknown(f"{border.name} has no intraday rulebook.")
    return [step for auction in auctions for step in _offered_steps(records, auction, now)]


def _offered_steps(records: Records, auction: Auction, now: datetime) -> Iterator[OfferedStep]:
    rules = intraday_rules(records, auction.edition)
    left = auction.offer if auction.phase is Phase.OFFERED else NOTHING
    if auction.continuous:
        left = left_to_allocate(records, auction, now)
    starts = [window.start for window in rules.windows(auction.period.first_day)]
    for slot in auction.slots(rules_of(records, auction.edition).auction.step_minutes):
        # A step closes with the window in which it begins.
        window_start = starts[bisect_right(starts, slot.start) - 1]
        window_closure = window_start - MINUTE * rules.closes_minutes
        closes = window_closure if auction.continuous else auction.deadlines["closes"]
        yield OfferedStep(
            when=slot,
            auction=auction.id,
            left_mw=left.lowest(slot) if now < closes else 0,
            opens=auction.deadlines["opens"],
            closes=closes,
            suspended=bool(auction.suspended.within(slot)),
            continuous=auction.continuous,
        )


def net_position(records: Records, who: Principal, day: date) -> DayPosition:
    """Return the day's net position over all borders and timeframes."""
    who.require(*OVERSEERS)
    whole_day, by_border = Interval.of_day(day), net_exports(records, day)
    step = min(mw.step_minutes for mw in by_border.values())
    return DayPosition(
        day=day,
        slots=whole_day.split(step),
        net_mw=Bands.total(by_border.values()).steps(whole_day, step),
        by_border={name: mw.steps(whole_day, step) for name, mw in by_border.items()},
    )


def unused_capacity(records: Records, who: Principal, month: date) -> list[UnusedByTrader]:
    """Return the month's intraday MW that were granted and not nominated, most unused first.

    A day counts once its last window is confirmed. A trader sees only its own.
    """
    by_trader: dict[tuple[str, str], list[UnusedCapacity]] = {}
    for usage in on_every_border(records, UnusedCapacity, Interval.of_month(month)):
        if may_see_data_of(who, usage.holder):
            by_trader.setdefault((usage.holder, usage.direction), []).append(usage)
    totals = (
        UnusedByTrader(
            party=party,
            direction=direction,
            granted_mwh=megawatt_hours(Bands.total(usage.held for usage in usages)),
            unused_mwh=megawatt_hours(Bands.total(usage.unused for usage in usages)),
            days=sorted({usage.day for usage in usages if usage.unused}),
        )
        for (party, direction), usages in sorted(by_trader.items())
    )
    return sorted(totals, key=lambda total: -total.unused_mwh)
