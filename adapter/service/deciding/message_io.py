"""Reading the messages that parties send, and writing the documents that the node sends.

`MessageIO` applies the node's own codes and limits to the codec of adapter.documents. The decider
uses it, and so do dry runs and audits. An `Arrival` is a message as it came, with its sender and
its stamp.
"""

from pathlib import Path

import structlog

from adapter.archive import enveloped
from adapter.archive.entry import BYTES, GZIP, XML, ZIP
from adapter.archive.senders import Signer
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.market.signing import SigningTerms
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.documents.codec import Codec, Reading
from adapter.documents.context import Context
from adapter.documents.formats.mapping import Format
from adapter.documents.limits import MAX_BYTES, MAX_TRADER_BYTES, Extent
from adapter.service.workers.process import run_in_worker
from adapter.service.workers.reading import PackedReading, SignatureCheck, read_message
from adapter.service.workers.writing import MEDIA_TYPES, WrittenDocument, write_document
from adapter.store.inbox import Arrival

log = structlog.get_logger()
UNREADABLE = Reading(
    document=None,
    format=None,
    refusal=Refusal(ReasonCode.UNREADABLE, "The message cannot be read."),
)


def signer_of(records: Records, arrival: Arrival) -> Signer | None:
    """Return the certificates to check a document's signature with; None if it is not checked."""
    terms = records.get(SigningTerms, arrival.party) or SigningTerms(party=arrival.party)
    # `in_signed_message` means that the document came inside an IEC 62325-504 message. Such a
    # message's signature is checked even if the party has registered no certificate.
    if not (terms.certificates or arrival.in_signed_message):
        return None
    return Signer(arrival.party, terms.certificates, terms.required)


def signature_of(arrival: Arrival, signer: Signer | None) -> SignatureCheck | None:
    """Return all that is needed to check the arrival's signature; None without a `signer`."""
    if signer is None:
        return None
    return SignatureCheck(signer, arrival.stamp, arrival.signature, arrival.in_signed_message)


def bytes_to_read(arrival: Arrival) -> bytes:
    """Return the message's bytes, without the node's own signature if it is a *take-back*.

    A take-back is a document that this node once signed, and that the operator hands back to it
    after a restore.
    """
    taking_back = arrival.sender.taking_back
    return run_in_worker(enveloped.without_signature, arrival.body) if taking_back else arrival.body


class MessageIO:
    """The reader and writer of messages for the node `eic`, under one set of conventions."""

    def __init__(self, eic: str, conventions: Conventions, schemas: Path | None = None) -> None:
        """`schemas` is a folder of ENTSO-E's official XSDs, to use in place of the shipped ones."""
        self.eic, self.conventions, self.schemas = eic, conventions, schemas
        codes = {kind: conventions.codes.get(kind, {}) for kind in Kind}
        self.codec = Codec(schemas, codes)

    def media_type(self, reading: Reading) -> str:
        """Return the media type of a received message, going by its outermost wrapping."""
        if reading.gzipped:
            return GZIP
        if reading.wrapping:  # "xml" for a SOAP envelope or an IEC message, or else "zip".
            return XML if reading.wrapping == "xml" else ZIP
        if reading.format is None:
            return BYTES
        return MEDIA_TYPES.get(reading.format.dialect, XML)

    def context_of(self, arrival: Arrival) -> Context:
        """Return what the codec must know to read the arrival: its parties, time and limits."""
        from_trader, max_series = arrival.role is Role.TRADER, self.conventions.trader_series
        # An `Extent` limits the number of series in a document. Traders have a limit of their own,
        # unless it is set to 0. `setting` is the name by which a refusal refers to the limit.
        if from_trader and max_series:
            extent = Extent(max_series, setting="limits.trader_series")
        else:
            extent = Extent()  # The built-in limit.
        return Context(
            sender=arrival.party,
            receiver=self.eic,
            from_tso=not from_trader,
            received=arrival.stamp,
            directions=self.conventions.directions,
            max_bytes=MAX_TRADER_BYTES if from_trader else MAX_BYTES,
            extent=extent,
            home=self.conventions.home,
        )

    def read(self, arrival: Arrival) -> Reading:
        """Read the arrival without checking any signature. Any thread may call this."""
        seconds = self._seconds_for(arrival)
        return run_in_worker(
            self.codec.read, arrival.body, self.context_of(arrival), seconds=seconds
        )

    def read_or_refuse(self, arrival: Arrival) -> Reading:
        """Read like `read`, but return UNREADABLE if the reader itself fails."""
        try:
            return self.read(arrival)
        except Exception:
            log.exception("reading failed", party=arrival.party)
            return UNREADABLE

    def read_message(self, arrival: Arrival, signer: Signer | None) -> PackedReading:
        """Read the arrival and check its signature, giving the reading that the core decides on.

        Any thread may call this.
        """
        body, signature = bytes_to_read(arrival), signature_of(arrival, signer)
        # A signed message takes longer: it is read, checked, and its signed content read again.
        seconds = self._seconds_for(arrival) * (3 if signature else 1)
        context = self.context_of(arrival)
        return run_in_worker(read_message, self.codec, context, body, signature, seconds=seconds)

    def _seconds_for(self, arrival: Arrival) -> float:
        """Return the CPU seconds that a worker gets for the arrival: far more than it needs."""
        # A trader gets a second for each 300 series that it may send, and at least 5.
        return max(5, self.conventions.trader_series / 300) if arrival.role is Role.TRADER else 60

    def write(self, document: Document, wanted: Format) -> WrittenDocument:
        return write_document(self.codec, document, wanted)
