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

import structlog
from cryptography import x509

from adapter.archive.proofs import Unproven
from adapter.channels.fetching import NoAnswer, fetch, fetch_from_tieline, is_tieline
from adapter.core.engine.setup import setup_of
from adapter.service.config.node_keys import timestamp_authority
from adapter.service.delivery.push_targets import TARGETS, PushTarget
from adapter.service.disputes.anchors import anchor_log
from adapter.service.disputes.certificates import warn_of_expiry
from adapter.service.disputes.witness import witness
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm

log = structlog.get_logger()
EXPIRY_CHECK_SECONDS = 3600


async def _fetch_checkpoint(
    node: Node, eic: str, target: PushTarget | None, since: int
) -> bytes | None:
    """Fetch the neighbour's checkpoint, with proof that the first `since` entries are unchanged.

    Return None if the neighbour does not run Tieline, or does not answer.
    """
    if not (target and is_tieline(target)):
        return None
    try:
        return await fetch_from_tieline(node.settings, target, f"checkpoint?since={since}")
    except NoAnswer as error:
        log.warning("no checkpoint", party=eic, error=str(error))
        return None


async def witness_neighbours(node: Node) -> None:
    """Fetch and check the latest checkpoint of each neighbouring TSO."""
    for eic in sorted({border.neighbour for border in (await node.view(setup_of)).borders}):
        target = await node.read(TARGETS.get, eic)
        await witness(node, eic, partial(_fetch_checkpoint, node, eic, target))


async def timestamp_checkpoint(node: Node, url: str, authority: x509.Certificate) -> None:
    """Have the latest checkpoint time-stamped. A failure raises an alarm; a success clears it."""
    ask = partial(fetch, url, {"Content-Type": "application/timestamp-query"})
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
