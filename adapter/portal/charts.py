"""The geometry of step charts, which the macro `chart` in parts.html draws as SVG."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from adapter.core.values.calendar import HOUR, Interval, market_zone
from adapter.core.values.position import DirectionTotal
from adapter.portal.formatting import number
from adapter.service.views.flows import DayFlows
from adapter.service.views.intraday import DayPosition
from adapter.service.views.intraday_trading import TradingDay

# The size of the picture and the edges of its plot area, in SVG units. y grows downward.
WIDTH, HEIGHT = 440, 210
LEFT, RIGHT, TOP, BOTTOM = 52, 414, 12, 184
Value = int | Decimal


class Tick(NamedTuple):
    """A label on an axis, and its coordinate."""

    at: float
    text: str


class Trace(NamedTuple):
    """One line or area of a chart, as an SVG path."""

    name: str
    # Its CSS class. Traces differ in dashes or fill, and not in colour alone.
    style: str
    path: str


class Chart(NamedTuple):
    title: str
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    traces: list[Trace]
    # The picture's measures, for the macro.
    frame: tuple[int, ...] = (WIDTH, HEIGHT, LEFT, RIGHT, BOTTOM)


class _Axis:
    """A linear scale from values to the coordinates `start` to `end`, with round ticks.

    It runs from 0, or from a tick below `least` if that is negative, to a tick above `largest`.
    """

    def __init__(self, largest: Value, start: int, end: int, least: Value = 0) -> None:
        # Aim at about four ticks, spaced by 1, 2 or 5 times a power of ten, and by at least 1.
        rough = max(float(largest - least), 4) / 4
        power = 10 ** math.floor(math.log10(rough))
        self._step: int = next(power * n for n in (1, 2, 5, 10) if power * n >= rough)
        self._top = self._tick_above(largest)
        self._bottom = -self._tick_above(-least) if least < 0 else 0
        self._start, self._end = start, end

    def _tick_above(self, value: Value) -> int:
        return (int(value) // self._step + 1) * self._step

    def at(self, value: Value) -> float:
        fraction = float(value - self._bottom) / (self._top - self._bottom)
        return round(self._start + (self._end - self._start) * fraction, 1)

    def ticks(self) -> list[Tick]:
        return [Tick(self.at(n), number(n)) for n in range(self._bottom, self._top + 1, self._step)]


def _step_path(edges: Sequence[float], levels: Sequence[float], floor: float | None) -> str:
    """Return the SVG path of a step line, or with `floor` of the area between it and that y.

    `levels[i]` is the y from the x `edges[i]` to `edges[i + 1]`.
    """
    # In an SVG path, M moves to a point, V and H draw vertically and horizontally, and Z closes.
    steps = "".join(f"V{y}H{x}" for y, x in zip(levels, edges[1:], strict=True))
    if floor is not None:
        return f"M{edges[0]} {floor}{steps}V{floor}Z"
    return f"M{edges[0]} {levels[0]}{steps}"


def over_time(
    title: str, slots: Sequence[Interval], traces: Sequence[tuple[str, str, Sequence[Value]]]
) -> Chart:
    """Return a chart of one day, or of some hours of it.

    Each trace is a name, a style and a value for each slot. A style that begins with "area" is
    filled to the zero line. Traces with the same name and style share a path and a legend entry.
    """
    all_values = [0, *(value for _, _, values in traces for value in values)]
    y = _Axis(max(all_values), BOTTOM, TOP, least=min(all_values))
    edges = [round(LEFT + (RIGHT - LEFT) * n / len(slots), 1) for n in range(len(slots) + 1)]
    starts = [slot.start.astimezone(market_zone()) for slot in slots]
    hours_apart = 4 if slots[-1].end - slots[0].start > HOUR * 12 else 2
    ticks = [
        Tick(x, f"{start:%H:%M}")
        for x, start in zip(edges, starts, strict=False)
        if start.hour % hours_apart == 0 and not start.minute
    ]
    paths: defaultdict[tuple[str, str], str] = defaultdict(str)
    for name, style, values in traces:
        floor = y.at(0) if style.startswith("area") else None
        paths[name, style] += _step_path(edges, [y.at(value) for value in values], floor)
    drawn = [Trace(name, style, path) for (name, style), path in paths.items()]
    end = f"{slots[-1].end.astimezone(market_zone()):%H:%M}".replace("00:00", "24:00")
    return Chart(title, [*ticks, Tick(RIGHT, end)], y.ticks(), drawn)


def flows(day: DayFlows) -> Chart | None:
    """Return the chart of a border's day, or None if all figures are unknown or zero.

    This TSO's export is above the axis, and its import below.
    """
    traces: list[tuple[str, str, Sequence[Value]]] = []
    # `day.figures` has the export and then the import, each with its figures by name. A figure is
    # the MW in each slot, or None if it is not known.
    export_name, import_name = day.figures
    for sign, figures in zip((1, -1), day.figures.values(), strict=True):
        confirmed, cut = figures["confirmed"] or (), figures["curtailed"] or ()
        # The curtailed MW appear stacked on the confirmed MW: their sum is drawn first, and the
        # confirmed area then covers its lower part.
        stacked = [a + b for a, b in zip(confirmed, cut, strict=True)] if confirmed else cut
        for name, style, values in (
            ("Curtailed", "area cut", stacked if any(cut) else ()),
            ("Confirmed", "area solid", confirmed),
            ("Nominated", "dotted", figures["nominated"] or ()),
            ("NTC", "dashed", figures["ntc"] or ()),
            # The offer is drawn only if there is no NTC.
            ("Offered", "long-dashed", () if figures["ntc"] else (figures["offer"] or ())),
        ):
            if any(values):
                traces.append((name, style, [sign * mw for mw in values]))
    if not traces:
        return None
    # Move the curtailed areas of both directions to the start, so that all else is drawn over them.
    traces.sort(key=lambda trace: 0 if trace[0] == "Curtailed" else 1)
    if net_export := day.figures[export_name]["net"]:
        traces.append(("Net flow", "line", net_export))
    return over_time(f"MW: {export_name} above 0, {import_name} below", day.slots, traces)


def net_position(position: DayPosition) -> Chart:
    traces = [("Net position", "area solid", position.net_mw)]
    return over_time("MW: net export above 0, net import below", position.slots, traces)


def trader_position(total: DirectionTotal) -> Chart:
    """Return the chart of a trader's day in one direction."""
    steps = total.steps
    confirmed = [step.confirmed_mw or 0 for step in steps]
    lost = [step.lost_mw for step in steps]
    # The lost MW appear stacked on the confirmed ones, which are drawn over their sum.
    stacked = [a + b for a, b in zip(confirmed, lost, strict=True)] if any(lost) else ()
    traces = [
        ("Lost", "area cut", stacked),
        ("Confirmed", "area solid", confirmed),
        ("Nominated", "dotted", [step.nominated_mw for step in steps]),
        ("Right", "dashed", [step.right_mw for step in steps]),
    ]
    drawn = [(name, style, values) for name, style, values in traces if any(values)]
    return over_time(f"MW, {total.direction}", [step.when for step in steps], drawn)


def intraday_offer(day: TradingDay, now: datetime) -> Chart:
    """Return the chart of what is left in each step, with the trader's rights and closed steps."""
    left = [step.left_mw for step in day.offer]
    held = [day.held.lowest(step.when) for step in day.offer]
    top = max(*left, *held)
    closed = [top if step.closes <= now else 0 for step in day.offer]
    traces = [("Left" if day.continuous else "Offered", "area solid", left)]
    if any(closed):
        traces.insert(0, ("Closed", "area closed", closed))
    if any(held):
        traces.append(("You hold", "dotted", held))
    return over_time(f"MW, {day.direction.name}", [step.when for step in day.offer], traces)


def bid_curve(title: str, curve: Sequence[tuple[Decimal, int]], atc: int, price: Value) -> Chart:
    """Return the chart of an auction's demand curve, with the offer (`atc`) and the price.

    `curve` has the MW bid at each price, highest price first.
    """
    totals = [0]
    for _, mw in curve:
        totals.append(totals[-1] + mw)
    highest_price, _ = curve[0]
    x, y = _Axis(max(totals[-1], atc), LEFT, RIGHT), _Axis(highest_price, BOTTOM, TOP)
    demand = _step_path(
        [x.at(mw) for mw in totals], [y.at(bid_price) for bid_price, _ in curve], floor=BOTTOM
    )
    traces = [
        Trace("Bids, EUR/MWh by MW", "area", demand),
        Trace(f"ATC, {number(atc)} MW", "dashed", f"M{x.at(atc)} {TOP}V{BOTTOM}"),
        Trace(f"Price, {number(price)} EUR/MWh", "dotted", f"M{LEFT} {y.at(price)}H{RIGHT}"),
    ]
    return Chart(title, x.ticks(), y.ticks(), traces)
