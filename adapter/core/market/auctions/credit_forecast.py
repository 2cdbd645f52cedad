"""Sharing out a trader's credit. The forecast, the warning and the cut at the gate all use this.

Credit goes first to bids that are past their gate and await their results. It then goes to the
trader's auctions in the order in which it first bid in them, and last to its default bids. Only
what fits of the earlier bids counts against the later ones.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from itertools import product
from typing import NamedTuple

from adapter.core.engine.amendments import DEFAULT_BID_FIRST
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction, rules_of, setup_of
from adapter.core.engine.versions import changed_by
from adapter.core.market.auctions.default_bids import DefaultBid, default_bid_for
from adapter.core.market.auctions.evaluation import within_offer
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.bids import Bid, BidSet, bid_sets_of
from adapter.core.market.model.timetable import MAX_DAYS_COVERED, find_auction, planned_auctions
from adapter.core.market.parties import Barred, Party, party_of
from adapter.core.market.settlement.accounts import with_vat
from adapter.core.market.settlement.credit_limit import (
    Commitment,
    CreditPosition,
    Cut,
    cost_cents,
    credit_position,
    drop_until_affordable,
)
from adapter.core.market.settlement.guarantees import lodged_cents
from adapter.core.values.calendar import DAY, Interval, at, day_of
from adapter.core.values.timeframes import Timeframe


class Cover(NamedTuple):
    """How far a trader's credit covers its bids in one auction, in cents and including VAT."""

    auction: str
    # The most that the bids may cost.
    cost: int
    # The credit that is left for them. Once they are past their gate, it decides nothing.
    limit: int
    # The most that they may cost once the lowest prices are dropped to fit the limit.
    covered: int
    by_default: bool

    @property
    def fits(self) -> bool:
        return self.covered == self.cost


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
    # None stands for bids whose cost was not recorded when they came.
    source: Commitment | DefaultBid | None


def credit_forecast(
    records: Records, trader: str, today: date, closing: Sequence[Auction] = ()
) -> CreditForecast:
    """Return how far the trader's credit covers its bids in each auction with a credit limit.

    A default bid counts in the auctions that would use it next. At a gate, `closing` are the
    auctions that close. All bids in those are then listed, and default bids count nowhere else.
    """
    party, position = party_of(records, trader), credit_position(records, trader, today)
    commitments = sorted(records.find(Commitment, trader), key=lambda commitment: commitment.place)
    records.prefetch(Auction, (commitment.auction for commitment in commitments))
    past_gate, claims, void = {}, [], []
    for commitment in commitments:
        auction = find_auction(records, commitment.auction)
        if auction.phase is Phase.CANCELLED:
            void.append(commitment)
        elif commitment.at_gate:
            past_gate[auction.id] = commitment.at_gate
        elif auction.is_undecided:
            claims.append(_Claim(auction, commitment))
        else:
            # It was cleared before the amendment CREDIT_IN_ORDER, which recorded no cut.
            whole = with_vat(records, trader, commitment.cents)
            past_gate[auction.id] = Cut(cost=whole, covered=whole)
    have_bids = {commitment.auction for commitment in commitments}
    further = (
        _claims_at_gate(records, party, closing, have_bids)
        if closing
        else _default_claims(records, trader, have_bids, today)
    )
    claims += sorted(further, key=_rank)
    covers, taken = [], 0
    for name, cut in past_gate.items():
        limit = max(0, position.guarantee + position.balance - taken)
        covers.append(Cover(name, cut.cost, limit, cut.covered, cut.by_default))
        taken += cut.covered
    # A guarantee counts if it is valid on the day of the gate.
    days = [max(today, day_of(_closes(claim.auction))) for claim in claims]
    guarantees = {day: lodged_cents(records, trader, day) for day in sorted(set(days))}
    for claim, day in zip(claims, days, strict=True):
        if _is_admitted(records, party, claim.auction.border):
            limit = max(0, guarantees[day] + position.balance - taken)
            covers.append(_cover(records, party, claim, limit))
            taken += covers[-1].covered
    return CreditForecast(position, covers, void)


def _rank(claim: _Claim) -> tuple[int, ...]:
    """Put default bids last: by gate, and then the older order first."""
    auction, source = claim
    if not isinstance(source, DefaultBid):
        return ()
    return int(_closes(auction).timestamp()), source.receipt or source.entry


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
        if source and auction.horizon is not Horizon.SHADOW:
            stated = with_vat(records, party.eic, source.cents)
            if stated <= limit:
                return Cover(auction.id, stated, limit, stated, by_default=False)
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


def _claims_at_gate(
    records: Records, party: Party, closing: Sequence[Auction], have_bids: set[str]
) -> Iterator[_Claim]:
    """Yield the claims in those closing auctions for which the trader has no commitment."""
    for auction in closing:
        if auction.id in have_bids or not _is_admitted(records, party, auction.border):
            continue
        if any(not bid_set.by_default for bid_set in bid_sets_of(records, auction.id, party.eic)):
            yield _Claim(auction, None)
        elif _limits_default_bids(records, auction.edition) and (
            order := default_bid_for(records, auction.direction, auction.timeframe, party.eic)
        ):
            yield _Claim(auction, order)


def _default_claims(
    records: Records, trader: str, have_bids: set[str], today: date
) -> Iterator[_Claim]:
    """Yield the claims of the trader's default bids, in the auctions that would use them next."""
    for border in setup_of(records).borders:
        for direction, timeframe in product(border.directions, border.regimes):
            # An order that can claim no credit is not read, so that no decision rests on it.
            can_claim = _can_claim(records, border, direction, timeframe, today)
            if can_claim and (order := default_bid_for(records, direction, timeframe, trader)):
                stored = _stored_auctions(records, border, direction, timeframe, today)
                unbid = (auction for auction in stored if auction.id not in have_bids)
                planned = _unstored_auctions(records, border, direction, timeframe, today)
                yield from (_Claim(auction, order) for auction in _next_to_close(unbid, planned))


@changed_by(DEFAULT_BID_FIRST)
def _can_claim(
    records: Records, border: Border, direction: Direction, timeframe: Timeframe, today: date
) -> bool:
    """Whether a default bid in this direction would be held to the credit limit."""
    return _has_limit(records, border, timeframe) or bool(
        _stored_auctions(records, border, direction, timeframe, today)
    )


def _closes(auction: Auction) -> datetime:
    return auction.deadlines["closes"]


def _next_to_close(stored: Iterable[Auction], planned: Iterable[Auction]) -> list[Auction]:
    """Return the auctions that close first. The planned ones must come in order of their gates."""
    found = list(stored)
    for auction in planned:
        if found and _closes(auction) > min(map(_closes, found)):
            break
        found.append(auction)
    first = min(map(_closes, found), default=None)
    return [auction for auction in found if _closes(auction) == first]


def _stored_auctions(
    records: Records, border: Border, direction: Direction, timeframe: Timeframe, today: date
) -> list[Auction]:
    """Return the stored auctions that would hold a default bid to the credit limit.

    Each keeps its rulebook, even if the border has another now, and its gate may have been moved.
    """

    def is_open(auction: Auction) -> bool:
        return (
            (auction.direction, auction.timeframe) == (direction, timeframe)
            and auction.office
            and auction.is_undecided
            and _limits_default_bids(records, auction.edition)
        )

    ahead = Interval(at(today), at(today + DAY * MAX_DAYS_COVERED))
    return [
        auction
        for auction in records.find(Auction, border.name, ahead, is_open)
        # One that has no offer, and no time left for one, is going to be cancelled.
        if auction.phase is Phase.OFFERED or records.get(Gate, f"{GateKind.OFFER}/{auction.id}")
    ]


def _unstored_auctions(
    records: Records, border: Border, direction: Direction, timeframe: Timeframe, today: date
) -> Iterator[Auction]:
    """Yield the auctions with a credit limit that so far follow from the rulebook alone."""
    if not _has_limit(records, border, timeframe):
        return
    for ahead in range(MAX_DAYS_COVERED):
        for auction in planned_auctions(records, border, direction, timeframe, today + DAY * ahead):
            # All that close today are stored, unless they closed before the node had the border.
            is_to_come = day_of(_closes(auction)) > today and not records.get(Auction, auction.id)
            if is_to_come and _limits_default_bids(records, auction.edition):
                yield auction


def _has_limit(records: Records, border: Border, timeframe: Timeframe) -> bool:
    """Whether this node holds the border's new auctions, and limits the default bids in them."""
    regime = border.regime(timeframe)
    return bool(regime and regime.office and _limits_default_bids(records, regime.edition))


def _limits_default_bids(records: Records, edition: str) -> bool:
    rules = rules_of(records, edition).auction
    return rules.default_bids and rules.credit_limit is not None


@_can_claim.superseded
def _can_claim_by_auctions_first(
    records: Records, border: Border, direction: Direction, timeframe: Timeframe, today: date
) -> bool:
    """Give the same answer, but read the border's rulebook only if it has no stored auction."""
    stored = _stored_auctions(records, border, direction, timeframe, today)
    return bool(stored) or _has_limit(records, border, timeframe)
