"""Raising the alarm when the clock has stepped back."""

from contextlib import suppress
from datetime import timedelta

import msgspec

from adapter.archive.entry import EntryKind
from adapter.core.market.alarms import RaiseAlarm
from adapter.service.deciding.batch import Committed
from adapter.service.errors import Unavailable
from adapter.service.node import Node

ALARM = "clock"
TOLERANCE = timedelta(seconds=1)


class ClockWatch:
    """A listener of the pipeline. It raises one alarm for each time that the clock is behind."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._raised = False

    def __call__(self, _: Committed) -> None:
        behind = self._node.pipeline.clock_behind
        if behind <= TOLERANCE:
            self._raised = False
        elif not self._raised:
            action = RaiseAlarm(
                alarm=ALARM,
                reason=f"The clock stepped back: it was {behind.total_seconds():.1f} seconds "
                "behind the last stamp. Stamps and gates stand still until it has caught up.",
            )
            with suppress(Unavailable):
                body = msgspec.json.encode(action)
                self._node.submit(self._node.itself, EntryKind.ACTION, body, action.verb)
                self._raised = True
