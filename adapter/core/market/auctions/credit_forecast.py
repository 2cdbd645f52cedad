"""Sharing out a trader's credit. The forecast, the warning and the cut at the gate all use this.

Credit goes first to bids that are past their gate and await their results. It then goes to the
trader's auctions in the order in which it first bid in them, and last to its default bids. Only
what fits of the earlier bids counts against the later ones.
"""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from itertools import product
from typing import NamedTuple

from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction, rules_of, setup_of
from adapter.core.market.auctions.default_bids import DefaultBid
from adapter.core.market.auctions.evaluation import within_offer
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.bids import Bid, BidSet, bid_sets_of
from adapter.core.market.model.timetable import MAX_DAYS_COVERED, find_auction, planned_auctions
from adapter.core.market.parties import Barred, Party, party_of
from adapter.core.market.settlement.accounts import with_vat
from adapter.core.market.settlement.credit_limit import (
    Commitment,
    Cover,
    CreditPosition,
    cost_cents,
    credit_position,
    drop_until_affordable,
)
from adapter.core.market.settlement.guarantees import lodged_cents
from adapter.core.values.calendar import DAY, Interval, day_of
from adapter.core.values.timeframes import Timeframe


class CreditForecast(NamedTuple):
    """What would become of a trader's bids at their gates, as things stand."""

    position: CreditPosition
    # In the order in which the auctions get credit.
    covers: list[Cover]
    # What was fixed for a default bid in an auction that was then cancelled, and counts no longer.
    void: list[Commitment]

    def by_auction(self) -> dict[str, Cover]:
        return {cover.auction: cover for cover in self.covers}

    @property
    def free(self) -> int:
        """The credit for bids in a further auction. They would go ahead of any default bid."""
        taken = sum(cover.covered for cover in self.covers if not cover.by_default)
        return max(0, self.position.guarantee + self.position.balance - taken)


class _Claim(NamedTuple):
    """A trader's bids in one auction, which ask for credit."""

    auction: Auction
    source: Commitment | DefaultBid


def credit_forecast(
    records: Records, trader: str, today: date, gate: datetime | None = None
) -> CreditForecast:
    """Return how far the trader's credit covers its bids in each auction with a credit limit.

    A default bid counts in the auctions that would use it next. If `gate` is given, it also counts
    in all that close by then.
    """
    party, position = party_of(records, trader), credit_position(records, trader, today)
    commitments = sorted(records.find(Commitment, trader), key=lambda commitment: commitment.place)
    records.prefetch(Auction, (commitment.auction for commitment in commitments))
    covers, claims, void = [], [], []
    for commitment in commitments:
        auction = find_auction(records, commitment.auction)
        if auction.phase is Phase.CANCELLED:
            void.append(commitment)
        elif commitment.at_gate:
            covers.append(commitment.at_gate)
        else:
            claims.append(_Claim(auction, commitment))
    have_bids = {commitment.auction for commitment in commitments}
    claims += _default_claims(records, trader, have_bids, today, gate)
    # A guarantee counts if it is valid on the day of the gate.
    days = [max(today, day_of(_closes(claim.auction))) for claim in claims]
    guarantees = {day: lodged_cents(records, trader, day) for day in sorted(set(days))}
    taken = sum(cover.covered for cover in covers)
    for claim, day in zip(claims, days, strict=True):
        if _is_admitted(records, party, claim.auction.border):
            limit = max(0, guarantees[day] + position.balance - taken)
            covers.append(_cover(records, party, claim, limit))
            taken += covers[-1].covered
    return CreditForecast(position, covers, void)


def _is_admitted(records: Records, party: Party, border: str) -> bool:
    is_barred = records.get(Barred, f"{border}/{party.eic}") is not None
    return party.trades_on(border) and not (party.excluded or is_barred)


def _cover(records: Records, party: Party, claim: _Claim, limit: int) -> Cover:
    """Return what the claim's bids may cost, and how much of that fits the limit."""
    auction, source = claim
    rules = rules_of(records, auction.edition).auction
    bid_sets: Sequence[BidSet]
    if isinstance(source, DefaultBid):
        bid_sets = [source.bid_set_in(auction, rules)]
    else:
        # The bids themselves are read only if some may be left out. That holds for any in a shadow
        # auction, which takes bids before it has an offer.
        stated = with_vat(records, party.eic, source.cents)
        if stated <= limit and auction.horizon is not Horizon.SHADOW:
            return Cover(auction.id, stated, limit, stated)
        bid_sets = bid_sets_of(records, auction.id, party.eic)
    if auction.phase is Phase.SCHEDULED:
        bids = [bid for bid_set in bid_sets for bid in bid_set.bids]
    else:
        bids = within_offer(auction, rules, bid_sets, party)

    def cost(kept: Sequence[Bid]) -> int:
        return with_vat(records, party.eic, cost_cents(auction, rules, kept))

    whole = cost(bids)
    covered = whole if whole <= limit else cost(drop_until_affordable(bids, cost, limit))
    return Cover(auction.id, whole, limit, covered, by_default=isinstance(source, DefaultBid))


def _default_claims(
    records: Records, trader: str, have_bids: set[str], today: date, gate: datetime | None
) -> list[_Claim]:
    """Return the claims of the trader's default bids: by gate, and then the older order first.

    So a default bid takes no credit from one whose gate comes sooner.
    """
    ranked = []
    for border in setup_of(records).borders:
        for direction, timeframe in product(border.directions, border.regimes):
            scope = DefaultBid.scope_of(direction.name, timeframe)
            if order := records.get(DefaultBid, f"{scope}/{trader}"):
                coming = _coming_auctions(records, border, direction, order.timeframe, today)
                unbid = (auction for auction in coming if auction.id not in have_bids)
                ranked += [(auction, order) for auction in _next_to_close(unbid, gate)]
    ranked.sort(key=lambda pair: (_closes(pair[0]), pair[1].receipt or pair[1].entry))
    return [_Claim(auction, order) for auction, order in ranked]


def _closes(auction: Auction) -> datetime:
    return auction.deadlines["closes"]


def _next_to_close(coming: Iterator[Auction], gate: datetime | None) -> list[Auction]:
    """Return those of the auctions, given in order of delivery, that close first or by `gate`."""
    found: list[Auction] = []
    until = None
    for auction in coming:
        # Auctions close in the order of their delivery, unless the operator has moved a gate.
        if until and _closes(auction) > until and "closes" not in auction.moved:
            break
        found.append(auction)
        first = min(map(_closes, found))
        until = max(first, gate or first)
    return [auction for auction in found if until and _closes(auction) <= until]


def _coming_auctions(
    records: Records, border: Border, direction: Direction, timeframe: Timeframe, today: date
) -> Iterator[Auction]:
    """Yield the auctions that would hold a default bid to the credit limit, by delivery."""
    regime = border.regime(timeframe)
    has_limit = regime and regime.office and _limits_default_bids(records, regime.edition)
    for ahead in range(MAX_DAYS_COVERED):
        day = today + DAY * ahead
        if has_limit:
            auctions = planned_auctions(records, border, direction, timeframe, day)
        else:
            # An auction that is under way keeps its rulebook, even if the border has another now.
            auctions = records.find(
                Auction,
                border.name,
                Interval.of_day(day),
                lambda auction: (auction.direction, auction.timeframe) == (direction, timeframe),
            )
            if ahead > 1 and not auctions:
                return
        for auction in auctions:
            if _limits_default_bids(records, auction.edition) and _will_clear(
                records, auction, today
            ):
                yield auction


def _limits_default_bids(records: Records, edition: str) -> bool:
    rules = rules_of(records, edition).auction
    return rules.default_bids and rules.credit_limit is not None


def _will_clear(records: Records, auction: Auction, today: date) -> bool:
    """Whether this node is still to clear the auction, and has an offer for it or time for one."""
    if not (auction.office and auction.is_undecided):
        return False
    if records.get(Auction, auction.id) is None:
        # All that close today are stored, unless they closed before the node had the border.
        return day_of(_closes(auction)) > today
    offer_gate = f"{GateKind.OFFER}/{auction.id}"
    return auction.phase is Phase.OFFERED or records.get(Gate, offer_gate) is not None
