"""A border's figures for one day, from its capacity to its confirmed flow."""

from collections.abc import Collection
from datetime import date
from functools import cached_property
from typing import NamedTuple

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction
from adapter.core.market.auctions.ntc import lowest_during, ntc
from adapter.core.market.auctions.stated_capacity import StatedCapacity
from adapter.core.market.explanation.losses import Losses
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import IntradayDay, Line, Session, total_flow
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.phases import SessionPhase
from adapter.core.values.timeframes import Timeframe


class Figures(NamedTuple):
    """A day's MW in one direction. None means that the figure is not known here, or not yet."""

    ntc: Bands | None
    # The offer of the daily or shadow auction.
    offer: Bands | None
    rights: Bands
    nominated: Bands
    confirmed: Bands | None
    # What was cut from rights before the cut-off, and from schedules after it.
    curtailed: Bands


class BorderDay:
    """A border's sessions on one day, which are loaded once for all figures."""

    def __init__(self, records: Records, border: Border, day: date) -> None:
        self._records, self._border, self._day = records, border, day
        self.span = Interval.of_day(day)
        self._sessions = records.find(Session, border.name, self.span)

    def confirmed(self, timeframes: Collection[Timeframe] = tuple(Timeframe)) -> list[Session]:
        """Return the confirmed sessions of these timeframes."""
        return [
            session
            for session in self._sessions
            if session.phase is SessionPhase.CONFIRMED and session.timeframe in timeframes
        ]

    @cached_property
    def books(self) -> list[Session]:
        """The sessions under which whole-day nominations are kept: one for each timeframe."""
        intraday = self._records.find(IntradayDay, self._border.name, self.span)
        return [*(session for session in self._sessions if not session.window), *intraday]

    def lines(self, book: Session) -> dict[Trade, Line]:
        """Return the series that were nominated on this side of the border."""
        return MatchView(self._records, book).ours

    @cached_property
    def rights(self) -> list[Right]:
        return self._records.find(Right, self._border.name, self.span)

    @cached_property
    def losses(self) -> Losses:
        return Losses(self._records, self.span, self.rights, self.confirmed())

    def figures(self) -> dict[Direction, Figures]:
        """Return the day's figures for each of the border's two directions.

        `confirmed` is the total so far. Outside the `hours_of` the confirmed sessions it is 0.
        """
        records, border, whole, sessions = self._records, self._border, self.span, self.confirmed()
        lines = [line for book in self.books for line in self.lines(book).values()]
        # The exporting area and the curtailed MW of each right and each confirmed trade.
        cuts = [(right.direction.out_area, mw) for right, mw in self.losses.of_rights]
        cuts += [(trade.out_area, mw) for trade, mw in self.losses.of_trades().items()]

        def along(direction: Direction) -> Figures:
            held = (right.mw for right in self.rights if right.direction == direction)
            nominated = (line.mw for line in lines if line.trade.out_area == direction.out_area)
            return Figures(
                ntc=ntc(records, border, direction, self._day),
                offer=_offer(records, border, direction, whole),
                rights=Bands.total(held).within(whole),
                nominated=Bands.of_sum(whole, nominated),
                confirmed=total_flow(sessions, direction) if sessions else None,
                curtailed=Bands.total(mw for area, mw in cuts if area == direction.out_area),
            )

        return {direction: along(direction) for direction in border.directions}


def _offer(records: Records, border: Border, direction: Direction, day: Interval) -> Bands | None:
    """Return the offer of the day's daily or shadow auction, or None if it is not known."""
    for auction in records.find(Auction, border.name, day):
        # `office` is true if this node holds the auction. Otherwise the node knows the offer only
        # from an announcement, and `revision` is 0 until the first one.
        is_known = auction.office or auction.revision != 0
        offered = auction.phase not in (Phase.SCHEDULED, Phase.CANCELLED) and is_known
        if offered and auction.direction == direction and auction.timeframe is Timeframe.DAILY:
            return auction.offer
    if not (border.daily and border.daily.allocator):
        return None
    # A third-party office need not announce its auction. The offer is then taken to be the lowest
    # `final` capacity. That is one which its sender stated as an offer, and not as an NTC.
    stated = records.find(
        StatedCapacity,
        border.name,
        day,
        lambda capacity: capacity.direction == direction and capacity.final,
    )
    return lowest_during(
        (capacity.mw for capacity in stated if capacity.horizon is Horizon.DAILY), day
    )
