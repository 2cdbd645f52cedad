"""The subject and the short summary under which a trader's inbox lists a document."""

from collections.abc import Callable
from datetime import date
from itertools import islice

from adapter.core.market.explanation.position import trade_in
from adapter.core.market.matching.lines import trade_of
from adapter.core.market.model.intraday_ids import is_continuous
from adapter.core.market.model.node_notices import MOVED_GATES
from adapter.core.values.bands import Bands
from adapter.core.values.codes import DocumentType, Kind, ReasonCode
from adapter.core.values.messages import Document
from adapter.core.values.position import Position, mw_range
from adapter.core.values.series import extent, mw_bands
from adapter.service.delivery.notices import notice_of


def subject_and_summary(
    document: Document, position_on: Callable[[date], Position]
) -> tuple[str, str]:
    """Return the document's subject, or "" if its kind says all, and a summary.

    `position_on` gives the trader's position on a day.
    """
    notice = notice_of(document)
    if document.type == DocumentType.FINAL_CONFIRMATION and document.interval and document.series:
        subject, summary = _confirmation(document, position_on(document.interval.first_day))
        return notice.title if notice else subject, summary
    if notice:
        # A notice is the document put into words, as for an e-mail. Two of its lines are shown,
        # preferably ones that state MW.
        mw_lines_first = sorted(notice.lines, key=lambda line: 0 if " MW" in line else 1)
        return notice.title, " ".join(mw_lines_first[:2])
    if MOVED_GATES.find_in(document):  # One of its reasons announces that gates have moved.
        return "A nomination deadline has moved", document.reasons[0].text
    if document.kind is Kind.ALLOCATION_RESULT and document.series:
        is_request = all(is_continuous(series.auction) for series in document.series)
        return _request_outcome(document) if is_request else _auction_outcome(document)
    # Any other document has no subject, and is summed up by its first three auctions, its period
    # and its first reason.
    auctions = dict.fromkeys(series.auction for series in document.series if series.auction)
    reasons = (*document.reasons, *(document.series[0].reasons if document.series else ()))
    parts = [*list(auctions)[:3], document.interval.local() if document.interval else ""]
    first_reason = next((reason.text for reason in reasons if reason.text), "")
    scope = ", ".join(filter(None, parts))
    return "", ". ".join(filter(None, (scope, first_reason)))


def _confirmation(document: Document, position: Position) -> tuple[str, str]:
    """Return a final confirmation's subject, and what now holds for its trades.

    A later curtailment may have overtaken the document, so its own MW are not repeated.
    """
    codes = {reason.code for reason in document.reasons}
    changed = ", with changes" if ReasonCode.SCHEDULE_PARTLY_ACCEPTED in codes else ""
    confirmed = set(map(trade_of, document.series))
    trades = [trade for trade in position.trades if trade_in(trade) in confirmed]
    holding = [
        f"{mw} MW {trade.direction}"
        for trade in trades
        if (mw := mw_range([step.confirmed_mw for step in trade.shown]))
    ]
    losses = (text for trade in trades for text in trade.losses)
    summary = [f"Confirmed now: {', '.join(holding)}." if holding else "", *islice(losses, 2)]
    return f"Final confirmation for {position.day}{changed}", " ".join(summary).strip()


def _auction_outcome(result: Document) -> tuple[str, str]:
    """Return the subject and summary of an auction's result, which has a series for each bid."""
    auctions = ", ".join(dict.fromkeys(series.auction for series in result.series))
    by_bid, period = list(map(mw_bands, result.series)), extent(result.series[0])
    if not (won := Bands.total(by_bid)):
        return f"Nothing won: {auctions}", f"{period.local()}. None of your bids was accepted."
    mw, losers = mw_range([mw for _, mw in won.runs(period)]), sum(not bid for bid in by_bid)
    lost = f" {losers} of your {len(by_bid)} bids won nothing." if losers else ""
    return f"{mw} MW won: {auctions}", f"{period.local()}.{lost}"


def _request_outcome(result: Document) -> tuple[str, str]:
    """Return the subject and summary of the allocation result for an intraday request."""
    verdicts = {series.reasons[0].code for series in result.series if series.reasons}
    subject = "Request granted in part"
    if verdicts == {ReasonCode.BID_ACCEPTED}:
        subject = "Request granted"
    elif verdicts == {ReasonCode.BID_NOT_ACCEPTED}:
        subject = "Request not granted"
    granted = Bands.total(map(mw_bands, result.series))
    parts = [f"{mw} MW for {when.local()}." for when, mw in islice(granted.runs(), 2)]
    shortfalls = (
        reason.text
        for series in result.series
        for reason in series.reasons
        if reason.code == ReasonCode.ABOVE_RIGHT
    )
    return f"{subject}: {result.series[0].auction}", " ".join([*parts, *islice(shortfalls, 1)])
