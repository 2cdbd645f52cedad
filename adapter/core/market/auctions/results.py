"""An auction's three result documents: each bidder's own, the neighbour's, and the public one.

Results hold one value per *slot*: a time step of a daily auction, or a long-term auction's period.
"""

from collections.abc import Iterator, Sequence
from operator import add

from msgspec.structs import replace

from adapter.core.engine.amendments import CATCHING_UP
from adapter.core.engine.turn import PUBLIC, Turn
from adapter.core.engine.versions import since
from adapter.core.market.auctions.announcements import auction_type_fields
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import Award, Result, cai_of
from adapter.core.market.parties import party_of
from adapter.core.market.rights.money import amount_cents
from adapter.core.values import codes
from adapter.core.values.bands import Bands
from adapter.core.values.codes import Business, DocumentType, Kind, MarketRole, ReasonCode
from adapter.core.values.messages import Document, Period, Reason, TimeSeries
from adapter.core.values.rulebook import AuctionRules
from adapter.core.values.series import euros, kilowatts, period_of, stretch

# The neighbour is sent the total allocation result, whose id is this prefix plus the auction's id.
# The neighbour's acknowledgement quotes that id, and so tells which auction it is about.
TOTAL_RESULT_PREFIX = "TAR-"


def _document(turn: Turn, kind: Kind, auction: Auction, series: Sequence[TimeSeries]) -> Document:
    """Build a result document from these series, numbering them from 1."""
    return Document(
        kind=kind,
        type=DocumentType.ALLOCATION_RESULT,
        sender_role=MarketRole.CAPACITY_ALLOCATOR,
        interval=auction.period,
        domain=turn.setup.border(auction.border).domain,
        series=tuple(replace(unnumbered, id=str(n)) for n, unnumbered in enumerate(series, 1)),
    )


def _series(auction: Auction, business: Business, period: Period) -> TimeSeries:
    """Build a series from `period`, which may hold quantities (`kw`), prices, or both.

    Only the units that apply are stated. Prices without quantities, such as the income, get a
    currency but no "per MWh".
    """
    return TimeSeries(
        auction=auction.id,
        business=business,
        out_area=auction.direction.out_area,
        in_area=auction.direction.in_area,
        contract=auction.horizon.contract,
        unit=codes.MEGAWATT if period.kw else "",
        currency=codes.EURO if period.price else "",
        price_unit=codes.MEGAWATT_HOUR if period.price and period.kw else "",
        periods=(period,),
    )


def _priced_series(auction: Auction, price_cents: Sequence[int]) -> TimeSeries:
    """Build what the series of all bids share: the auction's terms and its clearing prices."""
    # Each bid brings its own MW. These only make the series state their unit.
    period = period_of(auction.period, mw=(0,), cents=price_cents)
    return _series(auction, Business.RIGHTS, period)


def _award_series(priced: TimeSeries, award: Award, cai: str) -> TimeSeries:
    """Build the series that tells what became of one bid.

    `priced` comes from `_priced_series`. Each of its points gets the MW won as its quantity, and
    what was bid as its second quantity and second price. A slot may span many points, so `stretch`
    repeats its value for each of them.
    """
    bid, (period,) = award.bid, priced.periods
    count = period.count
    period = replace(
        period,
        kw=stretch(kilowatts(award.mw), count),
        second_kw=stretch(kilowatts(bid.mw), count),
        second_price=stretch(tuple(map(euros, bid.price_cents)), count),
    )
    if not any(award.mw):
        verdict = Reason(ReasonCode.BID_NOT_ACCEPTED, award.remark or f"Bid {bid.id} won nothing.")
    elif award.mw == bid.mw:
        verdict = Reason(ReasonCode.BID_ACCEPTED, f"Bid {bid.id} won all of its MW.")
    else:
        in_part = f"Accepted in part. Bid {bid.id} won some of its MW."
        verdict = Reason(ReasonCode.BID_DIVIDED, award.remark or in_part)
    return replace(
        priced,
        periods=(period,),
        cai=cai,
        source_party=award.party,
        source_document=award.document,
        source_revision=award.revision,
        source_series=bid.id,
        reasons=(verdict,),
    )


def send_request_result(turn: Turn, auction: Auction, awards: Sequence[Award], cai: str) -> None:
    """Send a trader the outcome of each series of one request."""
    free = _priced_series(auction, (0,) * len(awards[0].mw))
    series = []
    for award in awards:
        outcome = _award_series(free, award, cai)
        shortfall = [Reason(ReasonCode.ABOVE_RIGHT, award.remark)] if award.remark else []
        series.append(replace(outcome, reasons=(*outcome.reasons, *shortfall)))
    _send_to_bidder(turn, auction, awards[0].party, series)


def _send_to_bidder(turn: Turn, auction: Auction, party: str, series: Sequence[TimeSeries]) -> None:
    own, role = _document(turn, Kind.ALLOCATION_RESULT, auction, series), MarketRole.CAPACITY_TRADER
    turn.send(replace(own, subject=party, subject_role=role), party, role)


def send_results(turn: Turn, auction: Auction, result: Result, to_neighbour: bool = True) -> None:
    """Send each bidder its own results and, if `to_neighbour`, the neighbouring TSO all of them."""
    by_party: dict[str, list[TimeSeries]] = {}
    priced = _priced_series(auction, result.price_cents)
    for party, awards in result.by_party().items():
        cai = cai_of(turn, auction.id, party)
        by_party[party] = [_award_series(priced, award, cai) for award in awards]
    for party, series in by_party.items():
        _send_to_bidder(turn, auction, party, series)
    if not to_neighbour:
        return
    everything = [award_series for series in by_party.values() for award_series in series]
    total = _document(turn, Kind.TOTAL_RESULT, auction, everything)
    total = replace(total, id=_total_result_id(turn, auction))
    if not everything:
        no_bids = {
            "id": "1",
            "auction": auction.id,
            "reason": Reason(ReasonCode.NO_BIDS, "No bids."),
        }
        total = replace(total, extra={"no_bids": (no_bids,)})
    turn.send(total, turn.setup.border(auction.border).neighbour, MarketRole.SYSTEM_OPERATOR)


# For entries from before this amendment, this returns "", and `turn.send` then makes up an id.
@since(CATCHING_UP, result_before="")
def _total_result_id(turn: Turn, auction: Auction) -> str:
    return f"{TOTAL_RESULT_PREFIX}{auction.id}"


def publication_document(turn: Turn, auction: Auction, result: Result) -> Document:
    """Build the document with the figures that the auction's rulebook makes public."""
    series = [
        replace(figure, extra={**auction_type_fields(auction), **figure.extra})
        for figure in _public_series(turn, auction, result)
    ]
    return _document(turn, Kind.PUBLICATION, auction, series)


def send_publication(turn: Turn, auction: Auction, result: Result) -> None:
    """Send the public results to the public, the neighbouring TSO and every bidder."""
    document = publication_document(turn, auction, result)
    if not document.series:
        return
    turn.send(document, PUBLIC)
    turn.send(document, turn.setup.border(auction.border).neighbour, MarketRole.SYSTEM_OPERATOR)
    for party in dict.fromkeys(award.party for award in result.awards):
        turn.send(document, party, MarketRole.CAPACITY_TRADER)


def _public_series(turn: Turn, auction: Auction, result: Result) -> Iterator[TimeSeries]:
    """Yield the series for the figures that the rulebook lists under `publish`."""
    rules = turn.rules(auction.edition).auction
    figures, period, allocated = rules.publish, auction.period, result.total_mw()
    if "requested" in figures:
        yield _series(auction, Business.REQUESTED, period_of(period, result.requested_mw))
    if "allocated" in figures or "price" in figures:
        mw = allocated if "allocated" in figures else ()
        cents = result.price_cents if "price" in figures else ()
        series = _series(auction, Business.ALLOCATED, period_of(period, mw, cents))
        yield _with_counts(series, result) if "counts" in figures else series
    if "unallocated" in figures:
        offer = auction.offer_by_slot(rules.step_minutes)
        unsold = [offered - sold for offered, sold in zip(offer, allocated, strict=True)]
        yield _series(auction, Business.UNALLOCATED, period_of(period, unsold))
    if "income" in figures:
        income = income_cents(auction, rules, result)
        # The income is a sum for each slot, so it gets one point a slot, with the sum as its price.
        slot_minutes = period.minutes // len(income)
        sums = Period(period.start, slot_minutes, price=tuple(map(euros, income)))
        yield _series(auction, Business.REVENUE, sums)
    if "winners" in figures:
        for party, won in result.won_by_winner().items():
            series = _series(auction, Business.RIGHTS, period_of(period, won))
            name = Reason(ReasonCode.INFORMATION, party_of(turn, party).name)
            yield replace(series, reasons=(name,), extra={"winners": ({"party": party},)})


def income_cents(auction: Auction, rules: AuctionRules, result: Result) -> list[int]:
    """Return the auction's income in each slot."""
    sold = result.all_payable_mw(auction, rules)
    slots = zip(auction.slots(rules.step_minutes), result.price_cents, strict=True)
    return [amount_cents(sold, Bands.flat(slot, cents)) for slot, cents in slots]


def bidder_and_winner_counts(result: Result) -> list[tuple[int, int]]:
    """Return the number of bidders and of winners in each slot."""
    bidders = winners = (0,) * len(result.price_cents)
    for awards in result.by_party().values():
        # Each trader adds one in each slot in which any of its bids has MW.
        asked, won = [award.bid.mw for award in awards], [award.mw for award in awards]
        bidders = tuple(map(add, bidders, map(any, zip(*asked, strict=True))))
        winners = tuple(map(add, winners, map(any, zip(*won, strict=True))))
    return list(zip(bidders, winners, strict=True))


def _with_counts(series: TimeSeries, result: Result) -> TimeSeries:
    """Add the numbers of bidders and winners to a series.

    The schema has fields only for the counts of the whole series. The counts of each slot are
    therefore written as text, in a reason on the slot's first point.
    """
    bidders = len({award.party for award in result.awards if any(award.bid.mw)})
    winners = len({award.party for award in result.awards if any(award.mw)})
    notes = tuple(
        (slot, Reason(ReasonCode.INFORMATION, f"bidders: {slot_bidders}; winners: {slot_winners}"))
        for slot, (slot_bidders, slot_winners) in enumerate(bidder_and_winner_counts(result))
    )
    # A count of 0 is left out, since the schema does not allow it.
    counts = {"bidder_count": bidders, "winner_count": winners}
    return replace(
        series,
        periods=(replace(series.periods[0], notes=notes),),
        extra={name: count for name, count in counts.items() if count},
    )
