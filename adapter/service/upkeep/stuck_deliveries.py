"""Alarms for outgoing messages whose delivery keeps failing, near a gate or for a long time."""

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

# A failing delivery raises an alarm if one of `_GATES` is this near.
GATE_MARGIN = MINUTE * 30
# After this long, it raises an alarm in any case.
MAX_FAILING_TIME = HOUR
_ALARM_PREFIX = "stuck/"
_GATES = GateKind.BIDS_CLOSE, GateKind.NOMINATION_GATE, GateKind.CUT_OFF, GateKind.FINAL_MATCH


async def warn_of_stuck_deliveries(node: Node) -> None:
    """Raise an alarm for each newly stuck delivery, and clear those of recovered ones."""
    for name, text in (await node.read(_alarm_changes, node.clock.now())).items():
        await set_alarm(node, name, text)


def _alarm_changes(connection: Connection, now: datetime) -> dict[str, str]:
    """Return the alarms to change, by id: the text of a new alarm, or "" to clear one.

    Once raised, an alarm stays as it is until the delivery succeeds or its channel is removed.
    """
    records = StoredRecords(connection)
    raised = {
        alarm.id
        for alarm in records.find(Alarm, having=lambda alarm: alarm.id.startswith(_ALARM_PREFIX))
    }
    # Every alarm is cleared, unless the loop finds that its delivery is still stuck.
    changes = dict.fromkeys(raised, "")
    # A position says how far delivery to one party by one channel has come.
    for key, position in POSITIONS.all(connection).items():
        channel, _, party = key.partition("/")
        since = position.failing_since
        # A message is tried ATTEMPTS_IN_ORDER times before later ones may pass it. So few failures
        # raise no alarm.
        if not since or position.attempts < ATTEMPTS_IN_ORDER:
            continue
        # The party may have had this channel removed since.
        if not CHANNELS[channel].targets.get(connection, party):
            continue
        if (name := f"{_ALARM_PREFIX}{key}") in raised:
            del changes[name]  # It is still stuck, so its alarm stays.
        elif now - since >= MAX_FAILING_TIME or _near_a_gate(connection, since, now):
            why = f"since {local(since)}: {position.error}"
            changes[name] = f"Nothing has reached {party} by {channel} {why}"
    return changes


def _near_a_gate(connection: Connection, since: datetime, now: datetime) -> bool:
    """Whether a gate is about to fire, or has fired since shortly before the failures began."""
    coming_gates = StoredRecords(connection).find(
        Gate, "", Interval(now, now + GATE_MARGIN), lambda gate: gate.step in _GATES
    )
    recent_entries = range(
        search.first_stamped(connection, since - GATE_MARGIN), search.PAST_LAST_ENTRY
    )
    # A gate that has fired is a journal entry, with the kind of gate as its subject.
    return bool(
        coming_gates
        or search.find(connection, [search.of_subject(*_GATES)], recent_entries, limit=1).entries
    )
