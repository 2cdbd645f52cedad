"""Grouping journal entries into cases: a decided entry with the documents that it caused."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.core.market.agreement.restoring import Resume
from adapter.core.market.model.downtime import NoteLateStart

# An entry with its bytes, their signature and their reading.
Contents = tuple[Entry, bytes, bytes, bytes]


class Case(NamedTuple):
    """An entry with its contents, and the outgoing entries that deciding it caused."""

    entry: Entry
    body: bytes
    signature: bytes
    # The parsed document as the journal keeps it; empty if the entry has none.
    reading: bytes
    # Each outgoing entry with its bytes.
    outgoing: list[tuple[Entry, bytes]]


def is_decided(entry: Entry) -> bool:
    """Whether the market rules decided this entry: a message, an action or a gate, say."""
    subject_to_rules = entry.kind not in (EntryKind.NOTE, EntryKind.KEYS, EntryKind.RECEIPT)
    return (
        subject_to_rules and entry.direction is not Way.OUT and entry.outcome is not Outcome.REPEAT
    )


def is_received(entry: Entry) -> bool:
    """Whether a decided entry was sent to the node, rather than made by the node itself."""
    # The node itself takes these actions, before it decides anything else.
    is_own = entry.kind == EntryKind.ACTION and entry.subject in (Resume.verb, NoteLateStart.verb)
    return not is_own and entry.kind not in (EntryKind.GATE, EntryKind.CONVENTIONS)


def has_trace(entry: Entry) -> bool:
    """Whether such an entry gets a *trace*: a list of the digests of the records that it wrote.

    Release 0.1.0 wrote no traces at all.
    """
    return is_decided(entry) or entry.outcome is Outcome.REPEAT


def cases(contents: Iterable[Contents]) -> Iterator[Case]:
    """Yield the entries in order, with each outgoing entry attached to the one that caused it.

    An outgoing entry that does not directly follow its cause becomes a case of its own.
    """
    case = None
    for entry, body, signature, reading in contents:
        follows = case and is_decided(case.entry) and entry.cause == case.entry.number
        if case and follows and entry.direction is Way.OUT:
            case.outgoing.append((entry, body))
            continue
        if case:
            yield case
        case = Case(entry, body, signature, reading, [])
    if case:
        yield case
