"""Repairing faults that a schema rejects but that cannot change a document's meaning.

These are white space around values and, in legacy (ESS and ECAN) documents, synonyms for element
names, elements out of order, and optional elements that are empty.

A `Mapping` is a document's XML layout. It consists of *blocks*, such as "document" and "point",
each of which lists the children of one kind of element in order.
"""

from functools import cache

from lxml import etree

from adapter.documents.formats.mapping import Mapping
from adapter.documents.xml.parse import Element


def tidy(mapping: Mapping, root: Element) -> bool:
    """Repair the harmless faults of a tree in place, and return whether there were any."""
    trimmed = _trim(root)
    return (mapping.legacy and _arrange(mapping, "document", root)) or trimmed


def _trim(root: Element) -> bool:
    """Strip white space from all texts and attributes, and return whether any changed."""
    changed = False
    for element in root.iter(etree.Element):
        if (text := element.text) and text != text.strip():
            element.text, changed = text.strip() or None, True
        for name, value in element.items():
            if value != value.strip():
                element.set(name, value.strip())
                changed = True
    return changed


@cache
def _places(mapping: Mapping, block: str) -> dict[str, int]:
    """Return the index in the block at which each element name belongs, synonyms included."""
    own = {field.element: n for n, field in enumerate(mapping.blocks[block])}
    # If a group of synonyms has a name that is in the block, all its names get that name's index.
    groups = ((group, own[name]) for group in mapping.synonyms for name in group if name in own)
    return {name: place for group, place in groups for name in group} | own


def _arrange(mapping: Mapping, block: str, parent: Element) -> bool:
    """Give a legacy element's descendants the mapping's names and order, and drop empty ones.

    The systems that send these documents agree on neither names nor order. Return whether anything
    changed.
    """
    fields, places = mapping.blocks[block], _places(mapping, block)
    changed, kept = False, []
    for child in list(parent):
        place = places.get(str(child.tag))
        if place is None:
            # The element is unknown. Leave the order, so that validation names it where it stands.
            return changed
        field = fields[place]
        # A legacy element has its value in the attribute `v`.
        if child.get("v") == "" and not field.required:
            parent.remove(child)
            changed = True
            continue
        if child.tag != field.element:
            child.tag, changed = field.element, True
        # Most of a tree is points that need no repair. Skipping them more than halves the time.
        usual = field.type == "point" and _is_usual_point(mapping, child)
        if field.type in mapping.blocks and not usual:
            changed |= _arrange(mapping, field.type, child)
        kept.append((place, child))
    ordered = sorted(kept, key=lambda entry: entry[0])
    if ordered != kept:
        # lxml moves a child that is appended again, so this puts the children in order.
        parent.extend(child for _, child in ordered)
    return changed or ordered != kept


def _is_usual_point(mapping: Mapping, element: Element) -> bool:
    """Whether a point holds just its position and then its quantity, and so needs no repair."""
    if len(element) != 2:
        return False
    position, quantity = mapping.blocks["point"][:2]
    return element[0].tag == position.element and element[1].tag == quantity.element
