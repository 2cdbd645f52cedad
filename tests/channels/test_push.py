import socket
import threading
import time
from base64 import b64decode
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.support.daemons import eventually, post
from tests.support.market import HR, MONDAY, A, B, bids, capacity, when


@pytest.mark.slow
def test_delivery_is_in_order_repeats_until_it_is_answered_and_waits_for_nobody_else(
    daemon, cleanup
):
    statuses, seen, signatures = [503, 302, 200, 500, 422], [], {}

    class Recipient(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            seen.append((self.path, self.headers["Authorization"], body))
            signatures[body] = b64decode(self.headers["Tieline-Signature"])
            self.send_response(statuses.pop(0) if statuses else 200)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    server = cleanup.enter_context(HTTPServer(("127.0.0.1", 0), Recipient))
    threading.Thread(target=server.serve_forever).start()
    cleanup.callback(server.shutdown)
    node = daemon("hu-hr-daily")
    trader = node.register(A, "A")
    target = {"url": f"http://127.0.0.1:{server.server_port}/in", "token": "theirs"}
    node.operator.call("PUT", f"/api/v1/parties/{A}/push", target)
    # This one accepts the connection and never answers.
    silent = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
    node.register(B, "B")
    target = {"url": f"http://127.0.0.1:{silent.getsockname()[1]}/?key=hush"}
    node.operator.call("PUT", f"/api/v1/parties/{B}/push", target)

    def deliveries():
        return node.operator.call("GET", "/api/v1/deliveries")["deliveries"]

    assert "hush" not in str(deliveries())
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))
    post(trader, bids(A, (10, 5)))
    node.at(when(MONDAY, "10:00"))
    eventually(lambda: not deliveries()[0]["waiting"])

    owed = [m["entry"] for m in trader.mailbox() if m["kind"] != "acknowledgement"]
    first, second, *rest = (trader.fetch(f"/api/v1/archive/{entry}") for entry in owed)
    assert seen == [("/in", "Bearer theirs", body) for body in [first] * 3 + [second] * 2 + rest]
    assert signatures[first] == trader.fetch(f"/api/v1/archive/{owed[0]}/signature")
    assert [delivery["party"] for delivery in deliveries() if delivery["waiting"]] == [B]
    assert node.metrics()["tieline_outbox_age_seconds", "push", B] == 3600

    seen.clear()
    node.operator.call("POST", f"/api/v1/parties/{A}/resend", {"channel": "push", "first": owed[1]})
    eventually(lambda: len(seen) == len(owed) - 1)
    assert [body for *_, body in seen] == [second, *rest]


@pytest.fixture
def neighbour(daemon, cleanup):
    """Starts a node that pushes to a server, which answers each body as the given function says."""

    def start(answer):
        taken = []

        class Server(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                status, headers = answer(body)
                taken.extend([body] if status == 200 else [])
                self.send_response(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()

        server = cleanup.enter_context(HTTPServer(("127.0.0.1", 0), Server))
        threading.Thread(target=server.serve_forever).start()
        cleanup.callback(server.shutdown)
        node = daemon("hu-hr-daily")
        node.register(HR.tso, "HR", "tso")
        target = {"url": f"http://127.0.0.1:{server.server_port}/"}
        node.operator.call("PUT", f"/api/v1/parties/{HR.tso}/push", target)
        post(node.operator, capacity(100))
        return node, taken

    return start


def alarms(node, topic):
    found = node.operator.call("GET", "/api/v1/alarms")["alarms"]
    return [alarm["text"] for alarm in found if alarm["id"].startswith(topic)]


@pytest.mark.slow
@pytest.mark.parametrize("status", [400, 422, 500])
def test_one_message_that_is_not_taken_holds_up_no_schedule(neighbour, status):
    unwanted = [b"TotalAllocationResult"]
    node, taken = neighbour(lambda body: (status if unwanted[0] in body else 200, {}))
    node.at(when(MONDAY, "14:30"))
    eventually(lambda: any(b"<Schedule_" in body for body in taken))
    (text,) = eventually(lambda: alarms(node, "undelivered/"))
    assert f"HTTP {status}" in text and "total_result" in text

    unwanted[0] = b"nothing any more"
    node.operator.call("POST", f"/api/v1/parties/{HR.tso}/resend", {"channel": "push"})
    eventually(lambda: not alarms(node, "undelivered/"))
    assert any(b"TotalAllocationResult" in body for body in taken)


@pytest.mark.slow
def test_retry_after_is_honoured(neighbour):
    tried = []

    def answer(_):
        tried.append(time.monotonic())
        return (503, {"Retry-After": "2"}) if len(tried) == 1 else (200, {})

    node, taken = neighbour(answer)
    node.at(when(MONDAY, "10:00"))
    eventually(lambda: taken)
    assert tried[1] - tried[0] >= 2


@pytest.mark.slow
def test_a_message_that_is_stuck_near_its_deadline_raises_an_alarm_until_it_moves(neighbour):
    status = [503]
    node, _ = neighbour(lambda _: (status[0], {}))
    node.at(when(MONDAY, "10:00"))
    (text,) = eventually(lambda: alarms(node, "stuck/"))
    assert "HTTP 503" in text and "needed by 2027-01-11 10:00" in text
    status[0] = 200
    eventually(lambda: not alarms(node, "stuck/") + alarms(node, "undelivered/"))
