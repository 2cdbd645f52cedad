"""The AMQP messages of ECP and EDX: building outgoing ones, and reading documents and statuses.

ECP is ENTSO-E's messaging network, and EDX a layer on top of it. Each party has an *endpoint*
there. The node's own endpoint reports on each message that was sent, with a delivery *status*.
"""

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
from adapter.service.delivery.endpoint_status import FAILED, DeliveryStatus, reference_of
from adapter.service.delivery.endpoint_targets import EndpointTarget

MAX_STATUS_BYTES = 1 << 16
# The start of an XML declaration, such as `<?xml version="1.0" encoding="UTF-16`. Group 1 is the
# text before the encoding's name, and group 2 is that name.
_DECLARED_ENCODING = re.compile(r"""\A(\ufeff?\s*<\?xml\s[^>]*encoding\s*=\s*["'])([^"']*)""")


class IncomingDocument(NamedTuple):
    """A document from the network, with its sender's endpoint code and the network's id for it."""

    sender: str
    message_id: str
    body: bytes


def build_message(
    section: AmqpSection, target: EndpointTarget, entry: Entry, body: bytes
) -> proton.Message:
    """Return the AMQP message that carries an outgoing entry to the target's endpoint."""
    reference = reference_of(entry)  # The node's own id for the message, which statuses repeat.
    properties = {"baMessageID": reference, "senderApplication": section.application}
    message_type = target.type_of(entry.subject)
    # `target.code` is the endpoint's code with any "@SERVICE" suffix, which `endpoint` omits.
    if section.network == "edx":
        properties |= {
            "receiverCode": target.code,
            "receiver": target.code,
            "businessType": message_type,
        }
    else:
        properties |= {"receiverCode": target.endpoint, "messageType": message_type}
    # With `inferred`, Proton sends the bytes as an AMQP data section rather than as a value.
    message = proton.Message(body, durable=True, inferred=True, properties=properties)
    message.correlation_id, message.creation_time = reference, time.time()
    return message


def _text(value: object) -> str:
    """Return an AMQP value of any type as text of at most 1,000 characters."""
    if isinstance(value, bytes | memoryview):
        return bytes(value[:1000]).decode("utf-8", "replace")
    return "" if value is None else str(value)[:1000]


def _properties(message: proton.Message) -> dict[str, str]:
    """Return the message's first 50 application properties as text."""
    properties: object = message.properties
    pairs = list(properties.items())[:50] if isinstance(properties, dict) else []
    return {_text(name): _text(value) for name, value in pairs}


def _body(message: proton.Message) -> bytes:
    """Return the message's body as bytes.

    Some clients send the XML as a string. That is encoded as UTF-8, and its XML declaration is
    corrected to say so.
    """
    body = message.body
    if isinstance(body, str):
        declared = _DECLARED_ENCODING.match(body)
        if declared and declared[2].lower() != "utf-8":
            body = f"{declared[1]}UTF-8{body[declared.end() :]}"
        return body.encode("utf-8", "replace")
    return bytes(body) if isinstance(body, bytes | memoryview) else b""


def read_document(message: proton.Message) -> IncomingDocument:
    properties = _properties(message)
    sender = properties.get("senderCode") or properties.get("sender", "")
    return IncomingDocument(sender, properties.get("messageID", ""), _body(message))


def read_status(message: proton.Message) -> DeliveryStatus:
    """Read a delivery status, which comes in one of three forms.

    An EDX StatusDocument is XML. An ECP status event has the status as its body, in a single word.
    An ECP reply has no status, and only gives the id under which the endpoint took the message.
    Unless the body is XML, an error in the message's properties means that the delivery failed.
    """
    properties, body = _properties(message), _body(message)[:MAX_STATUS_BYTES]
    text = body.decode("utf-8", "replace")
    error_fields = "errorCode", "errorID", "errorMessage", "errorDetails"
    error = " ".join(filter(None, map(properties.get, error_fields)))
    status_word, message_id = text.strip().upper()[:20], properties.get("messageID", "")
    if is_xml(body):
        # lxml keeps every tag name that a thread has parsed, so a replaceable thread does the work.
        status, status_text, original_id = leaving_no_names(_status_document, body)
        error, message_id = error or status_text, message_id or original_id
    elif error:
        status = FAILED
    elif status_word.isalpha():  # An ECP status event.
        status = status_word
    else:  # An ECP reply.
        status = "ACCEPTED" if message_id else "UNKNOWN"
    # Either field may repeat the node's own id for the message, which always begins with "TL".
    references = _text(message.correlation_id), properties.get("baMessageID", "")
    return DeliveryStatus(
        status=status,
        reference=next((reference for reference in references if reference.startswith("TL")), ""),
        message_id=message_id,
        error=error,
        properties=properties,
        body=text,
    )


def _status_document(body: bytes) -> tuple[str, str, str]:
    """Return the status, its text and the original message's id from an EDX StatusDocument."""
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
