"""What the real release 0.1.0 has stored and handed out, under this one."""

import contextlib
import shutil
import sqlite3
from datetime import date
from pathlib import Path

import pytest

from adapter.core.values.calendar import DAY, day_of
from tests.support.desk import Desk
from tests.support.disputed import (
    AUDITOR,
    assert_all_verifies,
    audit,
    checked,
    command,
    export,
    verify,
)
from tests.support.market import (
    DAILY,
    SHADOW,
    TUESDAY,
    A,
    B,
    C,
    X,
    bids,
    line,
    neighbour_schedule,
    nomination,
)
from tests.support.releases import released

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def left(tmp_path_factory):
    folder = tmp_path_factory.mktemp("left")
    old = released("0.1.0", tmp_path_factory.mktemp("release"))
    done = old.run(shutil.copy(Path(__file__).with_name("play_0_1_0.py"), old.folder), folder)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture
def upgraded(left, tmp_path, cleanup):
    def open_(name):
        node = Desk(shutil.copytree(left / name, tmp_path / name) / "tieline.toml")
        node.open()
        cleanup.callback(node.__exit__, None)
        return node

    return open_


@pytest.mark.parametrize("proof", ["day/auditor", "day/trader", "day/receipt", "christmas/auditor"])
def test_its_evidence_verifies(left, proof):
    done = command("verify", left / proof, "--certificate", (left / proof).with_name("node.pem"))
    assert done.exit_code == 0, done.output


@pytest.mark.parametrize(("name", "day"), [("day", TUESDAY), ("christmas", date(2026, 12, 28))])
def test_its_data_passes_before_and_after_the_upgrade(left, upgraded, name, day):
    for verb in "audit", "verify":
        done = command("archive", verb, "--config", left / name / "tieline.toml")
        assert done.exit_code == 0, done.output
    node = upgraded(name)
    assert_all_verifies(node, [day])
    node.at(node.now + DAY * 7)
    assert audit(node, day) == audit(node, day_of(node.now)) == []
    output = verify(node, export(node, AUDITOR, day)).output
    assert f"Cleared again: HU-HR-D-{day:%Y%m%d}." in output and "date from release 0.1.0" in output


def test_a_forged_old_entry_passes_nowhere(left, upgraded):
    forged = left / "forged"
    node = upgraded("forged")
    for done in (
        command("verify", forged / "auditor", "--certificate", forged / "node.pem"),
        command("archive", "audit", "--config", forged / "tieline.toml"),
        command("archive", "audit", "--config", node.config),
        verify(node, export(node, AUDITOR)),
    ):
        assert (
            done.exit_code,
            f"(allocation_result to {C}) is not what the rules make" in done.output,
        ) == (1, True), done.output


def test_a_record_that_was_changed_before_the_upgrade_is_named(left, tmp_path):
    folder = shutil.copytree(left / "bidding", tmp_path / "node")
    with contextlib.closing(sqlite3.connect(folder / "data/tieline.db")) as database, database:
        database.execute(f"DELETE FROM record WHERE key = '{DAILY}/{B}/{DAILY}'")
    node = Desk(folder / "tieline.toml")
    node.open()
    node.at("10:00")
    assert f"the inherited bids {DAILY}/{B}/{DAILY} does not follow" in " ".join(audit(node))
    done = verify(node, export(node, AUDITOR))
    without_the_bid = f"(allocation_result to {C}) is not what the rules make"
    assert (done.exit_code, without_the_bid in done.output) == (1, True), done.output
    node.__exit__(None)


def test_an_upgrade_in_the_middle_of_an_auction(upgraded):
    node = upgraded("bidding")
    assert_all_verifies(node, [TUESDAY])
    node.send(bids(A, (50, 9), revision=2))
    node.at("10:00")
    # B keeps the earlier stamp that 0.1.0 gave it: of 100 MW, 50 and 22 go before C's.
    assert [node.won(party, DAILY)[0] for party in (A, B, C)] == [50, 22, 28]
    node.at(TUESDAY + DAY * 2)
    assert_all_verifies(node, [TUESDAY, TUESDAY + DAY])


def test_an_upgrade_in_the_middle_of_a_correction_cycle(upgraded):
    node = upgraded("correcting")
    trade = line("s", A, X, node.cai(A, SHADOW), 25)
    node.send(nomination(A, trade, revision=2))
    node.at("15:30")
    node.send(neighbour_schedule(node.now, trade, revision=2))
    assert node.confirmed(A) == {"s": [25] * 24}
    assert_all_verifies(node, [TUESDAY])
    assert checked(node, export(node, AUDITOR)).replayed.matched
