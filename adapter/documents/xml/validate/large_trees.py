"""Validating a large tree in a time that does not grow with the square of its faults.

For each fault in a tree, lxml works out the element's path, which walks all its earlier siblings.
So a large tree is first *screened*: it is validated as a stream, which has no paths and can be
stopped. If there are faults, the tree is cut off after the first ones. What is left is validated as
a tree, to learn the faults' line numbers.
"""

from contextlib import suppress
from itertools import islice

from lxml import etree

from adapter.documents.formats.mapping import Mapping
from adapter.documents.xml.parse import Element

# A tree within these two limits is not screened: even if it is all faults, it is validated in a
# second or two. Screening a sound tree takes twice as long as validating it directly, so the limits
# are high enough to spare a day of 500 quarter-hourly series.
_MAX_TAGS = 500_000
_MAX_TAGS_TIMES_SIBLINGS = 300_000_000
_ENOUGH_FAULTS = 200
_CHUNK_BYTES = 1 << 14


class _NoTree:
    """A parser target that builds nothing."""

    def close(self) -> None:
        pass


def needs_screening(mapping: Mapping, root: Element, tags: int) -> bool:
    """Whether validating the tree directly could take too long. `tags` is from `count_tags`."""
    if tags > _MAX_TAGS:
        return True
    # An element cannot have more siblings than there are tags.
    if tags * tags <= _MAX_TAGS_TIMES_SIBLINGS:
        return False
    # Estimate the siblings along a path: the root's children, plus those of the fullest element
    # below it. An element has children if its type is one of the mapping's blocks.
    fields = (field for block in mapping.blocks.values() for field in block)
    parents = {mapping.tag(field.element) for field in fields if field.type in mapping.blocks}
    siblings = len(root) + (max(map(len, root.iter(*parents)), default=0) if parents else 0)
    return tags * siblings > _MAX_TAGS_TIMES_SIBLINGS


def screen(schema: etree.XMLSchema, root: Element) -> int | None:
    """Validate the tree as a stream, and return None if it has no faults.

    Otherwise return how many elements, counted from the start, hold enough faults to report.
    """
    data = etree.tostring(root, encoding="utf-8", with_tail=False)
    parser = etree.XMLParser(schema=schema, target=_NoTree())  # type: ignore[call-overload]
    end = 0
    try:
        while end < len(data) and len(parser.feed_error_log) < _ENOUGH_FAULTS:
            parser.feed(data[end : end + _CHUNK_BYTES])
            end += _CHUNK_BYTES
        # The log is read both before and after closing, which may find further faults.
        faulty = len(parser.feed_error_log) > 0
        parser.close()
        if not (faulty or len(parser.feed_error_log)):
            return None
    except etree.XMLSyntaxError:
        end += _CHUNK_BYTES  # Include the chunk that raised.
    # The number of opening tags up to there.
    return data.count(b"<", 0, end) - data.count(b"</", 0, end)


def cut_after(root: Element, count: int) -> None:
    """Remove what follows the first `count` elements or so. The others keep their line numbers."""
    with suppress(StopIteration):
        last = next(islice(root.iter(), count, None))
        for element in (last, *last.iterancestors()):
            if element is not root and (parent := element.getparent()) is not None:
                del parent[parent.index(element) + 1 :]
