"""An index by which the mailbox finds each message's auctions, borders, days and months."""

from alembic import op
from sqlalchemy import text

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    is_topic = text("substr(tag, 1, 4) IN ('auct', 'bord', 'day:', 'mont')")
    op.create_index(
        "topic_by_number",
        "tag",
        ["number", "tag"],
        sqlite_where=is_topic,
        postgresql_where=is_topic,
    )
