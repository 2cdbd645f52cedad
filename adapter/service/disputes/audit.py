"""The audit: the node's own journal, decided again from its first entry."""

from collections.abc import Callable, Iterator
from datetime import date

from sqlalchemy import Connection

from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.archive.verifier import Damage, Stored, check_bytes
from adapter.core.machinery.records import Record
from adapter.core.machinery.topics import tags_of_day
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.disputes.replay import Difference, Replay, is_decided
from adapter.store import journal, search
from adapter.store.records import StoredRecords
from adapter.store.scratch import scratch_database, unequal_records


class Audit:
    """With a day, earlier entries only rebuild the state, and later ones are not read."""

    def __init__(
        self, connection: Connection, correspondence: Correspondence, day: date | None = None
    ) -> None:
        self._connection = connection
        self._correspondence = correspondence
        self._day_tags = frozenset(tags_of_day(day) if day else ())
        found = list(search.find_all(connection, search.of_day(day))) if day else []
        self._of_day = {one.cause if one.direction is Way.OUT else one.number for one in found}
        self._kinds: dict[str, type[Record]] = {}
        last = next(reversed(found), None) if day else journal.last(connection)
        self.length = last.number if last else 0
        self.decisions = self.documents = self._last_decided = 0

    def run(self, progress: Callable[[int], None] = lambda _: None) -> Iterator[Difference]:
        """Raises Damage at an entry that cannot be taken as it stands."""
        with scratch_database() as scratch:
            replay = Replay(StoredRecords(scratch), self._correspondence)
            for stored in journal.whole_log(self._connection):
                entry = stored.entry
                if entry.number > self.length and entry.direction is not Way.OUT:
                    break
                check_bytes(entry, stored.body, stored.signature)
                try:
                    yield from self._step(replay, stored)
                except (ValueError, AssertionError):
                    raise Damage(entry.number, "cannot be decided") from None
                progress(entry.number)
            yield from replay.settle()
            if not self._day_tags:
                for kind, key in unequal_records(self._connection, scratch, self._kinds):
                    yield Difference(0, f"the stored {kind} {key} does not follow from the journal")

    def _step(self, replay: Replay, stored: Stored) -> Iterator[Difference]:
        entry = stored.entry
        wanted = not self._day_tags or entry.number in self._of_day
        if entry.direction is Way.OUT:
            if replay.awaits(entry):
                self.documents += 1
                yield from replay.sent(entry, stored.body)
            elif not self._day_tags and entry.cause != self._last_decided:
                yield Difference(entry.number, "was sent, but follows from no decision")
        elif entry.outcome is Outcome.REPEAT and wanted:
            yield from self._check_repeat(entry)
        elif is_decided(entry) and (wanted or entry.outcome is Outcome.ACCEPTED):
            self._last_decided = entry.number
            overdue = replay.records.first_gate()
            decision = replay.decide(entry, stored.body, stored.signature)
            if wanted or decision.tags & self._day_tags:
                self.decisions += 1
                yield from replay.expect(entry, decision)
                if entry.kind is not EntryKind.GATE and overdue and overdue.due < entry.stamp:
                    yield Difference(entry.number, f"was decided before the gate {overdue.key}")
            replay.keep(entry, decision)
            self._kinds.update({kind.kind: kind for kind in decision.changes})

    def _check_repeat(self, entry: Entry) -> Iterator[Difference]:
        """Or a message could be dropped by calling it a repeat."""
        first = journal.get(self._connection, entry.cause)
        repeated = entry.party, entry.digest, Outcome.ACCEPTED
        if first is None or (first.party, first.digest, first.outcome) != repeated:
            yield Difference(entry.number, f"does not repeat entry {entry.cause}")
