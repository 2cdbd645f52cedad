"""Reading and writing journaled documents again, long after they came or went."""

from adapter.archive import enveloped
from adapter.archive.entry import Entry
from adapter.core.engine.senders import Role
from adapter.core.values.messages import Document
from adapter.service.config.market import official_schemas, own_conventions
from adapter.service.config.settings import Settings
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.workers.process import apart
from adapter.store.inbox import Arrival


def arrival_of(entry: Entry, body: bytes, signature: bytes = b"") -> Arrival:
    """An outgoing document is read as if the operator had sent it in."""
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


def document_in(correspondence: Correspondence, entry: Entry, body: bytes) -> Document | None:
    """What a journaled message says, whoever signed it. Of a faulty one, the header at most."""
    arrival = arrival_of(entry, apart(enveloped.without_signature, body))
    return correspondence.read_or_refuse(arrival).document


def offline(eic: str, settings: Settings | None) -> Correspondence:
    """For commands that run without a node. A replay takes the rest from the journal."""
    schemas = official_schemas(settings) if settings else None
    return Correspondence(eic, own_conventions(settings), schemas)
