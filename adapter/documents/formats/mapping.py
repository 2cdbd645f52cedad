"""Mappings, which tie the model's fields to the XML elements of one document in one format.

They are loaded from the TOML files in mappings/, which docs/mappings.md describes. A mapping
consists of *blocks*, such as document, series and period. A block lists the children of an element
in order, one *row* for each, such as `"Period+" = "periods"`.
"""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import msgspec

from adapter.core.values.codes import Kind
from adapter.core.values.sections import Section
from adapter.shipped import shipped

# This stands in place of a field's name for an element that only wraps others. The wrapped elements
# fill fields of the enclosing object (the document, say), as if the wrapper were not there.
INLINE = "."
# A row with this in place of an element stands for a group of rows that the dialect defines.
_GROUP = "..."
Rows = dict[str, str]
# A row reads "Element?" = "field/mark: type". After the element, ? means optional, * any number and
# + at least one. The mark (see `Field.mark`) and the type may be left out.
_ELEMENT = re.compile(r"(?P<name>[\w.]+)(?P<occurs>[?*+]?)")
_FIELD = re.compile(r"(?P<name>\w+|\.)(/(?P<mark>\w+))?(: (?P<type>.+))?")


class Format(NamedTuple):
    """A dialect, such as cim or csv, and its version. An empty version means the default one."""

    dialect: str = "cim"
    version: str = ""

    def __str__(self) -> str:
        return f"{self.dialect}-{self.version}" if self.version else self.dialect

    @classmethod
    def named(cls, name: str) -> "Format":
        """Return the format with a name such as "ess-2.3"."""
        dialect, _, version = name.lower().partition("-")
        return cls(dialect, version)


CIM, CSV, XLSX = Format("cim"), Format("csv"), Format("xlsx")
# These two formats are read, but never written.
XLS, ODS = Format("xls"), Format("ods")
TABLES = CSV, XLSX, XLS, ODS


@dataclass(frozen=True)
class Field:
    """One row of a block: an XML element, and the name of the model's field that it holds."""

    element: str
    name: str
    # A value type, or the name of a block.
    type: str
    length: int | None
    required: bool
    repeats: bool
    # Several elements may fill one field, as imposed and confirmed series do. The mark records that
    # a series came from this element: it becomes a key in the series' `extra` dict.
    mark: str = ""


Blocks = dict[str, tuple[Field, ...]]


@dataclass(frozen=True, eq=False)
class Mapping:
    """The XML layout of one kind of document in one format."""

    kind: Kind
    format: Format
    root: str
    namespace: str
    blocks: Blocks
    # Whether this version is used when only the dialect is asked for.
    is_default: bool
    # Whether this is ESS or ECAN: values sit in `v` attributes, and the namespace is optional.
    legacy: bool = False
    # Groups of element names. On reading, any name of a group is accepted for any other.
    synonyms: tuple[tuple[str, ...], ...] = ()
    # The version in a legacy root's attributes: "2.3" means DtdVersion="2" DtdRelease="3".
    dtd: str = ""
    # The DTD file that the document's DOCTYPE names, if it has one.
    doctype: str = ""

    @property
    def schema_file(self) -> Path:
        return Path(self.format.dialect, f"{self.kind}-{self.format.version}.xsd")

    def tag(self, element: str) -> str:
        """Return an element's tag as the reader sees it: with the namespace, unless legacy."""
        return element if self.legacy else f"{{{self.namespace}}}{element}"


class _Version(Section, frozen=True, kw_only=True):
    """How one version differs from the file's default version, or from the one it is `like`."""

    like: str | None = None
    root: str = ""
    namespace: str = ""
    dtd: str = ""
    doctype: str = ""
    id_length: int | None = None
    # The fields or elements that this version lacks. "block.field" drops a field from one block.
    without: tuple[str, ...] = ()
    # The fields that are otherwise optional, but are required in this version.
    required: tuple[str, ...] = ()
    # New names by old element name, and new types by field name.
    rename: dict[str, str] = {}
    types: dict[str, str] = {}
    # `after[block][element]` are the rows to add after an element. A renamed element is given by
    # its new name.
    after: dict[str, dict[str, Rows]] = {}


class _Dialect(Section, frozen=True, kw_only=True):
    """The contents of a dialect.toml: what all the documents of a dialect share."""

    # The name of another dialect, whose dialect.toml is used in place of this one.
    like: str | None = None
    legacy: bool = False
    synonyms: tuple[tuple[str, ...], ...] = ()
    blocks: dict[str, Rows] = {}
    groups: dict[str, Rows] = {}


class _File(Section, frozen=True, kw_only=True):
    """The contents of a document's mapping file. `blocks` describes the default `version`."""

    kind: Kind
    root: str
    namespace: str = ""
    version: str
    id_length: int
    blocks: dict[str, Rows]
    versions: dict[str, _Version] = {}


@cache
def _field_types() -> dict[str, str]:
    """Return the type of each field, for the rows that state none."""
    return tomllib.loads((shipped("mappings") / "fields.toml").read_text("utf-8"))


def _typed(field: Field, text: str) -> Field:
    """Return the field with the type and any maximum length in a text such as "prose 512"."""
    name, _, length = text.partition(" ")
    return replace(field, type=name, length=int(length) if length else None)


def _fields(rows: Rows, groups: dict[str, Rows]) -> Iterator[Field]:
    """Yield the fields that a block's rows describe, with each group expanded."""
    for left, right in rows.items():
        if left == _GROUP:
            yield from _fields(groups[right], groups)
            continue
        element, field = _ELEMENT.fullmatch(left), _FIELD.fullmatch(right)
        if not (element and field):
            raise ValueError(f"cannot read the mapping row {left} = {right}")
        occurs, name = element["occurs"], field["name"]
        untyped = Field(
            element=element["name"],
            name=name,
            type="",
            length=None,
            required=occurs in ("", "+"),
            repeats=occurs in ("*", "+"),
            mark=field["mark"] or "",
        )
        yield _typed(untyped, field["type"] or _field_types()[name])


def _changed(block: str, fields: tuple[Field, ...], version: _Version) -> Iterator[Field]:
    """Yield a block's fields with a version's changes applied."""
    for field in fields:
        if {field.name, field.element, f"{block}.{field.name}"} & set(version.without):
            continue
        field = replace(
            field,
            element=version.rename.get(field.element, field.element),
            required=field.required or field.name in version.required,
        )
        yield _typed(field, version.types[field.name]) if field.name in version.types else field
        added_rows = version.after.get(block, {}).get(field.element, {})
        yield from _fields(added_rows, groups={})


def _layout(file: _File, dialect: _Dialect, name: str) -> tuple[Blocks, int]:
    """Return a version's blocks and the maximum length of its ids.

    They are those of the version that it is `like`, with its own changes applied.
    """
    if name == file.version:
        rows = dialect.blocks | file.blocks
        blocks = {block: tuple(_fields(rows[block], dialect.groups)) for block in rows}
        return blocks, file.id_length
    version = file.versions[name]
    blocks, id_length = _layout(file, dialect, version.like or file.version)
    changed = {block: tuple(_changed(block, fields, version)) for block, fields in blocks.items()}
    return changed, version.id_length or id_length


def _reachable(blocks: Blocks, id_length: int) -> Blocks:
    """Return only the blocks that the document uses, with the length of their ids filled in."""
    used, found = ["document"], {}
    # The list grows during the loop, as further blocks are met.
    for name in used:
        found[name] = tuple(
            replace(f, length=id_length) if f.type == "id" else f for f in blocks[name]
        )
        for field in blocks[name]:
            if field.type in blocks and field.type not in used:
                used.append(field.type)
    return found


def _versions(path: Path, dialect: _Dialect) -> Iterator[Mapping]:
    """Yield a mapping for each version that a mapping file describes."""
    file = msgspec.toml.decode(path.read_bytes(), type=_File)
    for name in (file.version, *file.versions):
        major, minor = name.split(".")
        version = file.versions.get(name, _Version())
        namespace = version.namespace or file.namespace.format(major=major, minor=minor)
        yield Mapping(
            kind=file.kind,
            format=Format(path.parent.name, name),
            root=version.root or file.root,
            namespace=namespace,
            blocks=_reachable(*_layout(file, dialect, name)),
            is_default=name == file.version,
            legacy=dialect.legacy,
            synonyms=dialect.synonyms,
            # Without a namespace, a file states its version in DtdVersion and DtdRelease instead.
            dtd=version.dtd or ("" if namespace else name),
            doctype=version.doctype,
        )


def _dialect(name: str) -> _Dialect:
    path = shipped("mappings") / name / "dialect.toml"
    dialect = msgspec.toml.decode(path.read_bytes(), type=_Dialect)
    return _dialect(dialect.like) if dialect.like else dialect


@cache
def all_mappings() -> tuple[Mapping, ...]:
    found: list[Mapping] = []
    for settings in sorted(shipped("mappings").glob("*/dialect.toml")):
        dialect = _dialect(settings.parent.name)
        for path in sorted(set(settings.parent.glob("*.toml")) - {settings}):
            found += _versions(path, dialect)
    return tuple(found)


def formats_of(kind: Kind) -> list[Format]:
    return sorted(mapping.format for mapping in all_mappings() if mapping.kind is kind)


@lru_cache(maxsize=1024)
def mapping_for(kind: Kind, wanted: Format) -> Mapping | None:
    """Return the mapping of a kind of document in a format, or None if it has no such format."""
    for mapping in all_mappings():
        only_dialect_wanted = wanted == Format(mapping.format.dialect, version="")
        fits = mapping.format == wanted or (only_dialect_wanted and mapping.is_default)
        if mapping.kind is kind and fits:
            return mapping
    return None
