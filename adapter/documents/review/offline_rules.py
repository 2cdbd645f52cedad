"""Checking a file without a node, by those market rules that need no right, gate or setting.

The checks are the node's own, so the faults have the same words as in an acknowledgement.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from adapter.core.engine.envelope import (
    check_role,
    coding_scheme_faults,
    duplicate_id_faults,
    eic_faults,
    trader_roles,
    tso_roles,
)
from adapter.core.market.auctions import bid_form, capacity
from adapter.core.market.auctions.request_form import (
    EMPTY_FAULT,
    mixed_fault,
    requested_mw,
    revision_fault,
)
from adapter.core.market.matching.lines import (
    check_one_series_a_trade,
    delivery_day,
    matching_period,
    read_line,
    require_nomination,
    timeframes_of,
)
from adapter.core.market.model.auctions import parse_auction_id
from adapter.core.market.model.intraday_ids import is_continuous, round_of
from adapter.core.market.model.sessions import Line
from adapter.core.market.rights.intake import handler_for, is_cancellation
from adapter.core.market.rights.requests import hourly_mw
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, Contract, DocumentType, Kind, Process, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.core.values.series import extent, mw_bands
from adapter.core.values.timeframes import Timeframe
from adapter.documents.context import Reading
from adapter.documents.review.locate import Fault, beside_faulty_cells, locate_faults
from adapter.documents.tables.header import delivery_of


@dataclass(frozen=True)
class Findings:
    faults: tuple[Fault, ...]
    warnings: tuple[Fault, ...]


def check(reading: Reading) -> Findings:
    """Return the faults and warnings of a file: those from reading it, and those of the rules."""
    faults, warnings = Faults(), list(reading.warnings)
    for reason in reading.refusal.reasons if reading.refusal else ():
        faults.add(reason.code, reason.text)
    # `whole` has every series that could be read, even if the file was refused.
    if document := reading.whole:
        _check_document(document, faults)
        warnings += _warnings_for_tieline(document)
    if reading.stand_in:
        _check_document(reading.stand_in, further := Faults())
        for reason in beside_faulty_cells(_reasons_in(further), reading):
            faults.add(reason.code, reason.text)
    return Findings(locate_faults(_reasons_in(faults), reading), locate_faults(warnings, reading))


def _reasons_in(faults: Faults) -> tuple[Reason, ...]:
    try:
        faults.refuse_if_any()
    except Refusal as refusal:
        return refusal.reasons
    return ()


def _check_document(document: Document, faults: Faults) -> None:
    """Check the document's EICs and, if `_CHECKS` has its kind, its series and other rules."""
    for reason in eic_faults(document):
        faults.add(reason.code, reason.text)
    if document.kind not in _CHECKS:
        return
    for reason in duplicate_id_faults(document):
        faults.add(reason.code, reason.text)
    if (interval := document.interval) is None:
        return
    with faults.collecting():
        _CHECKS[document.kind](document, interval, faults)
    for series in document.series:
        if (
            series.out_area
            and series.out_area == series.in_area
            and _is_for_a_node(document, series)
        ):
            faults.add(
                ReasonCode.AREA, f"Series {series.id} runs from {series.out_area} to itself."
            )
        for period in series.periods:
            if not interval.covers(period.interval):
                text = (
                    f"Series {series.id} covers {period.interval}; the document covers {interval}."
                )
                faults.add(ReasonCode.INTERVAL, text)


def _is_for_a_node(document: Document, series: TimeSeries) -> bool:
    """Whether the series is a bid or a cross-border trade, which a Tieline node would process."""
    return document.kind is Kind.BID or series.business == Business.EXTERNAL_TRADE


def _from_a_trader(document: Document) -> bool:
    """Whether the sender's role is one that a trader may use, in whatever kind of document."""
    return document.sender_role in trader_roles(kind=None)


def _check_schedule(document: Document, interval: Interval, faults: Faults) -> None:
    with faults.collecting():
        delivery_day(interval)
    trades = [
        series for series in document.series if series.periods and _is_for_a_node(document, series)
    ]
    lines = []
    for series in trades:
        with faults.collecting():
            lines.append(read_line(series, interval))
    # Without a node, the sender's other documents are unknown, so no trade has been seen yet.
    check_one_series_a_trade(lines, seen={}, faults=faults)
    if trades and _from_a_trader(document):
        check_role(document, trader_roles(Kind.SCHEDULE), faults)
        with faults.collecting():
            require_nomination(document)
        with faults.collecting():
            _check_process(document, lines, faults)
    if any(line.trade.contract == Contract.INTRADAY for line in lines):
        matching_period(document, interval)  # Refuses one that is not within the day.


def _check_process(document: Document, lines: list[Line], faults: Faults) -> None:
    """Check that the process type is known, and covers the timeframe of each series' contract."""
    covered = timeframes_of(document)
    for line in lines:
        if (timeframe := Timeframe.of(line.trade.contract)) not in covered:
            faults.add(
                ReasonCode.MARKET_RULE,
                f"Series {line.id} does not fit process type {document.process}; expected "
                f"{timeframe.process} or A17.",
            )


def _check_request(document: Document, faults: Faults) -> None:
    """Check a bid document that has series for continuous allocation."""
    if document.revision > 1:
        faults.add(*revision_fault(document))
    for series in document.series:
        if not is_continuous(series.auction):
            faults.add(*mixed_fault(series))
        elif series.periods and (day := delivery_of(series.auction)):
            with faults.collecting():
                requested_mw(series, day, Faults())
    all_read = all(series.periods for series in document.series)
    if all_read and not any(any(p.kw) for series in document.series for p in series.periods):
        faults.add(*EMPTY_FAULT)


def _check_bids(document: Document, interval: Interval, faults: Faults) -> None:
    check_role(document, trader_roles(Kind.BID), faults)
    bid_form.check_header(document.sender, document, faults)
    if any(is_continuous(series.auction) for series in document.series):
        _check_request(document, faults)
        return
    for stated in document.series:
        if not stated.periods:
            continue
        period, long_term = _auction_period(stated, interval)
        # A table, which has no domain, may cover the periods of several auctions.
        is_longer = not document.domain and (
            bid_form.has_idle_rows(stated, period)
            or (long_term and bid_form.is_one_longer_row(stated, period))
        )
        series = bid_form.shortened(stated, period) if is_longer else stated
        bid_form.check_covered(document, series.auction, period, faults)
        bid_form.check_terms(long_term, series, faults)
        with faults.collecting():
            # The rulebook is unknown here, so allow the most that any does: quarter-hours in a
            # daily auction, and a price of 0. A long-term auction sells its period as one slot.
            slot_count = 1 if long_term else period.minutes // 15
            mw_and_prices = bid_form.values_by_slot(period, long_term, series, slot_count, faults)
            bid_form.check_prices(series.id, period, mw_and_prices, allow_zero=True, faults=faults)


def _auction_period(bid: TimeSeries, interval: Interval) -> tuple[Interval, bool]:
    """Return the period that the bid's auction sells, and whether the auction is long-term.

    If the auction's id cannot be parsed, the period is the document's `interval`, and the auction
    counts as long-term if that covers several days.
    """
    if not (parts := parse_auction_id(bid.auction)):
        return interval, interval.first_day != interval.last_day
    _, horizon, first_day = parts
    period = horizon.delivery(first_day)
    # An auction may sell only part of a month or year, and its id does not say where that part
    # ends. So if the bid starts on the auction's first day and stays within the month or year, the
    # auction is assumed to end where the bid does.
    if horizon.is_long_term and extent(bid).first_day == first_day and period.covers(extent(bid)):
        period = extent(bid)
    # Nor does the id of an intraday round say which hours of the day it sells.
    if round_of(bid.auction) and period.covers(extent(bid)) and extent(bid).is_whole_steps(15):
        period = extent(bid)
    return period, horizon.is_long_term


def _check_capacity(document: Document, _: Interval, faults: Faults) -> None:
    for series in document.series:
        if series.periods and series.business in capacity.CAPACITY_TYPES:
            names_intraday = round_of(series.auction) is not None
            is_intraday = names_intraday or document.process == Process.INTRADAY_CAPACITY
            with faults.collecting():
                # Both refuse invalid MW. Only intraday capacity may be for a part of a day.
                (mw_bands if is_intraday else capacity.stated_mw)(series)


def _check_rights(document: Document, _: Interval, faults: Faults) -> None:
    if not _from_a_trader(document):
        return
    handler_for(document)  # Refuses the document unless it is a request that a trader may make.
    # Only an offer of a transfer and a resale give up MW. A confirmation or cancellation does not.
    gives_up = document.type != DocumentType.TRANSFER_APPROVED and not is_cancellation(document)
    for series in document.series if gives_up else ():
        with faults.collecting():
            hourly_mw(series)  # Refuses MW that are all 0, or change within an hour.


_CHECKS = {
    Kind.SCHEDULE: _check_schedule,
    Kind.BID: _check_bids,
    Kind.CAPACITY: _check_capacity,
    Kind.RIGHTS: _check_rights,
}


def _has_zero_price(series: TimeSeries) -> bool:
    """Whether the bid asks for MW at a price of 0 in any step."""
    pairs = (
        pair for period in series.periods for pair in zip(period.kw, period.price, strict=False)
    )
    return any(kw and price == 0 for kw, price in pairs)


def _warnings_for_tieline(document: Document) -> Iterator[Reason]:
    """Yield a warning for each thing that a Tieline node might refuse, though others accept it."""
    yield from coding_scheme_faults(document)
    faults, business_types = Faults(), {series.business for series in document.series}
    if document.kind in (Kind.CAPACITY, Kind.SCHEDULE):
        traders = trader_roles(kind=None) if document.kind is Kind.SCHEDULE else ()
        check_role(document, (*traders, *tso_roles(document.kind)), faults)
    if document.kind is Kind.BID:
        for name in sorted({series.auction for series in document.series}):
            if name and not parse_auction_id(name):
                faults.add(ReasonCode.MARKET_RULE, f"{name} is no id such as HU-HR-D-20270112.")
        for series in filter(_has_zero_price, document.series):
            if is_continuous(series.auction):
                continue
            text = f"Bid {series.id} has a price of 0, which only some rulebooks allow."
            yield Reason(ReasonCode.MARKET_RULE, text)
    elif document.kind is Kind.CAPACITY:
        capacity.check_has_capacity(
            [s for s in document.series if s.business in capacity.CAPACITY_TYPES], faults
        )
    elif document.kind is Kind.SCHEDULE:
        if others := business_types - {Business.EXTERNAL_TRADE, ""}:
            yield Reason(
                ReasonCode.MARKET_RULE,
                f"Some series have business type {', '.join(sorted(others))}; a Tieline node takes "
                "only A03, cross-border trade under a CAI, and leaves out what crosses no border.",
            )
        # For a trader's cross-border schedule, `_check_schedule` has already checked the process.
        already_checked = Business.EXTERNAL_TRADE in business_types and _from_a_trader(document)
        if document.process and not already_checked:
            with faults.collecting():
                timeframes_of(document)  # Refuses a wrong process type.
    for reason in _reasons_in(faults):
        yield Reason(reason.code, f"For a Tieline node: {reason.text}")
