"""The official schemas and other people's samples, which are not part of this repository."""

import os
from functools import cache
from pathlib import Path

import pytest
from lxml import etree

REFERENCE = Path(os.environ["TIELINE_REFERENCE"]) if os.environ.get("TIELINE_REFERENCE") else None
needs_reference = pytest.mark.skipif(not REFERENCE, reason="TIELINE_REFERENCE is not set")


@cache
def official_files():
    paths = sorted((REFERENCE / "entsoe/xsd/cim").glob("iec*.xsd"))
    return {etree.parse(path).getroot().get("targetNamespace"): path for path in paths}


@cache
def official_schema(namespace):
    return etree.XMLSchema(file=str(official_files()[namespace]))


def assert_officially_valid(xml):
    """Checks a CIM document against ENTSO-E's own schema, if that is at hand."""
    root = etree.fromstring(xml)
    namespace = etree.QName(root).namespace or ""
    if REFERENCE and namespace.startswith("urn:iec62325"):
        official_schema(namespace).assertValid(root)
