"""What each decision wrote, so that evidence can start from any day."""

import sqlalchemy
from alembic import op
from sqlalchemy import BigInteger, Column, Integer, LargeBinary

revision = "0002"
down_revision = "0001"

Number = BigInteger().with_variant(Integer, "sqlite")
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
