"""Carrying out a request only once, however often and to whichever daemon it is sent.

Each request, such as a portal form, has a key. The first use of a key stores a `Claim` with the
outcome, a non-empty string such as the address of the next page. A repeat gets that outcome.
"""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import datetime

from msgspec import Struct
from sqlalchemy import Connection

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.access.logins import LIFETIME
from adapter.service.errors import Forbidden, Throttled
from adapter.service.node import Node
from adapter.store.notes import Notes

# How many times a repeat polls for the first request's outcome, and how long it waits in between.
MAX_POLLS, POLL_SECONDS = 100, 0.1


class Claim(Struct, frozen=True):
    """The stored fact that a key has been used."""

    # A claim lasts as long as a login, so it outlives the login from which its form was sent.
    expires: datetime
    # Empty while the work is under way.
    outcome: str = ""


_CLAIMS = Notes("form", Claim)
# By key, the work that `run_once_optimistically` is doing at this daemon.
_UNDER_WAY: dict[str, asyncio.Task[str]] = {}


async def run_once(node: Node, key: str, now: datetime, work: Callable[[], Awaitable[str]]) -> str:
    """Claim the key, run `work` and return its outcome. A repeat gets the first outcome."""

    def claim(connection: Connection) -> bool:
        if _CLAIMS.get(connection, key):
            return False
        _CLAIMS.put(connection, key, Claim(now + LIFETIME))
        return True

    if not await node.write(claim):
        return await _await_first_outcome(node, key)
    try:
        outcome = await work()
    except (Refusal, Forbidden, Throttled):
        # Nothing was done, so the key may be used again. After any other failure it is unknown
        # whether the work was done, so the claim is kept.
        await node.write(_CLAIMS.remove, key)
        raise
    await node.write(_CLAIMS.put, key, Claim(now + LIFETIME, outcome))
    return outcome


async def run_once_optimistically(
    node: Node, key: str, now: datetime, work: Callable[[], Awaitable[str]]
) -> str:
    """Like `run_once`, but store the claim only after the work is done.

    This is for work that submits a message: writing a claim first would make the message wait for
    the decider's transaction. Repeats at this daemon share one task. Two daemons may both begin the
    work, though, so the market's rules must refuse it the second time.
    """

    async def run() -> str:
        if await node.read(_CLAIMS.get, key):
            return await _await_first_outcome(node, key)
        outcome = await work()
        await node.write(_CLAIMS.put, key, Claim(now + LIFETIME, outcome))
        return outcome

    if key not in _UNDER_WAY:
        _UNDER_WAY[key] = asyncio.create_task(run())
        _UNDER_WAY[key].add_done_callback(lambda _: _UNDER_WAY.pop(key))
    # The shield keeps the shared task running if this request is cancelled.
    return await asyncio.shield(_UNDER_WAY[key])


async def _await_first_outcome(node: Node, key: str) -> str:
    """Wait for the outcome of the key's first use. Refuse if that failed or takes too long."""
    for _ in range(MAX_POLLS):
        if (claim := await node.read(_CLAIMS.get, key)) is None:
            break  # The first request was refused, and has given up its claim.
        if claim.outcome:
            return claim.outcome
        await asyncio.sleep(POLL_SECONDS)
    raise Refusal(
        ReasonCode.VERSION, "This form was already sent. The archive shows what came of it."
    )


def forget_old_claims(connection: Connection, now: datetime) -> None:
    for key, claim in _CLAIMS.all(connection).items():
        if claim.expires <= now:
            _CLAIMS.remove(connection, key)
