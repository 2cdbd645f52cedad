"""Writing the model as XML, as a mapping directs. The same model always gives the same bytes.

A mapping consists of named *blocks*, such as "document", "series" and "point". Each lists the child
elements of one element as `Field`s, whose `type` is either a type of value or the name of another
block. A `legacy` mapping is ESS or ECAN, which put values in `v` attributes.

For speed the markup is joined from cached strings, and no tree is built. The caches are `Memo`s:
dicts that compute a missing value.
"""

import io
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from itertools import compress
from operator import ne
from typing import Any

import msgspec
from msgspec.structs import replace

from adapter.core.values.calendar import MINUTE, Interval
from adapter.core.values.messages import Document, Period, TimeSeries
from adapter.documents.formats.mapping import INLINE, Field, Mapping
from adapter.documents.formats.schemas import CODED
from adapter.documents.formats.values import Memo, write_kw, write_price, write_resolution
from adapter.documents.xml.periods import CHANGES_ONLY, COLUMNS, EVERY_POINT
from adapter.documents.xml.read import EIC_SCHEME, PLURAL, Codes, scheme_of

# A period with more steps than this is written as its changes only, if the format allows that.
MAX_SPELLED_OUT = 200
# In a document with more series than this, points get no line of their own. That saves enough bytes
# for a schedule with all the series of a border to fit one message.
MAX_SPACIOUS_SERIES = 5000
# The size of each cache of finished markup.
_MAX_LINES_KEPT = 2000
# A broadcast sends the same series to every party. So the markup of the series that were written
# last is kept for reuse, up to this size.
_MAX_BROADCAST_BYTES = 1 << 18
# Markup characters, control characters, surrogates, and the two non-characters that XML forbids.
_UNSAFE = re.compile("[&<>\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;", "\n": "&#10;", "\t": "&#9;"}


class Unwritable(ValueError):
    """The document does not fit the format."""


def _escape(text: str) -> str:
    """Escape text for XML, and replace the characters that XML cannot hold with U+FFFD."""
    return _UNSAFE.sub(lambda found: _ESCAPES.get(found[0], "\ufffd"), text)


def _quoted(escaped: str) -> str:
    return '"' + escaped.replace('"', "&quot;") + '"'


def _opening(mapping: Mapping) -> str:
    """Return the XML declaration, any DOCTYPE, and the root's start tag."""
    doctype = f'<!DOCTYPE {mapping.root} SYSTEM "{mapping.doctype}">\n' if mapping.doctype else ""
    attributes = f' xmlns="{mapping.namespace}"' if mapping.namespace else ""
    if mapping.dtd:
        attributes += ' DtdVersion="{}" DtdRelease="{}"'.format(*mapping.dtd.split("."))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{doctype}<{mapping.root}{attributes}>\n'


@lru_cache(maxsize=256)
def _interval(interval: Interval) -> str:
    start, end = str(interval).split("/")
    return f"<start>{start}</start><end>{end}</end>"


def _values_of(item: object) -> dict[str, Any]:
    """Return the fields of a struct by name, including those in its `extra`."""
    if isinstance(item, dict):
        return item
    assert isinstance(item, msgspec.Struct)
    values = msgspec.structs.asdict(item)
    return {**values, **values.get("extra", {})}


class _Output(list[str]):
    """The text being written. `flush` moves it to `encoded` after each series, to save memory.

    `spacious` says whether each point gets a line of its own.
    """

    def __init__(self, spacious: bool = True) -> None:
        self.spacious = spacious
        self.encoded = io.BytesIO()

    def flush(self) -> None:
        self.encoded.write("".join(self).encode())
        self.clear()


class Writer:
    """A writer of the documents of one mapping. `codes` translates the model's codes."""

    def __init__(self, mapping: Mapping, codes: Codes) -> None:
        self._mapping = mapping
        self._codes = codes
        # Whether the format has a curve type, by which a series can state only its changes.
        self._has_curve = any(f.name == "curve" for block in mapping.blocks.values() for f in block)
        self._point = {field.name: field for field in mapping.blocks.get("point", ())}
        self._cells = {name: self._cell(field) for name, field in self._point.items()}
        self._plans = {
            block: list(map(self._plan, fields)) for block, fields in mapping.blocks.items()
        }
        # The field, series and bytes that `_series` wrote last. An announcement goes to every party
        # with the same series, whose bytes are then reused.
        self._broadcast: tuple[Field | None, object, bytes] = None, None, b""
        self._frames = Memo(self._frame, _MAX_LINES_KEPT)

    def write(self, document: Document) -> bytes:
        out = _Output(len(document.series) <= MAX_SPACIOUS_SERIES)
        out.append(_opening(self._mapping))
        self._block("document", _values_of(document), out, "  ")
        out.append(f"</{self._mapping.root}>\n")
        out.flush()
        return out.encoded.getvalue()

    def _block(self, block: str, values: dict[str, Any], out: _Output, indent: str) -> None:
        """Write the children of an element, in the order that the mapping's `block` gives."""
        for field, lines, scheme_key in self._plans[block]:
            value = values.get(field.name)
            if lines is not None and value:
                # The usual case: a single value. Its line is cached, unless the document states a
                # coding scheme for it under `scheme_key`.
                if scheme_key and scheme_key in values:
                    out.append(f"{indent}{self._scalar(field, value, values[scheme_key])}\n")
                else:
                    out.append(f"{indent}{lines[value]}")
            elif field.name == INLINE:
                # An element that only groups some of this same object's values.
                inner = self._mapping.blocks[field.type]
                if field.required or any(values.get(child.name) for child in inner):
                    self._nested(field, values, out, indent)
            elif value is None or value in ("", ()) or field.type == "revision":
                # The value is missing. That includes revision 0, which stands for no revision; any
                # other revision was written by the first branch.
                if field.required:
                    raise Unwritable(f"{self._mapping.format} needs {field.element} ({field.name})")
            else:
                self._content(block, field, values, out, indent)

    def _content(
        self, block: str, field: Field, values: dict[str, Any], out: _Output, indent: str
    ) -> None:
        """Write a field that has no cached line: series, periods, another block, or a zero."""
        value = values[field.name]
        if field.type not in self._mapping.blocks:
            out.append(f"{indent}{self._scalar(field, value)}\n")
        elif field.name == "series":
            marks = {sibling.mark for sibling in self._mapping.blocks[block] if sibling.mark}
            self._series(field, value, marks, out, indent)
        elif field.name == "periods":
            for period in value:
                self._period(field, period, values.get("curve") == CHANGES_ONLY, out, indent)
        else:
            # A PLURAL field is a tuple in the model, even if the format allows only one element.
            items = value if field.repeats or field.name in PLURAL else (value,)
            if len(items) > 1 and not field.repeats:
                raise Unwritable(f"{self._mapping.format} allows only one {field.element} here")
            for item in items:
                self._nested(field, _values_of(item), out, indent)

    def _plan(self, field: Field) -> tuple[Field, Memo[Any] | None, str]:
        """Return the field, a cache of its XML line by value, and its scheme's key in `extra`.

        A field that is a block has no cache, and one without a coding scheme has "" for the key.
        """
        if field.type in self._mapping.blocks:
            return field, None, ""
        lines: Memo[Any] = Memo(lambda value: f"{self._scalar(field, value)}\n", _MAX_LINES_KEPT)
        return field, lines, scheme_of(field.name) if field.type in CODED else ""

    def _nested(self, field: Field, values: dict[str, Any], out: _Output, indent: str) -> None:
        """Write an element whose children are a block."""
        out.append(f"{indent}<{field.element}>\n")
        self._block(field.type, values, out, indent + "  ")
        out.append(f"{indent}</{field.element}>\n")

    def _element(self, field: Field, text: str, attributes: str = "") -> str:
        if self._mapping.legacy:
            return f"<{field.element} v={_quoted(text)}{attributes}/>"
        return f"<{field.element}{attributes}>{text}</{field.element}>"

    def _scalar(self, field: Field, value: object, scheme: str = "") -> str:
        """Return the element for a single value. Prose that is too long is cut short."""
        if isinstance(value, Interval):
            text = str(value) if self._mapping.legacy else _interval(value)
        elif isinstance(value, datetime):
            text = f"{value.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
        else:
            text = str(value)
            if field.name in self._codes:
                text = self._codes[field.name].get(text, text)
            if field.length and len(text) > field.length:
                if field.type != "prose":
                    raise Unwritable(
                        f"{field.element} {text!r} is longer than the {field.length} characters "
                        f"that {self._mapping.format} allows"
                    )
                text = text[: field.length - 1] + "…"
            text = _escape(text)
        if field.type in CODED:
            _, needs_scheme = CODED[field.type]
            if scheme or needs_scheme:
                scheme = f" codingScheme={_quoted(_escape(scheme or EIC_SCHEME))}"
        return self._element(field, text, scheme)

    def _series(
        self,
        field: Field,
        series: Sequence[TimeSeries],
        marks: set[str],
        out: _Output,
        indent: str,
    ) -> None:
        """Write those of the series that belong under the element of `field`.

        A confirmation report has different elements for imposed and for confirmed series. A series
        belongs to the element whose `mark` is a key in its `extra`, or else to the one without a
        mark. `marks` are the marks of all these elements.
        """
        out.flush()
        last_field, last_series, written = self._broadcast
        if field is last_field and series is last_series:
            out.encoded.write(written)
            return
        start = out.encoded.tell()
        own_marks = {field.mark} if field.mark else set()
        for time_series in series:
            if (marks & time_series.extra.keys()) == own_marks:
                is_long = self._has_curve and any(
                    p.count > MAX_SPELLED_OUT for p in time_series.periods
                )
                curve = CHANGES_ONLY if is_long else EVERY_POINT
                self._nested(field, _values_of(time_series) | {"curve": curve}, out, indent)
                out.flush()
        if out.encoded.tell() - start <= _MAX_BROADCAST_BYTES:
            out.encoded.seek(start)
            self._broadcast = field, series, out.encoded.read()

    def _period(
        self, field: Field, period: Period, changes_only: bool, out: _Output, indent: str
    ) -> None:
        """Write a period. With `changes_only`, points that repeat the one before are left out."""
        period = period if changes_only else _as_band(period)
        steps = _changes(period) if changes_only else range(period.count)
        columns = self._point_columns(period, steps)
        # A period's block lists its interval, its resolution and its points, in that order.
        point = self._mapping.blocks["period"][2].element
        # One flat list holds `width` strings for each point: the tags that part it from the point
        # before, its position, and its values. For speed it is filled a column at a time: first
        # with those tags throughout, and then `cells[n::width]` sets string n of every point.
        width = len(columns) + 2
        gap = f"\n{indent}  " if out.spacious else ""
        cells: list[Any] = [f"</{point}>{gap}<{point}>"] * (width * len(steps))
        cells[1::width] = map(self._cells["position"].__getitem__, steps)
        for number, column in enumerate(columns, 2):
            cells[number::width] = column
        frame = self._frames[period.start, period.step_minutes, period.count, indent]
        # The first point has none before it, and follows the period's opening lines instead.
        cells[0] = f"{indent}<{field.element}>\n{frame}{indent}  <{point}>"
        out.append(f"{''.join(cells)}</{point}>\n{indent}</{field.element}>\n")

    def _frame(self, shape: tuple[datetime, int, int, str]) -> str:
        """Return the lines with a period's interval and resolution."""
        start, step_minutes, count, indent = shape
        interval = Interval(start, start + MINUTE * step_minutes * count)
        values = interval, write_resolution(interval, step_minutes, count)
        fields = zip(self._mapping.blocks["period"], values, strict=False)
        return "".join(f"{indent}  {self._scalar(field, value)}\n" for field, value in fields)

    def _point_columns(self, period: Period, steps: Sequence[int]) -> list[Iterable[Any]]:
        """Return the markup of the points at `steps`, as one column for each field."""
        columns: list[Iterable[Any]] = []
        for name, field in self._point.items():
            if name in COLUMNS and (values := getattr(period, name)):
                wanted = values if len(steps) == len(values) else map(values.__getitem__, steps)
                columns.append(map(self._cells[name].__getitem__, wanted))
            elif name in COLUMNS and field.required:
                raise Unwritable(f"{self._mapping.format} needs a {field.element} in every point")
            elif name == "reasons" and period.notes:
                # `period.notes` are the reasons on single points, each with the index of its step.
                notes = [""] * period.count
                for step, reason in period.notes:
                    parts = _Output()
                    self._nested(field, _values_of(reason), parts, "")
                    notes[step] += "".join(part.strip() for part in parts)
                columns.append(map(notes.__getitem__, steps))
        return columns

    def _cell(self, field: Field) -> Memo[Any]:
        """Return a cache of the markup for each value of one field of the points."""

        def spell(value: Any) -> str:
            if value is None:
                return ""
            if field.name == "position":
                text = str(value + 1)  # Steps count from 0, and positions from 1.
            elif field.name in ("kw", "second_kw"):  # The quantity and the secondary quantity.
                text = write_kw(value)
            else:
                text = write_price(value)
            return self._element(field, text)

        return Memo(spell)


def _changes(period: Period) -> list[int]:
    """Return the steps that differ from the one before, or that have a reason or follow one."""
    with_reason = {step for step, _ in period.notes}
    # The first step is always written. No step follows the last, so `period.count` is taken out.
    steps = {0, *with_reason, *(step + 1 for step in with_reason)} - {period.count}
    for name in COLUMNS:
        values = getattr(period, name)
        # The indexes at which a value differs from the one before it.
        steps.update(compress(range(1, len(values)), map(ne, values, values[1:])))
    return sorted(steps)


def _as_band(period: Period) -> Period:
    """Return a long period of constant values as a single step, and any other unchanged.

    This keeps a document short if its format has no curve type, and so cannot leave points out.
    """
    if period.count <= MAX_SPELLED_OUT or period.notes:
        return period
    columns = {name: getattr(period, name) for name in COLUMNS}
    if any(len(set(values)) > 1 for values in columns.values()):
        return period
    single = {name: values[:1] for name, values in columns.items()}
    return replace(period, step_minutes=period.interval.minutes, **single)
