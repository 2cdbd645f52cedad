"""How this node reads what parties send, and writes what it sends them."""

from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import msgspec
import structlog

from adapter.archive import enveloped
from adapter.archive.entry import BYTES, CSV, GZIP, HTML, JSON, ODS, XLS, XLSX, XML, ZIP
from adapter.core.ground.codes import Kind, Why
from adapter.core.ground.faults import Refusal
from adapter.core.ground.messages import Document
from adapter.core.machinery.amendments import AMENDMENTS
from adapter.core.machinery.conventions import Conventions
from adapter.core.machinery.papers import FORMS
from adapter.core.machinery.senders import Role
from adapter.documents.codec import Codec, Reading
from adapter.documents.context import Context
from adapter.documents.convert.answers import write_answer
from adapter.documents.formats.mapping import Format
from adapter.documents.limits import MAX_BYTES, MAX_TRADER_BYTES, Extent
from adapter.papers.rendering import render
from adapter.service.workers.process import apart
from adapter.store.inbox import Arrival

log = structlog.get_logger()
_MEDIA_TYPES = {"csv": CSV, "html": HTML, "json": JSON, "ods": ODS, "xls": XLS, "xlsx": XLSX}


def seconds_for(arrival: Arrival, series: int = 0) -> float:
    """The processor time after which a worker is given up: several times what any input needs."""
    return max(5, series / 300) if arrival.role is Role.TRADER else 60


def fingerprint(document: Document | None) -> bytes:
    return sha256(msgspec.json.encode(document, order="deterministic")).digest()


class Letter(NamedTuple):
    body: bytes
    format: str
    media_type: str = XML


class Correspondence:
    def __init__(self, eic: str, conventions: Conventions, schemas: Path | None = None) -> None:
        """`schemas` is a folder of official ones."""
        self.eic, self.conventions, self.schemas = eic, conventions, schemas
        codes = {kind: conventions.codes.get(kind, {}) for kind in Kind}
        self._lacking = frozenset(AMENDMENTS.keys() - conventions.amendments)
        self.codec = Codec(schemas, codes)

    def media_type(self, reading: Reading) -> str:
        if reading.gzipped:
            return GZIP
        if reading.wrapping:
            return XML if reading.wrapping == "xml" else ZIP
        if reading.format is None:
            return BYTES
        return _MEDIA_TYPES.get(reading.format.dialect, XML)

    def read(self, arrival: Arrival) -> Reading:
        """Safe to call from any thread, ahead of the arrival's turn, and again in an audit."""
        return self.read_undated(arrival).received_at(arrival.stamp)

    def read_undated(self, arrival: Arrival) -> Reading:
        """The same whenever this sender sends these bytes."""
        trader, series = arrival.role is Role.TRADER, self.conventions.trader_series
        context = Context(
            sender=arrival.party,
            receiver=self.eic,
            from_tso=not trader,
            directions=self.conventions.directions,
            max_bytes=MAX_TRADER_BYTES if trader else MAX_BYTES,
            extent=Extent(series, "limits.trader_series") if trader and series else Extent(),
            home=self.conventions.home,
            lacking=self._lacking,
        )
        own = arrival.sender.taking_back
        body = apart(enveloped.without_signature, arrival.body) if own else arrival.body
        return apart(self.codec.read, body, context, seconds=seconds_for(arrival, series))

    def read_or_refuse(self, arrival: Arrival) -> Reading:
        """For what is journaled: 0.1.0 took a fault of the reader's own for a refusal."""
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
