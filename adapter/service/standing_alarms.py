"""Alarms for conditions that the daemon checks repeatedly, which are journaled only on a change."""

from adapter.core.engine.turn import Alarm
from adapter.core.market.alarms import ClearAlarm, RaiseAlarm
from adapter.service.node import Node

MAX_TEXT = 300


async def set_alarm(node: Node, name: str, text: str) -> bool:
    """Raise the alarm `name` with this text, or clear it if the text is empty.

    Return whether that changed the alarm. If not, nothing is journaled.
    """
    text = "".join(filter(str.isprintable, text))[:MAX_TEXT]
    current = await node.view(lambda records: records.get(Alarm, name))
    if (current.text if current else "") == text:
        return False
    clear = ClearAlarm(alarm=name, reason="Its cause has ended.")
    await node.act(node.itself, RaiseAlarm(alarm=name, reason=text) if text else clear)
    return True
