"""The audit covers every stored column that an answer depends on."""

from datetime import date

import pytest
import sqlalchemy
from msgspec.structs import replace

from adapter.archive.verifier import Damage
from adapter.service.replay.audit import Audit
from tests.support.accounts import ISSUER, win
from tests.support.disputed import (
    assert_all_verifies,
    audit,
    edit,
    rewrite_history,
    with_auditor,
)
from tests.support.market import (
    MONDAY,
    TUESDAY,
    A,
    B,
    C,
    bids,
    capacity,
)
from tests.support.postgres import on_both_engines, on_sqlite

CHANGES = [
    ("UPDATE record SET starts = 0, ends = 1 WHERE kind = 'right'", "the stored right"),
    ("UPDATE record SET ends = ends + 1 WHERE kind = 'session'", "the stored session"),
    ("UPDATE record SET scope = 'elsewhere' WHERE kind = 'bids'", "the stored bids"),
    (f"UPDATE record SET key = 'stray' WHERE key = '{A}'", "the stored party stray"),
    ("DELETE FROM record WHERE kind = 'unbilled'", "the stored unbilled"),
    ("UPDATE amount SET cents = cents + 1", "the amount of the posting"),
    ("UPDATE amount SET at = at + 1", "the amount of the posting"),
    ("DELETE FROM amount", "the amount of the posting"),
    ("DELETE FROM tag WHERE number = :bid AND tag LIKE 'day:%'", "entry :bid is not filed under day:2027-01-12"),
    ("DELETE FROM tag WHERE number = :bid + 1", "is not filed under auction:"),
    ("DELETE FROM tag WHERE tag = 'outcome:rejected'", "is not filed under outcome:rejected"),
    ("INSERT INTO tag VALUES ('border:HU-RO', :bid)", "entry :bid is wrongly filed under border:HU-RO"),
    ("DELETE FROM accepted WHERE number = :bid", "entry :bid is not listed among"),
    ("UPDATE accepted SET number = 1 WHERE number = :bid", "entry 1 is wrongly listed among"),
    ("UPDATE version SET ends = 1 WHERE kind = 'right'", "wrote other records"),
    ("DELETE FROM version WHERE number = :bid AND kind = 'bidder'", "entry :bid wrote other records"),
    ("INSERT INTO version VALUES ('party', 'x', 99999, '', NULL, NULL, NULL)", "belongs to no entry"),
    ("INSERT INTO version SELECT kind, key, 0, scope, starts, ends, body FROM record WHERE kind = 'party'", "the inherited party"),
    ("DELETE FROM trace WHERE number = :bid", "entry :bid has no trace"),
    ("UPDATE trace SET note = 1 WHERE number = :bid", "commits to other traces"),
    ("UPDATE trace SET secret = body WHERE number = :bid", "entry :bid wrote other records"),
]  # fmt: skip


@on_both_engines
def test_any_change_to_a_table_is_named(day):
    assert audit(day) == audit(day, TUESDAY) == []
    for change, words in CHANGES:
        change, words = (text.replace(":bid", str(day.bid[C])) for text in (change, words))
        with day.node.database.engine.connect() as connection:
            if connection.dialect.name == "sqlite":
                connection.exec_driver_sql("BEGIN")
            assert connection.execute(sqlalchemy.text(change.replace(":", "\\:"))).rowcount, change
            found = Audit(connection, day.node.message_io).run().differences
            connection.rollback()
        assert words in " ".join(map(str, found)), change


@on_sqlite
def test_an_index_that_hides_rows_is_named(day):
    with day.node.database.write() as connection:
        connection.exec_driver_sql("DROP INDEX entry_by_subject")
        connection.exec_driver_sql(
            "CREATE INDEX entry_by_subject ON entry (subject, number) WHERE subject != 'bid'"
        )
        connection.exec_driver_sql("PRAGMA writable_schema = ON")
        connection.exec_driver_sql(
            "UPDATE sqlite_master SET sql = 'CREATE INDEX entry_by_subject ON entry (subject, number)' WHERE name = 'entry_by_subject'"
        )
    day.restart()
    assert "damaged index" in " ".join(audit(day))


def test_a_message_cannot_be_dropped_by_calling_it_a_repeat(day):
    rewrite_history(day, edit(day.nominated, outcome="repeat", cause=day.bid[C]))
    assert f"entry {day.nominated} does not repeat entry {day.bid[C]}" in audit(day)
    assert f"entry {day.nominated + 1} was sent, but follows from no decision" in audit(day)


@pytest.mark.parametrize(
    ("column", "words"),
    [("size = 1", "has other bytes"), ("actor = 'x'", "does not match its hash")],
)
def test_a_changed_entry_ends_the_audit(day, column, words):
    day.expect_failures = True
    with day.node.database.write() as connection:
        connection.exec_driver_sql(f"UPDATE entry SET {column} WHERE number = 4")
    with pytest.raises(Damage, match=f"entry 4 {words}"):
        audit(day)


@pytest.mark.parametrize("form", ["html", "csv", "json"])
@pytest.mark.parametrize(
    ("old", "new", "differs"),
    [(b"2027-01-12", b"2027-01-12 (a day)", False), (b"440.00", b"449.00", True)],
)
def test_an_invoice_is_compared_by_its_figures(desk, form, old, new, differs):
    node = desk("hu-hr-daily")
    node.act(ISSUER)
    win(node, "hu-hr-daily", MONDAY, TUESDAY, 30, 2)
    node.at(date(2027, 1, 21))
    (paper,) = (entry for entry, _ in node.sent(A, "invoice") if entry.format == form)
    old, new = (old, new) if differs or form != "json" else (b'"2027-01-12"', b'"12 January"')
    rewrite_history(node, edit(paper.number, old, new))
    assert [difference.split()[1] for difference in audit(node)] == [str(paper.number)] * differs


def test_a_document_is_read_by_the_code_table_of_its_time(desk, tmp_path):
    codes = tmp_path / "codes.toml"
    codes.write_text('[bid.type]\nA24 = "A37"\n')
    node = with_auditor(desk("hu-hr-daily", tables=f'[documents]\ncodes = "{codes}"\n'))
    node.send(capacity(100))
    node.at("09:00")
    node.send(replace(bids(A, (10, 5)), type="A37"))
    codes.write_text("")
    node.restart()
    assert "type is A37" in node.refuse(replace(bids(B, (10, 5)), type="A37"), "A59")
    node.at("10:00")
    assert_all_verifies(node)
