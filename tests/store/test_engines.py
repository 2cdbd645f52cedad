"""What the code above the store relies on, whichever engine is below it."""

from concurrent.futures import ThreadPoolExecutor

from sqlalchemy import select

from adapter.store.notes import Notes
from adapter.store.prepared import Append
from adapter.store.tables import note, tag
from adapter.store.traces import last_tagged
from tests.support.postgres import on_both_engines

pytestmark = on_both_engines
COUNTS = Notes("count", int)


def test_writers_take_turns_and_a_reader_sees_one_state(database):
    def add_one(_):
        with database.write() as connection:
            COUNTS.put(connection, "n", (COUNTS.get(connection, "n") or 0) + 1)

    add_one(0)
    with database.read() as connection, ThreadPoolExecutor(4) as pool:
        assert COUNTS.get(connection, "n") == 1
        list(pool.map(add_one, range(20)))
        assert COUNTS.get(connection, "n") == 1
    with database.read() as connection:
        assert COUNTS.get(connection, "n") == 21


def test_any_text_is_kept_as_it_is_and_ordered_by_its_bytes(database):
    plain, odd = ["-b", "B", "a", "é"], ["\x00", "\uffff0", "\uffff\x00"]
    with database.write() as connection:
        for number, key in enumerate(plain + odd):
            COUNTS.put(connection, key, number)
    with database.read() as connection:
        assert COUNTS.all(connection) == {key: n for n, key in enumerate(plain + odd)}
        ordered = connection.scalars(select(note.c.key).order_by(note.c.key))
        assert [key for key in ordered if key in plain] == plain


def test_the_last_entry_under_each_tag_is_found_whatever_its_text(database):
    odd = ["NULL", 'a,"b"', "{c\\}", "\x00", "\uffff0", ""]
    rows = [{"tag": name, "number": n + more} for n, name in enumerate(odd) for more in (10, 20)]
    with database.write() as connection:
        Append(tag).run(connection, rows)
    with database.read() as connection:
        assert set(connection.scalars(select(tag.c.tag))) == set(odd)
        expected = {name: n + 20 for n, name in enumerate(odd)} | {"unused": 0}
        assert last_tagged(connection, list(expected)) == expected
