"""Cutting a flow that was netted raises the net flow against it. The operator decides on that."""

from collections.abc import Iterator

from adapter.core.engine.turn import Turn
from adapter.core.market.auctions.ntc import ntc
from adapter.core.market.curtailment.plan import Cut
from adapter.core.market.limits import capacity_uses
from adapter.core.market.matching.finalised import confirmed_sessions
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.sessions import Session, Trade
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval


def overloads(
    turn: Turn, notice: Curtailment, during: Interval, still_to_cut: Bands = NOTHING
) -> dict[str, str]:
    """The text of an alarm by its name, for each day with schedules; empty where the flow fits."""
    border, found = turn.setup.border(notice.border), {}
    way = border.opposite(notice.direction)
    for day in sorted({one.day for one in turn.find(Session, border.name, during)}):
        sessions, whole = confirmed_sessions(turn, border.name, day), Interval.of_day(day)
        if not sessions or (limit := ntc(turn, border, way, day)) is None:
            continue
        against = Bands.total(one.flow(notice.direction) for one in sessions) - still_to_cut
        held = (
            s.mw for s in capacity_uses(turn, border, way, whole) if not isinstance(s.of, Auction)
        )
        net = (Bands.total(held) - against).within(whole)
        above = next((net - limit).positive().runs(), None)
        found[f"overload/{way.name}-{day:%Y%m%d}"] = (
            f"With {notice.direction.name} curtailed, a net {net.at(above[0].start)} MW may flow "
            f"{way.name} over an NTC of {limit.at(above[0].start)} MW, from {above[0].local()}."
            if above
            else ""
        )
    return found


def unjudged(turn: Turn, notice: Curtailment, cuts: list[Cut]) -> Iterator[str]:
    """Where schedules that may have been netted are cut, and the NTC against them is not known."""
    border = turn.setup.border(notice.border)
    way = border.opposite(notice.direction)
    netted = (one for one in cuts if isinstance(one.stake.of, Trade) and one.stake.tier != "daily")
    for day in sorted({one.stake.mw.span.first_day for one in netted}):
        if border.daily and ntc(turn, border, way, day) is None:
            yield (
                f"The daily offer {way.name} for {day} may have been netted against these "
                f"schedules. This node knows no NTC of that day for {way.name}; check the net flow."
            )
