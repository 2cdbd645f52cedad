"""The geometry of step charts. A template draws them as SVG."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from adapter.core.ground.calendar import Interval, market_zone
from adapter.portal.wording import number

WIDTH, HEIGHT = 440, 210
LEFT, RIGHT, TOP, BOTTOM = 52, 414, 12, 184
Value = int | Decimal


class Tick(NamedTuple):
    at: float
    text: str


class Trace(NamedTuple):
    name: str
    # The class that draws it. Traces differ in dashes or fill, and not in colour alone.
    style: str
    path: str


class Chart(NamedTuple):
    title: str
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    traces: list[Trace]
    frame: tuple[int, ...] = (WIDTH, HEIGHT, LEFT, RIGHT, BOTTOM)


class _Axis:
    """From 0 to a round number above the largest value."""

    def __init__(self, largest: Value, start: int, end: int) -> None:
        rough = max(float(largest), 4) / 4
        power = 10 ** math.floor(math.log10(rough))
        self._step: int = next(power * n for n in (1, 2, 5, 10) if power * n >= rough)
        self._top: int = (int(largest) // self._step + 1) * self._step
        self._start, self._end = start, end

    def at(self, value: Value) -> float:
        return round(self._start + (self._end - self._start) * float(value) / self._top, 1)

    def ticks(self) -> list[Tick]:
        return [Tick(self.at(n), number(n)) for n in range(0, self._top + 1, self._step)]


def _stairs(edges: Sequence[float], levels: Sequence[float], filled: bool) -> str:
    treads = "".join(f"V{y}H{x}" for y, x in zip(levels, edges[1:], strict=True))
    if filled:
        return f"M{edges[0]} {BOTTOM}{treads}V{BOTTOM}Z"
    return f"M{edges[0]} {levels[0]}{treads}"


def over_time(
    title: str, slots: Sequence[Interval], traces: Sequence[tuple[str, str, Sequence[Value]]]
) -> Chart:
    """Each trace is a name, a style and one value a slot."""
    y = _Axis(max(max(values) for _, _, values in traces), BOTTOM, TOP)
    edges = [round(LEFT + (RIGHT - LEFT) * n / len(slots), 1) for n in range(len(slots) + 1)]
    starts = [slot.start.astimezone(market_zone()) for slot in slots]
    ticks = [
        Tick(x, f"{start:%H:%M}")
        for x, start in zip(edges, starts, strict=False)
        if start.hour % 4 == 0 and not start.minute
    ]
    drawn = [
        Trace(name, style, _stairs(edges, [y.at(value) for value in values], style == "area"))
        for name, style, values in traces
    ]
    return Chart(title, [*ticks, Tick(RIGHT, "24:00")], y.ticks(), drawn)


def bid_curve(title: str, curve: Sequence[tuple[Decimal, int]], atc: int, price: Value) -> Chart:
    """Price against the MW asked at that price or more, and where the offer cuts it."""
    totals = [0]
    for _, mw in curve:
        totals.append(totals[-1] + mw)
    x, y = _Axis(max(totals[-1], atc), LEFT, RIGHT), _Axis(curve[0][0], BOTTOM, TOP)
    stairs = _stairs([x.at(mw) for mw in totals], [y.at(bid) for bid, _ in curve], True)
    traces = [
        Trace("Bids, EUR/MWh by MW", "area", stairs),
        Trace(f"ATC, {number(atc)} MW", "dashed", f"M{x.at(atc)} {TOP}V{BOTTOM}"),
        Trace(f"Price, {number(price)} EUR/MWh", "dotted", f"M{LEFT} {y.at(price)}H{RIGHT}"),
    ]
    return Chart(title, x.ticks(), y.ticks(), traces)
