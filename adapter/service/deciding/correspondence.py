"""How this node reads what parties send, and writes what it sends them."""

from pathlib import Path
from typing import NamedTuple

import structlog

from adapter.accounting.rendering import render
from adapter.archive import enveloped
from adapter.archive.entry import BYTES, CSV, GZIP, HTML, JSON, ODS, XLS, XLSX, XML, ZIP
from adapter.archive.senders import Signer
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.printables import FORMS
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.market.signing import SigningTerms
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.documents.codec import Codec, Reading
from adapter.documents.context import Context
from adapter.documents.convert.answers import write_answer
from adapter.documents.formats.mapping import Format
from adapter.documents.limits import MAX_BYTES, MAX_TRADER_BYTES, Extent
from adapter.service.workers.process import apart
from adapter.service.workers.reading import PackedReading, Signature, read_message
from adapter.store.inbox import Arrival

log = structlog.get_logger()
UNREADABLE = Reading(None, None, Refusal(ReasonCode.UNREADABLE, "The message cannot be read."))
_MEDIA_TYPES = {"csv": CSV, "html": HTML, "json": JSON, "ods": ODS, "xls": XLS, "xlsx": XLSX}


def signer_of(records: Records, arrival: Arrival) -> Signer | None:
    """The terms for a document's signature; None if its sender's are not checked."""
    terms = records.get(SigningTerms, arrival.party) or SigningTerms(party=arrival.party)
    if not (terms.certificates or arrival.in_signed_message):
        return None
    return Signer(arrival.party, terms.certificates, terms.required)


def signature_of(arrival: Arrival, signer: Signer | None) -> Signature | None:
    if signer is None:
        return None
    return Signature(signer, arrival.stamp, arrival.signature, arrival.in_signed_message)


def bytes_to_read(arrival: Arrival) -> bytes:
    """The message's bytes, without the node's own signature if the node takes it back."""
    own = arrival.sender.taking_back
    return apart(enveloped.without_signature, arrival.body) if own else arrival.body


class Letter(NamedTuple):
    body: bytes
    format: str
    media_type: str = XML


class Correspondence:
    def __init__(self, eic: str, conventions: Conventions, schemas: Path | None = None) -> None:
        """`schemas` is a folder of official ones."""
        self.eic, self.conventions, self.schemas = eic, conventions, schemas
        codes = {kind: conventions.codes.get(kind, {}) for kind in Kind}
        self.codec = Codec(schemas, codes)

    def media_type(self, reading: Reading) -> str:
        if reading.gzipped:
            return GZIP
        if reading.wrapping:
            return XML if reading.wrapping == "xml" else ZIP
        if reading.format is None:
            return BYTES
        return _MEDIA_TYPES.get(reading.format.dialect, XML)

    def context_of(self, arrival: Arrival) -> Context:
        trader, series = arrival.role is Role.TRADER, self.conventions.trader_series
        return Context(
            sender=arrival.party,
            receiver=self.eic,
            from_tso=not trader,
            received=arrival.stamp,
            directions=self.conventions.directions,
            max_bytes=MAX_TRADER_BYTES if trader else MAX_BYTES,
            extent=Extent(series, "limits.trader_series") if trader and series else Extent(),
            home=self.conventions.home,
        )

    def read(self, arrival: Arrival) -> Reading:
        """The bytes as they are, whoever has signed them. Safe to call from any thread."""
        seconds = self._seconds_for(arrival)
        return apart(self.codec.read, arrival.body, self.context_of(arrival), seconds=seconds)

    def read_or_refuse(self, arrival: Arrival) -> Reading:
        """The same, with a fault of the reader's own taken for a refusal."""
        try:
            return self.read(arrival)
        except Exception:
            log.exception("reading failed", party=arrival.party)
            return UNREADABLE

    def read_message(self, arrival: Arrival, signer: Signer | None) -> PackedReading:
        """What the rules get to see, once any signature is checked. For any thread."""
        body, signature = bytes_to_read(arrival), signature_of(arrival, signer)
        # What a signature covers is read a second time.
        seconds = self._seconds_for(arrival) * (3 if signature else 1)
        context = self.context_of(arrival)
        return apart(read_message, self.codec, context, body, signature, seconds=seconds)

    def _seconds_for(self, arrival: Arrival) -> float:
        """The processor time after which a worker is given up: far more than any input needs."""
        return max(5, self.conventions.trader_series / 300) if arrival.role is Role.TRADER else 60

    def write(self, document: Document, wanted: Format) -> Letter:
        """In the wanted format, or in the nearest that can hold the document."""
        if document.kind in FORMS:
            form = str(document.extra["form"])
            return Letter(render(document), form, _MEDIA_TYPES[form])
        body, used = write_answer(self.codec, document, wanted)
        return Letter(body, str(used))
