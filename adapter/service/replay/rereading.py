"""Parsing journaled documents again, for replays and for pages that show old messages."""

from adapter.archive import enveloped
from adapter.archive.entry import Entry
from adapter.core.engine.senders import Role
from adapter.core.values.messages import Document
from adapter.service.config.market import official_schemas, own_conventions
from adapter.service.config.settings import Settings
from adapter.service.deciding.message_io import MessageIO
from adapter.service.workers.process import run_in_worker
from adapter.store.inbox import Arrival


def arrival_of(entry: Entry, body: bytes, signature: bytes = b"") -> Arrival:
    """Rebuild the `Arrival` of a journaled message, so that it can be read or decided again.

    An outgoing document has no sender's role, and is treated as if the operator had sent it in.
    """
    return Arrival(
        stamp=entry.stamp,
        kind=entry.kind,
        subject=entry.subject,
        party=entry.party,
        role=Role(entry.role or Role.OPERATOR),
        actor=entry.actor,
        channel=entry.channel,
        body=body,
        signature=signature,
    )


def document_in(message_io: MessageIO, entry: Entry, body: bytes) -> Document | None:
    """Parse a journaled message, ignoring any signature.

    For a faulty message, return only its header, or None if not even that can be read.
    """
    arrival = arrival_of(entry, run_in_worker(enveloped.without_signature, body))
    return message_io.read_or_refuse(arrival).document


def offline_message_io(eic: str, settings: Settings | None) -> MessageIO:
    """Return a reader and writer of documents for commands that run without a node.

    It has the installed conventions. A replay swaps those for the ones in the journal.
    """
    schemas = official_schemas(settings) if settings else None
    return MessageIO(eic, own_conventions(settings), schemas)
