"""Following the auctions that another office holds, from the documents it sends."""

from datetime import datetime

from msgspec.structs import replace

from adapter.core.engine.envelope import is_price_file
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.setup import Border, Direction
from adapter.core.engine.turn import Turn
from adapter.core.market.auctions.granting import grant
from adapter.core.market.model.auctions import Auction, Deadline, Horizon, Phase, parse_auction_id
from adapter.core.market.model.rights import Right
from adapter.core.market.model.timetable import daily_auction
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

_HORIZONS = {
    Contract.DAILY.value: Horizon.DAILY,
    Contract.MONTHLY.value: Horizon.MONTHLY,
    Contract.YEARLY.value: Horizon.YEARLY,
}


def their_crossing(turn: Turn, sender: Sender, series: TimeSeries) -> tuple[Border, Direction]:
    """The border and direction of a series, which must be the sender's."""
    border, direction = turn.setup.crossing(series.id, series.out_area, series.in_area)
    if sender.eic not in (border.neighbour, *border.allocators):
        raise Refusal(
            ReasonCode.SENDER, f"Series {series.id}: {sender.eic} is no TSO of {border.name}."
        )
    return border, direction


def their_auction(
    turn: Turn, sender: Sender, series: TimeSeries, name: str, period: Interval
) -> Auction:
    """This node's copy of the auction that a series from the auction office belongs to."""
    border, direction = their_crossing(turn, sender, series)
    if series.contract not in _HORIZONS:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"Series {series.id} has contract type {series.contract}; expected A01, A03 or A04.",
        )
    horizon = _HORIZONS[series.contract]
    regime = border.regime(horizon.is_long_term)
    known, theirs = turn.get(Auction, name), border.office_abroad(horizon.is_long_term)
    parts = parse_auction_id(name)
    foreign_id = parts and (parts[0] != direction.name or parts[1].contract != series.contract)
    if (
        regime is None
        or theirs != sender.eic
        or foreign_id
        or (known and known.direction != direction)
    ):
        raise Refusal(
            ReasonCode.SENDER,
            f"Series {series.id}: {sender.eic} is not the auction office for {name}.",
        )
    turn.tag(border.name, period, name)
    if known:
        return known
    planned = (
        None if horizon.is_long_term else daily_auction(turn, border, direction, period.first_day)
    )
    if planned and planned.id == name:
        return planned
    names: tuple[Deadline, ...] = ("offer", "opens", "closes", "public", "results")
    return Auction(
        id=name,
        border=border.name,
        direction=direction,
        horizon=horizon,
        period=period,
        edition=regime.edition,
        office=False,
        deadlines=dict.fromkeys(names, turn.now),
    )


def receive_specification(turn: Turn, sender: Sender, document: Document) -> None:
    for series in document.series:
        period, bidding = series.extra["delivery"], series.extra["bidding"]
        public, results = series.extra["published"], series.extra["notified"]
        assert isinstance(period, Interval) and isinstance(bidding, Interval)
        assert isinstance(public, datetime) and isinstance(results, datetime)
        name = series.auction if sender.role is Role.ALLOCATOR and series.auction else series.id
        auction = their_auction(turn, sender, series, name, period)
        if document.revision <= auction.revision or auction.phase is Phase.PUBLISHED:
            continue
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
                notice=" ".join(reason.text for reason in series.reasons),
            )
        )


def receive_total_result(turn: Turn, sender: Sender, document: Document) -> None:
    by_auction: dict[str, list[TimeSeries]] = {}
    for series in document.series:
        by_auction.setdefault(series.auction, []).append(series)
    for name, bids in by_auction.items():
        period = Interval(min(extent(s).start for s in bids), max(extent(s).end for s in bids))
        auctions = [their_auction(turn, sender, series, name, period) for series in bids]
        if len({(one.direction, one.horizon) for one in auctions}) > 1:
            raise Refusal(
                ReasonCode.AREA, f"The series of {name} differ in direction or contract type."
            )
        _learn_result(turn, auctions[0], bids)
    no_bids = document.extra.get("no_bids", ())
    assert isinstance(no_bids, tuple)
    for line in no_bids:
        auction = turn.get(Auction, line["auction"])
        if (
            auction
            and not auction.office
            and turn.setup.border(auction.border).neighbour == sender.eic
        ):
            turn.tag(auction.border, auction.period, auction.id)
            _learn_result(turn, auction, [])


def _learn_result(turn: Turn, auction: Auction, bids: list[TimeSeries]) -> None:
    won: dict[tuple[str, str], Bands] = {}
    for series in bids:
        key = series.cai, series.source_party
        won[key] = won.get(key, NOTHING) + mw_bands(series)
    sold = Bands.total(won.values())
    if auction.phase is Phase.PUBLISHED:
        if sold != auction.sold or not all(
            turn.get(Right, cai) for (cai, _), mw in won.items() if mw
        ):
            raise Refusal(
                ReasonCode.VERSION,
                f"Other results for {auction.id} are already known; change rights by a rights "
                "document.",
            )
        return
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
    for day in () if auction.horizon.is_long_term else auction.period.days():
        learn_daily_price(turn, auction.border, auction.direction, day, price)


def receive_publication(turn: Turn, sender: Sender, document: Document) -> None:
    """Daily prices, from the neighbour or from the operator who has them from elsewhere."""
    if is_price_file(turn, sender, document):
        receive_prices(turn, document)
        return
    for series in document.series:
        priced = any(period.price for period in series.periods)
        if series.business != Business.ALLOCATED or not priced:
            continue
        if sender.is_peer:
            their_crossing(turn, sender, series)
        border, direction = turn.setup.crossing(series.id, series.out_area, series.in_area)
        period = extent(series)
        if series.contract not in ("", Contract.DAILY):
            continue
        if sender.is_peer and border.daily and border.office_abroad(False) != sender.eic:
            raise Refusal(
                ReasonCode.SENDER, f"{sender.eic} does not hold {border.name}'s daily auctions."
            )
        if not period.is_whole_days or period.minutes > 62 * 25 * 60:
            raise Refusal(
                ReasonCode.INTERVAL,
                f"Series {series.id} covers {period}; expected up to 62 whole days.",
            )
        for day in period.days():
            learn_daily_price(turn, border.name, direction, day, price_bands(series))
