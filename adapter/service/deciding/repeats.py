"""Detecting that a document repeats one that was already accepted from the same sender.

A repeat is not decided again. It gets the answer that the original got.
"""

from collections.abc import Sequence

from sqlalchemy import Connection

from adapter.archive.entry import Entry
from adapter.archive.reading import decode_reading
from adapter.core.market.model.intraday_ids import is_continuous
from adapter.core.market.standing_orders import SetDefaultNomination, WithdrawDefaultNomination
from adapter.core.values.codes import Kind
from adapter.documents.context import Reading
from adapter.service.deciding.journal_writer import JournalWriter
from adapter.service.deciding.waiting import WaitingMessage
from adapter.store import journal
from adapter.store.packing import unpack
from adapter.store.prepared import is_postgresql


class NotYetRead(Exception):
    """The message may repeat `entry`, which must be read again before they can be compared.

    That happens when the entry is from an earlier release, which did not journal readings.
    """

    def __init__(self, entry: Entry) -> None:
        self.entry = entry


class Repeats:
    """The detector of repeats for one transaction."""

    def __init__(self, connection: Connection, writer: JournalWriter) -> None:
        self._connection = connection
        self._writer = writer
        # By party and digest, the entry that accepted those bytes, or 0. This includes the
        # transaction's own entries, which a query would miss while the writer still buffers them.
        self._accepted: dict[tuple[str, bytes], int] = {}

    def prefetch(self, receipts: Sequence[Entry]) -> None:
        """Look these messages up in one query, where that saves round trips to a server."""
        if len(receipts) > 1 and is_postgresql(self._connection):
            keys = [(receipt.party, receipt.digest) for receipt in receipts]
            self._accepted = journal.accepted_as(self._connection, keys) | self._accepted

    def note_accepted(self, entry: Entry) -> None:
        self._accepted[entry.party, entry.digest] = entry.number

    def repeated_by(self, message: WaitingMessage, reading: Reading) -> int | None:
        """Return the number of the entry that the message repeats, if any; or raise NotYetRead."""
        key = message.receipt.party, message.receipt.digest
        if key not in self._accepted:
            self._accepted[key] = journal.first_accepted(self._connection, *key) or 0
        original = self._accepted[key]
        if original and not self._is_revert(reading, message.receipt.party, original):
            return original
        return self._original_in_another_envelope(message, reading)

    def _is_revert(self, reading: Reading, party: str, original: int) -> bool:
        # The query must see this transaction's entries. A retry with a revision needs no query.
        if reading.document and not reading.document.revision:
            self._writer.flush(self._connection)
        return is_revert(self._connection, reading, party, original)

    def _original_in_another_envelope(
        self, message: WaitingMessage, reading: Reading
    ) -> int | None:
        """Return the number of the entry that accepted the same document in another envelope.

        An envelope (the reading's `wrapping`) is a SOAP message or a zip file. A client that
        retries signs its envelope anew, so the bytes differ but the document does not.
        """
        document = reading.document
        if reading.refusal or not (reading.wrapping and document and document.id):
            return None
        is_spreadsheet = bool(reading.layout)
        if is_spreadsheet and not document.revision:
            return None  # a spreadsheet without a revision may be meant to revert to that version
        self._writer.flush(self._connection)
        original = journal.last_accepted(
            self._connection, message.receipt.party, document.id, document.revision
        )
        if original is None or original.subject != document.kind:
            return None
        encoded = journal.reading_of(self._connection, original) or _read_anew(message, original)
        return original.number if encoded and decode_reading(encoded).document == document else None


def is_revert(connection: Connection, reading: Reading, party: str, original: int) -> bool:
    """Whether the sender wants to go back to entry `original`, rather than merely retrying.

    That is so if the document states no revision, as a spreadsheet may not, and another document
    of its kind has been accepted from the sender since. A schedule may have left its MW to a
    default nomination, so for it a change to those counts too.
    """
    if reading.document is None or reading.document.revision:
        return False
    if any(is_continuous(series.auction) for series in reading.document.series):
        return False  # A request is final, so there is nothing to go back to.
    kind = reading.document.kind
    orders = SetDefaultNomination.verb, WithdrawDefaultNomination.verb
    subjects = (kind, *orders) if kind is Kind.SCHEDULE else (kind,)
    return journal.accepted_since(connection, party, original, *subjects)


def _read_anew(message: WaitingMessage, earlier: Entry) -> bytes:
    """Return the new reading of the `earlier` entry; empty if that reading failed.

    Raise NotYetRead if the reading has not been started. The decider then starts it, as the
    message's `earlier_reading`, and tries the message again when that is done.
    """
    if (job := message.earlier_reading) is None:
        raise NotYetRead(earlier)
    return b"" if job.exception() else unpack(job.result().packed)
