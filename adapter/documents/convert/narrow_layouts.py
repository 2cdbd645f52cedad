"""Reshaping series for a format that allows only one reason or one period in each."""

from itertools import chain, pairwise
from math import gcd

from msgspec.structs import replace

from adapter.core.values.messages import Document, Period, Reason, TimeSeries
from adapter.core.values.series import stretch
from adapter.documents.formats.mapping import INLINE, Mapping


def fit_to_mapping(document: Document, mapping: Mapping) -> Document:
    """Return the document with each series' reasons and periods merged as the format needs."""
    # The fields of a series in this format. An INLINE field is an element that only groups further
    # fields of the series, which the block named by its `type` lists.
    block = mapping.blocks.get("series", ())
    fields = [
        *block,
        *(f for outer in block if outer.name == INLINE for f in mapping.blocks[outer.type]),
    ]
    series = document.series
    if any(field.name == "reasons" and not field.repeats for field in fields):
        series = tuple(map(_with_one_reason, series))
    # The older ESS format allows several periods, but many systems that use it accept only one.
    if mapping.format.dialect == "ess":
        series = tuple(map(_with_one_period, series))
    return replace(document, series=series)


def _with_one_reason(series: TimeSeries) -> TimeSeries:
    """Return the series with its reasons merged into one, which has the code of the first."""
    if len(series.reasons) < 2:
        return series
    first, *more = series.reasons
    text = " ".join([first.text, *(f"{reason.code} {reason.text}".strip() for reason in more)])
    return replace(series, reasons=(Reason(first.code, text.strip()),))


def _with_one_period(series: TimeSeries) -> TimeSeries:
    """Return the series with its periods merged into one, or unchanged if they cannot be.

    They must adjoin, have quantities, have no reasons on their points (`notes`), and share a step
    of at least 15 minutes.
    """
    periods = series.periods
    joined = all(a.interval.end == b.start for a, b in pairwise(periods))
    if len(periods) < 2 or not joined or any(period.notes or not period.kw for period in periods):
        return series
    # The longest step that divides both an hour and every period's step.
    step = gcd(60, *(period.step_minutes for period in periods))
    if step < 15:
        return series
    kw = chain.from_iterable(
        stretch(period.kw, period.interval.minutes // step) for period in periods
    )
    return replace(series, periods=(Period(periods[0].start, step, tuple(kw)),))
