"""Taking a test's node down, which a leap of its sandbox clock does not do."""

from types import SimpleNamespace

from tests.support.bare_core import BareCore
from tests.support.market import when


def down_until(node, day, clock):
    """Stop the node now, and start it at that time, so that the gates between fire late."""
    starts = when(day, clock)
    if isinstance(node, BareCore):
        node.now = starts
    else:
        # Any clock but the sandbox's counts as a real one.
        node.clock = SimpleNamespace(now=lambda: starts)
        node.restart()
        node.node.pipeline.work()
        node.clock = None
        node.restart()
    node.at(starts)
