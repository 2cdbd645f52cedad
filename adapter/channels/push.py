"""Pushing each party's messages to its HTTP address."""

import asyncio
import ssl
from base64 import b64decode, b64encode
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiohttp

from adapter.archive.entry import XML, Entry
from adapter.core.market.parties import party_of
from adapter.service.callers.tokens import Principal
from adapter.service.config.settings import Settings
from adapter.service.config.tls import push_context
from adapter.service.delivery.dispatch import Dispatcher
from adapter.service.delivery.outbox import Undelivered
from adapter.service.delivery.push_targets import CHANNEL, PUSH, PushTarget
from adapter.service.errors import CannotStart, Unavailable
from adapter.service.node import SENDERS, Node

TIMEOUT = aiohttp.ClientTimeout(total=120, sock_connect=10)
MAX_REPLY_BYTES = 1 << 20
REJECTED = 422
SIGNATURE = "Tieline-Signature"


class Trust:
    """How to verify each target's server, and what to present to it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._contexts: dict[tuple[str, bool], ssl.SSLContext] = {}

    async def of(self, target: PushTarget) -> ssl.SSLContext | bool:
        """For aiohttp's `ssl`, where True means the system's authorities."""
        wanted = target.ca, target.client_certificate
        if not any(wanted):
            return True
        if wanted not in self._contexts:
            try:
                made = await asyncio.to_thread(push_context, self._settings, *wanted)
            except CannotStart as error:
                raise Undelivered(str(error)) from None
            self._contexts[wanted] = made
        return self._contexts[wanted]


def _cause(error: Exception) -> str:
    """Only errors of the connection are quoted: the others repeat the address with its query."""
    if isinstance(error, aiohttp.ClientConnectorError):
        return f"cannot connect: {error.os_error}"
    return type(error).__name__


def _signature_of(response: aiohttp.ClientResponse) -> bytes:
    try:
        return b64decode(response.headers.get(SIGNATURE, ""), validate=True)
    except ValueError:
        return b""


class Pusher:
    def __init__(self, node: Node, session: aiohttp.ClientSession) -> None:
        self._node = node
        self._session = session
        self._trust = Trust(node.settings)

    async def post(self, target: PushTarget, entry: Entry, body: bytes, signature: bytes) -> None:
        headers = {
            "Content-Type": entry.media_type,
            "Tieline-Entry": str(entry.number),
            SIGNATURE: b64encode(signature).decode(),
        }
        if target.token:
            headers["Authorization"] = f"Bearer {target.token}"
        trust = await self._trust.of(target)
        try:
            posting = self._session.post(
                target.url, data=body, headers=headers, allow_redirects=False, ssl=trust
            )
            async with posting as response:
                reply = b""
                while len(reply) < MAX_REPLY_BYTES and (chunk := await response.content.readany()):
                    reply += chunk
        except (aiohttp.ClientError, TimeoutError) as error:
            raise Undelivered(_cause(error)) from None
        # A rejection is an answer too: sending the same bytes again would not change it.
        if not (200 <= response.status < 300 or response.status == REJECTED):
            raise Undelivered(f"HTTP {response.status}")
        if reply and response.content_type in (XML, "text/xml"):
            await self._journal_reply(entry.party, reply, _signature_of(response))

    async def _journal_reply(self, eic: str, reply: bytes, signature: bytes) -> None:
        party = await self._node.view(party_of, eic)
        try:
            if party.role in SENDERS:
                sender = Principal(eic, party.role, "reply")
                await self._node.receive(sender, reply, CHANNEL, signature)
        except Unavailable as error:
            raise Undelivered(f"its acknowledgement could not be journaled: {error}") from None


def check(settings: Settings) -> None:
    if settings.file.tls.push_certificate:
        push_context(settings, "", client_certificate=True)


@asynccontextmanager
async def running(node: Node) -> AsyncIterator[None]:
    connector = aiohttp.TCPConnector(limit=0)
    async with (
        aiohttp.ClientSession(
            timeout=TIMEOUT, connector=connector, cookie_jar=aiohttp.DummyCookieJar()
        ) as session,
        Dispatcher(node, PUSH, Pusher(node, session).post).running(),
    ):
        yield
