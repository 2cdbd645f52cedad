"""Describing journal entries in words, for the timeline, the portal and explanations."""

from datetime import datetime, timedelta

from sqlalchemy import Connection

from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.core.market.model.auctions import Auction
from adapter.core.values.calendar import local, market_zone
from adapter.service.deciding.message_io import MessageIO
from adapter.service.replay.rereading import document_in
from adapter.store import journal

MAX_REASONS = 5
_UNITS = ("d", 86_400), ("h", 3600), ("min", 60)


def exact_local(instant: datetime) -> str:
    """Format an instant in market time, with microseconds."""
    return f"{instant.astimezone(market_zone()):%Y-%m-%d %H:%M:%S.%f %Z}"


def _format_duration(span: timedelta) -> str:
    """Format a duration, as in "1 h 5 min 0.25 s"."""
    parts, seconds = [], span // timedelta(seconds=1)
    for unit, size in _UNITS:
        count, seconds = divmod(seconds, size)
        parts += [f"{count} {unit}"] if count else []
    if seconds or span.microseconds:
        parts.append(f"{seconds}.{span.microseconds:06}".rstrip("0").rstrip(".") + " s")
    return " ".join(parts)


def against_gate(stamp: datetime, auction: Auction) -> str:
    """Say how long before or after the auction's gate closure a message was stamped."""
    closes = auction.deadlines["closes"]
    gate = f"the gate of {auction.id} ({local(closes)})"
    if stamp == closes:
        return f"exactly at {gate}, which is too late"
    return (
        f"{_format_duration(abs(closes - stamp))} {'before' if stamp < closes else 'after'} {gate}"
    )


def title(entry: Entry) -> str:
    """Return a one-line title for the entry, such as "Bid A24 B-1, revision 2"."""
    # The subject is a document's kind, an action's verb or a gate's step; empty if unreadable.
    name = entry.subject.replace("_", " ").replace("-", " ")
    if entry.kind is EntryKind.GATE:
        return f"Gate: {name}, {entry.document_id}"
    if entry.kind is EntryKind.ACTION:
        return f"Action: {name}"
    if entry.kind is EntryKind.RECEIPT:
        return "Receipt of a message"
    if entry.kind is EntryKind.UNREAD:
        return "Message that the node failed to read"
    if not name:
        return "Message over the size limit" if entry.kind is EntryKind.OVERSIZE else "Unreadable"
    # The revision is not worth showing on a document that the node sends for the first time.
    first_sent = entry.direction is Way.OUT and entry.revision == 1
    revision = f", revision {entry.revision}" if entry.revision and not first_sent else ""
    return f"{name.capitalize()} {entry.document_type} {entry.document_id}".strip() + revision


def why_rejected(connection: Connection, message_io: MessageIO, entry: Entry) -> list[str]:
    """Return the reasons that a rejected entry's acknowledgement gave; none for other entries."""
    answer = journal.answer_to(connection, entry.number)
    if entry.outcome is not Outcome.REJECTED or answer is None:
        return []
    body, _ = journal.content_of(connection, answer.number)
    document = document_in(message_io, answer, body)
    # The first reason only says that the document is rejected.
    causes = [
        f"{reason.code}: {reason.text}" for reason in (document.reasons[1:] if document else ())
    ]
    more = len(causes) - MAX_REASONS
    return causes[:MAX_REASONS] + ([f"{more} more in entry {answer.number}."] if more > 0 else [])
