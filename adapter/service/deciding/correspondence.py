"""How this node reads what parties send, and writes what it sends them."""

from typing import NamedTuple

import structlog

from adapter.archive.entry import CSV, GZIP, HTML, JSON, XLSX, XML
from adapter.core.ground.codes import Why
from adapter.core.ground.faults import Refusal
from adapter.core.ground.messages import Document
from adapter.core.machinery.papers import FORMS
from adapter.core.machinery.senders import Role
from adapter.core.machinery.setup import Border
from adapter.documents.codec import Codec, CodeTables, Reading
from adapter.documents.context import Context
from adapter.documents.convert.answers import write_answer
from adapter.documents.formats.mapping import Format
from adapter.documents.limits import MAX_BYTES, MAX_TRADER_BYTES
from adapter.papers.rendering import render
from adapter.service.config.settings import Settings
from adapter.service.config.toml_files import decode, read_text
from adapter.store.inbox import Arrival

log = structlog.get_logger()
_MEDIA_TYPES = {"csv": CSV, "html": HTML, "json": JSON, "xlsx": XLSX}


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
        self._eic = settings.node.eic
        self._directions = _directions(settings)

    def media_type(self, reading: Reading) -> str:
        if reading.gzipped:
            return GZIP
        if reading.format is None:
            return "application/octet-stream"
        return _MEDIA_TYPES.get(reading.format.dialect, XML)

    def read(self, arrival: Arrival) -> Reading:
        """Safe to call from any thread, ahead of the arrival's turn, and again in an audit."""
        trader = arrival.role is Role.TRADER
        context = Context(
            sender=arrival.party,
            receiver=self._eic,
            from_tso=not trader,
            received=arrival.stamp,
            directions=self._directions,
            max_bytes=MAX_TRADER_BYTES if trader else MAX_BYTES,
        )
        return self.codec.read(arrival.body, context)

    def read_or_refuse(self, arrival: Arrival) -> Reading:
        """A fault of the reader's own is a refusal, the same for a decision and for its audit."""
        try:
            return self.read(arrival)
        except Exception:
            log.exception("reading failed", party=arrival.party)
            return Reading(None, None, Refusal(Why.UNREADABLE, "The message cannot be read."))

    def write(self, document: Document, wanted: Format) -> Letter:
        """In the wanted format, or in the nearest that can hold the document."""
        if document.kind in FORMS:
            form = str(document.extra["form"])
            return Letter(render(document), form, _MEDIA_TYPES[form])
        body, used = write_answer(self.codec, document, wanted)
        return Letter(body, str(used))


def _directions(settings: Settings) -> dict[str, tuple[str, str]]:
    area = settings.node.area
    borders = (
        Border(name=b.name, area=area, neighbour=b.neighbour, neighbour_area=b.neighbour_area)
        for b in settings.file.borders
    )
    return {one.name: (one.out_area, one.in_area) for b in borders for one in b.directions}
