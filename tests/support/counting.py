"""Counting what a query reads, for the tests of how its cost grows."""

from collections import Counter

from sqlalchemy import Pool, event


class _CountedRecords:
    """Records that count what a store would have to decode, even if `having` then drops it."""

    def __init__(self, records):
        self._records, self.counts = records, Counter()

    def get(self, kind, key):
        found = self._records.get(kind, key)
        self.counts[kind] += found is not None
        return found

    def prefetch(self, kind, keys):
        pass

    def find(self, kind, scope="", during=None, having=None):
        found = self._records.find(kind, scope, during)
        self.counts[kind] += len(found)
        return list(filter(having, found))


def records_read(records, query, *arguments):
    """Return how many records of each kind the query reads."""
    query(counted := _CountedRecords(records), *arguments)
    return counted.counts


def sqlite_steps(work):
    """Return the number of instructions that SQLite runs for `work`, which grows with each row."""
    steps = Counter()

    def watch(connection, *_):
        connection.set_progress_handler(lambda: steps.update(["taken"]), 1)

    event.listen(Pool, "checkout", watch)
    try:
        work()
    finally:
        event.remove(Pool, "checkout", watch)
    return steps["taken"]
