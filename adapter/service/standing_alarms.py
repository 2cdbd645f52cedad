"""Alarms for conditions that the daemon looks at again and again."""

from adapter.core.engine.turn import Alarm
from adapter.core.market.alarms import ClearAlarm, RaiseAlarm
from adapter.service.node import Node

MAX_TEXT = 300


async def set_alarm(node: Node, name: str, text: str) -> bool:
    """Raise it, or with no text clear it. Returns whether that was news, and so journaled."""
    text = "".join(filter(str.isprintable, text))[:MAX_TEXT]
    standing = await node.view(lambda records: records.get(Alarm, name))
    if (standing.text if standing else "") == text:
        return False
    over = ClearAlarm(alarm=name, reason="Its cause has ended.")
    await node.act(node.itself, RaiseAlarm(alarm=name, reason=text) if text else over)
    return True
