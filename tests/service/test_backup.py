import shutil
import sqlite3
import stat
from contextlib import closing

import pytest

from adapter.archive.entry import EntryKind
from adapter.core.engine.senders import Role
from adapter.service.backup import back_up, restore
from adapter.service.bootstrap import open_database, open_node
from adapter.service.config.settings import load_settings
from adapter.service.disputes.archive import verify_archive
from adapter.service.errors import CannotStart
from adapter.store import inbox
from adapter.store.inbox import Arrival
from tests.support.daemons import amend, post, second_machine_config, tieline
from tests.support.desk import Desk, as_bytes
from tests.support.load import Bidding, assert_all_kept
from tests.support.market import DAILY, HR, HU, MONDAY, A, B, C, bids, capacity, when
from tests.support.postgres import on_both_engines, on_sqlite


@on_both_engines
@pytest.mark.slow
def test_a_backup_taken_under_load_restores_to_a_verified_archive(
    daemon, tmp_path, engine, request
):
    node, file = daemon("hu-hr-daily"), tmp_path / "backup.db"
    traders = {party: node.register(party, party) for party in (A, B)}
    post(node.operator, capacity(5000))
    node.at(when(MONDAY, "09:00"))
    with Bidding([node], traders) as bidding:
        bidding.until_more(10)
        before = list(bidding.acknowledged)
        taken = tieline("backup", file, "--config", node.config)
        bidding.until_more(1)
    assert taken.returncode == 0, taken.stderr
    assert [path.name for path in tmp_path.glob("*backup*")] == [file.name]
    assert (stat.S_IMODE(file.stat().st_mode), b"PRIVATE KEY" in file.read_bytes()) == (
        0o600,
        False,
    )

    config = second_machine_config(node.config, "restored")
    if engine == "postgresql":
        amend(config, request.getfixturevalue("postgres").new_database())
    restored = tieline("restore", file, "--config", config)
    assert restored.stdout.split("The archive")[1] == taken.stdout.split("The archive")[1]
    again = Desk(config)
    again.open()
    again.at("10:00")
    assert_all_kept(again.node.database, before)
    assert again.won(A, DAILY)[0] >= max(bid.mw for bid in before if bid.party == A)
    assert again.node.tokens.identify(traders[A].token).party == A
    verify_archive(again.node.database)
    again.__exit__(None)


@on_sqlite
def test_what_is_damaged_foreign_or_in_the_way_is_not_restored(desk, configure, tmp_path):
    office, file = desk("hu-hr-daily"), tmp_path / "backup.db"
    back_up(office.node.settings, file)
    with pytest.raises(CannotStart, match="already exists"):
        back_up(office.node.settings, file)
    altered, cut = shutil.copy(file, tmp_path / "altered"), tmp_path / "cut"
    with closing(sqlite3.connect(altered)) as database, database:
        database.execute("UPDATE entry SET party = 'another' WHERE number = 4")
    cut.write_bytes(file.read_bytes()[:50_000])
    empty = load_settings(second_machine_config(office.config, "empty"))
    foreign = load_settings(configure("hu-hr-daily", zone=HR, other=HU))
    for settings, source, message in [
        (empty, altered, "entry 4 does not match"),
        (empty, cut, "malformed"),
        (empty, office.config, "not a database"),
        (foreign, file, "never opens with"),
        (office.node.settings, file, "another daemon"),
    ]:
        with pytest.raises(CannotStart, match=message):
            restore(settings, source)
    restore(empty, file)
    with pytest.raises(CannotStart, match="not empty"):
        restore(empty, file)


@on_sqlite
def test_a_node_moves_from_sqlite_to_postgres_in_the_middle_of_an_auction(configure, postgres):
    config = configure("hu-hr-daily")
    with Desk(config) as office:
        office.send(capacity(100))
        office.at("09:00")
        office.send(bids(A, (10, 5)))
        body = as_bytes(bids(B, (20, 5)))
        undecided = Arrival(
            stamp=office.now, kind=EntryKind.DOCUMENT, party=B, role=Role.TRADER, body=body
        )
        with office.node.database.write() as connection:
            inbox.add(connection, [undecided])
        root = verify_archive(office.node.database).root
    settings = load_settings(amend(config, postgres.new_database()))
    with pytest.raises(CannotStart, match="tieline db copy"), open_node(settings):
        pass
    copied = tieline("db", "copy", "--config", config)
    assert root.hex() in copied.stdout, copied.stderr

    office.open()
    office.send(bids(C, (30, 5)))
    office.at("10:00")
    assert [office.won(party, DAILY)[0] for party in (A, B, C)] == [10, 20, 30]
    office.__exit__(None)
    with open_database(settings) as database:
        assert database.shared
        verify_archive(database)
