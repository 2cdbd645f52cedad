"""Choosing the journal entries that go into the evidence bundle for one border and day.

Each entry gets a *part*: "day" if it is about the day, "context" if it is a configuration that the
day depends on, or "withheld" if only its existence is proved, without its bytes. A bid that is
still *sealed*, because its auction has not closed, is left out for everyone but its bidder.
"""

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
from adapter.core.market.configuration.applying import Configuration
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.sessions import Session
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.callers.tokens import Principal
from adapter.service.deciding.message_io import MessageIO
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
    GateKind.EXCHANGE,
    GateKind.FINAL_MATCH,
    GateKind.LAST_MOMENT,
    GateKind.NEIGHBOUR_OVERDUE,
}
# The filter for entries that the market rules decided and accepted.
_ACCEPTED = search.where(lambda entry: entry.outcome is Outcome.ACCEPTED and is_decided(entry))


def too_large() -> Refusal:
    """Return the refusal for a bundle that would exceed the limits."""
    return Refusal(
        ReasonCode.MARKET_RULE,
        f"The evidence has more than {MAX_ENTRIES:,} entries or {MAX_CONTENT_BYTES:,} "
        "bytes, the limits of a bundle. Ask for one party's, or run the audit on the node.",
    )


@dataclass
class Selection:
    """The entries chosen for a bundle, and the rulebook editions that go with them."""

    # Each entry with its part, by entry number and in journal order.
    parts: dict[int, tuple[Entry, Part]] = field(default_factory=dict)
    # The accepted bids that are left out as sealed, as the manifest lists them.
    sealed: tuple[SealedBid, ...] = ()
    # All entries that are left out as sealed, including rejected ones and repeats.
    hidden: tuple[Entry, ...] = ()
    editions: tuple[Edition, ...] = ()

    def with_entries(self, entries: Iterable[Entry], part: Part) -> "Selection":
        """Return a copy with the entries added as `part`. One that is already in keeps its part."""
        # One entry beyond the limit is enough for `fits` to fail, so no more are taken.
        added = {entry.number: (entry, part) for entry in islice(entries, MAX_ENTRIES + 1)}
        return replace(self, parts=dict(sorted((added | self.parts).items())))

    @property
    def fits(self) -> bool:
        """Whether the entries are within a bundle's limits on number and size."""
        size = sum(entry.size for entry, _ in self.parts.values())
        return len(self.parts) <= MAX_ENTRIES and size <= MAX_CONTENT_BYTES

    def contents(self, connection: Connection, part: Part) -> Iterator[Contents]:
        """Yield the entries of one part, each with its bytes, signature and reading."""
        for number, (entry, entry_part) in self.parts.items():
            if entry_part == part:
                body, signature = journal.content_of(connection, number)
                yield entry, body, signature, journal.reading_of(connection, entry)

    def receipts(self, connection: Connection) -> dict[int, Entry]:
        """Return the receipts of the selected entries, by the receipt's own number."""
        numbers = (entry.receipt for entry, _ in self.parts.values() if entry.receipt)
        return {
            number: receipt for number in numbers if (receipt := journal.get(connection, number))
        }


class Selector:
    """Selects the entries about a border and day that `who` may read at the time `now`."""

    def __init__(
        self,
        connection: Connection,
        message_io: MessageIO,
        who: Principal,
        now: datetime,
        border: str,
        day: date,
    ) -> None:
        self._connection = connection
        self._message_io = message_io
        self._records = StoredRecords(connection)
        self._who, self._now, self._border, self._day = who, now, border, day
        names = {border, *(other.name for other in setup_of(self._records).all_borders)}
        self._any_border = search.tagged(*(tag("border", name) for name in sorted(names)))

    def of_party(self, party: str) -> Selection:
        """Select the party's own messages, the public ones and the gates that are common to all.

        The bytes of an entry that could name another trader are withheld.
        """
        own = self._of_day(search.of_party(party))
        own += self._answers(own)
        public = self._of_day(search.of_party(PUBLIC, (Way.OUT,)))
        gates = self._of_day(search.of_subject(*_COMMON_GATES))
        # `_answers` also finds what this party's messages made the node send to others. Drop that.
        messages = [entry for entry in own if entry.party == party and self._may_read(entry)]
        messages += public
        # An operator's action may name any party. So its bytes are withheld, and the bundle shows
        # only that it was taken, and when.
        causes = (entry for entry in self._causes(messages) if entry.kind is EntryKind.ACTION)
        # Results that name other winners are withheld. They are added before the other messages,
        # because an entry keeps the first part that it gets.
        selection = (
            Selection()
            .with_entries(
                (entry for entry in messages if self._names_winners(entry, party)), "withheld"
            )
            .with_entries(chain(messages, gates), "day")
            .with_entries((entry for entry in causes if entry.role == Role.OPERATOR), "withheld")
        )
        return self._with_rules(selection)

    def whole_day(self) -> Selection:
        """Select every entry of the day that is not sealed, for an auditor."""
        tagged = self._of_day()
        by_number = {entry.number: entry for entry in (*tagged, *self._causes(tagged))}
        entries = [*by_number.values(), *self._answers(by_number.values())]
        selection = Selection().with_entries(filter(self._may_read, entries), "day")
        # An auditor may read everything except sealed bids and their acknowledgements, so only
        # those were left out. The bids are listed as hidden, and the acknowledgements are not.
        left_out = sorted(by_number.keys() - selection.parts.keys())
        selection.hidden = tuple(
            by_number[number] for number in left_out if by_number[number].direction is not Way.OUT
        )
        accepted = (entry for entry in selection.hidden if entry.outcome is Outcome.ACCEPTED)
        # `entry.seal` holds the ids of the auctions whose bids the entry would reveal.
        selection.sealed = tuple(SealedBid(entry.number, entry.seal) for entry in accepted)
        return self._with_rules(selection)

    def _with_rules(self, selection: Selection) -> Selection:
        """Add the configuration entries that hold the rulebooks of the day's auctions and sessions.

        An empty selection stays empty. Any other gets at least one configuration, and is refused if
        it is then too large.
        """
        if not selection.parts:
            return selection
        during, last = Interval.of_day(self._day), max(selection.parts)
        edition_ids = {
            auction.edition for auction in self._records.find(Auction, self._border, during)
        }
        edition_ids |= {
            session.edition for session in self._records.find(Session, self._border, during)
        }
        configurations = list(self._find(search.of_subject(EntryKind.CONFIGURATION), _ACCEPTED))
        chosen: list[Entry] = []
        editions: dict[str, Edition] = {}
        # Search backwards from the selection's last entry, and after that forwards from it.
        configurations.sort(key=lambda entry: (entry.number > last, abs(last - entry.number)))
        for entry in configurations:
            body, _ = journal.content_of(self._connection, entry.number)
            its_editions = msgspec.json.decode(body, type=Configuration).editions
            missing = edition_ids - editions.keys()
            new = {edition.id: edition for edition in its_editions if edition.id in missing}
            if new or not chosen:
                chosen.append(entry)
                editions |= new
            if editions.keys() == edition_ids:
                break
        selection.editions = tuple(editions[edition_id] for edition_id in sorted(editions))
        return self._require_fit(selection.with_entries(chosen, "context"))

    def _of_day(self, *filters: Filter) -> list[Entry]:
        """Return the entries about this border and day that pass the filters.

        Include the day's entries that name no border. Also include the unreadable messages that
        came between the first entry about the day and the day's end, since they may be about it.
        """
        day = search.of_day(self._day)
        this_border = search.tagged(tag("border", self._border))
        on_a_border = {entry.number for entry in self._find(day, self._any_border, *filters)}
        on_this_border = {entry.number for entry in self._find(day, this_border, *filters)}
        other_borders = on_a_border - on_this_border
        found = [entry for entry in self._find(day, *filters) if entry.number not in other_borders]
        # An unreadable message has no tags, so it is chosen by its place in the journal. The span's
        # start is found by the day's own tag, since `day` also passes entries about a whole month.
        day_tag, _month_tag = tags_of_day(self._day)
        first = next(self._find(search.tagged(day_tag)), None)
        end = search.last_stamped(self._connection, Interval.of_day(self._day).end) + 1
        span = range(first.number if first else end, end)
        unreadable = search.of_subject(
            ""
        )  # The subject is empty if the document's kind is unknown.
        return found + list(self._find(unreadable, *filters, span=span))

    def _causes(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """Yield the entries that caused the outgoing ones among `entries`."""
        numbers = {entry.cause for entry in entries if entry.direction is Way.OUT}
        return filter(None, (journal.get(self._connection, number) for number in numbers))

    def _answers(self, entries: Iterable[Entry]) -> list[Entry]:
        """Return the outgoing entries that `entries` caused."""
        numbers = [entry.number for entry in entries if is_decided(entry)]
        return [
            caused
            for caused in search.caused_by(self._connection, numbers)
            if caused.direction is Way.OUT
        ]

    def _names_winners(self, entry: Entry, party: str) -> bool:
        """Whether the entry publishes results that may name a winner other than `party`."""
        if entry.subject != Kind.PUBLICATION or entry.direction is not Way.OUT:
            return False
        body, _ = journal.content_of(self._connection, entry.number)
        document = document_in(self._message_io, entry, body)
        winners_by_series = (
            [series.extra.get("winners") for series in document.series] if document else []
        )
        if not winners_by_series:
            return True  # No series could be read, so a name cannot be ruled out.
        only_this_party = ({"party": party},)  # A series' winners are a tuple of such dicts.
        return any(winners and winners != only_this_party for winners in winners_by_series)

    def _find(self, *filters: Filter, span: range = search.ALL_ENTRIES) -> Iterator[Entry]:
        return search.find_all(self._connection, *filters, span=span)

    def _may_read(self, entry: Entry) -> bool:
        return may_read(self._records, self._who, entry, self._now)

    def _require_fit(self, selection: Selection) -> Selection:
        if not selection.fits:
            raise too_large()
        return selection
