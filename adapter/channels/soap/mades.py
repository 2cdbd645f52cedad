"""The MADES web service. To its client the node is an endpoint, and the one receiver behind it."""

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
from adapter.channels.http.arrival import last_byte
from adapter.channels.http.common import TooSlow, Unauthenticated, read_body
from adapter.channels.soap.envelopes import Call, Service, elements
from adapter.channels.soap.mades_contract import FLAVOURS, OPERATIONS, Flavour, wsdl
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Failure, Refusal, Unknown
from adapter.documents.limits import MEBIBYTE
from adapter.documents.xml.parse import Element
from adapter.documents.xml.wrappings import from_base64
from adapter.service.access.once import once_in_haste
from adapter.service.callers.tokens import Principal
from adapter.service.delivery import fetching
from adapter.service.delivery.fetching import MADES
from adapter.service.errors import Forbidden, Throttled, Unavailable
from adapter.service.node import size_limit
from adapter.store import journal

routes = web.RouteTableDef()
_TEST = re.compile(r"test-([0-9]{1,10})")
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
    operation: str
    fields: dict[str, str]
    content: bytes | None


def _request_in(root: Element) -> _Request:
    operation = etree.QName(root).localname.removesuffix("Request")
    if operation not in OPERATIONS:
        known = ", ".join(f"{name}Request" for name in OPERATIONS)
        raise Refusal(
            ReasonCode.UNREADABLE, f"The Body has {operation[:60]}; expected one of {known}."
        )
    fields: dict[str, str] = {}
    for one in root.iterdescendants(etree.Element):
        if (name := etree.QName(one).localname) in fields:
            raise Refusal(ReasonCode.UNREADABLE, f"The request has {name[:60]} twice.")
        fields[name] = "" if name == "message" else "".join(one.itertext()).strip()
    encoded = fields.pop("content", None)
    return _Request(operation, fields, None if encoded is None else from_base64(encoded, "content"))


class _Operations:
    """Each gives what goes inside its Response."""

    def __init__(self, call: Call, who: Principal, request: _Request) -> None:
        self._node, self._who, self._request = call.node, who, request
        self._own = call.node.settings.node

    def _field(self, name: str) -> str:
        return self._request.fields.get(name, "")

    def _number(self) -> int:
        stated = self._field("messageID")
        if not (stated.isascii() and stated.isdigit() and len(stated) <= 18):
            raise Unknown(f"There is no message {stated[:60]!r} for you.")
        return int(stated)

    async def send(self, came: datetime | None, place: ExitStack) -> str:
        node, who, content = self._node, self._who, self._request.content
        if content is None:
            raise Refusal(ReasonCode.UNREADABLE, "The request has no message/content.")

        async def hand_in() -> str:
            place.close()
            entry = (await node.receive(who, content, MADES.name, came=came)).entry
            return str(entry.cause if entry.outcome is Outcome.REPEAT else entry.number)

        if not (conversation := self._field("conversationID")):
            return elements(messageID=await hand_in())
        key = sha256(f"{MADES.name}/{who.party}/{conversation}".encode()).hexdigest()[:32]
        return elements(messageID=await once_in_haste(node, key, datetime.now(UTC), hand_in))

    async def receive(self) -> str:
        party, download = self._who.party, self._field("downloadMessage") in ("true", "1")

        def query(connection: Connection) -> str:
            entry, count = fetching.oldest_of_type(connection, party, self._field("businessType"))
            if entry is None:
                return elements(remainingMessagesCount=0)
            body = journal.content_of(connection, entry.number)[0] if download else b""
            message = elements(
                messageID=entry.number,
                receiverCode=party,
                senderCode=self._own.eic,
                businessType=fetching.types_of(connection, party).type_of(entry.subject),
                content=b64encode(body).decode(),
                senderApplication="Tieline",
                baMessageID=entry.document_id or entry.number,
            )
            # One that was only looked at still remains.
            remaining = elements(remainingMessagesCount=count - download)
            return f"<receivedMessage>{message}</receivedMessage>{remaining}"

        return await self._node.read(query)

    async def confirm(self) -> str:
        async with self._node.allowance.turn_to_ask():
            await self._node.write(fetching.confirm, self._who.party, number := self._number())
        return elements(messageID=number)

    async def test(self) -> str:
        return elements(messageID=f"test-{int(self._node.clock.now().timestamp())}")

    async def status(self) -> str:
        party, own = self._who.party, self._own.eic
        if test := _TEST.fullmatch(name := self._field("messageID")):
            at = datetime.fromtimestamp(int(test[1]), UTC)
            return self._status(name, "RECEIVED", (party, own), "TEST", at, "The node answers.")

        def query(connection: Connection) -> str:
            entry = journal.get(connection, self._number())
            if entry is None or entry.party != party or entry.direction is Way.EVENT:
                raise Unknown(f"There is no message {name} for you.")
            type_ = fetching.types_of(connection, party).type_of(entry.subject or entry.kind)
            if entry.direction is Way.IN:
                details = _verdict(entry, journal.answer_to(connection, entry.number))
                return self._status(name, "RECEIVED", (party, own), type_, entry.stamp, details)
            state = "RECEIVED" if fetching.is_confirmed(connection, entry) else "DELIVERED"
            return self._status(name, state, (own, party), type_, entry.stamp, "In your mailbox.")

        return await self._node.read(query)

    def _status(
        self, name: str, state: str, way: tuple[str, str], type_: str, at: datetime, details: str
    ) -> str:
        stamp = exact_time(at)
        head = elements(
            messageID=name,
            state=state,
            receiverCode=way[1],
            senderCode=way[0],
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
        return f"<messageStatus>{head}<trace><trace>{step}</trace></trace></messageStatus>"


def _verdict(entry: Entry, answer: Entry | None) -> str:
    where = f" Its acknowledgement is message {answer.number}." if answer else ""
    verdict = "a repeat" if entry.outcome is Outcome.REPEAT else entry.outcome
    return f"The document is {verdict}.{where}"


async def _serve(flavour: Flavour, call: Call, who: Principal) -> web.Response:
    # Room for base64, with its line ends written as character references.
    limit = size_limit(who) * 3 // 2 + MEBIBYTE
    body = await read_body(call.request, limit)
    came = last_byte(call.request)
    call.notice_version(body)
    if len(body) > limit:
        call.operation = "SendMessage"
        raise Refusal(
            ReasonCode.UNREADABLE,
            f"The content has more than {size_limit(who):,} bytes, the limit.",
        )
    with ExitStack() as place:
        place.enter_context(
            call.node.keeping_place(came if b"content" in body[: 1 << 16] else None)
        )
        request = await call.read(body, _request_in)
        call.operation, operations = request.operation, _Operations(call, who, request)
        if request.operation == "SendMessage":
            inside = await operations.send(came, place)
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
    code = next(
        (code for kind, code in _CODES.items() if isinstance(error, kind)), "INVALID_REQUEST"
    )
    inside = elements(errorCode=code, errorID=secrets.token_hex(8), errorMessage=error)
    detail = _root(flavour, f"{call.operation}Error", inside) if call.operation else ""
    return call.fault(str(error), detail, not isinstance(error, Unavailable | Failure), status)


def _offer(flavour: Flavour) -> None:
    service = Service(partial(_serve, flavour), partial(_fault, flavour))
    routes.post(flavour.path)(service.handler())

    @routes.get(flavour.path)
    @routes.get(f"{flavour.path}.wsdl")
    async def get_wsdl(request: web.Request) -> web.Response:
        scheme = "https" if request.headers.get("X-Forwarded-Proto") == "https" else request.scheme
        host = request.host if re.fullmatch(r"[\w.:\[\]-]{1,260}", request.host) else "localhost"
        described = wsdl(flavour, f"{scheme}://{host}{flavour.path}")
        return web.Response(text=described, content_type="text/xml")


for _flavour in FLAVOURS:
    _offer(_flavour)
