"""Differences that a schema counts but that cannot change a document's meaning."""

from functools import cache

from lxml import etree

from adapter.documents.formats.mapping import Mapping
from adapter.documents.xml.parse import Element


def tidy(mapping: Mapping, root: Element) -> bool:
    """Remove them from a tree that has failed validation. Whether there were any."""
    trimmed = _trim(root)
    return (mapping.legacy and _arrange(mapping, "document", root)) or trimmed


def _trim(root: Element) -> bool:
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
    """Where in the block each name belongs, synonyms included."""
    own = {field.element: n for n, field in enumerate(mapping.blocks[block])}
    groups = ((group, own[name]) for group in mapping.synonyms for name in group if name in own)
    return {name: place for group, place in groups for name in group} | own


def _arrange(mapping: Mapping, block: str, parent: Element) -> bool:
    """Give legacy elements the mapping's names and order; their systems agree on neither."""
    fields, places = mapping.blocks[block], _places(mapping, block)
    changed, kept = False, []
    for child in list(parent):
        place = places.get(str(child.tag))
        if place is None:
            return changed  # validation names it where it stands
        field = fields[place]
        if child.get("v") == "" and not field.required:
            parent.remove(child)
            changed = True
            continue
        if child.tag != field.element:
            child.tag, changed = field.element, True
        usual = field.type == "point" and _is_usual_point(mapping, child)
        if field.type in mapping.blocks and not usual:
            changed |= _arrange(mapping, field.type, child)
        kept.append((place, child))
    ordered = sorted(kept, key=lambda one: one[0])
    if ordered != kept:
        parent.extend(child for _, child in ordered)
    return changed or ordered != kept


def _is_usual_point(mapping: Mapping, element: Element) -> bool:
    """Most of a tree is these, so they are passed over quickly."""
    if len(element) != 2:
        return False
    position, quantity = mapping.blocks["point"][:2]
    return element[0].tag == position.element and element[1].tag == quantity.element
