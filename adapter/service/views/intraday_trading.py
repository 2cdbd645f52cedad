"""A trader's intraday day in one direction: what is on offer, what it holds, and its series."""

from datetime import date, datetime

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction, setup_of
from adapter.core.market.auctions.continuous import ServedRequest
from adapter.core.market.explanation.position import position_of
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import rights_along
from adapter.core.market.model.sessions import intraday_day, require_intraday_day
from adapter.core.market.model.timetable import intraday_auctions
from adapter.core.market.parties import party_of
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import DAY, day_of
from adapter.core.values.position import TradePosition
from adapter.core.values.timeframes import Timeframe
from adapter.service.views.intraday import OfferedStep, remaining_offer


class TradingDay(Struct, frozen=True):
    """All that a trader needs to ask for intraday capacity and to nominate it."""

    border: Border
    direction: Direction
    day: date
    # The EIC of the auction office, or "" if this node is the office.
    office: str
    # The rounds or the one continuous auction, and their steps. Both are empty at another office.
    auctions: list[Auction]
    offer: list[OfferedStep]
    # The MW of the trader's own rights.
    held: Bands
    # Its series, including a blank one for each right that it has not nominated.
    series: list[TradePosition]

    @property
    def continuous(self) -> Auction | None:
        return next((auction for auction in self.auctions if auction.continuous), None)


def intraday_directions(records: Records, trader: str) -> list[str]:
    """Return the directions in which the trader is admitted and there is an intraday rulebook."""
    party = party_of(records, trader)
    return [
        direction.name
        for border in setup_of(records).borders
        if border.intraday and party.trades_on(border.name)
        for direction in border.directions
    ]


def day_under_way(records: Records, direction: str, now: datetime) -> date:
    """Return today, or tomorrow once today's last window is past its cut-off."""
    border, _ = setup_of(records).direction_named(direction)
    today = intraday_day(records, border, day_of(now))
    return day_of(now) if today and now < today.cut_off else day_of(now) + DAY


def trading_day(
    records: Records, trader: str, name: str, day: date, now: datetime, extra: Trade | None = None
) -> TradingDay:
    """Return the trader's day in the named direction. `extra` is a trade to add to its series."""
    border, direction = setup_of(records).direction_named(name)
    span = require_intraday_day(records, border, day).span
    rights = rights_along(records, border.name, direction, span, Timeframe.INTRADAY)
    position = position_of(records, trader, day, now, planned=[extra] if extra else ())
    office = border.external_office(Timeframe.INTRADAY)
    return TradingDay(
        border=border,
        direction=direction,
        day=day,
        office=office,
        auctions=[] if office else intraday_auctions(records, border, direction, day),
        offer=[] if office else remaining_offer(records, direction.name, day, now),
        held=Bands.total(right.mw for right in rights if right.holder == trader),
        series=[t for t in position.trades if t.is_intraday and t.direction == direction.name],
    )


def served_request(records: Records, trader: str, auction: str, entry: int) -> ServedRequest | None:
    """Return the outcome of the trader's request with this entry number, if it is one."""
    wanted = ServedRequest(auction=auction, party=trader, entry=entry, awards=(), left_mw=())
    return records.get(ServedRequest, wanted.key)
