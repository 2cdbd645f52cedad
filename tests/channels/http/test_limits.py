import resource
import socket
from types import SimpleNamespace

import pytest

from adapter.service.bootstrap import open_database
from adapter.service.callers.allowance import Allowance
from adapter.service.config.channel_settings import LimitsSection
from adapter.service.disputes.archive import verify_archive
from adapter.service.errors import Throttled
from tests.portal.surfer import new_user
from tests.support.daemons import assert_refused, eventually, post
from tests.support.desk import as_bytes
from tests.support.market import MONDAY, A, B, bids, capacity, when
from tests.support.postgres import on_sqlite


@pytest.mark.slow
def test_a_sender_who_floods_or_dawdles_is_turned_away_alone(daemon, cleanup):
    limits = "messages_per_second = 0.001\nburst = 3\nheader_seconds = 2\nupload_seconds = 2"
    node = daemon("hu-hr-daily", tables=f"[limits]\n{limits}\n")
    a, b = node.register(A, "A"), node.register(B, "B")

    def begin(text):
        line = cleanup.enter_context(socket.create_connection(node.settings.node.address, 60))
        line.sendall(f"POST /api/v1/documents HTTP/1.1\r\nHost: node\r\n{text}".encode())
        return line

    in_headers = begin("Content-")
    in_body = begin(f"Authorization: Bearer {b.token}\r\nContent-Length: 100\r\n\r\n<half")
    replies = [a.request("POST", "/api/v1/documents", b"<a/>") for _ in range(4)]
    assert [reply.status for reply in replies] == [422, 422, 422, 429]
    assert_refused(replies[-1], 429, "messages a second")
    assert int(replies[-1].headers["Retry-After"]) > 0
    assert (in_body.recv(12), in_headers.recv(12)) == (b"HTTP/1.1 408", b"")
    # Between the two stand only an acknowledgement, a note of traces and B's own receipt.
    assert post(b, b"<b/>").entry == int(replies[2].headers["Tieline-Entry"]) + 4

    node.at(when(MONDAY, "09:00"))
    metrics = node.metrics()
    assert metrics["tieline_documents_total", "http", "throttled"] == 1
    assert metrics["tieline_acknowledgement_seconds_count"] == 4
    assert metrics["tieline_gate_lateness_seconds_count"] == len(node.events("gate")) > 0
    assert (metrics["tieline_queue_depth"], metrics["tieline_checkpoint_age_seconds"]) == (0, 0)
    assert_refused(a.request("GET", "/metrics"), 403, "yours is trader")
    assert "Traceback" not in node.log.read_text()


@pytest.mark.slow
def test_a_file_that_is_not_taken_is_shown_again_in_the_portal(daemon):
    node = daemon("hu-hr-daily", tables="[limits]\nmessages_per_second = 0.001\nburst = 1\n")
    post(node.register(A, "A"), b"<first/>")
    surfer = new_user(node, "anna", A)
    checked = surfer.upload("/upload", b"<second/>")
    again = surfer.submit(checked, -1)
    assert (again.status, "messages a second, the limit" in again.text) == (429, True)
    assert again.form(-1)[1]["content"] == checked.form(-1)[1]["content"]


def test_an_allowance_refills_with_time_and_with_answers():
    clock = SimpleNamespace(seconds=0)
    allowance = Allowance(LimitsSection(messages_per_second=2, burst=3), lambda: clock.seconds)
    for clock.seconds, allowed in (0, 3), (1, 2), (100, 3):
        for _ in range(allowed):
            allowance.count_message(A)
        with pytest.raises(Throttled, match="2 messages a second"):
            allowance.count_message(A)

    allowance.hold(A, 128 << 20)
    allowance.hold(B, 1)
    with pytest.raises(Throttled, match="128 MiB"):
        allowance.hold(A, 1)
    allowance.release(A, 1)
    allowance.hold(A, 1)

    # A trader may have an eighth of it on the way to the disk, but always its largest message.
    for pending, unwritten in (65, 16), (128, 16), (256, 32):
        limited = Allowance(LimitsSection(pending_mib=pending))
        limited.require_room_to_write(B, unwritten << 20)
        with pytest.raises(Throttled, match=f"{unwritten} MiB.*limits.pending_mib"):
            limited.require_room_to_write(B, (unwritten << 20) + 1)

    few = Allowance(LimitsSection(pending_messages=2))
    answered, *_ = (few.admit(party, 1) for party in (A, A, B))
    with pytest.raises(Throttled, match=r"2 messages unanswered.*limits\.pending_messages"):
        few.admit(A, 1)
    answered()
    few.admit(A, 1)


@on_sqlite
@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux to limit another process")
def test_a_disk_that_takes_no_more_gives_503_and_the_node_recovers_by_itself(daemon):
    node = daemon("hu-hr-daily")
    trader, body = node.register(A, "A"), as_bytes(bids(A, (10, 5)))
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))
    mailbox = list(trader.mailbox())

    # No file of the daemon can grow, not even its log.
    limits = resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
    reply = trader.request("POST", "/api/v1/documents", body)
    assert (reply.status, "Tieline-Entry" in reply.headers) == (503, False)
    assert [trader.request("GET", path).status for path in ("/readyz", "/livez")] == [503, 200]
    assert list(trader.mailbox()) == mailbox

    resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, limits)
    eventually(lambda: node.health()["ready"])
    assert post(trader, body).accepted
    with open_database(node.settings) as database:
        verify_archive(database)
