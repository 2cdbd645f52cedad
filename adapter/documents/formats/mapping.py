"""Mappings tie model fields to the elements of one document in one dialect and version."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import msgspec

from adapter.core.values.codes import Kind
from adapter.core.values.rulebook import Section
from adapter.shipped import shipped

INLINE = "."
# A row with this element stands for the rows of a group.
_GROUP = "..."
Rows = dict[str, str]
_ELEMENT = re.compile(r"(?P<name>[\w.]+)(?P<occurs>[?*+]?)")
_FIELD = re.compile(r"(?P<name>\w+|\.)(/(?P<mark>\w+))?(: (?P<type>.+))?")


class Format(NamedTuple):
    """A dialect, and a version of it; without one, the version that the mapping is written for."""

    dialect: str = "cim"
    version: str = ""

    def __str__(self) -> str:
        return f"{self.dialect}-{self.version}" if self.version else self.dialect

    @classmethod
    def named(cls, name: str) -> "Format":
        dialect, _, version = name.lower().partition("-")
        return cls(dialect, version)


CIM, CSV, XLSX = Format("cim"), Format("csv"), Format("xlsx")
# These two are only read.
XLS, ODS = Format("xls"), Format("ods")
TABLES = CSV, XLSX, XLS, ODS


@dataclass(frozen=True)
class Field:
    element: str
    name: str
    # A value type, or the name of a block.
    type: str
    length: int | None
    required: bool
    repeats: bool
    # Tells apart the elements that share one field, as imposed and confirmed series do.
    mark: str = ""


Blocks = dict[str, tuple[Field, ...]]


@dataclass(frozen=True, eq=False)
class Mapping:
    kind: Kind
    format: Format
    root: str
    namespace: str
    blocks: Blocks
    is_default: bool
    # Values sit in `v` attributes, and a namespace is written but never needed.
    legacy: bool = False
    synonyms: tuple[tuple[str, ...], ...] = ()
    # What a legacy root states as DtdVersion.DtdRelease, and the DTD that it names.
    dtd: str = ""
    doctype: str = ""

    @property
    def schema_file(self) -> Path:
        return Path(self.format.dialect, f"{self.kind}-{self.format.version}.xsd")

    def tag(self, element: str) -> str:
        """As the reader meets it: a legacy document has lost its namespace by then."""
        return element if self.legacy else f"{{{self.namespace}}}{element}"


class _Version(Section, frozen=True, kw_only=True):
    like: str | None = None
    root: str = ""
    namespace: str = ""
    dtd: str = ""
    doctype: str = ""
    id_length: int | None = None
    without: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    rename: dict[str, str] = {}
    types: dict[str, str] = {}
    after: dict[str, dict[str, Rows]] = {}


class _Dialect(Section, frozen=True, kw_only=True):
    like: str | None = None
    legacy: bool = False
    synonyms: tuple[tuple[str, ...], ...] = ()
    blocks: dict[str, Rows] = {}
    groups: dict[str, Rows] = {}


class _File(Section, frozen=True, kw_only=True):
    kind: Kind
    root: str
    namespace: str = ""
    version: str
    id_length: int
    blocks: dict[str, Rows]
    versions: dict[str, _Version] = {}


@cache
def _field_types() -> dict[str, str]:
    return tomllib.loads((shipped("mappings") / "fields.toml").read_text("utf-8"))


def _typed(field: Field, text: str) -> Field:
    name, _, length = text.partition(" ")
    return replace(field, type=name, length=int(length) if length else None)


def _fields(rows: Rows, groups: dict[str, Rows]) -> Iterator[Field]:
    for left, right in rows.items():
        if left == _GROUP:
            yield from _fields(groups[right], groups)
            continue
        element, field = _ELEMENT.fullmatch(left), _FIELD.fullmatch(right)
        if not (element and field):
            raise ValueError(f"cannot read the mapping row {left} = {right}")
        occurs, name = element["occurs"], field["name"]
        bare = Field(
            element["name"],
            name,
            "",
            None,
            occurs in ("", "+"),
            occurs in ("*", "+"),
            field["mark"] or "",
        )
        yield _typed(bare, field["type"] or _field_types()[name])


def _changed(block: str, fields: tuple[Field, ...], version: _Version) -> Iterator[Field]:
    for field in fields:
        if {field.name, field.element, f"{block}.{field.name}"} & set(version.without):
            continue
        field = replace(
            field,
            element=version.rename.get(field.element, field.element),
            required=field.required or field.name in version.required,
        )
        yield _typed(field, version.types[field.name]) if field.name in version.types else field
        yield from _fields(version.after.get(block, {}).get(field.element, {}), {})


def _layout(file: _File, dialect: _Dialect, name: str) -> tuple[Blocks, int]:
    """A version's blocks and id length: those of the version it is like, with its changes."""
    if name == file.version:
        rows = dialect.blocks | file.blocks
        return {
            block: tuple(_fields(rows[block], dialect.groups)) for block in rows
        }, file.id_length
    version = file.versions[name]
    blocks, id_length = _layout(file, dialect, version.like or file.version)
    changed = {block: tuple(_changed(block, fields, version)) for block, fields in blocks.items()}
    return changed, version.id_length or id_length


def _reachable(blocks: Blocks, id_length: int) -> Blocks:
    used, found = ["document"], {}
    for name in used:
        found[name] = tuple(
            replace(f, length=id_length) if f.type == "id" else f for f in blocks[name]
        )
        used += dict.fromkeys(
            f.type for f in blocks[name] if f.type in blocks and f.type not in used
        )
    return found


def _versions(path: Path, dialect: _Dialect) -> Iterator[Mapping]:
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
    for mapping in all_mappings():
        default = mapping.is_default and wanted == Format(mapping.format.dialect)
        if mapping.kind is kind and (default or mapping.format == wanted):
            return mapping
    return None
