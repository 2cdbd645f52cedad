import json
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import click
import pytest

from adapter.cli.client import Client
from adapter.core.engine.senders import Role
from adapter.core.values.calendar import DAY, day_of
from adapter.core.values.codes import Kind
from adapter.service.clock import SandboxClock
from tests.support.daemons import (
    CheckedDaemon,
    eventually,
    mail,
    move_deadline_to_soon,
    post,
    tieline,
)
from tests.support.desk import Desk, as_bytes
from tests.support.market import MONDAY, SHADOW, A, B, C, D, E, X, bids, codes, when
from tests.support.postgres import on_both_engines


def test_a_second_daemon_on_the_same_data_is_refused(desk):
    node = desk("hu-hr-daily")
    second = tieline("serve", "--config", node.config)
    assert (second.returncode, "another daemon is already running" in second.stderr) == (1, True)


@pytest.mark.slow
@on_both_engines
def test_a_sandbox_clock_resumes_where_it_stood(daemon):
    node = daemon("hu-hr-daily")
    node.at(when(MONDAY, "11:17"))
    node.kill()
    node.restart()
    assert node.operator.call("GET", "/api/v1/clock")["now"] == "2027-01-11T10:17:00Z"


def closures(node, auction):
    events = map(json.loads, node.log.read_text().splitlines())
    return [e for e in events if (e.get("step"), e.get("subject")) == ("bids_close", auction)]


def cancellations(trader, auction):
    notices = [document.series[0] for document in mail(trader, Kind.AUCTION_SPECIFICATION)]
    return [notice for notice in notices if notice.id == auction and codes(notice) == ["A99"]]


def test_the_timer_closes_a_gate_on_the_real_clock(daemon):
    node = daemon("ro-hu-shadow", start=None)
    trader, day = node.register(A, "A"), day_of(datetime.now(UTC)) + DAY * 5
    auction = f"HU-HR-S-{day:%Y%m%d}"
    assert post(trader, bids(A, (10, 5), auction=auction, period=day)).accepted
    for name, deadline in (
        (f"HR-HU-S-{day:%Y%m%d}", "offer"),
        (auction, "offer"),
        (auction, "closes"),
    ):
        move_deadline_to_soon(node, name, deadline)
    # Only the log is watched: no request may be what wakes the node.
    (closure,) = eventually(lambda: closures(node, auction))
    assert closure["late_seconds"] >= 0
    assert len(cancellations(trader, auction)) == 1


@pytest.mark.slow
def test_a_gate_missed_while_down_fires_once_on_restart(configure):
    """The node last ran four days ago, with a bid in the next day's auction."""
    config, then = configure("ro-hu-shadow", start=None), datetime.now(UTC) - DAY * 4
    day = day_of(then) + DAY * 2
    auction = f"HU-HR-S-{day:%Y%m%d}"
    with Desk(config, SandboxClock(then)) as earlier:
        earlier.send(bids(A, (10, 5), auction=auction, period=day))
        _, token = earlier.node.tokens.issue(A, Role.TRADER, then)
    for _ in range(2):
        with CheckedDaemon(config) as node:
            trader = Client(node.url, token)
            assert len(cancellations(trader, auction)) == len(closures(node, auction)) == 1


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.slow
def test_every_acknowledged_document_survives_a_stop_under_load(daemon, how):
    node = daemon("ro-hu-shadow")
    traders = {party: node.register(party, party) for party in (A, B, C, D, E, X)}
    acknowledged, enough = [], threading.Event()

    def keep_bidding(party):
        for revision in range(1, 500):
            body = as_bytes(bids(party, (revision, 5), auction=SHADOW, revision=revision))
            try:
                reply = traders[party].request("POST", "/api/v1/documents", body)
            except click.ClickException:
                return
            assert reply.status == 200
            acknowledged.append((party, int(reply.headers["Tieline-Entry"]), body, reply.body))
            if len(acknowledged) >= 100:
                enough.set()

    with ThreadPoolExecutor(len(traders)) as pool:
        senders = [pool.submit(keep_bidding, party) for party in traders]
        assert enough.wait(60)
        node.process.send_signal(how)
    assert [sender.exception() for sender in senders] == [None] * len(traders)
    assert node.process.wait() == (0 if how == signal.SIGTERM else -signal.SIGKILL)

    node.restart()
    for party, entry, body, acknowledgement in acknowledged:
        assert traders[party].fetch(f"/api/v1/archive/{entry}") == body
        assert traders[party].fetch(f"/api/v1/archive/{entry + 1}") == acknowledgement
    if how == signal.SIGTERM:
        decided = sum(len(list(trader.mailbox())) for trader in traders.values())
        assert decided == len(acknowledged), "all work in hand was answered"
    assert tieline("archive", "verify", "--config", node.config).returncode == 0
