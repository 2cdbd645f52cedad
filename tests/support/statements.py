"""Watching a node's statements, whether they go through SQLAlchemy or straight to the driver."""

from contextlib import contextmanager

from sqlalchemy import Engine, event

from adapter.store import prepared


@contextmanager
def before_each_statement(callback):
    """Call `callback` with the SQL of each statement of any database, and with "COMMIT"."""
    call = prepared._Prepared._call

    def call_prepared(self, connection, work):
        callback(self._compiled(connection).text)
        return call(self, connection, work)

    def on_event(connection, cursor=None, statement="COMMIT", *_):
        callback(statement)

    moments = "before_cursor_execute", "commit"
    for moment in moments:
        event.listen(Engine, moment, on_event)
    prepared._Prepared._call = call_prepared
    try:
        yield
    finally:
        prepared._Prepared._call = call
        for moment in moments:
            event.remove(Engine, moment, on_event)
