"""Telling whether a document repeats one that has been accepted from its sender."""

from sqlalchemy import Connection

from adapter.archive.entry import Entry
from adapter.archive.reading import decode_reading
from adapter.documents.context import Reading
from adapter.service.deciding.journal_writer import JournalWriter
from adapter.service.deciding.waiting import Waiting
from adapter.store import journal
from adapter.store.packing import unpack


class NotYetRead(Exception):
    """The message may repeat this entry, whose reading an earlier release did not journal."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry


class Repeats:
    """Serves one transaction."""

    def __init__(self, connection: Connection, scribe: JournalWriter) -> None:
        self._connection = connection
        self._scribe = scribe
        # What this transaction has accepted, by party and digest. It may not be written yet.
        self._accepted: dict[tuple[str, bytes], int] = {}

    def note_accepted(self, entry: Entry) -> None:
        self._accepted[entry.party, entry.digest] = entry.number

    def repeated_by(self, waiting: Waiting, reading: Reading) -> int | None:
        """The entry that the message repeats, if it does. Raises NotYetRead."""
        sent = waiting.receipt.party, waiting.receipt.digest
        first = self._accepted.get(sent) or journal.first_accepted(self._connection, *sent)
        if first and not self._is_return(reading, waiting.receipt.party, first):
            return first
        return self._first_in_another_wrapping(waiting, reading)

    def _is_return(self, reading: Reading, party: str, first: int) -> bool:
        """A table that states no revision, sent again after another, means: go back to this one."""
        if reading.document is None or reading.document.revision:
            return False
        self._scribe.flush(self._connection)
        return journal.accepted_since(self._connection, party, reading.document.kind, first)

    def _first_in_another_wrapping(self, waiting: Waiting, reading: Reading) -> int | None:
        """A client that tries again signs anew, so only its document is the same."""
        document = reading.document
        if reading.refusal or not (reading.wrapping and document and document.id):
            return None
        if reading.layout and not document.revision:
            return None  # a table that is sent again may mean: go back to this one
        self._scribe.flush(self._connection)
        first = journal.last_accepted(
            self._connection, waiting.receipt.party, document.id, document.revision
        )
        if first is None or first.subject != document.kind:
            return None
        text = journal.reading_of(self._connection, first) or _read_anew(waiting, first)
        return first.number if text and decode_reading(text).document == document else None


def _read_anew(waiting: Waiting, earlier: Entry) -> bytes:
    if (job := waiting.earlier_reading) is None:
        raise NotYetRead(earlier)
    return b"" if job.exception() else unpack(job.result().packed)
