"""An alarm for each delivery that is stuck when that matters."""

import asyncio
from contextlib import AbstractAsyncContextManager, suppress

from sqlalchemy.exc import DBAPIError

from adapter.core.values.faults import Refusal
from adapter.service.delivery.dispatch import in_background
from adapter.service.errors import Unavailable
from adapter.service.node import Node
from adapter.service.upkeep.stuck_deliveries import warn_of_stuck_deliveries

LOOK_SECONDS = 1


async def _watch(node: Node) -> None:
    while True:
        await asyncio.sleep(LOOK_SECONDS)
        # The pipeline reports a database that is lost.
        with suppress(DBAPIError, Unavailable, Refusal):
            await warn_of_stuck_deliveries(node)


def running(node: Node) -> AbstractAsyncContextManager[None]:
    return in_background(_watch(node))
