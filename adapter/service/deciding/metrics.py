"""What a daemon tells its monitoring: the Prometheus metrics, and the log of its decisions."""

import structlog
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from adapter.archive.entry import Entry
from adapter.core.engine.gates import Gate
from adapter.service.clock import Clock, SandboxClock
from adapter.service.deciding.results import BatchResult

log = structlog.get_logger()
_BUCKET_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


def lateness(gate: Gate, entry: Entry, clock: Clock) -> float:
    """Return how many seconds after its deadline a gate fired. Call this right after the commit."""
    # A sandbox's clock is moved by hand and may leap far past a deadline, which is no delay. So
    # the gate's own stamp is taken there.
    decided = entry.stamp if isinstance(clock, SandboxClock) else clock.now()
    return max(0, (decided - gate.due).total_seconds())


class Metrics:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.acknowledgement = Histogram(
            "tieline_acknowledgement_seconds",
            "From a document's stamp until its durable answer is at hand.",
            buckets=_BUCKET_SECONDS,
            registry=self.registry,
        )
        self.documents = Counter(
            "tieline_documents",
            "Documents that reached this daemon.",
            ["channel", "outcome"],
            registry=self.registry,
        )
        self.broker = Gauge(
            "tieline_amqp_connected",
            "1 while this daemon is connected to the endpoint's broker.",
            registry=self.registry,
        )
        self._lateness = Histogram(
            "tieline_gate_lateness_seconds",
            "From a gate's deadline until its decision is durable.",
            buckets=_BUCKET_SECONDS,
            registry=self.registry,
        )

    def on_commit(self, result: BatchResult) -> None:
        """Record the lateness of each gate that a transaction fired."""
        for gate, entry in result.gates:
            self._lateness.observe(lateness(gate, entry, self._clock))


def log_result(result: BatchResult, clock: Clock) -> None:
    """Log a transaction's gates, answers and alarms.

    Of a refusal only the reason codes are logged, since its text may quote a bid.
    """
    for gate, entry in result.gates:
        late = lateness(gate, entry, clock)
        log.info(
            "gate", entry=entry.number, step=gate.step, subject=gate.subject, late_seconds=late
        )
    for answer in result.answers.values():
        entry = answer.entry
        codes = sorted({reason.code for reason in answer.refusal.reasons}) if answer.refusal else []
        # Who has bid is as secret as the bid.
        party = "" if entry.seal else entry.party
        log.info(entry.outcome, entry=entry.number, party=party, subject=entry.subject, codes=codes)
    for alarm in result.alarms:
        log.warning("alarm", alarm=alarm.id, text=alarm.text)
