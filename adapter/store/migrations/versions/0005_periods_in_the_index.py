"""Put each row's start into the indexes by scope, beside its end.

A search for a past day passes over every row that ends later. It can now do so within the index.
"""

from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    for table in "record", "version":
        op.drop_index(f"{table}_by_scope", table)
        op.create_index(f"{table}_by_scope", table, ["kind", "scope", "ends", "starts"])
