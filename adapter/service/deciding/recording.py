"""Journaling a receipt for each stamped message, in the order of the stamps.

An arrival that cannot have its receipt yet, for example because a gate must fire first, is stored
in the inbox table meanwhile. Each arrival has a *ticket*, a random id by which its answer finds the
sender that is waiting for it.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection

from adapter.archive.entry import BYTES, DELIVERY_STATUS, JSON, Entry, EntryKind, Outcome, Way
from adapter.core.engine.senders import Role
from adapter.service.deciding.backlog import concerned_by
from adapter.service.deciding.journal_writer import JournalWriter
from adapter.service.deciding.waiting import WaitingMessage
from adapter.store import inbox, journal, undecided
from adapter.store.inbox import Arrival

# The most arrivals that one transaction takes from the inbox.
MAX_ARRIVALS = 200


class Recorded(NamedTuple):
    """The outcome of one call of `record`."""

    # The messages that got a receipt, and now need a decision.
    messages: list[WaitingMessage]
    # The entries of notes, by ticket. A note only records a fact, such as a new token, so it is
    # journaled at once and needs neither a receipt nor a decision.
    notes: dict[str, Entry]
    # Whether the inbox may hold more that could be recorded now.
    more: bool


def record(
    connection: Connection, writer: JournalWriter, arrivals: Sequence[Arrival], until: datetime
) -> Recorded:
    """Journal the arrivals that are stamped up to `until`, from the inbox and from `arrivals`.

    Put the rest of `arrivals` into the inbox. One call takes at most `MAX_ARRIVALS` from there. If
    that may leave some behind, all of `arrivals` go to the inbox, so that none overtakes them.
    """
    rows, more = inbox.oldest(connection, until, MAX_ARRIVALS)
    inbox.remove(connection, rows)
    inbox.add(connection, [arrival for arrival in arrivals if more or arrival.stamp > until])
    # Each arrival is paired with its compressed body, if the inbox has already made one.
    due: list[tuple[Arrival, bytes | None]] = [(row.arrival, row.packed) for row in rows]
    due += ((arrival, None) for arrival in arrivals if not more and arrival.stamp <= until)
    recorded = Recorded(messages=[], notes={}, more=more)
    for arrival, packed in sorted(due, key=lambda pair: pair[0].stamp):
        entry = _append_entry(writer, arrival, packed)
        if arrival.kind is EntryKind.NOTE:
            recorded.notes[arrival.ticket] = entry
        else:
            recorded.messages.append(
                _message_from_receipt(entry, arrival.ticket, arrival.body, arrival.signature)
            )
    undecided.add(connection, [message.receipt.number for message in recorded.messages])
    return recorded


def left_undecided(connection: Connection) -> list[WaitingMessage]:
    """Return the messages that have a receipt but no decision in the journal, oldest first."""
    return [
        _message_from_receipt(receipt, ticket, *journal.content_of(connection, receipt.number))
        for receipt, ticket in undecided.receipts(connection)
    ]


def _append_entry(writer: JournalWriter, arrival: Arrival, packed: bytes | None) -> Entry:
    """Append the arrival's receipt or, for a note, the note itself."""
    fields: dict[str, Any]
    if arrival.kind is EntryKind.NOTE:
        fields = {"kind": arrival.kind, "outcome": Outcome.ACCEPTED, "subject": arrival.subject}
        if arrival.subject == DELIVERY_STATUS:
            # This note reports on the delivery of a sent document, and is linked to its entry.
            fields["cause"] = msgspec.json.decode(arrival.body)["entry"]
    else:
        fields = {
            "kind": EntryKind.RECEIPT,
            "outcome": Outcome.RECEIVED,
            "subject": EntryKind.RECEIPT,
            # A receipt uses these two fields for the message's kind and an action's verb.
            "format": arrival.kind,
            "document_id": arrival.subject,
        }
    return writer.append(
        arrival.body,
        stamp=arrival.stamp,
        signature=arrival.signature,
        packed=packed,
        ticket=arrival.ticket,
        direction=Way.EVENT,  # Only the entry that decides a document counts as incoming.
        party=arrival.party,
        role=arrival.role,
        actor=arrival.actor,
        channel=arrival.channel,
        media_type=BYTES if arrival.kind is EntryKind.DOCUMENT else JSON,
        **fields,
    )


def _message_from_receipt(
    receipt: Entry, ticket: str, body: bytes, signature: bytes
) -> WaitingMessage:
    """Build the waiting message from its receipt, so that it is the same after a restart."""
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
    # `concerned_by` says with whose messages an operator's message must keep its order.
    return WaitingMessage(receipt, concerned_by(receipt, body), arrival)
