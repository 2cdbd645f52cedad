"""The client side of IEC 62325-504: sending to a party's web service, and polling it.

Outgoing messages are sent with the Put operation. Incoming ones are found with List and fetched
with Get. The service numbers its messages, and calls such a number a *code*. A party's *target*
holds the address of its service, and the other settings for it.

`Undelivered` reports a failed request, with a `Fault` that says what is to blame: the recipient,
this message, or either (UNCLEAR).
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

import aiohttp
import structlog
from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry
from adapter.channels.push import (
    BUSY,
    TlsContexts,
    cause_of_failure,
    open_session,
    retry_after_seconds,
)
from adapter.channels.soap.envelopes import MEDIA_TYPES, enveloped, read_content
from adapter.channels.soap.iec_messages import LISTS, get_request, payload_of, put_request
from adapter.core.values.calendar import DAY
from adapter.core.values.faults import Refusal
from adapter.documents.limits import MAX_BYTES
from adapter.documents.xml.parse import Element
from adapter.documents.xml.wrappings import MESSAGE, SOAP_12
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.config.storage import cause_of
from adapter.service.delivery.dispatch import Dispatcher, in_background
from adapter.service.delivery.duplicates import actor_for, check_received
from adapter.service.delivery.iec_targets import IEC, POLL_POSITIONS, IecTarget, PollPosition
from adapter.service.delivery.progress import Fault, Undelivered
from adapter.service.errors import Unavailable
from adapter.service.node import SENDERS, Node
from adapter.service.standing_alarms import set_alarm
from adapter.store.inbox import IEC_504, IEC_504_POLL

log = structlog.get_logger()
# How often the polling tasks are brought into line with the parties' targets.
TARGET_CHECK_SECONDS = 0.2
FAILURES_BEFORE_ALARM = 3
# The limit on XML tags in a reply, which may be a long list of messages.
MAX_LIST_TAGS = 500_000
_NAMESPACES = {"m": MESSAGE, "l": LISTS}
# The standard's error codes that blame the message itself, so that a retry would fail too.
_PERMANENT_ERRORS = {
    "HAND-002",
    "HAND-005",
    "PUT-003",
    "PUT-004",
    "PUT-010",
    "PUT-011",
    "PUT-012",
    "PUT-018",
}


class _Listed(NamedTuple):
    """One row of a service's message list."""

    code: int
    # The message's id, version and time, which tell it from another message under the same code.
    name: str
    # The EIC of the party that the message is from.
    owner: str


class _Reply(NamedTuple):
    """The parts of a service's reply that the client needs."""

    # The error's code and text, if the reply is a SOAP fault.
    fault: tuple[str, str] | None
    ok: bool
    has_payload: bool
    listed: list[_Listed]


def _parse_reply(root: Element) -> _Reply:
    """Read the element in a SOAP Body. Anything but a ResponseMessage counts as a fault."""

    def value(parent: Element, path: str) -> str:
        return " ".join((parent.findtext(path, namespaces=_NAMESPACES) or "").split())[:200]

    if root.tag != f"{{{MESSAGE}}}ResponseMessage":
        cause = (
            value(root, ".//m:details") or value(root, ".//{*}Text") or value(root, "faultstring")
        )
        fault = value(root, ".//m:Error/m:code"), cause or "no ResponseMessage"
        return _Reply(fault, ok=False, has_payload=False, listed=[])
    rows = root.iterfind("m:Payload/l:MessageList/l:Message", _NAMESPACES)
    names = "l:MessageIdentification", "l:MessageVersion", "l:ServerTimestamp"
    listed = [
        _Listed(int(code), " ".join(value(row, name) for name in names), value(row, "l:Owner"))
        for row in rows
        if (code := value(row, "l:Code")).isascii() and code.isdigit()
    ]
    has_payload = root.find("m:Payload/*", _NAMESPACES) is not None
    ok = value(root, "m:Reply/m:Result") == "OK"
    return _Reply(fault=None, ok=ok, has_payload=has_payload, listed=sorted(listed))


class _Client:
    def __init__(self, node: Node, session: aiohttp.ClientSession) -> None:
        self._node, self._session, self._tls_contexts = node, session, TlsContexts(node.settings)

    async def _post(self, target: IecTarget, message: bytes) -> tuple[int, bytes]:
        """Post a request in a SOAP envelope, and return the reply's HTTP status and body.

        Raise `Undelivered` if the service cannot be reached, is busy, or does not let us in.
        """
        headers = {"Content-Type": f"{MEDIA_TYPES[SOAP_12]}; charset=utf-8"}
        if target.token:
            headers["Authorization"] = f"Bearer {target.token}"
        tls, body = await self._tls_contexts.of(target), bytearray()
        try:
            async with self._session.post(
                target.url,
                data=enveloped(message),
                headers=headers,
                allow_redirects=False,
                ssl=tls,
            ) as response:
                while len(body) <= MAX_BYTES and (chunk := await response.content.readany()):
                    body += chunk
        except (aiohttp.ClientError, TimeoutError) as error:
            down = isinstance(error, aiohttp.ClientConnectorError)
            fault = Fault.RECIPIENT if down else Fault.UNCLEAR
            raise Undelivered(cause_of_failure(error), fault) from None
        if response.status in (*BUSY, 401, 403, 404):
            raise Undelivered(
                f"HTTP {response.status}", Fault.RECIPIENT, retry_after_seconds(response)
            )
        return response.status, bytes(body)

    async def _check_reply(self, status: int, body: bytes) -> _Reply:
        """Parse a reply, and raise `Undelivered` if it is not SOAP or is a fault."""
        try:
            reply = await asyncio.to_thread(read_content, body, _parse_reply, MAX_LIST_TAGS)
        except Refusal as refusal:
            raise Undelivered(f"HTTP {status}, and no SOAP: {refusal}", Fault.UNCLEAR) from None
        if reply.fault:
            error_code, _ = reply.fault
            fault = Fault.MESSAGE if error_code in _PERMANENT_ERRORS else Fault.UNCLEAR
            raise Undelivered(" ".join(reply.fault).strip(), fault)
        return reply

    async def put(self, target: IecTarget, entry: Entry, body: bytes, _signature: bytes) -> None:
        """Send one outgoing entry by Put, and journal the acknowledgement in the reply, if any."""
        node = self._node
        message = await asyncio.to_thread(
            lambda: put_request(payload_of(entry, body), node.clock.now(), node.keys)
        )
        status, reply_body = await self._post(target, message)
        reply = await self._check_reply(status, reply_body)
        # A payload is the party's acknowledgement. It is received like any document from the party,
        # provided that the party has one of the roles that may send documents.
        acknowledged = False
        if reply.has_payload and (role := await role_of(node, entry.party)) in SENDERS:
            try:
                answer = await node.receive(
                    Principal(entry.party, role, actor="reply"), reply_body, IEC_504
                )
            except Unavailable as error:
                raise Undelivered(f"its acknowledgement could not be journaled: {error}") from None
            acknowledged = answer.accepted
        # Even if the reply says FAILED, an acknowledgement that this node has accepted shows that
        # the message was delivered. The market rules deal with one that rejects the message.
        if not (reply.ok or acknowledged):
            raise Undelivered("FAILED without an acknowledgement", Fault.MESSAGE)

    async def _list(self, target: IecTarget, after: int | None) -> list[_Listed]:
        """List the service's messages after the code `after`, or the last day's if that is None."""
        now = self._node.clock.now()
        if after is None:
            # "Server" selects by the service's own time stamps, which may be ahead of our clock.
            request = get_request("MessageList", now, (now - DAY, now + DAY), IntervalType="Server")
        else:
            request = get_request("MessageList", now, Code=after)
        return (await self._check_reply(*await self._post(target, request))).listed

    async def _list_new(self, party: str, target: IecTarget) -> list[_Listed]:
        """List the messages that are new since the last poll, oldest first."""
        last = await self._node.read(POLL_POSITIONS.get, party)
        if last is None or last.address != target.address:
            return await self._list(target, None)
        # Start one code early, so that the list should begin with the last message that we fetched.
        listed = await self._list(target, max(0, last.code - 1))
        last_is_listed = any((row.code, row.name) == (last.code, last.name) for row in listed)
        # `last.name` is empty if the operator chose the code to start after; nothing was fetched.
        if last.name and not last_is_listed:
            # The service may have been restored from a backup, and be reusing old codes for new
            # messages. To find those, also list the whole last day.
            return sorted({*listed, *await self._list(target, None)})
        return [row for row in listed if row.code > last.code]

    async def poll(self, party: str, target: IecTarget) -> None:
        """Fetch the party's new messages, oldest first. Each is stamped when its Get returns."""
        node = self._node
        if (role := await role_of(node, party)) not in SENDERS:
            return
        for code, name, owner in await self._list_new(party, target):
            # Some services also list the messages that this node has sent to them.
            if owner != node.settings.node.eic:
                # A principal's third field, `actor`, usually names a user or token. Here it holds
                # the code and a hash of the name, by which `check_received` recognises a duplicate.
                sender = Principal(
                    party, role, actor_for(str(code), default="", body=name.encode())
                )
                await self._fetch(sender, target, code)
            await node.write(POLL_POSITIONS.put, party, PollPosition(target.address, code, name))

    async def _fetch(self, sender: Principal, target: IecTarget, code: int) -> None:
        """Fetch a message by its code and hand it to the node, unless it was received before."""
        node = self._node
        if await check_received(node, sender):
            return
        status, body = await self._post(target, get_request("Any", node.clock.now(), Code=code))
        # The node journals the reply as it came, and has a worker process parse it. Here a look at
        # its first bytes is enough to tell a message from an error.
        head = body[: 1 << 16]
        if status == 200 and b"ResponseMessage" in head and b"Payload" in head:
            await node.receive(sender, body, IEC_504_POLL)
        elif b">GET-006<" in body:  # The standard's error code for "no such message".
            text = f"{sender.party} has listed the message {code}, but does not hand it out."
            await set_alarm(node, f"poll-skipped/{sender.party}", text)
        else:
            await self._check_reply(status, body)
            raise Undelivered(f"the reply for the code {code} has no Payload")

    async def keep_polling(self, party: str, target: IecTarget) -> None:
        """Poll the party's service until cancelled, and raise an alarm if polls keep failing."""
        failures = 0
        while True:
            fault = ""
            try:
                await self.poll(party, target)
            except (Undelivered, Unavailable, DBAPIError) as error:
                log.warning("polling failed", party=party, error=(fault := cause_of(error)))
            except Exception:
                log.exception("polling failed", party=party)
                fault = "the node failed; see its log"
            failures = failures + 1 if fault else 0
            # A success clears the alarm. A run of failures raises it once.
            if not fault or failures == FAILURES_BEFORE_ALARM:
                await self.update_alarm(party, fault)
            await asyncio.sleep(target.poll_seconds)

    async def update_alarm(self, party: str, fault: str) -> None:
        """Raise the party's polling alarm for `fault`, or clear it if `fault` is empty."""
        text = f"{party} cannot be polled: {fault}" if fault else ""
        with suppress(Unavailable, DBAPIError):  # A database that is down is reported elsewhere.
            await set_alarm(self._node, f"poll/{party}", text)


async def _poll_all(client: _Client, dispatcher: Dispatcher[IecTarget]) -> None:
    """Keep one polling task running for each party whose target asks for polling."""
    polling: dict[tuple[str, IecTarget], asyncio.Task[None]] = {}
    try:
        while True:
            wanted = {
                (party, target)
                for party, target in dispatcher.targets.items()
                if target.poll_seconds
            }
            for party, target in polling.keys() - wanted:
                polling.pop((party, target)).cancel()
                await client.update_alarm(party, fault="")
            for party, target in wanted - polling.keys():
                polling[party, target] = asyncio.create_task(client.keep_polling(party, target))
            await asyncio.sleep(TARGET_CHECK_SECONDS)
    finally:
        for task in polling.values():
            task.cancel()


@asynccontextmanager
async def running(node: Node) -> AsyncIterator[None]:
    """Send to and poll the parties' services while the context is open."""
    async with open_session() as session:
        client = _Client(node, session)
        dispatcher = Dispatcher(node, IEC, client.put)
        async with dispatcher.running(), in_background(_poll_all(client, dispatcher)):
            yield
