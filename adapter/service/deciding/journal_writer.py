"""Appending entries to the journal, which is a Merkle log with a signed checkpoint per commit."""

import secrets
from collections.abc import Callable, Collection
from datetime import datetime
from functools import partial
from hashlib import sha256
from typing import Any

import msgspec
from sqlalchemy import Connection

from adapter.archive.checkpoint import Checkpoint
from adapter.archive.entry import JSON, RECEIPT_FIELDS, Entry, EntryKind, Way
from adapter.archive.keys import Keys
from adapter.archive.merkle import Frontier
from adapter.service.deciding.write_behind import PendingDocument
from adapter.service.workers.reading import PackedReading
from adapter.store import journal
from adapter.store.journal import NewEntry
from adapter.store.packing import pack
from adapter.store.search import rare_tags

SALT_BYTES = 16
# A function that returns the given number of random bytes.
Entropy = Callable[[int], bytes]


class JournalWriter:
    """Numbers and salts new entries, and buffers them until `flush` or `seal` hashes them.

    Its state runs ahead of the database, so it must be thrown away if its transaction fails.
    """

    def __init__(
        self, connection: Connection, keys: Keys, entropy: Entropy = secrets.token_bytes
    ) -> None:
        last = journal.last(connection)
        self._keys = keys
        # The right edge of the Merkle tree, which is all that is needed to extend it.
        self._frontier = Frontier.resume(last.number if last else 0, journal.subtrees(connection))
        # How many entries the last checkpoint covers.
        self._sealed = self._frontier.size
        # An outgoing document's entry is complete only once the document has been written.
        self._unwritten: list[Callable[[], NewEntry]] = []
        self._entropy = entropy
        # The salt is drawn in advance, since the core uses it to decide the next entry.
        self.next_salt = entropy(SALT_BYTES)
        # The last entry has the journal's latest stamp. Only a decision can have an earlier stamp
        # than an entry before it, since it repeats its receipt's. But a decision is never the last
        # entry: the same commit adds a note after it, with the traces of the records written.
        self.last_stamp = last.stamp if last else None
        self._latest_decided = journal.latest_decided(connection)

    @property
    def next_number(self) -> int:
        return self._frontier.size + len(self._unwritten) + 1

    def secret(self) -> bytes:
        """Return new random bytes for a trace, the statement of the records that a decision wrote.

        They are mixed into the trace's digests, so that nobody can test guesses at a record.
        """
        return self._entropy(SALT_BYTES)

    def not_before_last(self, stamp: datetime) -> datetime:
        """Return `stamp`, or the journal's latest stamp if that is later."""
        return max(stamp, self.last_stamp or stamp)

    def append(
        self,
        body: bytes,
        *,
        stamp: datetime,
        signature: bytes = b"",
        packed: bytes | None = None,
        tags: Collection[str] = (),
        ticket: str = "",
        **fields: Any,
    ) -> Entry:
        """Add an entry with these bytes. A stamp before the journal's latest is raised to it.

        `packed` is the compressed body, if the caller already has it. `tags` are what searches find
        the entry by. `ticket` is the random id by which a message's answer finds the sender that
        waits for it. `fields` are further fields of the `Entry`.
        """
        self.last_stamp = self.not_before_last(stamp)
        entry = Entry(
            number=self.next_number,
            stamp=self.last_stamp,
            size=len(body),
            salt=self.next_salt,
            digest=sha256(body).digest(),
            signature_digest=sha256(signature).digest() if signature else b"",
            **fields,
        )
        self._add(partial(self._hashed, entry, packed or pack(body), signature, tags, ticket))
        return entry

    def append_event(
        self, kind: EntryKind, payload: object, stamp: datetime, **fields: Any
    ) -> Entry:
        """Add an entry that the node itself originates, with `payload` as its JSON body."""
        body = msgspec.json.encode(payload, order="deterministic")
        return self.append(
            body, stamp=stamp, direction=Way.EVENT, kind=kind, media_type=JSON, **fields
        )

    def append_outgoing(
        self, document: PendingDocument, *, stamp: datetime, tags: Collection[str], **fields: Any
    ) -> None:
        """Add the entry of a document that may still be being written. `flush` waits for it."""
        self.last_stamp = self.not_before_last(stamp)
        fields.update(number=self.next_number, stamp=self.last_stamp, salt=self.next_salt)

        def complete() -> NewEntry:
            signed = document()
            entry = Entry(
                format=signed.format,
                media_type=signed.media_type,
                size=signed.size,
                digest=signed.digest,
                signature_digest=sha256(signed.signature).digest(),
                **fields,
            )
            return self._hashed(entry, signed.packed, signed.signature, tags)

        self._add(complete)

    def latest_decided_with(self, receipt: Entry) -> datetime:
        """Return the latest stamp among the decided messages, counting this receipt as decided.

        That is later than the receipt's own stamp if a later message was decided first. The
        documents that the decision causes are dated with it, so that dates never run backwards.
        """
        return max(receipt.stamp, self._latest_decided or receipt.stamp)

    def append_decision(
        self,
        receipt: Entry,
        reading: PackedReading | None,
        *,
        tags: Collection[str] = (),
        **fields: Any,
    ) -> Entry:
        """Add the entry that decides a receipt, with the receipt's stamp, sender and digest."""
        self._latest_decided = self.latest_decided_with(receipt)
        from_receipt = {name: getattr(receipt, name) for name in RECEIPT_FIELDS}
        entry = Entry(
            number=self.next_number,
            salt=self.next_salt,
            receipt=receipt.number,
            dated=self._latest_decided,  # The date of the documents that this decision causes.
            reading_digest=reading.digest if reading else b"",
            **(from_receipt | fields),
        )
        # The bytes and the signature are stored with the receipt. This entry stores the reading.
        self._add(partial(self._hashed, entry, reading.packed if reading else b"", b"", tags))
        return entry

    def _add(self, complete: Callable[[], NewEntry]) -> None:
        self._unwritten.append(complete)
        self.next_salt = self._entropy(SALT_BYTES)

    def _hashed(
        self, entry: Entry, packed: bytes, signature: bytes, tags: Collection[str], ticket: str = ""
    ) -> NewEntry:
        """Add the entry to the Merkle tree, and return all that is to be stored for it."""
        # The hashes of the Merkle subtrees that this entry completes are stored with it.
        subtrees = b"".join(self._frontier.append(entry.leaf()))
        # Some of the entry's own values, such as a rare outcome, are searched for by tag too.
        all_tags = {*tags, *rare_tags(entry)}
        return NewEntry(entry, packed, signature, subtrees, all_tags, ticket)

    def flush(self, connection: Connection) -> None:
        """Write the buffered entries, so that queries in this transaction see them."""
        journal.append(connection, [complete() for complete in self._unwritten])
        self._unwritten = []

    def seal(self, connection: Connection, now: datetime) -> Checkpoint | None:
        """Write the new entries and a signed checkpoint over them; return None if there are none.

        No entry may be committed without a checkpoint. This has nothing to do with sealed bids.
        """
        self.flush(connection)
        if self._sealed == self._frontier.size:
            return None
        self._sealed = self._frontier.size
        unsigned = Checkpoint(
            self._keys.origin, self._sealed, self._frontier.root, self.not_before_last(now)
        )
        checkpoint = unsigned.signed(self._keys.checkpoint_key)
        journal.add_checkpoint(connection, checkpoint)
        return checkpoint
