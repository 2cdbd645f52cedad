"""A trader's own requests for intraday capacity, and what each was granted."""

from datetime import date

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.auctions.continuous import ServedRequest
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import cai_of
from adapter.core.market.model.timetable import intraday_auctions
from adapter.core.values.bands import Bands
from adapter.payloads import Band, Grant
from adapter.service.callers.tokens import Principal


def own_requests(records: Records, who: Principal, direction: str, day: date) -> list[Grant]:
    """Return the caller's accepted requests for a direction and day, in the order of serving."""
    who.require(Role.TRADER)
    border, resolved = setup_of(records).direction_named(direction)
    return [
        _grant(records, auction, request)
        for auction in intraday_auctions(records, border, resolved, day)
        for request in records.find(ServedRequest, ServedRequest.scope_of(auction.id, who.party))
    ]


def _grant(records: Records, auction: Auction, request: ServedRequest) -> Grant:
    """Return a request with the totals of its series. It has a CAI only if it got any MW."""
    awards = request.awards
    granted = Bands.of_sum(auction.period, (award.mw for award in awards))
    return Grant(
        id=awards[0].document,
        entry=request.entry,
        auction=auction.id,
        requested=_bands(Bands.of_sum(auction.period, (award.bid.mw for award in awards))),
        granted=_bands(granted),
        cai=cai_of(records, auction.id, request.party) if granted else None,
        shortfalls=tuple(award.remark for award in awards if award.remark),
    )


def _bands(mw: Bands) -> tuple[Band, ...]:
    return tuple(Band(when.start, when.end, value) for when, value in mw.runs())
