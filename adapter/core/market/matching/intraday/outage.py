"""Keeps one alarm for a border while its neighbour's last word is missing in intraday windows.

The alarm rises when the first window is overdue, and ends by itself if the word then comes in time.
Once a window has been confirmed without it, the alarm states the MW and stays until the operator
clears it, since the two TSOs may have confirmed different values.
"""

from collections.abc import Sequence
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.records import Record
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.market.model.sessions import Session, last_moment
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import local
from adapter.core.values.phases import SessionPhase
from adapter.core.values.timeframes import Timeframe


class Outage(Record, frozen=True, kw_only=True):
    """The windows of a border that were confirmed alone since its alarm rose."""

    kind: ClassVar[str] = "outage"
    border: str
    # 1 in those windows, and the MW that they have confirmed in each direction.
    hours: Bands = NOTHING
    exports: Bands = NOTHING
    imports: Bands = NOTHING
    # Whether the neighbour has been heard in time since.
    ended: bool = False

    @property
    def key(self) -> str:
        return self.border


def alarm_of(border: str) -> str:
    return f"neighbour/{border}-{Timeframe.INTRADAY.letter}"


def _standing(turn: Turn, border: str) -> Outage | None:
    """Return the border's outage, and forget it if the operator has cleared its alarm."""
    outage = turn.get(Outage, border)
    if outage and not turn.get(Alarm, alarm_of(border)):
        turn.remove(outage)
        return None
    return outage


def note_overdue(turn: Turn, window: Session, text: str) -> None:
    """Raise the alarm, unless it stands already."""
    if not _standing(turn, window.border):
        advice = f"The node does so by itself at {local(last_moment(turn, window))}."
        turn.raise_or_clear_alarm(alarm_of(window.border), f"{text} {advice}")


def note_confirmed_alone(turn: Turn, window: Session, awaited: str) -> None:
    """Add the window's MW to the alarm. `awaited` names the document that is missing."""
    border, before = turn.setup.border(window.border), _standing(turn, window.border)
    export, import_ = border.directions
    so_far = before or Outage(border=border.name)
    outage = turn.put(
        Outage(
            border=border.name,
            hours=so_far.hours + Bands.flat(window.span, 1),
            exports=so_far.exports + window.flow(export),
            imports=so_far.imports + window.flow(import_),
        )
    )
    text = (
        f"{border.neighbour} has sent no {awaited}, so the intraday nominations on {border.name} "
        f"were confirmed without it for {outage.hours.span.local()}: up to {outage.exports.peak} "
        f"MW {export.name} and {outage.imports.peak} MW {import_.name}. The latest window, "
        f"{window.span.local()}, has {window.flow(export).peak} and {window.flow(import_).peak} "
        "MW. Compare the values with the neighbour, then clear this alarm."
    )
    alarm = turn.get(Alarm, alarm_of(border.name))
    if alarm and before and not before.ended:
        # The alarm keeps its entry, so the operator need not acknowledge it again in each window.
        turn.put(replace(alarm, text=text))
    else:
        turn.raise_alarm(alarm_of(border.name), text)


def note_confirmed(turn: Turn, windows: Sequence[Session], changed: Sequence[Session]) -> None:
    """End the alarm, or mark the outage as over, after some of a day's windows were confirmed."""
    border = changed[0].border
    if outage := _standing(turn, border):
        heard = any(window.packed_flows and not window.alone_entry for window in changed)
        if heard and not outage.ended:
            turn.put(replace(outage, ended=True))
    elif all(window.phase is not SessionPhase.CLOSED for window in windows):
        turn.clear_alarm(alarm_of(border))
