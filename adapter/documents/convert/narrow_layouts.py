"""Saying the same in a form that a narrower layout can hold."""

from itertools import chain, pairwise
from math import gcd

from msgspec.structs import replace

from adapter.core.values.messages import Document, Period, Reason, TimeSeries
from adapter.core.values.series import stretch
from adapter.documents.formats.mapping import INLINE, Mapping


def fitted(document: Document, mapping: Mapping) -> Document:
    block = mapping.blocks.get("series", ())
    fields = [*block, *(f for one in block if one.name == INLINE for f in mapping.blocks[one.type])]
    series = document.series
    if any(field.name == "reasons" and not field.repeats for field in fields):
        series = tuple(map(_with_one_reason, series))
    # ESS systems may send several periods, but many take only one.
    if mapping.format.dialect == "ess":
        series = tuple(map(_with_one_period, series))
    return replace(document, series=series)


def _with_one_reason(series: TimeSeries) -> TimeSeries:
    if len(series.reasons) < 2:
        return series
    first, *more = series.reasons
    text = " ".join([first.text, *(f"{one.code} {one.text}".strip() for one in more)])
    return replace(series, reasons=(Reason(first.code, text.strip()),))


def _with_one_period(series: TimeSeries) -> TimeSeries:
    periods = series.periods
    joined = all(a.interval.end == b.start for a, b in pairwise(periods))
    if len(periods) < 2 or not joined or any(one.notes or not one.kw for one in periods):
        return series
    step = gcd(60, *(one.step_minutes for one in periods))
    if step < 15:
        return series
    kw = chain.from_iterable(stretch(one.kw, one.interval.minutes // step) for one in periods)
    return replace(series, periods=(Period(periods[0].start, step, tuple(kw)),))
