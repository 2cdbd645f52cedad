"""Clearing and matching one day again, from the entries that an auditor's bundle holds."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

from adapter.archive.bundle import Part, Sealed
from adapter.archive.entry import Entry, Outcome, Way
from adapter.archive.verifier import Damage
from adapter.core.decide import Decision
from adapter.core.machinery.topics import tag, tags_of_day
from adapter.core.market.auctions.model import Result
from adapter.core.market.matching.model import Session, SessionPhase
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.disputes.replay import Difference, Replay, is_decided
from adapter.store.records import StoredRecords
from adapter.store.scratch import scratch_database

Content = tuple[Entry, Part, bytes, bytes]


@dataclass
class Replayed:
    differences: list[Difference] = field(default_factory=list)
    decisions: int = 0
    documents: int = 0
    cleared: set[str] = field(default_factory=set)
    matched: set[str] = field(default_factory=set)
    # What could not be checked, and why.
    caveats: list[str] = field(default_factory=list)


class DayReplay:
    def __init__(self, border: str, day: date, sealed: Sequence[Sealed]) -> None:
        self._border, self._day, self._sealed = border, day, sealed
        self._excused = {number for one in sealed for number in one.rejected_after}
        self._found = Replayed()
        self._decided = 0

    def run(self, contents: Iterable[Content], correspondence: Correspondence) -> Replayed:
        with scratch_database() as scratch:
            replay = Replay(StoredRecords(scratch), correspondence)
            for content in contents:
                try:
                    if not self._step(replay, *content):
                        break
                except (ValueError, AssertionError):
                    raise Damage(content[0].number, "cannot be decided") from None
            self._found.differences += replay.settle()
        return self._found

    def _step(self, replay: Replay, entry: Entry, part: Part, body: bytes, signed: bytes) -> bool:
        """Returns whether the entries after this one can still be decided."""
        found = self._found
        if part == "withheld":
            found.differences.append(Difference(entry.number, "is withheld from an auditor"))
        elif entry.direction is Way.OUT and replay.awaits(entry):
            found.documents += 1
            found.differences += replay.sent(entry, body)
        elif entry.direction is Way.OUT and entry.cause != self._decided:
            found.differences.append(Difference(entry.number, "comes without its cause"))
        elif entry.number in self._excused and entry.outcome is Outcome.REJECTED:
            self._decided = entry.number
            found.caveats.append(f"Entry {entry.number} was rejected as a sealed bid's revision.")
        elif is_decided(entry):
            self._decided = entry.number
            decision = replay.decide(entry, body, signed)
            if part == "day":
                if self._needs_sealed_bid(entry, decision):
                    return False
                found.differences += replay.expect(entry, decision)
                self._count(decision)
            elif self._is_of_day(decision):
                found.differences.append(Difference(entry.number, "is passed off as context"))
            replay.keep(entry, decision)
        return True

    def _is_of_day(self, decision: Decision) -> bool:
        tags = decision.tags
        return tag("border", self._border) in tags and not tags.isdisjoint(tags_of_day(self._day))

    def _needs_sealed_bid(self, entry: Entry, decision: Decision) -> bool:
        """A document for several auctions stays sealed until the last of them has closed."""
        for one in self._sealed:
            for auction in set(_cleared(decision)).intersection(one.auctions):
                if len(one.auctions) == 1:
                    what = f"is withheld as sealed, but {auction} has been cleared"
                    self._found.differences.append(Difference(one.entry, what))
                self._found.caveats.append(
                    f"From entry {entry.number} on, nothing was decided again: {auction} was "
                    f"cleared with entry {one.entry}, which also bids in a sealed auction."
                )
                return True
        return False

    def _count(self, decision: Decision) -> None:
        self._found.decisions += 1
        self._found.cleared.update(_cleared(decision))
        for session in decision.changes.get(Session, {}).values():
            if not isinstance(session, Session) or session.day != self._day:
                continue
            if session.phase is SessionPhase.CONFIRMED:
                self._found.matched.add(session.label)


def _cleared(decision: Decision) -> Iterator[str]:
    return (name for name, result in decision.changes.get(Result, {}).items() if result)
