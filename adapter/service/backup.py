"""Backing up a node's data, restoring it, and moving it from SQLite to PostgreSQL.

A backup is one SQLite file, whichever engine it was taken from. Every copy is verified, and each
operation returns the copy's latest checkpoint.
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
from adapter.service.bootstrap import open_database, require_own_data
from adapter.service.config.settings import Settings
from adapter.service.config.storage import DATABASE_FILE, cause_of, open_exclusively
from adapter.service.deciding.restores import report_restore
from adapter.service.disputes.archive import verify_archive
from adapter.service.errors import CannotStart
from adapter.store.copying import copy_all, is_empty
from adapter.store.database import Database, NewerData, format_of, known_formats


@contextmanager
def _explain_failure(prefix: str) -> Iterator[None]:
    """Turn damage and database or file errors into CannotStart, with `prefix` before the cause."""
    try:
        yield
    except Damage as damage:
        raise CannotStart(f"{prefix}: the archive is damaged: {damage}") from None
    except (DBAPIError, NewerData, OSError) as error:
        raise CannotStart(f"{prefix}: {cause_of(error)}") from None


def back_up(settings: Settings, path: Path) -> Checkpoint:
    """Write one consistent snapshot to the new file `path`, while the daemons keep running.

    The file appears only once its archive has been verified.
    """
    if path.exists():
        raise CannotStart(f"{path} already exists, and is left as it is")
    if not path.parent.is_dir():
        raise CannotStart(f"there is no folder {path.parent}")
    with (
        _explain_failure("no backup was made"),
        open_database(settings) as source,
        TemporaryDirectory(dir=path.parent, prefix=".tieline-") as scratch,
    ):
        draft = Path(scratch, DATABASE_FILE)
        draft.touch(0o600)
        with closing(Database(draft)) as target:
            target.migrate()
            with source.read() as reading, target.write() as writing:
                current_format = known_formats()[-1]
                if format_of(reading) != current_format:
                    raise CannotStart("the data is of an earlier release; back it up with that one")
                copy_all(reading, writing)
            checkpoint = verify_archive(target)
            target.consolidate()  # Moves SQLite's write-ahead log into the file itself.
        draft.rename(path)
        _sync(path.parent)
    return checkpoint


def restore(settings: Settings, path: Path) -> Checkpoint:
    """Copy the backup at `path` into the node's database, which must be empty."""
    with (
        open_exclusively(settings) as target,
        _explain_failure(f"{path} was not restored"),
        TemporaryDirectory(dir=settings.data, prefix=".restoring-") as scratch,
    ):
        # A backup of an earlier release has to be migrated, so work on a copy of the file.
        working_copy = Path(shutil.copyfile(path, Path(scratch, "backup")))
        return _copy_into(settings, target, working_copy, original=path)


def restore_in_place(settings: Settings) -> Checkpoint:
    """Verify the node's own database, and mark it as an older copy that was put back."""
    with open_database(settings):  # This refuses a node that has never run.
        pass
    with open_exclusively(settings) as database, _explain_failure("nothing was marked"):
        checkpoint = verify_archive(database)
        with database.write() as connection:
            require_own_data(connection, settings, settings.data)
            report_restore(connection)
    return checkpoint


def move_to_postgres(settings: Settings) -> tuple[Checkpoint, Path]:
    """Copy the node's SQLite data into its PostgreSQL database, which must be empty.

    The SQLite file is then renamed, so that no daemon uses it again. Return the checkpoint and the
    file's new path.
    """
    path = settings.data / DATABASE_FILE
    if not settings.node.database:
        raise settings.fault("node.database", "missing; set it to where the data is to go")
    if not path.is_file():
        raise settings.fault("node.data", f"there is no {path} to copy")
    with open_exclusively(settings) as target, _explain_failure(f"{path} was not copied"):
        # The file is not used again, so it can be migrated in place, without a working copy.
        checkpoint = _copy_into(settings, target, path, original=path)
        return checkpoint, path.rename(path.with_name(f"{DATABASE_FILE}.copied"))


def _copy_into(settings: Settings, target: Database, path: Path, original: Path) -> Checkpoint:
    """Migrate and verify the SQLite file at `path`, and copy it into the empty `target`.

    `original` is the file that the user named. It differs from `path` when `path` is the working
    copy of a backup.
    """
    with closing(Database(path)) as source:
        with source.read() as reading:
            if format_of(reading) is None:
                raise CannotStart(f"{original} holds no data of Tieline")
        source.migrate()
        # Without `lengthy`, PostgreSQL would cut off a writer that pauses, as for the verification.
        with source.read() as reading, target.write(lengthy=True) as writing:
            if not is_empty(writing):
                raise CannotStart("the node's database is not empty, and is left as it is")
            require_own_data(reading, settings, original)
            verify_archive(source)
            copy_all(reading, writing)
            # Nothing here can show that a backup is complete, since the data folder may be as old
            # as it is. But the live file that moves to PostgreSQL has all entries.
            if path != original:
                report_restore(writing)
        source.consolidate()
    return verify_archive(target)


def _sync(folder: Path) -> None:
    """Flush a folder to disk, so that a rename in it survives a crash."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
