"""The messages of ECP and EDX: how a document is addressed, and how the endpoint answers."""

import re
import time
from typing import NamedTuple

import proton

from adapter.archive.entry import Entry
from adapter.core.values.faults import Refusal
from adapter.documents.unpack import is_xml
from adapter.documents.xml.names import leaving_no_names
from adapter.documents.xml.parse import parse
from adapter.service.config.channel_settings import AmqpSection
from adapter.service.delivery.endpoint_targets import EndpointTarget
from adapter.service.delivery.receipts import FAILED, Receipt, reference_of

MAX_STATUS_BYTES = 1 << 16
_DECLARED = re.compile(r"""\A(\ufeff?\s*<\?xml\s[^>]*encoding\s*=\s*["'])([^"']*)""")


class Letter(NamedTuple):
    sender: str
    message_id: str
    body: bytes


def addressed(
    section: AmqpSection, target: EndpointTarget, entry: Entry, body: bytes
) -> proton.Message:
    reference = reference_of(entry)
    properties = {
        "receiverCode": target.endpoint,
        "baMessageID": reference,
        "senderApplication": section.application,
    }
    if section.network == "edx":
        properties |= {"businessType": target.type_of(entry.subject), "receiver": target.code}
    else:
        properties["messageType"] = target.type_of(entry.subject)
    # `inferred` makes the body a data section.
    message = proton.Message(body, durable=True, inferred=True, properties=properties)
    message.correlation_id, message.creation_time = reference, time.time()
    return message


def _text(value: object) -> str:
    if isinstance(value, bytes | memoryview):
        return bytes(value[:1000]).decode("utf-8", "replace")
    return "" if value is None else str(value)[:1000]


def _properties(message: proton.Message) -> dict[str, str]:
    stated: object = message.properties
    pairs = list(stated.items())[:50] if isinstance(stated, dict) else []
    return {_text(name): _text(value) for name, value in pairs}


def _body(message: proton.Message) -> bytes:
    """Some clients send a string, which then has lost the encoding that it declares."""
    body = message.body
    if isinstance(body, str):
        declared = _DECLARED.match(body)
        if declared and declared[2].lower() != "utf-8":
            body = f"{declared[1]}UTF-8{body[declared.end() :]}"
        return body.encode("utf-8", "replace")
    return bytes(body) if isinstance(body, bytes | memoryview) else b""


def letter_in(message: proton.Message) -> Letter:
    stated = _properties(message)
    sender = stated.get("senderCode") or stated.get("sender", "")
    return Letter(sender, stated.get("messageID", ""), _body(message))


def receipt_in(message: proton.Message) -> Receipt:
    """From ECP's reply or status event, or from EDX's StatusDocument."""
    stated, body = _properties(message), _body(message)[:MAX_STATUS_BYTES]
    text = body.decode("utf-8", "replace")
    names = "errorCode", "errorID", "errorMessage", "errorDetails"
    error = " ".join(filter(None, map(stated.get, names)))
    status, message_id = text.strip().upper()[:20], stated.get("messageID", "")
    if is_xml(body):
        status, said, original = leaving_no_names(_status_document, body)
        error, message_id = error or said, message_id or original
    elif error:
        status = FAILED
    elif not status.isalpha():
        status = "ACCEPTED" if message_id else "UNKNOWN"
    references = _text(message.correlation_id), stated.get("baMessageID", "")
    return Receipt(
        status=status,
        reference=next((one for one in references if one.startswith("TL")), ""),
        message_id=message_id,
        error=error,
        properties=stated,
        body=text,
    )


def _status_document(body: bytes) -> tuple[str, str, str]:
    try:
        root = parse(body)
    except Refusal:
        return "UNKNOWN", "", ""

    def value(path: str) -> str:
        found = root.find(path)
        return "" if found is None else found.get("v", "")

    return (
        value("{*}finalMessageStatus/{*}status") or "UNKNOWN",
        value("{*}finalMessageStatus/{*}statusText"),
        value("{*}edxReplyMetadata/{*}originalmessageID"),
    )
