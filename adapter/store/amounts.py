"""The index of amounts, with which an account is added up without decoding its history.

It has a row for each line of a ledger, and one with the open amount of each invoice. The rows
follow from those records, and an audit checks that they do.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, inspect, select

from adapter.core.engine.records import Changes, new_records
from adapter.core.market.settlement.invoices import Invoice
from adapter.core.market.settlement.ledger import Posting
from adapter.core.values.calendar import Interval
from adapter.store.prepared import Query, Upsert
from adapter.store.records import StoredRecords
from adapter.store.tables import amount, instant_of

# The most that the column holds, and that an account can add up to. Only an absurd rulebook gives
# more. Such an amount is capped here, since it must not stop the journal.
MAX_CENTS = 2**63 - 1
# Invoices are not looked up by time. The time is part of a row's key, so theirs is a constant.
_NO_TIME = instant_of(0)
_PUT = Upsert(amount)
_OWN = amount.c.kind == bindparam("kind"), amount.c.party == bindparam("party")
_BEFORE = amount.c.at < bindparam("end")
_SUM = select(func.coalesce(func.sum(amount.c.cents), 0).label("cents")).where(*_OWN)
_TOTAL, _TOTAL_BEFORE = Query(_SUM), Query(_SUM.where(_BEFORE))
_KEYS = Query(select(amount.c.key).where(*_OWN, amount.c.at >= bindparam("start"), _BEFORE))


class Amount(NamedTuple):
    """A row of the index. `kind` and `key` name its record."""

    kind: str
    party: str
    at: datetime
    key: str
    cents: int


def are_kept(connection: Connection) -> bool:
    """Whether the database has this index. An earlier release's has none until it is migrated."""
    return inspect(connection).has_table(amount.name)


def amounts_in(changes: Changes) -> list[Amount]:
    """Return the rows for a decision's changes. No rule removes a posting or an invoice."""
    return [
        Amount(posting.kind, posting.party, posting.at, posting.key, posting.line.cents)
        for posting in new_records(changes, Posting)
    ] + [
        Amount(invoice.kind, invoice.trader, _NO_TIME, invoice.key, invoice.open_cents)
        for invoice in new_records(changes, Invoice)
    ]


def put(connection: Connection, amounts: Sequence[Amount]) -> None:
    rows = (row._replace(cents=max(-MAX_CENTS, min(row.cents, MAX_CENTS))) for row in amounts)
    _PUT.run(connection, [row._asdict() for row in rows])


def balance_cents(records: StoredRecords, party: str, before: datetime | None = None) -> int:
    """Return the sum of the trader's ledger, or of the lines that were posted `before` a time."""
    query = _TOTAL_BEFORE if before else _TOTAL
    # PostgreSQL gives a sum as a Decimal.
    return int(
        query.first_row(records.connection, kind=Posting.kind, party=party, end=before).cents
    )


def open_cents(records: StoredRecords, party: str) -> int:
    """Return what is open on the trader's invoices, less what is open on its credit notes."""
    return int(_TOTAL.first_row(records.connection, kind=Invoice.kind, party=party).cents)


def postings_during(records: StoredRecords, party: str, during: Interval) -> list[Posting]:
    """Return the lines that were posted to the trader's ledger in that time, in key order."""
    rows = _KEYS.rows(
        records.connection, kind=Posting.kind, party=party, start=during.start, end=during.end
    )
    records.prefetch(Posting, keys := sorted(key for (key,) in rows))
    return [posting for key in keys if (posting := records.get(Posting, key))]
