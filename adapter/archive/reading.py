"""What was read from a message's bytes, as the journal keeps it.

The node decides from this form, and so does every audit. A reader can therefore be corrected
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

_FAULTS: dict[str, type[Refusal]] = {"signature": BadSignature, "wrapping": BadWrapping}
# The values in `extra` have no declared type, so those that JSON lacks are written with a name.
_NAMED: dict[str, type] = {
    "instant": datetime,
    "interval": Interval,
    "decimal": Decimal,
    "reason": Reason,
}
Extra = dict[str, Any]


class _Journaled(Struct, kw_only=True, omit_defaults=True):
    format: Literal["tieline-reading-1"]
    dialect: str = ""
    document: Document | None = None
    refusal: tuple[Reason, ...] = ()
    fault: str = ""
    warnings: tuple[Reason, ...] = ()
    salvaged: tuple[TimeSeries, ...] = ()
    # Whether it is a table whose values were found. Where they stand is not kept.
    laid_out: bool = False
    gzipped: bool = False
    wrapping: Literal["", "xml", "zip"] = ""


def encode_reading(reading: Reading) -> bytes:
    refusal = reading.refusal
    journaled = _Journaled(
        format="tieline-reading-1",
        dialect=str(reading.format or ""),
        document=_document_with(_named, reading.document),
        refusal=refusal.reasons if refusal else (),
        fault=next((name for name, kind in _FAULTS.items() if isinstance(refusal, kind)), ""),
        warnings=reading.warnings,
        salvaged=_series_with(_named, reading.salvaged),
        laid_out=reading.layout is not None,
        gzipped=reading.gzipped,
        wrapping=reading.wrapping,
    )
    return msgspec.json.encode(journaled)


def decode_reading(text: bytes) -> Reading:
    """Raises ValueError unless the text is a reading."""
    try:
        journaled = msgspec.json.decode(text, type=_Journaled)
        document = _document_with(_unnamed, journaled.document)
        salvaged = _series_with(_unnamed, journaled.salvaged)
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
        Layout({}, {}) if journaled.laid_out else None,
        journaled.gzipped,
        journaled.wrapping,
    )


def _document_with(convert: Callable[[Any], Any], document: Document | None) -> Document | None:
    """The document with every value of an `extra` converted."""
    if document is None:
        return None
    series = _series_with(convert, document.series)
    return replace(document, series=series, extra=_each(convert, document.extra))


def _series_with(
    convert: Callable[[Any], Any], all_series: tuple[TimeSeries, ...]
) -> tuple[TimeSeries, ...]:
    return tuple(
        replace(series, extra=_each(convert, series.extra)) if series.extra else series
        for series in all_series
    )


def _each(convert: Callable[[Any], Any], extra: Extra) -> Extra:
    return {name: convert(value) for name, value in extra.items()}


def _named(value: object) -> object:
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, tuple):
        return list(map(_named, value))
    if isinstance(value, dict):
        return {"fields": _each(_named, value)}
    (name,) = (name for name, kind in _NAMED.items() if isinstance(value, kind))
    return {name: value}


def _unnamed(value: object) -> object:
    if isinstance(value, list):
        return tuple(map(_unnamed, value))
    if not isinstance(value, dict):
        return value
    ((name, inner),) = value.items()
    return _each(_unnamed, inner) if name == "fields" else msgspec.convert(inner, _NAMED[name])
