"""Whatever makes a document slow to read, the others wait only for as long as the settings say."""

import time
from datetime import timedelta
from functools import partial

import pytest

from adapter.archive.entry import EntryKind
from adapter.core.machinery.senders import Role
from adapter.documents.formats.mapping import CSV
from adapter.service.bootstrap import open_node
from adapter.service.config.settings import load_settings
from adapter.service.errors import Throttled
from adapter.service.replay.audit import Audit
from adapter.service.workers.process import apart
from adapter.store import inbox, journal
from tests.support.daemons import eventually
from tests.support.desk import CODEC, as_bytes
from tests.support.market import HR, MONDAY, A, B, bids, capacity, when
from tests.support.postgres import on_both_engines
from tests.support.slow_work import load, sleep, spin, wait_for

LIMITS = "[limits]\nreading_seconds = 0.05\n"
SLOW = as_bytes(bids(A, (10, 5)))
SLOW_TABLE = CODEC.write(bids(A, (10, 5)), CSV)


@pytest.fixture
def slow(desk, cleanup, monkeypatch):
    """A serving node whose workers first do `work`, if they are to read one of the slow bodies."""

    def start(work=spin, tables=LIMITS):
        office = desk("hu-hr-daily", tables=tables)
        office.send(capacity(100))
        office.at("09:00")
        office.close()
        office.expect_failures = True  # a closed desk cannot check what was written
        node = cleanup.enter_context(open_node(load_settings(office.config), serving=True))
        read, readings = node.correspondence.read_undated, []

        def slowly(arrival):
            if arrival.body in (SLOW, SLOW_TABLE):
                readings.append(arrival)
                apart(work)
            return read(arrival)

        def queue(party, body=None):
            body = body or as_bytes(bids(party, (1, 5)))
            return node.submit(office.principal(party), EntryKind.DOCUMENT, body)

        monkeypatch.setattr(node.correspondence, "read_undated", slowly)
        return node, queue, readings

    return start


def taken(node, send):
    """As a client does that is told to send again."""
    for _ in range(600):
        try:
            return node.pipeline.settle(send())
        except Throttled:
            time.sleep(0.1)
    pytest.fail("it is never taken")


@on_both_engines
@pytest.mark.parametrize("behind", ["nobody", "a rival", "a gate"])
def test_a_slow_document_is_sent_back_only_if_another_waits(slow, behind):
    node, queue, _ = slow()
    own, stamp = queue(A, SLOW), node.clock.now()
    rival = queue(B) if behind == "a rival" else None
    if behind == "a gate":
        node.clock.move(when(MONDAY, "10:00"))
    node.pipeline.work()
    with node.database.read() as connection:
        assert inbox.depth(connection) == 0
        note = journal.last(connection, journal.entry.c.subject == "sent-back")
        facts = note and journal.content_of(connection, note.number)[0]
    if behind == "nobody":
        assert (own.result().accepted, own.result().entry.stamp, note) == (True, stamp, None)
        return
    with pytest.raises(Throttled, match=r"limits\.reading_seconds"):
        own.result()
    assert (note.party, note.stamp, b'"limit":"reading_seconds"' in facts) == (A, stamp, True)
    assert rival is None or rival.result().accepted


@pytest.mark.parametrize("body", [SLOW, SLOW_TABLE], ids=["xml", "table"])
def test_a_rival_cannot_keep_it_out_and_it_counts_as_of_the_try_that_is_taken(slow, body):
    node, queue, readings = slow()

    def with_a_rival_behind():
        node.clock.move(node.clock.now() + timedelta(seconds=5))
        own = queue(A, body)
        queue(B)
        return own

    answer = taken(node, with_a_rival_behind)
    assert (answer.accepted, len(readings)) == (True, 1)
    assert readings[0].stamp < answer.entry.stamp == node.clock.now()
    with node.database.read() as connection:
        assert Audit(connection, node.correspondence).run().differences == []


@pytest.mark.slow
def test_other_bytes_never_get_the_reading_that_was_kept(slow):
    node, queue, _ = slow()
    first, _ = queue(A, SLOW), queue(B)
    node.pipeline.work()
    assert isinstance(first.exception(), Throttled)
    faulty = SLOW.replace(b">10<", b">xx<")
    assert not taken(node, partial(queue, A, faulty)).accepted


@pytest.mark.slow
@pytest.mark.parametrize("work", [load, sleep])
def test_time_that_is_not_the_senders_doing_is_not_held_against_it(slow, work):
    node, queue, _ = slow(work, "[limits]\nreading_seconds = 0.25\nshare_seconds = 0.25\n")
    answers = queue(A, SLOW), queue(A, as_bytes(bids(A, (1, 5), revision=2))), queue(B)
    node.pipeline.work()
    assert all(one.result().accepted for one in answers)


@pytest.mark.slow
@pytest.mark.parametrize("own_limit", [False, True])
def test_the_neighbour_is_held_to_a_limit_of_its_own(slow, own_limit):
    node, queue, _ = slow(tables=LIMITS + "tso_reading_seconds = 0.05\n" * own_limit)
    neighbours, _ = queue(HR.tso, SLOW), queue(B)
    node.pipeline.work()
    if own_limit:
        assert "limits.tso_reading_seconds" in str(neighbours.exception())
    else:
        assert neighbours.result().entry.role == Role.TSO


def test_what_comes_meanwhile_is_made_durable_before_the_reading_ends(slow, tmp_path):
    go_on = tmp_path / "go on"
    node, queue, readings = slow(partial(wait_for, go_on), "")
    node.pipeline.start()
    own = queue(A, SLOW)
    eventually(lambda: readings)
    rival = queue(B)

    def depth():
        with node.database.write() as connection:
            return inbox.depth(connection)

    eventually(lambda: depth() == 2)
    assert not own.done()
    go_on.touch()
    assert own.result(60).entry.number < rival.result(60).entry.number
