"""The checks on a request's form, which need no stored records.

Both the node and the offline command `tieline validate` use them, as they do `bid_form`.
"""

from adapter.core.market.rights.mirror import stated_hours
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import extent, mw_bands, require_market_steps

EMPTY_FAULT = ReasonCode.QUANTITY, "The request asks for 0 MW throughout; expected more."


def requested_mw(series: TimeSeries, day: Interval, faults: Faults) -> Bands:
    """Return the MW that a series asks for, or refuse it with its own faults and `faults`."""
    label = f"Series {series.id}"
    if series.business != Business.BID:
        faults.add(
            ReasonCode.MARKET_RULE, f"{label} has business type {series.business}; expected A42."
        )
    if series.extra.get("linked_bids"):
        faults.add(ReasonCode.MARKET_RULE, f"{label} is linked; each series is served by itself.")
    if any(price for period in series.periods for price in period.price):
        faults.add(
            ReasonCode.MARKET_RULE,
            f"{label} has a price; expected none or 0, since {series.auction} is free.",
        )
    if not day.covers(extent(series)):
        faults.add(
            ReasonCode.INTERVAL, f"{label} covers {extent(series)}; expected a time within {day}."
        )
    faults.refuse_if_any()
    require_market_steps(series)
    if stated_hours(series).peak > 1:
        raise Refusal(ReasonCode.INTERVAL, f"{label} states a time twice.")
    return mw_bands(series)


def revision_fault(document: Document) -> tuple[ReasonCode, str]:
    """Return the fault of a document that revises a request."""
    name = document.id or "this"
    text = f"A request is final, and {name} revises one; expected a new id and revision 1."
    return ReasonCode.VERSION, text


def mixed_fault(series: TimeSeries) -> tuple[ReasonCode, str]:
    """Return the fault of an auction bid that stands in one document with requests."""
    text = f"Series {series.id} bids in {series.auction}; expected it apart from the requests."
    return ReasonCode.MARKET_RULE, text
