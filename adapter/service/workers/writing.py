"""The writing worker's job: turning outgoing documents into signed, compressed bytes."""

import io
import pickle
from collections.abc import Sequence
from decimal import Decimal
from hashlib import sha256
from typing import Any, NamedTuple

from msgspec.structs import asdict

from adapter.accounting.rendering import render
from adapter.archive import enveloped
from adapter.archive.entry import CSV, HTML, JSON, ODS, XLS, XLSX, XML
from adapter.archive.keys import Keys
from adapter.core.engine.printables import FORMS
from adapter.core.values.messages import Document, Period
from adapter.documents.codec import Codec
from adapter.documents.convert.answers import write_answer
from adapter.documents.formats.mapping import Format, all_mappings
from adapter.documents.formats.values import Memo
from adapter.store.packing import pack

# By the name of a format that is not XML.
MEDIA_TYPES = {"csv": CSV, "html": HTML, "json": JSON, "ods": ODS, "xls": XLS, "xlsx": XLSX}
_PRICE_COLUMNS = "price", "second_price"
# Equal prices become one object. The XML writer looks each up by its hash, which takes long.
_PRICES: Memo[str] = Memo(lambda text: None if text == "None" else Decimal(text))


class Outgoing(NamedTuple):
    """A document to be sent, and how its receiver wants it."""

    document: Document
    format: Format
    # Whether XML is to carry a signature inside, beside the detached one.
    enveloped: bool


class WrittenDocument(NamedTuple):
    """An outgoing document as bytes, with the name of the format that it was written in."""

    body: bytes
    format: str
    media_type: str = XML


class SignedDocument(NamedTuple):
    """An outgoing document in the form in which the journal takes it."""

    packed: bytes
    # The length and the SHA-256 of the bytes, and their detached signature.
    size: int
    digest: bytes
    signature: bytes
    format: str
    media_type: str


def warm_up() -> None:
    """Load the layouts of all documents, so that no gate waits for that or for this module."""
    all_mappings()


def write_document(codec: Codec, document: Document, wanted: Format) -> WrittenDocument:
    """Write a document in the `wanted` format, or in CIM if that format cannot hold it.

    Invoices and other printable documents name their own format.
    """
    if document.kind in FORMS:
        form = str(document.extra["form"])
        return WrittenDocument(render(document), form, MEDIA_TYPES[form])
    body, used = write_answer(codec, document, wanted)
    return WrittenDocument(body, str(used))


def write_and_sign(codec: Codec, keys: Keys, documents: Sequence[Outgoing]) -> list[SignedDocument]:
    signed = []
    for outgoing in documents:
        body, used, media_type = write_document(codec, outgoing.document, outgoing.format)
        if outgoing.enveloped and media_type == XML:
            body = enveloped.sign(body, keys)
        digest, signature = sha256(body).digest(), keys.sign(body)
        signed.append(SignedDocument(pack(body), len(body), digest, signature, used, media_type))
    return signed


def pickled(documents: Sequence[Outgoing]) -> bytes:
    """Return the documents as the argument for `write_pickled`."""
    pickler = pickle.Pickler(buffer := io.BytesIO())
    pickler.dispatch_table = {Period: _reduce_period}
    pickler.dump(documents)
    return buffer.getvalue()


def _reduce_period(period: Period) -> tuple[Any, ...]:
    """Turn each column of prices into one text, since pickling them takes longer than XML does."""
    fields = asdict(period)
    for name in _PRICE_COLUMNS:
        fields[name] = " ".join(map(str, fields[name]))
    return _period_from, (fields,)


def _period_from(fields: dict[str, Any]) -> Period:
    for name in _PRICE_COLUMNS:
        fields[name] = tuple(map(_PRICES.__getitem__, fields[name].split()))
    return Period(**fields)


def write_pickled(codec: Codec, keys: Keys, documents: bytes) -> list[SignedDocument]:
    return write_and_sign(codec, keys, pickle.loads(documents))
