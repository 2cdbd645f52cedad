"""The commands and routes of a dispute, against two real daemons."""

import csv
import io
import json
from base64 import b64decode, b64encode

import pytest

from adapter.archive import cms
from adapter.archive.certificates import read_certificate
from adapter.archive.keys import load_keys
from adapter.cli.demo.sandbox import link
from tests.support.daemons import CheckedDaemon, assert_refused, eventually, post
from tests.support.desk import as_bytes
from tests.support.disputed import command, configure_archive
from tests.support.market import DAILY, HR, HU, MONDAY, A, bids, capacity, when


@pytest.mark.slow
def test_a_dispute_from_the_signed_bid_to_the_verified_bundle(daemon, configure, cleanup, tmp_path):
    config = configure("hu-hr-daily", zone=HR, other=HU, allocates=[])
    configure_archive(config, witness_seconds=1)
    hr, hu = cleanup.enter_context(CheckedDaemon(config)), daemon("hu-hr-daily")
    link(hu, hr)
    trader, keys = hu.register(A, "A"), load_keys(tmp_path / "a", A)
    pem, token, own = tmp_path / "node.pem", tmp_path / "token", tmp_path / "a.pem"
    pem.write_bytes(trader.fetch("/api/v1/certificate"))
    own.write_bytes(keys.certificate_pem)
    token.write_text(trader.token)
    as_trader, as_operator = ("--url", hu.url, "--token-file", token), ("--config", hu.config)

    def run(*arguments):
        done = command(*arguments)
        assert done.exit_code == 0, done.output
        return done.stdout

    assert json.loads(run("signing", "certificates", A, own, "--required", *as_operator))[
        "required"
    ]
    post(hu.operator, capacity(100))
    hu.at(when(MONDAY, "09:00"))
    body = as_bytes(bids(A, (30, 5)))
    unsigned = post(trader, body)
    assert (unsigned.codes, "must be signed" in unsigned.text) == (["A78"], True)
    garbled = trader.request("POST", "/api/v1/documents", body, {"Tieline-Signature": "?"})
    assert_refused(garbled, 400, "Tieline-Signature")
    signed = {"Tieline-Signature": b64encode(keys.sign(body)).decode()}
    reply = trader.request("POST", "/api/v1/documents", body, signed)
    entry, ours = reply.headers["Tieline-Entry"], b64decode(reply.headers["Tieline-Signature"])
    assert reply.status == 200
    assert cms.is_signed_by(reply.body, ours, read_certificate(pem.read_bytes()))
    assert trader.call("GET", reply.headers["Tieline-Receipt"])["entry"] == int(entry)
    hu.at(when(MONDAY, "10:00"))

    assert "It got 30 of 30 MW" in run("explain", "--auction", DAILY, "--hour", "08:00", *as_trader)
    listed = run("archive", "search", "--kind", "bid", "--format", "csv", *as_trader)
    by_start = "archive", "search", "--kind", "bid", "--auction", "HU-HR-", "--format", "csv"
    assert run(*by_start, "--prefix", *as_trader) == listed != run(*by_start, *as_trader)
    assert [row["outcome"] for row in csv.DictReader(io.StringIO(listed))] == [
        "rejected",
        "accepted",
    ]
    page = trader.request("GET", "/api/v1/archive?kind=bid&format=csv&limit=1")
    assert page.body.decode().splitlines() == listed.splitlines()[:2]
    assert int(page.headers["Tieline-Next"]) < int(entry)
    assert "allocation_result" in run("archive", "thread", entry, *as_trader)
    for name, getting in [
        ("receipt", ("receipt", entry, *as_trader)),
        ("own", ("evidence", "--border", "HU-HR", "--day", "2027-01-12", *as_trader)),
        ("all", ("evidence", "--border", "HU-HR", "--day", "2027-01-12", *as_operator)),
    ]:
        run(*getting, "--output", tmp_path / name)
        assert "is genuine" in run("verify", tmp_path / name, "--certificate", pem)
        run(
            "archive", "verify", *as_operator, "--certificate", pem, "--checkpoint", tmp_path / name
        )
    assert "no difference" in run("archive", "audit", *as_operator)

    eventually(
        lambda: hr.operator.request("GET", f"/api/v1/parties/{HU.tso}/checkpoint").status == 200
    )
    (tmp_path / "seen").write_text(run("archive", "checkpoint", "--of", HU.tso, "--config", config))
    assert "It begins with" in run(
        "archive", "verify", *as_operator, "--checkpoint", tmp_path / "seen"
    )

    for path in "archive?id=%FF%22", "checkpoint?since=999999", "certificates":
        assert trader.request("GET", f"/api/v1/{path}").status == 200, path
    for path, status, cause in [
        ("archive?colour=red", 400, "colour"),
        ("archive?kind=bid&kind=x", 400, "each parameter once"),
        ("archive?limit=501", 400, "limit: "),
        ("archive?revision=1", 400, "revision"),
        ("archive?day=0001-01-01", 400, "day"),
        ("archive?id=%00", 400, "id: "),
        ("archive?since=2027-01-11T09:00:00", 400, "since: "),
        ("archive?format=xml", 400, "format: "),
        (f"archive?party={HU.tso}", 403, "yours is trader"),
        ("archive/1/thread", 404, "no entry 1 for you"),
        ("explain", 400, "either auction"),
        ("explain?auction=x", 404, "no auction x"),
        ("evidence?day=2027-01-12", 400, "border"),
        ("evidence?border=XX&day=2027-01-12", 404, "no border XX"),
        ("evidence?border=HU-HR&day=2030-01-01", 404, "holds nothing for you"),
        ("checkpoint?since=-1", 400, "since"),
        (f"parties/{HR.tso}/checkpoint", 403, "yours is trader"),
        (f"parties/{HR.tso}/signing", 403, "yours is trader"),
    ]:
        assert_refused(trader.request("GET", f"/api/v1/{path}"), status, cause)
