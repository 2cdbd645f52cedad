"""A loopback proxy in front of a node, which loses or replaces the replies to documents."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from adapter.cli.client import Client, Reply


def lost(forward):
    """The node gets the request, and the client no reply."""
    forward()


def cut_off(forward):
    """The reply breaks off in its body."""
    reply = forward()
    return Reply(reply.status, reply.body[:50], reply.headers)


def replaced_by(status):
    """The node gets the request, and the client this status."""
    return lambda forward: forward() and Reply(status, b"", {})


def turned_away(status):
    """The node never gets the request."""
    return lambda _: Reply(status, b"", {})


class FaultyProxy(ThreadingHTTPServer):
    """Each request for `path` uses up one of the `faults`, and its body is added to `bodies`.

    A fault is given a function that forwards the request. It returns the reply to send, or None.
    """

    def __init__(self, node_url):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.node, self.url = Client(node_url), f"http://127.0.0.1:{self.server_port}"
        self.plan()

    def plan(self, *faults, path="/api/v1/documents"):
        self.faults, self.path, self.bodies = list(faults), path, []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Relay(BaseHTTPRequestHandler):
    def relay(self):
        proxy = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))) or None

        def forward():
            return proxy.node.request(self.command, self.path, body, dict(self.headers))

        is_watched = self.path.startswith(proxy.path)
        if is_watched:
            proxy.bodies.append(body)
        if reply := proxy.faults.pop(0)(forward) if is_watched and proxy.faults else forward():
            self.send_response_only(reply.status)
            for name, value in reply.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply.body)

    do_GET = do_POST = relay
