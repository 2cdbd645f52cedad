"""The index of amounts, filled from the postings and invoices that are stored."""

import json
from datetime import UTC, datetime, timedelta
from typing import Any

from alembic import op
from sqlalchemy import BigInteger, Column, Text, column, select, table

revision = "0006"
down_revision = "0005"

_TEXT = Text().with_variant(Text(collation="C"), "postgresql")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MAX_CENTS = 2**63 - 1
_RECORD = table("record", *map(column, ("kind", "key", "scope", "body")))


def upgrade() -> None:
    amount = op.create_table(
        "amount",
        Column("kind", _TEXT, primary_key=True),
        Column("party", _TEXT, primary_key=True),
        Column("at", BigInteger, primary_key=True),
        Column("key", _TEXT, primary_key=True),
        Column("cents", BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    query = select(_RECORD).where(_RECORD.c.kind.in_(("posting", "invoice")))
    with op.get_bind().execute(query.execution_options(yield_per=500)) as records:
        for batch in records.partitions():
            op.bulk_insert(amount, [_amount_of(*record) for record in batch])


def _amount_of(kind: str, key: str, party: str, body: bytes) -> dict[str, Any]:
    record, at = json.loads(body), _EPOCH
    if kind == "posting":
        at, cents = datetime.fromisoformat(record["at"]), record["line"]["cents"]
    else:
        bill = record["bill"]
        total = sum(line["cents"] for line in bill["lines"]) + bill["vat_cents"]
        cents = total - record["paid_cents"]
    return {
        "kind": kind,
        "party": party,
        "at": (at - _EPOCH) // timedelta(microseconds=1),
        "key": key,
        "cents": max(-_MAX_CENTS, min(cents, _MAX_CENTS)),
    }
