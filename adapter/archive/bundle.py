"""The evidence bundle: a zip of plain files under one signed manifest, and its verifier."""

import zipfile
import zlib
from collections.abc import Iterator
from datetime import date
from hashlib import sha256
from itertools import pairwise
from typing import IO, Annotated, Literal

import msgspec
from cryptography import x509
from msgspec import Meta, Struct

from adapter.archive.checkpoint import Checkpoint, lines, verifies
from adapter.archive.entry import Entry, EntryKind
from adapter.archive.keys import Keys
from adapter.archive.merkle import is_consistent
from adapter.archive.proofs import Hashes, Head, Included, Unproven, decode, keys_at
from adapter.archive.timestamps import Anchor
from adapter.archive.trace import TRACES, Trace, TraceNote
from adapter.archive.verifier import Damage, check_bytes, check_signature
from adapter.documents.limits import MAX_BYTES, MEBIBYTE

# The second format added records and traces for an auditor, and the third receipts and readings.
Format = Literal["tieline-bundle-1", "tieline-bundle-2", "tieline-bundle-3"]
PLAIN: Format = "tieline-bundle-1"
CURRENT: Format = "tieline-bundle-3"
MANIFEST, MANIFEST_SIGNATURE = "manifest.json", "manifest.sig"
ANCHOR_STATEMENT, ANCHOR_REPLY = "anchor/checkpoint.txt", "anchor/reply.tsr"
MAX_ENTRIES = 50_000
MAX_CONTENT_BYTES = 2048 * MEBIBYTE
MAX_MANIFEST_BYTES = 128 * MEBIBYTE
MAX_FILES = 4 * MAX_ENTRIES + 1000
MAX_BUNDLE_BYTES = MAX_CONTENT_BYTES + 4 * MAX_MANIFEST_BYTES
_BAD_ZIP = zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError
# An entry of the day; one that only sets the scene for it; one whose bytes are left out.
Part = Literal["day", "context", "withheld"]


class Item(Included, frozen=True):
    part: Part
    # The leaf of the receipt that the entry decides.
    receipt: Included | None = None


class Sealed(Struct, frozen=True):
    """An accepted bid that is left out with its leaf, whose hash would let guesses be tested."""

    entry: int
    auctions: tuple[str, ...]
    # Rejected revisions of the same document, which cannot be judged without it.
    rejected_after: tuple[int, ...] = ()


class Anchored(Struct, frozen=True):
    checkpoint: Checkpoint
    consistency: Hashes


class Manifest(Head, frozen=True, kw_only=True):
    format: Format = PLAIN
    border: str
    day: date
    # Whose bundle it is; empty for an auditor's, which holds the whole day.
    party: str
    entries: Annotated[tuple[Item, ...], Meta(max_length=MAX_ENTRIES)]
    sealed: tuple[Sealed, ...] = ()
    anchor: Anchored | None = None
    # The SHA-256 of each file that is no entry.
    files: dict[str, str] = {}


class Held(Struct, frozen=True, omit_defaults=True):
    """A record, or without a body its removal, opened against the trace of the entry that wrote it.

    Entry 0 stands for one that left no trace.
    """

    kind: str
    key: str
    body: str | None = None
    entry: int = 0
    blind: str = ""


class State(Struct, frozen=True, omit_defaults=True):
    """Of one entry: the records that it met and that no entry of the bundle wrote, and its own."""

    met: tuple[Held, ...] = ()
    wrote: tuple[Held, ...] = ()
    # The sealed entry that its outcome rests on; 0 for one that left no trace.
    rests_on: int | None = None


class Noted(Included, frozen=True):
    """A note of traces, with those of them that the bundle needs."""

    note: str
    traces: tuple[str, ...]


STATE_FOLDER, TRACES_FOLDER = "state/", "traces/"
READING_ENDING = ".read.json"


def state_path(number: int) -> str:
    return f"{STATE_FOLDER}{number:06}.json"


def path_of(entry: Entry, part: Part) -> str:
    return f"{'messages' if part == 'day' else 'context'}/{entry.file_name}"


def _statement(form: Format, manifest: bytes) -> bytes:
    return lines(form, sha256(manifest).hexdigest())


class BundleWriter:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._zip = archive
        self._files: dict[str, str] = {}

    def add_entry(
        self, entry: Entry, part: Part, body: bytes, signature: bytes, reading: bytes
    ) -> None:
        self._zip.writestr(path_of(entry, part), body)
        if reading:
            self._zip.writestr(path_of(entry, part) + READING_ENDING, reading)
        if signature:
            self._zip.writestr(f"{path_of(entry, part)}.p7s", signature)

    def add_file(self, name: str, content: bytes) -> None:
        self._zip.writestr(name, content)
        self._files[name] = sha256(content).hexdigest()

    def finish(self, manifest: Manifest, keys: Keys) -> None:
        content = msgspec.json.encode(msgspec.structs.replace(manifest, files=self._files))
        self._zip.writestr(MANIFEST, content)
        self._zip.writestr(
            MANIFEST_SIGNATURE, keys.checkpoint_key.sign(_statement(manifest.format, content))
        )


def within_limits(archive: zipfile.ZipFile) -> bool:
    members = archive.infolist()
    return len(members) <= MAX_FILES and sum(one.file_size for one in members) <= MAX_BUNDLE_BYTES


def _open_zip(file: IO[bytes]) -> zipfile.ZipFile:
    if file.seek(0, 2) > MAX_BUNDLE_BYTES:
        raise Unproven(f"it has more than {MAX_BUNDLE_BYTES:,} bytes, the limit")
    try:
        archive = zipfile.ZipFile(file)
    except _BAD_ZIP as error:
        raise Unproven(f"it is no readable zip file: {error}") from None
    members = archive.infolist()
    if not within_limits(archive):
        raise Unproven(
            f"it unpacks to more than {MAX_FILES:,} files or {MAX_BUNDLE_BYTES:,} bytes, the limits"
        )
    if len({one.filename for one in members}) < len(members):
        raise Unproven("it holds two files of one name")
    if any(one.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for one in members):
        raise Unproven("it is packed by another method than deflate")
    return archive


class Bundle:
    """Nothing is unpacked to disk. `check` must pass before anything in it is believed."""

    def __init__(self, file: IO[bytes]) -> None:
        self._zip = _open_zip(file)
        self._unread = {one.filename for one in self._zip.infolist() if not one.is_dir()}
        self._stated = self.read(MANIFEST, MAX_MANIFEST_BYTES)
        self.manifest = decode(self._stated, Manifest, MANIFEST)

    def read(self, name: str, limit: int = MAX_BYTES) -> bytes:
        try:
            with self._zip.open(name) as member:
                content = member.read(limit + 1)
        except KeyError:
            raise Unproven(f"{name} is missing") from None
        except _BAD_ZIP as error:
            raise Unproven(f"{name} cannot be unpacked: {error}") from None
        if len(content) > limit:
            raise Unproven(f"{name} has more than {limit:,} bytes, the limit")
        self._unread.discard(name)
        return content

    def entries(self) -> Iterator[tuple[Entry, Part]]:
        for item in self.manifest.entries:
            yield item.entry_under(self.manifest.checkpoint), item.part

    def receipts(self) -> Iterator[Entry]:
        """The receipt of each entry that decides one, proved against the log."""
        for item, (entry, _) in zip(self.manifest.entries, self.entries(), strict=True):
            if item.receipt or entry.receipt:
                receipt = (
                    item.receipt.entry_under(self.manifest.checkpoint) if item.receipt else None
                )
                if receipt is None or not entry.decides(receipt):
                    raise Damage(entry.number, "does not come with its receipt")
                yield receipt

    def content_of(self, entry: Entry, part: Part) -> tuple[bytes, bytes, bytes]:
        """An entry's bytes, their signature and their reading."""
        path = path_of(entry, part)
        return (
            self.read(path),
            self.read(f"{path}.p7s") if entry.signature_digest else b"",
            self.read(path + READING_ENDING) if entry.reading_digest else b"",
        )

    def state_of(self, number: int) -> State:
        if (name := state_path(number)) not in self.manifest.files:
            return State()
        return decode(self.read(name, MAX_MANIFEST_BYTES), State, name)

    def traces(self) -> dict[int, Trace]:
        """Each proved against the log."""
        found = {}
        for name in (one for one in self.manifest.files if one.startswith(TRACES_FOLDER)):
            noted = decode(self.read(name, MAX_MANIFEST_BYTES), Noted, name)
            entry = noted.entry_under(self.manifest.checkpoint)
            check_bytes(entry, noted.note.encode(), b"")
            if (entry.kind, entry.subject) != (EntryKind.NOTE, TRACES):
                raise Damage(entry.number, "is no note of traces")
            digests = decode(noted.note.encode(), TraceNote, name).traces
            for text in map(str.encode, noted.traces):
                trace = decode(text, Trace, name)
                if digests.get(trace.entry) != sha256(text).hexdigest() or trace.entry in found:
                    raise Damage(trace.entry, "has another trace than was journaled")
                found[trace.entry] = trace
        return found

    @property
    def anchor(self) -> Anchor | None:
        stated = self.manifest.anchor
        return Anchor(stated.checkpoint, self.read(ANCHOR_REPLY)) if stated else None

    def check(self, certificate: x509.Certificate) -> None:
        """Raises Unproven or Damage. Trust starts from `certificate`, and from nothing inside."""
        keys = self.manifest.trusted_through(certificate)
        last: Entry | None = None
        for entry, part in self.entries():
            if last and entry.number <= last.number:
                raise Damage(entry.number, "is out of order")
            if part != "withheld":
                body, signature, reading = self.content_of(entry, part)
                check_bytes(entry, body, signature, reading)
                check_signature(entry, body, signature, keys_at(keys, entry.number))
            last = entry
        self._check_stamps()
        key = keys[max(keys)].statement.checkpoint_key
        if not verifies(
            key, self.read(MANIFEST_SIGNATURE), _statement(self.manifest.format, self._stated)
        ):
            raise Unproven(f"{MANIFEST} is not the one that the node signed")
        for name, digest in self.manifest.files.items():
            if sha256(self.read(name, MAX_MANIFEST_BYTES)).hexdigest() != digest:
                raise Unproven(f"{name} is not the file that the node signed")
        self._check_anchor(last.number if last else 0)
        if self._unread:
            raise Unproven(f"{min(self._unread)} does not belong to it")

    def _check_stamps(self) -> None:
        """Only an entry that decides a receipt may be stamped before those that precede it."""
        entries = [entry for entry, _ in self.entries() if not entry.receipt]
        in_order = sorted([*entries, *self.receipts()], key=lambda entry: entry.number)
        for before, entry in pairwise(in_order):
            if entry.stamp < before.stamp:
                raise Damage(entry.number, "is out of order")

    def _check_anchor(self, last_entry: int) -> None:
        if (anchor := self.manifest.anchor) is None:
            return
        old, new = anchor.checkpoint, self.manifest.checkpoint
        follows = is_consistent(old.size, old.root, new.size, new.root, anchor.consistency)
        if not follows or old.size < last_entry:
            raise Unproven("the time-stamped checkpoint does not cover its entries")
        if self.read(ANCHOR_STATEMENT) != old.statement():
            raise Unproven(f"{ANCHOR_STATEMENT} is not the time-stamped checkpoint")
