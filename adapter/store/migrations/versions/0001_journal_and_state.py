"""The first tables: the journal, the market's records and the daemon's notes.

`adapter.store.tables` has their current form. Times are stored as microseconds since the epoch.
"""

from typing import Any

import sqlalchemy
from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Integer, LargeBinary

revision = "0001"
down_revision = None

# On SQLite only an INTEGER key is the row id, and it has 64 bits there.
Number = BigInteger().with_variant(Integer, "sqlite")
# The collation "C" makes PostgreSQL compare text byte by byte, as SQLite does.
Text = sqlalchemy.Text().with_variant(sqlalchemy.Text(collation="C"), "postgresql")


def _required(type_: Any, names: str) -> list[Column[object]]:
    """Return a NOT NULL column of this type for each of the space-separated names."""
    return [Column(name, type_, nullable=False) for name in names.split()]


def upgrade() -> None:
    op.create_table(
        "inbox",
        Column("id", Number, primary_key=True),
        *_required(BigInteger, "stamp"),
        *_required(Text, "ticket kind subject party role actor channel"),
        *_required(LargeBinary, "body signature"),
    )
    op.create_table(
        "entry",
        Column("number", Number, primary_key=True, autoincrement=False),
        *_required(BigInteger, "stamp cause size"),
        *_required(Text, "direction party role actor channel kind outcome subject"),
        *_required(Text, "document_type document_id format media_type seal ticket"),
        *_required(BigInteger, "revision"),
        *_required(LargeBinary, "salt digest signature_digest subtrees"),
    )
    op.create_index("entry_by_party", "entry", ["party", "direction", "number"])
    op.create_index("entry_by_subject", "entry", ["subject", "number"])
    op.create_index("entry_by_document", "entry", ["document_id", "number"])
    op.create_index("entry_by_cause", "entry", ["cause"])
    op.create_index("entry_by_stamp", "entry", ["stamp"])
    op.create_table(
        "content",
        Column("number", Number, primary_key=True, autoincrement=False),
        *_required(LargeBinary, "body signature"),
    )
    # The entry that last accepted these bytes from this party, for detecting repeats.
    op.create_table(
        "accepted",
        Column("digest", LargeBinary, primary_key=True),
        Column("party", Text, primary_key=True),
        *_required(BigInteger, "number"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "tag",
        Column("tag", Text, primary_key=True),
        Column("number", BigInteger, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "checkpoint",
        Column("size", Number, primary_key=True, autoincrement=False),
        *_required(Text, "origin"),
        *_required(BigInteger, "at"),
        *_required(LargeBinary, "root signature"),
    )
    op.create_table(
        "record",
        Column("kind", Text, primary_key=True),
        Column("key", Text, primary_key=True),
        *_required(Text, "scope"),
        Column("starts", BigInteger),
        Column("ends", BigInteger),
        *_required(LargeBinary, "body"),
    )
    op.create_index("record_by_scope", "record", ["kind", "scope", "ends"])
    # The daemon's own state, on which no decision depends, such as tokens.
    op.create_table(
        "note",
        Column("topic", Text, primary_key=True),
        Column("key", Text, primary_key=True),
        *_required(LargeBinary, "body"),
    )
    # The daemons that share the database. All that one stamped before `handed_in` is in the inbox.
    op.create_table(
        "member",
        Column("id", Integer, primary_key=True, autoincrement=False),
        *_required(Text, "name keys"),
        *_required(Boolean, "leads"),
        *_required(BigInteger, "handed_in"),
    )
    # The answers to messages, until the daemon at which their senders wait has collected them.
    op.create_table(
        "answer",
        Column("member", Integer, primary_key=True),
        Column("ticket", Text, primary_key=True),
        *_required(LargeBinary, "body"),
    )
