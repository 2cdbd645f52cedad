from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy.exc import OperationalError

from adapter.store.database import NewerData, StillInUse, format_of, known_formats
from adapter.store.membership import Membership
from adapter.store.postgres import Postgres
from adapter.store.tables import metadata
from tests.support.migrations import set_back_to_0005
from tests.support.postgres import on_both_engines, on_postgres, on_sqlite


@on_both_engines
def test_the_migrations_make_the_tables_that_the_code_describes(database):
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


@on_sqlite
def test_commits_are_durable(database):
    with database.read() as connection:
        modes = [
            connection.exec_driver_sql(f"PRAGMA {p}").scalar()
            for p in ("journal_mode", "synchronous")
        ]
    assert modes == ["wal", 2]


@on_postgres
def test_commits_are_durable_whatever_the_databases_default(database, postgres):
    with database.session() as session:
        name = session.info.dbname
    postgres.execute(f"ALTER DATABASE {name} SET synchronous_commit = off")
    database.engine.dispose()
    with database.write() as connection:
        assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"


def test_a_database_that_cannot_hold_every_letter_is_refused(postgres):
    url = postgres.new_database("ENCODING LATIN1 TEMPLATE template0")
    with pytest.raises(OperationalError, match="expected UTF8"):
        Postgres(url).migrate()


@on_both_engines
def test_data_from_a_later_release_is_left_alone(database):
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(NewerData, match="9999"):
        database.migrate()


@on_postgres
def test_nothing_is_migrated_under_a_daemon_that_still_runs(database, postgres):
    set_back_to_0005(database)
    with closing(Membership(database)) as running:
        running.join("old:8080", "keys")
        with pytest.raises(StillInUse, match="old:8080"):
            database.migrate()
        with database.read() as connection:
            assert format_of(connection) == "0005"
        # Another node on the same server is not held up.
        with closing(Postgres(postgres.new_database())) as other:
            other.migrate()
            set_back_to_0005(other)
            other.migrate()
        with database.session() as session:
            session.execute(
                "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
                "WHERE application_name = %s",
                [f"tieline {running.id} presence"],
            )
    # The daemon has died, and its row of `member` is left behind.
    database.migrate()
    with database.read() as connection:
        assert format_of(connection) == known_formats()[-1]


@on_sqlite
@pytest.mark.parametrize("table", ["record", "version"])
def test_the_index_alone_tells_which_rows_belong_to_a_past_day(database, table):
    query = f"SELECT 1 FROM {table} WHERE kind = '' AND scope = '' AND ends > 0 AND starts < 1"
    with database.read() as connection:
        plan = connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {query}").one()
    assert f"COVERING INDEX {table}_by_scope" in plan.detail
