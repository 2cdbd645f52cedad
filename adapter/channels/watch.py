"""Periodic jobs that keep the journal's evidence trustworthy.

- Witnessing: fetch each neighbour's signed checkpoint of its journal, so that any rewriting of its
  history is noticed.
- Anchoring: have this node's own checkpoint time-stamped by an RFC 3161 authority.
- Warning of certificates that are about to expire.

These jobs are not channels, but the daemon finds and runs them as it does a channel.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from ssl import SSLContext

import aiohttp
import structlog
from cryptography import x509

from adapter.archive.proofs import MAX_PROOF_BYTES, Unproven
from adapter.channels.push import TlsContexts
from adapter.core.engine.setup import setup_of
from adapter.service.config.node_keys import timestamp_authority
from adapter.service.config.tls import explain_failure
from adapter.service.delivery.progress import Undelivered
from adapter.service.delivery.push_targets import TARGETS, PushTarget
from adapter.service.disputes.anchors import anchor_log
from adapter.service.disputes.certificates import warn_of_expiry
from adapter.service.disputes.witness import witness
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm

log = structlog.get_logger()
TIMEOUT = aiohttp.ClientTimeout(total=30)
EXPIRY_CHECK_SECONDS = 3600
# A party's push target is the server to which this node posts its messages. If the URL ends in this
# path, that server is another Tieline node.
DOCUMENTS_PATH = "/api/v1/documents"


class NoAnswer(Exception):
    """The other side cannot be reached, or does not answer with 200."""


async def _fetch(
    url: str, headers: dict[str, str], body: bytes | None = None, tls: SSLContext | bool = True
) -> bytes:
    """GET the URL, or POST `body` to it. Return the reply's body, or raise `NoAnswer`."""
    method = "GET" if body is None else "POST"
    try:
        async with aiohttp.request(
            method, url, data=body, headers=headers, timeout=TIMEOUT, allow_redirects=False, ssl=tls
        ) as response:
            if response.status != 200:
                raise NoAnswer(f"HTTP {response.status}")
            reply = bytearray()
            # Reading stops just past the limit, so that an endless reply cannot fill the memory.
            while len(reply) <= MAX_PROOF_BYTES and (chunk := await response.content.readany()):
                reply += chunk
            return bytes(reply)
    except aiohttp.ClientConnectorCertificateError as error:
        raise NoAnswer(explain_failure(error.certificate_error)) from None
    except (aiohttp.ClientError, TimeoutError) as error:
        raise NoAnswer(type(error).__name__) from None


async def _fetch_checkpoint(
    node: Node, eic: str, target: PushTarget | None, since: int
) -> bytes | None:
    """Fetch the neighbour's checkpoint, with proof that the first `since` entries are unchanged.

    Return None if the neighbour does not run Tieline, or does not answer.
    """
    if target is None or not target.url.endswith(DOCUMENTS_PATH):
        return None
    url = f"{target.url.removesuffix(DOCUMENTS_PATH)}/api/v1/checkpoint?since={since}"
    try:
        tls = await TlsContexts(node.settings).of(target)
        headers = {"Authorization": f"Bearer {target.token}"} if target.token else {}
        return await _fetch(url, headers, tls=tls)
    except (NoAnswer, Undelivered) as error:
        log.warning("no checkpoint", party=eic, error=str(error))
        return None


async def witness_neighbours(node: Node) -> None:
    """Fetch and check the latest checkpoint of each neighbouring TSO."""
    for eic in sorted({border.neighbour for border in (await node.view(setup_of)).borders}):
        target = await node.read(TARGETS.get, eic)
        await witness(node, eic, partial(_fetch_checkpoint, node, eic, target))


async def timestamp_checkpoint(node: Node, url: str, authority: x509.Certificate) -> None:
    """Have the latest checkpoint time-stamped. A failure raises an alarm; a success clears it."""
    ask = partial(_fetch, url, {"Content-Type": "application/timestamp-query"})
    fault = ""  # An empty text clears the alarm.
    try:
        await anchor_log(node, authority, ask)
    except (NoAnswer, Unproven) as error:
        fault = f"The log gets no time stamp: {error}."
    await set_alarm(node, "timestamp", fault)


async def _every(seconds: int, job: Callable[[], Awaitable[None]]) -> None:
    """Run the job again and again, with a pause between runs. A failure is only logged."""
    while True:
        try:
            await job()
        except Exception:
            log.exception("a round of the archive failed")
        await asyncio.sleep(seconds)


@asynccontextmanager
async def running(node: Node) -> AsyncIterator[None]:
    """Run the jobs while the context is open."""
    section, authority = node.settings.file.archive, timestamp_authority(node.settings)
    jobs = [
        _every(EXPIRY_CHECK_SECONDS, partial(warn_of_expiry, node)),
        _every(section.witness_seconds, partial(witness_neighbours, node)),
    ]
    if section.timestamp_url and authority:
        stamping = partial(timestamp_checkpoint, node, section.timestamp_url, authority)
        jobs.append(_every(section.timestamp_seconds, stamping))
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
