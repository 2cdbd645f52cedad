"""Parsing untrusted XML into a tree, with nothing loaded from anywhere and no entity expanded."""

import re
import threading
from typing import Any

from lxml import etree

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.limits import (
    BYTES_PER_TAG,
    MAX_ATTRIBUTES,
    MAX_BYTES,
    MAX_DEPTH,
    MAX_NAMESPACES,
    TAGS_A_SERIES,
    Extent,
    require_within,
)
from adapter.documents.unpack import decoded, unicode_encoding
from adapter.documents.xml.names import note_parsed

Element = etree._Element
_USES_ENTITIES = "The document uses entities; write their text out."
# A file with no more attributes than this in all is cheap to handle, wherever they stand.
_FEW_ATTRIBUTES = 8 * MAX_ATTRIBUTES
# Any white space at the start of a file, and then the <?xml ...?> declaration if there is one.
_DECLARATION = re.compile(rb"(\s*)(<\?xml\s[^>]*>)?")
_ENCODING = re.compile(rb"""\sencoding\s*=\s*["']([^"']*)["']""")
# Encodings in which markup is not written as in ASCII, so that `count_tags` would miss it.
_NOT_ASCII_COMPATIBLE = re.compile(
    rb"(?i).*(utf-?7|ebcdic|2022|\bhz\b|java|c99)|(ibm|cp)-?(037|500|1047)"
)


class _EmptyResolver(etree.Resolver):
    """A resolver that answers every request for an external DTD or entity with empty text."""

    def resolve(self, url: str | None, public_id: str | None, context: Any, /) -> Any:
        return self.resolve_string("", context)


class _Parsers(threading.local):
    """Each thread's own parsers, since an lxml parser serves one thread at a time."""

    def __init__(self) -> None:
        self.parser = etree.XMLParser(
            resolve_entities=False,
            load_dtd=False,
            no_network=True,
            remove_comments=True,
            remove_pis=True,
            remove_blank_text=True,
        )
        # This one drops nothing, since a signature covers white space and processing instructions.
        # It allows huge texts, since a payload in base64 is a single text.
        self.faithful = etree.XMLParser(
            resolve_entities=False, load_dtd=False, no_network=True, huge_tree=True
        )
        self.faithful.resolvers.add(_EmptyResolver())
        # load_dtd=False is not enough: options such as collect_ids make libxml2 load a DTD anyway.
        self.parser.resolvers.add(_EmptyResolver())


_local = _Parsers()


def count_tags(data: bytes) -> int:
    """Return the number of tags and attributes, or a few more, without parsing."""
    return data.count(b"<") + data.count(b"=")


def require_few_tags(data: bytes, max_bytes: int) -> None:
    """Refuse XML that has more tags and attributes than the size limit `max_bytes` allows."""
    max_tags = max_bytes // BYTES_PER_TAG
    # There cannot be more tags than bytes, so a small file need not be counted.
    if len(data) > max_tags:
        require_within(count_tags(data), max_tags, "tags and attributes")


def require_tags_within(extent: Extent, *parts: bytes) -> None:
    """Refuse XML files that together have more tags and attributes than the sender may send.

    The limit is TAGS_A_SERIES for each series that `extent` allows the sender. It applies only if
    that number of series comes from one of the node's settings, which `extent.setting` then names.
    """
    max_tags = extent.series * TAGS_A_SERIES
    # There cannot be more tags than bytes, so small files need not be counted.
    if extent.setting and sum(map(len, parts)) > max_tags:
        extent.require(sum(map(count_tags, parts)), "tags and attributes", TAGS_A_SERIES)


def require_plain_elements(root: Element, data: bytes) -> None:
    """Refuse a tree in which an element has too many attributes, or namespaces in scope.

    Searching the tree is slow, so it is searched only if its source, `data`, holds many "=" or many
    "xmlns". A file with at most _FEW_ATTRIBUTES in all is harmless, and is not searched for
    attributes even though one of its elements might exceed MAX_ATTRIBUTES.
    """
    too_many = MAX_ATTRIBUTES + 1
    # The XPath `//@*[n]` selects the nth attribute of every element that has so many.
    if data.count(b"=") > _FEW_ATTRIBUTES and root.xpath(f"boolean(//@*[{too_many}])"):
        require_within(too_many, MAX_ATTRIBUTES, "attributes on one element")  # always refuses
    # A file in UTF-16 or UTF-32 is always searched, since the count would miss its "xmlns".
    if data.count(b"xmlns") > MAX_NAMESPACES or unicode_encoding(data):
        in_scope = 0
        for event, _ in etree.iterwalk(root, events=("start-ns", "end-ns")):
            in_scope += 1 if event == "start-ns" else -1
            require_within(in_scope, MAX_NAMESPACES, "namespaces in scope at one element")


def parse(data: bytes, max_bytes: int = MAX_BYTES, faithful: bool = False) -> Element:
    """Return the root element, or refuse the bytes.

    lxml keeps every element name that a thread has parsed. So for another party's bytes, call this
    only through `names.leaving_no_names`, which runs it on a thread that is replaced from time to
    time. With `faithful`, the tree keeps white space, comments and processing instructions, and may
    hold very long texts.
    """
    data = _with_true_declaration(data)
    require_few_tags(data, max_bytes)
    note_parsed(len(data))  # This counts towards the replacement of the thread.
    parser = _local.faithful if faithful else _local.parser
    try:
        root = etree.fromstring(data, parser)
    except etree.XMLSyntaxError as error:
        raise Refusal(ReasonCode.UNREADABLE, _explain_syntax_error(error, data)) from None
    dtd = root.getroottree().docinfo.internalDTD
    if dtd and (dtd.entities() or _drops_an_entity(parser)):
        raise Refusal(ReasonCode.UNREADABLE, _USES_ENTITIES)
    return root


def _with_true_declaration(data: bytes) -> bytes:
    """Return the XML with its declaration moved to the start, and rid of any false encoding.

    An editor may save a file in another encoding and leave its declaration as it was. No line is
    added or removed, since faults name lines by their numbers.
    """
    # A file whose first bytes show a Unicode encoding is converted to plain UTF-8.
    if real_encoding := unicode_encoding(data):
        data = decoded(data, real_encoding).encode()
    head = _DECLARATION.match(data)
    assert head is not None
    blank, declaration = head[1], head[2] or b""
    stated = _ENCODING.search(declaration)
    # Our pattern matches only ASCII bytes, so a declaration that it found is not in UTF-16 or 32.
    claims_wide = stated and stated[1].lower().startswith((b"utf-16", b"utf-32", b"unicode"))
    if stated and (real_encoding or claims_wide):
        # The stated encoding is false, or has become so by the conversion above. It is removed,
        # which makes the parser read UTF-8.
        declaration = declaration.replace(stated[0], b"")
    elif stated and _NOT_ASCII_COMPATIBLE.match(stated[1]):
        name = stated[1][:40].decode("latin-1")
        raise Refusal(ReasonCode.UNREADABLE, f"The encoding is {name}; save the file as UTF-8.")
    elif not blank:
        return data  # The usual case: there is nothing to correct.
    # XML allows no white space before the declaration, so the white space is moved behind it.
    return declaration + blank + data[head.end() :]


def _drops_an_entity(parser: "etree.XMLParser") -> bool:
    """Whether the last parse skipped an undefined entity.

    If a document names an external DTD, the parser assumes that any unknown entity is defined
    there. It then reads v="4&x;5" as 45, and only logs a warning.
    """
    return any("ENTITY" in entry.type_name for entry in parser.error_log)


def _explain_syntax_error(error: etree.XMLSyntaxError, data: bytes) -> str:
    message = " ".join(str(error.msg).split())[:300]
    if b"<!ENTITY" in data:
        return _USES_ENTITIES
    if "depth" in message:
        return f"Line {error.lineno}: elements nest more than {MAX_DEPTH} deep, the limit."
    if "UTF-8" in message or "encoding" in message.lower():
        return (
            f"This is not well-formed XML: {message}. Save the file as UTF-8, or name its real "
            'encoding in the first line, as in <?xml version="1.0" encoding="windows-1250"?>.'
        )
    return f"This is not well-formed XML: {message}."
