"""Writing the XML messages of IEC 62325-504, for both the server and the client.

A message has a header with a *verb* (get, create or reply) and a *noun* (the type of its content),
and may have a payload. It is signed with an XML signature if `keys` are given.
"""

import gzip
import re
from base64 import b64encode
from datetime import datetime
from typing import NamedTuple

from lxml import etree

from adapter.archive.certificates import SigningIdentity
from adapter.archive.entry import XML, Entry, Way, exact_time
from adapter.archive.keys import Keys
from adapter.archive.xmldsig import NAMESPACE, add_signature
from adapter.channels.soap.envelopes import elements, xml_text
from adapter.core.values.codes import Kind
from adapter.documents.formats.mapping import Format, mapping_for
from adapter.documents.xml.wrappings import MESSAGE

# The namespace of the MessageList and QueryData payloads.
LISTS = "urn:iec62325.504:messages:1:0"
MAX_PLAIN_BYTES = 1 << 20
COMPRESSED = "Compressed"
# The XML declaration, which cannot stand inside another document.
_PROLOG = re.compile(rb"<\?xml[^>]*>\s*")


class Payload(NamedTuple):
    """The content of a message: its noun, and the XML that goes inside the Payload element."""

    noun: str
    markup: str
    # The file's name, if the content is not XML.
    name: str = ""


def type_of(entry: Entry) -> str:
    """Return the root element's name for a known XML document, else the entry's subject or kind."""
    # A document's entry has its kind as `subject`. The mapping is that kind's layout in one format.
    known = entry.media_type == XML and entry.subject in tuple(Kind) and entry.format
    mapping = mapping_for(Kind(entry.subject), Format.named(entry.format)) if known else None
    return mapping.root if mapping else entry.subject or entry.kind


def payload_of(entry: Entry, body: bytes) -> Payload:
    """Return the payload for an entry: plain XML where possible, and otherwise base64.

    Only the node's own small, unsigned CIM documents go as plain XML. A message may hold neither a
    DOCTYPE nor a signature besides its own, and other documents may have these. Any other XML is
    gzipped before it is encoded.
    """
    is_xml = entry.media_type == XML
    own_cim = entry.direction is Way.OUT and entry.format.startswith("cim")
    # A document that mentions the namespace of XML signatures counts as signed.
    if own_cim and not (len(body) > MAX_PLAIN_BYTES or NAMESPACE.encode() in body):
        return Payload(type_of(entry), _PROLOG.sub(b"", body, count=1).decode().rstrip())
    encoded = b64encode(gzip.compress(body, compresslevel=3, mtime=0) if is_xml else body).decode()
    markup = elements("msg:", Compressed=encoded, Format="XML" if is_xml else "BINARY")
    return Payload(COMPRESSED, markup, "" if is_xml else entry.file_name)


def _name_element(payload: Payload | None) -> str:
    """Return the ID element with the payload's file name, or "" if it has no name."""
    name = payload.name if payload else ""
    return f'<msg:ID idType="name" kind="name">{xml_text(name)}</msg:ID>' if name else ""


def _message(
    root: str,
    header: tuple[str, str, datetime],
    middle: str,
    payload: Payload | None,
    keys: Keys | None,
) -> bytes:
    """Return a whole message. `header` is (verb, noun, time), and the XML `middle` follows it."""
    verb, noun, at = header
    head = elements("msg:", Verb=verb, Noun=noun, Timestamp=exact_time(at))
    carried = f"<msg:Payload>{payload.markup}</msg:Payload>" if payload else ""
    inside = f"<msg:Header>{head}</msg:Header>{middle}{carried}"
    written = f'<msg:{root} xmlns:msg="{MESSAGE}">{inside}</msg:{root}>'.encode()
    if keys is None:
        return written
    message = etree.fromstring(written, etree.XMLParser(huge_tree=True))
    header_element = message[0]  # The signature goes into the Header.
    add_signature(message, header_element, SigningIdentity(keys.certificate, keys.signing_key))
    return etree.tostring(message, encoding="UTF-8", xml_declaration=False)


def response(
    payload: Payload | None, at: datetime, keys: Keys | None, ok: bool = True, noun: str = ""
) -> bytes:
    """Return a ResponseMessage. `noun` is used only if there is no payload."""
    result = elements("msg:", Result="OK" if ok else "FAILED")
    header = "reply", payload.noun if payload else noun, at
    reply = f"<msg:Reply>{result}{_name_element(payload)}</msg:Reply>"
    return _message("ResponseMessage", header, reply, payload, keys)


def fault_detail(code: str, cause: str) -> str:
    """Return the FaultMessage that goes into the detail of a SOAP fault."""
    error = f"<msg:Error>{elements('msg:', code=code, details=cause)}</msg:Error>"
    reply = f"<msg:Reply><msg:Result>FAILED</msg:Result>{error}</msg:Reply>"
    return f'<msg:FaultMessage xmlns:msg="{MESSAGE}">{reply}</msg:FaultMessage>'


def put_request(payload: Payload, at: datetime, keys: Keys) -> bytes:
    """Return the signed RequestMessage that sends a payload to a service."""
    named = f"<msg:Request>{_name_element(payload)}</msg:Request>" if payload.name else ""
    return _message("RequestMessage", ("create", payload.noun, at), named, payload, keys)


def get_request(
    noun: str, at: datetime, during: tuple[datetime, datetime] | None = None, **options: object
) -> bytes:
    """Return an unsigned RequestMessage that asks for `noun`, with a period and named options."""
    start, end = map(exact_time, during) if during else (None, None)
    given = "".join(
        f"<msg:Option>{elements('msg:', name=name, value=value)}</msg:Option>"
        for name, value in options.items()
    )
    request = f"<msg:Request>{elements('msg:', StartTime=start, EndTime=end)}{given}</msg:Request>"
    return _message("RequestMessage", ("get", noun, at), request, payload=None, keys=None)
