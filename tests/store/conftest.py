import pytest

from adapter.store.database import Database
from adapter.store.postgres import Postgres


@pytest.fixture
def database(tmp_path, cleanup, engine, request):
    if engine == "postgresql":
        database = Postgres(request.getfixturevalue("postgres").new_database())
    else:
        database = Database(tmp_path / "100%?.db")
    cleanup.callback(database.close)
    database.migrate()
    return database
