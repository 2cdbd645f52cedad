"""Reports the intraday MW that were granted and not nominated, since they can be hoarded."""

from datetime import date
from decimal import Decimal
from typing import ClassVar

from adapter.core.engine.printables import send_memo
from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.comparison import Values
from adapter.core.market.matching.intraday.day import DayView
from adapter.core.market.matching.match_view import MatchView
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.timeframes import Timeframe


class UnusedCapacity(Record, frozen=True, kw_only=True):
    """What one intraday right held on one day, and how much of that nobody nominated."""

    kind: ClassVar[str] = "unused_capacity"
    border: str
    day: date
    cai: str
    holder: str
    direction: str
    held: Bands
    unused: Bands

    @property
    def key(self) -> str:
        return f"{self.cai}/{self.day}"

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return Interval.of_day(self.day)


def megawatt_hours(mw: Bands) -> Decimal:
    return Decimal(mw.value_minutes) / 60


def report_unused(turn: Turn, day: DayView) -> None:
    """Record each right's use once the day's last window is confirmed, and tell its holder.

    Only the auction office does so, and only under a rulebook that asks for it.
    """
    if turn.rules(day.day.edition).nomination.unused != "reported":
        return
    view = MatchView(turn, day.day)
    by_cai: dict[str, list[Values]] = {}
    for trade, line in view.ours.items():
        by_cai.setdefault(trade.cai, []).append(line.mw)
    for right in view.rights.values():
        if not (right.office and right.timeframe is Timeframe.INTRADAY):
            continue
        held = right.mw.within(day.span)
        usage = UnusedCapacity(
            border=right.border,
            day=day.day.day,
            cai=right.cai,
            holder=right.holder,
            direction=right.direction.name,
            held=held,
            unused=(held - Bands.of_sum(day.span, by_cai.get(right.cai, ()))).positive(),
        )
        if turn.get(UnusedCapacity, usage.key) != usage:
            turn.put(usage)
            if usage.unused:
                _notify(turn, usage)


def _notify(turn: Turn, usage: UnusedCapacity) -> None:
    facts = {
        "Right": f"CAI {usage.cai}, {usage.direction}, {usage.day}",
        "Granted": f"{megawatt_hours(usage.held):f} MWh",
        "Not nominated": f"{megawatt_hours(usage.unused):f} MWh",
        **{when.local(): f"{mw} MW" for when, mw in usage.unused.runs()},
    }
    send_memo(turn, usage.holder, "Intraday capacity that you did not nominate", facts)
