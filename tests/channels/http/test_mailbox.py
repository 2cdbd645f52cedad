"""Waiting for mail, and what the mailbox says that each message is about."""

import json
import select
import socket
from urllib.parse import urlsplit

import pytest
from msgspec.structs import replace
from sqlalchemy import event

from adapter.channels.http.mailbox import MAX_WAITERS
from adapter.cli.client import Client
from adapter.store.topics import MAX_VALUES, topics_of
from tests.support.daemons import (
    CheckedDaemon,
    assert_refused,
    eventually,
    post,
    second_machine_config,
)
from tests.support.disputed import command
from tests.support.market import DAILY, IMPORT, MONDAY, A, B, bids, capacity, when
from tests.support.postgres import on_postgres, on_sqlite

# Longer than a socket's timeout, so a test fails if a request is not woken.
LONG, PATIENCE = 300, 25


class Waiting:
    """A request for mail that has been sent, and whose reply is read later."""

    def __init__(self, client, after=None):
        if after is None:
            after = max((message["entry"] for message in client.mailbox()), default=0)
        address = urlsplit(client.url)
        self.socket = socket.create_connection((address.hostname, address.port), PATIENCE)
        self.socket.sendall(
            f"GET /api/v1/mailbox?after={after}&wait={LONG} HTTP/1.0\r\n"
            f"Authorization: Bearer {client.token}\r\n\r\n".encode()
        )
        # The node reads its connections in turn, so after these it has looked for the mail.
        for _ in range(3):
            client.fetch(f"/api/v1/mailbox?after={after}")

    @property
    def is_answered(self):
        return bool(select.select([self.socket], [], [], 0)[0])

    def reply(self):
        with self.socket, self.socket.makefile("rb") as stream:
            head, _, body = stream.read().partition(b"\r\n\r\n")
        return int(head.split()[1]), json.loads(body)

    def kinds(self):
        status, page = self.reply()
        assert status == 200, page
        return [message["kind"] for message in page["messages"]]


def test_a_request_waits_for_its_own_mail_within_limits_and_holds_nothing_up(daemon):
    node = daemon("hu-hr-daily")
    a, b = node.register(A, "A"), node.register(B, "B")
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))
    assert a.call("GET", "/api/v1/mailbox?after=100000&wait=0.05") == {"messages": []}
    for wait in "301", "-1", "soon", "nan", "":
        assert_refused(a.request("GET", f"/api/v1/mailbox?wait={wait}"), 400, "0 to 300 seconds")

    of_a, of_b = [Waiting(a) for _ in range(MAX_WAITERS)], Waiting(b)
    assert_refused(a.request("GET", "/api/v1/mailbox?wait=1"), 429, "8 requests waiting")
    of_a.pop().socket.close()
    eventually(lambda: a.request("GET", "/api/v1/mailbox?after=100000&wait=0.01").status == 200)
    # There are more waiters than the party has query slots, and its queries still run.
    assert a.call("GET", f"/api/v1/auctions/{DAILY}")["id"] == DAILY
    assert not any(waiting.is_answered for waiting in (*of_a, of_b))
    assert post(a, bids(A, (40, 5))).accepted
    assert [waiting.kinds() for waiting in of_a] == [["acknowledgement"]] * (MAX_WAITERS - 1)
    assert not of_b.is_answered
    assert "acknowledgement" in Waiting(a, after=0).kinds()
    options = "--url", node.url, "--wait", 1
    (token_file := node.config.with_name("a.token")).write_text(a.token)
    listed = command("mailbox", *options, "--token-file", token_file).output
    assert listed.split()[-3:] == [DAILY, "HU-HR", "2027-01-12"]

    spare = node.operator.call("POST", f"/api/v1/parties/{A}/tokens")
    revoked, for_results = Waiting(Client(node.url, spare["token"])), Waiting(a)
    node.operator.call("DELETE", f"/api/v1/tokens/{spare['token_id']}")
    node.at(when(MONDAY, "10:30"))
    assert revoked.reply()[0] == 401
    assert for_results.kinds()

    at_the_stop = Waiting(a)
    node.process.terminate()
    assert at_the_stop.kinds() == []
    assert node.process.wait(PATIENCE) == 0


def test_each_message_names_its_auction_border_and_day(daemon):
    node = daemon("hu-hr-daily")
    a = node.register(A, "A")
    post(node.operator, capacity(100))
    post(node.operator, capacity(100, way=IMPORT))
    node.at(when(MONDAY, "09:00"))
    post(a, bids(A, (40, 5)))
    one, other = bids(A, (1, 5), id="BOTH"), bids(A, (1, 5), auction="HR-HU-D-20270112", way=IMPORT)
    post(a, replace(one, series=(*one.series, replace(other.series[0], id="2"))))
    post(a, b"<nonsense/>")
    single, both, unread = (m for m in a.mailbox() if m["kind"] == "acknowledgement")

    def about(message):
        return message["auction"], message["border"], message["day"]

    assert about(single) == (DAILY, "HU-HR", "2027-01-12")
    assert about(both) == (None, "HU-HR", "2027-01-12")
    assert both["auctions"] == ["HR-HU-D-20270112", DAILY]
    assert (about(unread), unread["days"]) == ((None, None, None), [])
    node.at(when(MONDAY, "10:30"))
    results = [about(m) for m in a.mailbox() if m["kind"] == "allocation_result"]
    assert sorted(results) == [(name, "HU-HR", "2027-01-12") for name in both["auctions"]]


@on_sqlite
def test_topics_are_found_by_an_index_and_only_so_many(desk):
    office = desk("hu-hr-daily")
    document = bids(A, *[(1, 5)] * (MAX_VALUES + 1))
    series = (replace(bid, auction=f"X{bid.id}") for bid in document.series)
    entry = office.offer(replace(document, series=tuple(series)), A).entry
    with office.node.database.read() as connection:
        run = []
        event.listen(connection, "before_cursor_execute", lambda *call: run.append(call[2:4]))
        found = topics_of(connection, [entry])
        statement, values = run[-1]
        plan = connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {statement}", values).all()
    assert (len(found[entry, "auction"]), found[entry, "day"]) == (MAX_VALUES, ["2027-01-12"])
    assert "topic_by_number (number=?)" in str(plan)


@on_postgres
@pytest.mark.slow
def test_a_request_is_woken_by_mail_that_another_daemon_wrote(daemon, cleanup):
    leader = daemon("hu-hr-daily")
    follower = cleanup.enter_context(CheckedDaemon(second_machine_config(leader.config, "second")))
    a = leader.register(A, "A")
    post(leader.operator, capacity(100))
    leader.at(when(MONDAY, "09:00"))
    waiting = Waiting(follower.as_(a))
    assert not (follower.health()["leader"] or waiting.is_answered)
    post(a, bids(A, (40, 5)))
    (message,) = waiting.reply()[1]["messages"]
    assert (message["kind"], message["auction"]) == ("acknowledgement", DAILY)
