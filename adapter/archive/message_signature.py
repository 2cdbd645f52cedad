"""The signature on a message of IEC 62325-504. It covers the message cut out of its envelope."""

from copy import deepcopy

from adapter.archive.xmldsig import SIGNATURE, Misshapen, Signed, take_signature
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import BadSignature, BadWrapping, Refusal
from adapter.documents.xml.names import leaving_no_names
from adapter.documents.xml.parse import parse
from adapter.documents.xml.wrappings import MESSAGE, is_message, out_of_soap

_HEADER = f"{{{MESSAGE}}}Header/"


def signature_on(envelope: bytes) -> Signed:
    return leaving_no_names(_signature_on, envelope)


def _signature_on(envelope: bytes) -> Signed:
    try:
        # A copy keeps only those of the envelope's namespaces that the message uses.
        message = deepcopy(out_of_soap(parse(envelope, faithful=True)))
    except Refusal as refusal:
        raise BadWrapping(ReasonCode.UNREADABLE, str(refusal)) from None
    if not is_message(message):
        raise BadWrapping(ReasonCode.UNREADABLE, "The SOAP Body holds no message of IEC 61968-100.")
    message.tail = None
    if message.find(f".//{SIGNATURE}") is None:
        raise BadSignature(
            ReasonCode.SENDER, "The message is not signed; expected Header/Signature."
        )
    try:
        signed = take_signature(message, _HEADER)
    except Misshapen as error:
        raise BadSignature(ReasonCode.SENDER, f"The signature is not accepted: {error}.") from None
    if signed is None:
        raise BadSignature(ReasonCode.SENDER, "The message was changed after it had been signed.")
    return signed._replace(content=b"")
