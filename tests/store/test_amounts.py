"""The index of amounts agrees with the records, however it was filled."""

from datetime import date

from sqlalchemy import select

from adapter.core.market.settlement.invoices import Invoice
from adapter.core.market.settlement.ledger import Line, Posting, Title
from adapter.core.values.calendar import Interval
from adapter.store import amounts, tables
from adapter.store.records import StoredRecords
from tests.support.accounts import run_up_four_invoices
from tests.support.bare_core import BareCore
from tests.support.harmonised import SHADOW_RULES
from tests.support.market import A, B
from tests.support.migrations import set_back_to_0005
from tests.support.postgres import on_both_engines

pytestmark = on_both_engines
MARCH = Interval.of_month(date(2027, 3, 1))


def posting(number, party, at, cents):
    line = Line(title=Title.AWARD, cents=cents, entry=number)
    return Posting(id=f"{number:04}", party=party, at=at, line=line)


def store(database, *records):
    changes = {}
    for record in records:
        changes.setdefault(type(record), {})[record.key] = record
    with database.write() as connection:
        StoredRecords(connection).apply(changes)
        amounts.put(connection, amounts.amounts_in(changes))


def test_a_month_has_its_first_instant_and_not_its_last_whatever_the_order_of_entries(database):
    tick = MARCH.start.resolution
    ledger = [
        posting(1, A, MARCH.end - tick, 1),
        posting(2, A, MARCH.start, 0),
        posting(3, A, MARCH.start - tick, 100),
        posting(4, A, MARCH.end, -1000),
        posting(5, B, MARCH.start, 10_000),
    ]
    store(database, *ledger)
    with database.read() as connection:
        records = StoredRecords(connection)
        assert amounts.postings_during(records, A, MARCH) == ledger[:2]
        assert amounts.balance_cents(records, A, before=MARCH.start) == 100
        assert amounts.balance_cents(records, A) == -899
        assert amounts.open_cents(records, A) == 0


def test_the_migration_fills_it_as_the_decider_would_have(database, configure):
    office = run_up_four_invoices(BareCore(configure(SHADOW_RULES)))
    # More than one batch, with microseconds, and with an amount that no column holds.
    many = [posting(n, B, MARCH.start + MARCH.start.resolution * n, n) for n in range(600)]
    absurd = posting(600, B, MARCH.start, 10**19)
    store(database, *office.find(Posting, A), *office.find(Invoice, A), *many, absurd)
    with database.read() as connection:
        written = set(connection.execute(select(tables.amount)))
    set_back_to_0005(database)
    database.migrate()
    with database.read() as connection:
        assert set(connection.execute(select(tables.amount))) == written
        assert amounts.open_cents(StoredRecords(connection), A) == 30480
