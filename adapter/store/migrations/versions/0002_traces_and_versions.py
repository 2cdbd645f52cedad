"""Add the tables that keep what each decision wrote, so that evidence can start from any day.

`version` has each state of a record, under the `number` of the entry that wrote it. `trace` has for
each decided entry the digests of those states, the number of the `note` (a later entry) that
commits to them, and the `secret` that keeps anyone from testing guesses against them.
"""

import sqlalchemy
from alembic import op
from sqlalchemy import BigInteger, Column, Integer, LargeBinary

revision = "0002"
down_revision = "0001"

# SQLite uses a primary key as its row id only if the type is exactly INTEGER, which has 64 bits.
Number = BigInteger().with_variant(Integer, "sqlite")
# With the collation "C", PostgreSQL sorts text by its bytes, as SQLite does.
Text = sqlalchemy.Text().with_variant(sqlalchemy.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "version",
        Column("kind", Text, primary_key=True),
        Column("key", Text, primary_key=True),
        Column("number", BigInteger, primary_key=True),
        Column("scope", Text, nullable=False),
        Column("starts", BigInteger),
        Column("ends", BigInteger),
        Column("body", LargeBinary),
    )
    # It is not known which entries wrote the existing records, so they get the number 0.
    op.execute(
        "INSERT INTO version (kind, key, number, scope, starts, ends, body) "
        "SELECT kind, key, 0, scope, starts, ends, body FROM record"
    )
    op.create_index("version_by_scope", "version", ["kind", "scope", "ends"])
    op.create_index("version_by_number", "version", ["number"])
    op.create_table(
        "trace",
        Column("number", Number, primary_key=True, autoincrement=False),
        Column("note", BigInteger, nullable=False),
        Column("body", LargeBinary, nullable=False),
        Column("secret", LargeBinary, nullable=False),
    )
