"""Tieline's own XSDs, generated from the mappings so that each layout is stated once.

A *mapping* is the layout of one kind of document in CIM XML or in a *legacy* (pre-CIM) dialect. It
consists of *blocks*, such as document, series and period, each of which lists an element's children
as fields. `python -m adapter.documents.formats.schemas` writes the XSDs to schemas/.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from adapter.documents.formats.mapping import Field, Mapping, all_mappings
from adapter.shipped import shipped

# The mappings' value types that XSD has already. A "moment" is an instant that may lack its zone.
_BUILT_IN = {
    "decimal": "xs:decimal",
    "duration": "xs:duration",
    "instant": "xs:dateTime",
    "integer": "xs:integer",
    "moment": "xs:dateTime",
}
# The value types that restrict a built-in type: the base type, and the facets.
_RESTRICTED = {
    "code": ("xs:token", {"pattern": "[0-9A-Z]{1,13}"}),
    "position": ("xs:integer", {"minInclusive": "1", "maxInclusive": "999999"}),
    "revision": ("xs:token", {"pattern": "[1-9][0-9]{0,2}"}),
}


class _CodedText(NamedTuple):
    """A text type whose element has a `codingScheme` attribute."""

    # The most characters, unless the field states a length of its own.
    usual_length: int
    # Whether CIM XML requires the attribute. The legacy dialects always do.
    needs_scheme: bool


CODED = {
    "party": _CodedText(16, needs_scheme=True),
    "area": _CodedText(18, needs_scheme=True),
    "resource": _CodedText(60, needs_scheme=True),
    "label": _CodedText(150, needs_scheme=False),
}


def _simple(name: str, base: str, facets: dict[str, str]) -> str:
    """Return the XSD definition of a simple type that restricts `base`."""
    inner = "".join(f'<xs:{facet} value="{value}"/>' for facet, value in facets.items())
    return (
        f'  <xs:simpleType name="{name}">\n'
        f'    <xs:restriction base="{base}">{inner}</xs:restriction>\n'
        "  </xs:simpleType>"
    )


def _sequence(name: str, elements: list[str]) -> str:
    """Return the XSD definition of a complex type with these children in order."""
    lines = "".join(f"      {element}\n" for element in elements)
    return (
        f'  <xs:complexType name="{name}">\n    <xs:sequence>\n{lines}'
        "    </xs:sequence>\n  </xs:complexType>"
    )


def _value_type(field: Field, defined: dict[str, str]) -> str:
    """Return the name of a CIM field's XSD type, and add its definition to `defined`."""
    name = field.type
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    if name in _RESTRICTED:
        defined[name] = _simple(name, *_RESTRICTED[name])
        return name
    if name == "interval":
        ends = [f'<xs:element name="{end}" type="xs:token"/>' for end in ("start", "end")]
        defined[name] = _sequence(name, ends)
        return name
    length = field.length or (CODED[name].usual_length if name in CODED else None)
    if length is None:
        return "xs:string"
    text = f"text{length}"
    defined[text] = _simple(text, "xs:token", {"maxLength": str(length)})
    if name not in CODED:
        return text
    use = ' use="required"' if CODED[name].needs_scheme else ""
    defined[f"{name}{length}"] = (
        f'  <xs:complexType name="{name}{length}">\n    <xs:simpleContent>\n'
        f'      <xs:extension base="{text}">'
        f'<xs:attribute name="codingScheme" type="xs:token"{use}/></xs:extension>\n'
        "    </xs:simpleContent>\n  </xs:complexType>"
    )
    return f"{name}{length}"


def _attribute_type(field: Field, defined: dict[str, str]) -> str:
    """Return the name of a legacy field's XSD type, and add its definition to `defined`.

    A legacy element holds its value in the attribute `v`.
    """
    scheme = ""
    if field.type == "interval":
        value = "xs:token"
    elif field.type == "revision":
        value = "revision"
        defined[value] = _simple(value, "xs:integer", {"minInclusive": "1", "maxInclusive": "999"})
    elif field.type in CODED:
        length = field.length or CODED[field.type].usual_length
        # `v` needs the type of the plain text, without the `codingScheme` that CIM's type includes.
        value = _value_type(replace(field, type="text", length=length), defined)
        scheme = '\n    <xs:attribute name="codingScheme" type="xs:token" use="required"/>'
    else:
        value = _value_type(field, defined)
    name = f"v-{value.removeprefix('xs:')}{'-coded' if scheme else ''}"
    defined[name] = (
        f'  <xs:complexType name="{name}">\n'
        f'    <xs:attribute name="v" type="{value}" use="required"/>{scheme}\n  </xs:complexType>'
    )
    return name


def _definitions(mapping: Mapping) -> Iterator[str]:
    """Yield the XSD types of the mapping's blocks, and then those of their values."""
    defined: dict[str, str] = {}  # The XSD definition of each value type in use, by its name.
    type_of = _attribute_type if mapping.legacy else _value_type
    for block, fields in mapping.blocks.items():
        elements = []
        for field in fields:
            type_ = field.type if field.type in mapping.blocks else type_of(field, defined)
            occurs = "" if field.required else ' minOccurs="0"'
            occurs += ' maxOccurs="unbounded"' if field.repeats else ""
            elements.append(f'<xs:element name="{field.element}" type="{type_}"{occurs}/>')
        yield _sequence(block, elements)
    yield from (defined[name] for name in sorted(defined))


def generate(mapping: Mapping) -> str:
    """Return the text of the mapping's XSD."""
    target = f'\n    xmlns="{mapping.namespace}"\n    targetNamespace="{mapping.namespace}"'
    return "\n".join(
        [
            '<?xml version="1.0" encoding="UTF-8"?>',
            f"<!-- Generated from mappings/{mapping.format.dialect}/ by `make schemas`. -->",
            '<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" elementFormDefault="qualified"'
            f"{'' if mapping.legacy else target}>",
            f'  <xs:element name="{mapping.root}" type="document"/>',
            *_definitions(mapping),
            "</xs:schema>\n",
        ]
    )


def write_all() -> None:
    for mapping in all_mappings():
        path = shipped("schemas") / mapping.schema_file
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(generate(mapping), "utf-8")


if __name__ == "__main__":
    write_all()
