"""The geometry of step charts. A template draws them as SVG."""

import math
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from adapter.core.values.calendar import Interval, market_zone
from adapter.portal.wording import number
from adapter.service.views.flows import DayFlows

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
    """From 0, or a round number below the least value, to one above the largest."""

    def __init__(self, largest: Value, start: int, end: int, least: Value = 0) -> None:
        rough = max(float(largest - least), 4) / 4
        power = 10 ** math.floor(math.log10(rough))
        self._step: int = next(power * n for n in (1, 2, 5, 10) if power * n >= rough)
        self._top: int = (int(largest) // self._step + 1) * self._step
        self._bottom: int = -(int(-least) // self._step + 1) * self._step if least < 0 else 0
        self._start, self._end = start, end

    def at(self, value: Value) -> float:
        part = float(value - self._bottom) / (self._top - self._bottom)
        return round(self._start + (self._end - self._start) * part, 1)

    def ticks(self) -> list[Tick]:
        return [Tick(self.at(n), number(n)) for n in range(self._bottom, self._top + 1, self._step)]


def _stairs(edges: Sequence[float], levels: Sequence[float], floor: float | None) -> str:
    """With a floor, the area down to it."""
    treads = "".join(f"V{y}H{x}" for y, x in zip(levels, edges[1:], strict=True))
    if floor is not None:
        return f"M{edges[0]} {floor}{treads}V{floor}Z"
    return f"M{edges[0]} {levels[0]}{treads}"


def over_time(
    title: str, slots: Sequence[Interval], traces: Sequence[tuple[str, str, Sequence[Value]]]
) -> Chart:
    """Each trace is a name, a style and one value a slot. Those of one name are drawn as one."""
    every = [0, *(value for _, _, values in traces for value in values)]
    y = _Axis(max(every), BOTTOM, TOP, min(every))
    edges = [round(LEFT + (RIGHT - LEFT) * n / len(slots), 1) for n in range(len(slots) + 1)]
    starts = [slot.start.astimezone(market_zone()) for slot in slots]
    ticks = [
        Tick(x, f"{start:%H:%M}")
        for x, start in zip(edges, starts, strict=False)
        if start.hour % 4 == 0 and not start.minute
    ]
    paths: defaultdict[tuple[str, str], str] = defaultdict(str)
    for name, style, values in traces:
        floor = y.at(0) if style.startswith("area") else None
        paths[name, style] += _stairs(edges, [y.at(value) for value in values], floor)
    drawn = [Trace(name, style, path) for (name, style), path in paths.items()]
    return Chart(title, [*ticks, Tick(RIGHT, "24:00")], y.ticks(), drawn)


def flows(day: DayFlows) -> Chart | None:
    """The own zone's export above the axis, and its import below. None if nothing is known."""
    traces: list[tuple[str, str, Sequence[Value]]] = []
    (out, export), (back, _) = day.figures.items()
    for sign, own in zip((1, -1), day.figures.values(), strict=True):
        confirmed, cut = own["confirmed"] or (), own["curtailed"] or ()
        # Stacked on what is left, which is drawn over it.
        before = [a + b for a, b in zip(confirmed or (0,) * len(cut), cut, strict=True)]
        for name, style, values in (
            ("Curtailed", "area cut", before if any(cut) else ()),
            ("Confirmed", "area solid", confirmed),
            ("Nominated", "dotted", own["nominated"] or ()),
            ("NTC", "dashed", own["ntc"] or ()),
            ("Offered", "long-dashed", () if own["ntc"] else own["offer"] or ()),
        ):
            traces += [(name, style, [sign * mw for mw in values])] if any(values) else []
    traces.sort(key=lambda trace: trace[0] != "Curtailed")
    traces += [("Net flow", "line", export["net"])] if traces and export["net"] else []
    return over_time(f"MW: {out} above 0, {back} below", day.slots, traces) if traces else None


def bid_curve(title: str, curve: Sequence[tuple[Decimal, int]], atc: int, price: Value) -> Chart:
    """Price against the MW asked at that price or more, and where the offer cuts it."""
    totals = [0]
    for _, mw in curve:
        totals.append(totals[-1] + mw)
    x, y = _Axis(max(totals[-1], atc), LEFT, RIGHT), _Axis(curve[0][0], BOTTOM, TOP)
    stairs = _stairs([x.at(mw) for mw in totals], [y.at(bid) for bid, _ in curve], BOTTOM)
    traces = [
        Trace("Bids, EUR/MWh by MW", "area", stairs),
        Trace(f"ATC, {number(atc)} MW", "dashed", f"M{x.at(atc)} {TOP}V{BOTTOM}"),
        Trace(f"Price, {number(price)} EUR/MWh", "dotted", f"M{LEFT} {y.at(price)}H{RIGHT}"),
    ]
    return Chart(title, x.ticks(), y.ticks(), traces)
