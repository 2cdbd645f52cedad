"""Moving a node's data as a whole: into a backup, out of one, and from SQLite to PostgreSQL.

A backup is one SQLite file, whichever engine it was taken from.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy.exc import DBAPIError

from adapter.archive.checkpoint import Checkpoint
from adapter.archive.verifier import Damage
from adapter.service.bootstrap import open_database, require_own
from adapter.service.config.settings import Settings
from adapter.service.config.storage import DATABASE_FILE, cause_of, own_database
from adapter.service.deciding.restores import note_lost_time
from adapter.service.disputes.archive import verify_archive
from adapter.service.errors import CannotStart
from adapter.store.copying import copy_all, is_empty
from adapter.store.database import Database, NewerData, format_of, known_formats


@contextmanager
def _failing_as(what: str) -> Iterator[None]:
    try:
        yield
    except Damage as damage:
        raise CannotStart(f"{what}: the archive is damaged: {damage}") from None
    except (DBAPIError, NewerData, OSError) as error:
        raise CannotStart(f"{what}: {cause_of(error)}") from None


def back_up(settings: Settings, path: Path) -> Checkpoint:
    """One consistent state, while the daemons go on. The file appears once it has verified."""
    if path.exists():
        raise CannotStart(f"{path} already exists, and is left as it is")
    if not path.parent.is_dir():
        raise CannotStart(f"there is no folder {path.parent}")
    with (
        _failing_as("no backup was made"),
        open_database(settings) as source,
        TemporaryDirectory(dir=path.parent, prefix=".tieline-") as scratch,
    ):
        draft = Path(scratch, DATABASE_FILE)
        draft.touch(0o600)
        with closing(Database(draft)) as target:
            target.migrate()
            with source.read() as reading, target.write() as writing:
                if format_of(reading) != known_formats()[-1]:
                    raise CannotStart("the data is of an earlier release; back it up with that one")
                copy_all(reading, writing)
            checkpoint = verify_archive(target)
            target.consolidate()
        draft.rename(path)
        _sync(path.parent)
    return checkpoint


def restore(settings: Settings, path: Path) -> Checkpoint:
    """Only into an empty database, and only what verifies."""
    with (
        own_database(settings) as target,
        _failing_as(f"{path} was not restored"),
        TemporaryDirectory(dir=settings.data, prefix=".restoring-") as scratch,
    ):
        # A backup of an earlier release is migrated, and that must not change the backup itself.
        return _fill(settings, target, Path(shutil.copyfile(path, Path(scratch, "backup"))), path)


def move_to_postgres(settings: Settings) -> tuple[Checkpoint, Path]:
    """Returns the new name of the SQLite file, under which no daemon takes it up again."""
    path = settings.data / DATABASE_FILE
    if not settings.node.database:
        raise settings.fault("node.database", "missing; set it to where the data is to go")
    if not path.is_file():
        raise settings.fault("node.data", f"there is no {path} to copy")
    with own_database(settings) as target, _failing_as(f"{path} was not copied"):
        checkpoint = _fill(settings, target, path, path)
        return checkpoint, path.rename(path.with_name(f"{DATABASE_FILE}.copied"))


def _fill(settings: Settings, target: Database, path: Path, name: Path) -> Checkpoint:
    with closing(Database(path)) as source:
        with source.read() as reading:
            if format_of(reading) is None:
                raise CannotStart(f"{name} holds no data of Tieline")
        source.migrate()
        with source.read() as reading, target.write(lengthy=True) as writing:
            if not is_empty(writing):
                raise CannotStart("the node's database is not empty, and is left as it is")
            require_own(reading, settings, name)
            verify_archive(source)
            copy_all(reading, writing)
            # A file that is moved to PostgreSQL is copied under its own name, and lacks nothing.
            note_lost_time(writing, settings.data, from_a_backup=path != name)
        source.consolidate()
    return verify_archive(target)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
