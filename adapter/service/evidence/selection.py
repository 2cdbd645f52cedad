"""Which entries go into the evidence for one border and day."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from itertools import chain, islice

import msgspec
from sqlalchemy import Connection

from adapter.archive.bundle import MAX_CONTENT_BYTES, MAX_ENTRIES, Part, SealedBid
from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.core.engine.gates import GateKind
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import Edition, setup_of
from adapter.core.engine.topics import tag, tags_of_day
from adapter.core.engine.turn import PUBLIC
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.sessions import Session
from adapter.core.market.planning import Configuration
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.callers.tokens import Principal
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.disputes.archive import may_read
from adapter.service.replay.cases import Contents, is_decided
from adapter.service.replay.rereading import document_in
from adapter.store import journal, search
from adapter.store.records import StoredRecords
from adapter.store.search import Filter

# Gates that are the same for everyone. Others belong to one trader's transfer or invoice.
_COMMON_GATES = {
    GateKind.OFFER,
    GateKind.BIDS_CLOSE,
    GateKind.PUBLIC_RESULTS,
    GateKind.RESULTS,
    GateKind.RIGHTS_NOTICE,
    GateKind.NOMINATION_GATE,
    GateKind.CUT_OFF,
    GateKind.FINAL_MATCH,
    GateKind.NEIGHBOUR_OVERDUE,
}
_ACCEPTED = search.where(lambda entry: entry.outcome is Outcome.ACCEPTED and is_decided(entry))


def too_large() -> Refusal:
    return Refusal(
        ReasonCode.MARKET_RULE,
        f"The evidence has more than {MAX_ENTRIES:,} entries or {MAX_CONTENT_BYTES:,} "
        "bytes, the limits of a bundle. Ask for one party's, or run the audit on the node.",
    )


@dataclass
class Selection:
    parts: dict[int, tuple[Entry, Part]] = field(default_factory=dict)
    sealed: tuple[SealedBid, ...] = ()
    # Every entry of the day that is sealed, be it rejected or a repeat.
    hidden: tuple[Entry, ...] = ()
    editions: tuple[Edition, ...] = ()

    def plus(self, entries: Iterable[Entry], part: Part) -> "Selection":
        """An entry that is already in keeps its part."""
        added = {entry.number: (entry, part) for entry in islice(entries, MAX_ENTRIES + 1)}
        return replace(self, parts=dict(sorted((added | self.parts).items())))

    @property
    def fits(self) -> bool:
        size = sum(entry.size for entry, _ in self.parts.values())
        return len(self.parts) <= MAX_ENTRIES and size <= MAX_CONTENT_BYTES

    def contents(self, connection: Connection, part: Part) -> Iterator[Contents]:
        for number, (entry, own) in self.parts.items():
            if own == part:
                body, signature = journal.content_of(connection, number)
                yield entry, body, signature, journal.reading_of(connection, entry)

    def receipts(self, connection: Connection) -> dict[int, Entry]:
        """By number, those that the entries decide."""
        numbers = (entry.receipt for entry, _ in self.parts.values() if entry.receipt)
        return {n: receipt for n in numbers if (receipt := journal.get(connection, n))}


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
        return self._with_rules(selection)

    def whole_day(self) -> Selection:
        """Every entry of the day that is not sealed."""
        filed = self._of_day()
        decided = {one.number: one for one in (*filed, *self._causes(filed))}
        entries = [*decided.values(), *self._answers(decided.values())]
        day = Selection().plus(filter(self._may_read, entries), "day")
        left_out = sorted(decided.keys() - day.parts.keys())
        day.hidden = tuple(decided[n] for n in left_out if decided[n].direction is not Way.OUT)
        accepted = (one for one in day.hidden if one.outcome is Outcome.ACCEPTED)
        day.sealed = tuple(SealedBid(one.number, one.seal) for one in accepted)
        return self._with_rules(day)

    def _with_rules(self, selection: Selection) -> Selection:
        """Add the configurations that hold the texts which the day's business began under."""
        if not selection.parts:
            return selection
        during, last = Interval.of_day(self._day), max(selection.parts)
        names = {one.edition for one in self._records.find(Auction, self._border, during)}
        names |= {one.edition for one in self._records.find(Session, self._border, during)}
        every = list(self._find(search.of_subject(EntryKind.CONFIGURATION), _ACCEPTED))
        chosen: list[Entry] = []
        editions: dict[str, Edition] = {}
        for entry in sorted(every, key=lambda one: (one.number > last, abs(last - one.number))):
            body, _ = journal.content_of(self._connection, entry.number)
            held = msgspec.json.decode(body, type=Configuration).editions
            new = {one.id: one for one in held if one.id in names - editions.keys()}
            if new or not chosen:
                chosen.append(entry)
                editions |= new
            if editions.keys() == names:
                break
        selection.editions = tuple(editions[name] for name in sorted(editions))
        return self._checked(selection.plus(chosen, "context"))

    def _of_day(self, *filters: Filter) -> list[Entry]:
        """Also what names no border, and what could not be read while the day was in hand."""
        day = search.of_day(self._day)
        here = search.tagged(tag("border", self._border))
        abroad = {one.number for one in self._find(day, self._any_border, *filters)}
        abroad -= {one.number for one in self._find(day, here, *filters)}
        found = [one for one in self._find(day, *filters) if one.number not in abroad]
        first = next(self._find(search.tagged(tags_of_day(self._day)[0])), None)
        end = search.last_stamped(self._connection, Interval.of_day(self._day).end) + 1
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

    def _may_read(self, entry: Entry) -> bool:
        return may_read(self._records, self._who, entry, self._now)

    def _checked(self, selection: Selection) -> Selection:
        if not selection.fits:
            raise too_large()
        return selection
