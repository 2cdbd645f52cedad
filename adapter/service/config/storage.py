"""Opening the database that the settings name, with every failure worded for the operator."""

import fcntl
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager

from sqlalchemy.exc import DBAPIError

from adapter.service.config.settings import Settings
from adapter.service.errors import CannotStart
from adapter.store.database import Database, NewerData, StillInUse

DATABASE_FILE = "tieline.db"
# For TLS, libpq looks for a client certificate below HOME even if none is needed.
_CLOSED_HOME = re.compile(r'\.postgresql/[\w.]+": Permission denied')


def cause_of(error: Exception) -> str:
    """Return the error's text on one line, without the SQL statement that SQLAlchemy adds."""
    return " ".join(str(error.orig if isinstance(error, DBAPIError) else error).split())


@contextmanager
def explain_open_errors(settings: Settings) -> Iterator[None]:
    """Turn a file or database error into CannotStart, naming the setting that it concerns."""
    try:
        yield
    except (OSError, DBAPIError, NewerData, StillInUse) as error:
        key, target = "node.data", str(settings.data)
        if settings.node.database and not isinstance(error, OSError):
            key, target = "node.database", "the database"
        cause = cause_of(error)
        if _CLOSED_HOME.search(cause):
            cause += "; set HOME to a folder that this user can read"
        raise settings.fault(key, f"cannot open {target}: {cause}") from None


def database_of(settings: Settings) -> Database:
    """Return the PostgreSQL database if the settings name one, or else the SQLite one."""
    if not settings.node.database:
        return Database(settings.data / DATABASE_FILE)
    from adapter.store.postgres import Postgres  # slow to import, and often not needed

    try:
        return Postgres(settings.node.database)
    except ValueError as error:
        raise settings.fault("node.database", str(error)) from None


@contextmanager
def open_exclusively(settings: Settings) -> Iterator[Database]:
    """Lock the data folder against other processes, and yield the migrated database."""
    with explain_open_errors(settings):
        settings.data.mkdir(mode=0o700, parents=True, exist_ok=True)
    with _data_folder_lock(settings), closing(database_of(settings)) as database:
        with explain_open_errors(settings):
            database.migrate()
        yield database


@contextmanager
def _data_folder_lock(settings: Settings) -> Iterator[None]:
    """Hold the data folder's lock, which the system releases however the process ends."""
    with explain_open_errors(settings):
        file = (settings.data / "lock").open("a")
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CannotStart(f"another daemon is already running on {settings.data}") from None
        yield
