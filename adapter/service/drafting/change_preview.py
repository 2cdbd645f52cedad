"""What a trader's schedule or bids would change, in sentences, as a dry run's decision shows it."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from itertools import islice

from adapter.core.decide import Decision
from adapter.core.engine.records import Draft, Records
from adapter.core.market.explanation.position import position_of, trade_in
from adapter.core.market.model.bids import Bid, BidSet
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.intraday_ids import is_continuous
from adapter.core.market.model.timetable import find_auction
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document
from adapter.core.values.position import TradePosition
from adapter.core.values.series import equal_runs, euros, stretch

MAX_SENTENCES = 50
NO_CHANGE = "No MW and no price would change."


def preview_changes(
    records: Records, decision: Decision, document: Document, trader: str, now: datetime
) -> tuple[str, ...]:
    """Return a sentence for each period that would change, or one which says that none would.

    There are none for other documents than schedules and bids, nor for intraday requests.
    """
    if document.kind is Kind.SCHEDULE and document.interval:
        after = Draft(records)
        after.apply(decision.changes)
        sentences = _of_schedule(records, after, trader, document.interval.first_day, now)
    elif document.kind is Kind.BID and not any(is_continuous(s.auction) for s in document.series):
        sentences = _of_bids(records, decision)
    else:
        return ()
    first = tuple(islice(sentences, MAX_SENTENCES))
    more = ("Further changes are not listed.",) if next(sentences, None) else ()
    return (*first, *more) or (NO_CHANGE,)


def _differences(
    period: Interval, before: Sequence[str], after: Sequence[str]
) -> Iterator[tuple[str, str, str]]:
    """Yield each run in which the values differ, as its time and the two values."""
    count = max(len(before), len(after))
    pairs = list(zip(stretch(before, count), stretch(after, count), strict=True))
    return ((when.local(), *pair) for when, pair in equal_runs(period, pairs) if pair[0] != pair[1])


def _of_schedule(
    before: Records, after: Records, trader: str, day: date, now: datetime
) -> Iterator[str]:
    """Compare the positions, so that a default nomination which would end is noticed too."""

    def trades(records: Records) -> dict[Trade, TradePosition]:
        return {trade_in(trade): trade for trade in position_of(records, trader, day, now).trades}

    def nominated(trade: TradePosition | None) -> list[str]:
        return [str(step.nominated_mw or 0) for step in trade.steps] if trade else ["0"]

    old, new = trades(before), trades(after)
    for key, trade in (old | new).items():
        values = nominated(old.get(key)), nominated(new.get(key))
        for when, old_mw, new_mw in _differences(Interval.of_day(day), *values):
            yield (
                f"{trade.direction} with {trade.partner} under CAI {trade.cai}, {when}: "
                f"from {old_mw} to {new_mw} MW."
            )


def _of_bids(records: Records, decision: Decision) -> Iterator[str]:
    def by_id(bid_set: object) -> dict[str, Bid]:
        return {bid.id: bid for bid in bid_set.bids} if isinstance(bid_set, BidSet) else {}

    def asked(bid: Bid | None) -> list[str]:
        steps = zip(bid.mw, bid.price_cents, strict=True) if bid else [(0, 0)]
        return [f"{mw} MW at {euros(cents)} EUR" if mw else "nothing" for mw, cents in steps]

    for key, changed in decision.changes.get(BidSet, {}).items():
        stored = records.get(BidSet, key)
        if not isinstance(bid_set := changed or stored, BidSet):
            continue
        old, new, auction = by_id(stored), by_id(changed), find_auction(records, bid_set.auction)
        for name in old | new:
            values = asked(old.get(name)), asked(new.get(name))
            for when, before, after in _differences(auction.period, *values):
                yield f"Bid {name} in {auction.id}, {when}: from {before} to {after}."
