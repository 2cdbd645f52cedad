import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy.exc import OperationalError

from adapter.store.database import NewerData
from adapter.store.postgres import Postgres
from adapter.store.tables import metadata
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


@on_sqlite
@pytest.mark.parametrize("table", ["record", "version"])
def test_the_index_alone_tells_which_rows_belong_to_a_past_day(database, table):
    query = f"SELECT 1 FROM {table} WHERE kind = '' AND scope = '' AND ends > 0 AND starts < 1"
    with database.read() as connection:
        plan = connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {query}").one()
    assert f"COVERING INDEX {table}_by_scope" in plan.detail
