"""Finding entries. A page costs a bounded number of index ranges, however long the journal."""

from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import date, datetime
from typing import Any, NamedTuple

from sqlalchemy import Column, ColumnElement, Connection, func, select

from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.core.engine.topics import tag, tags_of_day
from adapter.core.values.calendar import HOUR
from adapter.core.values.codes import DocumentType, Kind
from adapter.store import journal, tables
from adapter.store.tables import entry

# A page looks at no more than WINDOW * ROUNDS candidates, and then says where to go on.
WINDOW, ROUNDS = 500, 3
# A page, and the entry that tells whether there is another.
_BATCH = journal.PAGE + 1
BEYOND = 10**18
EVERYWHERE = range(1, BEYOND)
# These are found through their kind. Any other pairing is rare, and gets a tag of its own.
_USUAL_KINDS: dict[str, tuple[Kind, ...]] = {
    DocumentType.NOMINATION: (Kind.SCHEDULE,),
    DocumentType.BID: (Kind.BID,),
    DocumentType.INTERMEDIATE_CONFIRMATION: (Kind.CONFIRMATION,),
    DocumentType.FINAL_CONFIRMATION: (Kind.CONFIRMATION,),
    DocumentType.ALLOCATION_RESULT: (Kind.ALLOCATION_RESULT, Kind.PUBLICATION),
    DocumentType.AUCTION_SPECIFICATION: (Kind.AUCTION_SPECIFICATION,),
}
# How an actor begins that is the id under which another network has carried the message.
CARRIED = "message:"
_RARE_OUTCOMES = Outcome.REJECTED, Outcome.REPEAT


def _carried_tag(party: str, actor: str) -> str:
    return tag("carried", f"{party}/{actor}")


def rare_tags(new: Entry) -> list[str]:
    """Tags that stand in for an index, where a scan would seldom find the value."""
    tags = [tag("outcome", new.outcome)] if new.outcome in _RARE_OUTCOMES else []
    # A bid that could not be read is still found under the auctions that it seems to be for.
    tags += [tag("auction", name) for name in new.seal]
    came = new.direction is Way.IN or new.kind is EntryKind.RECEIPT
    if came and new.actor.startswith(CARRIED):
        tags.append(_carried_tag(new.party, new.actor))
    if new.document_type and new.subject not in _USUAL_KINDS.get(new.document_type, ()):
        tags.append(tag("type", new.document_type))
    return tags


class Lane(NamedTuple):
    """Entry numbers that one index holds in order."""

    number: Column[Any]
    conditions: tuple[ColumnElement[bool], ...] = ()


class Filter(NamedTuple):
    """An entry passes if it is in any of the lanes, its columns are `equal`, and `holds` of it."""

    lanes: Sequence[Lane] = ()
    equal: Sequence[ColumnElement[bool]] = ()
    holds: Callable[[Entry], bool] = lambda _: True


def tagged(*tags: str) -> Filter:
    return Filter([Lane(tables.tag.c.number, (tables.tag.c.tag == one,)) for one in tags])


def of_carried(party: str, actor: str) -> Filter:
    return tagged(_carried_tag(party, actor))


def of_day(day: date) -> Filter:
    return tagged(*tags_of_day(day))


def of_party(party: str, ways: Collection[Way] = tuple(Way)) -> Filter:
    own = entry.c.party == party
    return Filter([Lane(entry.c.number, (own, entry.c.direction == way)) for way in ways])


def of_subject(*subjects: str) -> Filter:
    return Filter([Lane(entry.c.number, (entry.c.subject == one,)) for one in subjects])


def of_document(*ids: str) -> Filter:
    return Filter([Lane(entry.c.number, (entry.c.document_id == one,)) for one in ids])


def values_from(connection: Connection, column: Column[str], prefix: str, limit: int) -> list[str]:
    """The first values of an indexed column that begin so, at one step into the index for each."""
    found: list[str] = []
    while len(found) < limit:
        query = select(column).where(column > found[-1] if found else column >= prefix)
        value = connection.scalar(query.order_by(column).limit(1))
        if value is None or not value.startswith(prefix):
            break
        found.append(value)
    return found


def of_type(code: str) -> Filter:
    lanes = *of_subject(*_USUAL_KINDS.get(code, ())).lanes, *tagged(tag("type", code)).lanes
    return Filter(lanes, [entry.c.document_type == code])


def of_outcome(outcome: Outcome) -> Filter:
    rare = outcome in _RARE_OUTCOMES
    return tagged(tag("outcome", outcome)) if rare else with_values(outcome=outcome)


def with_values(**columns: object) -> Filter:
    """For columns that begin no index, so that the candidates' numbers stay the way in."""
    return Filter(equal=[entry.c[name] == value for name, value in columns.items()])


def without_subjects(*subjects: str) -> Filter:
    return Filter(equal=[entry.c.subject.not_in(subjects)])


def where(holds: Callable[[Entry], bool]) -> Filter:
    return Filter(holds=holds)


def first_stamped(connection: Connection, since: datetime) -> int:
    """The first entry that is stamped then or later. Some after it may be stamped earlier."""
    query = select(entry.c.number).where(entry.c.stamp >= since)
    return connection.scalar(query.order_by(entry.c.stamp, entry.c.number).limit(1)) or BEYOND


def last_stamped(connection: Connection, before: datetime) -> int:
    """The last entry that is stamped before then, or 0."""
    earlier = entry.c.stamp < before
    if (latest := connection.scalar(select(func.max(entry.c.stamp)).where(earlier))) is None:
        return 0
    # No decision crosses a gate, and there is one at each midnight.
    recent = entry.c.stamp >= latest - HOUR * 25
    # The sum keeps the database from walking down the numbers in place of the stamps.
    return connection.scalar(select(func.max(entry.c.number + 0)).where(earlier, recent)) or 0


def stamped(
    connection: Connection, since: datetime | None, until: datetime | None
) -> tuple[Filter, range]:
    """The filter for stamps from `since` up to `until`, and the numbers that can pass it."""
    first = first_stamped(connection, since) if since else 1
    stop = last_stamped(connection, until) + 1 if until else BEYOND
    within = where(
        lambda found: (since or found.stamp) <= found.stamp and not (until and found.stamp >= until)
    )
    return within, range(first, stop)


class Page(NamedTuple):
    entries: list[Entry]
    # The entry after which to go on; None at the end. A page before the end may be short.
    next: int | None


def _numbers(
    connection: Connection, lanes: Sequence[Lane], span: range, newest: bool, limit: int
) -> list[int]:
    found: set[int] = set()
    for number, conditions in lanes:
        query = select(number).where(*conditions, number >= span.start, number < span.stop)
        query = query.order_by(number.desc() if newest else number).limit(limit)
        found.update(connection.scalars(query).all())
    return sorted(found, reverse=newest)[:limit]


def _among(connection: Connection, lanes: Sequence[Lane], numbers: Collection[int]) -> set[int]:
    queries = (select(n).where(*conditions, n.in_(numbers)) for n, conditions in lanes)
    return {number for query in queries for number in connection.scalars(query).all()}


def _candidates(
    connection: Connection, indexed: Sequence[Sequence[Lane]], span: range, newest: bool
) -> tuple[list[int], int | None]:
    """The next numbers that are in every filter's lanes, and up to where that is settled.

    The filter whose window reaches furthest is the sparsest here, so it leads.
    """
    windows = []
    for lanes in indexed:
        windows.append(window := _numbers(connection, lanes, span, newest, WINDOW))
        if not window:
            return [], None
        span = range(span.start, window[0] + 1) if newest else range(window[0], span.stop)
    reach = [BEYOND if len(w) < WINDOW else -w[-1] if newest else w[-1] for w in windows]
    lead = windows[reach.index(max(reach))]
    common = {number for number in lead if number in span}
    for lanes, window, reached in zip(indexed, windows, reach, strict=True):
        if reached == max(reach):
            common &= set(window)
        elif common:
            common = _among(connection, lanes, common)
    return sorted(common, reverse=newest), lead[-1] if len(lead) == WINDOW else None


def find(
    connection: Connection,
    filters: Sequence[Filter],
    span: range = EVERYWHERE,
    limit: int = journal.PAGE,
    newest: bool = False,
) -> Page:
    """The first entries within `span` that pass every filter."""
    indexed = [one.lanes for one in filters if one.lanes] or [[Lane(entry.c.number)]]
    fitting = journal.ENTRIES.where(*(test for one in filters for test in one.equal))
    found: list[Entry] = []
    reached, loaded = None, 0
    for _ in range(ROUNDS):
        numbers, reached = _candidates(connection, indexed, span, newest)
        for start in range(0, len(numbers), _BATCH):
            batch = numbers[start : start + _BATCH]
            rows = journal.entries(connection, fitting.where(entry.c.number.in_(batch)))
            loaded += len(rows)
            for one in sorted(rows, key=lambda row: row.number, reverse=newest):
                if all(each.holds(one) for each in filters):
                    found.append(one)
                # Were a next page offered for any candidate, it would betray a sealed one.
                if len(found) > limit:
                    return Page(found[:limit], found[limit - 1].number)
        if reached is not None and len(found) == limit:
            return Page(found, found[-1].number)
        # Whole rows cost far more than numbers do.
        if reached is None or loaded >= WINDOW:
            break
        span = beyond(span, reached, newest)
    return Page(found, reached)


def beyond(span: range, number: int, newest: bool = False) -> range:
    """What is left of a span once this entry is passed."""
    if newest:
        return range(span.start, min(span.stop, number))
    return range(max(span.start, number + 1), span.stop)


def find_all(connection: Connection, *filters: Filter, span: range = EVERYWHERE) -> Iterator[Entry]:
    while True:
        page = find(connection, filters, span, WINDOW)
        yield from page.entries
        if page.next is None:
            return
        span = beyond(span, page.next)


def caused_by(connection: Connection, numbers: Sequence[int]) -> Iterator[Entry]:
    """What answers, follows from or repeats these entries."""
    for start in range(0, len(numbers), WINDOW):
        causes = entry.c.cause.in_(numbers[start : start + WINDOW])
        yield from journal.entries(connection, journal.ENTRIES.where(causes))
