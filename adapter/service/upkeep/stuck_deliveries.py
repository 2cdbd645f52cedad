"""Telling the operator of a delivery that fails near a gate, or for long."""

from datetime import datetime

from sqlalchemy import Connection

from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.turn import Alarm
from adapter.core.values.calendar import HOUR, MINUTE, Interval, local
from adapter.service.delivery.deliveries import CHANNELS
from adapter.service.delivery.outbox import POSITIONS
from adapter.service.delivery.progress import ATTEMPTS_IN_ORDER
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm
from adapter.store import search
from adapter.store.records import StoredRecords

NEAR, LONG = MINUTE * 30, HOUR
_TOPIC = "stuck/"
_GATES = GateKind.BIDS_CLOSE, GateKind.NOMINATION_GATE, GateKind.CUT_OFF, GateKind.FINAL_MATCH


async def warn_of_stuck_deliveries(node: Node) -> None:
    for name, text in (await node.read(_changes, node.clock.now())).items():
        await set_alarm(node, name, text)


def _changes(connection: Connection, now: datetime) -> dict[str, str]:
    """An alarm that is raised stands until the delivery moves again."""
    records = StoredRecords(connection)
    standing = {one.id for one in records.find(Alarm, having=lambda one: one.id.startswith(_TOPIC))}
    changes = dict.fromkeys(standing, "")
    for key, position in POSITIONS.all(connection).items():
        channel, _, party = key.partition("/")
        since = position.failing_since
        if not since or position.attempts < ATTEMPTS_IN_ORDER:
            continue
        if not CHANNELS[channel].targets.get(connection, party):
            continue
        if (name := f"{_TOPIC}{key}") in standing:
            del changes[name]
        elif now - since >= LONG or _near_a_gate(connection, since, now):
            why = f"since {local(since)}: {position.error}"
            changes[name] = f"Nothing has reached {party} by {channel} {why}"
    return changes


def _near_a_gate(connection: Connection, since: datetime, now: datetime) -> bool:
    soon = StoredRecords(connection).find(
        Gate, "", Interval(now, now + NEAR), lambda g: g.step in _GATES
    )
    lately = range(search.first_stamped(connection, since - NEAR), search.BEYOND)
    return bool(soon or search.find(connection, [search.of_subject(*_GATES)], lately, 1).entries)
