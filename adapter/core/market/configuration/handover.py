"""Sees to it that a new auction office learns of the capacity that was stated to the old one."""

from adapter.core.engine.setup import Border, Setup
from adapter.core.engine.turn import Turn
from adapter.core.market.auctions.forwarding import restated_capacity
from adapter.core.market.auctions.stated_capacity import IntradayCapacity, StatedCapacity
from adapter.core.market.configuration.changes import office_of
from adapter.core.market.configuration.replanning import time_ahead
from adapter.core.values.calendar import Interval, day_of
from adapter.core.values.codes import MarketRole
from adapter.core.values.timeframes import Timeframe


def hand_over_capacity(turn: Turn, old: Setup, border: Border) -> list[str]:
    """Pass this TSO's figures on to a neighbour that becomes the office, and raise an alarm.

    The alarm is needed even then: the new office rejects them until its own settings have changed,
    and never gets what others have stated here. Return the alarms' texts.
    """
    before = next((other for other in old.borders if other.name == border.name), None)
    texts, is_for_neighbour = [], False
    for timeframe in border.regimes:
        office = border.external_office(timeframe)
        is_new = before and office and office != before.external_office(timeframe)
        if is_new and _has_capacity_ahead(turn, border, timeframe):
            is_for_neighbour |= office == border.neighbour
            texts.append(
                f"Capacity was stated here for coming {timeframe.label} auctions on {border.name}. "
                f"Once {office_of(border, timeframe)} is their office, have both TSOs send theirs "
                "again, or it may offer too much."
            )
            turn.raise_alarm(f"handover/{border.name}/{timeframe}", texts[-1])
    if is_for_neighbour:
        turn.tag(border.name, today := Interval.of_day(day_of(turn.now)))
        for document in restated_capacity(turn, border, today):
            turn.send(document, border.neighbour, MarketRole.SYSTEM_OPERATOR)
    return texts


def _has_capacity_ahead(turn: Turn, border: Border, timeframe: Timeframe) -> bool:
    """Whether anyone has stated capacity here that the timeframe's office still needs."""
    ahead = time_ahead(turn)
    stated = turn.find(StatedCapacity, border.name, ahead)
    if timeframe is Timeframe.INTRADAY:
        # Intraday capacity starts from the day's NTC.
        has_ntc = any(not (figure.final or figure.horizon.is_long_term) for figure in stated)
        return has_ntc or bool(turn.find(IntradayCapacity, border.name, ahead))
    return any(
        figure.horizon.timeframe is timeframe and turn.now < figure.span.start for figure in stated
    )
