"""Writing and verifying an evidence bundle: a zip of plain files under one signed manifest.

A bundle holds the journal entries of one border and day. The journal is a Merkle log, in which an
entry's *leaf* is its metadata with the digest of its bytes. Each entry comes with an *inclusion
proof*: the hashes that lead from its leaf to the root in a signed *checkpoint*.

An auditor's bundle also holds the records needed to decide those entries again, and their *traces*.
A trace lists the digests of the records that one entry wrote, and so vouches for them.
"""

import os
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

from adapter.archive.checkpoint import Checkpoint, encode_lines, is_valid_signature
from adapter.archive.entry import Entry, EntryKind
from adapter.archive.keys import Keys
from adapter.archive.merkle import is_consistent
from adapter.archive.proofs import Hashes, Head, Included, Unproven, decode, keys_at
from adapter.archive.timestamps import Anchor
from adapter.archive.trace import TRACES_SUBJECT, Trace, TraceNote
from adapter.archive.verifier import Damage, check_bytes, check_signature
from adapter.documents.limits import MAX_BYTES, MEBIBYTE

# Format 2 added records and traces for an auditor. Format 3 added receipts and readings.
Format = Literal["tieline-bundle-1", "tieline-bundle-2", "tieline-bundle-3"]
FIRST_FORMAT: Format = "tieline-bundle-1"
CURRENT_FORMAT: Format = "tieline-bundle-3"
MANIFEST, MANIFEST_SIGNATURE = "manifest.json", "manifest.sig"
ANCHOR_STATEMENT, ANCHOR_REPLY = "anchor/checkpoint.txt", "anchor/reply.tsr"
MAX_ENTRIES = 50_000
MAX_CONTENT_BYTES = 2048 * MEBIBYTE
MAX_MANIFEST_BYTES = 128 * MEBIBYTE
# An entry has up to four files: its bytes, signature, reading and state. The further 1000 are for
# the manifest, the traces and the *anchor*, which is a time-stamp authority's dating of the log.
MAX_FILES = 4 * MAX_ENTRIES + 1000
# The entries' content, and an allowance for the manifest and the other files.
MAX_BUNDLE_BYTES = MAX_CONTENT_BYTES + 4 * MAX_MANIFEST_BYTES
_BAD_ZIP = zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError
# Why an entry is in the bundle: it concerns the "day"; it is "context" that the day depends on,
# such as a configuration; or it is "withheld": the bundle proves that it exists, without its bytes.
Part = Literal["day", "context", "withheld"]


class ManifestEntry(Included, frozen=True):
    """An entry as the manifest lists it: its leaf, its inclusion proof and its part."""

    part: Part
    # The receipt (the earlier entry that recorded the message's arrival), with its proof.
    receipt: Included | None = None


class SealedBid(Struct, frozen=True):
    """An accepted bid document that is left out because its auctions have not all closed.

    Even its leaf is left out, since the digest in it would let a reader test guesses at the bids.
    """

    entry: int
    auctions: tuple[str, ...]
    # The entries of later revisions that the node rejected. A verifier cannot check those
    # rejections, since they may depend on this revision.
    rejected_after: tuple[int, ...] = ()


class AnchorProof(Struct, frozen=True):
    """A checkpoint that a time-stamp authority dated, and proof that the log continues it."""

    checkpoint: Checkpoint
    # The Merkle proof that the manifest's checkpoint extends this one.
    consistency: Hashes


class Manifest(Head, frozen=True, kw_only=True):
    """A bundle's table of contents, which the node signs.

    From `Head` it has the `checkpoint`, and the journal entries that state the node's keys.
    """

    format: Format = FIRST_FORMAT
    border: str
    day: date
    # Whose bundle it is; empty for an auditor's, which holds the whole day.
    party: str
    entries: Annotated[tuple[ManifestEntry, ...], Meta(max_length=MAX_ENTRIES)]
    sealed: tuple[SealedBid, ...] = ()
    anchor: AnchorProof | None = None
    # The SHA-256 of each file that does not belong to an entry, by file name.
    files: dict[str, str] = {}


class DisclosedRecord(Struct, frozen=True, omit_defaults=True):
    """A record that the bundle discloses, with what is needed to check it against a trace."""

    kind: str
    key: str
    # The record as JSON; None if the record was removed.
    body: str | None = None
    # The entry that wrote the record; 0 if that was under release 0.1.0, which left no traces.
    entry: int = 0
    # The secret that is mixed into the record's digest in the trace.
    blind: str = ""


class EntryState(Struct, frozen=True, omit_defaults=True):
    """The records that a verifier needs in order to decide one entry again."""

    # The records that the entry read, except those that the bundle has already shown.
    met: tuple[DisclosedRecord, ...] = ()
    wrote: tuple[DisclosedRecord, ...] = ()
    # Set if the decision depends on a sealed bid, which the bundle leaves out: the number of that
    # bid's entry, or 0 if the bid is from before traces were kept.
    rests_on: int | None = None


class IncludedTraces(Included, frozen=True):
    """The traces that the bundle needs, with the journal entry that vouches for them."""

    # That entry's body: a `TraceNote` as JSON, which lists the digests of one commit's traces.
    note: str
    # Each is a `Trace` as JSON.
    traces: tuple[str, ...]


STATE_FOLDER, TRACES_FOLDER = "state/", "traces/"
READING_ENDING = ".read.json"


def state_path(number: int) -> str:
    return f"{STATE_FOLDER}{number:06}.json"


def path_of(entry: Entry, part: Part) -> str:
    return f"{'messages' if part == 'day' else 'context'}/{entry.file_name}"


def _manifest_statement(bundle_format: Format, manifest: bytes) -> bytes:
    """Return the bytes that the manifest's signature covers."""
    return encode_lines(bundle_format, sha256(manifest).hexdigest())


class BundleWriter:
    """Writes a bundle's files into an open zip. `finish` must be called last."""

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
        """Add a file that does not belong to an entry, and note its digest for the manifest."""
        self._zip.writestr(name, content)
        self._files[name] = sha256(content).hexdigest()

    def finish(self, manifest: Manifest, keys: Keys) -> None:
        """Write the manifest, with the digests of the added files, and its signature."""
        content = msgspec.json.encode(msgspec.structs.replace(manifest, files=self._files))
        self._zip.writestr(MANIFEST, content)
        self._zip.writestr(
            MANIFEST_SIGNATURE,
            keys.checkpoint_key.sign(_manifest_statement(manifest.format, content)),
        )


def within_limits(archive: zipfile.ZipFile) -> bool:
    """Whether the number of files and their unpacked size are within a bundle's limits."""
    members = archive.infolist()
    return (
        len(members) <= MAX_FILES
        and sum(member.file_size for member in members) <= MAX_BUNDLE_BYTES
    )


def _open_zip(file: IO[bytes]) -> zipfile.ZipFile:
    if file.seek(0, os.SEEK_END) > MAX_BUNDLE_BYTES:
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
    if len({member.filename for member in members}) < len(members):
        raise Unproven("it holds two files of one name")
    if any(
        member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members
    ):
        raise Unproven("it is packed by another method than deflate")
    return archive


class Bundle:
    """A bundle that is open for reading. Trust nothing in it until `check` has passed.

    Nothing is unpacked to disk.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._zip = _open_zip(file)
        # The files that have not been read yet. If any is left at the end of `check`, that fails.
        self._unread = {member.filename for member in self._zip.infolist() if not member.is_dir()}
        self._manifest_bytes = self.read(MANIFEST, MAX_MANIFEST_BYTES)
        self.manifest = decode(self._manifest_bytes, Manifest, MANIFEST)

    def read(self, name: str, limit: int = MAX_BYTES) -> bytes:
        """Return a file's content. Raise Unproven if it is missing, damaged or too large."""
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
        """Yield each entry with its part, after checking its inclusion proof."""
        for item in self.manifest.entries:
            yield item.entry_under(self.manifest.checkpoint), item.part

    def receipts(self) -> Iterator[Entry]:
        """Yield the receipt of each entry that has one, after checking its inclusion proof."""
        for item, (entry, _) in zip(self.manifest.entries, self.entries(), strict=True):
            # `entry.receipt` is the number of the receipt, and `item.receipt` the receipt itself
            # with its proof. A sound bundle has both or neither.
            if not item.receipt and not entry.receipt:
                continue
            receipt = item.receipt.entry_under(self.manifest.checkpoint) if item.receipt else None
            if receipt is None or not entry.decides(receipt):
                raise Damage(entry.number, "does not come with its receipt")
            yield receipt

    def content_of(self, entry: Entry, part: Part) -> tuple[bytes, bytes, bytes]:
        """Return an entry's bytes, signature and reading; the last two may be empty."""
        path = path_of(entry, part)
        return (
            self.read(path),
            self.read(f"{path}.p7s") if entry.signature_digest else b"",
            self.read(path + READING_ENDING) if entry.reading_digest else b"",
        )

    def state_of(self, number: int) -> EntryState:
        if (name := state_path(number)) not in self.manifest.files:
            return EntryState()
        return decode(self.read(name, MAX_MANIFEST_BYTES), EntryState, name)

    def traces(self) -> dict[int, Trace]:
        """Return the bundle's traces by entry number, after checking each against the log."""
        traces = {}
        for name in (path for path in self.manifest.files if path.startswith(TRACES_FOLDER)):
            included = decode(self.read(name, MAX_MANIFEST_BYTES), IncludedTraces, name)
            entry = included.entry_under(self.manifest.checkpoint)
            check_bytes(entry, included.note.encode(), signature=b"")
            if (entry.kind, entry.subject) != (EntryKind.NOTE, TRACES_SUBJECT):
                raise Damage(entry.number, "is no note of traces")
            digests = decode(included.note.encode(), TraceNote, name).traces
            for text in map(str.encode, included.traces):
                trace = decode(text, Trace, name)
                if digests.get(trace.entry) != sha256(text).hexdigest() or trace.entry in traces:
                    raise Damage(trace.entry, "has another trace than was journaled")
                traces[trace.entry] = trace
        return traces

    @property
    def anchor(self) -> Anchor | None:
        """The authority's time stamp, if the bundle has one."""
        stated = self.manifest.anchor
        return Anchor(stated.checkpoint, self.read(ANCHOR_REPLY)) if stated else None

    def check(self, certificate: x509.Certificate) -> None:
        """Check every proof, digest and signature, and raise Unproven or Damage if one fails.

        Trust starts from `certificate`, never from a key inside the bundle.
        """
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
        # `keys` has each set of the node's keys under the number of the entry that announced it.
        # The manifest is signed with the newest set.
        latest_key = keys[max(keys)].statement.checkpoint_key
        if not is_valid_signature(
            latest_key,
            self.read(MANIFEST_SIGNATURE),
            _manifest_statement(self.manifest.format, self._manifest_bytes),
        ):
            raise Unproven(f"{MANIFEST} is not the one that the node signed")
        for name, digest in self.manifest.files.items():
            if sha256(self.read(name, MAX_MANIFEST_BYTES)).hexdigest() != digest:
                raise Unproven(f"{name} is not the file that the node signed")
        self._check_anchor(last.number if last else 0)
        if self._unread:
            raise Unproven(f"{min(self._unread)} does not belong to it")

    def _check_stamps(self) -> None:
        """Raise Damage if stamps decrease along the entries and their receipts.

        An entry that has a receipt is exempt, since it repeats that receipt's earlier stamp.
        """
        entries = [entry for entry, _ in self.entries() if not entry.receipt]
        in_order = sorted([*entries, *self.receipts()], key=lambda entry: entry.number)
        for before, entry in pairwise(in_order):
            if entry.stamp < before.stamp:
                raise Damage(entry.number, "is out of order")

    def _check_anchor(self, last_entry: int) -> None:
        """Check that any time-stamped checkpoint is of this log and covers `last_entry`."""
        if (anchor := self.manifest.anchor) is None:
            return
        old, new = anchor.checkpoint, self.manifest.checkpoint
        follows = is_consistent(old.size, old.root, new.size, new.root, anchor.consistency)
        covers_entries = last_entry <= old.size  # A log of size n holds the entries 1 to n.
        if not (follows and covers_entries):
            raise Unproven("the time-stamped checkpoint does not cover its entries")
        if self.read(ANCHOR_STATEMENT) != old.statement():
            raise Unproven(f"{ANCHOR_STATEMENT} is not the time-stamped checkpoint")
