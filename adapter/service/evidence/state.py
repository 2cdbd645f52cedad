"""Finding the records that an auditor's bundle must disclose for each of its entries.

The export decides the day's entries just as a verifier will. Whenever a decision reads a record
that the verifier would not know in that version, the record is added to the bundle, unless it
belongs to a sealed bid (one whose auction has not closed).

A record's *writer* is the entry that wrote it. That entry's *trace* proves the record, by a digest
into which a secret, the *blind*, is mixed. Entries of release 0.1.0 have no traces, and their
records have the writer `INHERITED`.
"""

from collections.abc import Callable, Iterable
from datetime import datetime
from functools import lru_cache

from sqlalchemy import Connection

from adapter.archive.bundle import DisclosedRecord, EntryState
from adapter.archive.entry import Entry
from adapter.archive.trace import derive_blind
from adapter.archive.verifier import Damage
from adapter.core.engine.records import Changes, R, Record, belongs
from adapter.core.engine.revisions import Submission
from adapter.core.market.auctions.default_bids import DefaultBid
from adapter.core.market.model.bids import Bidder, BidSet, is_sealed
from adapter.core.market.settlement.credit_limit import Commitment
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind
from adapter.core.values.wording import equal_but_for_wording
from adapter.service.deciding.sealing import UNKNOWN
from adapter.service.evidence.known_records import KnownRecords, changes_of
from adapter.service.evidence.past import Past, RecordVersion
from adapter.service.replay.cases import Case
from adapter.service.replay.decisions import Replay, actual_changes
from adapter.service.replay.order_check import SendersAhead
from adapter.store import journal, traces
from adapter.store.records import StoredRecords, record_in
from adapter.store.traces import INHERITED


class StateCollector:
    """Acts as the `Records` of a replayed decision, and collects those that a verifier lacks.

    `known` mirrors what the verifier will know. `untraced_sealed` are the entries of release 0.1.0
    whose bids are still sealed. The decision calls `get`, `prefetch` and `find`.
    """

    def __init__(
        self,
        connection: Connection,
        known: KnownRecords,
        replay: Replay,
        now: datetime,
        untraced_sealed: Iterable[Entry],
    ) -> None:
        self._connection, self._known, self._replay, self._now = connection, known, replay, now
        self._current_records = StoredRecords(connection)
        # An entry's salt stops anyone from testing guessed bids against the entry's hash. Release
        # 0.1.0 copied that salt into the `Bidder` record, which must therefore stay hidden while
        # the entry is sealed. An entry's `seal` lists the auctions in which it bids.
        self._hidden_bidders = {
            (auction, entry.party) for entry in untraced_sealed for auction in entry.seal
        }
        self._secret = lru_cache(maxsize=1024)(self._secret_of)
        # For the current entry: the (kind, key) pairs already handled, the records to disclose,
        # and the writer of the first sealed record that it read.
        self._seen: set[tuple[str, str]] = set()
        self._disclosed: list[DisclosedRecord] = []
        self._sealed_writer: int | None = None

    def state_of(
        self, case: Case, past: Past, traced: bool, ahead: SendersAhead
    ) -> tuple[EntryState, bool]:
        """Decide the case again, and return the records that the bundle must disclose for it.

        Also return whether a verifier will find that the entry follows the rules. A `case` is an
        entry with its contents and its outgoing documents, and `traced` says whether it has a
        trace. `past` gives the records as they were before it. `ahead` are the senders whose
        earlier messages were still undecided then.
        """
        number = case.entry.number
        self._past, self._seen, self._disclosed, self._sealed_writer = past, set(), [], None
        past.go_to(number)
        written = tuple(self._written_by(number, past)) if traced else ()
        # The written records as `Changes`, to be compared with those of the replayed decision.
        traced_changes: Changes | None = changes_of(written) if traced else None
        examination = self._replay.examine(self, case, traced_changes, ahead)
        # A difference is no fault if the decision needed a sealed record that the verifier lacks.
        excused = bool(examination.differences) and self._sealed_writer is not None
        # The verifier learns the entry's changes from its trace, or else by deciding it again. If
        # there is no trace and the decision is excused, it can do neither.
        if traced or not excused:
            with self._replay.under_conventions(self._known):
                changes = actual_changes(case, examination.decision, traced_changes)
                self._known.learn(changes, number if traced else INHERITED)
        # `met` are the records that the entry read and the verifier lacked. `rests_on` is the
        # sealed entry that excuses a difference.
        state = EntryState(
            met=tuple(self._disclosed),
            wrote=written,
            rests_on=self._sealed_writer if excused else None,
        )
        follows_rules = excused or not examination.differences
        return state, follows_rules

    def get(self, kind: type[R], key: str) -> R | None:
        self._collect(kind, key)
        return self._known.get(kind, key)

    def prefetch(self, kind: type[Record], keys: Iterable[str]) -> None:
        """Do nothing, since a bundle carries only the records that a decision really reads."""

    def find(
        self,
        kind: type[R],
        scope: str = "",
        during: Interval | None = None,
        having: Callable[[R], object] | None = None,
    ) -> list[R]:
        def wanted(record: Record) -> bool:
            assert isinstance(record, kind)
            return belongs(record, scope, during) and (having is None or bool(having(record)))

        # A record that the verifier knows may have changed or gone before this entry, so that the
        # query of the past below would miss it. Each is therefore checked by its key.
        for known_record in self._known.find(kind, scope, during, having):
            self._collect(kind, known_record.key)
        for key in sorted(self._past.keys(kind, scope, during)):
            self._collect(kind, key, wanted)
        return self._known.find(kind, scope, during, having)

    def _collect(
        self, kind: type[Record], key: str, wanted: Callable[[Record], bool] | None = None
    ) -> None:
        """Disclose the record as it then was, unless the verifier knows it or it is sealed.

        A record that fails `wanted` is skipped, since the decision's query would not return it. If
        the record did not exist then, `version.record` is None, and its absence is disclosed.
        """
        if (kind.kind, key) in self._seen:
            return
        version, known = self._past.version_of(kind, key), self._known
        if version.record and wanted and not wanted(version.record):
            return
        self._seen.add((kind.kind, key))
        if equal_but_for_wording(version.record, known.get(kind, key)):
            return
        if version.record and self._is_sealed(version):
            self._sealed_writer = self._sealed_writer or version.writer
        elif known.may_learn(kind, key, version.writer):
            # A version is disclosed only if the verifier would let it replace the one that it has.
            self._disclosed.append(self._disclose(kind.kind, key, version))
            known.learn({kind: {key: version.record}}, version.writer)

    def _written_by(self, number: int, past: Past) -> Iterable[DisclosedRecord]:
        """Yield the records that the entry wrote or removed, except sealed ones."""
        for row in traces.written_by(self._connection, number):
            kind, record = record_in(row)
            # Even a removal could name a bidder, by its key. So it counts as sealed if the record
            # that it removed is.
            version = RecordVersion(number, record) if record else past.version_of(kind, row.key)
            if not self._is_sealed(version):
                yield self._disclose(row.kind, row.key, RecordVersion(number, record, row.body))

    def _is_sealed(self, version: RecordVersion) -> bool:
        """Whether the record would reveal a bid that is still sealed at the time of the export."""
        record = version.record
        if isinstance(record, Bidder) and (record.auction, record.party) in self._hidden_bidders:
            return True
        if isinstance(record, Commitment) and record.at_gate and record.at_gate.by_default:
            return False  # The gate that stored it has also disclosed the default bid.
        auctions: Iterable[str] = ()
        if isinstance(record, BidSet | Bidder | Commitment):
            auctions = [record.auction]
        elif isinstance(record, DefaultBid):
            auctions = [record.seal]
        elif isinstance(record, Submission) and record.slot.split("/")[1] == Kind.BID:
            # A `Submission` notes a document's latest revision, under the slot "sender/kind/id".
            # Its `subjects` are the auctions in which it bids. A revision that withdraws all bids
            # has no subjects, so the auctions are taken from the seal of the entry that wrote it.
            # If that entry is not known, UNKNOWN keeps the record sealed for good.
            writer = journal.get(self._connection, version.writer)
            auctions = record.subjects or (writer.seal if writer else [UNKNOWN])
        return any(is_sealed(self._current_records, auction, self._now) for auction in auctions)

    def _disclose(self, kind: str, key: str, version: RecordVersion) -> DisclosedRecord:
        """Return the record as a bundle shows it, with the blind that its digest needs."""
        writer = version.writer
        blind = derive_blind(self._secret(writer), kind, key) if writer != INHERITED else ""
        body = version.body.decode() if version.body else None
        return DisclosedRecord(kind, key, body, writer, blind)

    def _secret_of(self, number: int) -> bytes:
        """Return the secret from which the blinds of an entry's trace are derived."""
        if (stored := traces.trace_of(self._connection, number)) is None:
            raise Damage(number, "has no trace")
        return stored.secret
