"""The auction specification, the document that announces an auction and every change to it."""

from msgspec.structs import replace

from adapter.core.engine.amendments import FALLBACK_WARNING_SHARED
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.node_notices import FALLBACK_WARNING
from adapter.core.market.parties import announce
from adapter.core.values import codes
from adapter.core.values.calendar import MINUTE, Interval
from adapter.core.values.codes import Business, DocumentType, Kind, MarketRole, Process, ReasonCode
from adapter.core.values.messages import LAST_REVISION, Document, Reason, TimeSeries
from adapter.core.values.rulebook import Ties
from adapter.core.values.series import period_of_bands


def auction_type_fields(auction: Auction) -> dict[str, object]:
    """Return the fields that state an auction's type in its specification and public results."""
    # A shadow auction is the daily auction that is held if market coupling fails.
    shadow, long_term = auction.horizon is Horizon.SHADOW, auction.horizon.is_long_term
    by_price = codes.AuctionType.SHADOW if shadow else codes.AuctionType.EXPLICIT
    return {
        "auction_type": codes.AuctionType.CONTINUOUS if auction.continuous else by_price,
        "category": codes.Category.BASE if long_term else codes.Category.HOURLY,
    }


def announce_auction(turn: Turn, auction: Auction, notice: str) -> Auction:
    """Store the auction under its next revision, and send everyone its specification.

    `notice` is a sentence for the traders, which says what has changed.
    """
    revision = min(auction.revision + 1, LAST_REVISION)
    auction = turn.put(replace(auction, revision=revision, notice=notice))
    border = turn.setup.border(auction.border)
    document = Document(
        kind=Kind.AUCTION_SPECIFICATION,
        id=f"SPEC-{auction.id}",
        revision=revision,
        type=DocumentType.AUCTION_SPECIFICATION,
        process=Process.CAPACITY_ALLOCATION,
        sender_role=MarketRole.CAPACITY_ALLOCATOR,
        interval=auction.period,
        domain=border.domain,
        series=(_specification_series(turn, auction),),
    )
    announce(turn, border, document)
    return auction


def _fallback_warning(turn: Turn, auction: Auction) -> tuple[Reason, ...]:
    """Return the notice by which the neighbour's node knows that a warning of fallback stands."""
    stands = auction.warned and auction.is_undecided
    return (FALLBACK_WARNING,) if stands and turn.amended(FALLBACK_WARNING_SHARED) else ()


def _specification_series(turn: Turn, auction: Auction) -> TimeSeries:
    """Build the specification's series: the offer if it is known, the terms and the deadlines."""
    cancelled = auction.phase is Phase.CANCELLED
    offered = auction.phase not in (Phase.SCHEDULED, Phase.CANCELLED)
    by_time = turn.rules(auction.edition).auction.ties is Ties.TIME
    modes, deadlines = codes.AllocationMode, auction.deadlines
    mode = modes.PRICE_THEN_TIME if by_time else modes.PRICE_THEN_SHARE
    terms = codes.PaymentTerms.PAY_AS_CLEARED
    if auction.continuous:
        mode, terms = modes.FIRST_COME_FIRST_SERVED, codes.PaymentTerms.NO_PAYMENT
    # The bidding interval is written in whole minutes and must not be empty. So it starts at least
    # a minute before the close.
    opens = min(deadlines["opens"], deadlines["closes"] - MINUTE)
    return TimeSeries(
        id=auction.id,
        auction=auction.id,
        business=Business.OFFERED,
        out_area=auction.direction.out_area,
        in_area=auction.direction.in_area,
        contract=auction.horizon.contract,
        unit=codes.MEGAWATT,
        price_unit=codes.MEGAWATT_HOUR,
        currency=codes.EURO,
        periods=(period_of_bands(auction.period, auction.offer),) if offered else (),
        reasons=(
            Reason(
                ReasonCode.AUCTION_CANCELLED if cancelled else ReasonCode.AUCTION_STATUS,
                auction.notice,
            ),
            *_fallback_warning(turn, auction),
        ),
        extra={
            **auction_type_fields(auction),
            "allocation_mode": mode,
            "payment_terms": terms,
            "cancelled": codes.YES if cancelled else codes.NO,
            "bidding": Interval(opens, deadlines["closes"]),
            "delivery": auction.period,
            # When bidders are notified of their results, and when those can be contested.
            "notified": deadlines["results"],
            "contested": deadlines["results"],
            "published": deadlines["public"],
        },
    )
