"""Pushing each party's messages to its HTTP address."""

import asyncio
import ssl
from base64 import b64decode, b64encode
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import aiohttp

from adapter.archive.entry import Entry
from adapter.core.values.codes import Kind
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.config.settings import Settings
from adapter.service.config.tls import explain_failure, push_context
from adapter.service.delivery.dispatch import Dispatcher
from adapter.service.delivery.progress import Fault, Undelivered
from adapter.service.delivery.push_targets import CHANNEL, PUSH, PushTarget
from adapter.service.errors import CannotStart, Unavailable
from adapter.service.node import SENDERS, Node

TIMEOUT = aiohttp.ClientTimeout(total=120, sock_connect=10)
MAX_REPLY_BYTES = 1 << 20
# These say that the request itself is wrong, so the same bytes will fare no better later.
REFUSALS = frozenset({400, 406, 409, 411, 413, 415, 422})
# These speak of the server as a whole.
BUSY = frozenset({429, 503})
LONGEST_WAIT_SECONDS = 3600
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


def cause_of_failure(error: Exception) -> str:
    """Only errors of the connection are quoted: the others repeat the address with its query."""
    if isinstance(error, aiohttp.ClientConnectorError):
        return f"cannot connect: {explain_failure(error.os_error)}"
    return type(error).__name__


def _signature_of(response: aiohttp.ClientResponse) -> bytes:
    try:
        return b64decode(response.headers.get(SIGNATURE, ""), validate=True)
    except ValueError:
        return b""


def asked_to_wait(response: aiohttp.ClientResponse) -> float:
    """Retry-After is in seconds, or a date by the recipient's own clock."""
    text = response.headers.get("Retry-After", "").strip()
    try:
        if text.isdigit():
            return min(int(text), LONGEST_WAIT_SECONDS)
        stated = response.headers.get("Date")
        now = parsedate_to_datetime(stated) if stated else datetime.now(UTC)
        return min(
            max((parsedate_to_datetime(text) - now).total_seconds(), 0), LONGEST_WAIT_SECONDS
        )
    except (TypeError, ValueError):
        return 0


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
            down = isinstance(error, aiohttp.ClientConnectorError)
            raise Undelivered(
                cause_of_failure(error), Fault.RECIPIENT if down else Fault.UNCLEAR
            ) from None
        status, acknowledged = response.status, False
        is_xml = response.content_type.endswith("xml") or reply.lstrip().startswith(b"<?xml")
        if (
            reply
            and is_xml
            and (200 <= status < 300 or (status in REFUSALS and b"Acknowl" in reply))
        ):
            acknowledged = await self._journal_reply(entry.party, reply, _signature_of(response))
        # A rejection that is acknowledged is an answer too, and the rules see to it.
        if 200 <= status < 300 or acknowledged:
            return
        if status in REFUSALS:
            raise Undelivered(f"HTTP {status} without an acknowledgement", Fault.MESSAGE)
        wait = asked_to_wait(response)
        fault = Fault.RECIPIENT if wait and status in BUSY else Fault.UNCLEAR
        raise Undelivered(f"HTTP {status}", fault, wait)

    async def _journal_reply(self, eic: str, reply: bytes, signature: bytes) -> bool:
        """Returns whether it was a sound acknowledgement."""
        if (role := await role_of(self._node, eic)) not in SENDERS:
            return False
        try:
            answer = await self._node.receive(
                Principal(eic, role, "reply"), reply, CHANNEL, signature
            )
        except Unavailable as error:
            raise Undelivered(f"its acknowledgement could not be journaled: {error}") from None
        return answer.accepted and answer.entry.subject == Kind.ACKNOWLEDGEMENT


def check(settings: Settings) -> None:
    if settings.file.tls.push_certificate:
        push_context(settings, "", client_certificate=True)


def open_session() -> aiohttp.ClientSession:
    connector, jar = aiohttp.TCPConnector(limit=0), aiohttp.DummyCookieJar()
    return aiohttp.ClientSession(timeout=TIMEOUT, connector=connector, cookie_jar=jar)


@asynccontextmanager
async def running(node: Node) -> AsyncIterator[None]:
    async with (
        open_session() as session,
        Dispatcher(node, PUSH, Pusher(node, session).post).running(),
    ):
        yield
