import random
from concurrent.futures import Future
from contextlib import closing

import pytest

from adapter.archive.entry import EntryKind, Way
from adapter.core.values.codes import Kind
from adapter.service.deciding import write_behind
from adapter.service.disputes.archive import verify_archive
from adapter.service.replay.audit import Audit
from adapter.service.workers import writing
from adapter.service.workers.pool import Duty, Pool, run_job
from adapter.service.workers.process import WorkerFailed
from adapter.store import journal
from tests.support.daemons import second_machine_config
from tests.support.desk import Desk, as_bytes, refusal_codes
from tests.support.market import DAILY, MONDAY, A, B, C, D, bids, capacity, when
from tests.support.postgres import on_both_engines, on_sqlite

pytestmark = pytest.mark.slow


class FickleWriters:
    """A worker that does a job at once, fails at it, hangs in it, or never gets to it."""

    def __init__(self, seed):
        self._dice = random.Random(seed)
        self.fates = set()

    def submit(self, party, work):
        job, fate = Future(), self._dice.choice(["done", "failed", "hanging", "waiting"])
        self.fates.add(fate)
        if fate == "done":
            run_job(job, work)
        elif fate == "failed":
            job.set_exception(WorkerFailed())
        elif fate == "hanging":
            job.set_running_or_notify_cancel()
        return job


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    for name in "MIN_SERIES", "PART_SERIES":
        monkeypatch.setattr(write_behind, name, 10)
    monkeypatch.setattr(write_behind, "PATIENCE_SECONDS", 0)


def with_bids(office, writers):
    office.writers = writers
    office.restart()
    office.send(capacity(100))
    office.at("09:00")
    for number, party in enumerate((A, B, C), 1):
        office.send(bids(party, (40, f"{number}.10"), (list(range(1, 25)), "0.5")))
    return office


def sent_by(office):
    log = office.read(lambda connection: list(journal.whole_log(connection)))
    return [(s.entry.party, s.entry.format, s.body) for s in log if s.entry.direction is Way.OUT]


def assert_sound(office):
    verify_archive(office.node.database)
    audit = office.read(lambda connection: Audit(connection, office.node.message_io).run())
    assert audit.differences == []


@on_sqlite
@pytest.mark.parametrize("seed", [1, 2, 3, "a real process"])
def test_the_documents_are_the_same_whoever_writes_them(desk, configure, cleanup, seed):
    config = configure("hu-hr-daily")
    with Desk(second_machine_config(config, "alone", keys=False)) as alone:
        with_bids(alone, writers=None).at("16:00")
        expected = sent_by(alone)
    if isinstance(seed, int):
        writers = FickleWriters(seed)
    else:
        writers = cleanup.enter_context(closing(Pool("writer", 1, Duty(0, stands_by=True))))
        submit = writers.submit
        writers.submit = lambda *job: finished(submit(*job))
    office = with_bids(desk("hu-hr-daily"), writers)
    office.at("16:00")
    assert sent_by(office) == expected
    assert not isinstance(seed, int) or len(writers.fates) == 4
    assert_sound(office)


def finished(job):
    """Wait for the worker, so that the decider cannot take the job from it."""
    job.result(60)
    return job


@on_both_engines
def test_a_result_that_cannot_be_written_costs_only_its_gate(desk, monkeypatch):
    def write(codec, document, wanted, write=writing.write_document):
        if document.kind is Kind.ALLOCATION_RESULT and document.receiver == C:
            raise KeyError("a bug")
        return write(codec, document, wanted)

    office = with_bids(desk("hu-hr-daily"), FickleWriters(1))
    office.expect_failures = True
    monkeypatch.setattr(writing, "write_document", write)
    answers = []
    for clock, party in ("09:59:59", D), ("10:00:01", A):
        office.node.clock.move(when(MONDAY, clock))
        late_or_not = as_bytes(bids(party, (5, 9), revision=2))
        answers.append(office.node.submit(office.principal(party), EntryKind.DOCUMENT, late_or_not))
    office.node.pipeline.work()
    assert [refusal_codes(answer.result(0)) for answer in answers] == [[], ["A57"]]
    assert any(alarm.startswith("gate/") and DAILY in alarm for alarm in office.alarms())
    assert not any(office.sent(party, Kind.ALLOCATION_RESULT) for party in (A, B, C, D))
    verify_archive(office.node.database)
