"""A background job that raises an alarm when a message does not get through in time.

It is not a channel, but the daemon finds and runs it in the same way.
"""

import asyncio
from contextlib import AbstractAsyncContextManager, suppress

from sqlalchemy.exc import DBAPIError

from adapter.core.values.faults import Refusal
from adapter.service.delivery.dispatch import in_background
from adapter.service.errors import Unavailable
from adapter.service.node import Node
from adapter.service.upkeep.stuck_deliveries import StuckDeliveries

CHECK_SECONDS = 1


async def _watch(node: Node) -> None:
    stuck_deliveries = StuckDeliveries(node)
    while True:
        await asyncio.sleep(CHECK_SECONDS)
        # The next round tries again. A lost database is reported by the pipeline.
        with suppress(DBAPIError, Unavailable, Refusal):
            await stuck_deliveries.check()


def running(node: Node) -> AbstractAsyncContextManager[None]:
    return in_background(_watch(node))
