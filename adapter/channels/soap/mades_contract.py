"""The operations and types of the MADES web service, and the WSDL that is generated from them."""

from typing import NamedTuple
from xml.sax.saxutils import quoteattr


class Flavour(NamedTuple):
    """One variant of the service. MADES and ECP clients expect different paths and names."""

    path: str
    namespace: str
    # The name of the WSDL's port type. Clients look up the binding as this name plus "SOAP12".
    name: str


FLAVOURS = (
    Flavour("/ws/madesInWSInterface", "http://mades.entsoe.eu/", "MadesEndpoint"),
    Flavour("/ECP_MODULE/services/ECPEndpointService", "http://ecp.entso-e.eu/", "ECPEndpoint"),
)
# The fields of each complex type, separated by spaces. A field is `name` (a string) or `name:type`,
# followed by ? if it is optional or + if it repeats.
_TYPES = {
    "SentMessage": "receiverCode businessType content:base64Binary senderApplication? baMessageID?",
    "ReceivedMessage": (
        "messageID receiverCode senderCode businessType content:base64Binary senderApplication? "
        "baMessageID?"
    ),
    "MessageStatus": (
        "messageID state receiverCode senderCode businessType senderApplication? baMessageID? "
        "sendTimestamp:dateTime receiveTimestamp:dateTime? trace:MessageTrace"
    ),
    "MessageTrace": "trace:MessageTraceItem+",
    "MessageTraceItem": "timestamp:dateTime state component componentDescription details",
}
# The fields of each operation's request and response, in the same notation.
OPERATIONS = {
    "SendMessage": ("message:SentMessage conversationID?", "messageID"),
    "ReceiveMessage": (
        "businessType downloadMessage:boolean",
        "receivedMessage:ReceivedMessage? remainingMessagesCount:long",
    ),
    "ConfirmReceiveMessage": ("messageID", "messageID"),
    "CheckMessageStatus": ("messageID", "messageStatus:MessageStatus"),
    "ConnectivityTest": ("receiverCode businessType?", "messageID"),
}
_ERROR = "errorCode errorID errorMessage"
_OCCURS = {"?": ' minOccurs="0"', "+": ' maxOccurs="unbounded"'}


def _sequence(fields: str) -> str:
    """Return the XML Schema sequence for a list of fields in the notation above."""
    lines = []
    for field in fields.split():
        name, _, type_ = field.rstrip("?+").partition(":")
        type_ = f"tns:{type_}" if type_ in _TYPES else f"xs:{type_ or 'string'}"
        lines.append(f'<xs:element name="{name}" type="{type_}"{_OCCURS.get(field[-1], "")}/>')
    return f"<xs:sequence>{''.join(lines)}</xs:sequence>"


def wsdl(flavour: Flavour, address: str) -> str:
    """Return the WSDL of the service at the URL `address`."""
    _, namespace, name = flavour
    schema = [
        f'<xs:complexType name="{type_name}">{_sequence(type_fields)}</xs:complexType>'
        for type_name, type_fields in _TYPES.items()
    ]
    messages, ports, bindings = [], [], []
    literal = '<soap12:body use="literal"/>'
    for operation, (request, response) in OPERATIONS.items():
        for suffix, fields in ("Request", request), ("Response", response), ("Error", _ERROR):
            root = operation + suffix
            content = f"<xs:complexType>{_sequence(fields)}</xs:complexType>"
            schema.append(f'<xs:element name="{root}">{content}</xs:element>')
            part = f'<part name="parameters" element="tns:{root}"/>'
            messages.append(f'<message name="{root}">{part}</message>')
        ports.append(
            f'<operation name="{operation}"><input message="tns:{operation}Request"/>'
            f'<output message="tns:{operation}Response"/>'
            f'<fault name="error" message="tns:{operation}Error"/></operation>'
        )
        bindings.append(
            f'<operation name="{operation}"><soap12:operation soapActionRequired="false"/>'
            f"<input>{literal}</input><output>{literal}</output>"
            '<fault name="error"><soap12:fault name="error" use="literal"/></fault></operation>'
        )
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<definitions xmlns="http://schemas.xmlsoap.org/wsdl/"',
        '  xmlns:soap12="http://schemas.xmlsoap.org/wsdl/soap12/"',
        '  xmlns:xs="http://www.w3.org/2001/XMLSchema"',
        f'  xmlns:tns="{namespace}" targetNamespace="{namespace}">',
        f'<types><xs:schema targetNamespace="{namespace}">',
        *schema,
        "</xs:schema></types>",
        *messages,
        f'<portType name="{name}">',
        *ports,
        f'</portType><binding name="{name}SOAP12" type="tns:{name}">',
        '<soap12:binding style="document" transport="http://schemas.xmlsoap.org/soap/http"/>',
        *bindings,
        f'</binding><service name="{name}Service">',
        f'<port name="{name}SOAP12" binding="tns:{name}SOAP12">',
        f"<soap12:address location={quoteattr(address)}/></port></service></definitions>",
    ]
    return "\n".join(lines) + "\n"
