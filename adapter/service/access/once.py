"""Doing what a form asks only once, however often and to whichever daemon it is sent."""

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

LOOKS, LOOK_SECONDS = 100, 0.1


class Claim(Struct, frozen=True):
    """It outlives the login whose form it is about."""

    expires: datetime
    outcome: str = ""


_CLAIMS = Notes("form", Claim)
_UNDER_WAY: dict[str, asyncio.Task[str]] = {}


async def once(node: Node, key: str, now: datetime, work: Callable[[], Awaitable[str]]) -> str:
    """What `work` returned, now or when the key was first used."""

    def claim(connection: Connection) -> bool:
        if _CLAIMS.get(connection, key):
            return False
        _CLAIMS.put(connection, key, Claim(now + LIFETIME))
        return True

    if not await node.write(claim):
        return await _first_outcome(node, key)
    try:
        outcome = await work()
    except (Refusal, Forbidden, Throttled):
        # After any other failure it is unknown whether the work was done, so the claim stands.
        await node.write(_CLAIMS.remove, key)
        raise
    await node.write(_CLAIMS.put, key, Claim(now + LIFETIME, outcome))
    return outcome


async def once_in_haste(
    node: Node, key: str, now: datetime, work: Callable[[], Awaitable[str]]
) -> str:
    """The same without a claim beforehand, for which a message would wait behind the decider.

    Two daemons may then both begin the work, so the rules must refuse it a second time.
    """

    async def first() -> str:
        if await node.read(_CLAIMS.get, key):
            return await _first_outcome(node, key)
        outcome = await work()
        await node.write(_CLAIMS.put, key, Claim(now + LIFETIME, outcome))
        return outcome

    if key not in _UNDER_WAY:
        _UNDER_WAY[key] = asyncio.create_task(first())
        _UNDER_WAY[key].add_done_callback(lambda _: _UNDER_WAY.pop(key))
    return await asyncio.shield(_UNDER_WAY[key])


async def _first_outcome(node: Node, key: str) -> str:
    for _ in range(LOOKS):
        if (claim := await node.read(_CLAIMS.get, key)) is None:
            break
        if claim.outcome:
            return claim.outcome
        await asyncio.sleep(LOOK_SECONDS)
    raise Refusal(
        ReasonCode.VERSION, "This form was already sent. The archive shows what came of it."
    )


def forget_old_claims(connection: Connection, now: datetime) -> None:
    for key, claim in _CLAIMS.all(connection).items():
        if claim.expires <= now:
            _CLAIMS.remove(connection, key)
