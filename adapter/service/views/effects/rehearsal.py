"""Deciding an action, and the gates that it sets off, without storing or sending anything."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime

from adapter.core.decide import Decision, Moment, decide_action, decide_gate
from adapter.core.engine import gates
from adapter.core.engine.actions import Action
from adapter.core.engine.gates import Gate
from adapter.core.engine.records import Draft, R, Record, Records, new_records
from adapter.core.market.auctions.default_bids import DefaultBid
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import BidSet, Result, is_sealed
from adapter.core.values.calendar import Interval
from adapter.store.records import StoredRecords

# The most gates that are followed. Those that a restore has held are the longest chain.
MAX_GATES = 2000
# Ids are made from entry numbers, so the gates get numbers that no journal reaches.
UNREACHED_ENTRY = 10**11


class _WithoutSealedBids:
    """The records as if no sealed bid existed, so that nothing decided on them can reveal one."""

    def __init__(self, records: Records, now: datetime) -> None:
        self._records, self._now = records, now
        # The auctions whose sealed bids a rule has asked for, whether or not there are any.
        self.asked_for: set[str] = set()

    def _is_hidden(self, record: Record | None) -> bool:
        if isinstance(record, BidSet):
            return is_sealed(self._records, record.auction, self._now)
        return isinstance(record, DefaultBid)

    def get(self, kind: type[R], key: str) -> R | None:
        record = self._records.get(kind, key)
        return None if self._is_hidden(record) else record

    def prefetch(self, kind: type[Record], keys: Iterable[str]) -> None:
        self._records.prefetch(kind, keys)

    def find(
        self,
        kind: type[R],
        scope: str = "",
        during: Interval | None = None,
        having: Callable[[R], object] | None = None,
    ) -> list[R]:
        if kind is BidSet and is_sealed(self._records, scope, self._now):
            self.asked_for.add(scope)
            return []
        found = self._records.find(kind, scope, during, having)
        return [record for record in found if not self._is_hidden(record)]


@dataclass(frozen=True)
class Rehearsal:
    """The records before and after an action that has not been carried out."""

    now: datetime
    # What the action returns to its caller.
    result: object
    # The database's records, which include the sealed bids. `before` hides those.
    stored: StoredRecords
    before: Records
    after: Draft
    # The auctions that would be cleared on sealed bids. `after` stops short of that step.
    cleared: list[str]
    # The auctions whose sealed bids would be discarded, if there are any.
    voided: list[str]

    def changed(self, kind: type[R]) -> Iterator[tuple[R | None, R]]:
        """Yield the stored version, or None, and the new version of each record that is put."""
        for key, new in sorted(self.after.changes.get(kind, {}).items()):
            if isinstance(new, kind) and new != (old := self.before.get(kind, key)):
                yield old, new


def rehearse(records: StoredRecords, now: datetime, action: Action) -> Rehearsal:
    """Decide the action as of now, or raise its refusal. It gets the entry number 0.

    A gate that the action makes due at once, such as a billing run, is part of its effect.
    """
    before = _WithoutSealedBids(records, now)
    after, voided, cleared = Draft(before), set[str](), list[str]()
    decision = decide_action(Moment(after, now, entry=0), action)
    if decision.refusal:
        raise decision.refusal
    result = decision.result
    for number in range(UNREACHED_ENTRY, UNREACHED_ENTRY + MAX_GATES):
        if cleared := _cleared_on_sealed_bids(records, decision, now):
            break
        after.apply(decision.changes)
        voided |= before.asked_for & decision.changes.get(Auction, {}).keys()
        if (gate := _gate_due(after, now)) is None:
            break
        decision = decide_gate(Moment(after, now, number), gate)
    return Rehearsal(now, result, records, before, after, cleared, sorted(voided))


def _cleared_on_sealed_bids(records: Records, decision: Decision, now: datetime) -> list[str]:
    results = decision.changes.get(Result, {})
    return sorted(name for name, new in results.items() if new and is_sealed(records, name, now))


def _gate_due(draft: Draft, now: datetime) -> Gate | None:
    """Return the first gate that was set in the draft and is due."""
    return gates.first(gate for gate in new_records(draft.changes, Gate) if gate.due <= now)
