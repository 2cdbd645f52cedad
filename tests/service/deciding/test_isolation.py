"""No party harms another, and the node's own faults are not laid at a sender's door."""

import os
import signal
import sys
from datetime import timedelta
from pathlib import Path

import pytest
from msgspec.structs import replace

from adapter.archive.entry import EntryKind
from adapter.core.engine.turn import Alarm
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Failure
from adapter.documents.codec import Codec
from adapter.documents.formats.mapping import CSV
from adapter.service.replay.audit import Audit
from adapter.store import journal
from tests.support.daemons import eventually, post, tieline
from tests.support.desk import as_bytes
from tests.support.market import MONDAY, TUESDAY, A, bids, capacity, when
from tests.support.postgres import on_postgres
from tests.support.statements import before_each_statement


def test_a_failure_to_read_is_journaled_and_answered_as_the_nodes_own(desk, monkeypatch):
    office = desk("hu-hr-daily")
    office.send(capacity(100))
    office.at("09:00")
    office.expect_failures = True
    node, body = office.node, as_bytes(bids(A, (10, 5)))
    with monkeypatch.context() as broken:
        broken.setattr(node.message_io.codec, "read", lambda *_: 1 / 0)
        answer = node.pipeline.work_until_answered(
            node.submit(office.principal(A), EntryKind.DOCUMENT, body)
        )
    entry = answer.entry
    assert (entry.kind, entry.seal, type(answer.refusal)) == (EntryKind.UNREAD, ("?",), Failure)
    assert b"The fault is the node" in answer.acknowledgement
    assert office.read(journal.content_of, entry.number)[0] == body
    assert (
        f"entry {entry.number}" in office.view(lambda records: records.get(Alarm, "failure")).text
    )
    office.send(body, A)
    findings = office.read(lambda connection: Audit(connection, node.message_io).run())
    assert (findings.differences, len(findings.caveats)) == ([], 1)


def workers_of(node):
    lists = Path(f"/proc/{node.process.pid}/task").glob("*/children")
    return [int(pid) for listing in lists for pid in listing.read_text().split()]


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
    findings = office.read(lambda connection: Audit(connection, office.node.message_io).run())
    assert findings.differences == []


def test_a_document_may_name_one_auction_for_every_five_series_of_the_limit(desk):
    office = desk("hu-hr-daily", tables="[limits]\ntrader_series = 10\n")
    single_bid = bids(A, (1, 5))

    def answer(count):
        series = [
            replace(single_bid.series[0], id=str(n), auction=f"HU-HR-D-2027011{n}")
            for n in range(count)
        ]
        return office.offer(replace(single_bid, series=tuple(series))).text

    assert "limits.trader_series" not in answer(2)
    assert "more than 2 auctions, the limit by the node's setting limits.trader_series" in answer(3)


@on_postgres
@pytest.mark.parametrize("with_id", [True, False])
def test_bids_for_many_auctions_take_no_more_trips_to_the_server_than_those_for_two(desk, with_id):
    office = desk("ro-hu-shadow")

    def trips(first, count):
        days = [TUESDAY + timedelta(days=first + n) for n in range(count)]
        draft = bids(A, *[(1, 5)] * count, id="BIDS")
        series = tuple(
            replace(bid, auction=f"HU-HR-S-{day:%Y%m%d}")
            for bid, day in zip(draft.series, days, strict=True)
        )
        rows = Codec().write(replace(draft, series=series), CSV).splitlines()
        table = b"\n".join(row for row in rows if with_id or b"BIDS" not in row)
        statements = []
        with before_each_statement(statements.append):
            assert ReasonCode.GATE in office.offer(table, A).codes
        return len(statements)

    # Bidding is not open so far ahead. The first document also loads the records that all need.
    trips(100, 2)
    assert trips(200, 8) == trips(300, 2)
