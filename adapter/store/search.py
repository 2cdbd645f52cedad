"""Searching the journal for entries, one page at a time.

A search combines `Filter`s, and an entry must pass them all. `find` first intersects the entry
numbers that the filters' indexes give, and then loads and tests only those candidates. A page costs
a bounded number of index scans, however long the journal is. A *span* is the range of entry numbers
that is searched.
"""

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

# A *window* is the next WINDOW entry numbers that a filter's indexes give. In one *round*, a search
# takes a window for each filter. After ROUNDS rounds it returns its page, even if that is not full.
WINDOW, ROUNDS = 500, 3
# How many entries are loaded at once: a page, and one more that shows if a further page exists.
_BATCH = journal.PAGE + 1
# Greater than any entry's number.
PAST_LAST_ENTRY = 10**18
ALL_ENTRIES = range(1, PAST_LAST_ENTRY)
# The document type has no index. An entry with one of these usual pairs of type and kind is found
# through the index on its kind (its subject). Any other pair is rare, and gets a tag for its type.
_USUAL_KINDS: dict[str, tuple[Kind, ...]] = {
    DocumentType.NOMINATION: (Kind.SCHEDULE,),
    DocumentType.BID: (Kind.BID,),
    DocumentType.INTERMEDIATE_CONFIRMATION: (Kind.CONFIRMATION,),
    DocumentType.FINAL_CONFIRMATION: (Kind.CONFIRMATION,),
    DocumentType.ALLOCATION_RESULT: (Kind.ALLOCATION_RESULT, Kind.PUBLICATION),
    DocumentType.AUCTION_SPECIFICATION: (Kind.AUCTION_SPECIFICATION,),
}
# If a message came through another network, such as ECP, its entry's actor is this prefix followed
# by that network's id for the message.
EXTERNAL_ID_PREFIX = "message:"
_RARE_OUTCOMES = Outcome.REJECTED, Outcome.REPEAT


def _external_id_tag(party: str, actor: str) -> str:
    return tag("carried", f"{party}/{actor}")


def rare_tags(new: Entry) -> list[str]:
    """Return tags for an entry's rare values, which have no index and would be slow to find."""
    tags = [tag("outcome", new.outcome)] if new.outcome in _RARE_OUTCOMES else []
    # An entry's seal names the auctions whose bids it would reveal. So even a bid that could not be
    # read is found under the auctions that it seems to be for.
    tags += [tag("auction", name) for name in new.seal]
    received = new.direction is Way.IN or new.kind is EntryKind.RECEIPT
    if received and new.actor.startswith(EXTERNAL_ID_PREFIX):
        tags.append(_external_id_tag(new.party, new.actor))
    if new.document_type and new.subject not in _USUAL_KINDS.get(new.document_type, ()):
        tags.append(tag("type", new.document_type))
    return tags


class IndexScan(NamedTuple):
    """A query that reads entry numbers in order from one index: their column, and conditions."""

    number: Column[Any]
    conditions: tuple[ColumnElement[bool], ...] = ()


class Filter(NamedTuple):
    """One criterion of a search. An entry passes if it meets all three parts."""

    # If there are any index scans, at least one of them must give the entry's number.
    scans: Sequence[IndexScan] = ()
    # SQL conditions on the entry's row.
    conditions: Sequence[ColumnElement[bool]] = ()
    # A test in Python of the loaded entry.
    predicate: Callable[[Entry], bool] = lambda _: True


def tagged(*tags: str) -> Filter:
    """Return a filter for entries that have any of the tags."""
    return Filter([IndexScan(tables.tag.c.number, (tables.tag.c.tag == name,)) for name in tags])


def of_external_id(party: str, actor: str) -> Filter:
    """Return a filter for the party's message that has a certain id in another network.

    `actor` is EXTERNAL_ID_PREFIX followed by that id.
    """
    return tagged(_external_id_tag(party, actor))


def of_day(day: date) -> Filter:
    """Return a filter for entries about a delivery day, or about its whole month."""
    return tagged(*tags_of_day(day))


def of_party(party: str, directions: Collection[Way] = tuple(Way)) -> Filter:
    same_party = entry.c.party == party
    return Filter(
        [
            IndexScan(entry.c.number, (same_party, entry.c.direction == direction))
            for direction in directions
        ]
    )


def of_subject(*subjects: str) -> Filter:
    return Filter(
        [IndexScan(entry.c.number, (entry.c.subject == subject,)) for subject in subjects]
    )


def of_document(*ids: str) -> Filter:
    return Filter(
        [IndexScan(entry.c.number, (entry.c.document_id == document_id,)) for document_id in ids]
    )


def values_with_prefix(
    connection: Connection, column: Column[str], prefix: str, limit: int
) -> list[str]:
    """Return the first distinct values of an indexed column that begin with `prefix`.

    Each value costs one index look-up, however many rows have it.
    """
    found: list[str] = []
    while len(found) < limit:
        query = select(column).where(column > found[-1] if found else column >= prefix)
        value = connection.scalar(query.order_by(column).limit(1))
        if value is None or not value.startswith(prefix):
            break
        found.append(value)
    return found


def of_type(code: str) -> Filter:
    """Return a filter for entries with this document type code, such as A01."""
    scans = *of_subject(*_USUAL_KINDS.get(code, ())).scans, *tagged(tag("type", code)).scans
    return Filter(scans, [entry.c.document_type == code])


def of_outcome(outcome: Outcome) -> Filter:
    rare = outcome in _RARE_OUTCOMES
    return tagged(tag("outcome", outcome)) if rare else with_values(outcome=outcome)


def with_values(**columns: object) -> Filter:
    """Return a filter for entries with these column values, which uses no index.

    Use it only for columns that no index begins with. Otherwise the database might scan that index,
    instead of fetching the few candidates by their numbers.
    """
    return Filter(conditions=[entry.c[name] == value for name, value in columns.items()])


def without_subjects(*subjects: str) -> Filter:
    return Filter(conditions=[entry.c.subject.not_in(subjects)])


def where(predicate: Callable[[Entry], bool]) -> Filter:
    return Filter(predicate=predicate)


def first_stamped(connection: Connection, since: datetime) -> int:
    """Return the number of the first entry stamped at or after `since`, or PAST_LAST_ENTRY.

    Some entries after it may be stamped earlier, since a decision repeats its receipt's stamp.
    """
    query = select(entry.c.number).where(entry.c.stamp >= since)
    return (
        connection.scalar(query.order_by(entry.c.stamp, entry.c.number).limit(1)) or PAST_LAST_ENTRY
    )


def last_stamped(connection: Connection, before: datetime) -> int:
    """Return the number of the last entry that is stamped before `before`, or 0."""
    earlier = entry.c.stamp < before
    if (latest := connection.scalar(select(func.max(entry.c.stamp)).where(earlier))) is None:
        return 0
    # The entry with the highest number need not have the latest stamp, since messages may overtake
    # each other. But none overtakes a gate, and there is a gate at each midnight. So the wanted
    # entry is stamped on the same day as `latest`, and a day has at most 25 hours.
    recent = entry.c.stamp >= latest - HOUR * 25
    # Adding 0 makes the database use the index on the stamps, and not scan down the numbers.
    return connection.scalar(select(func.max(entry.c.number + 0)).where(earlier, recent)) or 0


def stamped_between(
    connection: Connection, since: datetime | None, until: datetime | None
) -> tuple[Filter, range]:
    """Return a filter for stamps from `since` to before `until`, and a span that holds them all."""
    first = first_stamped(connection, since) if since else 1
    stop = last_stamped(connection, until) + 1 if until else PAST_LAST_ENTRY

    def is_within(found: Entry) -> bool:
        return (since is None or since <= found.stamp) and (until is None or found.stamp < until)

    return where(is_within), range(first, stop)


class Page(NamedTuple):
    entries: list[Entry]
    # The entry number after which the search continues; None at the end. Any page may be short.
    next: int | None


def _scan_numbers(
    connection: Connection, scans: Sequence[IndexScan], span: range, newest: bool, limit: int
) -> list[int]:
    """Return the first `limit` entry numbers in the span that any of the scans gives."""
    found: set[int] = set()
    for number, conditions in scans:
        query = select(number).where(*conditions, number >= span.start, number < span.stop)
        query = query.order_by(number.desc() if newest else number).limit(limit)
        found.update(connection.scalars(query).all())
    return sorted(found, reverse=newest)[:limit]


def _matching_numbers(
    connection: Connection, scans: Sequence[IndexScan], numbers: Collection[int]
) -> set[int]:
    """Return those of the entry numbers that any of the scans gives."""
    queries = (
        select(column).where(*conditions, column.in_(numbers)) for column, conditions in scans
    )
    return {number for query in queries for number in connection.scalars(query).all()}


def _candidates(
    connection: Connection, indexed: Sequence[Sequence[IndexScan]], span: range, newest: bool
) -> tuple[list[int], int | None]:
    """Return the next entry numbers that every filter's scans give, and how far the search got.

    `indexed` holds the scans of each filter. The second result is the last number that was
    considered, or None if the span is exhausted.
    """
    # Take a window of numbers for each filter. No match can lie before a window's first number, so
    # the span is narrowed to start there.
    windows = []
    for scans in indexed:
        windows.append(window := _scan_numbers(connection, scans, span, newest, WINDOW))
        if not window:
            return [], None
        span = range(span.start, window[0] + 1) if newest else range(window[0], span.stop)

    def reach(window: list[int]) -> int:
        """Return a number that is greater the further the window goes in the search's direction."""
        if len(window) < WINDOW:
            return PAST_LAST_ENTRY  # It holds all of its filter's numbers to the end of the span.
        return -window[-1] if newest else window[-1]

    # The window that reaches furthest has the sparsest numbers, so it supplies the candidates.
    lead = max(windows, key=reach)
    common = {number for number in lead if number in span}
    for scans, window in zip(indexed, windows, strict=True):
        if reach(window) == reach(lead):
            common &= set(window)
        elif common:
            # This filter's window ends too early to tell, so its indexes are asked directly.
            common = _matching_numbers(connection, scans, common)
    return sorted(common, reverse=newest), lead[-1] if len(lead) == WINDOW else None


def find(
    connection: Connection,
    filters: Sequence[Filter],
    span: range = ALL_ENTRIES,
    limit: int = journal.PAGE,
    newest: bool = False,
) -> Page:
    """Return the first page of entries in `span` that pass every filter.

    The search runs from the oldest entry forwards or, with `newest`, from the newest backwards.
    """
    indexed = [filter_.scans for filter_ in filters if filter_.scans]
    if not indexed:
        indexed = [[IndexScan(entry.c.number)]]  # Every entry is a candidate.
    query = journal.ENTRIES.where(*(test for filter_ in filters for test in filter_.conditions))
    found: list[Entry] = []
    reached, loaded = None, 0
    for _ in range(ROUNDS):
        numbers, reached = _candidates(connection, indexed, span, newest)
        for start in range(0, len(numbers), _BATCH):
            batch = numbers[start : start + _BATCH]
            rows = journal.entries(connection, query.where(entry.c.number.in_(batch)))
            loaded += len(rows)
            for candidate in sorted(rows, key=lambda row: row.number, reverse=newest):
                if all(filter_.predicate(candidate) for filter_ in filters):
                    found.append(candidate)
                # Return early only once an entry beyond the full page has passed the filters. A
                # mere candidate may be an entry that a predicate hides, such as a sealed bid, and
                # to offer a next page because of it would reveal that it exists.
                if len(found) > limit:
                    return Page(found[:limit], found[limit - 1].number)
        # The page is full, and part of the span is still to be searched.
        if reached is not None and len(found) == limit:
            return Page(found, found[-1].number)
        # Stop at the end of the span, or after WINDOW rows, since loading rows costs far more than
        # scanning numbers.
        if reached is None or loaded >= WINDOW:
            break
        span = remaining_span(span, reached, newest)
    return Page(found, reached)


def remaining_span(span: range, number: int, newest: bool = False) -> range:
    """Return the part of the span that comes after entry `number` in the search's direction."""
    if newest:
        return range(span.start, min(span.stop, number))
    return range(max(span.start, number + 1), span.stop)


def all_of_kind(connection: Connection, kind: EntryKind, subject: str) -> list[Entry]:
    """Return the entries of this kind and subject, oldest first. Only the subject has an index."""
    return [found for found in find_all(connection, of_subject(subject)) if found.kind is kind]


def find_all(
    connection: Connection, *filters: Filter, span: range = ALL_ENTRIES
) -> Iterator[Entry]:
    """Yield every entry in the span that passes all the filters, oldest first."""
    while True:
        page = find(connection, filters, span, WINDOW)
        yield from page.entries
        if page.next is None:
            return
        span = remaining_span(span, page.next)


def caused_by(connection: Connection, numbers: Sequence[int]) -> Iterator[Entry]:
    """Yield the entries that answer, follow from or repeat the entries with these numbers."""
    for start in range(0, len(numbers), WINDOW):
        causes = entry.c.cause.in_(numbers[start : start + WINDOW])
        yield from journal.entries(connection, journal.ENTRIES.where(causes))
