"""Looking up which auctions, borders, days and months some journal entries are about."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import Connection, func, select

from adapter.store.tables import IS_TOPIC, tag

# The most values of one topic that are returned for an entry. A rejected document may name
# thousands of auctions.
MAX_VALUES = 100


def topics_of(connection: Connection, numbers: Sequence[int]) -> dict[tuple[int, str], list[str]]:
    """Return the sorted values by entry number and topic, such as (17, "border"): ["HU-HR"]."""
    same_topic = tag.c.number, func.substr(tag.c.tag, 1, 4)
    rank = func.row_number().over(partition_by=same_topic, order_by=tag.c.tag).label("rank")
    ranked = select(tag.c.number, tag.c.tag, rank).where(tag.c.number.in_(numbers), IS_TOPIC)
    rows = ranked.subquery()
    query = select(rows.c.number, rows.c.tag).where(rows.c.rank <= MAX_VALUES).order_by(rows.c.tag)
    found = defaultdict(list)
    for number, name in connection.execute(query):
        topic, _, value = name.partition(":")
        found[number, topic].append(value)
    return dict(found)
