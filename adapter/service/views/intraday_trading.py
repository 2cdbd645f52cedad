"""A trader's intraday day in one direction: what is on offer, what it holds, and its series."""

from datetime import date, datetime

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction, setup_of
from adapter.core.market.auctions.continuous import ServedRequest
from adapter.core.market.matching.partners import Partnership
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import rights_along
from adapter.core.market.model.sessions import intraday_day, require_intraday_day
from adapter.core.market.model.timetable import intraday_auctions
from adapter.core.market.parties import party_of
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import DAY, day_of
from adapter.core.values.timeframes import Timeframe
from adapter.service.drafting.nominations import trade_for_cai
from adapter.service.views.intraday import OfferedStep, remaining_offer
from adapter.service.views.intraday_pairs import intraday_pairs
from adapter.service.views.series_pairs import SeriesPair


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
    series: list[SeriesPair]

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
    session = require_intraday_day(records, border, day)
    rights = rights_along(records, border.name, direction, session.span, Timeframe.INTRADAY)
    own = [right for right in rights if right.holder == trader and right.mw.within(session.span)]
    own.sort(key=lambda right: right.period.start)
    partnerships = records.find(Partnership, border.name, session.span)
    partner = next((p.partner for p in partnerships if p.party == trader), trader)
    blank = [trade_for_cai(records, trader, partner, right.cai) for right in own]
    pairs = intraday_pairs(records, session, trader, [*filter(None, [extra]), *blank])
    started = [
        pair
        for pair in pairs
        if pair.direction == direction.name
        and (pair.series or pair.trade == extra or any(step.theirs for step in pair.steps))
    ]
    used = {pair.trade.cai for pair in started}
    unused = [pair for pair in pairs if pair.trade in blank and pair.trade.cai not in used]
    office = border.external_office(Timeframe.INTRADAY)
    return TradingDay(
        border=border,
        direction=direction,
        day=day,
        office=office,
        auctions=[] if office else intraday_auctions(records, border, direction, day),
        offer=[] if office else remaining_offer(records, direction.name, day, now),
        held=Bands.total(right.mw for right in own),
        series=[*started, *unused],
    )


def served_request(records: Records, trader: str, auction: str, entry: int) -> ServedRequest | None:
    """Return the outcome of the trader's request with this entry number, if it is one."""
    wanted = ServedRequest(auction=auction, party=trader, entry=entry, awards=(), left_mw=())
    return records.get(ServedRequest, wanted.key)
