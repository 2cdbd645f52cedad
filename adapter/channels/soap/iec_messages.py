"""The messages of IEC 62325-504, as its server and its client write them."""

import gzip
import re
from base64 import b64encode
from datetime import datetime
from typing import NamedTuple

from lxml import etree

from adapter.archive.certificates import Signer
from adapter.archive.entry import XML, Entry, Way, exact_time
from adapter.archive.keys import Keys
from adapter.archive.xmldsig import NAMESPACE, add_signature
from adapter.channels.soap.envelopes import elements, text
from adapter.core.values.codes import Kind
from adapter.documents.formats.mapping import Format, mapping_for
from adapter.documents.xml.wrappings import MESSAGE

LISTS = "urn:iec62325.504:messages:1:0"
MAX_PLAIN_BYTES = 1 << 20
COMPRESSED = "Compressed"
_PROLOG = re.compile(rb"<\?xml[^>]*>\s*")


class Payload(NamedTuple):
    noun: str
    markup: str
    # Of a file that is no XML.
    name: str = ""


def type_of(entry: Entry) -> str:
    """The document's root element, or the kind of one that is no XML."""
    known = entry.media_type == XML and entry.subject in tuple(Kind) and entry.format
    mapping = mapping_for(Kind(entry.subject), Format.named(entry.format)) if known else None
    return mapping.root if mapping else entry.subject or entry.kind


def payload_of(entry: Entry, body: bytes) -> Payload:
    """Plain where it can be: a message holds no DOCTYPE, and no signature but its own."""
    is_xml = entry.media_type == XML
    own_cim = entry.direction is Way.OUT and entry.format.startswith("cim")
    if own_cim and not (len(body) > MAX_PLAIN_BYTES or NAMESPACE.encode() in body):
        return Payload(type_of(entry), _PROLOG.sub(b"", body, 1).decode().rstrip())
    encoded = b64encode(gzip.compress(body, 3, mtime=0) if is_xml else body).decode()
    markup = elements("msg:", Compressed=encoded, Format="XML" if is_xml else "BINARY")
    return Payload(COMPRESSED, markup, "" if is_xml else entry.file_name)


def _named(payload: Payload | None) -> str:
    name = payload.name if payload else ""
    return f'<msg:ID idType="name" kind="name">{text(name)}</msg:ID>' * bool(name)


def _message(
    root: str,
    header: tuple[str, str, datetime],
    middle: str,
    payload: Payload | None,
    keys: Keys | None,
) -> bytes:
    verb, noun, at = header
    head = elements("msg:", Verb=verb, Noun=noun, Timestamp=exact_time(at))
    carried = f"<msg:Payload>{payload.markup}</msg:Payload>" if payload else ""
    inside = f"<msg:Header>{head}</msg:Header>{middle}{carried}"
    written = f'<msg:{root} xmlns:msg="{MESSAGE}">{inside}</msg:{root}>'.encode()
    if keys is None:
        return written
    message = etree.fromstring(written, etree.XMLParser(huge_tree=True))
    add_signature(message, message[0], Signer(keys.certificate, keys.signing_key))
    return etree.tostring(message, encoding="UTF-8", xml_declaration=False)


def response(
    payload: Payload | None, at: datetime, keys: Keys | None, ok: bool = True, noun: str = ""
) -> bytes:
    result = elements("msg:", Result="OK" if ok else "FAILED")
    header = "reply", payload.noun if payload else noun, at
    reply = f"<msg:Reply>{result}{_named(payload)}</msg:Reply>"
    return _message("ResponseMessage", header, reply, payload, keys)


def fault_detail(code: str, cause: str) -> str:
    error = f"<msg:Error>{elements('msg:', code=code, details=cause)}</msg:Error>"
    reply = f"<msg:Reply><msg:Result>FAILED</msg:Result>{error}</msg:Reply>"
    return f'<msg:FaultMessage xmlns:msg="{MESSAGE}">{reply}</msg:FaultMessage>'


def put_request(payload: Payload, at: datetime, keys: Keys) -> bytes:
    named = f"<msg:Request>{_named(payload)}</msg:Request>" * bool(payload.name)
    return _message("RequestMessage", ("create", payload.noun, at), named, payload, keys)


def get_request(
    noun: str, at: datetime, during: tuple[datetime, datetime] | None = None, **options: object
) -> bytes:
    start, end = map(exact_time, during) if during else (None, None)
    stated = "".join(
        f"<msg:Option>{elements('msg:', name=name, value=value)}</msg:Option>"
        for name, value in options.items()
    )
    request = f"<msg:Request>{elements('msg:', StartTime=start, EndTime=end)}{stated}</msg:Request>"
    return _message("RequestMessage", ("get", noun, at), request, None, None)
