"""Converting a document to another format, with warnings of what is added, changed or lost."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from hashlib import sha256
from itertools import groupby
from typing import Any

from msgspec.structs import asdict, replace

from adapter.core.engine.envelope import coding_scheme_faults, eic_faults
from adapter.core.market.model.intraday_ids import is_continuous
from adapter.core.values.calendar import MINUTE
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import has_intraday
from adapter.documents.codec import Codec
from adapter.documents.convert.narrow_layouts import fit_to_mapping
from adapter.documents.formats.mapping import Format, Mapping, mapping_for
from adapter.documents.formats.values import read_span
from adapter.documents.xml.periods import COLUMNS
from adapter.documents.xml.write import Unwritable

# A legacy status request has elements for these fields. In CIM they are entries with these names in
# the request's list of attributes.
_ATTRIBUTES = {"interval": "schedule_Time_Period.timeInterval", "process": "process.processType"}
# The most series that one warning names.
_MAX_NAMED = 3


@dataclass(frozen=True)
class Conversion:
    body: bytes
    warnings: tuple[str, ...]


def convert(codec: Codec, document: Document, wanted: Format) -> Conversion:
    """Write the document in the wanted format, or raise `Unwritable`.

    Losses are found by reading the result back, so none can be overlooked.
    """
    warnings = [reason.text for reason in (*eic_faults(document), *coding_scheme_faults(document))]
    # Only XML formats have a mapping. `fit_to_mapping` may give up what the format cannot hold, so
    # its result is kept apart from `document`, against which the losses are found.
    fitted = document
    if mapping := mapping_for(document.kind, wanted):
        document = _add_required_fields(_adapt_status_request(document, mapping), mapping, warnings)
        fitted = fit_to_mapping(document, mapping)
    body = codec.write(fitted, wanted)
    back = codec.read(body)
    if back.refusal or not back.document:
        raise Unwritable(f"the document is not valid as {wanted}: {back.refusal}")
    # Without its matching period, a schedule's values would count in hours that it does not mean.
    narrowed = document.extra.get("matching") not in (None, document.interval)
    if narrowed and has_intraday(document.series) and "matching" not in back.document.extra:
        raise Unwritable(
            f"{back.format} has no place for the matching period, so the values outside it would "
            "count too"
        )
    warnings += _differences(document, back.document, str(back.format))
    return Conversion(body, tuple(dict.fromkeys(warnings)))


def _adapt_status_request(document: Document, mapping: Mapping) -> Document:
    """Move a status request's interval and process to the place that the target format gives them.

    Any other kind of document is returned unchanged.
    """
    if document.kind is not Kind.STATUS_REQUEST:
        return document
    attributes: Any = document.extra.get("attributes", ())
    if not mapping.legacy:
        # For CIM, the two fields become attributes.
        values = ((name, getattr(document, field)) for field, name in _ATTRIBUTES.items())
        more = tuple({"name": name, "value": str(value)} for name, value in values if value)
        return replace(document, interval=None, process="", extra={"attributes": attributes + more})
    # For a legacy format, the two attributes become fields.
    stated = {attribute["name"]: attribute["value"] for attribute in attributes}
    try:
        span = stated.pop(_ATTRIBUTES["interval"], "")
        interval = read_span(span) if span else document.interval
    except Refusal as refusal:
        raise Unwritable(f"{_ATTRIBUTES['interval']}: {refusal}") from None
    process = stated.pop(_ATTRIBUTES["process"], document.process)
    # The legacy format has no place for the other attributes. They stay in `extra`, so that
    # `convert` reports them as lost.
    return replace(document, interval=interval, process=process, extra=stated)


def _add_required_fields(document: Document, mapping: Mapping, warnings: list[str]) -> Document:
    """Fill in the fields that the target requires and the document lacks, if they can be derived.

    Each such field adds to `warnings`.
    """
    day = f"-{document.interval.first_day:%Y%m%d}" if document.interval else ""
    name = f"{document.kind.upper()}{day}"
    if document.kind is Kind.BID and any(is_continuous(s.auction) for s in document.series):
        # Each request needs an id of its own, and the same one should not be granted twice.
        name = f"REQ{day}-{sha256(repr(document.series).encode()).hexdigest()[:12]}"
    elif document.kind is Kind.BID and document.series:
        name = f"BID-{min(series.auction for series in document.series)}"
    elif document.kind is Kind.SCHEDULE:
        name = f"NOM{day}-{document.process}"
    derived: dict[str, Any] = {
        "id": name,
        "revision": 1,
        "created": datetime.now(UTC).replace(microsecond=0),
        "domain": _home_area(document),
        "subject": document.sender,
    }
    for field in mapping.blocks["document"]:
        if field.required and derived.get(field.name) and not getattr(document, field.name):
            document = replace(document, **{field.name: derived[field.name]})
            value = _quoted(derived[field.name])
            warnings.append(
                f"{mapping.format} needs {field.name}, which is missing; it is {value}."
            )
    if document.kind is Kind.SCHEDULE and not all(series.version for series in document.series):
        versioned = (
            replace(series, version=series.version or document.revision)
            for series in document.series
        )
        document = replace(document, series=tuple(versioned))
        warnings.append(f"Series without a version get the revision, {document.revision}.")
    return document


def _home_area(document: Document) -> str:
    """Return the area in which the trader most often acts, or else the commonest area."""
    # The trader is the sender of a request but the receiver of an answer, so both are looked for.
    traders = document.sender, document.receiver
    sides = [
        (area, party)
        for series in document.series
        for area, party in ((series.out_area, series.out_party), (series.in_area, series.in_party))
        if area
    ]
    own = [area for area, party in sides if party in traders] or [area for area, _ in sides]
    if not own:
        return ""
    ((commonest, _),) = Counter(own).most_common(1)
    return commonest


def _quoted(value: object) -> str:
    """Return a value as a warning quotes it."""
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%dT%H:%M:%SZ}"
    return f"{len(value)} in all" if isinstance(value, tuple) else str(value)[:70]


def _fields(item: Document | TimeSeries) -> dict[str, Any]:
    """Return the fields that are not empty, in a form that can be compared between formats."""
    values = asdict(item)
    values |= values.pop("extra")
    values.pop("series", None)
    if periods := values.pop("periods", ()):
        values["resolution"] = " and ".join(sorted({f"{p.step_minutes} minutes" for p in periods}))
        values["reasons on points"] = tuple(note for period in periods for _, note in period.notes)
        assert isinstance(item, TimeSeries)
        values |= {name: _runs(item, name) for name in COLUMNS}
    return {name: value for name, value in values.items() if value}


def _runs(series: TimeSeries, column: str) -> tuple[tuple[datetime, object], ...]:
    """Return the time and new value of each change in a column, which no resolution affects."""
    runs: list[tuple[datetime, object]] = []
    previous = None
    for period in series.periods:
        start = period.start
        for value, run in groupby(getattr(period, column)):
            if value != previous:
                runs.append((start, value))
                previous = value
            start += MINUTE * (period.step_minutes * len(list(run)))
    return tuple(runs)


def _changes(old: Document | TimeSeries, new: Document | TimeSeries) -> Iterator[str]:
    """Yield a phrase for each lost or changed field. A warning puts the format's name before it."""
    before, after = _fields(old), _fields(new)
    for name, value in before.items():
        # A series keeps its quantities in the column `kw`, a name that users do not know.
        label = name.replace("kw", "quantities").replace("_", " ")
        is_single_value = not isinstance(value, tuple)
        quoted = f" ({_quoted(value)})" if is_single_value else ""
        if name not in after:
            yield f"has no place for {label}{quoted}; it is left out"
        elif after[name] != value:
            result = f" to {_quoted(after[name])}" if is_single_value else ", to fit"
            yield f"changes {label}{quoted}{result}"


def _differences(old: Document, new: Document, format_: str) -> Iterator[str]:
    """Yield the warnings for all that differs. Series with the same change share a warning."""
    yield from (f"{format_} {change}." for change in _changes(old, new))
    if len(old.series) != len(new.series):
        raise Unwritable(f"{format_} would keep {len(new.series)} of {len(old.series)} series")
    affected: dict[str, list[str]] = defaultdict(list)
    # A confirmation may have series that the TSO has imposed. Formats differ in whether those come
    # first, so they are moved to the end before the series are paired.
    ordered = (
        sorted(document.series, key=lambda s: "imposed" in s.extra) for document in (old, new)
    )
    for before, after in zip(*ordered, strict=True):
        for change in _changes(before, after):
            affected[change].append(before.id)
    for change, names in affected.items():
        more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
        yield f"Series {', '.join(names[:_MAX_NAMED])}{more}: {format_} {change}."
