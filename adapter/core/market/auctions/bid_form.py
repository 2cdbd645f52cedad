"""The checks on a bid's form, which need no stored records.

Both the node and the offline command `tieline validate` use them. Each check adds what is wrong to
`faults`, so that the trader learns of all faults at once. Inside `with faults.collecting()`, a
refusal ends only that block, and its reasons are added to `faults`.
"""

from collections.abc import Iterable
from decimal import Decimal

from msgspec.structs import replace

from adapter.core.values import codes
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, DocumentType, ReasonCode
from adapter.core.values.faults import Faults
from adapter.core.values.messages import Document, Period, TimeSeries
from adapter.core.values.series import (
    MAX_PRICE,
    coarsen,
    equal_runs,
    part_of,
    prices,
    require_euros,
    require_market_steps,
    stretch,
    usable_mw,
)

_ZERO, _CENT = Decimal(0), Decimal("0.01")


def check_header(trader: str, document: Document, faults: Faults) -> None:
    """Check that the document is a bid document, and is for the trader who sent it."""
    if document.type != DocumentType.BID:
        faults.add(ReasonCode.MARKET_RULE, f"The document type is {document.type}; expected A24.")
    if document.subject not in ("", trader):
        faults.add(ReasonCode.PARTY, f"The bids are for {document.subject}; expected {trader}.")


def _longer_rows(series: TimeSeries, period: Interval) -> Period | None:
    """Return a table's values for a bid, if they cover more than its auction's period."""
    if len(series.periods) != 1 or not (rows := series.periods[0]).kw:
        return None
    return rows if rows.interval != period and rows.interval.covers(period) else None


def has_idle_rows(series: TimeSeries, period: Interval) -> bool:
    """Whether a table's bid has rows outside its auction's period, all of them with 0 MW."""
    rows = _longer_rows(series, period)
    return rows is not None and not any(
        kw and not period.covers(when) for when, kw in equal_runs(rows.interval, rows.kw)
    )


def is_one_longer_row(series: TimeSeries, period: Interval) -> bool:
    """Whether a bid is in a row "Whole period" that covers more than its auction's period."""
    rows = _longer_rows(series, period)
    return rows is not None and rows.count == 1


def shortened(series: TimeSeries, period: Interval) -> TimeSeries:
    """Return the part of a table's bid that lies in its auction's period."""
    (rows,) = series.periods
    kw, price, whole = rows.kw, rows.price, rows.interval
    if rows.count > 1:
        kw, price = part_of(kw, whole, period), part_of(prices(series, whole), whole, period)
    return replace(series, periods=(Period(period.start, period.minutes // len(kw), kw, price),))


def _values_by_step(
    period: Interval, long_term: bool, series: TimeSeries, faults: Faults
) -> list[tuple[int, Decimal | None]]:
    """Return the MW and price in each time step of a bid; the price is None at 0 MW.

    A faulty quantity counts as 0 MW, so that the rest of the bid can still be checked.
    """
    step_prices = None
    with faults.collecting():
        step_prices = prices(series, period)
        if not long_term:
            require_market_steps(series)
    if step_prices is None:
        # `prices` has refused the series, so nothing more can be checked. Its refusal is among the
        # faults, so this call always raises.
        faults.refuse_if_any()
    assert step_prices is not None
    quantities = usable_mw(series, period, faults)
    return [(mw, price if mw else None) for mw, price in zip(quantities, step_prices, strict=True)]


def check_prices(
    bid_id: str,
    period: Interval,
    pairs: Iterable[tuple[int, Decimal | None]],
    allow_zero: bool,
    faults: Faults,
) -> None:
    """Check the price of each (MW, price) pair that asks for more than 0 MW."""
    wrong_prices = [
        "" if not mw or is_price(price, allow_zero) else _format_price(price) for mw, price in pairs
    ]
    # The pairs divide the period evenly. Adjacent ones with the same wrong price make one fault,
    # and "" stands for a price that is not wrong.
    for when, price in equal_runs(period, wrong_prices):
        if price:
            faults.add(
                ReasonCode.MARKET_RULE,
                f"Bid {bid_id}, {when.local()}: the price is {price}; expected EUR "
                f"{'from' if allow_zero else 'above'} 0 and up to {MAX_PRICE}, "
                "with at most two decimals.",
            )


def _format_price(price: Decimal | None) -> str:
    return "none" if price is None else f"{price:f}"


def is_price(price: Decimal | None, allow_zero: bool) -> bool:
    """Whether this is a valid bid price: in whole cents, above 0 and at most `MAX_PRICE`.

    With `allow_zero`, 0 is valid too.
    """
    if price is None or (not price and not allow_zero):
        return False
    return _ZERO <= price <= MAX_PRICE and price == price.quantize(_CENT)


def check_terms(long_term: bool, series: TimeSeries, faults: Faults) -> None:
    """Check a bid's business type and units, and that it can be accepted in part."""
    label = f"Bid {series.id}"
    if series.business != Business.BID:
        faults.add(
            ReasonCode.MARKET_RULE, f"{label} has business type {series.business}; expected A42."
        )
    # A daily bid may also state its price per MW, which is read as per MWh.
    daily_per_mw = series.price_unit == codes.MEGAWATT and not long_term
    if series.price_unit not in ("", codes.MEGAWATT_HOUR) and not daily_per_mw:
        faults.add(
            ReasonCode.MARKET_RULE, f"{label} is priced by {series.price_unit}; expected MWH."
        )
    with faults.collecting():
        require_euros(series)
    terms = series.extra
    if terms.get("divisible") == codes.NO or terms.get("linked_bids"):
        faults.add(
            ReasonCode.MARKET_RULE, f"{label} is indivisible or linked; any bid may be cut to fit."
        )
    if terms.get("block") == codes.YES and not long_term:
        faults.add(
            ReasonCode.MARKET_RULE, f"{label} is a block bid; each hour is cleared by itself."
        )


def check_covered(document: Document, auction_id: str, period: Interval, faults: Faults) -> None:
    """Check that the document's interval, if it states one, covers the auction's period."""
    if document.interval and not document.interval.covers(period):
        faults.add(
            ReasonCode.INTERVAL,
            f"The document covers {document.interval}; {auction_id} needs {period}.",
        )


def values_by_slot(
    period: Interval, long_term: bool, series: TimeSeries, count: int, faults: Faults
) -> tuple[tuple[int, Decimal | None], ...]:
    """Return a bid's MW and price for each of the auction's `count` slots.

    A slot is a product that is cleared by itself: a time step of the day, or a whole long-term
    period. Refuse a bid that changes within a slot.
    """
    # `coarsen` merges the steps into `count` slots. If the values differ within a slot, it merges
    # nothing, and so more than `count` pairs remain.
    pairs = coarsen(_values_by_step(period, long_term, series, faults), count)
    if len(pairs) > count:
        slot_text = "the whole period" if long_term else "each whole hour"
        faults.add(
            ReasonCode.RESOLUTION,
            f"Bid {series.id} changes within a product; expected one MW and price for {slot_text}.",
        )
        faults.refuse_if_any()
    # A bid whose steps are longer than the slots has its values repeated.
    return stretch(pairs, count)
