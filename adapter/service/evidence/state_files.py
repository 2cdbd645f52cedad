"""The part of an auditor's bundle from which its day is decided again: records and traces."""

from collections.abc import Iterable
from datetime import date, datetime

import msgspec
from sqlalchemy import Connection

from adapter.archive.bundle import (
    TRACES_FOLDER,
    BundleWriter,
    EntryState,
    IncludedTraces,
    state_path,
)
from adapter.archive.entry import Outcome
from adapter.archive.trace import Trace
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.values.calendar import DAY, Interval
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.errors import Unavailable
from adapter.service.evidence.chains import closes_the_day
from adapter.service.evidence.known import Known
from adapter.service.evidence.past import TracedPast, UntracedPast
from adapter.service.evidence.selection import Selection
from adapter.service.evidence.state import Gatherer
from adapter.service.old_releases import untraced
from adapter.service.replay.cases import cases, is_decided
from adapter.service.replay.decisions import Replay
from adapter.service.replay.order_check import Ahead, check_part
from adapter.store import journal, search, traces
from adapter.store.prover import Prover
from adapter.store.records import StoredRecords
from adapter.store.scratch import scratch_database


class StateFiles:
    def __init__(
        self,
        connection: Connection,
        correspondence: Correspondence,
        selection: Selection,
        now: datetime,
        border: str,
        day: date,
    ) -> None:
        self._connection, self._correspondence = connection, correspondence
        self._selection, self._now = selection, now
        self._border, self._day = border, day
        self._first_traced = untraced.first_traced(connection)

    def add_to(self, writer: BundleWriter, prover: Prover) -> None:
        needed = {self._first_traced, *self._selection.parts, *self._closing(self._day)}
        needed.update(one.number for one in self._selection.hidden)
        for number, state in self._states(self._assumed()):
            if state != EntryState():
                writer.add_file(state_path(number), msgspec.json.encode(state))
            needed.update(held.entry for held in state.met)
            needed.add(state.rests_on or 0)
        by_note: dict[int, list[str]] = {}
        for number in sorted(needed):
            if stored := traces.trace_of(self._connection, number):
                by_note.setdefault(stored.note, []).append(stored.body.decode())
        for number, texts in by_note.items():
            if note := journal.get(self._connection, number):
                path, (body, _) = (
                    prover.included(note),
                    journal.content_of(self._connection, number),
                )
                noted = IncludedTraces(path.leaf, path.proof, body.decode(), tuple(texts))
                writer.add_file(f"{TRACES_FOLDER}{number:06}.json", msgspec.json.encode(noted))

    def _assumed(self) -> Conventions | None:
        """For entries without a trace: the conventions under which they follow the rules."""
        day = (number for number, (_, part) in self._selection.parts.items() if part == "day")
        if next(day, search.BEYOND) >= self._first_traced:
            return None
        possible = untraced.possible_in(self._connection, self._correspondence.conventions)
        if len(possible) == 1:
            return possible[0]
        return untraced.best(lambda assumed: assumed, self._fits, possible)

    def _fits(self, assumed: Conventions) -> bool:
        differences: list[int] = []
        for number, _ in self._states(assumed, differences):
            if differences or number > self._first_traced:
                break
        return not differences

    def _states(
        self, assumed: Conventions | None, differences: list[int] | None = None
    ) -> Iterable[tuple[int, EntryState]]:
        connection, reader, first = self._connection, self._correspondence, self._first_traced
        hidden = self._selection.hidden
        sealed = [one for one in hidden if one.number < first and one.outcome is Outcome.ACCEPTED]
        with scratch_database() as known, scratch_database() as scratch:
            gatherer = Gatherer(
                connection,
                Known(known, self._border, self._day, bool(sealed)),
                Replay(reader),
                self._now,
                sealed,
            )
            since = TracedPast(connection)
            before = UntracedPast(connection, scratch, reader, assumed) if assumed else since
            ahead = self._ahead()
            for case in cases(self._selection.contents(connection, "day")):
                if is_decided(case.entry):
                    traced = case.entry.number >= first
                    past, others = since if traced else before, ahead[case.entry.number]
                    state, follows = gatherer.state_of(case, past, traced, others)
                    if differences is not None and not (follows or traced):
                        differences.append(case.entry.number)
                    yield case.entry.number, state

    def _ahead(self) -> dict[int, Ahead]:
        """Who was ahead of each entry, as far as a verifier will know."""
        connection, selection = self._connection, self._selection
        return check_part(
            (entry for entry, _ in selection.parts.values()),
            selection.receipts(connection).values(),
            lambda entry: journal.content_of(connection, entry.number)[0],
        )[0]

    def _closing(self, day: date) -> Iterable[int]:
        """The gate at the day's end. After a pause it is among others of the same stamp."""
        end, connection = Interval.of_day(day).end, self._connection
        if (gate := StoredRecords(connection).first_gate()) and gate.due <= end <= self._now:
            raise Unavailable("The node is still deciding what fell due. Try again.")
        span = range(
            max(search.first_stamped(connection, end - DAY), self._first_traced), search.BEYOND
        )
        for entry in search.find_all(connection, search.of_subject(GateKind.PLAN), span=span):
            stored = traces.trace_of(connection, entry.number)
            trace = msgspec.json.decode(stored.body, type=Trace) if stored else None
            if trace and closes_the_day(trace, day):
                return [entry.number]
            if (
                msgspec.json.decode(journal.content_of(connection, entry.number)[0], type=Gate).due
                > end + DAY
            ):
                break
        return []
