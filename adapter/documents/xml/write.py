"""Writing the model as XML, as a mapping directs. The same model always gives the same bytes.

A mapping consists of named *blocks*, such as "document", "series" and "point". Each lists the child
elements of one element as `Field`s, whose `type` is either a type of value or the name of another
block. A `legacy` mapping is ESS or ECAN, which put values in `v` attributes.

For speed the markup is joined from cached strings, and no tree is built. The caches are `Memo`s:
dicts that compute a missing value. Nothing in them changes once it is stored, so threads may share
a writer.
"""

import io
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import lru_cache, partial
from itertools import compress
from operator import getitem, ne
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from adapter.core.values.calendar import MINUTE, Interval
from adapter.core.values.messages import Document, Period, Reason, TimeSeries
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
# The size of each cache of larger markup: a reason, or the tags of all points in a period.
_MAX_BLOCKS_KEPT = 100
# A broadcast sends the same series to every party. So the markup of the series that were written
# last is kept for reuse, up to this size.
_MAX_BROADCAST_BYTES = 1 << 18
# The most characters in the text of a reason that is cached.
_MAX_CACHED_REASON = 512
_MISSING = None, "", ()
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


class _Foreign(NamedTuple):
    """A code for which the document states a coding scheme."""

    code: object
    scheme: str


def _values_of(item: object) -> dict[str, Any]:
    """Return a new dict with the fields of a struct by name, including those in its `extra`."""
    if isinstance(item, msgspec.Struct):
        values = msgspec.structs.asdict(item)
        extra = values.get("extra")
    else:
        values, extra = {}, item
    if extra:
        values |= extra
        for key, scheme in extra.items():
            name = key.removesuffix(scheme_of(""))
            if name != key and values.get(name):
                values[name] = _Foreign(values[name], scheme)
    return values


class _Step(NamedTuple):
    """A part of a block: some fields with a single value each, and then one that is a block."""

    names: list[str]
    # For each of those fields, a cache of its line by its value.
    lines: list[Memo[Any]]
    # This is None if the block ends with single values.
    nested: Field | None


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
        # The fields of a point besides its position.
        self._columns = [field for field in self._point.values() if field.name != "position"]
        self._plans = Memo(self._plan)
        # The field, series and bytes that `_series` wrote last. An announcement goes to every party
        # with the same series, whose bytes are then reused.
        self._broadcast: tuple[Field | None, object, bytes] = None, None, b""
        self._frames = Memo(self._frame, _MAX_LINES_KEPT)
        self._full_grids = Memo(self._grid, _MAX_BLOCKS_KEPT)
        self._reasons = Memo(self._reason, _MAX_BLOCKS_KEPT)

    def write(self, document: Document) -> bytes:
        out = _Output(len(document.series) <= MAX_SPACIOUS_SERIES)
        out.append(_opening(self._mapping))
        self._block("document", _values_of(document), out, "  ")
        out.append(f"</{self._mapping.root}>\n")
        out.flush()
        return out.encoded.getvalue()

    def _block(self, block: str, values: dict[str, Any], out: _Output, indent: str) -> None:
        """Write the children of an element, in the order that the mapping's `block` gives."""
        plan: Any = self._plans[block, indent]
        for names, lines, field in plan:
            out += map(getitem, lines, map(values.get, names))
            if field is None:
                continue
            if field.name == INLINE:
                # An element that only groups some of this same object's values.
                inner = self._mapping.blocks[field.type]
                if field.required or any(values.get(child.name) for child in inner):
                    self._nested(field, values, out, indent)
            elif values.get(field.name) in _MISSING:
                self._require_optional(field)
            else:
                self._content(block, field, values, out, indent)

    def _content(
        self, block: str, field: Field, values: dict[str, Any], out: _Output, indent: str
    ) -> None:
        """Write a field that is a block, such as series, periods or reasons."""
        value = values[field.name]
        if field.name == "series":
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
                if isinstance(item, Reason):
                    out.append(self._reason_markup(field, item, indent))
                else:
                    self._nested(field, _values_of(item), out, indent)

    def _plan(self, place: tuple[str, str]) -> list[_Step]:
        """Return the steps in which a block is written, given its name and its indent."""
        block, indent = place
        steps, step = [], _Step([], [], None)
        for field in self._mapping.blocks[block]:
            if field.type in self._mapping.blocks:
                steps.append(step._replace(nested=field))
                step = _Step([], [], None)
            else:
                step.names.append(field.name)
                step.lines.append(Memo(partial(self._line, field, indent), _MAX_LINES_KEPT))
        return [*steps, step] if step.names else steps

    def _line(self, field: Field, indent: str, value: object) -> str:
        """Return the line for a single value, or "" if the value is missing."""
        # Revision 0 stands for no revision.
        if value in _MISSING or (field.type == "revision" and not value):
            self._require_optional(field)
            return ""
        if isinstance(value, _Foreign):
            scheme = value.scheme if field.type in CODED else ""
            return f"{indent}{self._scalar(field, value.code, scheme)}\n"
        return f"{indent}{self._scalar(field, value)}\n"

    def _require_optional(self, field: Field) -> None:
        if field.required:
            raise Unwritable(f"{self._mapping.format} needs {field.element} ({field.name})")

    def _reason_markup(self, field: Field, reason: Reason, indent: str) -> str:
        """Return the lines of a reason. Short ones are cached, since most series repeat them."""
        key = field.element, field.type, reason, indent
        is_short = len(reason.text) <= _MAX_CACHED_REASON
        return str(self._reasons[key]) if is_short else self._reason(key)

    def _reason(self, key: tuple[str, str, Reason, str]) -> str:
        element, block, reason, indent = key
        out = _Output()
        self._block(block, _values_of(reason), out, indent + "  ")
        return f"{indent}<{element}>\n{''.join(out)}{indent}</{element}>\n"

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
            if marks.intersection(time_series.extra) == own_marks:
                values = _values_of(time_series)
                values["curve"] = self._curve_of(time_series)
                self._nested(field, values, out, indent)
                out.flush()
        if out.encoded.tell() - start <= _MAX_BROADCAST_BYTES:
            out.encoded.seek(start)
            self._broadcast = field, series, out.encoded.read()

    def _curve_of(self, series: TimeSeries) -> str:
        for period in series.periods:
            if self._has_curve and period.count > MAX_SPELLED_OUT:
                return CHANGES_ONLY
        return EVERY_POINT

    def _period(
        self, field: Field, period: Period, changes_only: bool, out: _Output, indent: str
    ) -> None:
        """Write a period. With `changes_only`, points that repeat the one before are left out."""
        period = period if changes_only else _as_band(period)
        count = period.count
        steps = _changes(period) if changes_only else range(count)
        columns = self._point_columns(period, steps)
        width = len(columns) + 1
        shape = steps, width, indent, out.spacious
        is_common = not changes_only and count <= MAX_SPELLED_OUT
        grid: Any = self._full_grids[shape] if is_common else self._grid(shape)
        cells = grid.copy()
        # For speed the values are filled in a column at a time.
        for number, column in enumerate(columns, 1):
            cells[number::width] = column
        frame = self._frames[period.start, period.step_minutes, count, indent]
        out += (
            f"{indent}<{field.element}>\n{frame}",
            "".join(cells),
            f"{indent}</{field.element}>\n",
        )

    def _grid(self, shape: tuple[Sequence[int], int, str, bool]) -> list[str]:
        """Return the markup of the points at some steps, with empty places for their values.

        The list has `width` strings for each point: all that precedes its first value, and then the
        places. One more string ends the last point.
        """
        steps, width, indent, spacious = shape
        # A period's block lists its interval, its resolution and its points, in that order.
        point, positions = self._mapping.blocks["period"][2].element, self._cells["position"]
        gap = f"\n{indent}  " if spacious else ""
        between = f"</{point}>{gap}<{point}>"
        cells = [""] * (width * len(steps))
        cells[::width] = [f"{between}{positions[step]}" for step in steps]
        cells[0] = f"{indent}  <{point}>{positions[steps[0]]}"
        return [*cells, f"</{point}>\n"]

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
        for field in self._columns:
            name = field.name
            if name in COLUMNS and (values := getattr(period, name)):
                wanted = values if len(steps) == len(values) else map(values.__getitem__, steps)
                columns.append(map(self._cells[name].__getitem__, wanted))
            elif name in COLUMNS and field.required:
                raise Unwritable(f"{self._mapping.format} needs a {field.element} in every point")
            elif name == "reasons" and period.notes:
                # `period.notes` are the reasons on single points, each with the index of its step.
                notes = [""] * period.count
                for step, reason in period.notes:
                    notes[step] += self._note(field, reason)
                columns.append(map(notes.__getitem__, steps))
        return columns

    def _note(self, field: Field, reason: Reason) -> str:
        """Return a reason on a single point, which has no line breaks or indents."""
        # A reason is one level deep, and the line breaks in its text have been escaped.
        return self._reason_markup(field, reason, "").replace("\n  ", "").replace("\n", "")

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
