"""The XML signature on a SOAP message of IEC 62325-504.

The signature is in the message's own header, and covers the message without its SOAP envelope.
"""

from copy import deepcopy

from adapter.archive.xmldsig import SIGNATURE, UnsupportedSignature, XmlSignature, take_signature
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import BadSignature, BadWrapping, Refusal
from adapter.documents.xml.names import leaving_no_names
from adapter.documents.xml.parse import parse
from adapter.documents.xml.wrappings import MESSAGE, is_message, out_of_soap

_HEADER = f"{{{MESSAGE}}}Header/"


def signature_on(envelope: bytes) -> XmlSignature:
    """Return the message's signature, whose digest is checked but whose signer is not.

    Raise BadWrapping if the envelope holds no message, and BadSignature if the message is unsigned
    or was changed. The result's `content` is left empty.
    """
    # lxml keeps every name that a thread has parsed, so this runs on a thread that gets replaced.
    return leaving_no_names(_signature_on, envelope)


def _signature_on(envelope: bytes) -> XmlSignature:
    try:
        # The message was signed by itself, so it must shed the envelope's namespaces. A copy keeps
        # only those that it uses. `faithful` keeps white space, which the signature covers too.
        message = deepcopy(out_of_soap(parse(envelope, faithful=True)))
    except Refusal as refusal:
        raise BadWrapping(ReasonCode.UNREADABLE, str(refusal)) from None
    if not is_message(message):
        raise BadWrapping(ReasonCode.UNREADABLE, "The SOAP Body holds no message of IEC 61968-100.")
    message.tail = None  # The text after its end tag belongs to the envelope.
    if message.find(f".//{SIGNATURE}") is None:
        raise BadSignature(
            ReasonCode.SENDER, "The message is not signed; expected Header/Signature."
        )
    try:
        signed = take_signature(message, _HEADER)
    except UnsupportedSignature as error:
        raise BadSignature(ReasonCode.SENDER, f"The signature is not accepted: {error}.") from None
    if signed is None:
        raise BadSignature(ReasonCode.SENDER, "The message was changed after it had been signed.")
    return signed._replace(content=b"")
