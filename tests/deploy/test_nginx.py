"""A node behind a real nginx, with the shipped file and with nginx's defaults."""

import http.client
import subprocess
from base64 import b64decode
from contextlib import closing
from urllib.parse import urlencode, urlsplit

import pytest
from lxml import etree

from adapter.channels.soap.mades_contract import FLAVOURS
from adapter.cli.client import wait_for_deliveries
from adapter.documents.limits import MAX_TRADER_BYTES
from adapter.service.access.logins import MAX_FOR_NAME_AT_ADDRESS
from tests.portal.surfer import FORM, Surfer
from tests.support.daemons import CheckedDaemon, post, tieline
from tests.support.desk import as_bytes
from tests.support.large_certificates import archive_table, write_chain
from tests.support.market import HR, HU, MONDAY, A, bids, capacity, when
from tests.support.nginx import nginx, through
from tests.support.releases import OldDaemon

pytestmark = pytest.mark.slow
behind_each = pytest.mark.parametrize("shipped", [True, False], ids=["shipped", "default"])


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    """A signing certificate so large that a signature with it exceeds even 8 kB in base64."""
    return write_chain(tmp_path_factory.mktemp("chain"), names=200)


@behind_each
def test_a_bid_is_answered_and_can_be_verified_whatever_the_certificate(daemon, cleanup, chain, tmp_path, shipped):  # fmt: skip
    node = daemon("hu-hr-daily", tables=archive_table(chain))
    proxy = cleanup.enter_context(nginx(node, shipped))
    trader = through(proxy, node.register(A, "A"))
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))
    answer = trader.request("POST", "/api/v1/documents", as_bytes(bids(A, (30, 5))))
    assert answer.status == 200
    receipt = trader.request("GET", answer.headers["Tieline-Receipt"])
    (tmp_path / "node.pem").write_bytes(proxy.fetch("/api/v1/certificate"))
    for reply in answer, receipt:
        assert len(reply.headers.as_bytes()) < 2048
        (tmp_path / "reply").write_bytes(reply.body)
        (tmp_path / "reply.p7s").write_bytes(b64decode(reply.headers["Tieline-Signature"]))
        command = "openssl cms -verify -binary -inform DER -in reply.p7s -content reply -certfile node.pem -CAfile node.pem -partial_chain -purpose any"
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    checked = tieline("verify", "reply", "--certificate", "node.pem", cwd=tmp_path)
    assert checked.returncode == 0, checked.stdout + checked.stderr


@pytest.mark.parametrize("kind", [CheckedDaemon, OldDaemon], ids=["today", "0.2.1"])
def test_a_neighbour_that_demands_signatures_accepts_pushes_and_replies(daemon, configure, cleanup, chain, kind):  # fmt: skip
    hu = daemon("hu-hr-daily", tables=archive_table(chain))
    hr = cleanup.enter_context(kind(configure("hu-hr-daily", zone=HR, other=HU, allocates=())))
    tokens = {
        hu: hu.register(HR.tso, "HR", "tso").token,
        hr: hr.register(HU.tso, "HU", "tso").token,
    }
    terms = {"certificates": [hu.operator.fetch("/api/v1/certificate").decode()], "required": True}
    hr.operator.call("PUT", f"/api/v1/parties/{HU.tso}/signing/certificates", terms)
    for here, there in (hu, hr), (hr, hu):
        proxy = cleanup.enter_context(nginx(there, shipped=False))
        target = {"url": f"{proxy.url}/api/v1/documents", "token": tokens[there]}
        here.operator.call("PUT", f"/api/v1/parties/{there.settings.node.eic}/push", target)
    post(hu.operator, capacity(100))
    for node in hu, hr:
        node.at(when(MONDAY, "15:00"))
    wait_for_deliveries(hu.operator, hr.operator)
    got = hr.operator.call("GET", f"/api/v1/archive?party={HU.tso}&direction=in")["entries"]
    assert {entry["outcome"] for entry in got} == {"accepted"}
    assert {"total_result", "acknowledgement"} <= {entry["kind"] for entry in got}


def test_the_shipped_file_leaves_the_size_limit_to_the_node(daemon, cleanup):
    node = daemon("hu-hr-daily")
    trader = through(cleanup.enter_context(nginx(node)), node.register(A, "A"))
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))
    bid = as_bytes(bids(A, (30, 5)))
    assert post(trader, bid + b" " * (2 << 20)).accepted
    assert post(trader, bid + b" " * (MAX_TRADER_BYTES + (4 << 20))).codes == ["A94"]


def test_the_command_says_what_a_proxys_own_answer_means(daemon, cleanup, tmp_path):
    node = daemon("hu-hr-daily")
    proxy = cleanup.enter_context(nginx(node, shipped=False))
    (tmp_path / "token").write_text(node.register(A, "A").token)
    (tmp_path / "bid.xml").write_bytes(as_bytes(bids(A, (30, 5))))
    node.kill()
    failed = tieline("send", "bid.xml", "--url", proxy.url, "--token-file", "token", cwd=tmp_path)
    assert "may have been carried out (HTTP 502)" in failed.stderr


def test_each_wsdl_names_the_address_that_the_client_used(daemon, cleanup):
    proxy = cleanup.enter_context(nginx(daemon("hu-hr-daily")))
    for flavour in FLAVOURS:
        reply = proxy.request(
            "GET", f"{flavour.path}.wsdl", headers={"Forwarded": "host=other.example"}
        )
        assert etree.fromstring(reply.body).find(".//{*}address").get("location") == proxy.url + flavour.path  # fmt: skip


def test_a_long_address_still_leads_to_the_login(daemon, cleanup):
    proxy = cleanup.enter_context(nginx(daemon("hu-hr-daily"), shipped=False))
    reply = proxy.request("GET", "/archive?text=" + "," * 2000)
    assert (reply.status, urlsplit(reply.headers["Location"]).path) == (303, "/login")
    assert len(reply.headers.as_bytes()) < 2048


@pytest.mark.parametrize(("tables", "status"), [('[tls]\nproxies = ["127.0.0.0/31"]\n', 422), ("", 429)])  # fmt: skip
def test_failed_logins_count_by_the_clients_address_if_the_proxy_is_named(daemon, cleanup, tables, status):  # fmt: skip
    proxy = cleanup.enter_context(nginx(daemon("hu-hr-daily", tables=tables)))
    surfer = Surfer(proxy.url)
    surfer.client = proxy
    _, form = surfer.get("/login").form()
    body = urlencode(form | {"name": "anna", "password": "wrong"})

    def log_in(address, **headers):
        options = {"context": proxy.tls, "source_address": (address, 0)}
        with closing(http.client.HTTPSConnection(urlsplit(proxy.url).netloc, **options)) as line:
            line.request("POST", "/login", body, {"Cookie": surfer.cookie, "Content-Type": FORM, **headers})  # fmt: skip
            return line.getresponse().status

    assert {log_in("127.0.0.2") for _ in range(MAX_FOR_NAME_AT_ADDRESS)} == {422}
    assert log_in("127.0.0.2", **{"X-Forwarded-For": "127.0.0.9"}) == 429
    assert log_in("127.0.0.3") == status
