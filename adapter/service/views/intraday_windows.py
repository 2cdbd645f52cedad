"""The deadlines and phase of each intraday window of a border's day."""

from datetime import date, datetime

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.engine.setup import setup_of
from adapter.core.market.model.sessions import last_moment, require_intraday_day, windows_of
from adapter.core.values.phases import SessionPhase


class WindowState(Struct, frozen=True):
    """One delivery window. It says nothing of any party's nominations."""

    id: str
    start: datetime
    end: datetime
    gate: datetime
    cut_off: datetime
    # When the node confirms even without the neighbour's last word.
    last_moment: datetime
    phase: SessionPhase
    # Whether an operator has moved the gate or the cut-off.
    moved: bool


def window_states(records: Records, border: str, day: date) -> list[WindowState]:
    """Return the windows of the named border's day, in order."""
    whole_day = require_intraday_day(records, setup_of(records).border(border), day)
    return [
        WindowState(
            id=window.id,
            start=window.span.start,
            end=window.span.end,
            gate=window.gate,
            cut_off=window.cut_off,
            last_moment=last_moment(records, window),
            phase=window.phase,
            moved=window.moved is not None,
        )
        for window in windows_of(records, whole_day)
    ]
