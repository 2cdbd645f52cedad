"""Safe access to a folder whose contents cannot be trusted, because a party can write to it.

Every file is accessed relative to a descriptor of the folder, and no symbolic link is followed.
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
_UNFINISHED_ENDINGS = ".tmp", ".temp", ".part", ".partial", ".filepart", ".writing", "~"
SIGNATURE_ENDING = ".p7s"


class FileSnapshot(NamedTuple):
    """A file's name and status when it was listed. Snapshots sort by time of modification."""

    modified_ns: int
    name: str
    inode: int
    size: int
    # The inode's ctime. Unlike the time of modification, no sender can set it.
    changed_ns: int

    @classmethod
    def of(cls, name: str, status: os.stat_result) -> "FileSnapshot":
        return cls(status.st_mtime_ns, name, status.st_ino, status.st_size, status.st_ctime_ns)

    @property
    def id(self) -> str:
        """An id for this upload. Uploading the same file again changes the ctime, and so the id."""
        return "file-" + sha256(ascii(tuple(self)).encode()).hexdigest()[:16]


def _is_being_written(file: int) -> bool:
    """Whether some process has the file open for writing. False where we cannot tell.

    The test is to take a read lease, which Linux refuses on such a file.
    """
    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        # If a writer opens the file during our lease, the kernel signals us. The default signal,
        # SIGIO, would kill the process, whereas SIGURG is ignored.
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except OSError as error:
        # EAGAIN means that a writer has the file open, except on a remote mount. Any other error,
        # such as not owning the file, tells us nothing.
        return error.errno == errno.EAGAIN and not _is_remote(os.fstat(file).st_dev)
    return False


def _is_remote(device: int) -> bool:
    """Whether the device is an NFS or SMB mount, where a lease fails even when nobody writes."""
    number = f"{os.major(device)}:{os.minor(device)}"
    mounts = Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
    # In each line, the third field is the device, and the file system's type follows " - ".
    file_systems = (line.partition(" - ")[2] for line in mounts if line.split()[2] == number)
    return any(name.startswith(("nfs", "cifs", "smb")) for name in file_systems)


@dataclass(frozen=True)
class Folder:
    """The folder `path` below the trusted directory `root`."""

    root: Path
    path: str

    @contextmanager
    def _opened(self, make: bool = False) -> Iterator[int]:
        """Yield a descriptor of the folder. With `make`, create any missing part of its path."""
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

    def list_files(self, limit: int = MAX_LISTED) -> list[FileSnapshot]:
        """Return the regular, non-empty files among the first `limit` names, oldest first.

        Hidden files, and files whose ending marks an unfinished upload, are left out.
        """
        found = []
        with self._opened() as folder, os.scandir(folder) as listing:
            for item in islice(listing, limit):
                if item.name.startswith(".") or item.name.lower().endswith(_UNFINISHED_ENDINGS):
                    continue
                with suppress(FileNotFoundError):
                    status = item.stat(follow_symlinks=False)
                    if stat.S_ISREG(status.st_mode) and status.st_size:
                        found.append(FileSnapshot.of(item.name, status))
        return sorted(found)

    def read(self, snapshot: FileSnapshot, limit: int) -> bytes | None:
        """Return the file's bytes, or None if it has changed, has gone or is still being written.

        At most `limit + 1` bytes are read, so that the caller can tell that a file is too large.
        """
        with self._opened() as folder:
            try:
                file = _open_to_read(folder, snapshot.name)
            except OSError as error:
                # The file has gone, or a symbolic link or a socket has taken its place.
                if error.errno in (errno.ENOENT, errno.ELOOP, errno.ENXIO):
                    return None
                raise
        try:
            has_changed = FileSnapshot.of(snapshot.name, os.fstat(file)) != snapshot
            if has_changed or _is_being_written(file):
                return None
            body = _read(file, min(snapshot.size, limit + 1))
            return body if FileSnapshot.of(snapshot.name, os.fstat(file)) == snapshot else None
        finally:
            os.close(file)

    def remove(self, snapshot: FileSnapshot) -> None:
        """Delete the file, unless it has changed or another file has taken its name."""
        with self._opened() as folder, suppress(FileNotFoundError):
            status = os.stat(snapshot.name, dir_fd=folder, follow_symlinks=False)
            if FileSnapshot.of(snapshot.name, status) == snapshot:
                os.unlink(snapshot.name, dir_fd=folder)

    def publish(self, name: str, number: int, body: bytes, signature: bytes) -> None:
        """Write a file atomically. Any signature is written first, as a file beside it.

        If a different file already has the name, `number` (the message's journal entry) is added to
        the name, and then a counter if need be: a.xml, a_57.xml, a_57_2.xml.
        """
        stem, ending = Path(name).stem, Path(name).suffix
        numbered = (f"{stem}_{number}_{n}{ending}" for n in count(2))
        with self._opened() as folder:
            names = chain([name, f"{stem}_{number}{ending}"], numbered)
            free_name = next(candidate for candidate in names if _is_free(folder, candidate, body))
            if signature:
                _write(folder, free_name + SIGNATURE_ENDING, signature)
            _write(folder, free_name, body)
            os.fsync(folder)


def _open_to_read(folder: int, name: str) -> int:
    # O_NONBLOCK keeps us from hanging if a named pipe has been put in the file's place.
    return os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)


def _read(file: int, size: int) -> bytes:
    with os.fdopen(file, "rb", closefd=False) as stream:
        return stream.read(size)


def _is_free(folder: int, name: str, body: bytes) -> bool:
    """Whether the name is unused, or holds exactly `body` because a delivery is being repeated."""
    try:
        file = _open_to_read(folder, name)
    except FileNotFoundError:
        return True
    except OSError:
        # Either the name is taken by something that cannot be opened, such as a link, or the whole
        # folder is unusable. If it is the folder, `stat` raises and ends the search for a name.
        os.stat(name, dir_fd=folder, follow_symlinks=False)
        return False
    try:
        return stat.S_ISREG(os.fstat(file).st_mode) and _read(file, len(body) + 1) == body
    finally:
        os.close(file)


def _write(folder: int, name: str, content: bytes) -> None:
    """Write a hidden temporary file, sync it to disk, and rename it to `name`."""
    temporary = f".{secrets.token_hex(8)}.tmp"
    file = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o660, dir_fd=folder)
    try:
        with os.fdopen(file, "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(file)
        os.rename(temporary, name, src_dir_fd=folder, dst_dir_fd=folder)
    except OSError:
        with suppress(OSError):
            os.unlink(temporary, dir_fd=folder)
        raise
