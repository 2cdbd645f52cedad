"""A portal user's inbox: the messages that the node has sent its party, and which are unread.

This is not the table of the same name, in which incoming messages wait. A "paper" is an invoice or
a memo (a short note to a party) as printable HTML.
"""

from collections.abc import Sequence
from datetime import datetime
from functools import cache, partial

from msgspec import Struct
from sqlalchemy import Connection

from adapter.accounting.rendering import title_of
from adapter.archive.entry import HTML, Entry, Way
from adapter.core.engine.printables import FORMS
from adapter.core.market.explanation.position import position_of
from adapter.core.values.codes import Kind
from adapter.service.access.users import User
from adapter.service.deciding.message_io import MessageIO
from adapter.service.replay.rereading import document_in
from adapter.service.views.subjects import subject_and_summary
from adapter.store import journal, search
from adapter.store.notes import Notes
from adapter.store.records import StoredRecords

# Beyond this many unread messages, the portal shows "99+".
MAX_COUNTED = 99
# The largest size of `ReadMarks.entries`. Beyond it, the oldest messages count as unread again.
_MAX_REMEMBERED = 1000
# A larger document is not parsed for a subject, and is listed by its kind alone.
_MAX_PARSED_BYTES = 1 << 19


class ReadMarks(Struct, frozen=True):
    """The messages that a user has read: every entry number up to `up_to`, and the `entries`."""

    up_to: int = 0
    entries: frozenset[int] = frozenset()

    def has(self, entry: Entry) -> bool:
        return entry.number <= self.up_to or entry.number in self.entries


class Message(Struct, frozen=True):
    entry: Entry
    # The message's title. If it is empty, the kind of document is shown instead.
    subject: str
    # A short summary of the content.
    about: str
    unread: bool


_READ_MARKS = Notes("inbox-read", ReadMarks)


def is_paper(entry: Entry) -> bool:
    """Whether the entry is an invoice or a memo that this node sent as printable HTML.

    HTML that a party sent does not count, so it is never displayed as a page.
    """
    return entry.media_type == HTML and entry.direction is Way.OUT


def _is_listed(entry: Entry) -> bool:
    """Whether a sent entry belongs in the inbox.

    Acknowledgements do not, as they are shown with the message that they answer. An invoice or memo
    is sent in several formats, and is listed only as HTML.
    """
    # An entry's subject is its kind of document, and `FORMS` has the kinds that are printable.
    is_invoice_or_memo = entry.subject in FORMS
    return is_paper(entry) if is_invoice_or_memo else entry.subject != Kind.ACKNOWLEDGEMENT


def _inbox_filters(party: str) -> list[search.Filter]:
    return [search.of_party(party, (Way.OUT,)), search.where(_is_listed)]


def unread(connection: Connection, user: User, *kinds: Kind) -> list[Entry]:
    """Return the user's unread messages, newest first and at most `MAX_COUNTED + 1`.

    With `kinds`, only documents of those kinds are returned.
    """
    read = _READ_MARKS.get(connection, user.name) or ReadMarks()
    filters = [*_inbox_filters(user.party), search.where(lambda entry: not read.has(entry))]
    filters += [search.of_subject(*kinds)] if kinds else []
    span = range(read.up_to + 1, search.PAST_LAST_ENTRY)
    return search.find(connection, filters, span, MAX_COUNTED + 1, newest=True).entries


def _body_of(connection: Connection, number: int) -> bytes:
    body, _signature = journal.content_of(connection, number)
    return body


def paper_titles(connection: Connection, entries: Sequence[Entry]) -> dict[int, str]:
    """Return the titles of the papers among the entries, by entry number."""
    papers = (entry.number for entry in entries if is_paper(entry))
    return {number: title_of(_body_of(connection, number)) for number in papers}


def messages(
    connection: Connection, reader: MessageIO, user: User, before: int, limit: int, now: datetime
) -> tuple[list[Message], int | None]:
    """Return up to `limit` messages before the entry number `before`, newest first.

    The second result is the `before` of the next page, or None if there is none.
    """
    read = _READ_MARKS.get(connection, user.name) or ReadMarks()
    page = search.find(connection, _inbox_filters(user.party), range(1, before), limit, newest=True)
    titles, found = paper_titles(connection, page.entries), []
    position_on = cache(partial(position_of, StoredRecords(connection), user.party, now=now))
    for entry in page.entries:
        subject, about = titles.get(entry.number, ""), ""
        if not is_paper(entry) and entry.size <= _MAX_PARSED_BYTES:
            body = _body_of(connection, entry.number)
            if document := document_in(reader, entry, body):
                subject, about = subject_and_summary(document, position_on)
        found.append(Message(entry, subject, about, not read.has(entry)))
    return found, page.next


def is_unread(connection: Connection, user: User, entry: Entry) -> bool:
    in_inbox = entry.party == user.party and entry.direction is Way.OUT and _is_listed(entry)
    return in_inbox and not (_READ_MARKS.get(connection, user.name) or ReadMarks()).has(entry)


def mark_read(connection: Connection, user: User, entry: int = 0, up_to: int = 0) -> None:
    """Mark as read the message with the number `entry`, and all messages up to `up_to`."""
    old = _READ_MARKS.get(connection, user.name) or ReadMarks()
    last = journal.last(connection)
    # `up_to` neither passes the end of the journal nor moves back.
    up_to = min(up_to, last.number if last else 0)
    up_to = max(up_to, old.up_to)
    later = sorted(number for number in (*old.entries, entry) if number > up_to)
    _READ_MARKS.put(connection, user.name, ReadMarks(up_to, frozenset(later[-_MAX_REMEMBERED:])))
