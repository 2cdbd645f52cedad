"""What a bid must be like in any auction. A node and `tieline validate` both check it here."""

from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

from adapter.core.values import codes
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, DocumentType, ReasonCode
from adapter.core.values.faults import Faults
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import (
    MAX_PRICE,
    coarsen,
    prices,
    require_euros,
    require_market_steps,
    stretch,
    stretches,
    usable_mw,
)


def check_header(trader: str, document: Document, faults: Faults) -> None:
    if document.type != DocumentType.BID:
        faults.add(ReasonCode.MARKET_RULE, f"The document type is {document.type}; expected A24.")
    if document.subject not in ("", trader):
        faults.add(ReasonCode.PARTY, f"The bids are for {document.subject}; expected {trader}.")


def asked_for(
    period: Interval, long_term: bool, series: TimeSeries, faults: Faults
) -> list[tuple[int, Decimal | None]]:
    """MW and price of each step. A faulty quantity counts as none, so that the rest is checked."""
    asked = None
    with faults.collecting():
        asked = prices(series, period)
        if not long_term:
            require_market_steps(series)
    if asked is None:
        faults.refuse_if_any()
    assert asked is not None
    mw = usable_mw(series, period, faults)
    return [(m, price if m else None) for m, price in zip(mw, asked, strict=True)]


def check_prices(
    bid: str,
    period: Interval,
    pairs: Iterable[tuple[int, Decimal | None]],
    or_zero: bool,
    faults: Faults,
) -> None:
    wrong = [
        "" if not mw or is_price(price, or_zero) else "none" if price is None else f"{price:f}"
        for mw, price in pairs
    ]
    for when, price in stretches(period, wrong):
        if price:
            faults.add(
                ReasonCode.MARKET_RULE,
                f"Bid {bid}, {when.local()}: the price is {price}; expected EUR "
                f"{'from' if or_zero else 'above'} 0 and up to {MAX_PRICE}, "
                "with at most two decimals.",
            )


@lru_cache(maxsize=1 << 15)
def is_price(price: Decimal | None, or_zero: bool) -> bool:
    if price is None or not (price or or_zero):
        return False
    return 0 <= price <= MAX_PRICE and price == round(price, 2)


def check_terms(long_term: bool, series: TimeSeries, faults: Faults) -> None:
    name = f"Bid {series.id}"
    if series.business != Business.BID:
        faults.add(
            ReasonCode.MARKET_RULE, f"{name} has business type {series.business}; expected A42."
        )
    if series.price_unit not in ("", codes.MEGAWATT_HOUR) and (
        series.price_unit != codes.MEGAWATT or long_term
    ):
        faults.add(
            ReasonCode.MARKET_RULE, f"{name} is priced by {series.price_unit}; expected MWH."
        )
    with faults.collecting():
        require_euros(series)
    terms = series.extra
    if terms.get("divisible") == codes.NO or terms.get("linked_bids"):
        faults.add(
            ReasonCode.MARKET_RULE, f"{name} is indivisible or linked; any bid may be cut to fit."
        )
    if terms.get("block") == codes.YES and not long_term:
        faults.add(
            ReasonCode.MARKET_RULE, f"{name} is a block bid; each hour is cleared by itself."
        )


def check_covered(document: Document, auction: str, period: Interval, faults: Faults) -> None:
    if document.interval and not document.interval.covers(period):
        faults.add(
            ReasonCode.INTERVAL,
            f"The document covers {document.interval}; {auction} needs {period}.",
        )


def by_product(
    period: Interval, long_term: bool, series: TimeSeries, count: int, faults: Faults
) -> tuple[tuple[int, Decimal | None], ...]:
    """MW and price of each of the auction's `count` products."""
    pairs = coarsen(asked_for(period, long_term, series, faults), count)
    if len(pairs) > count:
        whole = "the whole period" if long_term else "each whole hour"
        faults.add(
            ReasonCode.RESOLUTION,
            f"Bid {series.id} changes within a product; expected one MW and price for {whole}.",
        )
        faults.refuse_if_any()
    return stretch(pairs, count)
