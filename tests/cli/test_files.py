import base64
import json
import re
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

import adapter
from adapter.cli.client import Client, Reply
from adapter.cli.main import main
from tests.support.daemons import post
from tests.support.examples import FIRST, as_csv, bid_rows, changed, ess, read, schedule_rows
from tests.support.market import DAILY, HR, HU, A, X, capacity, mw


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The command, in a folder that holds a sound and a faulty file."""
    monkeypatch.chdir(tmp_path)
    Path("good.xml").write_text(ess(), "utf-8")
    Path("bad.csv").write_bytes(as_csv(changed(schedule_rows(), B12="", C14=2.5, B5=A[:-1] + "0")))
    return lambda words, **env: CliRunner().invoke(main, words.split(), env=env, catch_exceptions=False)  # fmt: skip


def test_validate_lists_every_fault_of_every_file(run):
    assert run("validate good.xml").exit_code == 0
    result = run("validate bad.csv good.xml")
    first, *faults, last = result.stdout.splitlines()
    assert (result.exit_code, first) == (1, "bad.csv: 3 faults (schedule, csv)")
    assert last == "good.xml: valid (schedule, ess-2.3)"
    for fault, words in zip(faults, ["cell B12", "check character", "cell C14"], strict=True):
        assert words in fault


def test_show_prints_local_time(run):
    assert re.search(r"2027-01-12 08:00-09:00 CET +18\b", run("show good.xml").stdout)
    assert json.loads(run("show good.xml --json").stdout)["rows"][0]["cells"] == ["10"]
    failed = run("show bad.csv")
    assert (failed.exit_code, failed.stdout, "cell B12" in failed.stderr) == (1, "", True)


def test_convert_warns_on_standard_error(run):
    derived = run("convert good.xml --to cim")
    assert (read(derived.stdout_bytes).domain, "needs domain" in derived.stderr) == (HU.area, True)
    given = run(f"convert good.xml --to xlsx --domain {HR.area} -o out.xlsx")
    document = read(Path("out.xlsx").read_bytes())
    assert (given.output, document.domain, mw(document.series[0])) == ("", HR.area, FIRST)
    Path("eic.xml").write_text(ess().replace(X, X[:-1] + "0"), "utf-8")
    warned = run("convert eic.xml --to ess-4.1")
    assert (warned.exit_code, "not a valid EIC" in warned.stderr) == (0, True)
    Path("bare.csv").write_bytes(as_csv(schedule_rows()))
    for words, cause in (
        ("bare.csv --to cim", "give --sender"),
        ("good.xml --to pdf", "choose from"),
    ):
        failed = run(f"convert {words}")
        assert (failed.exit_code, failed.stdout, cause in failed.stderr) == (1, "", True)


def test_a_template_needs_no_node(run):
    text = run(f"template --day 2027-03-28 --step 15 --cai {DAILY}-ABC --party {A}").stdout
    assert len(re.findall(r"(?m)^\d\d:\d\d-\d\d:\d\d,0", text)) == 92
    assert f"CAI,{DAILY}-ABC" in text
    assert "Whole period" in run("template bids --auction HU-HR-Y-20280101").stdout


def test_a_trader_needs_only_the_command(run, daemon):
    node = daemon("hu-hr-daily")
    token = node.operator.call("POST", "/api/v1/parties", {"eic": A, "name": "A", "role": "trader"})
    env = {"TIELINE_URL": node.operator.url, "TIELINE_TOKEN": token["token"]}
    post(node.operator, capacity(100))
    node.at("2027-01-11T08:00:00Z")
    Path("bids.csv").write_bytes(as_csv(changed(bid_rows(), B6=101), ";"))
    tried = run("send bids.csv --dry-run", **env)
    assert (tried.exit_code, "the ATC, 100 MW. (cell B6)" in tried.stdout) == (1, True)
    Path("bids.csv").write_bytes(as_csv(bid_rows(), ";"))
    assert "accepted as entry" in run("send bids.csv", **env).stdout
    node.at("2027-01-11T09:30:00Z")
    run("template --day 2027-01-12 -o day.xlsx", **env)
    assert "would be accepted" in run("send day.xlsx --dry-run", **env).stdout
    assert re.search("confirmation +ess-2.3", run(f"format {A} ess-2.3", **env).stdout)
    assert "<AcknowledgementMessage" in run("send day.xlsx --xml", **env).stdout
    for words, cause in [
        (f"format {A} ess-9", "expected one of"),
        (f"format {A} bid=ess-2.3", "expected one of cim-7.0"),
        (f"format {X} cim", "HTTP 403"),
        ("template --day 2027-01-13", "holds no rights"),
        ("template bids --auction nonsense", "There is no auction"),
    ]:
        assert cause in run(words, **env).stderr


def test_a_signature_travels_in_a_header(run):
    seen = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            seen.append((self.headers["Tieline-Signature"], body))
            self.send_response(200)
            self.end_headers()

    signature = b"\x30\x82" + bytes(range(256))
    Path("a.der").write_bytes(signature)
    Path("a.pem").write_bytes(b"-----BEGIN CMS-----\n%s-----END CMS-----\n" % base64.encodebytes(signature))  # fmt: skip
    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        env = {"TIELINE_URL": f"http://127.0.0.1:{server.server_port}", "TIELINE_TOKEN": "t"}
        for name in "a.der", "a.pem":
            threading.Thread(target=server.handle_request, daemon=True).start()
            run(f"send good.xml --xml --signature {name}", **env)
        assert "expected a detached CMS" in run("send good.xml --signature bad.csv", **env).stderr
    assert seen == [(base64.b64encode(signature).decode(), ess().encode())] * 2


@pytest.mark.parametrize(
    ("waits", "slept", "said"),
    [
        (["2", "soon"], [2, 1], "accepted as entry 7"),
        (["4", "4", "4"], [4, 4], "HTTP 429"),
        (["3600"], [], "HTTP 429"),
    ],
)
def test_what_is_sent_back_is_offered_again_for_ten_seconds(run, monkeypatch, waits, slept, said):
    taken = Reply(200, b"", {"Tieline-Entry": "7", "Tieline-Stamp": "2027-01-11T08:00:00Z"})
    replies = [Reply(429, b"", {"Retry-After": wait}) for wait in waits] + [taken]
    bodies, pauses = [], []

    def request(_client, _method, _path, body, _headers):
        bodies.append(body)
        return replies.pop(0)

    monkeypatch.setattr(Client, "request", request)
    monkeypatch.setattr("adapter.cli.messages.time", SimpleNamespace(sleep=pauses.append))
    result = run("send good.xml", TIELINE_URL="http://127.0.0.1:1", TIELINE_TOKEN="t")
    assert (said in result.output, pauses) == (True, slept)
    assert bodies == [ess().encode()] * (len(slept) + 1)


def test_the_python_api_raises_and_warns(run):
    with pytest.raises(adapter.Refusal, match="cell B12"):
        adapter.read("bad.csv")
    assert [fault.cell for fault in adapter.validate("bad.csv")] == ["B12", "", "C14"]
    with pytest.warns(adapter.DocumentWarning, match="needs domain"):
        adapter.write(adapter.read(Path("good.xml")))


def test_importing_the_package_loads_nothing_else():
    code = (
        "import sys, adapter; print([m for m in sys.modules if m.startswith(('adapter.', 'lxml'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
