"""Any document as a table in local time, for people to look at."""

from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict

from adapter.core.values.calendar import DAY, MINUTE, Interval, local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.documents.formats.values import write_kw, write_price
from adapter.documents.limits import MAX_CELLS, require_within
from adapter.documents.xml.periods import COLUMNS

# The most time steps that are shown. That is enough for the longest period that a document may
# have, three years, in quarter-hours.
_MAX_STEPS = 200_000


class Column(Struct, frozen=True):
    """A column of a `View`: one kind of value of one series."""

    # The series' id.
    series: str
    # The series' index in `View.series`. The id is not enough: an anomaly report may repeat one.
    index: int
    # Such as MW or EUR.
    heading: str


class Row(Struct, frozen=True):
    """A row of a `View`: its time in UTC and as local text, and a cell for each column."""

    start: datetime
    end: datetime
    time: str
    cells: tuple[str, ...]


class View(Struct, frozen=True):
    """A document laid out for display. Its texts may come from a party, so escape them."""

    header: dict[str, str]
    series: tuple[dict[str, str], ...]
    columns: tuple[Column, ...]
    rows: tuple[Row, ...]
    reasons: tuple[str, ...]


def view_of(document: Document) -> View:
    """Return the document as a table, or refuse it if that would be too large.

    If it covers more than two days, consecutive steps with the same values share a row.
    """
    periods = [period for series in document.series for period in series.periods]
    # The table's columns. `name` is a field of `Period`: kw, price, second_kw or second_price. In
    # auction results, the last two are the bid's own quantity and price.
    shown = [
        (index, series, name)
        for index, series in enumerate(document.series)
        for name in COLUMNS
        if any(getattr(period, name) for period in series.periods)
    ]
    # Periods with the same start, resolution and length share a grid, whose steps count only once
    # towards the limit.
    grids = {(period.start, period.step_minutes, period.count) for period in periods}
    require_within(sum(count for _, _, count in grids), _MAX_STEPS, "time steps to show")
    # Series may differ in resolution, so a row begins wherever a step of any series does.
    edges = sorted({at + MINUTE * step * n for at, step, count in grids for n in range(count + 1)})
    if len(edges) * len(shown) > MAX_CELLS:
        raise Refusal(
            ReasonCode.UNREADABLE, f"As a table it has more than {MAX_CELLS:,} cells, the limit."
        )
    # The cells are made column by column, and turned into rows.
    cells = zip(*(_cells(series, name, edges) for _, series, name in shown), strict=True)
    merge_equal_rows = bool(edges) and edges[-1] - edges[0] > 2 * DAY
    spans: list[tuple[datetime, datetime, tuple[str, ...]]] = []
    previous_values = None
    for (start, end), values in zip(pairwise(edges), cells, strict=False):
        if merge_equal_rows and values == previous_values:
            start, _, _ = spans.pop()  # The previous row is extended to cover this step.
        spans.append((start, end, values))
        previous_values = values
    return View(
        header=_described(document),
        series=tuple(map(_described, document.series)),
        columns=tuple(
            Column(series.id, index, _heading(series, name)) for index, series, name in shown
        ),
        rows=tuple(
            Row(start, end, Interval(start, end).local(), values) for start, end, values in spans
        ),
        reasons=tuple(_reasons(document)),
    )


def _heading(series: TimeSeries, name: str) -> str:
    unit = "MW" if series.unit in ("", "MAW") else series.unit
    heading = unit if name.endswith("kw") else series.currency or "price"
    return f"second {heading}" if name.startswith("second") else heading


def _cells(series: TimeSeries, name: str, edges: list[datetime]) -> list[str]:
    """Return the text of the series' column `name` for each step between consecutive `edges`."""
    spell: Any = write_kw if name.endswith("kw") else write_price
    cells = [""] * (len(edges) - 1)
    for period in series.periods:
        # A value fills the cells from its start to its end: several, if another series is finer.
        first = bisect_left(edges, period.start)
        for n, value in enumerate(getattr(period, name), 1):
            value_end = period.start + MINUTE * (period.step_minutes * n)
            last = bisect_left(edges, value_end, lo=first)
            cells[first:last] = ["" if value is None else spell(value)] * (last - first)
            first = last
    return cells


def _as_text(value: object) -> str:
    if isinstance(value, Interval):
        return value.local()
    if isinstance(value, Reason):
        return f"{value.code} {value.text}".strip()
    if isinstance(value, dict):
        return " ".join(map(_as_text, value.values()))
    if isinstance(value, tuple):
        return "; ".join(map(_as_text, value))
    return local(value) if isinstance(value, datetime) else str(value)


def _described(item: Document | TimeSeries) -> dict[str, str]:
    """Return as text the header fields of a document or a series that are not empty."""
    values = asdict(item) | item.extra  # `extra` holds the fields that have no attribute.
    shown_elsewhere = "series", "periods", "reasons", "extra"
    return {
        name: _as_text(value)
        for name, value in values.items()
        if value and name not in shown_elsewhere
    }


def _reasons(document: Document) -> Iterator[str]:
    """Yield the reasons of the document, of its series and of their points, as text."""
    yield from map(_as_text, document.reasons)
    for series in document.series:
        yield from (f"Series {series.id}: {_as_text(reason)}" for reason in series.reasons)
        for period in series.periods:
            for step, reason in period.notes:
                start = period.start + MINUTE * (period.step_minutes * step)
                yield f"Series {series.id}, {local(start)}: {_as_text(reason)}"
