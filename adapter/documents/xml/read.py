"""Reading a validated XML tree into the model, as its mapping directs.

A *mapping* is the layout of one kind of document in CIM XML or in a *legacy* (pre-CIM) dialect,
where an element has its value in the attribute `v`. It consists of *blocks*, such as document,
series and period, each of which lists an element's children as fields. A field that the model has
no attribute for goes into the dict `extra` of its document or series.

`COLUMNS` names the fields that have a number for each point, such as "kw" (the quantity) and
"price". `NUMBERS[name][text]` parses a text of such a field, through a cache.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.documents.formats.mapping import INLINE, Field, Mapping
from adapter.documents.formats.schemas import CODED
from adapter.documents.formats.values import Memo, read_decimal, read_instant, read_span
from adapter.documents.xml.folding import Folded
from adapter.documents.xml.parse import Element
from adapter.documents.xml.periods import (
    COLUMNS,
    NUMBERS,
    Budget,
    Points,
    consecutive_positions,
    periods_of,
)

# Fields that are a tuple in the model even where a document allows only one element.
PLURAL = frozenset({"series", "periods", "reasons"})
EIC_SCHEME = "A01"
# Every legacy dialect calls a point Interval and its position Pos. A point that begins otherwise
# must be rearranged before it validates, which is slow.
_COUNT_DISORDERED_POINTS = "count(.//Interval[not(*[1][self::Pos])])"
# No header has more elements than this.
_MAX_HEADER_ELEMENTS = 30
# The most characters of a party's or an area's code, for which the mappings give no length.
_MAX_CODE_LENGTH = 18
_REVISIONS = range(1, 1000)
# The parser for each type of value that needs one.
_FROM_TEXT: dict[str, Callable[[str], object]] = {
    "instant": read_instant,
    "moment": partial(read_instant, zone_required=False),  # An instant that may lack its zone.
    "integer": lambda text: int(read_decimal(text)),
    "position": lambda text: int(read_decimal(text)),
    "revision": int,
}
_NUMBERS = NUMBERS | {"position": Memo(_FROM_TEXT["position"])}
Values = dict[str, Any]
# For each field name, the code that documents use in place of each of the model's codes.
Codes = dict[str, dict[str, str]]


@dataclass
class _Progress:
    """The state of reading one tree."""

    faults: Faults
    # Counts what is read, and refuses a document that exceeds the limits in `budget.extent`.
    budget: Budget
    # For speed, each run of points may have been replaced with one placeholder before parsing.
    # This then holds the real points.
    folded: Folded | None
    # How many series have been begun.
    series: int = 0


def scheme_of(name: str) -> str:
    """Return the key in `extra` for a field's coding scheme. The EIC scheme is never stored."""
    return f"{name}_scheme"


def _with_extra(values: Values, model: type[Document | TimeSeries]) -> Values:
    """Move the values that the model has no attribute for into `extra`, and return the values."""
    others = values.keys() - model.__struct_fields__
    if others:
        values["extra"] = {name: values.pop(name) for name in sorted(others)}
    return values


class Reader:
    """A reader of the trees of one mapping."""

    def __init__(self, mapping: Mapping, codes: Codes) -> None:
        self._mapping = mapping
        # The tables are inverted, to lead from the document's code to the model's.
        self._codes = {name: {v: k for k, v in table.items()} for name, table in codes.items()}
        # For each block and each tag in it: the field, and whether it is plain text.
        self._plans = {
            block: {mapping.tag(field.element): (field, self._is_plain(field)) for field in fields}
            for block, fields in mapping.blocks.items()
        }
        self._legacy = mapping.legacy
        all_fields = (field for fields in mapping.blocks.values() for field in fields)
        # The tags that `count_parts` counts.
        self._part_tags = {
            mapping.tag(f.element) for f in all_fields if f.type in ("period", "reason")
        }
        if point := mapping.blocks.get("point"):
            # A period's first field is its interval, and a point's first field is its position.
            self._interval, self._position = mapping.blocks["period"][0], point[0]
            self._position_tag = mapping.tag(self._position.element)
            self._point_fields = [(field, mapping.tag(field.element)) for field in point[1:]]

    def _is_plain(self, field: Field) -> bool:
        """Whether the field's value is just its text, with nothing to parse or translate."""
        # "prose" is free text. It is not plain, since plain text has its white space collapsed.
        special = field.type in (*self._mapping.blocks, *_FROM_TEXT, "interval", "prose")
        return not (special or field.name in self._codes or field.name in COLUMNS)

    def _text(self, element: Element) -> str:
        return (element.get("v") if self._legacy else element.text) or ""

    def read(
        self, root: Element, faults: Faults, budget: Budget, folded: Folded | None
    ) -> Document:
        """Return the document, and add whatever is wrong with it to `faults`.

        If there are faults, the result is incomplete: a faulty series has no periods.
        """
        values: Values = {}
        with faults.collecting():
            values = self._block("document", root, _Progress(faults, budget, folded))
        return Document(kind=self._mapping.kind, **_with_extra(values, Document))

    def count_parts(self, root: Element) -> int:
        """Count the periods, the reasons, and the legacy points whose position is not first.

        These are slow to read, so a document may have only so many.
        """
        parts = sum(1 for _ in root.iter(*self._part_tags)) if self._part_tags else 0
        return parts + (int(root.xpath(_COUNT_DISORDERED_POINTS)) if self._legacy else 0)

    def header(self, root: Element) -> Document:
        """Return the valid header fields of a refused document, so that an answer can name it."""
        values: Values = {}
        for child in root[:_MAX_HEADER_ELEMENTS]:
            field, _ = self._plans["document"].get(str(child.tag), (None, None))
            if field and field.type not in self._mapping.blocks:
                try:
                    value = self._value(field, child)
                except (Refusal, ValueError, IndexError):
                    continue
                # An answer that quotes the value must itself be valid.
                max_length = field.length or _MAX_CODE_LENGTH
                too_long = isinstance(value, str) and len(value) > max_length
                bad_revision = field.type == "revision" and value not in _REVISIONS
                if not (too_long or bad_revision):
                    values[field.name] = value
        return Document(kind=self._mapping.kind, **_with_extra(values, Document))

    def _block(self, block: str, element: Element, progress: _Progress) -> Values:
        """Return the values of an element's children by field name. `block` names its layout."""
        plan, legacy = self._plans[block], self._legacy
        values: Values = {}
        lists: dict[str, list[object]] = {}
        for child in element:
            field, plain = plan[child.tag]  # type: ignore[index]
            if plain:
                # White space is collapsed, as the schema did when it checked the length. Otherwise
                # an id could be too long to be quoted in an answer.
                text = (child.get("v") if legacy else child.text) or ""
                values[field.name] = " ".join(text.split())
                if field.type in CODED:  # a type with a coding scheme, such as a party
                    scheme = child.get("codingScheme", EIC_SCHEME).strip()
                    if scheme != EIC_SCHEME:
                        values[scheme_of(field.name)] = scheme
            elif field.name == INLINE:  # a mere wrapper, whose children count as this block's
                values.update(self._block(field.type, child, progress))
            elif field.repeats or field.name in PLURAL:
                lists.setdefault(field.name, []).append(self._child(field, child, progress))
            else:
                values[field.name] = self._child(field, child, progress)
        for name, items in lists.items():
            values[name] = tuple(items)
        return values

    def _child(self, field: Field, element: Element, progress: _Progress) -> Any:
        """Return the value of an element that is not plain text."""
        if field.name == "series":
            return self._series(field, element, progress)
        if field.type == "period":
            return self._unfolded(element, progress.folded) or self._points(element, progress)
        if field.type in self._mapping.blocks:
            values = self._block(field.type, element, progress)
            return Reason(**values) if field.type == "reason" else values
        return self._value_or_refusal(field, element)

    def _value_or_refusal(self, field: Field, element: Element) -> Any:
        """Return the element's value, or raise a refusal that names its line."""
        try:
            return self._value(field, element)
        except Refusal as refusal:
            where = f"Line {element.sourceline}, {field.element}"
            raise Refusal(refusal.reasons[0].code, f"{where}: {refusal}.") from None

    def _value(self, field: Field, element: Element) -> object:
        if field.type == "interval":
            # A legacy interval is one text, "start/end". In CIM the two ends are child elements.
            ends = [element] if self._legacy else element
            return read_span("/".join(map(self._text, ends)))
        text = self._text(element).strip()
        if field.name in COLUMNS:
            return NUMBERS[field.name][text]
        if field.type in _FROM_TEXT:
            return _FROM_TEXT[field.type](text)
        return self._codes.get(field.name, {}).get(text, text)

    def _series(self, field: Field, element: Element, progress: _Progress) -> TimeSeries:
        """Return a series. A fault in it is collected, so that the other series are still read."""
        progress.series += 1
        progress.budget.extent.require(progress.series, "series")
        values: Values = {}
        try:
            values = self._block(field.type, element, progress)
            raw_periods, curve_type = values.pop("periods", ()), values.pop("curve", "")
            if values.get("id") == "":
                raise Refusal(
                    ReasonCode.SERIES_CONFLICT, f"line {element.sourceline} gives it no id"
                )
            values["periods"] = periods_of(raw_periods, curve_type, progress.budget)
        except Refusal as refusal:
            # Within a series, UNREADABLE means that the document is too large, so reading stops.
            if refusal.reasons[0].code == ReasonCode.UNREADABLE:
                raise
            # If the fault left `values` empty, take the id from the tree. Without any id, name the
            # series by its number.
            id_in_tree = next(map(self._text, element.iter(self._id_tag(field))), "")
            name = values.get("id") or id_in_tree.strip() or progress.series
            progress.faults.add(
                refusal.reasons[0].code, f"Series {name}: {str(refusal).rstrip('.')}."
            )
        # Some documents have several kinds of series element, such as imposed and confirmed ones.
        # The field's `mark` becomes a key in `extra` that tells which kind this series is.
        if field.mark:
            values[field.mark] = True
        return TimeSeries(**_with_extra(values, TimeSeries))

    def _id_tag(self, series: Field) -> str:
        """Return the tag of a series' id, which is the first field of its block."""
        return self._mapping.tag(self._mapping.blocks[series.type][0].element)

    def _unfolded(self, period: Element, folded: Folded | None) -> Points | None:
        """Return the real points of a period whose sole point is a placeholder, or else None."""
        if folded is None or len(period) != 3:
            return None
        # The schema guarantees the order of the children. A point begins with its position.
        span, resolution, (_, *cells) = period
        if not (cells and (run := folded.runs.pop(self._text(cells[0]), None))):
            return None
        plan = self._plans["point"]
        return Points(
            period.sourceline,
            self._value_or_refusal(self._interval, span),
            self._text(resolution).strip(),
            run.positions,
            run.columns([plan[cell.tag][0].name for cell in cells]),  # type: ignore[index]
        )

    def _points(self, period: Element, progress: _Progress) -> Points:
        """Return the points of a period.

        They are read a column at a time, so that no point costs more than a few calls into lxml.
        """
        # The schema guarantees the order of the children: interval, resolution, points.
        interval = self._value_or_refusal(self._interval, period[0])
        points, position_cells = period[2:], list(period.iter(self._position_tag))
        # The positions are parsed only if they are not simply 1, 2, 3 and so on.
        unusual_positions = None
        if self._texts(position_cells) != consecutive_positions(len(points)):
            unusual_positions = self._column(self._position, position_cells)
        # `notes` are the reasons on single points, each with its step counted from 0.
        columns, notes = {}, []
        for field, tag in self._point_fields:
            if not (found := list(period.iter(tag))):
                continue
            if field.name in COLUMNS and len(found) == len(points):
                columns[field.name] = self._column(field, found)
                continue
            # Only some points have this field, or it is a reason, so find each one's point.
            owners: list[Any] = [cell.getparent() for cell in found]
            if field.name in COLUMNS:
                values = dict(zip(owners, self._column(field, found), strict=True))
                columns[field.name] = tuple(map(values.get, points))
            else:
                positions = unusual_positions or range(1, len(points) + 1)
                position_of = dict(zip(points, positions, strict=False))
                for owner, cell in zip(owners, found, strict=True):
                    notes.append((position_of[owner] - 1, self._child(field, cell, progress)))
        if None in columns.get("kw", ()):
            raise Refusal(
                ReasonCode.QUANTITY,
                f"only some points from line {period.sourceline} on have a quantity",
            )
        notes.sort(key=itemgetter(0))
        resolution = self._text(period[1]).strip()
        return Points(
            period.sourceline, interval, resolution, unusual_positions, columns, tuple(notes)
        )

    def _texts(self, cells: list[Element]) -> list[Any]:
        return [cell.get("v") for cell in cells] if self._legacy else [cell.text for cell in cells]

    def _column(self, field: Field, cells: list[Element]) -> tuple[Any, ...]:
        """Return the numbers in these elements, which all belong to one field of the points."""
        try:
            return tuple(map(_NUMBERS[field.name].__getitem__, self._texts(cells)))
        except Refusal:
            # Read again one by one, to name the line of the faulty number.
            return tuple(self._value_or_refusal(field, cell) for cell in cells)
