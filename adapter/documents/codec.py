"""The entry point of this package: bytes to a document, and a document to bytes."""

import collections.abc
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

import msgspec

from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.documents.context import Context, Reading
from adapter.documents.formats.mapping import (
    CIM,
    CSV,
    XLSX,
    Format,
    Mapping,
    formats_of,
    mapping_for,
)
from adapter.documents.tables.labels import TABLE_KINDS
from adapter.documents.tables.read import read_table
from adapter.documents.tables.write import write_table
from adapter.documents.unpack import GZIP_MARK, is_xml, one_file_in, unpacked
from adapter.documents.xml.file_reader import XmlFileReader
from adapter.documents.xml.names import leaving_no_names
from adapter.documents.xml.read import Codes
from adapter.documents.xml.write import Unwritable, Writer
from adapter.shipped import shipped

__all__ = ["CIM", "CodeTables", "Codec", "Reading"]

CodeTables = dict[Kind, Codes]
_NO_CONTEXT = Context()


@cache
def shipped_codes() -> CodeTables:
    """Return the default translations between the model's codes and those in XML documents."""
    return msgspec.toml.decode((shipped("mappings") / "codes.toml").read_bytes(), type=CodeTables)


class Codec:
    """A reader and writer of documents in every format. Threads may share it.

    `official_schemas` is a folder of ENTSO-E's XSDs, to validate by in place of the shipped ones.
    `codes` replaces the shipped code translations for the kinds of document that it names.
    """

    def __init__(
        self,
        official_schemas: Path | None = None,
        codes: collections.abc.Mapping[Kind, Codes] | None = None,
    ) -> None:
        self._codes = {**shipped_codes(), **(codes or {})}
        # The XML reader calls `read` back for a file that is packed inside a message.
        self._xml_reader = XmlFileReader(official_schemas, self._codes, self.read)
        self._writers: dict[Mapping, Writer] = {}
        self._arguments = official_schemas, msgspec.json.encode(self._codes)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle only the arguments, from which a worker process builds its own codec once."""
        return _cached_codec, self._arguments

    def read(self, data: bytes, context: Context = _NO_CONTEXT) -> Reading:
        """Read XML, CSV or a workbook, each of which may be packed in gzip or zip.

        Bad input never raises: the reading then has a `refusal`.
        """
        try:
            content = unpacked(data, context.max_bytes)
            # lxml keeps every name that a thread has parsed, so use a thread that gets replaced.
            reading = leaving_no_names(self._read_content, content, context)
        except Refusal as refusal:
            reading = Reading(document=None, refusal=refusal)
        if context.received:
            # A table that states no creation time gets the time of its arrival.
            reading = reading.received_at(context.received)
        return replace(reading, gzipped=True) if data.startswith(GZIP_MARK) else reading

    def _read_content(self, data: bytes, context: Context) -> Reading:
        """Read bytes that are not gzipped: a zip file of one document, XML or a table."""
        if not context.is_inner and (inner := one_file_in(data, context.max_bytes)) is not None:
            reading = self.read(inner, replace(context, is_inner=True))
            # `gzipped` describes only the outermost file, whatever the zip file held.
            return replace(reading, gzipped=False, wrapping="zip")
        return self._xml_reader.read(data, context) if is_xml(data) else read_table(data, context)

    def write(self, document: Document, wanted: Format = CIM) -> bytes:
        """Return the document in the wanted format, or raise `Unwritable`.

        Fields that the format lacks are left out silently. Use `convert` to learn which.
        """
        tables = [CSV, XLSX] if document.kind in TABLE_KINDS else []
        if wanted in tables:
            return write_table(document, wanted)
        mapping = mapping_for(document.kind, wanted)
        if mapping is None:
            known = ", ".join(map(str, formats_of(document.kind) + tables))
            raise Unwritable(f"{wanted} has no {document.kind.label} document; choose from {known}")
        if mapping not in self._writers:
            self._writers[mapping] = Writer(mapping, self._codes.get(mapping.kind, {}))
        return self._writers[mapping].write(document)


@lru_cache(maxsize=8)
def _cached_codec(official_schemas: Path | None, codes: bytes) -> Codec:
    return Codec(official_schemas, msgspec.json.decode(codes, type=CodeTables))
