"""Searching the archive. Entries that the caller may not read are not listed."""

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import asdict
from sqlalchemy import Connection

from adapter.archive.entry import EntryKind, Outcome, Way
from adapter.archive.trace import TRACES_SUBJECT
from adapter.core.engine.actions import Instant
from adapter.core.engine.setup import setup_of
from adapter.core.engine.topics import tag
from adapter.core.values.calendar import YEARS
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import LAST_REVISION
from adapter.documents.tables.delimited import write_csv
from adapter.service.callers.tokens import Principal
from adapter.service.disputes import archive
from adapter.service.disputes.party_names import parties_named
from adapter.service.node import Node
from adapter.store import search as index
from adapter.store import tables
from adapter.store.records import StoredRecords
from adapter.store.search import Filter, Page

MAX_PAGE = 500
# In a search by prefix, the most values that one prefix is expanded to.
MAX_PREFIX_MATCHES = 70
COLUMNS = "entry stamp direction party kind type id revision format outcome cause size sha256"
QueryText = Annotated[str, Meta(max_length=300)]


def check_values(question: Struct) -> None:
    """Raise ValueError for text that a database cannot take, or a year outside the calendar."""
    for name, value in asdict(question).items():
        # A null character, or a surrogate, which UTF-8 cannot encode.
        if isinstance(value, str) and re.search(r"[\x00\ud800-\udfff]", value):
            raise ValueError(f"{name}: expected UTF-8 text without a null character")
        if isinstance(value, date) and value.year not in YEARS:
            raise ValueError(f"{name}: expected a year from {YEARS[0]} to {YEARS[-1]}")


# The filters of a search. A field that is left at its default does not restrict the search.
class Query(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    party: QueryText = ""
    direction: Way | None = None
    # The kind of document, such as bid or schedule; or an action's verb, or the kind of gate.
    kind: QueryText = ""
    # The ENTSO-E code, such as A24.
    type: QueryText = ""
    id: QueryText = ""
    revision: Annotated[int, Meta(ge=0, le=LAST_REVISION)] | None = None
    border: QueryText = ""
    day: date | None = None
    auction: QueryText = ""
    cai: QueryText = ""
    # Whether `id`, `auction`, `cai` and `party` are prefixes; `party` may also be part of a name.
    prefix: bool = False
    outcome: Outcome | None = None
    since: Instant | None = None
    until: Instant | None = None
    order: Literal["oldest", "newest"] = "oldest"
    # Where to continue: the `next` that came with the previous page.
    after: Annotated[int, Meta(ge=0, lt=index.PAST_LAST_ENTRY)] = 0
    limit: Annotated[int, Meta(ge=1, le=MAX_PAGE)] = 100

    def __post_init__(self) -> None:
        if self.revision is not None and not self.id:
            raise ValueError("revision: expected it together with id")
        check_values(self)


def _matching_parties(records: StoredRecords, text: str) -> list[str]:
    """Return the EICs of the parties whose code begins with `text`, or whose name contains it."""
    if len(found := parties_named(records, text)) > MAX_PREFIX_MATCHES:
        raise Refusal(
            ReasonCode.PARTY,
            f"party: More than {MAX_PREFIX_MATCHES} parties have such a name or code.",
        )
    return list(found)


def _id_prefix_filter(connection: Connection, prefix: str) -> Filter:
    """Return a filter for the documents whose id begins with `prefix`.

    It looks up each such id in the index. If there are too many, it tests entry after entry
    instead, which fills a page soon enough when matches are so common.
    """
    ids = index.values_with_prefix(
        connection, tables.entry.c.document_id, prefix, MAX_PREFIX_MATCHES + 1
    )
    if len(ids) > MAX_PREFIX_MATCHES:
        return index.where(lambda entry: entry.document_id.startswith(prefix))
    # A filter without ids would pass every entry. So if no id was found, the filter is given the
    # prefix itself, which then matches no document.
    return index.of_document(*(ids or [prefix]))


def _matching_tags(connection: Connection, topic: str, prefix: str) -> list[str]:
    """Return the topic's tags whose value begins with `prefix`. Refuse if there are too many."""
    found = index.values_with_prefix(
        connection, tables.tag.c.tag, tag(topic, prefix), MAX_PREFIX_MATCHES + 1
    )
    if len(found) > MAX_PREFIX_MATCHES:
        raise Refusal(
            ReasonCode.MARKET_RULE, f"{topic}: more than {MAX_PREFIX_MATCHES} begin so; type more."
        )
    return found


def _filters(connection: Connection, who: Principal, query: Query) -> Iterator[Filter]:
    """Yield a filter for each field of the query, except those for time and paging."""
    # An operator or auditor may name any party, or "" for all. Anyone else gets their own EIC.
    records, party = StoredRecords(connection), archive.queried_party(who, query.party)
    if party:
        # The caller's own EIC is never taken as a prefix or as part of a name.
        is_exact = not query.prefix or party == who.party
        parties = [party] if is_exact else _matching_parties(records, party)
        directions = [query.direction] if query.direction else tuple(Way)
        # One filter with all the parties' index look-ups matches the entries of any of them.
        yield Filter([scan for eic in parties for scan in index.of_party(eic, directions).scans])
    elif query.direction:
        yield index.with_values(direction=query.direction)
    if query.kind:
        yield index.of_subject(query.kind)
    elif query.outcome != Outcome.RECEIVED:
        # Each message has a receipt, and each commit an entry for its *traces*, which state the
        # records that it wrote. Such entries would fill half the page, so they are left out unless
        # the query asks for their kind, or for a receipt's outcome, RECEIVED.
        yield index.without_subjects(TRACES_SUBJECT, EntryKind.RECEIPT)
    if query.type:
        yield index.of_type(query.type)
    if query.id:
        yield (
            _id_prefix_filter(connection, query.id) if query.prefix else index.of_document(query.id)
        )
    if query.revision is not None:
        yield index.with_values(revision=query.revision)
    if query.border:
        # A border may be named by either direction. An unknown name is searched for as it is, since
        # a border that was removed from the configuration still has its entries.
        names = {
            direction.name: border.name
            for border in setup_of(records).all_borders
            for direction in border.directions
        }
        yield index.tagged(tag("border", names.get(query.border, query.border)))
    if query.day:
        yield index.of_day(query.day)
    for topic, value in ("auction", query.auction), ("cai", query.cai):
        if value:
            matches = _matching_tags(connection, topic, value.upper()) if query.prefix else ()
            # The value's own tag is always given: a filter without tags would pass every entry.
            yield index.tagged(tag(topic, value), *matches)
    if query.outcome:
        yield index.of_outcome(query.outcome)


def find_page(connection: Connection, node: Node, who: Principal, query: Query) -> Page:
    """Return one page of the matching entries that the caller may read."""
    records, now, newest = StoredRecords(connection), node.clock.now(), query.order == "newest"
    filters = list(_filters(connection, who, query))
    filters.append(index.where(lambda entry: archive.may_read(records, who, entry, now)))
    # `in_time` is a filter on the stamp, and `span` the range of entry numbers that can pass it.
    in_time, span = index.stamped_between(connection, query.since, query.until)
    filters.append(in_time)
    if query.after:
        span = index.remaining_span(span, query.after, newest)
    return index.find(connection, filters, span, query.limit, newest)


async def search(node: Node, who: Principal, query: Query) -> Page:
    """Return one page of results. If it shows other parties' messages, journal that it does."""
    page = await node.read(find_page, node, who, query)
    await archive.record_look(node, who, "search", page.entries)
    return page


def as_csv(rows: Iterable[Mapping[str, object]], heading: bool = True) -> str:
    """Write entries as CSV. Each row is the result of `archive.summary`."""
    names = COLUMNS.split()
    cells = ([row[name] for name in names] for row in rows)
    # Decoding as "utf-8-sig" drops the byte-order mark that `write_csv` adds for Excel.
    return write_csv([names, *cells] if heading else cells).decode("utf-8-sig")
