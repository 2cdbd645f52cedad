import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from adapter.store.database import Database, NewerData
from adapter.store.tables import metadata


@pytest.fixture
def database(tmp_path, cleanup):
    database = Database(tmp_path / "100%?.db")
    cleanup.callback(database.close)
    database.migrate()
    return database


def test_the_migrations_make_the_tables_that_the_code_describes(database):
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_commits_are_durable(database):
    with database.read() as connection:
        modes = [
            connection.exec_driver_sql(f"PRAGMA {p}").scalar()
            for p in ("journal_mode", "synchronous")
        ]
    assert modes == ["wal", 2]


def test_data_from_a_later_release_is_left_alone(database):
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(NewerData, match="9999"):
        database.migrate()
