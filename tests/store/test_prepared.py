"""Changes that are sent without waiting take effect, and fail, like any others."""

import pytest
from sqlalchemy import func, select
from sqlalchemy.exc import IntegrityError, OperationalError

from adapter.store import undecided
from adapter.store.prepared import MIN_COPIED_ROWS, pipelined
from adapter.store.tables import undecided as table
from tests.support.postgres import on_both_engines, on_postgres


def listed(database):
    with database.read() as connection:
        return sorted(connection.scalars(select(table)))


@on_both_engines
def test_pipelined_changes_keep_their_order_around_a_copy(database):
    many = range(2, 2 + MIN_COPIED_ROWS)
    with database.write() as connection, pipelined(connection):
        undecided.add(connection, [1, 2, 3])
        undecided.remove(connection, [2, 3])
        undecided.add(connection, many)
        undecided.remove(connection, [4])
    assert listed(database) == [1, 2, 3, *many[3:]]


@on_both_engines
@pytest.mark.parametrize("later_rows", [0, 1, 2, MIN_COPIED_ROWS])
def test_a_pipelined_change_that_fails_undoes_the_transaction(database, later_rows):
    with (
        pytest.raises(IntegrityError, match=r"(?i)unique"),
        database.write() as connection,
        pipelined(connection),
    ):
        undecided.add(connection, [1])
        undecided.add(connection, [1])
        undecided.add(connection, range(2, 2 + later_rows))
    with database.write() as connection:
        undecided.add(connection, [9])
    assert listed(database) == [9]


@on_postgres
def test_a_late_error_does_not_name_a_statement_that_came_after_its_cause(database):
    def write():
        with database.write() as connection, pipelined(connection):
            undecided.add(connection, [1, 1])
            undecided.add(connection, range(2, 2 + MIN_COPIED_ROWS))

    with pytest.raises(IntegrityError, match="unique") as raised:
        write()
    assert raised.value.statement is None


@on_postgres
@pytest.mark.parametrize("rows", [0, 1, 2, MIN_COPIED_ROWS])
def test_a_connection_that_is_lost_in_a_pipeline_is_replaced(database, rows):
    with pytest.raises(OperationalError, match="connection"), database.write() as connection:
        backend = connection.scalar(select(func.pg_backend_pid()))
        with pipelined(connection):
            undecided.add(connection, [100])
            with database.session() as other:
                other.execute("SELECT pg_terminate_backend(%s, 5000)", [backend])
            undecided.add(connection, range(rows))
    with database.write() as connection:
        undecided.add(connection, [9])
    assert listed(database) == [9]
