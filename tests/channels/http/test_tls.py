import signal
import socket
import ssl
import sys
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import click
import psutil
import pytest

from adapter.cli.client import Client
from adapter.core.values.calendar import DAY, day_of
from adapter.network import relay
from adapter.service.config.settings import load_settings
from adapter.service.config.tls import server_files
from adapter.service.errors import CannotStart
from tests.channels.http.test_arrival import TICK, posting, reply_on
from tests.support.authority import Authority
from tests.support.daemons import eventually, move_deadline_to_soon, post, tieline
from tests.support.desk import as_bytes
from tests.support.market import MONDAY, A, B, C, bids, capacity, when


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path, "ca")


@pytest.fixture
def node(daemon, authority):
    node = daemon(
        "hu-hr-daily",
        tables=f'[tls]\ncertificate = "{authority.issue("node")}"\nclient_ca = "{authority.path}"\n'
        f'push_certificate = "{authority.issue("pusher")}"\n',
    )
    for party in A, B, C:
        node.register(party, party)
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))
    return node


def test_an_enrolled_client_certificate_stands_for_a_token(node, authority, tmp_path):
    own, unknown = authority.issue("a"), authority.issue("unknown")
    foreign = Authority(tmp_path, "other-ca").issue("foreign")
    enrolled = tieline("party", "certificate", A, own, "--config", node.config)
    assert enrolled.returncode == 0, enrolled.stderr
    path = f"/api/v1/parties/{B}/certificates"
    node.operator.call("POST", path, {"certificate": foreign.read_text()})
    with pytest.raises(click.ClickException, match=f"already stands for {A}"):
        node.operator.call("POST", path, {"certificate": own.read_text()})

    def status(certificate):
        client = Client(node.url, tls=authority.client(certificate))
        return client.request("GET", "/api/v1/mailbox").status

    trader = Client(node.url, tls=authority.client(own))
    assert post(trader, bids(A, (10, 5))).accepted
    assert post(trader, bids(B, (10, 5))).codes == ["A78"]
    assert [status(certificate) for certificate in (own, unknown, None)] == [200, 401, 401]
    with pytest.raises(click.ClickException, match="cannot reach"):
        status(foreign)
    with pytest.raises(click.ClickException, match="CERTIFICATE_VERIFY_FAILED"):
        Client(node.url).fetch("/healthz")
    node.operator.call("DELETE", f"/api/v1/tokens/{enrolled.stdout.split()[-1]}")
    assert status(own) == 401


def test_a_push_verifies_the_server_and_presents_the_nodes_certificate(node, authority, cleanup):
    seen = set()

    class Recipient(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            seen.add((self.path, self.connection.getpeercert()["subject"][0][0][1]))
            self.send_response(200)
            self.end_headers()

    def serve(certified_for):
        server = cleanup.enter_context(HTTPServer(("127.0.0.1", 0), Recipient))
        context = authority.server("recipient", certified_for)
        context.verify_mode = ssl.CERT_REQUIRED
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        cleanup.callback(server.shutdown)
        return f"https://127.0.0.1:{server.server_port}"

    right, misnamed, ca = serve("127.0.0.1"), serve("127.0.0.2"), authority.path.read_text()
    for party, url, trusted in (A, right, ca), (B, right, ""), (C, misnamed, ca):
        target = {"url": f"{url}/{party}", "ca": trusted, "client_certificate": True}
        node.operator.call("PUT", f"/api/v1/parties/{party}/push", target)

    def outcomes():
        found = node.operator.call("GET", "/api/v1/deliveries")["deliveries"]
        return all(delivery["stuck"] or not delivery["waiting"] for delivery in found) and found

    errors = [delivery["error"] for delivery in eventually(outcomes)]
    assert ["CERTIFICATE_VERIFY_FAILED" in error for error in errors] == [False, True, True]
    assert seen == {(f"/{A}", "pusher")}


def test_unusable_files_are_named(configure, authority):
    own, other = authority.issue("one"), authority.issue("other")
    for table, message in [
        ('certificate = "absent.pem"', r"tls\.certificate: cannot read .*absent"),
        (f'certificate = "{own}"\nkey = "absent.pem"', r"tls\.key: cannot read"),
        (f'certificate = "{own}"\nkey = "{other}"', r"tls\.certificate: expected .* fits"),
        (f'certificate = "{own}"\nclient_ca = "tieline.toml"', r"tls\.client_ca: expected PEM"),
    ]:
        with pytest.raises(CannotStart, match=message):
            server_files(load_settings(configure("hu-hr-daily", tables=f"[tls]\n{table}\n")))


def test_a_private_authority_that_python_finds_lacking_is_explained(tmp_path):
    lax = Authority(tmp_path, "lax", with_usage=False)
    server = HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler)
    server.socket = lax.server("node").wrap_socket(server.socket, server_side=True)
    strict = lax.client()
    strict.verify_flags |= ssl.VERIFY_X509_STRICT  # the default from Python 3.13 on
    with server, pytest.raises(click.ClickException, match="keyUsage = keyCertSign"):
        threading.Thread(target=server.handle_request).start()
        Client(f"https://127.0.0.1:{server.server_port}", tls=strict).fetch("/")


def connect(node, authority):
    plain = socket.create_connection(node.settings.node.address, 30)
    return authority.client().wrap_socket(plain, server_hostname="127.0.0.1")


def relay_of(node):
    children = psutil.Process(node.process.pid).children()
    (found,) = (child for child in children if relay.__name__ in child.cmdline())
    return found


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says when data arrived")
@pytest.mark.parametrize("paused", ["daemon", "relay"])
def test_bids_that_arrive_in_time_count_though_a_process_sleeps_across_the_gate(
    daemon, authority, cleanup, paused
):
    node = daemon(
        "hu-hr-daily", start=None, tables=f'[tls]\ncertificate = "{authority.issue("n")}"\n'
    )
    node.tls = authority.client()
    day = day_of(datetime.now(UTC)) + DAY * 10
    auction = f"HU-HR-D-{day:%Y%m%d}"
    requests = []
    for party, padding in (A, 0), (B, 300_000):  # The second is more than a window of credit.
        body = as_bytes(bids(party, (10, 5), auction=auction, period=day)) + b"\n" * padding
        requests.append(posting(node, body=body.decode(), sender=node.register(party, party)))
    post(node.operator, capacity(100, period=day))
    opens = move_deadline_to_soon(node, auction, "offer")
    eventually(lambda: datetime.now(UTC) > opens and node.events("gate"))
    # A sleeping relay makes no handshake, so for it the connections must be open beforehand.
    lines = [connect(node, authority) for _ in requests] if paused == "relay" else []
    sleeper = relay_of(node) if lines else node.process
    closes = move_deadline_to_soon(node, auction, "closes")
    sleeper.send_signal(signal.SIGSTOP)
    try:
        lines = lines or [connect(node, authority) for _ in requests]
        for line, request in zip(lines, requests, strict=True):
            cleanup.enter_context(line).sendall(request)
        arrived = datetime.now(UTC)
        eventually(lambda: datetime.now(UTC) > closes + timedelta(seconds=1))
    finally:
        sleeper.send_signal(signal.SIGCONT)
    for reply in map(reply_on, lines):
        stamp = datetime.fromisoformat(reply.headers["Tieline-Stamp"])
        assert stamp <= arrived + TICK * 3
        # A very busy machine may not have sent the bids in time.
        assert reply.status == (200 if stamp < closes else 422), reply.read()


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_the_relay_ends_with_its_daemon_and_frees_the_port(node, authority, how):
    process = relay_of(node)
    with connect(node, authority):
        node.process.send_signal(how)
        assert node.process.wait() == (0 if how == signal.SIGTERM else -how)
        eventually(lambda: has_ended(process))
    node.restart()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a priority for each thread")
def test_the_relay_goes_before_the_daemon_also_when_it_has_been_replaced(node):
    relay_of(node).kill()
    eventually(lambda: node.events("the TLS relay ended") and node.health().get("ready"))
    own = psutil.Process().nice()
    assert (relay_of(node).nice(), psutil.Process(node.process.pid).nice()) == (
        own,
        min(own + 5, 19),
    )


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_whole_request_is_decided_though_its_sender_hangs_up_at_once(node, authority):
    with connect(node, authority) as line:
        line.sendall(posting(node, body="no XML"))
        line.shutdown(socket.SHUT_WR)
        eventually(lambda: node.entries(outcome="rejected"))
