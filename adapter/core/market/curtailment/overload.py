"""Warns when a curtailment overloads the opposite direction.

Schedules in one direction are netted against the other, so that more can be sold there. Cutting
them raises the net flow in the opposite direction, perhaps above its net transfer capacity (NTC).
Nothing is cut for that automatically: the operator decides.
"""

from collections.abc import Iterator

from adapter.core.engine.turn import Turn
from adapter.core.market.auctions.ntc import ntc, ntc_and_hours
from adapter.core.market.curtailment.plan import Cut
from adapter.core.market.limits import total_use
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import Session, confirmed_sessions, total_flow
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval


def overloads(
    turn: Turn, curtailment: Curtailment, during: Interval, still_to_cut: Bands = NOTHING
) -> dict[str, str]:
    """Return the name and text of an overload alarm for each day with confirmed schedules.

    The text is empty if the flow fits, and a day whose NTC is unknown is left out. `still_to_cut`
    are MW of the curtailed direction's schedules that are about to be cut.
    """
    border, found = turn.setup.border(curtailment.border), {}
    opposite = border.opposite(curtailment.direction)
    for day in sorted({session.day for session in turn.find(Session, border.name, during)}):
        sessions, whole = confirmed_sessions(turn, border.name, day), Interval.of_day(day)
        if not sessions:
            continue
        limit, known = ntc_and_hours(turn, border, opposite, day)
        if not known:
            continue
        curtailed_flow = total_flow(sessions, curtailment.direction) - still_to_cut
        # A use of capacity is `of` an auction, a right or a confirmed trade. The last two count.
        held = total_use(turn, border, opposite, whole, lambda use: not isinstance(use.of, Auction))
        net = (held - curtailed_flow).within(whole)
        overloaded = (period for period, _ in (net - limit).where(known).positive().runs())
        first = next(overloaded, None)
        found[f"overload/{opposite.name}-{day:%Y%m%d}"] = (
            f"With {curtailment.direction.name} curtailed, a net {net.at(first.start)} MW may "
            f"flow {opposite.name} over an NTC of {limit.at(first.start)} MW, from "
            f"{first.local()}."
            if first is not None
            else ""
        )
    return found


def unknown_ntc_warnings(turn: Turn, curtailment: Curtailment, cuts: list[Cut]) -> Iterator[str]:
    """Yield a warning for each day with cut long-term schedules and no known opposite NTC."""
    border = turn.setup.border(curtailment.border)
    opposite = border.opposite(curtailment.direction)
    # The cuts of confirmed long-term trades. A daily offer is netted against just those trades.
    netted = (
        cut
        for cut in cuts
        if isinstance(cut.use.of, Trade) and cut.use.tier in ("monthly", "yearly")
    )
    for day in sorted({cut.use.mw.span.first_day for cut in netted}):
        if border.daily and ntc(turn, border, opposite, day) is None:
            yield (
                f"The daily offer {opposite.name} for {day} may have been netted against these "
                f"schedules. This node knows no NTC of that day for {opposite.name}; "
                "check the net flow."
            )
