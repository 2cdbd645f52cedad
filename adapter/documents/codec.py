"""The way in and out of this package: bytes to a document, and a document to bytes."""

import threading
from collections.abc import Mapping as Table
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import msgspec
from lxml import etree

from adapter.core.codes import Kind, Why
from adapter.core.faults import Refusal
from adapter.core.messages import Document
from adapter.documents.mapping import Format, Mapping, all_mappings, mapping_for
from adapter.documents.parsing import Element, parse
from adapter.documents.reader import Codes, Reader
from adapter.documents.validation import Validator
from adapter.documents.writer import Unwritable, Writer
from adapter.shipped import shipped

CIM = Format("cim")
CodeTables = dict[Kind, Codes]


@dataclass(frozen=True)
class Reading:
    """If there is a refusal, `document` holds as much of the header as could be read."""

    document: Document | None
    format: Format | None = None
    refusal: Refusal | None = None


@cache
def shipped_codes() -> CodeTables:
    return msgspec.toml.decode((shipped("mappings") / "codes.toml").read_bytes(), type=CodeTables)


@cache
def _by_root_tag() -> dict[str, Mapping]:
    return {mapping.tag(mapping.root): mapping for mapping in all_mappings()}


def _recognise(root: Element) -> Mapping:
    if mapping := _by_root_tag().get(str(root.tag)):
        return mapping
    name = etree.QName(root)
    versions = sorted(m.namespace for m in all_mappings() if m.root == name.localname)
    if versions:
        raise Refusal(
            Why.UNREADABLE,
            f"{name.localname} has the namespace {(name.namespace or 'none')[:100]}; expected "
            f"{versions[-1]} or an earlier version.",
        )
    raise Refusal(
        Why.UNREADABLE,
        f"The root element is {name.localname[:60]}; expected a market document such as "
        "Schedule_MarketDocument or Bid_MarketDocument.",
    )


class Codec:
    """Safe to share between threads."""

    def __init__(
        self, official_schemas: Path | None = None, codes: Table[Kind, Codes] | None = None
    ) -> None:
        self._validator = Validator(official_schemas)
        self._codes = {**shipped_codes(), **(codes or {})}
        self._writers: dict[Mapping, Writer] = {}
        self._local = threading.local()

    def read(self, data: bytes) -> Reading:
        """Never raises for bad input."""
        try:
            root = parse(data)
            mapping = _recognise(root)
        except Refusal as refusal:
            return Reading(None, None, refusal)
        readers: dict[Mapping, Reader] = vars(self._local).setdefault("readers", {})
        if mapping not in readers:
            readers[mapping] = Reader(mapping, self._codes.get(mapping.kind, {}))
        try:
            self._validator.check(mapping, root)
            return Reading(readers[mapping].read(root), mapping.format)
        except Refusal as refusal:
            return Reading(readers[mapping].header(root), mapping.format, refusal)

    def write(self, document: Document, wanted: Format = CIM) -> bytes:
        mapping = mapping_for(document.kind, wanted)
        if mapping is None:
            raise Unwritable(f"{wanted} has no {document.kind.label} document")
        if mapping not in self._writers:
            self._writers[mapping] = Writer(mapping, self._codes.get(mapping.kind, {}))
        return self._writers[mapping].write(document)
