"""A decided entry together with the documents that it caused."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.core.market.agreement.restoring import Resume

# An entry with its bytes, their signature and their reading.
Contents = tuple[Entry, bytes, bytes, bytes]


class Case(NamedTuple):
    entry: Entry
    body: bytes
    signature: bytes
    # In the journal's form; empty if it has none.
    reading: bytes
    letters: list[tuple[Entry, bytes]]


def is_decided(entry: Entry) -> bool:
    ruled = entry.kind not in (EntryKind.NOTE, EntryKind.KEYS, EntryKind.RECEIPT)
    return ruled and entry.direction is not Way.OUT and entry.outcome is not Outcome.REPEAT


def is_received(entry: Entry) -> bool:
    """Whether a decided entry is a message, and not one that the decider made by itself."""
    own = entry.kind in (EntryKind.GATE, EntryKind.CONVENTIONS)
    return not own and (entry.kind, entry.subject) != (EntryKind.ACTION, Resume.verb)


def has_trace(entry: Entry) -> bool:
    """On a node that leaves any."""
    return is_decided(entry) or entry.outcome is Outcome.REPEAT


def cases(contents: Iterable[Contents]) -> Iterator[Case]:
    """Every entry in order. An outgoing one that does not follow its cause is a case by itself."""
    case = None
    for entry, body, signature, reading in contents:
        follows = case and is_decided(case.entry) and entry.cause == case.entry.number
        if case and follows and entry.direction is Way.OUT:
            case.letters.append((entry, body))
            continue
        if case:
            yield case
        case = Case(entry, body, signature, reading, [])
    if case:
        yield case
