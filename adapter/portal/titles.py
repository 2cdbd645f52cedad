"""Readable titles and outcomes for journal entries and documents, in place of their codes."""

from adapter.archive.entry import Entry, EntryKind, Way
from adapter.core.engine.revisions import NOTHING_NEW
from adapter.core.market.model.intraday_ids import is_continuous
from adapter.core.values.codes import (
    NET_POSITION_DOCUMENT,
    PRICE_DOCUMENT,
    DocumentType,
    Kind,
    Process,
    Status,
)
from adapter.documents.review.local_table import View
from adapter.portal import formatting
from adapter.service.disputes import narration

TYPES: dict[str, str] = {
    DocumentType.NOMINATION: "Nomination",
    DocumentType.CONTROL_AREA_SCHEDULE: "Control area schedule",
    DocumentType.INTERMEDIATE_CONFIRMATION: "Intermediate confirmation",
    DocumentType.FINAL_CONFIRMATION: "Final confirmation",
    DocumentType.FINALISED_SCHEDULE: "Finalised schedule",
    DocumentType.RESALE: "Resale",
    DocumentType.TRANSFER_APPROVED: "Answer to a transfer",
    DocumentType.TRANSFER_NOTIFIED: "Transfer",
    DocumentType.ALLOCATIONS: "Rights",
    DocumentType.BID: "Bids",
    DocumentType.ALLOCATION_RESULT: "Auction result",
    DocumentType.CAPACITY: "Capacity",
    DocumentType.REGISTER: "Register of rights",
    DocumentType.AGREED_CAPACITY: "Agreed capacity",
    PRICE_DOCUMENT: "Day-ahead prices",
    NET_POSITION_DOCUMENT: "Net position",
    DocumentType.AUCTION_SPECIFICATION: "Auction notice",
    DocumentType.INFORMATION_REQUEST: "Status request",
}
PROCESSES: dict[str, str] = {
    Process.DAY_AHEAD: "Daily",
    Process.CAPACITY_ALLOCATION: "Capacity allocation",
    Process.LONG_TERM: "Long-term",
    Process.SCHEDULE_DAY: "All timeframes",
    Process.INTRADAY_TOTAL: "Intraday, with the other timeframes",
    Process.INTRADAY_ACCUMULATED: "Intraday",
    Process.INTRADAY_INCREMENTAL: "Intraday",
    Process.INTRADAY_CAPACITY: "Intraday capacity",
}
# These kinds of document are named by kind, since they share their type code with another kind.
_KINDS: dict[str, str] = {
    Kind.ACKNOWLEDGEMENT: "Acknowledgement",
    Kind.ANOMALY: "Anomaly report",
    Kind.MEMO: "Note",
    Kind.PUBLICATION: "Publication",
    Kind.TOTAL_RESULT: "Results of all bidders",
}


def kind_of(entry: Entry) -> str:
    """Return the name of the entry's kind of document, such as "Final confirmation"."""
    by_type = TYPES.get(entry.document_type, formatting.label(entry.subject))
    return _KINDS.get(entry.subject, by_type)


def title(entry: Entry) -> str:
    """Return an entry's title. That of a document is its kind, its id and its revision."""
    if entry.kind in (EntryKind.NOTE, EntryKind.CONFIGURATION, EntryKind.KEYS):
        return formatting.label(entry.subject or entry.kind)
    if entry.kind is not EntryKind.DOCUMENT or not entry.subject:
        return narration.title(entry)
    # Most of the node's own documents have only one revision, so their first is not mentioned.
    first_sent = entry.direction is Way.OUT and entry.revision == 1
    revision = f", revision {entry.revision}" if entry.revision and not first_sent else ""
    return f"{kind_of(entry)} {entry.document_id}".strip() + revision


def outcome(entry: Entry, content: View | None, acknowledgement: View | None) -> tuple[str, str]:
    """Return what an accepted document has done: a one-word verdict, and a sentence or "".

    `content` is the document as a table, or None if it has none.
    """
    reasons = acknowledgement.reasons if acknowledgement else ()
    if content is None or any(NOTHING_NEW in reason for reason in reasons):
        return "Accepted.", ""
    if entry.subject == Kind.RIGHTS:
        return _rights_outcome(entry, content)
    count, period = len(content.series), content.header.get("interval", "")
    if entry.document_type == DocumentType.NOMINATION:
        return (
            "Accepted.",
            f"The nomination for {period} was taken, with {count} series. "
            "What flows is in the final confirmation, after matching with the other side.",
        )
    if entry.subject == Kind.BID:
        auctions = ", ".join(dict.fromkeys(series.get("auction", "") for series in content.series))
        if any(is_continuous(series.get("auction", "")) for series in content.series):
            return "Accepted.", f"The request in {auctions} was served; its result is in the inbox."
        mw_columns = [n for n, column in enumerate(content.columns) if column.heading == "MW"]
        # Each bid has one column of MW, and counts only if some cell in it is not 0.
        count = sum(any(row.cells[n] not in ("", "0") for row in content.rows) for n in mw_columns)
        if not count:
            return (
                "Withdrawn.",
                "The earlier bids of this document were taken back. If you have a default bid, it "
                "is off for this auction too.",
            )
        bids = "One bid was entered" if count == 1 else f"{count} bids were entered"
        return "Accepted.", f"{bids} in {auctions or 'the auction'}, sealed until the clearing."
    if entry.subject == Kind.CAPACITY:
        return "Accepted.", f"The capacity for {period} was stated; the offer follows from it."
    return "Accepted.", ""


def _rights_outcome(entry: Entry, content: View) -> tuple[str, str]:
    """Return the `outcome` of a resale, a transfer or an answer to a transfer."""
    transferee = content.series[0].get("transferee", "") if content.series else ""
    cancelled = content.header.get("status") in (Status.CANCELLED, Status.WITHDRAWN)
    if entry.role != "trader":
        # A TSO's or an office's rights document is none of those three.
        return "Accepted.", ""
    if entry.document_type == DocumentType.RESALE:
        if cancelled:
            return "Withdrawn.", "These MW are no longer offered for resale."
        return "Accepted.", "These MW are returned for resale."
    if cancelled:
        verdict = "Declined." if transferee == entry.party else "Withdrawn."
        return verdict, "The transfer is cancelled, and the right stays with its holder."
    if entry.document_type == DocumentType.TRANSFER_APPROVED:
        # "Rights" is the name of a page in the trader's menu.
        return "Accepted.", "The transfer is confirmed, and the MW have a new CAI under Rights."
    return "Accepted.", f"The transfer was offered to {transferee}, for it to confirm."
