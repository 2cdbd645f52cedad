import json
import signal
import socket
import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from http.client import HTTPResponse

import pytest

from adapter.core.values.calendar import DAY, day_of
from tests.portal.surfer import new_user
from tests.support.daemons import eventually, move_deadline_to_soon, post
from tests.support.market import A, capacity
from tests.support.postgres import on_sqlite

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux says when data arrived")
# The longest tick of a kernel, twice.
TICK = timedelta(milliseconds=20)
STATEMENT = f"reference,date,amount,party\nB-1,2026-01-05,10.00,{A}\n"
DAYS = {"first_day": "2027-01-12", "last_day": "2027-01-13"}
NOMINATION = {"direction": "HU-HR", "rights": "daily", "partner": A, **DAYS}


def posting(node, route="documents", body="no", sender=None):
    token = (sender or node.operator).token
    head = f"POST /api/v1/{route} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\nContent-Length: {len(body)}\r\n\r\n"
    return f"{head}{body}".encode()


def stamps_of(verb, reader):
    entries = reader.call("GET", f"/api/v1/archive?kind={verb}")["entries"]
    return sorted(datetime.fromisoformat(entry["stamp"]) for entry in entries)


def complaint(trader):
    (entry, *_) = trader.call("GET", "/api/v1/archive")["entries"]
    about = {"border": "HU-HR", "day": str(day_of(datetime.now(UTC))), "entries": [entry["entry"]]}
    return about | {"contact": "Desk", "subject": "A stamp", "description": "It is late."}


@contextmanager
def locked(node):
    with closing(sqlite3.connect(node.settings.data / "tieline.db")) as db:
        db.execute("BEGIN IMMEDIATE")
        yield
        db.rollback()


def sent_during_a_pause(node, requests):
    """By connection, the times before and after its request was sent."""
    node.process.send_signal(signal.SIGSTOP)
    sent = {}
    for line, request in requests.items():
        before = datetime.now(UTC)
        line.sendall(request)
        sent[line] = before, datetime.now(UTC)
        time.sleep(0.05)
    node.process.send_signal(signal.SIGCONT)
    return sent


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
        # The daemon finds them in the order of their connections, which is the opposite one.
        sent = sent_during_a_pause(node, dict.fromkeys(reversed(lines), posting(node)))
        for line, (before, after) in sent.items():
            stamp = datetime.fromisoformat(reply_on(line).headers["Tieline-Stamp"])
            assert before - TICK <= stamp <= after + 3 * TICK


@pytest.mark.slow
@on_linux
@on_sqlite
def test_a_grid_is_stamped_when_it_arrived_though_the_database_was_locked(daemon):
    node = daemon("hu-hr-daily", start=None)
    day = day_of(datetime.now(UTC)) + DAY * 10
    auction = f"HU-HR-D-{day:%Y%m%d}"
    trader = node.register(A, "A")
    surfer = new_user(node, "ann", A)
    post(node.operator, capacity(100, period=day))
    opens = move_deadline_to_soon(node, auction, "offer")
    eventually(lambda: datetime.now(UTC) > opens and node.events("gate"))
    grid = surfer.get(f"/bids/{auction}")
    typed = {name: "5" for name in grid.form()[1] if name.startswith(("mw-0-", "eur-0-"))}
    assert typed
    with ThreadPoolExecutor() as pool, locked(node):
        twice = [pool.submit(surfer.submit, grid, to=f"/bids/{auction}", do="submit", **typed) for _ in "12"]  # fmt: skip
        time.sleep(1.5)
        unlocked = datetime.now(UTC)
    (address,) = {reply.result().headers["Location"] for reply in twice}
    stamp = trader.request("GET", f"/api/v1{address}").headers["Tieline-Stamp"]
    assert datetime.fromisoformat(stamp) < unlocked - timedelta(seconds=0.5)


@pytest.mark.slow
@on_linux
def test_every_action_is_stamped_when_it_arrived_though_the_daemon_was_paused(daemon, cleanup):
    node = daemon("hu-hr-daily", start=None)
    trader = node.register(A, "A")
    post(trader, b"no")
    requests = {
        "file-complaint": ("complaints", json.dumps(complaint(trader)), trader),
        "import-payments": ("payments", STATEMENT, node.operator),
        "set-default-nomination": ("default-nominations", json.dumps(NOMINATION), trader),
        "clear-alarm": ("actions/clear-alarm", '{"alarm": "x", "reason": "Over."}', node.operator),
        # What is ready at once must not push back what needs a look at the database first.
        "": ("documents", "no", node.operator),
    }
    address = node.settings.node.address
    lines = {verb: cleanup.enter_context(socket.create_connection(address)) for verb in requests}
    sent = sent_during_a_pause(
        node, {lines[v]: posting(node, *request) for v, request in requests.items()}
    )
    assert all(reply_on(line).status < 500 for line in lines.values())
    for verb in filter(None, requests):
        (stamp,), (before, after) = stamps_of(verb, requests[verb][2]), sent[lines[verb]]
        assert before - TICK <= stamp <= after + 3 * TICK, verb


@pytest.mark.slow
@on_linux
@on_sqlite
def test_a_form_that_acts_is_stamped_when_it_arrived_though_the_database_was_locked(daemon):
    node = daemon("hu-hr-daily", start=None)
    trader = node.register(A, "A")
    post(trader, b"no")
    parties = {"ann": A, "otto": node.settings.node.eic}
    surfers = {name: new_user(node, name, party) for name, party in parties.items()}
    filed = complaint(trader)
    forms = {
        "file-complaint": ("ann", "/complaints", filed | {"entries": filed["entries"][0]}),
        "withdraw-default-nomination": ("ann", "/defaults", {"withdraw": "1"}),
        "raise-alarm": ("otto", "/actions/raise-alarm", {"alarm": "x", "reason": "Look.", "do": "confirm"}),
    }  # fmt: skip
    guards = {name: surfer.csrf for name, surfer in surfers.items()}
    with ThreadPoolExecutor(6) as pool, locked(node):
        twice = {
            verb: [pool.submit(surfers[name].post, path, typed | {"csrf": guards[name], "once": verb}) for _ in "12"]
            for verb, (name, path, typed) in forms.items()
        }  # fmt: skip
        time.sleep(1.5)
        unlocked = datetime.now(UTC)
    for verb, (name, _, _) in forms.items():
        (stamp,) = stamps_of(verb, trader if name == "ann" else node.operator)
        assert stamp < unlocked - timedelta(seconds=0.5), verb
    for verb in ("file-complaint", "raise-alarm"):
        assert len({reply.result().headers["Location"] for reply in twice[verb]}) == 1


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
