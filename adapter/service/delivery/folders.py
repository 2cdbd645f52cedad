"""A folder that a party can write to, and in which nothing can therefore be trusted.

All access is relative to a descriptor that was reached without following a link.
"""

import errno
import fcntl
import os
import secrets
import signal
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from hashlib import sha256
from itertools import chain, count, islice
from pathlib import Path
from typing import NamedTuple

MAX_LISTED = 2000
_UNFINISHED = ".tmp", ".temp", ".part", ".partial", ".filepart", ".writing", "~"
SIGNATURE = ".p7s"


class Sighting(NamedTuple):
    """A file as it was seen. Sightings sort in the order in which they were written."""

    modified_ns: int
    name: str
    inode: int
    size: int
    # Unlike the time of modification, no sender can set this.
    changed_ns: int

    @classmethod
    def of(cls, name: str, status: os.stat_result) -> "Sighting":
        return cls(status.st_mtime_ns, name, status.st_ino, status.st_size, status.st_ctime_ns)

    @property
    def id(self) -> str:
        """Names this one upload. A copy of the file, even in the same place, has another id."""
        return "file-" + sha256(ascii(tuple(self)).encode()).hexdigest()[:16]


def _is_being_written(file: int) -> bool:
    """Linux refuses a read lease on a file that is open for writing. Elsewhere we cannot tell."""
    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        # A writer that comes now breaks the lease, and the usual signal for that would end us.
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except OSError as error:
        return error.errno == errno.EAGAIN and not _is_remote(os.fstat(file).st_dev)
    return False


def _is_remote(device: int) -> bool:
    """NFS and SMB refuse a lease in the same words even when nobody writes."""
    number = f"{os.major(device)}:{os.minor(device)}"
    mounts = Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
    kinds = (line.partition(" - ")[2] for line in mounts if line.split()[2] == number)
    return any(kind.startswith(("nfs", "cifs", "smb")) for kind in kinds)


@dataclass(frozen=True)
class Folder:
    root: Path
    path: str

    @contextmanager
    def _opened(self, make: bool = False) -> Iterator[int]:
        folder = os.open(self.root, os.O_RDONLY | os.O_DIRECTORY)
        try:
            for part in filter(None, self.path.split("/")):
                if make:
                    with suppress(FileExistsError):
                        os.mkdir(part, 0o770, dir_fd=folder)
                inner = os.open(part, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=folder)
                os.close(folder)
                folder = inner
            yield folder
        finally:
            os.close(folder)

    def make(self) -> None:
        with self._opened(make=True):
            pass

    def look(self, most: int = MAX_LISTED) -> list[Sighting]:
        """The plain files that have content, and a name that does not say they are unfinished."""
        found = []
        with self._opened() as folder, os.scandir(folder) as listing:
            for one in islice(listing, most):
                if one.name.startswith(".") or one.name.lower().endswith(_UNFINISHED):
                    continue
                with suppress(FileNotFoundError):
                    status = one.stat(follow_symlinks=False)
                    if stat.S_ISREG(status.st_mode) and status.st_size:
                        found.append(Sighting.of(one.name, status))
        return sorted(found)

    def read(self, seen: Sighting, limit: int) -> bytes | None:
        """Up to `limit` bytes and one more; None if the file is no longer, or not yet, at rest."""
        with self._opened() as folder:
            try:
                file = _open_to_read(folder, seen.name)
            except OSError as error:
                if error.errno in (errno.ENOENT, errno.ELOOP, errno.ENXIO):
                    return None
                raise
        try:
            if Sighting.of(seen.name, os.fstat(file)) != seen or _is_being_written(file):
                return None
            body = _read(file, min(seen.size, limit + 1))
            return body if Sighting.of(seen.name, os.fstat(file)) == seen else None
        finally:
            os.close(file)

    def remove(self, seen: Sighting) -> None:
        """Unless another file has taken its name."""
        with self._opened() as folder, suppress(FileNotFoundError):
            status = os.stat(seen.name, dir_fd=folder, follow_symlinks=False)
            if Sighting.of(seen.name, status) == seen:
                os.unlink(seen.name, dir_fd=folder)

    def publish(self, name: str, number: int, body: bytes, signature: bytes) -> None:
        """The file appears whole and after its signature. It replaces no other message."""
        stem, ending = Path(name).stem, Path(name).suffix
        further = (f"{stem}_{number}_{n}{ending}" for n in count(2))
        with self._opened() as folder:
            names = chain([name, f"{stem}_{number}{ending}"], further)
            free = next(one for one in names if _is_free(folder, one, body))
            if signature:
                _write(folder, free + SIGNATURE, signature)
            _write(folder, free, body)
            os.fsync(folder)


def _open_to_read(folder: int, name: str) -> int:
    # Without blocking, in case a pipe has been put in the file's place.
    return os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)


def _read(file: int, size: int) -> bytes:
    with os.fdopen(file, "rb", closefd=False) as stream:
        return stream.read(size)


def _is_free(folder: int, name: str, body: bytes) -> bool:
    """A name that holds these very bytes is free too: that is a delivery being repeated."""
    try:
        file = _open_to_read(folder, name)
    except FileNotFoundError:
        return True
    except OSError:
        # Raises in turn if the fault is the folder's, and not this one name's.
        os.stat(name, dir_fd=folder, follow_symlinks=False)
        return False
    try:
        return stat.S_ISREG(os.fstat(file).st_mode) and _read(file, len(body) + 1) == body
    finally:
        os.close(file)


def _write(folder: int, name: str, content: bytes) -> None:
    draft = f".{secrets.token_hex(8)}.tmp"
    file = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o660, dir_fd=folder)
    try:
        with os.fdopen(file, "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(file)
        os.rename(draft, name, src_dir_fd=folder, dst_dir_fd=folder)
    except OSError:
        with suppress(OSError):
            os.unlink(draft, dir_fd=folder)
        raise
