"""From bytes to an element tree, with nothing loaded from anywhere and no entity expanded."""

import threading

from lxml import etree

from adapter.core.codes import Why
from adapter.core.faults import Refusal
from adapter.documents.limits import MAX_BYTES, MAX_TAGS, require_within

Element = etree._Element


class _PerThread(threading.local):
    """An lxml parser serves one thread at a time."""

    def __init__(self) -> None:
        self.parser = etree.XMLParser(
            resolve_entities=False,
            load_dtd=False,
            no_network=True,
            remove_comments=True,
            remove_pis=True,
            remove_blank_text=True,
            collect_ids=False,
        )


_local = _PerThread()


def parse(data: bytes) -> Element:
    require_within(len(data), MAX_BYTES, "bytes")
    if len(data) > MAX_TAGS:
        require_within(data.count(b"<"), MAX_TAGS, "tags")
    if not data or data.isspace():
        raise Refusal(Why.UNREADABLE, "The message is empty; expected an XML document.")
    try:
        root = etree.fromstring(data.lstrip(), _local.parser)
    except etree.XMLSyntaxError as error:
        raise Refusal(Why.UNREADABLE, f"This is not well-formed XML: {error.msg}.") from None
    dtd = root.getroottree().docinfo.internalDTD
    if dtd and (dtd.entities() or next(root.iter(etree.Entity), None) is not None):
        raise Refusal(Why.UNREADABLE, "The document uses entities; write their text out.")
    return root
