"""Finding the records that a day starts from, by deciding its entries as a verifier will."""

from collections.abc import Callable, Iterable
from datetime import datetime
from functools import lru_cache

from sqlalchemy import Connection

from adapter.archive.bundle import DisclosedRecord, EntryState
from adapter.archive.entry import Entry
from adapter.archive.trace import blind
from adapter.archive.verifier import Damage
from adapter.core.engine.records import Changes, R, Record, belongs
from adapter.core.engine.revisions import Submission
from adapter.core.market.auctions.default_bids import DefaultBid
from adapter.core.market.model.bids import Bidder, BidSet, is_sealed
from adapter.core.market.settlement.credit import Commitment
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind
from adapter.core.values.wording import says_the_same
from adapter.service.deciding.sealing import UNKNOWN
from adapter.service.evidence.known import Known, changes_of
from adapter.service.evidence.past import Met, Past
from adapter.service.replay.cases import Case
from adapter.service.replay.decisions import Replay, really_changed
from adapter.service.replay.order_check import Ahead
from adapter.store import journal, traces
from adapter.store.records import StoredRecords, record_in
from adapter.store.traces import INHERITED


class Gatherer:
    """Stands for the records while an entry is decided, and notes what a verifier would lack."""

    def __init__(
        self,
        connection: Connection,
        known: Known,
        replay: Replay,
        now: datetime,
        untraced_sealed: Iterable[Entry],
    ) -> None:
        self._connection, self._known, self._replay, self._now = connection, known, replay, now
        self._present = StoredRecords(connection)
        # Their bidders' salts are those of their entries, and would let guesses be tested.
        self._salted = {(name, one.party) for one in untraced_sealed for name in one.seal}
        self._secret = lru_cache(maxsize=1024)(self._secret_of)
        self._looked: set[tuple[str, str]] = set()
        self._met: list[DisclosedRecord] = []
        self._withheld: int | None = None

    def state_of(
        self, case: Case, past: Past, traced: bool, ahead: Ahead
    ) -> tuple[EntryState, bool]:
        """With whether the entry follows the rules, as far as a verifier can tell."""
        number = case.entry.number
        self._past, self._looked, self._met, self._withheld = past, set(), [], None
        past.go_to(number)
        opened = tuple(self._written_by(number, past)) if traced else ()
        wrote: Changes | None = changes_of(opened) if traced else None
        examined = self._replay.examine(self, case, wrote, ahead)
        excused = bool(examined.differences) and self._withheld is not None
        if traced or not excused:
            with self._replay.as_then(self._known):
                changes = really_changed(case, examined.decision, wrote)
                self._known.learn(changes, number if traced else INHERITED)
        return EntryState(
            tuple(self._met), opened, self._withheld if excused else None
        ), excused or not examined.differences

    def get(self, kind: type[R], key: str) -> R | None:
        self._look(kind, key, lambda _: True)
        return self._known.get(kind, key)

    def prefetch(self, kind: type[Record], keys: Iterable[str]) -> None:
        """Does nothing, since evidence carries only what a decision has really asked for."""

    def find(
        self,
        kind: type[R],
        scope: str = "",
        during: Interval | None = None,
        having: Callable[[R], object] | None = None,
    ) -> list[R]:
        def wanted(one: Record) -> bool:
            assert isinstance(one, kind)
            return belongs(one, scope, during) and (having is None or bool(having(one)))

        for one in self._known.find(kind, scope, during, having):
            self._look(kind, one.key, lambda _: True)
        for key in sorted(self._past.keys(kind, scope, during)):
            self._look(kind, key, wanted)
        return self._known.find(kind, scope, during, having)

    def _look(self, kind: type[Record], key: str, wanted: Callable[[Record], bool]) -> None:
        if (kind.kind, key) in self._looked:
            return
        met, known = self._past.met(kind, key), self._known
        if met.record and not wanted(met.record):
            return
        self._looked.add((kind.kind, key))
        if says_the_same(met.record, known.get(kind, key)):
            return
        if met.record and self._is_sealed(met):
            self._withheld = self._withheld or met.writer
        elif known.may_learn(kind, key, met.writer):
            self._met.append(self._held(kind.kind, key, met))
            known.learn({kind: {key: met.record}}, met.writer)

    def _written_by(self, number: int, past: Past) -> Iterable[DisclosedRecord]:
        for row in traces.written_by(self._connection, number):
            kind, record = record_in(row)
            # Even the removal of a sealed bid would name its bidder.
            if not self._is_sealed(Met(number, record) if record else past.met(kind, row.key)):
                yield self._held(row.kind, row.key, Met(number, record, row.body))

    def _is_sealed(self, met: Met) -> bool:
        record = met.record
        if isinstance(record, Bidder) and (record.auction, record.party) in self._salted:
            return True
        names: Iterable[str] = ()
        if isinstance(record, BidSet | Bidder | Commitment):
            names = [record.auction]
        elif isinstance(record, DefaultBid):
            names = [record.seal]
        elif isinstance(record, Submission) and record.slot.split("/")[1] == Kind.BID:
            # A withdrawal names no auction, but its entry's seal does.
            writer = journal.get(self._connection, met.writer)
            names = record.subjects or (writer.seal if writer else [UNKNOWN])
        return any(is_sealed(self._present, name, self._now) for name in names)

    def _held(self, kind: str, key: str, met: Met) -> DisclosedRecord:
        blinding = blind(self._secret(met.writer), kind, key) if met.writer != INHERITED else ""
        return DisclosedRecord(
            kind, key, met.body.decode() if met.body else None, met.writer, blinding
        )

    def _secret_of(self, number: int) -> bytes:
        if (stored := traces.trace_of(self._connection, number)) is None:
            raise Damage(number, "has no trace")
        return stored.secret
