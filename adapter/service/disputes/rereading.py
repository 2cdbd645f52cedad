"""Reading and writing journaled documents again, long after they came or went."""

from pathlib import Path

from adapter.archive import enveloped
from adapter.archive.entry import Entry
from adapter.core.ground.messages import Document
from adapter.core.machinery.senders import Role
from adapter.core.machinery.setup import Setup
from adapter.documents.formats.mapping import Format
from adapter.service.config.settings import BorderSection, NodeSection, Settings, SettingsFile
from adapter.service.deciding.correspondence import Correspondence
from adapter.store.inbox import Arrival


def offline_correspondence(setup: Setup) -> Correspondence:
    """The reader of a node whose settings file is not at hand, from what its journal says."""
    borders = tuple(
        BorderSection(
            name=border.name,
            neighbour=border.neighbour,
            neighbour_area=border.neighbour_area,
            code=border.code or None,
            rulebooks=(),
        )
        for border in setup.borders
    )
    node = NodeSection(name=setup.name, eic=setup.eic, area=setup.area)
    return Correspondence(Settings(Path("bundle"), SettingsFile(node=node, borders=borders)))


def rewrite(correspondence: Correspondence, document: Document, sent: Entry) -> bytes:
    """The document in the format that the entry records."""
    return correspondence.write(document, Format.named(sent.format)).body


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
    arrival = arrival_of(entry, enveloped.without_signature(body))
    return correspondence.read_or_refuse(arrival).document
