import pytest
from lxml import etree
from msgspec.structs import replace

from adapter.core.values.codes import Kind
from adapter.documents.codec import Codec
from adapter.documents.formats.mapping import all_mappings
from adapter.documents.formats.schemas import generate
from adapter.shipped import shipped
from tests.support.market import A, X, line, nomination
from tests.support.reference import REFERENCE, needs_reference, official_files

XS = "{http://www.w3.org/2001/XMLSchema}"
CIM = [mapping for mapping in all_mappings() if mapping.format.dialect == "cim"]


def test_the_schemas_are_what_the_mappings_generate():
    folder = shipped("schemas")
    stored = {path.relative_to(folder): path.read_text() for path in folder.rglob("*.xsd")}
    assert stored == {mapping.schema_file: generate(mapping) for mapping in all_mappings()}


def outline(schema, type_name):
    """Element names, order, cardinality and text lengths below a type."""
    types = {
        definition.get("name"): definition
        for definition in schema
        if definition.get("name") and definition.tag != f"{XS}element"
    }
    found = types.get(type_name.split(":")[-1])
    if found is None:
        return None
    if (extension := found.find(f".//{XS}extension")) is not None:
        return outline(schema, extension.get("base"))
    if (length := found.find(f".//{XS}maxLength")) is not None:
        return length.get("value")
    return [
        (
            e.get("name"),
            e.get("minOccurs", "1"),
            e.get("maxOccurs", "1"),
            outline(schema, e.get("type")),
        )
        for e in found.iter(f"{XS}element")
    ] or None


@needs_reference
@pytest.mark.parametrize("mapping", CIM, ids=lambda mapping: str(mapping.schema_file))
def test_each_layout_is_the_official_one(mapping):
    official = etree.parse(official_files()[mapping.namespace]).getroot()
    ours = etree.fromstring(generate(mapping).encode())
    assert outline(ours, "document") == outline(official, mapping.root)


def test_a_tso_can_change_the_code_for_a_step():
    codec = Codec(codes={Kind.SCHEDULE: {"business": {"A03": "A06"}}})
    document = nomination(A, line("s", A, X, "CAI", 5))
    written = codec.write(document)
    assert b"<businessType>A06</businessType>" in written
    assert codec.read(written).document == document


@needs_reference
def test_a_node_can_validate_by_the_official_schemas():
    official = Codec(REFERENCE / "entsoe/xsd/cim")
    document = nomination(A, line("s", A, X, "CAI", 5))
    unlisted = official.write(replace(document, type="Q99"))
    assert Codec().read(unlisted).refusal is None
    assert "Q99" in str(official.read(unlisted).refusal)
    padded = official.write(document).replace(b">1</revisionNumber>", b"> 1 </revisionNumber>")
    assert official.read(padded).document == document
