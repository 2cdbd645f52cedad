"""A message's receipt as an entry of its own, and what was read from its bytes."""

from alembic import op
from sqlalchemy import BigInteger, Column, Integer, LargeBinary, text

revision = "0003"
down_revision = "0002"

# SQLite uses a primary key as the row's own id only if its type is exactly INTEGER.
Number = BigInteger().with_variant(Integer, "sqlite")


def upgrade() -> None:
    # The SQL for an empty string of bytes. SQLite needs x'', since it would store '' as a text.
    no_bytes = text("x''" if op.get_bind().dialect.name == "sqlite" else "''")
    op.add_column("entry", Column("receipt", BigInteger, nullable=False, server_default="0"))
    op.add_column("entry", Column("dated", BigInteger))
    op.add_column(
        "entry", Column("reading_digest", LargeBinary, nullable=False, server_default=no_bytes)
    )
    op.create_index("entry_by_receipt", "entry", ["receipt"])
    op.create_table(
        "reading",
        Column("number", Number, primary_key=True, autoincrement=False),
        Column("body", LargeBinary, nullable=False),
    )
    op.create_table("undecided", Column("receipt", Number, primary_key=True, autoincrement=False))
    if op.get_bind().dialect.name == "postgresql":
        # These bodies are already compressed, so the server need not try.
        for table in "content", "inbox", "reading":
            op.execute(f"ALTER TABLE {table} ALTER COLUMN body SET STORAGE EXTERNAL")
