"""How this node reads what parties send, and writes what it sends them."""

from typing import NamedTuple

from sqlalchemy import Connection

from adapter.archive.entry import XML
from adapter.core.messages import Document
from adapter.documents.codec import CIM, Codec, CodeTables, Reading
from adapter.documents.mapping import mapping_for
from adapter.service.settings import Settings
from adapter.service.toml_files import decode, read_text
from adapter.store.inbox import Arrival


class Letter(NamedTuple):
    body: bytes
    format: str
    media_type: str = XML


class Correspondence:
    def __init__(self, settings: Settings) -> None:
        section = settings.file.documents
        official = settings.resolve(section.official_schemas) if section.official_schemas else None
        if official and not any(official.glob("*.xsd")):
            raise settings.fault("documents.official_schemas", f"expected XSD files in {official}")
        path = settings.resolve(section.codes) if section.codes else None
        self.codec = Codec(official, decode(path, read_text(path), CodeTables) if path else None)

    def media_type(self, reading: Reading) -> str:
        return XML if reading.format else "application/octet-stream"

    def read(self, arrival: Arrival) -> Reading:
        """Safe to call from any thread, ahead of the arrival's turn."""
        return self.codec.read(arrival.body)

    def heard(self, connection: Connection, arrival: Arrival, reading: Reading) -> None:
        """Called in the deciding transaction, before any answer to the arrival is written."""

    def write(self, connection: Connection, document: Document) -> Letter:
        mapping = mapping_for(document.kind, CIM)
        assert mapping is not None, "every kind of document exists in CIM"
        return Letter(self.codec.write(document), str(mapping.format))
