"""The web service of MADES (IEC 62325-503), the standard behind ENTSO-E's ECP network.

A party's MADES client connects to the node as it would to a MADES endpoint. There is no network
behind it: the node itself receives every message that is sent, and the client fetches from the
party's mailbox. A `messageID` is the number of a journal entry. The service is offered in several
*flavours*, each with its own path and XML namespace.
"""

import re
import secrets
from base64 import b64encode
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from hashlib import sha256
from typing import NamedTuple

from aiohttp import web
from lxml import etree
from sqlalchemy import Connection

from adapter.archive.entry import Entry, Outcome, Way, exact_time
from adapter.channels.http.arrival import arrival_time
from adapter.channels.http.common import TooSlow, Unauthenticated, read_body
from adapter.channels.http.proxies import public_origin
from adapter.channels.soap.envelopes import Call, Service, elements
from adapter.channels.soap.mades_contract import FLAVOURS, OPERATIONS, Flavour, wsdl
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Failure, Refusal, Unknown
from adapter.documents.limits import MEBIBYTE
from adapter.documents.xml.parse import Element
from adapter.documents.xml.wrappings import from_base64
from adapter.service.access.idempotency import run_once_optimistically
from adapter.service.callers.tokens import Principal
from adapter.service.delivery import fetching
from adapter.service.delivery.fetching import MADES
from adapter.service.errors import Forbidden, Throttled, Unavailable
from adapter.service.node import size_limit
from adapter.store import journal

routes = web.RouteTableDef()
# The id that ConnectivityTest returns. It holds the Unix time of the test, so nothing is stored.
_TEST_ID = re.compile(r"test-([0-9]{1,10})")
# Any number of this many digits fits the database's 64-bit integers.
_MAX_ID_DIGITS = 18
# How far into a request to look for the `content` element, which carries a document.
_PEEK_BYTES = 1 << 16
_CODES: dict[type[Exception], str] = {
    Unauthenticated: "NOT_AUTHENTICATED",
    Forbidden: "NOT_ALLOWED",
    Unknown: "UNKNOWN_MESSAGE",
    TooSlow: "TOO_SLOW",
    Throttled: "TOO_MANY_MESSAGES",
    Unavailable: "UNAVAILABLE",
    Failure: "INTERNAL_ERROR",
}


class _Request(NamedTuple):
    """A parsed request: its operation, the text of its elements by name, and any document."""

    operation: str
    fields: dict[str, str]
    content: bytes | None


def _parse_request(root: Element) -> _Request:
    operation = etree.QName(root).localname.removesuffix("Request")
    if operation not in OPERATIONS:
        known = ", ".join(f"{name}Request" for name in OPERATIONS)
        raise Refusal(
            ReasonCode.UNREADABLE, f"The Body has {operation[:60]}; expected one of {known}."
        )
    fields: dict[str, str] = {}
    for element in root.iterdescendants(etree.Element):
        if (name := etree.QName(element).localname) in fields:
            raise Refusal(ReasonCode.UNREADABLE, f"The request has {name[:60]} twice.")
        # `message` only wraps other fields, and joining its text would copy the whole document.
        fields[name] = "" if name == "message" else "".join(element.itertext()).strip()
    encoded = fields.pop("content", None)
    return _Request(operation, fields, None if encoded is None else from_base64(encoded, "content"))


class _Operations:
    """The MADES operations. Each returns the XML that goes inside its Response element."""

    def __init__(self, call: Call, who: Principal, request: _Request) -> None:
        self._node, self._who, self._request = call.node, who, request
        self._own = call.node.settings.node

    def _field(self, name: str) -> str:
        return self._request.fields.get(name, "")

    def _number(self) -> int:
        """Return the request's `messageID` as an entry number, or raise `Unknown`."""
        message_id = self._field("messageID")
        if not (
            message_id.isascii() and message_id.isdigit() and len(message_id) <= _MAX_ID_DIGITS
        ):
            raise Unknown(f"There is no message {message_id[:60]!r} for you.")
        return int(message_id)

    async def send(self, arrived_at: datetime | None, hold: ExitStack) -> str:
        """SendMessage: hand the document to the node, and return its entry number as its id.

        `hold` keeps anything stamped after `arrived_at` out of the journal, and is closed just
        before the document is handed in. A request that repeats an earlier `conversationID` hands
        in nothing, and gets the earlier request's id.
        """
        node, who, content = self._node, self._who, self._request.content
        if content is None:
            raise Refusal(ReasonCode.UNREADABLE, "The request has no message/content.")

        async def hand_in() -> str:
            hold.close()
            entry = (await node.receive(who, content, MADES.name, arrived_at=arrived_at)).entry
            # A repeated document gets the id of the original, which is the entry's `cause`.
            return str(entry.cause if entry.outcome is Outcome.REPEAT else entry.number)

        if not (conversation := self._field("conversationID")):
            return elements(messageID=await hand_in())
        key = sha256(f"{MADES.name}/{who.party}/{conversation}".encode()).hexdigest()[:32]
        return elements(
            messageID=await run_once_optimistically(node, key, datetime.now(UTC), hand_in)
        )

    async def receive(self) -> str:
        """ReceiveMessage: return the oldest unconfirmed message of the requested business type."""
        party, download = self._who.party, self._field("downloadMessage") in ("true", "1")

        def query(connection: Connection) -> str:
            entry, count = fetching.oldest_of_type(connection, party, self._field("businessType"))
            if entry is None:
                return elements(remainingMessagesCount=0)
            body = b""
            if download:
                body, _signature = journal.content_of(connection, entry.number)
            message = elements(
                messageID=entry.number,
                receiverCode=party,
                senderCode=self._own.eic,
                businessType=fetching.types_of(connection, party).type_of(entry.subject),
                content=b64encode(body).decode(),
                senderApplication="Tieline",
                baMessageID=entry.document_id or entry.number,
            )
            # The count leaves out this message only if its content is being downloaded.
            remaining = elements(remainingMessagesCount=count - 1 if download else count)
            return f"<receivedMessage>{message}</receivedMessage>{remaining}"

        return await self._node.read(query)

    async def confirm(self) -> str:
        """ConfirmReceiveMessage: mark a message as received, so that the next is handed out."""
        # This counts against the number of queries that a party may run at a time.
        async with self._node.allowance.query_slot():
            await self._node.write(fetching.confirm, self._who.party, number := self._number())
        return elements(messageID=number)

    async def test(self) -> str:
        """ConnectivityTest: return an id for which CheckMessageStatus reports RECEIVED."""
        return elements(messageID=f"test-{int(self._node.clock.now().timestamp())}")

    async def status(self) -> str:
        """CheckMessageStatus: report on a message from or to the caller, or on a test."""
        party, own = self._who.party, self._own.eic
        if test := _TEST_ID.fullmatch(message_id := self._field("messageID")):
            at = datetime.fromtimestamp(int(test[1]), UTC)
            return self._status(
                message_id, "RECEIVED", (party, own), "TEST", at, "The node answers."
            )

        def query(connection: Connection) -> str:
            entry = journal.get(connection, self._number())
            # An EVENT is an entry that was neither received nor sent, and so is no message.
            if entry is None or entry.party != party or entry.direction is Way.EVENT:
                raise Unknown(f"There is no message {message_id} for you.")
            # `subject` is the kind of document, such as a bid. An unreadable one has none.
            type_ = fetching.types_of(connection, party).type_of(entry.subject or entry.kind)
            if entry.direction is Way.IN:
                details = _verdict(entry, journal.answer_to(connection, entry.number))
                return self._status(
                    message_id, "RECEIVED", (party, own), type_, entry.stamp, details
                )
            # In MADES, a message is DELIVERED to a mailbox, and RECEIVED once it is confirmed.
            state = "RECEIVED" if fetching.is_confirmed(connection, entry) else "DELIVERED"
            return self._status(
                message_id, state, (own, party), type_, entry.stamp, "In your mailbox."
            )

        return await self._node.read(query)

    def _status(
        self,
        message_id: str,
        state: str,
        route: tuple[str, str],
        type_: str,
        at: datetime,
        details: str,
    ) -> str:
        """Return a messageStatus element with one trace item. `route` is (sender, receiver)."""
        stamp = exact_time(at)
        head = elements(
            messageID=message_id,
            state=state,
            receiverCode=route[1],
            senderCode=route[0],
            businessType=type_,
            sendTimestamp=stamp,
            receiveTimestamp=stamp,
        )
        step = elements(
            timestamp=stamp,
            state=state,
            component=self._own.eic,
            componentDescription=self._own.name,
            details=details,
        )
        # In MADES, both the list of steps and each step in it are called `trace`.
        return f"<messageStatus>{head}<trace><trace>{step}</trace></trace></messageStatus>"


def _verdict(entry: Entry, answer: Entry | None) -> str:
    """Return a text that gives a received document's outcome and its acknowledgement's id."""
    where = f" Its acknowledgement is message {answer.number}." if answer else ""
    verdict = "a repeat" if entry.outcome is Outcome.REPEAT else entry.outcome
    return f"The document is {verdict}.{where}"


async def _serve(flavour: Flavour, call: Call, who: Principal) -> web.Response:
    """Read a request, run its operation, and return the reply."""
    # Base64 makes a document 4/3 as large, and 3/2 also allows for line ends written as "&#13;".
    # The further MiB is for the envelope.
    limit = size_limit(who) * 3 // 2 + MEBIBYTE
    body = await read_body(call.request, limit)
    arrived_at = arrival_time(call.request)
    call.detect_version(body)  # SOAP 1.1 or 1.2.
    if len(body) > limit:
        # The request is not parsed, but only a SendMessage can be this large.
        call.operation = "SendMessage"
        raise Refusal(
            ReasonCode.UNREADABLE,
            f"The content has more than {size_limit(who):,} bytes, the limit.",
        )
    # A document is to be stamped with its time of arrival, but stamps cannot run backwards in the
    # journal. So while a request that seems to carry one is parsed, later messages and gates wait.
    carries_document = b"content" in body[:_PEEK_BYTES]
    with ExitStack() as hold:
        hold.enter_context(call.node.holding_watermark(arrived_at if carries_document else None))
        request = await call.read(body, _parse_request)
        call.operation, operations = request.operation, _Operations(call, who, request)
        if request.operation == "SendMessage":
            inside = await operations.send(arrived_at, hold)
    if request.operation != "SendMessage":
        inside = await {
            "ReceiveMessage": operations.receive,
            "ConfirmReceiveMessage": operations.confirm,
            "CheckMessageStatus": operations.status,
            "ConnectivityTest": operations.test,
        }[request.operation]()
    return call.reply(_root(flavour, f"{request.operation}Response", inside).encode())


def _root(flavour: Flavour, name: str, inside: str) -> str:
    return f'<m:{name} xmlns:m="{flavour.namespace}">{inside}</m:{name}>'


def _fault(flavour: Flavour, call: Call, error: Exception, status: int) -> web.Response:
    """Return the SOAP fault for an error, with an `<operation>Error` if the operation is known."""
    code = next(
        (code for kind, code in _CODES.items() if isinstance(error, kind)), "INVALID_REQUEST"
    )
    inside = elements(errorCode=code, errorID=secrets.token_hex(8), errorMessage=error)
    detail = _root(flavour, f"{call.operation}Error", inside) if call.operation else ""
    blame_sender = not isinstance(error, Unavailable | Failure)
    return call.fault(str(error), detail, blame_sender, status)


def _add_routes(flavour: Flavour) -> None:
    """Add the routes of one flavour: the service itself, and its WSDL."""
    service = Service(partial(_serve, flavour), partial(_fault, flavour))
    routes.post(flavour.path)(service.handler())

    @routes.get(flavour.path)
    @routes.get(f"{flavour.path}.wsdl")
    async def get_wsdl(request: web.Request) -> web.Response:
        described = wsdl(flavour, public_origin(request) + flavour.path)
        return web.Response(text=described, content_type="text/xml")


for _flavour in FLAVOURS:
    _add_routes(_flavour)
