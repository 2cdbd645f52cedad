"""Validating a large tree in a time that does not grow with the square of its faults.

For each fault in a tree, lxml works out the element's path, which walks all its earlier siblings.
A stream has no paths, and can be stopped.
"""

from contextlib import suppress
from itertools import islice

from lxml import etree

from adapter.documents.formats.mapping import Mapping
from adapter.documents.xml.parse import Element

# Up to here even a tree of nothing but faults is validated in a second or two. A stream takes
# twice as long over a sound one, so a day of 500 quarter-hourly series stays below.
_MAX_TAGS = 500_000
_MAX_TAGS_TIMES_SIBLINGS = 300_000_000
_ENOUGH_FAULTS = 200
_CHUNK_BYTES = 1 << 14


class _NoTree:
    def close(self) -> None:
        pass


def needs_screening(mapping: Mapping, root: Element, tags: int) -> bool:
    if tags * tags <= _MAX_TAGS_TIMES_SIBLINGS or tags > _MAX_TAGS:
        return tags > _MAX_TAGS
    fields = (field for block in mapping.blocks.values() for field in block)
    parents = {mapping.tag(field.element) for field in fields if field.type in mapping.blocks}
    siblings = len(root) + (max(map(len, root.iter(*parents)), default=0) if parents else 0)
    return tags * siblings > _MAX_TAGS_TIMES_SIBLINGS


def faulty_part(schema: etree.XMLSchema, root: Element) -> int | None:
    """How many elements from the start hold enough of the faults; None if there are no faults."""
    data = etree.tostring(root, encoding="utf-8", with_tail=False)
    parser = etree.XMLParser(schema=schema, target=_NoTree())  # type: ignore[call-overload]
    end = 0
    try:
        while end < len(data) and len(parser.feed_error_log) < _ENOUGH_FAULTS:
            parser.feed(data[end : end + _CHUNK_BYTES])
            end += _CHUNK_BYTES
        faulty = len(parser.feed_error_log) > 0
        parser.close()
        if not (faulty or len(parser.feed_error_log)):
            return None
    except etree.XMLSyntaxError:
        end += _CHUNK_BYTES
    return data.count(b"<", 0, end) - data.count(b"</", 0, end)


def cut_after(root: Element, count: int) -> None:
    """Keep only the first elements, with the line numbers that they have."""
    with suppress(StopIteration):
        last = next(islice(root.iter(), count, None))
        for element in (last, *last.iterancestors()):
            if element is not root and (parent := element.getparent()) is not None:
                del parent[parent.index(element) + 1 :]
