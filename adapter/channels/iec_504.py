"""IEC 62325-504 as a client: putting to a party's service, and polling it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

import aiohttp
import structlog
from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry
from adapter.channels.push import BUSY, Trust, asked_to_wait, cause_of_failure, open_session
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
from adapter.service.delivery.carried import actor_for, has_taken
from adapter.service.delivery.dispatch import Dispatcher, in_background
from adapter.service.delivery.iec_targets import IEC, POLLED, IecTarget, Polled
from adapter.service.delivery.progress import Fault, Undelivered
from adapter.service.errors import Unavailable
from adapter.service.node import SENDERS, Node
from adapter.service.standing_alarms import set_alarm
from adapter.store.inbox import IEC_504, IEC_504_POLL

log = structlog.get_logger()
LOOK_SECONDS, FAILURES_BEFORE_ALARM = 0.2, 3
MAX_LIST_TAGS = 500_000
_M = {"m": MESSAGE, "l": LISTS}
# These faults speak of the message, so the same one will fare no better later.
_FOR_GOOD = {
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
    code: int
    # What tells it from another message under the same code.
    name: str
    owner: str


class _Reply(NamedTuple):
    # The error's code and sentence, if it is a fault.
    fault: tuple[str, str] | None
    ok: bool
    has_payload: bool
    listed: list[_Listed]


def _reply_in(root: Element) -> _Reply:
    def value(parent: Element, path: str) -> str:
        return " ".join((parent.findtext(path, namespaces=_M) or "").split())[:200]

    if root.tag != f"{{{MESSAGE}}}ResponseMessage":
        cause = (
            value(root, ".//m:details") or value(root, ".//{*}Text") or value(root, "faultstring")
        )
        return _Reply(
            (value(root, ".//m:Error/m:code"), cause or "no ResponseMessage"), False, False, []
        )
    rows = root.iterfind("m:Payload/l:MessageList/l:Message", _M)
    names = "l:MessageIdentification", "l:MessageVersion", "l:ServerTimestamp"
    listed = [
        _Listed(int(code), " ".join(value(row, name) for name in names), value(row, "l:Owner"))
        for row in rows
        if (code := value(row, "l:Code")).isascii() and code.isdigit()
    ]
    has_payload = root.find("m:Payload/*", _M) is not None
    return _Reply(None, value(root, "m:Reply/m:Result") == "OK", has_payload, sorted(listed))


class _Client:
    def __init__(self, node: Node, session: aiohttp.ClientSession) -> None:
        self._node, self._session, self._trust = node, session, Trust(node.settings)

    async def _post(self, target: IecTarget, message: bytes) -> tuple[int, bytes]:
        headers = {"Content-Type": f"{MEDIA_TYPES[SOAP_12]}; charset=utf-8"}
        if target.token:
            headers["Authorization"] = f"Bearer {target.token}"
        trust, body = await self._trust.of(target), bytearray()
        try:
            async with self._session.post(
                target.url,
                data=enveloped(message),
                headers=headers,
                allow_redirects=False,
                ssl=trust,
            ) as response:
                while len(body) <= MAX_BYTES and (chunk := await response.content.readany()):
                    body += chunk
        except (aiohttp.ClientError, TimeoutError) as error:
            down = isinstance(error, aiohttp.ClientConnectorError)
            fault = Fault.RECIPIENT if down else Fault.UNCLEAR
            raise Undelivered(cause_of_failure(error), fault) from None
        if response.status in (*BUSY, 401, 403, 404):
            raise Undelivered(f"HTTP {response.status}", Fault.RECIPIENT, asked_to_wait(response))
        return response.status, bytes(body)

    async def _understood(self, status: int, body: bytes) -> _Reply:
        try:
            reply = await asyncio.to_thread(read_content, body, _reply_in, MAX_LIST_TAGS)
        except Refusal as refusal:
            raise Undelivered(f"HTTP {status}, and no SOAP: {refusal}", Fault.UNCLEAR) from None
        if reply.fault:
            fault = Fault.MESSAGE if reply.fault[0] in _FOR_GOOD else Fault.UNCLEAR
            raise Undelivered(" ".join(reply.fault).strip(), fault)
        return reply

    async def put(self, target: IecTarget, entry: Entry, body: bytes, _: bytes) -> None:
        node = self._node
        message = await asyncio.to_thread(
            lambda: put_request(payload_of(entry, body), node.clock.now(), node.keys)
        )
        status, answer = await self._post(target, message)
        reply, acknowledged = await self._understood(status, answer), False
        if reply.has_payload and (role := await role_of(node, entry.party)) in SENDERS:
            try:
                taken = await node.receive(Principal(entry.party, role, "reply"), answer, IEC_504)
            except Unavailable as error:
                raise Undelivered(f"its acknowledgement could not be journaled: {error}") from None
            acknowledged = taken.accepted
        # A rejection that is acknowledged is an answer too, and the rules see to it.
        if not (reply.ok or acknowledged):
            raise Undelivered("FAILED without an acknowledgement", Fault.MESSAGE)

    async def _list(self, target: IecTarget, after: int | None) -> list[_Listed]:
        """Those after a code, or else the last day's."""
        now = self._node.clock.now()
        asking = get_request("MessageList", now, (now - DAY, now + DAY), IntervalType="Server")
        asking = asking if after is None else get_request("MessageList", now, Code=after)
        return (await self._understood(*await self._post(target, asking))).listed

    async def _news(self, party: str, target: IecTarget) -> list[_Listed]:
        last = await self._node.read(POLLED.get, party)
        if last is None or last.address != target.address:
            return await self._list(target, None)
        listed = await self._list(target, max(0, last.code - 1))
        # A service that is restored from a backup uses its codes again.
        if last.name and all((one.code, one.name) != (last.code, last.name) for one in listed):
            return sorted({*listed, *await self._list(target, None)})
        return [one for one in listed if one.code > last.code]

    async def poll(self, party: str, target: IecTarget) -> None:
        """Takes what is new, oldest first. Each message is stamped when its Get is answered."""
        node = self._node
        if (role := await role_of(node, party)) not in SENDERS:
            return
        for code, name, owner in await self._news(party, target):
            # Some services list what they were sent as well.
            if owner != node.settings.node.eic:
                sender = Principal(party, role, actor_for(str(code), "", name.encode()))
                await self._take(sender, target, code)
            await node.write(POLLED.put, party, Polled(target.address, code, name))

    async def _take(self, sender: Principal, target: IecTarget, code: int) -> None:
        node = self._node
        if await has_taken(node, sender):
            return
        status, body = await self._post(target, get_request("Any", node.clock.now(), Code=code))
        if status == 200 and all(
            mark in body[: 1 << 16] for mark in (b"ResponseMessage", b"Payload")
        ):
            await node.receive(sender, body, IEC_504_POLL)
        elif b">GET-006<" in body:
            text = f"{sender.party} has listed the message {code}, but does not hand it out."
            await set_alarm(node, f"poll-skipped/{sender.party}", text)
        else:
            await self._understood(status, body)
            raise Undelivered(f"the reply for the code {code} has no Payload")

    async def keep_polling(self, party: str, target: IecTarget) -> None:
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
            if failures in (0, FAILURES_BEFORE_ALARM):
                await self.report(party, fault)
            await asyncio.sleep(target.poll_seconds)

    async def report(self, party: str, fault: str) -> None:
        with suppress(Unavailable, DBAPIError):  # the pipeline reports that
            await set_alarm(
                self._node, f"poll/{party}", fault and f"{party} cannot be polled: {fault}"
            )


async def _poll_all(client: _Client, dispatcher: Dispatcher[IecTarget]) -> None:
    polling: dict[tuple[str, IecTarget], asyncio.Task[None]] = {}
    try:
        while True:
            wanted = {one for one in dispatcher.targets.items() if one[1].poll_seconds}
            for key in polling.keys() - wanted:
                polling.pop(key).cancel()
                await client.report(key[0], "")
            for key in wanted - polling.keys():
                polling[key] = asyncio.create_task(client.keep_polling(*key))
            await asyncio.sleep(LOOK_SECONDS)
    finally:
        for task in polling.values():
            task.cancel()


@asynccontextmanager
async def running(node: Node) -> AsyncIterator[None]:
    async with open_session() as session:
        client = _Client(node, session)
        dispatcher = Dispatcher(node, IEC, client.put)
        async with dispatcher.running(), in_background(_poll_all(client, dispatcher)):
            yield
