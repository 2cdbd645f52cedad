"""The journal's JSON form of a *reading*: the document that was parsed from a message's bytes.

The node decides from this form, and so does every audit. A parser can therefore be corrected
without changing what old entries mean.
"""

from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from typing import Any, Literal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from adapter.core.values.calendar import Interval
from adapter.core.values.faults import BadSignature, BadWrapping, Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.documents.context import Layout, Reading
from adapter.documents.formats.mapping import Format

# The subclasses of `Refusal` that a reading may hold, by the names under which they are stored.
_FAULTS: dict[str, type[Refusal]] = {"signature": BadSignature, "wrapping": BadWrapping}
# A document or series keeps the fields that have no attribute of their own in the dict `extra`,
# whose values have no declared type. A value of a type that JSON lacks is written as {tag: value},
# with one of these tags. A real dict is written as {"fields": dict}, so that it cannot be mistaken
# for a tagged value.
_TAGGED_TYPES: dict[str, type] = {
    "instant": datetime,
    "interval": Interval,
    "decimal": Decimal,
    "reason": Reason,
}
Extra = dict[str, Any]


class _JournaledReading(Struct, kw_only=True, omit_defaults=True):
    """A `Reading` in the form in which it is stored."""

    # The version of this JSON form.
    format: Literal["tieline-reading-1"]
    # The format of the message, `Reading.format`, such as "ess-2.3"; empty if it is unknown.
    dialect: str = ""
    document: Document | None = None
    refusal: tuple[Reason, ...] = ()
    # The refusal's class, as a key of `_FAULTS`; empty for a plain `Refusal`.
    fault: str = ""
    warnings: tuple[Reason, ...] = ()
    # The series of a refused document, as far as they could be read.
    salvaged: tuple[TimeSeries, ...] = ()
    # Whether the reading had a `Layout`, which says in which cells a table has its values. The
    # layout itself is not stored, and is decoded as an empty one.
    laid_out: bool = False
    gzipped: bool = False
    # What the document was wrapped in: a SOAP envelope or IEC message ("xml"), or a zip file.
    wrapping: Literal["", "xml", "zip"] = ""


def encode_reading(reading: Reading) -> bytes:
    refusal = reading.refusal
    journaled = _JournaledReading(
        format="tieline-reading-1",
        dialect=str(reading.format or ""),
        document=_convert_document(_tag_value, reading.document),
        refusal=refusal.reasons if refusal else (),
        fault=next((name for name, kind in _FAULTS.items() if isinstance(refusal, kind)), ""),
        warnings=reading.warnings,
        salvaged=_convert_series(_tag_value, reading.salvaged),
        laid_out=reading.layout is not None,
        gzipped=reading.gzipped,
        wrapping=reading.wrapping,
    )
    return msgspec.json.encode(journaled)


def decode_reading(text: bytes) -> Reading:
    """Decode a journaled reading. Raise ValueError if the text is not one."""
    try:
        journaled = msgspec.json.decode(text, type=_JournaledReading)
        document = _convert_document(_untag_value, journaled.document)
        salvaged = _convert_series(_untag_value, journaled.salvaged)
    except (AttributeError, KeyError, RecursionError) as error:
        raise ValueError("a value of the reading has no known type") from error
    refusal = None
    if journaled.refusal:
        first, *more = journaled.refusal
        refusal = _FAULTS.get(journaled.fault, Refusal)(first.code, first.text, *more)
    elif document is None:
        raise ValueError("the reading has neither a document nor a refusal")
    return Reading(
        document,
        Format.named(journaled.dialect) if journaled.dialect else None,
        refusal,
        journaled.warnings,
        salvaged,
        Layout(columns={}, rows={}) if journaled.laid_out else None,
        journaled.gzipped,
        journaled.wrapping,
    )


def _convert_document(convert: Callable[[Any], Any], document: Document | None) -> Document | None:
    """Apply `convert` to each value in the `extra` of the document and of its series."""
    if document is None:
        return None
    series = _convert_series(convert, document.series)
    return replace(document, series=series, extra=_convert_extra(convert, document.extra))


def _convert_series(
    convert: Callable[[Any], Any], all_series: tuple[TimeSeries, ...]
) -> tuple[TimeSeries, ...]:
    return tuple(
        replace(series, extra=_convert_extra(convert, series.extra)) if series.extra else series
        for series in all_series
    )


def _convert_extra(convert: Callable[[Any], Any], extra: Extra) -> Extra:
    return {name: convert(value) for name, value in extra.items()}


def _tag_value(value: object) -> object:
    """Return a value of `extra` in a JSON form that tells its type."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, tuple):
        return list(map(_tag_value, value))
    if isinstance(value, dict):
        return {"fields": _convert_extra(_tag_value, value)}
    # Any other value must be of exactly one of the tagged types.
    (tag,) = (tag for tag, kind in _TAGGED_TYPES.items() if isinstance(value, kind))
    return {tag: value}


def _untag_value(value: object) -> object:
    """Restore a value that `_tag_value` encoded."""
    if isinstance(value, list):
        return tuple(map(_untag_value, value))
    if not isinstance(value, dict):
        return value
    ((name, inner),) = value.items()
    return (
        _convert_extra(_untag_value, inner)
        if name == "fields"
        else msgspec.convert(inner, _TAGGED_TYPES[name])
    )
