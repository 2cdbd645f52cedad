"""Every fault that can be found without a node: those that no right, gate or setting affects."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from adapter.core.ground.calendar import Interval
from adapter.core.ground.codes import Business, Kind, Why
from adapter.core.ground.faults import Faults, Refusal
from adapter.core.ground.messages import Document, Reason, TimeSeries
from adapter.core.ground.series import prices, require_euros, whole_mw
from adapter.core.machinery.envelope import eic_faults
from adapter.core.market.auctions.bids import check_prices
from adapter.core.market.matching.lines import delivery_day, horizons_of, read_line
from adapter.documents.context import Reading
from adapter.documents.review.locate import Fault, placed
from adapter.documents.tables.header import delivery_of


@dataclass(frozen=True)
class Findings:
    faults: tuple[Fault, ...]
    warnings: tuple[Fault, ...]


def check(reading: Reading) -> Findings:
    faults, warnings = Faults(), list(reading.warnings)
    for reason in reading.refusal.reasons if reading.refusal else ():
        faults.add(reason.code, reason.text)
    if document := reading.whole:
        _check_document(document, faults)
        warnings += _doubts(document)
    try:
        faults.refuse_if_any()
    except Refusal as refusal:
        return Findings(placed(refusal.reasons, reading), placed(warnings, reading))
    return Findings((), placed(warnings, reading))


def _check_document(document: Document, faults: Faults) -> None:
    for reason in eic_faults(document):
        faults.add(reason.code, reason.text)
    if document.kind not in (Kind.SCHEDULE, Kind.BID, Kind.CAPACITY, Kind.RIGHTS):
        return
    for name, count in Counter(one.id for one in document.series).items():
        if count > 1 and name:
            faults.add(Why.SERIES_CONFLICT, f"{count} series have the id {name}; expected one.")
    if (interval := document.interval) is None:
        return
    if document.kind is Kind.SCHEDULE:
        with faults.collecting():
            delivery_day(interval)
    for series in (one for one in document.series if one.periods):
        with faults.collecting():
            _check_series(document.kind, series, interval)


def _check_series(kind: Kind, series: TimeSeries, interval: Interval) -> None:
    if kind is Kind.BID:
        _check_bid(series, delivery_of(series.auction) or interval)
    elif kind is Kind.SCHEDULE and series.business == Business.EXTERNAL_TRADE:
        read_line(series, interval)
    for period in series.periods:
        if not interval.covers(period.interval):
            raise Refusal(
                Why.INTERVAL,
                f"Series {series.id} covers {period.interval}; the document covers {interval}.",
            )


def _check_bid(series: TimeSeries, period: Interval) -> None:
    require_euros(series)
    faults, asked = Faults(), prices(series, period)
    mw = (0,) * len(asked)
    with faults.collecting():
        mw = whole_mw(series, period)
    check_prices(series.id, period, zip(mw, asked, strict=True), faults)
    faults.refuse_if_any()


def _doubts(document: Document) -> Iterator[Reason]:
    """What is right for other receivers, but not for a Tieline node."""
    if document.kind is not Kind.SCHEDULE:
        return
    others = {one.business for one in document.series} - {Business.EXTERNAL_TRADE, ""}
    if others:
        yield Reason(
            Why.MARKET_RULE,
            f"Some series have business type {', '.join(sorted(others))}; a Tieline node takes "
            "only A03, cross-border trade under a CAI, and leaves out what crosses no border.",
        )
    try:
        if document.process:
            horizons_of(document)
    except Refusal as refusal:
        yield Reason(Why.MARKET_RULE, f"For a Tieline node: {refusal}")
