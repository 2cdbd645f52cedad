import os
import re
import sqlite3

import pytest

from adapter.cli.demo.sandbox import free_port
from tests.support.daemons import CheckedDaemon, tieline
from tests.support.desk import as_bytes
from tests.support.market import DAILY, A, bids
from tests.support.reference import assert_officially_valid


@pytest.mark.slow
def test_a_new_user_runs_an_auction_from_the_command_line(tmp_path, cleanup):
    def run(*arguments, token=None, status=0):
        environment = os.environ | ({"TIELINE_TOKEN": token} if token else {})
        done = tieline(*arguments, cwd=tmp_path, env=environment)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr * status

    run("init")
    assert "already exists" in run("init", status=1)
    config = tmp_path / "tieline.toml"
    config.write_text(
        config.read_text()
        .replace("# sandbox_clock = 2027-01-11T08", "sandbox_clock = 2027-01-11T07")
        .replace("8400", str(free_port()))
    )
    node = cleanup.enter_context(CheckedDaemon(config))
    token = run("party", "add", A, "--name", "[red]Alpha[/] Ltd").strip()
    assert re.search(rf"{A} +\[red]Alpha\[/] Ltd +trader", run("party", "list"))
    assert "expected 1 or 24 or 96" in run("capacity", "HU-HR", "2027-01-12", "1", "2", status=1)
    (tmp_path / "capacity.xml").write_text(run("capacity", "HU-HR", "2027-01-12", "100"))
    assert_officially_valid((tmp_path / "capacity.xml").read_bytes())
    (tmp_path / "bids.xml").write_bytes(as_bytes(bids(A, (10, 5))))
    assert "accepted as entry" in run("send", "capacity.xml")
    assert "A57 Bids for" in run("send", "bids.xml", token=token, status=1)
    assert run("clock", "2027-01-11T09:30") == "2027-01-11 09:30 CET (sandbox)\n"
    run("send", "bids.xml", token=token)
    run(
        "action",
        "move-auction",
        "--auction",
        DAILY,
        "--deadline",
        "closes",
        "--to",
        "2027-01-11 10:15",
        "--reason",
        "late capacity",
    )
    assert re.search(
        rf"10:15 CET +HU-HR +{DAILY} +bids close \(moved\)", run("timetable", "2027-01-12")
    )
    run("clock", "2027-01-11T10:15")
    assert "allocation_result" in run("mailbox", "--save", "mail", token=token)
    assert len(list(tmp_path.glob("mail/*-out-allocation_result.xml*"))) == 2
    assert "The archive is whole" in run("archive", "verify")

    node.kill()
    assert "cannot reach the node" in run("party", "list", status=1)
    with sqlite3.connect(tmp_path / "data/tieline.db") as database:
        database.execute("UPDATE entry SET party = 'another' WHERE number = 4")
    assert "entry 4 does not match" in run("archive", "verify", status=1)


@pytest.mark.slow
def test_the_demo_plays_a_day_and_leaves_its_documents(tmp_path):
    done = tieline("demo", "--folder", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "The price is 200.00 EUR" in done.stdout
    assert re.search(r"f at HU +bids 20 MW at 100 EUR: rejected\n +A57", done.stdout)
    confirmed = re.findall(r"^(\w) +(HU|RO) +\S+ +(\d+) MW", done.stdout, re.MULTILINE)
    assert confirmed == [
        (n, zone, mw) for n, mw in (("a", "10"), ("b", "40"), ("c", "45")) for zone in ("HU", "RO")
    ]
    documents = list(tmp_path.glob("*/documents/*.xml"))
    assert len(documents) > 50
    for path in documents:
        assert_officially_valid(path.read_bytes())


@pytest.mark.slow
def test_the_demo_plays_with_a_third_party_office_and_one_matching_tso(tmp_path):
    done = tieline("demo", "--third-party", "--folder", tmp_path)
    assert done.returncode == 0, done.stderr
    confirmed = re.findall(r"^(\w) +(?:HU|RO) +OFFICE\S+ +(\d+) MW", done.stdout, re.MULTILINE)
    assert confirmed == [
        confirmed for confirmed in (("a", "10"), ("b", "40"), ("c", "45")) for _ in range(2)
    ]
    assert re.search(r"^HU +120 +100 +100 +95 +95 ", done.stdout, re.MULTILINE)
    for path in tmp_path.glob("*/documents/*.xml"):
        assert_officially_valid(path.read_bytes())
