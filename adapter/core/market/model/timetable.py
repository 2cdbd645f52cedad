"""Builds auctions and their deadlines from the rulebook and calendar, and finds and stores them.

A daily or intraday auction exists by the rulebook alone, so it can be found before it is stored.
"""

from collections.abc import Iterator
from datetime import date, datetime

from msgspec.structs import replace

from adapter.core.engine.conventions import working_days
from adapter.core.engine.gates import GateKind
from adapter.core.engine.records import Records
from adapter.core.engine.setup import AuctionDates, Border, Direction, rules_of, setup_of
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import (
    Auction,
    Deadline,
    Horizon,
    Phase,
    auction_id,
    parse_auction_id,
)
from adapter.core.market.model.sessions import IntradayDay, intraday_rules, session_id
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import DAY, MINUTE, Interval, at, day_of
from adapter.core.values.faults import Unknown
from adapter.core.values.rulebook import Product, Rulebook
from adapter.core.values.timeframes import Timeframe
from adapter.core.values.working_days import WorkingDays

# The gate that fires at each deadline. "public" is for the published totals, and "results" for each
# bidder's own. The fifth deadline, "opens", needs no gate.
DEADLINE_GATES: dict[Deadline, GateKind] = {
    "offer": GateKind.OFFER,
    "closes": GateKind.BIDS_CLOSE,
    "public": GateKind.PUBLIC_RESULTS,
    "results": GateKind.RESULTS,
}
_DAILY_HORIZONS = Horizon.DAILY, Horizon.SHADOW
# How far ahead to look for delivery days. The last working day before a run of holidays holds the
# auctions for all of them, and no run is this long.
MAX_DAYS_COVERED = 21


def daily_deadlines(
    calendar: WorkingDays, rules: Rulebook, delivery: date
) -> dict[Deadline, datetime]:
    """Return the deadlines of the daily or shadow auction for a delivery day."""
    times = rules.auction
    # The auction is on the day before delivery. If the setting `held` is "working_days", it is on
    # the last working day before delivery.
    day = calendar.day_before(delivery, times.held)
    offer, closes, results = (at(day, clock) for clock in times.times)
    # Bidding opens with the offer, unless the rulebook opens it at 00:00 some days before.
    opens = offer if times.bids_days_ahead is None else at(day - DAY * times.bids_days_ahead)
    return {"offer": offer, "opens": opens, "closes": closes, "public": results, "results": results}


def long_term_deadlines(
    rules: Rulebook, horizon: Horizon, offer: date, closing: date, results: date
) -> dict[Deadline, datetime]:
    """Return a long-term auction's deadlines, by putting the rulebook's times on these days."""
    times = rules.auction
    # Bidding opens with the offer, but for a monthly auction the rulebook may set a later time.
    offer_at, closes_at, results_at = times.times
    opens_at = offer_at
    if horizon is Horizon.MONTHLY and times.monthly_bids_from:
        opens_at = max(opens_at, times.monthly_bids_from)
    closes = at(closing, closes_at)
    return {
        "offer": at(offer, offer_at),
        "opens": at(offer, opens_at),
        "closes": closes,
        # Results that are due on the closing day never come before the closure.
        "public": max(closes, at(results, times.public_at or results_at)),
        "results": max(closes, at(results, results_at)),
    }


def daily_auction(
    records: Records, border: Border, direction: Direction, delivery: date
) -> Auction | None:
    """Return the day's stored auction, or else a new one by the rulebook.

    The result is None if the border has no daily or shadow auctions.
    """
    if border.daily is None:
        return None
    rules = rules_of(records, border.daily.edition)
    horizon = Horizon.SHADOW if rules.product is Product.SHADOW else Horizon.DAILY
    # Look under both horizons: a change between a daily and a shadow rulebook must not put a
    # second auction beside one that is under way.
    for stored_horizon in _DAILY_HORIZONS:
        if auction := records.get(Auction, auction_id(direction.name, stored_horizon, delivery)):
            return auction
    return Auction(
        id=auction_id(direction.name, horizon, delivery),
        border=border.name,
        direction=direction,
        horizon=horizon,
        period=Interval.of_day(delivery),
        edition=border.daily.edition,
        office=border.daily.office,
        deadlines=daily_deadlines(working_days(records, rules), rules, delivery),
    )


def intraday_auctions(
    records: Records, border: Border, direction: Direction, delivery: date
) -> list[Auction]:
    """Return the day's intraday auctions in order of delivery, stored or by the rulebook."""
    stored = records.find(
        Auction,
        border.name,
        Interval.of_day(delivery),
        lambda auction: auction.horizon is Horizon.INTRADAY and auction.direction == direction,
    )
    # A change of rulebook must not put a second auction beside one that is under way.
    planned = (
        auction
        for auction in _planned_intraday_auctions(records, border, direction, delivery)
        if not any(
            other.id == auction.id or other.period.overlaps(auction.period) for other in stored
        )
    )
    return sorted((*stored, *planned), key=lambda auction: auction.period.start)


def _planned_intraday_auctions(
    records: Records, border: Border, direction: Direction, delivery: date
) -> Iterator[Auction]:
    """Yield a new auction for each round, or the single one of continuous allocation."""
    if border.intraday is None:
        return
    # A day that has begun keeps its rules, for its auctions as for its windows.
    day = records.get(IntradayDay, session_id(border.name, delivery, Timeframe.INTRADAY))
    edition = day.edition if day else border.intraday.edition
    rules = intraday_rules(records, edition)
    # By the round's number: the time of delivery, and the time of bidding.
    terms = {
        number: (round_.delivery(delivery), round_.bidding(delivery))
        for number, round_ in enumerate(rules.rounds, 1)
    }
    if not terms:
        last_closure = rules.windows(delivery)[-1].start - MINUTE * rules.closes_minutes
        bidding = Interval(at(delivery - DAY, rules.opens_at), last_closure)
        terms = {0: (Interval.of_day(delivery), bidding)}
    for number, (period, bidding) in terms.items():
        opens, closes = bidding.start, bidding.end
        yield Auction(
            id=auction_id(direction.name, Horizon.INTRADAY, delivery, number),
            border=border.name,
            direction=direction,
            horizon=Horizon.INTRADAY,
            period=period,
            edition=edition,
            office=border.intraday.office,
            deadlines={
                "offer": opens,
                "opens": opens,
                "closes": closes,
                "public": closes,
                "results": closes,
            },
            continuous=not rules.rounds,
        )


def planned_auctions(
    records: Records, border: Border, direction: Direction, timeframe: Timeframe, day: date
) -> list[Auction]:
    """Return the timeframe's auctions for the day that follow from the rulebook alone."""
    if timeframe is Timeframe.INTRADAY:
        return intraday_auctions(records, border, direction, day)
    daily = timeframe is Timeframe.DAILY and daily_auction(records, border, direction, day)
    return [daily] if daily else []


def open_hours(records: Records, auction: Auction, now: datetime) -> Interval:
    """Return the part of a continuous auction's day whose windows have not closed."""
    start = intraday_rules(records, auction.edition).open_from(auction.period.first_day, now)
    return Interval(start, auction.period.end)


def left_to_allocate(records: Records, auction: Auction, now: datetime) -> Bands:
    """Return the MW that a continuous auction still has, in the windows that have not closed."""
    if auction.phase is not Phase.OFFERED:
        return NOTHING
    return auction.unsold.within(open_hours(records, auction, now))


def long_term_auction(
    records: Records, border: Border, direction: Direction, dates: AuctionDates
) -> Auction:
    """Return a new, unstored yearly or monthly auction with these dates."""
    assert border.long_term is not None
    horizon = Horizon.YEARLY if dates.product == "yearly" else Horizon.MONTHLY
    return Auction(
        id=auction_id(direction.name, horizon, dates.delivery),
        border=border.name,
        direction=direction,
        horizon=horizon,
        period=horizon.delivery(dates.delivery),
        edition=border.long_term.edition,
        office=border.long_term.office,
        deadlines=long_term_deadlines(
            rules_of(records, border.long_term.edition),
            horizon,
            dates.offer,
            dates.closes,
            dates.results,
        ),
    )


def find_auction(records: Records, name: str) -> Auction:
    """Return the auction with this id, even one that is only planned, or refuse."""
    if auction := records.get(Auction, name):
        return auction
    if not (parts := parse_auction_id(name)):
        raise Unknown(
            f"There is no auction {name}; expected an id like <from>-<to>-<Y|M|D|S|I>-<yyyymmdd>."
        )
    direction_name, horizon, day = parts
    border, direction = setup_of(records).direction_named(direction_name)
    planned = planned_auctions(records, border, direction, horizon.timeframe, day)
    if auction := next((auction for auction in planned if auction.id == name), None):
        return auction
    names = " or ".join(auction.id for auction in planned)
    hint = f"; that day's auction is {names}" if planned else ""
    raise Unknown(f"There is no auction {name}{hint}.")


def prefetch_auctions(records: Records, names: list[str]) -> None:
    """Load together what `find_auction` would look up for each of these names."""
    parsed = filter(None, map(parse_auction_id, names))
    # For an auction that is not stored, `daily_auction` looks up the day's daily and shadow ids.
    same_day = [
        auction_id(direction_name, horizon, day)
        for direction_name, _, day in parsed
        for horizon in _DAILY_HORIZONS
    ]
    records.prefetch(Auction, {*names, *same_day})


def subperiod_auctions(records: Records, auction: Auction) -> list[Auction]:
    """Return the stored auctions that share this one's direction and its year or month.

    There are several if the period is sold in subperiods. For a daily auction, return just itself.
    """
    if not auction.horizon.is_long_term:
        return [auction]
    return [
        other
        for other in records.find(Auction, auction.border, auction.whole_period)
        if (other.direction, other.horizon) == (auction.direction, auction.horizon)
    ]


def store_auction(turn: Turn, auction: Auction) -> Auction:
    """Store the auction, and set its gates if it is held here and neither cleared nor cancelled.

    The gates are those of the closure and, unless its time has passed, of the offer.
    """
    turn.put(auction)
    held_here = auction.office
    if held_here and auction.is_undecided:
        if auction.deadlines["offer"] >= turn.now:
            turn.schedule(GateKind.OFFER, auction.id, auction.deadlines["offer"])
        turn.schedule(GateKind.BIDS_CLOSE, auction.id, auction.deadlines["closes"])
    return auction


def under_current_rules(turn: Turn, auction: Auction, border: Border) -> Auction:
    """Return the auction with the edition, office and deadlines that the border has today.

    The auction must have no offer or bids yet. Deadlines that an operator has moved are kept.
    """
    regime = border.regime(auction.timeframe)
    assert regime is not None
    rules = turn.rules(regime.edition)
    if auction.horizon.is_long_term:
        old = auction.deadlines
        days = map(day_of, (old["offer"], old["closes"], old["results"]))
        deadlines = long_term_deadlines(rules, auction.horizon, *days)
    else:
        deadlines = daily_deadlines(turn.calendar(rules), rules, auction.period.first_day)
    deadlines.update({name: auction.deadlines[name] for name in auction.moved})
    return replace(auction, edition=regime.edition, office=regime.office, deadlines=deadlines)


def auctions_of_day(records: Records, border: Border, day: date) -> list[Auction]:
    """Return every auction that sells capacity for this delivery day, stored or not."""
    stored = records.find(Auction, border.name, Interval.of_day(day))
    planned = (
        auction
        for timeframe in border.regimes
        for direction in border.directions
        for auction in planned_auctions(records, border, direction, timeframe, day)
    )
    # An auction that is stored may come up in both, and is returned once.
    by_id = {auction.id: auction for auction in (*stored, *planned)}
    return list(by_id.values())
