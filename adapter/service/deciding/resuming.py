"""The entries with which the node resumes its journal after a start, a takeover or a restore."""

from collections.abc import Sequence
from datetime import datetime

import msgspec
from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.archive.entry import JSON, EntryKind, Outcome, Way
from adapter.archive.forks import FORK, PLACEHOLDER, Fork
from adapter.archive.keys import Keys
from adapter.core.market.agreement.restoring import Resume
from adapter.core.market.model.downtime import LONGEST_BACKLOG, NoteLateStart
from adapter.service.deciding.batch import Batch
from adapter.service.deciding.journal_writer import JournalWriter
from adapter.service.deciding.restores import PENDING_FORK
from adapter.service.deciding.waiting import WaitingMessage
from adapter.store import inbox, journal

# The most lost entries whose numbers are kept from being used again. It bounds the time to resume.
MAX_PLACEHOLDERS = 200_000


class Resuming:
    """Journals the node's own entries in one transaction, ahead of every waiting message.

    `earliest` is the first stamp among the arrivals that the transaction is about to record.
    """

    def __init__(
        self, connection: Connection, writer: JournalWriter, batch: Batch, earliest: datetime
    ) -> None:
        self._connection, self._writer, self._batch = connection, writer, batch
        oldest_in_inbox, _ = inbox.stamp_range(connection)
        # No arrival that is still without a receipt precedes this stamp.
        self._stamp = min(earliest, oldest_in_inbox or earliest)

    def journal_keys(self, keys: Keys) -> None:
        """Journal the node's public keys if they have changed, before they sign anything."""
        statement, kind = msgspec.json.encode(keys.statement), EntryKind.KEYS
        last = journal.last_of_kind(self._connection, kind)
        if last is not None:
            last_statement, _signature = journal.content_of(self._connection, last.number)
            if last_statement == statement:
                return
        self._writer.append(
            statement,
            stamp=self._stamp,
            signature=keys.sign(statement),
            direction=Way.EVENT,
            kind=kind,
            outcome=Outcome.ACCEPTED,
            subject=kind,
            media_type=JSON,
        )

    def journal_conventions(self) -> None:
        self._batch.journal_conventions(self._stamp)

    def journal_fork(self, fork: Fork, now: datetime) -> None:
        """Journal the pending fork, and the action `Resume` that puts it into effect.

        The lost time is extended to `now`.
        """
        PENDING_FORK.remove(self._connection, "")
        fork = replace(fork, until=max(fork.until, now).replace(microsecond=0))
        self._fill_up_to(max((lost.size for lost in fork.checkpoints), default=0))
        self._append_note(FORK, fork)
        resume = Resume(since=fork.since, until=fork.until)
        self._batch.result.resumed_at = self._batch.journal_own_action(resume, self._stamp).number

    def journal_late_start(self, undecided: Sequence[WaitingMessage], now: datetime) -> None:
        """Journal that the node starts late, if a stamped message has waited through a downtime."""
        oldest = min([self._stamp, *(message.arrival.stamp for message in undecided)])
        if now - oldest > LONGEST_BACKLOG:
            self._batch.journal_own_action(NoteLateStart(at=now), self._stamp)

    def _fill_up_to(self, size: int) -> None:
        """Append placeholders until the log has as many entries as the lost one had.

        A party that reads its mailbox on from a lost entry's number then misses nothing.
        """
        missing = size - self._writer.next_number + 1
        for count in range(1, min(missing, MAX_PLACEHOLDERS) + 1):
            self._append_note(PLACEHOLDER, {})
            if count % journal.PAGE == 0:
                self._writer.flush(self._connection)

    def _append_note(self, subject: str, payload: object) -> None:
        self._writer.append_event(
            EntryKind.NOTE, payload, self._stamp, subject=subject, outcome=Outcome.ACCEPTED
        )
