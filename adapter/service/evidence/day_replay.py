"""Clearing and matching one day again, from what an auditor's bundle holds."""

from collections.abc import Iterator, Mapping

from sqlalchemy import Connection

from adapter.archive.bundle import FIRST_FORMAT, Bundle, DisclosedRecord, EntryState
from adapter.archive.entry import Entry, Outcome, Way
from adapter.archive.proofs import Unproven
from adapter.archive.trace import CONVENTIONS_CHAIN, record_digest
from adapter.archive.verifier import Damage
from adapter.core.decide import Decision
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.gates import GateKind
from adapter.core.engine.records import Changes
from adapter.core.engine.topics import tag, tags_of_day
from adapter.core.market.auctions.actions import AnnounceFallback
from adapter.core.market.model.bids import Result
from adapter.core.market.model.sessions import Session, SessionPhase
from adapter.core.market.settlement.credit import Commitment
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.evidence.chains import broken_chains
from adapter.service.evidence.known import SEALABLE, Known, changes_of, row_in
from adapter.service.old_releases.untraced import BORN_TRACED, RELEASE
from adapter.service.replay.cases import Case, Contents, cases, has_trace, is_decided
from adapter.service.replay.decisions import Replay, really_changed
from adapter.service.replay.findings import Difference, Findings, entries_named
from adapter.service.replay.order_check import Ahead
from adapter.store.search import BEYOND
from adapter.store.traces import INHERITED


class DayReplay:
    """A bundle of the first format has no records, and earlier entries in their place."""

    def __init__(
        self,
        bundle: Bundle,
        scratch: Connection,
        at_hand: Correspondence,
        ahead: Mapping[int, Ahead],
    ) -> None:
        self._ahead = ahead
        self._bundle, self._manifest = bundle, bundle.manifest
        self._plain = bundle.manifest.format == FIRST_FORMAT
        self._traces = {} if self._plain else bundle.traces()
        self._first_traced = BEYOND if self._plain else self._beginning()
        self._parts = {entry.number: (entry, part) for entry, part in bundle.entries()}
        self._sealed = [
            one for one in self._manifest.sealed if BORN_TRACED < one.entry < self._first_traced
        ]
        self._known = Known(scratch, self._manifest.border, self._manifest.day, bool(self._sealed))
        self._replay, self._found = Replay(at_hand), Findings()
        self._unproved, self._excused = 0, list[int]()

    def _beginning(self) -> int:
        firsts = [n for n, one in self._traces.items() if one.follows.get(CONVENTIONS_CHAIN) == 0]
        if not firsts:
            raise Unproven("it does not show from which entry on there are traces")
        return min(firsts)

    def run(self, assumed: Conventions | None = None) -> Findings:
        found = self._found
        if assumed:
            self._known.learn({Conventions: {"": assumed}}, INHERITED)
        for case in cases(self._contents()):
            if not self._step(case):
                break
        seals = {one.entry: one.auctions for one in self._sealed}
        if not self._plain:
            shown = {n: entry for n, (entry, part) in self._parts.items() if part == "day"}
            hidden, broken = broken_chains(self._manifest, self._traces, shown)
            found.differences += broken
            seals |= hidden
        found.sealed = sorted(seals)
        for number, auctions in seals.items():
            if found.cleared.issuperset(auctions):
                self._differ(
                    number,
                    f"is withheld as sealed, but {min(auctions, default='none')} has been cleared",
                )
        if self._excused:
            found.caveats.append(
                f"A bid that is still sealed bears on {entries_named(self._excused)}."
            )
        if self._unproved:
            found.caveats.append(
                f"{self._unproved} of the records that the day starts from date from release "
                f"{RELEASE}, which left no traces. They are the node's signed word; its audit "
                "checks them."
            )
        return found

    def _contents(self) -> Iterator[Contents]:
        for entry, part in self._parts.values():
            if part == "withheld":
                self._differ(entry.number, "is withheld from an auditor")
            elif part == "day" or self._plain:
                yield entry, *self._bundle.content_of(entry, part)

    def _step(self, case: Case) -> bool:
        """Returns whether the entries after this one can still be decided."""
        entry, known = case.entry, self._known
        traced = has_trace(entry) and entry.number >= self._first_traced
        if traced and entry.number not in self._traces:
            raise Damage(entry.number, "comes without its trace")
        if entry.direction is Way.OUT:
            self._differ(entry.number, "comes without its cause")
        if not is_decided(entry):
            return True
        state = self._bundle.state_of(entry.number)
        try:
            wrote = self._open(entry, state, traced)
        except ValueError as error:
            raise Damage(entry.number, f"has a record that cannot be read: {error}") from None
        if self._parts[entry.number][1] == "context":
            decision = self._replay.decide(known, case)
            if self._is_of_day(decision):
                self._differ(entry.number, "is passed off as context")
        else:
            examined = self._replay.examine(known, case, wrote, self._ahead[entry.number])
            decision = examined.decision
            self._replay.check_reading(known, case, self._found)
            if self._plain and self._needs_sealed_bid(entry, decision):
                return False
            if examined.differences and self._may_rest_on_sealed(entry, state):
                self._excused.append(entry.number)
                decision = Decision()
            else:
                examined.add_to(self._found, case)
                self._count(decision)
        with self._replay.as_then(known):
            known.learn(
                really_changed(case, decision, wrote), entry.number if traced else INHERITED
            )
        return True

    def _open(self, entry: Entry, state: EntryState, traced: bool) -> Changes | None:
        """Take in the records that the entry met. Gives those that it wrote, if it has a trace."""
        for held in state.met:
            self._meet(entry, held)
        conventions = self._known.get(Conventions, "")
        proved = self._known.writer(Conventions, "") != INHERITED
        if conventions is None or (not proved and (traced or conventions.amendments)):
            raise Damage(entry.number, "comes without the conventions that it was decided under")
        if not traced:
            return None
        closed = set(self._traces[entry.number].wrote)
        closed -= {self._proved(held, entry.number) for held in state.wrote}
        if hidden := {kind for kind, _ in closed}.difference(SEALABLE):
            self._differ(entry.number, f"wrote a {min(hidden)} that is not shown")
        return changes_of(state.wrote)

    def _meet(self, entry: Entry, held: DisclosedRecord) -> None:
        changes = changes_of([held])
        if held.entry == INHERITED and self._first_traced > BORN_TRACED:
            self._unproved += 1
        else:
            self._proved(held, held.entry)
        (kind,) = changes
        if held.entry >= entry.number or not self._known.may_learn(kind, held.key, held.entry):
            self._differ(entry.number, f"is said to have met another {held.kind} than it can have")
            return
        with self._replay.as_then(self._known):
            self._known.learn(changes, held.entry)

    def _proved(self, held: DisclosedRecord, writer: int) -> tuple[str, str]:
        digest = held.kind, record_digest(held.blind, held.kind, held.key, row_in(held).body)
        if writer not in self._traces or digest not in self._traces[writer].wrote:
            raise Damage(writer, f"did not write the {held.kind} {held.key} that is put down to it")
        return digest

    def _may_rest_on_sealed(self, entry: Entry, state: EntryState) -> bool:
        """A bid may revise a sealed one. Anything else can only if that one left no trace."""
        if self._plain:
            revises = any(entry.number in one.rejected_after for one in self._sealed)
            return revises and entry.outcome is Outcome.REJECTED
        if state.rests_on == INHERITED and self._first_traced > BORN_TRACED:
            several = {
                name for one in self._sealed if len(one.auctions) > 1 for name in one.auctions
            }
            clears = entry.document_id in several or entry.subject == AnnounceFallback.verb
            return bool(entry.seal or (several and clears))
        earlier = self._traces.get(state.rests_on or 0)
        if earlier and earlier.seal and earlier.entry not in self._parts and _clears(entry):
            # A credit limit counts the trader's bids in other auctions.
            return any(kind == Commitment.kind for kind, _ in earlier.wrote)
        if not (entry.seal and earlier and earlier.seal and earlier.entry < entry.number):
            return False
        return earlier.entry not in self._parts and any(
            kind in SEALABLE for kind, _ in earlier.wrote
        )

    def _is_of_day(self, decision: Decision) -> bool:
        tags, day = decision.tags, tags_of_day(self._manifest.day)
        return tag("border", self._manifest.border) in tags and not tags.isdisjoint(day)

    def _needs_sealed_bid(self, entry: Entry, decision: Decision) -> bool:
        """A document for several auctions stays sealed until the last of them has closed."""
        for one in (one for one in self._sealed if len(one.auctions) > 1):
            for auction in set(_cleared(decision)).intersection(one.auctions):
                self._found.caveats.append(
                    f"From entry {entry.number} on, nothing was decided again: {auction} was "
                    f"cleared with entry {one.entry}, which also bids in a sealed auction."
                )
                return True
        return False

    def _count(self, decision: Decision) -> None:
        self._found.cleared.update(_cleared(decision))
        for session in decision.changes.get(Session, {}).values():
            of_day = isinstance(session, Session) and session.day == self._manifest.day
            if isinstance(session, Session) and of_day and session.phase is SessionPhase.CONFIRMED:
                self._found.matched.add(session.label)

    def _differ(self, number: int, what: str) -> None:
        self._found.differences.append(Difference(number, what))


def _cleared(decision: Decision) -> Iterator[str]:
    return (name for name, result in decision.changes.get(Result, {}).items() if result)


def _clears(entry: Entry) -> bool:
    return entry.subject in (GateKind.BIDS_CLOSE, AnnounceFallback.verb)
