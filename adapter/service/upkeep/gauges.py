"""The node's current state, as gauges for Prometheus."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from adapter.core.engine.turn import Alarm
from adapter.service.delivery.deliveries import all_deliveries
from adapter.service.node import Node
from adapter.service.upkeep.severity import Severity, severity_of
from adapter.store import journal, members, undecided
from adapter.store.records import StoredRecords


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"tieline_{name}", meaning, value)


def _alarm_gauge(alarms: list[Alarm]) -> Metric:
    """Return the number of alarms of each severity, and without a label their total.

    The total is what releases up to 0.2.1 gave, and existing monitoring reads it.
    """
    gauge = _gauge("alarms", "Alarms that stand, by severity. Without one, all.", len(alarms))
    counts = Counter(map(severity_of, alarms))
    for severity in Severity:
        gauge.add_sample(gauge.name, {"severity": severity.value}, counts[severity])
    return gauge


class _GaugeCollector(Collector):
    def __init__(self, node: Node) -> None:
        self._node = node

    def collect(self) -> Iterator[Metric]:
        pipeline = self._node.pipeline
        yield _gauge("ready", "1 if this daemon takes messages.", pipeline.ready)
        # A daemon has a `term` only while it is the leader.
        yield _gauge("leader", "1 if this daemon decides.", pipeline.term is not None)
        yield _gauge("queue_depth", "Stamped here and not yet answered.", pipeline.unanswered)
        behind = pipeline.clock_behind.total_seconds()
        yield _gauge("clock_behind_seconds", "How far the clock is behind the last stamp.", behind)
        stored: list[Metric] = []
        try:
            # The gauges above must be reported even if the database is down.
            with self._node.database.read() as connection:
                stored = list(self._database_gauges(connection))
        except DBAPIError:
            pass
        yield _gauge("database_up", "1 if the database can be read.", bool(stored))
        yield from stored

    def _database_gauges(self, connection: Connection) -> Iterator[Metric]:
        now, records = self._node.clock.now(), StoredRecords(connection)
        yield _gauge("inbox_depth", "Durable and not yet decided.", undecided.count(connection))
        yield _alarm_gauge(records.find(Alarm))
        # Only the daemons of a cluster are listed as members, so a single one finds none.
        yield _gauge("daemons", "Daemons on this database.", members.count(connection) or 1)
        gate = records.first_gate()
        overdue = max(0, (now - gate.due).total_seconds()) if gate else 0
        yield _gauge("gate_overdue_seconds", "How long the next gate has been due.", overdue)
        if checkpoint := journal.latest_checkpoint(connection):
            age = max(0, (now - checkpoint.at).total_seconds())
            yield _gauge("checkpoint_age_seconds", "Since the last signed checkpoint.", age)
            yield _gauge("journal_entries", "Entries under that checkpoint.", checkpoint.size)
        outbox = GaugeMetricFamily(
            "tieline_outbox_age_seconds",
            "The age of the oldest message that is owed; 0 if none is.",
            labels=["party", "channel"],
        )
        for delivery in all_deliveries(connection):
            waited = (now - (delivery.waiting_since or now)).total_seconds()
            outbox.add_metric([delivery.party, delivery.channel], max(0, waited))
        yield outbox


def render_metrics(node: Node) -> bytes:
    """Return all metrics in Prometheus's text format. This reads the database."""
    registry = CollectorRegistry()
    registry.register(_GaugeCollector(node))
    return generate_latest(node.metrics.registry) + generate_latest(registry)
