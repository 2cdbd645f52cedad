"""Removing a document's wrappings: a SOAP envelope, an IEC 61968-100 message, a signature."""

from base64 import b64decode

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.xml.parse import Element

SOAP_12 = "http://www.w3.org/2003/05/soap-envelope"
SOAP_11 = "http://schemas.xmlsoap.org/soap/envelope/"
MESSAGE = "http://iec.ch/TC57/2011/schema/message"
_SIGNATURE = "{http://www.w3.org/2000/09/xmldsig#}Signature"
_IN_MESSAGE = f"{{{MESSAGE}}}"
_LARGE_BYTES = 4 << 20
# The start of a message, in which its payload is expected to begin.
_HEAD_BYTES = 1 << 16
# Enough for the closing tags that follow a payload.
_FEW_TAGS = 20


def soap_version(root: Element) -> str:
    """Return the namespace of a SOAP envelope, or "" if the element is no envelope."""
    return next((soap for soap in (SOAP_12, SOAP_11) if root.tag == f"{{{soap}}}Envelope"), "")


def out_of_soap(root: Element) -> Element:
    """Return the one element in a SOAP Body, or `root` itself if it is no envelope."""
    if not (version := soap_version(root)):
        return root
    inside = root.findall(f"{{{version}}}Body/*")
    if len(inside) != 1:
        raise Refusal(
            ReasonCode.UNREADABLE, f"The SOAP Body has {len(inside)} elements; expected one."
        )
    return inside[0]


def is_message(root: Element) -> bool:
    """Whether the element is in the namespace of IEC 61968-100 messages."""
    return str(root.tag).startswith(_IN_MESSAGE)


def from_base64(text: str, where: str) -> bytes:
    """Decode base64 that may contain white space. `where` names the text in a refusal."""
    try:
        return b64decode(text.encode("ascii").translate(None, b" \t\r\n"), validate=True)
    except ValueError:
        raise Refusal(ReasonCode.UNREADABLE, f"{where} is not base64.") from None


def is_compressed(data: bytes) -> bool:
    """Whether the unparsed bytes look like a message with a Compressed payload of over 4 MiB.

    Such a message has hardly any tags after its start, so it is safe to parse with relaxed limits.
    """
    head = data[:_HEAD_BYTES]
    return (
        len(data) > _LARGE_BYTES
        and b"Compressed>" in head
        and MESSAGE.encode() in head
        and data.count(b"<", len(head)) < _FEW_TAGS
        # A series would show that there is an uncompressed document too.
        and b"TimeSeries" not in head
    )


def compressed_in(root: Element) -> bytes | None:
    """Return the file in a message's Payload/Compressed, or None if there is no such element."""
    found = (
        root.findall(f"{_IN_MESSAGE}Payload/{_IN_MESSAGE}Compressed") if is_message(root) else []
    )
    if not found:
        return None
    has_child_elements = len(found[0]) > 0
    if len(found) > 1 or has_child_elements or _documents_in(root):
        raise Refusal(
            ReasonCode.UNREADABLE, "The message's Payload has more than Compressed in it."
        )
    return from_base64(found[0].text or "", "The message's Payload/Compressed")


def _documents_in(message: Element) -> list[Element]:
    return [child for child in message.findall(f"{_IN_MESSAGE}Payload/*") if not is_message(child)]


def unwrapped(root: Element) -> Element:
    """Return the document, out of any IEC 61968-100 message and without an enveloped signature."""
    if is_message(root):
        if len(inside := _documents_in(root)) != 1:
            raise Refusal(
                ReasonCode.UNREADABLE,
                f"The message's Payload has {len(inside)} documents; expected one.",
            )
        root = inside[0]
    for signature in list(root.iterchildren(_SIGNATURE)):
        root.remove(signature)
    return root
