"""Opening the database that the settings name, with every failure put in the operator's words."""

import fcntl
from collections.abc import Iterator
from contextlib import closing, contextmanager

from sqlalchemy.exc import DBAPIError

from adapter.service.config.settings import Settings
from adapter.service.errors import CannotStart
from adapter.store.database import Database, NewerData

DATABASE_FILE = "tieline.db"


def cause_of(error: Exception) -> str:
    """On one line, and without the statement."""
    return " ".join(str(error.orig if isinstance(error, DBAPIError) else error).split())


@contextmanager
def explaining(settings: Settings) -> Iterator[None]:
    try:
        yield
    except (OSError, DBAPIError, NewerData) as error:
        key, what = "node.data", str(settings.data)
        if settings.node.database and not isinstance(error, OSError):
            key, what = "node.database", "the database"
        raise settings.fault(key, f"cannot open {what}: {cause_of(error)}") from None


def database_of(settings: Settings) -> Database:
    if not settings.node.database:
        return Database(settings.data / DATABASE_FILE)
    from adapter.store.postgres import Postgres  # slow to import, and often not needed

    try:
        return Postgres(settings.node.database)
    except ValueError as error:
        raise settings.fault("node.database", str(error)) from None


@contextmanager
def own_database(settings: Settings) -> Iterator[Database]:
    """With its tables up to date, and the data folder locked against any other process."""
    with explaining(settings):
        settings.data.mkdir(mode=0o700, parents=True, exist_ok=True)
    with _exclusive(settings), closing(database_of(settings)) as database:
        with explaining(settings):
            database.migrate()
        yield database


@contextmanager
def _exclusive(settings: Settings) -> Iterator[None]:
    """The system drops the lock when the process ends, however it ends."""
    with explaining(settings):
        file = (settings.data / "lock").open("a")
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CannotStart(f"another daemon is already running on {settings.data}") from None
        yield
