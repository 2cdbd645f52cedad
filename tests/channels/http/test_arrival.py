import signal
import socket
import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from http.client import HTTPResponse

import pytest

from adapter.core.ground.calendar import DAY, day_of
from tests.portal.surfer import Surfer
from tests.support.daemons import bring_forward, eventually, post
from tests.support.market import A, capacity
from tests.support.postgres import on_sqlite

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux says when data arrived")
# The longest tick of a kernel, twice.
TICK = timedelta(milliseconds=20)


def posting(node):
    head = f"POST /api/v1/documents HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {node.operator.token}\r\nContent-Length: 2\r\n\r\n"
    return f"{head}no".encode()


def reply_on(connection):
    reply = HTTPResponse(connection)
    reply.begin()
    return reply


@pytest.mark.slow
@on_linux
def test_every_message_is_stamped_when_it_arrived_though_the_daemon_was_paused(daemon, cleanup):
    node = daemon("hu-hr-daily", start=None)
    for _ in range(3):
        address = node.settings.node.address
        lines = [cleanup.enter_context(socket.create_connection(address)) for _ in range(8)]
        node.process.send_signal(signal.SIGSTOP)
        sent = {}
        # The daemon finds them in the order of their connections, which is the opposite one.
        for line in reversed(lines):
            before = datetime.now(UTC)
            line.sendall(posting(node))
            sent[line] = before, datetime.now(UTC)
            time.sleep(0.05)
        node.process.send_signal(signal.SIGCONT)
        for line, (before, after) in sent.items():
            stamp = datetime.fromisoformat(reply_on(line).headers["Tieline-Stamp"])
            assert before - TICK <= stamp <= after + 3 * TICK


@pytest.mark.slow
@on_linux
@on_sqlite
def test_a_grid_is_stamped_when_it_arrived_though_the_database_was_locked(daemon):
    node = daemon("hu-hr-daily", start=None)
    day = day_of(datetime.now(UTC)) + DAY * 10
    auction, login = f"HU-HR-D-{day:%Y%m%d}", {"name": "ann", "password": "correct horse battery"}
    trader = node.register(A, "A")
    node.operator.call("POST", "/api/v1/users", login | {"party": A})
    post(node.operator, capacity(100, period=day))
    opens = bring_forward(node, auction, "offer")
    surfer = Surfer(node.url)
    surfer.log_in(**login)
    eventually(lambda: datetime.now(UTC) > opens and node.events("gate"))
    grid = surfer.get(f"/bids/{auction}")
    typed = {name: "5" for name in grid.form()[1] if name.startswith(("mw-0-", "eur-0-"))}
    assert typed
    with closing(sqlite3.connect(node.settings.data / "tieline.db")) as db, ThreadPoolExecutor() as pool:  # fmt: skip
        db.execute("BEGIN IMMEDIATE")
        twice = [pool.submit(surfer.submit, grid, to=f"/bids/{auction}", do="submit", **typed) for _ in "12"]  # fmt: skip
        time.sleep(1.5)
        unlocked = datetime.now(UTC)
        db.rollback()
    (address,) = {one.result().headers["Location"] for one in twice}
    stamp = trader.request("GET", f"/api/v1{address}").headers["Tieline-Stamp"]
    assert datetime.fromisoformat(stamp) < unlocked - timedelta(seconds=0.5)


def test_a_client_that_shuts_its_sending_half_still_gets_its_answer(daemon):
    node = daemon("hu-hr-daily")
    for sent, answers in (
        (posting(node), 1),
        (posting(node) * 2, 2),
        (posting(node)[:-1], 0),
        (b"", 0),
    ):
        with socket.create_connection(node.settings.node.address, 20) as line:
            line.sendall(sent)
            line.shutdown(socket.SHUT_WR)
            # Up to the end, which must come well before the daemon's own time limits.
            assert line.makefile("rb").read().count(b"HTTP/1.1 422") == answers
