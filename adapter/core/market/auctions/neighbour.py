"""Keeping a copy of the auctions that the neighbouring TSO or a third party holds.

The copy is built from the documents which that auction office sends: the specification, the total
result with every winner's award, and the published prices.

The flag `office` of an `Auction` or a `Right` is true if this node itself is the office, and false
in a copy.
"""

from datetime import datetime

from msgspec.structs import replace

from adapter.core.engine.amendments import FALLBACK_WARNING_SHARED, INTRADAY, OWN_AUCTIONS_ONLY
from adapter.core.engine.envelope import is_price_file
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.setup import Border, Direction
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.auctions.granting import grant
from adapter.core.market.model.auctions import Auction, Deadline, Horizon, Phase, parse_auction_id
from adapter.core.market.model.node_notices import FALLBACK_WARNING
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import intraday_rules
from adapter.core.market.model.timetable import planned_auctions
from adapter.core.market.rights.day_ahead import receive_prices
from adapter.core.market.rights.notices import send_rights
from adapter.core.market.rights.prices import learn_daily_price
from adapter.core.values import codes
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, Contract, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import extent, mw_bands, price_bands
from adapter.core.values.timeframes import Timeframe

_HORIZONS = {
    Contract.DAILY.value: Horizon.DAILY,
    Contract.MONTHLY.value: Horizon.MONTHLY,
    Contract.YEARLY.value: Horizon.YEARLY,
    Contract.INTRADAY.value: Horizon.INTRADAY,
}


def _border_and_direction(
    turn: Turn, sender: Sender, series: TimeSeries
) -> tuple[Border, Direction]:
    """Return a series' border and direction. Refuse a sender that has no say on that border."""
    border, direction = turn.setup.direction_between(series.id, series.out_area, series.in_area)
    if sender.eic not in (border.neighbour, *border.allocators):
        raise Refusal(
            ReasonCode.SENDER, f"Series {series.id}: {sender.eic} is no TSO of {border.name}."
        )
    return border, direction


@since(OWN_AUCTIONS_ONLY, result_before=False)
def has_another_office(turn: Turn, sender: Sender, record: Auction | Right) -> bool:
    """Whether the office of this auction or right is someone other than the sender.

    Offices choose their own ids, so an id alone does not show whose auction is meant.
    """
    # The border is found by its areas, since its name may have changed.
    areas = record.direction.out_area, record.direction.in_area
    # What this node holds stays its own, even if the settings have since named another office.
    return record.office or not any(
        border.external_office(record.timeframe) == sender.eic
        for border in turn.setup.borders
        if border.neighbour_area in areas
    )


def _auction_copy(
    turn: Turn, sender: Sender, series: TimeSeries, auction_id: str, period: Interval
) -> Auction:
    """Return this node's copy of the auction that a series belongs to, making one if need be.

    Refuse unless the sender is that auction's office.
    """
    border, direction = _border_and_direction(turn, sender, series)
    if series.contract not in _HORIZONS:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"Series {series.id} has contract type {series.contract}; expected A01, A03, A04 or "
            "A07.",
        )
    horizon = _HORIZONS[series.contract]
    # The regime says under which rulebook such rights are sold. It is None if the border has none.
    regime = border.regime(horizon.timeframe)
    office = border.external_office(horizon.timeframe)
    known = turn.get(Auction, auction_id)
    # An id in Tieline's format must agree with the series. Other software has ids of its own.
    id_mismatch = False
    parsed = parse_auction_id(auction_id)
    # Before intraday ids had a meaning, an office may have given one to any auction.
    if parsed and (parsed[1] is not Horizon.INTRADAY or (not known and turn.amended(INTRADAY))):
        id_direction, id_horizon, _ = parsed
        id_mismatch = id_direction != direction.name or id_horizon.contract != series.contract
    if (
        regime is None
        or office != sender.eic
        or id_mismatch
        or (known and known.direction != direction)
    ):
        raise Refusal(
            ReasonCode.SENDER,
            f"Series {series.id}: {sender.eic} is not the auction office for {auction_id}.",
        )
    if known and has_another_office(turn, sender, known):
        raise Refusal(
            ReasonCode.SENDER,
            f"Series {series.id}: another office already uses the id {auction_id}.",
        )
    turn.tag(border.name, period, auction_id)
    if known:
        return known
    # A daily or intraday auction follows from the rulebook, which also gives its deadlines.
    for planned in planned_auctions(turn, border, direction, horizon.timeframe, period.first_day):
        if planned.id == auction_id:
            return planned
    # The deadlines are unknown until a specification states them, so the present time stands in.
    deadlines: tuple[Deadline, ...] = ("offer", "opens", "closes", "public", "results")
    return Auction(
        id=auction_id,
        border=border.name,
        direction=direction,
        horizon=horizon,
        period=period,
        edition=regime.edition,
        office=False,
        deadlines=dict.fromkeys(deadlines, turn.now),
        continuous=horizon is Horizon.INTRADAY and not intraday_rules(turn, regime.edition).rounds,
    )


def receive_specification(turn: Turn, sender: Sender, document: Document) -> None:
    """Update the copy of each auction that a specification announces, unless it is stale."""
    for series in document.series:
        period, bidding = series.extra["delivery"], series.extra["bidding"]
        # These are the times at which the results are made public, and are sent to each bidder.
        public, results = series.extra["published"], series.extra["notified"]
        assert isinstance(period, Interval) and isinstance(bidding, Interval)
        assert isinstance(public, datetime) and isinstance(results, datetime)
        # A third party may name the auction in a field of its own. Otherwise it is the series' id.
        auction_id = (
            series.auction if sender.role is Role.ALLOCATOR and series.auction else series.id
        )
        auction = _auction_copy(turn, sender, series, auction_id, period)
        if document.revision <= auction.revision or auction.phase is Phase.PUBLISHED:
            continue
        # A series' periods hold the offered MW. Without them, it announces only the deadlines.
        phase = Phase.OFFERED if series.periods else Phase.SCHEDULED
        stated: dict[Deadline, datetime] = {
            "opens": bidding.start,
            "closes": bidding.end,
            "public": public,
            "results": results,
        }
        turn.put(
            replace(
                auction,
                period=period,
                phase=Phase.CANCELLED if series.extra.get("cancelled") == codes.YES else phase,
                deadlines=auction.deadlines | stated,
                offer=mw_bands(series),
                revision=document.revision,
                notice=" ".join(r.text for r in series.reasons if r != FALLBACK_WARNING),
                warned=auction.warned or _warns_of_fallback(turn, series),
            )
        )


def _warns_of_fallback(turn: Turn, series: TimeSeries) -> bool:
    return FALLBACK_WARNING in series.reasons and turn.amended(FALLBACK_WARNING_SHARED)


def receive_total_result(turn: Turn, sender: Sender, document: Document) -> None:
    """Take over an auction office's results, and create a copy of each winner's right."""
    by_auction: dict[str, list[TimeSeries]] = {}
    for series in document.series:
        by_auction.setdefault(series.auction, []).append(series)
    for auction_id, bids in by_auction.items():
        period = Interval(
            min(extent(bid).start for bid in bids), max(extent(bid).end for bid in bids)
        )
        auctions = [_auction_copy(turn, sender, series, auction_id, period) for series in bids]
        if len({(copy.direction, copy.horizon) for copy in auctions}) > 1:
            raise Refusal(
                ReasonCode.AREA, f"The series of {auction_id} differ in direction or contract type."
            )
        _store_result(turn, auctions[0], bids)
    # An auction without bids has no series, and is listed separately.
    no_bids = document.extra.get("no_bids", ())
    assert isinstance(no_bids, tuple)
    for line in no_bids:
        auction = turn.get(Auction, line["auction"])
        # The checks of `office` and `neighbour` also hold for entries from before the amendment
        # that brought `has_another_office`.
        if (
            auction
            and not auction.office
            and turn.setup.border(auction.border).neighbour == sender.eic
            and not has_another_office(turn, sender, auction)
        ):
            turn.tag(auction.border, auction.period, auction.id)
            _store_result(turn, auction, [])


def _store_result(turn: Turn, auction: Auction, bids: list[TimeSeries]) -> None:
    """Store one auction's results, and send the winners their rights.

    If results are already known, a repeat changes nothing and different ones are refused.
    """
    # The MW that were won, by CAI and holder. A series' `source_party` is the bidder.
    won: dict[tuple[str, str], Bands] = {}
    for series in bids:
        key = series.cai, series.source_party
        won[key] = won.get(key, NOTHING) + mw_bands(series)
    sold = Bands.total(won.values())
    if auction.phase is Phase.PUBLISHED:
        is_repeat = sold == auction.sold and all(
            turn.get(Right, cai) for (cai, _), mw in won.items() if mw
        )
        if not is_repeat:
            raise Refusal(
                ReasonCode.VERSION,
                f"Other results for {auction.id} are already known; change rights by a rights "
                "document.",
            )
        return
    # Each series states the auction's clearing price, not the price that was bid. An hour without a
    # price reads as 0, so for each hour the highest price of all the series is taken.
    price = Bands.highest(map(price_bands, bids))
    rights = []
    for (cai, holder), mw in won.items():
        known = turn.get(Right, cai)
        if known and (
            known.office or (known.holder, known.direction) != (holder, auction.direction)
        ):
            raise Refusal(ReasonCode.CAI, f"CAI {cai} already belongs to another right.")
        if mw and not known:
            rights.append(grant(turn, auction, cai, holder, mw, price, sold))
    turn.put(replace(auction, phase=Phase.PUBLISHED, sold=sold))
    send_rights(turn, rights, auction.period, f"Allocated in auction {auction.id}.")
    if auction.timeframe is Timeframe.DAILY:
        for day in auction.period.days():
            learn_daily_price(turn, auction.border, auction.direction, day, price)


def receive_publication(turn: Turn, sender: Sender, document: Document) -> None:
    """Store the prices by which unused and resold long-term rights are paid.

    They are either the day-ahead prices of bidding zones, or daily auction prices. The latter come
    from the auction office, or from the operator who has them from elsewhere.
    """
    if is_price_file(turn, sender, document):
        receive_prices(turn, document)
        return
    for series in document.series:
        # The auction's price is taken from the series of allocated capacity.
        priced = any(period.price for period in series.periods)
        if series.business != Business.ALLOCATED or not priced:
            continue
        # A peer is a TSO or an auction office. Unlike the operator, it may state prices only for
        # its own border.
        if sender.is_peer:
            _border_and_direction(turn, sender, series)  # refuses any other border
        border, direction = turn.setup.direction_between(series.id, series.out_area, series.in_area)
        period = extent(series)
        # Long-term prices are not needed. A series without a contract type counts as daily.
        if series.contract not in ("", Contract.DAILY):
            continue
        # If daily auctions are set up for the border, no peer but their office may state prices.
        if (
            sender.is_peer
            and border.daily
            and border.external_office(Timeframe.DAILY) != sender.eic
        ):
            raise Refusal(
                ReasonCode.SENDER, f"{sender.eic} does not hold {border.name}'s daily auctions."
            )
        # The limit is 62 days. Each is counted as 25 hours, to allow for a clock change.
        if not period.is_whole_days or period.minutes > 62 * 25 * 60:
            raise Refusal(
                ReasonCode.INTERVAL,
                f"Series {series.id} covers {period}; expected up to 62 whole days.",
            )
        for day in period.days():
            learn_daily_price(turn, border.name, direction, day, price_bands(series))
