"""Each real release is upgraded with messages in its inbox, and its table reader is corrected."""

import shutil
from pathlib import Path

import pytest

from adapter.documents.formats.mapping import CSV
from adapter.store import journal
from tests.support.desk import CODEC, Desk, as_bytes
from tests.support.disputed import AUDITOR, assert_all_verifies, command, export
from tests.support.examples import zipped
from tests.support.market import DAILY, MONDAY, TUESDAY, A, B, C, D, E, bids, when
from tests.support.postgres import on_both_engines, on_sqlite
from tests.support.releases import COMMITS, edited, released

pytestmark = pytest.mark.slow
# With no amendment, every number in a table is now read as one more.
CORRECTION = (
    "documents/tables/numbers.py",
    "read_decimal(self._plain(cell, price))",
    "read_decimal(self._plain(cell, price)) + 1",
)
NEXT_RELEASE = "service/config/market.py", 'version("tieline")', '"99.0"'


@pytest.fixture(scope="module", params=COMMITS)
def old(request, tmp_path_factory):
    return released(request.param, tmp_path_factory.mktemp("release"))


@pytest.fixture
def config(old, engine, request, tmp_path):
    database = (
        [request.getfixturevalue("postgres").new_database()] if engine == "postgresql" else []
    )
    play = shutil.copy(Path(__file__).with_name("play_waiting.py"), old.folder)
    done = old.run(play, tmp_path / "node", *database)
    assert done.returncode == 0, done.stderr
    return tmp_path / "node/tieline.toml"


def upgraded(config, cleanup):
    node = Desk(config)
    node.open()
    cleanup.callback(node.__exit__, None)
    return node


@on_both_engines
def test_waiting_messages_are_decided_under_their_stamps(config, cleanup):
    for proof in "auditor", "trader", "receipt":
        done = command(
            "verify", config.with_name(proof), "--certificate", config.with_name("node.pem")
        )
        assert done.exit_code == 0, done.output
    for verb in "verify", "audit":
        done = command("archive", verb, "--config", config)
        assert done.exit_code == 0, done.output
    node = upgraded(config, cleanup)
    # At one price: A's old entry comes first, then B and C by their stamps. D was late.
    assert [node.won(party, DAILY)[:1] for party in (A, B, C, D)] == [[30], [50], [20], []]
    bid = node.read(journal.last, journal.entry.c.party == B, journal.entry.c.subject == "bid")
    assert node.read(journal.get, bid.receipt).stamp == bid.stamp == when(MONDAY, "09:59:59")

    # A document of before the upgrade is still known in another wrapping.
    again = node.send(zipped(bid=as_bytes(bids(E, (5, 1)))), E)
    assert node.read(journal.get, again.entry).outcome == "repeat"
    assert_all_verifies(node, [TUESDAY])


@on_sqlite
def test_a_table_reader_is_corrected_with_no_amendment(config, cleanup, tmp_path):
    node = upgraded(config, cleanup)
    since = node.offer(CODEC.write(bids(B, (30, 5), revision=2), CSV), B).entry
    (tmp_path / "day.zip").write_bytes(export(node, AUDITOR))
    later, trusted = (
        edited(tmp_path / "later", CORRECTION, NEXT_RELEASE),
        config.with_name("node.pem"),
    )
    for done in (
        later.tieline("archive", "audit", "--config", config),
        later.tieline("verify", tmp_path / "day.zip", "--certificate", trusted),
    ):
        assert done.returncode == 0, done.stdout + done.stderr
        assert f"read entry {since} differently" in done.stdout
    assert (
        later.tieline("verify", config.with_name("auditor"), "--certificate", trusted).returncode
        == 0
    )
