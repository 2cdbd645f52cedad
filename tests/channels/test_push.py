import socket
import threading
from base64 import b64decode
from http.server import BaseHTTPRequestHandler, HTTPServer

from tests.support.daemons import eventually, post
from tests.support.market import MONDAY, A, B, bids, capacity, when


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
    assert [one["party"] for one in deliveries() if one["waiting"]] == [B]
    assert node.metrics()["tieline_outbox_age_seconds", "push", B] == 3600

    seen.clear()
    node.operator.call("POST", f"/api/v1/parties/{A}/resend", {"channel": "push", "first": owed[1]})
    eventually(lambda: len(seen) == len(owed) - 1)
    assert [body for *_, body in seen] == [second, *rest]
