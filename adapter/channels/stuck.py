"""A background job that raises an alarm when a delivery keeps failing near a gate, or for long.

It is not a channel, but the daemon finds and runs it in the same way.
"""

import asyncio
from contextlib import AbstractAsyncContextManager, suppress

from sqlalchemy.exc import DBAPIError

from adapter.core.values.faults import Refusal
from adapter.service.delivery.dispatch import in_background
from adapter.service.errors import Unavailable
from adapter.service.node import Node
from adapter.service.upkeep.stuck_deliveries import warn_of_stuck_deliveries

CHECK_SECONDS = 1


async def _watch(node: Node) -> None:
    while True:
        await asyncio.sleep(CHECK_SECONDS)
        # The next round tries again. A lost database is reported by the pipeline.
        with suppress(DBAPIError, Unavailable, Refusal):
            await warn_of_stuck_deliveries(node)


def running(node: Node) -> AbstractAsyncContextManager[None]:
    return in_background(_watch(node))
