"""Asking each neighbouring Tieline what it has seen this node sign.

A daemon asks when it takes the lead, before it fires any gate. It then asks again from time to
time, and sooner if a neighbour has not answered. This is not a channel, but the daemon finds and
runs it in the same way.
"""

import asyncio
import threading
from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import AbstractAsyncContextManager
from http import HTTPStatus
from typing import Annotated

import structlog
from msgspec import Meta, Struct
from sqlalchemy.exc import DBAPIError

from adapter.archive.checkpoint import Checkpoint
from adapter.archive.proofs import Head, Unproven, decode
from adapter.channels.fetching import NoAnswer, fetch_from_tieline, is_tieline
from adapter.core.engine.setup import Setup
from adapter.documents.limits import MAX_BYTES
from adapter.service.delivery.dispatch import in_background
from adapter.service.delivery.push_targets import TARGETS, PushTarget
from adapter.service.disputes.own_log import DOCUMENTS_COMPARED, HeldDocument, compare_with
from adapter.service.node import Node
from adapter.store.records import StoredRecords

log = structlog.get_logger()
# How long a new leader waits for the neighbours. An answer that comes later still counts.
WAIT_SECONDS = 3
# The pause before the first retry. Each further one is twice as long, up to `MAX_RETRY_SECONDS`.
RETRY_SECONDS = 1
MAX_RETRY_SECONDS = 30


class _ListedEntry(Struct):
    entry: int
    id: str
    sha256: Annotated[str, Meta(pattern=r"\A[0-9a-f]{64}\Z")]


class _Listing(Struct):
    entries: Annotated[list[_ListedEntry], Meta(max_length=DOCUMENTS_COMPARED)]


class _HttpWitness:
    """A neighbour's node, asked through its API with the token that this node pushes with."""

    def __init__(self, node: Node, target: PushTarget) -> None:
        self._settings, self._target = node.settings, target

    def _get(self, route: str) -> bytes:
        """Return the reply, or b"" if the neighbour has no such thing or does not show it."""
        try:
            return asyncio.run(fetch_from_tieline(self._settings, self._target, route, MAX_BYTES))
        except NoAnswer as error:
            # Release 0.2 shows a witnessed checkpoint only to its own operator.
            if error.status in (HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND):
                return b""
            raise

    def checkpoint(self) -> Checkpoint | None:
        reply = self._get(f"parties/{self._settings.node.eic}/checkpoint")
        return decode(reply, Head, "the checkpoint").checkpoint if reply else None

    def documents(self) -> Sequence[HeldDocument]:
        reply = self._get(f"archive?direction=in&order=newest&limit={DOCUMENTS_COMPARED}")
        listed = decode(reply, _Listing, "the list of documents").entries if reply else []
        return [HeldDocument(held.entry, held.id, bytes.fromhex(held.sha256)) for held in listed]

    def signature(self, entry: int) -> bytes:
        return self._get(f"archive/{entry}/signature")

    def body(self, entry: int) -> bytes:
        return self._get(f"archive/{entry}")


def _tielines(node: Node) -> dict[str, PushTarget]:
    """Return the push target of each neighbour that runs Tieline, by its EIC."""
    with node.database.read() as connection:
        setup = StoredRecords(connection).get(Setup, "")
        neighbours = {border.neighbour for border in setup.borders} if setup else set()
        return {
            eic: target
            for eic, target in TARGETS.all(connection).items()
            if eic in neighbours and is_tieline(target)
        }


def _begin_comparing(node: Node, eic: str, target: PushTarget) -> Future[bool]:
    """Compare with one neighbour. The future says whether it has answered.

    This takes a thread that nothing waits for, so that a silent neighbour cannot delay a stop.
    """
    answered: Future[bool] = Future()
    answered.set_running_or_notify_cancel()

    def compare() -> None:
        succeeded = False
        try:
            compare_with(node, eic, _HttpWitness(node, target))
            succeeded = True
        except (NoAnswer, Unproven) as error:
            log.warning("log not compared", party=eic, error=str(error))
        except Exception:
            log.exception("log not compared", party=eic)
        answered.set_result(succeeded)

    threading.Thread(target=compare, name="own-log", daemon=True).start()
    return answered


def _begin_all(node: Node) -> list[Future[bool]]:
    return [_begin_comparing(node, eic, target) for eic, target in _tielines(node).items()]


def compare_before_leading(node: Node) -> None:
    """Compare the log with every neighbouring Tieline, and wait a few seconds for the answers."""
    wait(_begin_all(node), WAIT_SECONDS)


async def _compare_from_time_to_time(node: Node) -> None:
    pause = RETRY_SECONDS
    while True:
        await asyncio.sleep(pause)
        try:
            answers = await asyncio.to_thread(_begin_all, node)
            all_answered = all(await asyncio.gather(*map(asyncio.wrap_future, answers)))
        except DBAPIError:
            all_answered = False  # The pipeline reports a lost database.
        usual = node.settings.file.archive.witness_seconds
        pause = usual if all_answered else min(2 * pause, MAX_RETRY_SECONDS, usual)


def running(node: Node) -> AbstractAsyncContextManager[None]:
    return in_background(_compare_from_time_to_time(node))
