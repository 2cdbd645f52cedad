"""Journaling the receipts of stamped messages, in the order of their stamps."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection

from adapter.archive.entry import BYTES, DELIVERY_STATUS, JSON, Entry, EntryKind, Outcome, Way
from adapter.core.engine.senders import Role
from adapter.service.deciding.backlog import concerned_by
from adapter.service.deciding.journal_writer import JournalWriter
from adapter.service.deciding.waiting import Waiting
from adapter.store import inbox, journal, undecided
from adapter.store.inbox import Arrival

# From the inbox, in one transaction.
MAX_ARRIVALS = 200


class Recorded(NamedTuple):
    messages: list[Waiting]
    # By ticket. Nothing is decided about a note, so it is journaled at once and has no receipt.
    notes: dict[str, Entry]
    # Whether the inbox may hold more that could be recorded now.
    more: bool


def record(
    connection: Connection, scribe: JournalWriter, arrivals: Sequence[Arrival], until: datetime
) -> Recorded:
    """Journal what is stamped up to `until`, from the inbox and `arrivals`. The rest is kept."""
    rows, more = inbox.waiting(connection, until, MAX_ARRIVALS)
    inbox.remove(connection, rows)
    inbox.add(connection, [arrival for arrival in arrivals if more or arrival.stamp > until])
    due: list[tuple[Arrival, bytes | None]] = [(row.arrival, row.packed) for row in rows]
    due += ((arrival, None) for arrival in arrivals if not more and arrival.stamp <= until)
    recorded = Recorded([], {}, more)
    for arrival, packed in sorted(due, key=lambda pair: pair[0].stamp):
        entry = _journal(scribe, arrival, packed)
        if arrival.kind is EntryKind.NOTE:
            recorded.notes[arrival.ticket] = entry
        else:
            recorded.messages.append(
                _waiting(entry, arrival.ticket, arrival.body, arrival.signature)
            )
    undecided.add(connection, [message.receipt.number for message in recorded.messages])
    return recorded


def left_undecided(connection: Connection) -> list[Waiting]:
    """The messages that had their receipts when the journal was last written, oldest first."""
    return [
        _waiting(receipt, ticket, *journal.content_of(connection, receipt.number))
        for receipt, ticket in undecided.receipts(connection)
    ]


def _journal(scribe: JournalWriter, arrival: Arrival, packed: bytes | None) -> Entry:
    described: dict[str, Any]
    if arrival.kind is EntryKind.NOTE:
        described = {"kind": arrival.kind, "outcome": Outcome.ACCEPTED, "subject": arrival.subject}
        if arrival.subject == DELIVERY_STATUS:
            described["cause"] = msgspec.json.decode(arrival.body)["entry"]
    else:
        described = {
            "kind": EntryKind.RECEIPT,
            "outcome": Outcome.RECEIVED,
            "subject": EntryKind.RECEIPT,
            "format": arrival.kind,
            "document_id": arrival.subject,
        }
    return scribe.append(
        arrival.body,
        stamp=arrival.stamp,
        signature=arrival.signature,
        packed=packed,
        ticket=arrival.ticket,
        direction=Way.EVENT,
        party=arrival.party,
        role=arrival.role,
        actor=arrival.actor,
        channel=arrival.channel,
        media_type=BYTES if arrival.kind is EntryKind.DOCUMENT else JSON,
        **described,
    )


def _waiting(receipt: Entry, ticket: str, body: bytes, signature: bytes) -> Waiting:
    """The message as its receipt states it, so that a restart changes nothing."""
    arrival = Arrival(
        ticket=ticket,
        stamp=receipt.stamp,
        kind=EntryKind(receipt.format),
        subject=receipt.document_id,
        party=receipt.party,
        role=Role(receipt.role),
        actor=receipt.actor,
        channel=receipt.channel,
        body=body,
        signature=signature,
    )
    return Waiting(receipt, concerned_by(receipt, body), arrival)
