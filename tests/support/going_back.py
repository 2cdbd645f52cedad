"""Making a running node's SQLite database go back, and a neighbour that is asked without HTTP."""

import sqlite3
from contextlib import closing

from adapter.archive.entry import Way
from adapter.service.config.storage import DATABASE_FILE
from adapter.service.disputes.own_log import DOCUMENTS_COMPARED, HeldDocument
from adapter.service.disputes.witness import WITNESSED
from adapter.store import journal, search


def _copy(source, target):
    with closing(sqlite3.connect(source)) as reading, closing(sqlite3.connect(target)) as writing:
        reading.backup(writing)


def copy_database(node, path):
    _copy(node.settings.data / DATABASE_FILE, path)


def put_database_back(node, path):
    """Replace the database under the running node, as a failover to a lagging standby does."""
    _copy(path, node.settings.data / DATABASE_FILE)
    # A failover breaks the daemon's connections, at which its decider drops its cache.
    node.pipeline._decider.drop_cache()


class LocalWitness:
    """What the node `neighbour` holds of the node with this EIC."""

    def __init__(self, neighbour, eic):
        self._database, self._eic = neighbour.database, eic

    def checkpoint(self):
        with self._database.read() as connection:
            seen = WITNESSED.get(connection, self._eic)
        return seen and seen.head.checkpoint

    def documents(self):
        received = [search.of_party(self._eic, [Way.IN])]
        with self._database.read() as connection:
            page = search.find(connection, received, limit=DOCUMENTS_COMPARED, newest=True)
        return [HeldDocument(e.number, e.document_id, e.digest) for e in page.entries]

    def signature(self, entry):
        with self._database.read() as connection:
            return journal.content_of(connection, entry)[1]

    def body(self, entry):
        with self._database.read() as connection:
            return journal.content_of(connection, entry)[0]
