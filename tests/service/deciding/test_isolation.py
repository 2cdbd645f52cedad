"""No party harms another, and the node's own faults are not laid at a sender's door."""

import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import pytest
from msgspec.structs import replace

from adapter.archive.entry import EntryKind
from adapter.core.ground.faults import Failure
from adapter.core.machinery.senders import Role
from adapter.core.machinery.turn import Alarm
from adapter.core.market.auctions.model import Auction
from adapter.service.bootstrap import open_node
from adapter.service.config.settings import load_settings
from adapter.service.errors import Throttled
from adapter.service.replay.audit import Audit
from adapter.store import inbox, journal
from adapter.store.inbox import Arrival
from adapter.store.records import StoredRecords
from tests.support.daemons import beside, eventually, post, tieline
from tests.support.desk import as_bytes
from tests.support.harmonised import DAILY_RULES
from tests.support.market import DAILY, MONDAY, A, B, bids, capacity, line, nomination, when
from tests.support.postgres import on_both_engines
from tests.support.serving import serving_bids

TINY_SHARE = "[limits]\nshare_seconds = 0.001\n"


@pytest.fixture
def serving(desk, cleanup):
    office = desk("hu-hr-daily", tables=TINY_SHARE)
    node = serving_bids(office, cleanup)

    def queue(party, revision=1):
        body = as_bytes(bids(party, (revision, 5), revision=revision))
        return node.submit(office.principal(party), EntryKind.DOCUMENT, body)

    return node, queue


@on_both_engines
@pytest.mark.parametrize("behind", ["nobody", "a rival", "a gate"])
def test_a_backlog_beyond_the_share_is_sent_back_only_if_another_waits(serving, behind):
    node, queue = serving
    own = [queue(A, n) for n in range(1, 41)]
    rival = queue(B) if behind == "a rival" else None
    if behind == "a gate":
        node.clock.move(when(MONDAY, "10:00"))
    node.pipeline.work()
    decided = [one.result() for one in own if not one.exception()]
    assert own[0].result().accepted and all(one.accepted for one in decided)
    assert (len(decided) == 40) == (behind == "nobody")
    for one in own[len(decided) :]:
        with pytest.raises(Throttled, match="share_seconds"):
            one.result()
    assert rival is None or rival.result().accepted
    with node.database.read() as connection:
        assert inbox.depth(connection) == 0
        note = journal.last(connection, journal.entry.c.subject == "sent-back")
        noted = note and json.loads(journal.content_of(connection, note.number)[0])["messages"]
    assert (noted or 0) == 40 - len(decided)


def test_a_backlog_that_a_crash_has_left_is_decided_whatever_the_share(desk):
    office = desk("hu-hr-daily", tables=TINY_SHARE)
    office.send(capacity(100))
    office.at("09:00")
    left = [bids(A, (n, 5), revision=n) for n in range(1, 41)] + [bids(B, (1, 5))]
    given = {"stamp": office.now, "kind": EntryKind.DOCUMENT, "role": Role.TRADER}
    with office.node.database.write() as connection:
        inbox.add(connection, [Arrival(ticket=str(n), party=one.sender, body=as_bytes(one), **given) for n, one in enumerate(left)])  # fmt: skip
    office.close()
    with open_node(load_settings(office.config), serving=True):
        pass
    office.open()
    office.at("10:00")
    assert office.won(A, DAILY) == [40] * 24


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["postgresql"])
def test_a_follower_tells_its_senders_what_the_leader_has_sent_back(daemon, cleanup):
    leader = daemon("hu-hr-daily", tables=TINY_SHARE)
    follower = cleanup.enter_context(type(leader)(beside(leader.config, "second")))
    traders = [follower.as_(leader.register(party, party)) for party in (A, B)]

    def statuses():
        with ThreadPoolExecutor(16) as pool:
            sending = (pool.submit(one.request, "POST", "/api/v1/documents", b"<a/>") for one in traders * 20)  # fmt: skip
            return {one.result().status for one in list(sending)}

    eventually(lambda: statuses() == {422, 429})


def test_a_failure_to_read_is_journaled_and_answered_as_the_nodes_own(desk, monkeypatch):
    office = desk("hu-hr-daily")
    office.send(capacity(100))
    office.at("09:00")
    office.expect_failures = True
    node, body = office.node, as_bytes(bids(A, (10, 5)))
    with monkeypatch.context() as broken:
        broken.setattr(node.correspondence.codec, "read", lambda *_: 1 / 0)
        answer = node.pipeline.settle(node.submit(office.principal(A), EntryKind.DOCUMENT, body))
    entry = answer.entry
    assert (entry.kind, entry.seal, type(answer.refusal)) == (EntryKind.UNREAD, ("?",), Failure)
    assert b"The fault is the node" in answer.acknowledgement
    assert office.read(journal.content_of, entry.number)[0] == body
    assert (
        f"entry {entry.number}" in office.view(lambda records: records.get(Alarm, "failure")).text
    )
    office.send(body, A)
    findings = office.read(lambda connection: Audit(connection, node.correspondence).run())
    assert (findings.differences, len(findings.caveats)) == ([], 1)


def workers_of(node):
    lists = Path(f"/proc/{node.process.pid}/task").glob("*/children")
    return [int(pid) for one in lists for pid in one.read_text().split()]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")
def test_workers_that_are_killed_cost_no_message_and_end_with_the_daemon(daemon):
    node = daemon("hu-hr-daily")
    trader = node.register(A, "A")
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))
    for pid in (first := workers_of(node)):
        os.kill(pid, signal.SIGKILL)
    assert first and post(trader, bids(A, (10, 5))).accepted
    last = workers_of(node)
    node.kill()

    def has_ended(pid):
        status = Path(f"/proc/{pid}/status")
        return not status.exists() or "zombie" in status.read_text()

    eventually(lambda: all(map(has_ended, last)))
    assert tieline("archive", "audit", "--config", node.config).returncode == 0


def test_the_limit_on_a_traders_document_names_its_setting_and_holds_in_an_audit(desk):
    office = desk("hu-hr-daily", tables="[limits]\ntrader_series = 2\n")
    office.send(capacity(100))
    office.at("09:00")
    three = bids(A, (1, 1), (2, 2), (3, 3))
    assert "more than 2 series, the limit by the node's setting limits.trader_series" in office.refuse(three, "A94")  # fmt: skip
    office.config.write_text(office.config.read_text().replace("series = 2", "series = 3"))
    office.restart()
    office.send(three)
    findings = office.read(lambda connection: Audit(connection, office.node.correspondence).run())
    assert findings.differences == []


@pytest.mark.parametrize(
    ("rulebook", "sent", "passes"),
    [
        ("hu-hr-daily", "bid", True),
        (DAILY_RULES, "bid", False),
        (DAILY_RULES, "schedule", True),
        ("hu-hr-daily", "noise", False),
    ],
)
@pytest.mark.slow
def test_a_later_document_goes_between_two_clearings_only_if_they_cannot_depend_on_it(
    desk, cleanup, rulebook, sent, passes
):
    office = desk(rulebook)
    node = serving_bids(office, cleanup)
    documents = {"bid": bids(A, (10, 5)), "schedule": nomination(A, line("1", A, A, "CAI", 5))}
    body = as_bytes(documents[sent]) if sent in documents else b"noise"
    # Once for the workers to load what it needs, which would make it slow to read.
    for _ in range(4):
        node.pipeline.settle(node.submit(office.principal(B), EntryKind.DOCUMENT, body))
    with node.database.read() as connection:
        closes = StoredRecords(connection).get(Auction, DAILY).deadlines["closes"]
    node.clock.move(closes + timedelta(milliseconds=1))
    late = node.pipeline.settle(node.submit(office.principal(A), EntryKind.DOCUMENT, body)).entry
    with node.database.read() as connection:
        last_gate = journal.last(connection, journal.entry.c.subject == "bids_close")
    assert (late.outcome, late.number < last_gate.number) == ("rejected", passes)
    assert tieline("archive", "audit", "--config", office.config).returncode == 0


def test_a_document_may_name_one_auction_for_every_five_series_of_the_limit(desk):
    office = desk("hu-hr-daily", tables="[limits]\ntrader_series = 10\n")
    one = bids(A, (1, 5))

    def answer(count):
        series = [
            replace(one.series[0], id=str(n), auction=f"HU-HR-D-2027011{n}") for n in range(count)
        ]
        return office.offer(replace(one, series=tuple(series))).text

    assert "limits.trader_series" not in answer(2)
    assert "more than 2 auctions, the limit by the node's setting limits.trader_series" in answer(3)
