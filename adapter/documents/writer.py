"""Writes the model as XML, as a mapping directs. The same model always gives the same bytes."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import msgspec
from msgspec.structs import replace

from adapter.core.calendar import Interval
from adapter.core.messages import Document, Period, TimeSeries
from adapter.documents.mapping import INLINE, Field, Mapping
from adapter.documents.points import CHANGES_ONLY, COLUMNS, EVERY_POINT
from adapter.documents.reader import EIC_SCHEME, PLURAL, Codes, scheme_of
from adapter.documents.schemas import CODED
from adapter.documents.values import Memo, write_kw, write_price, write_resolution

# A period with more steps than this is written as its changes only, where the document can.
MAX_SPELLED_OUT = 200
_UNSAFE = re.compile("[&<>\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;", "\n": "&#10;", "\t": "&#9;"}


class Unwritable(ValueError):
    """The document does not fit the format."""


def _escape(text: str) -> str:
    return _UNSAFE.sub(lambda found: _ESCAPES.get(found[0], "\ufffd"), text)


def _quoted(escaped: str) -> str:
    return '"' + escaped.replace('"', "&quot;") + '"'


def _opening(mapping: Mapping) -> str:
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
    if isinstance(item, dict):
        return item
    assert isinstance(item, msgspec.Struct)
    values = msgspec.structs.asdict(item)
    return {**values, **values.get("extra", {})}


def _is_absent(value: object) -> bool:
    return value is None or value in ("", ())


class Writer:
    def __init__(self, mapping: Mapping, codes: Codes) -> None:
        self._mapping = mapping
        self._codes = codes
        self._has_curve = any(f.name == "curve" for block in mapping.blocks.values() for f in block)
        self._point = {field.name: field for field in mapping.blocks.get("point", ())}
        self._cells = {name: self._cell(field) for name, field in self._point.items()}

    def write(self, document: Document) -> bytes:
        out = [_opening(self._mapping)]
        self._block("document", _values_of(document), out, "  ")
        out.append(f"</{self._mapping.root}>\n")
        return "".join(out).encode()

    def _block(self, block: str, values: dict[str, Any], out: list[str], indent: str) -> None:
        fields = self._mapping.blocks[block]
        for field in fields:
            if field.name == INLINE:
                inner = self._mapping.blocks[field.type]
                if field.required or any(values.get(one.name) for one in inner):
                    self._nested(field, values, out, indent)
                continue
            value = values.get(field.name)
            if _is_absent(value) or (field.type == "revision" and not value):
                if field.required:
                    raise Unwritable(f"{self._mapping.format} needs {field.element} ({field.name})")
            elif field.type not in self._mapping.blocks:
                scheme = values.get(scheme_of(field.name), "") if field.type in CODED else ""
                out.append(f"{indent}{self._scalar(field, value, scheme)}\n")
            elif field.name == "series":
                marks = {one.mark for one in fields if one.mark}
                self._series(field, value or (), marks, out, indent)
            elif field.name == "periods":
                for period in value or ():
                    self._period(field, period, values.get("curve") == CHANGES_ONLY, out, indent)
            else:
                items: Any = value if field.repeats or field.name in PLURAL else (value,)
                if len(items) > 1 and not field.repeats:
                    raise Unwritable(f"{self._mapping.format} allows only one {field.element} here")
                for item in items:
                    self._nested(field, _values_of(item), out, indent)

    def _nested(self, field: Field, values: dict[str, Any], out: list[str], indent: str) -> None:
        out.append(f"{indent}<{field.element}>\n")
        self._block(field.type, values, out, indent + "  ")
        out.append(f"{indent}</{field.element}>\n")

    def _element(self, field: Field, text: str, attributes: str = "") -> str:
        if self._mapping.legacy:
            return f"<{field.element} v={_quoted(text)}{attributes}/>"
        return f"<{field.element}{attributes}>{text}</{field.element}>"

    def _scalar(self, field: Field, value: object, scheme: str = "") -> str:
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
        if field.type in CODED and (scheme or CODED[field.type][1]):
            scheme = f" codingScheme={_quoted(_escape(scheme or EIC_SCHEME))}"
        return self._element(field, text, scheme)

    def _series(
        self,
        field: Field,
        series: Iterable[TimeSeries],
        marks: set[str],
        out: list[str],
        indent: str,
    ) -> None:
        for one in series:
            if marks & one.extra.keys() == {field.mark} - {""}:
                long = self._has_curve and any(p.count > MAX_SPELLED_OUT for p in one.periods)
                curve = CHANGES_ONLY if long else EVERY_POINT
                self._nested(field, _values_of(one) | {"curve": curve}, out, indent)

    def _period(
        self, field: Field, period: Period, changes_only: bool, out: list[str], indent: str
    ) -> None:
        period = period if changes_only else _as_band(period)
        interval_field, resolution_field, point = self._mapping.blocks["period"]
        resolution = write_resolution(period.interval, period.step_minutes, period.count)
        out.append(
            f"{indent}<{field.element}>\n"
            f"{indent}  {self._scalar(interval_field, period.interval)}\n"
            f"{indent}  {self._scalar(resolution_field, resolution)}\n"
        )
        columns = self._point_columns(period)
        steps: Sequence[int] = range(period.count)
        if changes_only:
            rows = list(zip(*columns, strict=True))
            noted = {step for step, _ in period.notes}
            steps = [n for n in steps if n == 0 or rows[n] != rows[n - 1] or n in noted]
            columns = [[column[step] for step in steps] for column in columns]
        positions = map(self._cells["position"].__getitem__, steps)
        opening, closing = f"{indent}  <{point.element}>", f"</{point.element}>\n"
        points = map("".join, zip(positions, *columns, strict=True))
        out.append(
            f"{opening}{(closing + opening).join(points)}{closing}{indent}</{field.element}>\n"
        )

    def _point_columns(self, period: Period) -> list[list[Any]]:
        """Each field of the points as finished markup, a column at a time."""
        columns: list[list[Any]] = []
        for name, field in self._point.items():
            if name in COLUMNS and (values := getattr(period, name)):
                columns.append(list(map(self._cells[name].__getitem__, values)))
            elif name in COLUMNS and field.required:
                raise Unwritable(f"{self._mapping.format} needs a {field.element} in every point")
            elif name == "reasons" and period.notes:
                notes = [""] * period.count
                for step, reason in period.notes:
                    parts: list[str] = []
                    self._nested(field, _values_of(reason), parts, "")
                    notes[step] += "".join(part.strip() for part in parts)
                columns.append(notes)
        return columns

    def _cell(self, field: Field) -> Memo[Any]:
        def spell(value: Any) -> str:
            if value is None:
                return ""
            if field.name == "position":
                text = str(value + 1)
            elif field.name in ("kw", "second_kw"):
                text = write_kw(value)
            else:
                text = write_price(value)
            return self._element(field, text)

        return Memo(spell)


def _as_band(period: Period) -> Period:
    """A long period of one value as a single point, for documents that have no curve type."""
    if period.count <= MAX_SPELLED_OUT or period.notes:
        return period
    columns = {name: getattr(period, name) for name in COLUMNS}
    if any(len(set(values)) > 1 for values in columns.values()):
        return period
    single = {name: values[:1] for name, values in columns.items()}
    return replace(period, step_minutes=period.interval.minutes, **single)
