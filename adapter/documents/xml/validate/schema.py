"""Checking a tree against its schema with lxml, and explaining a failure with xmlschema."""

import re
import threading
from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from lxml import etree

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.documents.formats.mapping import Mapping
from adapter.documents.xml.parse import Element
from adapter.documents.xml.validate.harmless_faults import tidy
from adapter.documents.xml.validate.large_trees import cut_after, needs_screening, screen
from adapter.shipped import shipped

if TYPE_CHECKING:
    import xmlschema

MAX_EXPLAINED = 100
# xmlschema is some 30 times slower than lxml; larger documents get lxml's terser messages.
MAX_EXPLAINED_ELEMENTS = 8000
# The "{urn:...}" before an element's name in a library's message, which only clutters it.
_NAMESPACE = re.compile(r"\{[^{}\s]*:[^{}\s]*\}")
# By a field's type in the mapping: the reason code for a faulty value, and what was expected.
_CODE_OF_TYPE = {
    "area": ReasonCode.AREA,
    "duration": ReasonCode.RESOLUTION,
    "interval": ReasonCode.INTERVAL,
    "party": ReasonCode.PARTY,
    "position": ReasonCode.POSITION,
    "revision": ReasonCode.VERSION,
}
_EXPECTED = {
    "area": "an area code of at most 18 characters, with a codingScheme",
    "code": "a code such as A01",
    "decimal": "a number such as 45 or 45.5",
    "duration": "a duration such as PT60M or PT15M",
    "instant": "a time such as 2027-01-11T09:00:00Z",
    "integer": "a whole number",
    "moment": "a time such as 2027-01-11T09:00:00Z",
    "party": "a party code of at most 16 characters, with a codingScheme",
    "position": "a whole number from 1",
    "revision": "a whole number from 1 to 999",
}


class Validator:
    """Checks trees against the shipped schemas, or any CIM schemas in the folder `official`."""

    def __init__(self, official: Path | None = None) -> None:
        self._official = _by_namespace(official) if official else {}
        self._local = threading.local()

    def _path(self, mapping: Mapping) -> Path:
        official = None if mapping.legacy else self._official.get(mapping.namespace)
        return official or shipped("schemas") / mapping.schema_file

    def check(self, mapping: Mapping, root: Element, tags: int) -> None:
        """Refuse the tree unless it fits its schema. `tags` is a rough count of its tags.

        `mapping` is the layout of the document's format. The tree is changed in place: `tidy`
        repairs harmless faults and says whether it did, and a large faulty tree is cut short.
        """
        # A compiled schema keeps its error log, so each thread compiles its own.
        if not hasattr(self._local, "schemas"):
            self._local.schemas = {}
        schemas: dict[Mapping, etree.XMLSchema] = self._local.schemas
        if mapping not in schemas:
            schemas[mapping] = etree.XMLSchema(file=str(self._path(mapping)))
        schema = schemas[mapping]
        if needs_screening(mapping, root, tags):
            # Listing all faults of so large a tree could take too long. `screen` gives the number
            # of leading elements that hold enough faults to report, or None if there is no fault.
            faulty_part = screen(schema, root)
            if faulty_part is not None and tidy(mapping, root):
                faulty_part = screen(schema, root)
            if faulty_part is None:
                return
            cut_after(root, faulty_part)
            # Validate what is left, to get its faults into the schema's error log. If that part is
            # valid, the faults lay beyond the cut, and the document is refused without details.
            if schema.validate(root):
                raise Refusal(ReasonCode.UNREADABLE, "The document does not fit its schema.")
        elif schema.validate(root) or (tidy(mapping, root) and schema.validate(root)):
            return
        faults = Faults()
        first_beyond_limit = next(islice(root.iter(), MAX_EXPLAINED_ELEMENTS, None), None)
        small = first_beyond_limit is None
        explained = list(_explain(self._path(mapping), mapping, root)) if small else []
        for code, text in explained or _terse(schema):
            faults.add(code, text)
        faults.refuse_if_any()


def _by_namespace(folder: Path) -> dict[str, Path]:
    """Return the XSD files of a folder by their target namespace."""
    found = {}
    for path in sorted(folder.glob("*.xsd")):
        with path.open("rb") as file:
            _, root = next(etree.iterparse(file, events=("start",)))
            found[root.get("targetNamespace", "")] = path
    return found


def _terse(schema: etree.XMLSchema) -> Iterator[tuple[str, str]]:
    """Yield the reason code and lxml's own message for each fault of the last validation."""
    for error in islice(schema.error_log, MAX_EXPLAINED):
        yield ReasonCode.UNREADABLE, f"Line {error.line}: {_NAMESPACE.sub('', error.message)}"


@cache
def _explainer(path: Path) -> "xmlschema.XMLSchema":
    import xmlschema

    return xmlschema.XMLSchema(str(path), allow="local")


def _explain(path: Path, mapping: Mapping, root: Element) -> Iterator[tuple[str, str]]:
    """Yield the reason code and a plain sentence for each fault; nothing if xmlschema fails."""
    # Slow to import, and needed only after a failure.
    from xmlschema import XMLSchemaChildrenValidationError, XMLSchemaException

    try:
        found = _explainer(path).iter_errors(root, use_location_hints=False)  # type: ignore[arg-type]
        errors = list(islice(found, MAX_EXPLAINED))
    except (XMLSchemaException, ArithmeticError):
        return
    for error in errors:
        element = error.elem
        if not isinstance(element, Element):
            continue
        if isinstance(error, XMLSchemaChildrenValidationError):
            expected = " or ".join(str(getattr(e, "local_name", e)) for e in error.expected or ())
            # `error.index` is the position of the wrong child, or past the end if one is missing.
            if error.index < len(element):
                element, problem = element[error.index], "is not expected here"
            else:
                problem = "is incomplete"
            yield (
                ReasonCode.UNREADABLE,
                f"{_where(element)} {problem}; expected {expected or 'no more'}.",
            )
        else:
            yield _wrong_value(mapping, element, error.reason or "")


def _wrong_value(mapping: Mapping, element: Element, reason: str) -> tuple[str, str]:
    """Return the reason code and sentence for a faulty value. `reason` is xmlschema's message."""
    name = etree.QName(element).localname
    fields = [f for block in mapping.blocks.values() for f in block if f.element == name]
    # A legacy document (ESS or ECAN) has its values in `v` attributes; a CIM one has them as text.
    text = element.get("v") if mapping.legacy else (element.text or "")
    # The fault may lie not in the value but in another attribute, such as codingScheme.
    about_value = reason.startswith("attribute v=") if mapping.legacy else "attribute" not in reason
    # A field whose type is a block holds further elements, and no value.
    holds_value = fields and fields[0].type not in mapping.blocks
    if not (holds_value and about_value):
        return ReasonCode.UNREADABLE, f"{_where(element)}: {_NAMESPACE.sub('', reason)[:200]}."
    field = fields[0]
    expected = _EXPECTED.get(field.type) or f"at most {field.length} characters"
    code = (
        ReasonCode.QUANTITY
        if field.name == "kw"
        else _CODE_OF_TYPE.get(field.type, ReasonCode.UNREADABLE)
    )
    return code, f"{_where(element)} is {(text or '')[:70]!r}; expected {expected}."


def _where(element: Element) -> str:
    """Return an element's line and path, as in "Line 12: TimeSeries/Period"."""
    upwards = [etree.QName(node).localname for node in (element, *element.iterancestors())]
    root_name, *below_root = reversed(upwards)
    return f"Line {element.sourceline}: {'/'.join(below_root) or root_name}"
