"""The push channel: posting each party's outgoing messages to its HTTP address."""

import asyncio
import ssl
from base64 import b64decode
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import aiohttp

from adapter.archive.entry import Entry
from adapter.channels.http.signature_header import MAX_IN_REQUEST, SIGNATURE, signature_header
from adapter.core.values.codes import Kind
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.config.settings import Settings
from adapter.service.config.tls import push_context
from adapter.service.delivery.dispatch import Dispatcher
from adapter.service.delivery.failures import NO_ANSWER, describe_failure
from adapter.service.delivery.progress import Fault, Undelivered
from adapter.service.delivery.push_targets import CHANNEL, PUSH, PushTarget
from adapter.service.errors import CannotStart, Unavailable
from adapter.service.node import SENDERS, Node

TIMEOUT = aiohttp.ClientTimeout(total=120, sock_connect=10)
MAX_REPLY_BYTES = 1 << 20
# HTTP statuses which say that the request itself is wrong, so that a retry would fail too.
REFUSALS = frozenset({400, 406, 409, 411, 413, 415, 422})
# HTTP statuses which say that the server as a whole is overloaded or unavailable.
BUSY = frozenset({429, 503})
LONGEST_WAIT_SECONDS = 3600
_BAD_REPLY = aiohttp.ClientResponseError, aiohttp.ClientPayloadError


class TlsContexts:
    """A cache of TLS contexts, by a target's CA and by whether a client certificate is shown."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._contexts: dict[tuple[str, bool], ssl.SSLContext] = {}

    async def of(self, target: PushTarget) -> ssl.SSLContext | bool:
        """Return the value for aiohttp's `ssl` argument. True means the system's CAs."""
        if not (target.ca or target.client_certificate):
            return True
        key = target.ca, target.client_certificate
        if key not in self._contexts:
            try:
                context = await asyncio.to_thread(push_context, self._settings, *key)
            except CannotStart as error:
                raise Undelivered(str(error)) from None
            self._contexts[key] = context
        return self._contexts[key]


def cause_of_failure(error: Exception) -> str:
    """Describe a failed HTTP request without revealing the URL, whose query may hold a secret.

    Only a failure to connect is described in full, since other errors' texts include the URL.
    """
    if isinstance(error, aiohttp.ClientConnectorError):
        return f"cannot connect: {describe_failure(error.os_error)}"
    if isinstance(error, TimeoutError):
        return NO_ANSWER
    if isinstance(error, aiohttp.ClientConnectionError):
        return "the connection ended before there was an answer"
    return "its answer is not valid HTTP" if isinstance(error, _BAD_REPLY) else type(error).__name__


def _signature_of(response: aiohttp.ClientResponse) -> bytes:
    """Return the detached signature in the reply's header, or b"" if there is no valid one."""
    try:
        return b64decode(response.headers.get(SIGNATURE, ""), validate=True)
    except ValueError:
        return b""


def retry_after_seconds(response: aiohttp.ClientResponse) -> float:
    """Return the seconds that the reply's Retry-After asks us to wait, or 0 if it does not.

    The header holds seconds or a date. A date is compared with the server's own Date header, since
    its clock may differ from ours.
    """
    text = response.headers.get("Retry-After", "").strip()
    try:
        if text.isdigit():
            return min(int(text), LONGEST_WAIT_SECONDS)
        server_date = response.headers.get("Date")
        now = parsedate_to_datetime(server_date) if server_date else datetime.now(UTC)
        seconds = (parsedate_to_datetime(text) - now).total_seconds()
        return min(max(seconds, 0), LONGEST_WAIT_SECONDS)
    except (TypeError, ValueError):
        return 0


class Pusher:
    def __init__(self, node: Node, session: aiohttp.ClientSession) -> None:
        self._node = node
        self._session = session
        self._tls_contexts = TlsContexts(node.settings)

    async def post(self, target: PushTarget, entry: Entry, body: bytes, signature: bytes) -> None:
        """Post one entry, and journal an XML reply. Raise `Undelivered` if it was not taken."""
        headers = {
            "Content-Type": entry.media_type,
            "Tieline-Entry": str(entry.number),
            **signature_header(signature, MAX_IN_REQUEST),
        }
        if target.token:
            headers["Authorization"] = f"Bearer {target.token}"
        tls = await self._tls_contexts.of(target)
        try:
            posting = self._session.post(
                target.url, data=body, headers=headers, allow_redirects=False, ssl=tls
            )
            async with posting as response:
                reply = b""
                while len(reply) < MAX_REPLY_BYTES and (chunk := await response.content.readany()):
                    reply += chunk
        except (aiohttp.ClientError, TimeoutError) as error:
            # If we cannot even connect, the recipient is to blame. Any other error may be due to
            # the recipient or to this one message.
            down = isinstance(error, aiohttp.ClientConnectorError)
            raise Undelivered(
                cause_of_failure(error), Fault.RECIPIENT if down else Fault.UNCLEAR
            ) from None
        status, acknowledged = response.status, False
        is_xml = response.content_type.endswith("xml") or reply.lstrip().startswith(b"<?xml")
        succeeded = 200 <= status < 300
        # The body of a refusal is journaled only if it looks like an acknowledgement. The word is
        # cut short, so that it matches with or without an e after the g.
        refused_with_acknowledgement = status in REFUSALS and b"Acknowl" in reply
        if reply and is_xml and (succeeded or refused_with_acknowledgement):
            acknowledged = await self._journal_reply(entry.party, reply, _signature_of(response))
        # A message that was refused with an acknowledgement counts as delivered. The market rules
        # act on that acknowledgement.
        if succeeded or acknowledged:
            return
        if status in REFUSALS:
            raise Undelivered(f"HTTP {status} without an acknowledgement", Fault.MESSAGE)
        wait = retry_after_seconds(response)
        # A busy status alone might be due to this message. Only with a Retry-After is it taken to
        # mean that no message would get through.
        fault = Fault.RECIPIENT if wait and status in BUSY else Fault.UNCLEAR
        raise Undelivered(f"HTTP {status}", fault, wait)

    async def _journal_reply(self, eic: str, reply: bytes, signature: bytes) -> bool:
        """Hand the party's reply to the node, and return whether it was a valid acknowledgement."""
        if (role := await role_of(self._node, eic)) not in SENDERS:
            return False  # Such a party, an auditor for example, may send no documents.
        try:
            answer = await self._node.receive(
                Principal(eic, role, actor="reply"), reply, CHANNEL, signature
            )
        except Unavailable as error:
            raise Undelivered(f"its acknowledgement could not be journaled: {error}") from None
        return answer.accepted and answer.entry.subject == Kind.ACKNOWLEDGEMENT


def check(settings: Settings) -> None:
    """Refuse to start if a client certificate for pushing is configured but cannot be loaded."""
    if settings.file.tls.push_certificate:
        push_context(settings, ca="", client_certificate=True)


def open_session() -> aiohttp.ClientSession:
    """Return an HTTP client without cookies, and without a connection limit that parties share."""
    connector, jar = aiohttp.TCPConnector(limit=0), aiohttp.DummyCookieJar()
    return aiohttp.ClientSession(timeout=TIMEOUT, connector=connector, cookie_jar=jar)


@asynccontextmanager
async def running(node: Node) -> AsyncIterator[None]:
    """Push messages while the context is open."""
    async with (
        open_session() as session,
        Dispatcher(node, PUSH, Pusher(node, session).post).running(),
    ):
        yield
