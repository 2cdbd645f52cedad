"""Finding the mapping that an XML document follows, from its root element.

A *mapping* is the XML layout of one kind of document in one version. A CIM document names its
version in its namespace. For the *legacy* dialects, ESS and ECAN, the version is a best guess.
"""

import re
from functools import cache

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.formats.mapping import Mapping, all_mappings
from adapter.documents.xml.parse import Element

_UNSUPPORTED_LEGACY_ROOTS = {
    "BidDocument": "bids",
    "RightsDocument": "rights documents",
    "AllocationResultDocument": "results",
    "TotalAllocationResultDocument": "results",
}
# Finds the major version, here 4, in a namespace such as "urn:...:ess:scheduledocument:4:1".
_MAJOR_IN_NAMESPACE = re.compile(r":(\d):\d$")


@cache
def _by_root_tag() -> dict[str, Mapping]:
    return {m.tag(m.root): m for m in all_mappings() if not m.legacy}


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def recognise(root: Element) -> Mapping:
    """Return the document's mapping, or refuse the document.

    A legacy tree is changed in place: it loses its namespace and the root's attributes, since its
    schema has neither.
    """
    if mapping := _by_root_tag().get(str(root.tag)):
        return mapping
    name = local_name(root)
    namespace = str(root.tag).removesuffix(name).strip("{}")
    candidates = [mapping for mapping in all_mappings() if mapping.root == name]
    if name in _UNSUPPORTED_LEGACY_ROOTS:
        raise Refusal(
            ReasonCode.UNREADABLE,
            f"{name} is a legacy ECAN document. Legacy {_UNSUPPORTED_LEGACY_ROOTS[name]} are not "
            "supported; send CIM XML or, for bids, a table.",
        )
    if not candidates:
        raise Refusal(
            ReasonCode.UNREADABLE,
            f"The root element is {name[:60]}; expected a market document such as "
            "Schedule_MarketDocument, ScheduleMessage or Bid_MarketDocument.",
        )
    if not candidates[0].legacy:
        raise Refusal(
            ReasonCode.UNREADABLE,
            f"{name} has the namespace {(namespace or 'none')[:100]}; expected "
            f"{max(m.namespace for m in candidates)} or an earlier version.",
        )
    mapping = max(candidates, key=lambda candidate: _likeness(candidate, root, namespace))
    root.attrib.clear()
    if namespace:
        for element in root.iter(f"{{{namespace}}}*"):
            element.tag = local_name(element)
    return mapping


def _likeness(mapping: Mapping, root: Element, namespace: str) -> tuple[int, ...]:
    """Return a sort key for how well a legacy document fits the mapping; the greatest wins.

    Legacy files state their version in a namespace, in attributes, or not at all. In the last case
    the names of the header's elements decide.
    """
    in_namespace = _MAJOR_IN_NAMESPACE.search(namespace)
    major = root.get("DtdVersion", "").strip() or (in_namespace[1] if in_namespace else "")
    header = {local_name(child) for child in root[:30]}  # No header has more elements than that.
    # A few documents state another number as their DtdVersion than the version that they belong to.
    majors_of_mapping = mapping.format.version[0], mapping.dtd[:1] or None
    return (
        bool(namespace) and namespace == mapping.namespace,
        major in majors_of_mapping,
        len(header & {field.element for field in mapping.blocks["document"]}),
        mapping.is_default,
    )
