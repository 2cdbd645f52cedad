"""Which entries go into the evidence for one border and day."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import chain, islice

from sqlalchemy import Connection

from adapter.archive.bundle import MAX_CONTENT_BYTES, MAX_ENTRIES, Part, Sealed
from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.core.decide import ACTIONS
from adapter.core.ground.calendar import DAY, Interval, at
from adapter.core.ground.codes import Kind, Why
from adapter.core.ground.faults import Refusal
from adapter.core.machinery.gates import Step
from adapter.core.machinery.senders import Role
from adapter.core.machinery.setup import setup_of
from adapter.core.machinery.topics import tag, tags_of_day
from adapter.core.machinery.turn import PUBLIC
from adapter.core.market.alarms import ClearAlarm, RaiseAlarm
from adapter.core.market.signing import SetCertificates
from adapter.service.callers.tokens import Principal
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.disputes.archive import may_read
from adapter.service.disputes.day_replay import Content, DayReplay
from adapter.service.disputes.replay import is_decided
from adapter.service.disputes.rereading import document_in
from adapter.store import journal, search
from adapter.store.records import StoredRecords
from adapter.store.search import Filter

# Days either side whose entries are added, in turn, until the day can be decided again.
_WIDER_DAYS = (0, 4, 31)
# A day is laid out no earlier than this before its delivery.
_PLANNED_AHEAD = DAY * 32
# Gates that are the same for everyone. Others belong to one trader's transfer or invoice.
_COMMON_GATES = {
    Step.OFFER,
    Step.BIDS_CLOSE,
    Step.PUBLIC_RESULTS,
    Step.RESULTS,
    Step.RIGHTS_NOTICE,
    Step.NOMINATION_GATE,
    Step.CUT_OFF,
    Step.NEIGHBOUR_OVERDUE,
}
_ACCEPTED = search.where(lambda entry: entry.outcome is Outcome.ACCEPTED and is_decided(entry))


@dataclass
class Selection:
    parts: dict[int, tuple[Entry, Part]] = field(default_factory=dict)
    sealed: tuple[Sealed, ...] = ()

    def plus(self, entries: Iterable[Entry], part: Part) -> "Selection":
        """An entry that is already in keeps its part."""
        added = {entry.number: (entry, part) for entry in islice(entries, MAX_ENTRIES + 1)}
        return Selection(dict(sorted((added | self.parts).items())), self.sealed)

    @property
    def fits(self) -> bool:
        size = sum(entry.size for entry, _ in self.parts.values())
        return len(self.parts) <= MAX_ENTRIES and size <= MAX_CONTENT_BYTES

    def contents(self, connection: Connection) -> Iterator[Content]:
        for number, (entry, part) in self.parts.items():
            held = (b"", b"") if part == "withheld" else journal.content_of(connection, number)
            yield entry, part, *held


class Selector:
    def __init__(
        self,
        connection: Connection,
        correspondence: Correspondence,
        who: Principal,
        now: datetime,
        border: str,
        day: date,
    ) -> None:
        self._connection = connection
        self._correspondence = correspondence
        self._records = StoredRecords(connection)
        self._who, self._now, self._border, self._day = who, now, border, day
        borders = setup_of(self._records).borders
        self._any_border = search.tagged(*(tag("border", one.name) for one in borders))

    def of_party(self, party: str) -> Selection:
        """Its own messages, the public ones and the gates: nothing that names another trader."""
        own = self._of_day(search.of_party(party))
        own += self._answers(own)
        public = self._of_day(search.of_party(PUBLIC, (Way.OUT,)))
        gates = self._of_day(search.of_subject(*_COMMON_GATES))
        messages = [one for one in own if one.party == party and self._may_read(one)] + public
        # An operator's action may name anyone, so only its leaf shows that and when it was taken.
        causes = (one for one in self._causes(messages) if one.kind is EntryKind.ACTION)
        selection = (
            Selection()
            .plus((one for one in messages if self._names_winners(one, party)), "withheld")
            .plus(chain(messages, gates), "day")
            .plus((one for one in causes if one.role == Role.OPERATOR), "withheld")
        )
        rules = self._find(search.of_subject(EntryKind.CONFIGURATION), _ACCEPTED)
        return self._checked(selection.plus(self._before(selection, rules), "context"))

    def whole_day(self) -> Selection:
        """Every entry of the day that is not sealed, and what is needed to decide them again."""
        filed = self._of_day()
        decided = {one.number: one for one in (*filed, *self._causes(filed))}
        entries = [*decided.values(), *self._answers(decided.values())]
        day = Selection().plus(filter(self._may_read, entries), "day")
        day.sealed = tuple(self._sealed(list(decided.values()), day))
        narrowest = None
        for context in self._contexts(self._checked(day)):
            selection = day.plus(filter(self._may_read, context), "context")
            narrowest = narrowest or self._checked(selection)
            if not selection.fits:
                break
            replay = DayReplay(self._border, self._day, day.sealed)
            contents = selection.contents(self._connection)
            if not replay.run(contents, self._correspondence).differences:
                return selection
        # More history does not explain the difference, so the verifier shall report it.
        assert narrowest is not None
        return narrowest

    def _contexts(self, day: Selection) -> Iterator[Iterable[Entry]]:
        """Ever more of the history. Most days need only the parties and the rules."""
        span = range(1, max(day.parts, default=0))
        verbs = {*ACTIONS, SetCertificates.verb} - {RaiseAlarm.verb, ClearAlarm.verb}
        acts = search.of_subject(EntryKind.CONFIGURATION, *verbs)
        on_a_border = {one.number for one in self._find(acts, self._any_border, span=span)}
        standing = [
            e for e in self._find(acts, _ACCEPTED, span=span) if e.number not in on_a_border
        ]

        def plans(days: int) -> Iterator[Entry]:
            since = at(self._day - DAY * days) - _PLANNED_AHEAD
            first = search.first_stamped(self._connection, since)
            return self._find(search.of_subject(Step.PLAN), span=range(first, span.stop))

        yield chain(standing, plans(0))
        for days in _WIDER_DAYS:
            near = {t for n in range(-days, days + 1) for t in tags_of_day(self._day + DAY * n)}
            yield chain(
                standing, plans(days), self._find(search.tagged(*near), _ACCEPTED, span=span)
            )
        yield self._find(_ACCEPTED, span=span)

    def _sealed(self, entries: list[Entry], shown: Selection) -> Iterator[Sealed]:
        rejected = [e for e, _ in shown.parts.values() if e.outcome is Outcome.REJECTED and e.seal]
        for bid in entries:
            if bid.outcome is Outcome.ACCEPTED and bid.number not in shown.parts:
                slot = bid.party, bid.document_id
                same = (e.number for e in rejected if (e.party, e.document_id) == slot)
                yield Sealed(bid.number, bid.seal, tuple(n for n in same if n > bid.number))

    def _of_day(self, *filters: Filter) -> list[Entry]:
        """Also what names no border, and what could not be read while the day was in hand."""
        day = search.of_day(self._day)
        here = search.tagged(tag("border", self._border))
        abroad = {one.number for one in self._find(day, self._any_border, *filters)}
        abroad -= {one.number for one in self._find(day, here, *filters)}
        found = [one for one in self._find(day, *filters) if one.number not in abroad]
        first = next(self._find(search.tagged(tags_of_day(self._day)[0])), None)
        end = search.first_stamped(self._connection, Interval.of_day(self._day).end)
        span = range(first.number if first else end, end)
        return found + list(self._find(search.of_subject(""), *filters, span=span))

    def _causes(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        numbers = {one.cause for one in entries if one.direction is Way.OUT}
        return filter(None, (journal.get(self._connection, number) for number in numbers))

    def _answers(self, entries: Iterable[Entry]) -> list[Entry]:
        numbers = [one.number for one in entries if is_decided(one)]
        return [e for e in search.caused_by(self._connection, numbers) if e.direction is Way.OUT]

    def _names_winners(self, entry: Entry, party: str) -> bool:
        if entry.subject != Kind.PUBLICATION or entry.direction is not Way.OUT:
            return False
        body, _ = journal.content_of(self._connection, entry.number)
        document = document_in(self._correspondence, entry, body)
        named = [one.extra.get("winners") for one in document.series] if document else []
        return not named or any(one and one != ({"party": party},) for one in named)

    def _find(self, *filters: Filter, span: range = search.EVERYWHERE) -> Iterator[Entry]:
        return search.find_all(self._connection, *filters, span=span)

    def _before(self, selection: Selection, entries: Iterable[Entry]) -> Iterator[Entry]:
        return (one for one in entries if one.number < max(selection.parts, default=0))

    def _may_read(self, entry: Entry) -> bool:
        return may_read(self._records, self._who, entry, self._now)

    def _checked(self, selection: Selection) -> Selection:
        if not selection.fits:
            raise Refusal(
                Why.MARKET_RULE,
                f"The evidence has more than {MAX_ENTRIES:,} entries or {MAX_CONTENT_BYTES:,} "
                "bytes, the limits of a bundle. Ask for one party's, or run the audit on the node.",
            )
        return selection
