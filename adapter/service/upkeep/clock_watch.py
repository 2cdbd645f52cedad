"""The alarm for a system clock that has stepped back behind the last message's stamp."""

from contextlib import suppress
from datetime import timedelta

import msgspec

from adapter.archive.entry import EntryKind
from adapter.core.market.alarms import RaiseAlarm
from adapter.service.deciding.results import BatchResult
from adapter.service.errors import Unavailable
from adapter.service.node import Node

ALARM = "clock"
TOLERANCE = timedelta(seconds=1)


class ClockWatch:
    """A listener that the pipeline calls after each commit.

    It raises the alarm once when the clock falls behind, and again only after the clock has caught
    up.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._raised = False

    def __call__(self, _: BatchResult) -> None:
        behind = self._node.pipeline.clock_behind
        if behind <= TOLERANCE:
            self._raised = False
        elif not self._raised:
            action = RaiseAlarm(
                alarm=ALARM,
                reason=f"The clock stepped back: it was {behind.total_seconds():.1f} seconds "
                "behind the last stamp. Stamps and gates stand still until it has caught up.",
            )
            # If the node cannot take the action just now, the next commit tries again.
            with suppress(Unavailable):
                body = msgspec.json.encode(action)
                self._node.submit(self._node.itself, EntryKind.ACTION, body, action.verb)
                self._raised = True
