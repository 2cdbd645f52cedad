"""The functions of the public Python API that read, validate and write documents."""

import os
import warnings
from pathlib import Path

from adapter.core.values.messages import Document
from adapter.documents.codec import Codec
from adapter.documents.convert.files import convert
from adapter.documents.formats.mapping import Format
from adapter.documents.limits import MAX_BYTES
from adapter.documents.review.locate import Fault
from adapter.documents.review.offline_rules import check

Source = bytes | str | os.PathLike[str]
_CODEC = Codec()


class DocumentWarning(UserWarning):
    """A warning that something in a document was assumed, derived, changed or left out."""


def read_source(source: Source) -> bytes:
    """Return the bytes of a source, which is either bytes or a file's path.

    A file is read only as far as is needed to see that it is too large.
    """
    if isinstance(source, bytes):
        return source
    with Path(source).open("rb") as file:
        return file.read(MAX_BYTES + 1)


def read(source: Source) -> Document:
    """Return the document in these bytes, or in the file at this path. Raises `Refusal`."""
    reading = _CODEC.read(read_source(source))
    if reading.refusal:
        raise reading.refusal
    for reason in reading.warnings:
        warnings.warn(reason.text, DocumentWarning, stacklevel=2)
    assert reading.document is not None
    return reading.document


def validate(source: Source) -> list[Fault]:
    """Return every fault that can be found without a node; none if the file is sound."""
    return list(check(_CODEC.read(read_source(source))).faults)


def write(document: Document, to: str = "cim") -> bytes:
    """Return the document in a format such as cim, ess-2.3 or xlsx. Raises `Unwritable`."""
    conversion = convert(_CODEC, document, Format.named(to))
    for text in conversion.warnings:
        warnings.warn(text, DocumentWarning, stacklevel=2)
    return conversion.body
