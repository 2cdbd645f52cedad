"""What both ways to the endpoint do with a message from one that is mapped to no party."""

import structlog

from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm

log = structlog.get_logger()


async def report_stranger(node: Node, channel: str, code: str, fate: str) -> None:
    """One alarm names the latest, so that strangers cannot raise them without end."""
    name = repr(code[:100]) if code else "no stated sender"
    log.warning("unknown sender", channel=channel, sender=code[:100])
    advice = "If it is a party's, map it with: tieline party endpoint"
    await set_alarm(node, f"stranger/{channel}", f"A message from {name} {fate}. {advice}")
