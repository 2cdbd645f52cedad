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
from adapter.service.callers.tokens import Principal
from adapter.service.views.market import bands_view
from adapter.service.views.portfolio import View


def own_requests(records: Records, who: Principal, direction: str, day: date) -> list[View]:
    """Return the caller's accepted requests for a direction and day, in the order of serving."""
    who.require(Role.TRADER)
    border, resolved = setup_of(records).direction_named(direction)
    return [
        _request_view(records, auction, request)
        for auction in intraday_auctions(records, border, resolved, day)
        for request in records.find(ServedRequest, ServedRequest.scope_of(auction.id, who.party))
    ]


def _request_view(records: Records, auction: Auction, request: ServedRequest) -> View:
    """Return a request with the totals of its series. It has a CAI only if it got any MW."""
    awards = request.awards
    granted = Bands.of_sum(auction.period, (award.mw for award in awards))
    return {
        "id": awards[0].document,
        "entry": request.entry,
        "auction": auction.id,
        "requested": bands_view(Bands.of_sum(auction.period, (award.bid.mw for award in awards))),
        "granted": bands_view(granted),
        "cai": cai_of(records, auction.id, request.party) if granted else None,
        "shortfalls": [award.remark for award in awards if award.remark],
    }
