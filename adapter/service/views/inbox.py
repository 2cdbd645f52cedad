"""A portal user's inbox: the messages that the node has sent its party, and which are unread.

This is not the table of the same name, in which incoming messages wait. A "paper" is an invoice or
a memo (a short note to a party) as printable HTML.
"""

from collections.abc import Sequence
from itertools import islice

from msgspec import Struct
from sqlalchemy import Connection

from adapter.accounting.rendering import title_of
from adapter.archive.entry import HTML, Entry, Way
from adapter.core.engine.printables import FORMS
from adapter.core.market.model.intraday_ids import is_continuous
from adapter.core.market.model.node_notices import MOVED_GATES
from adapter.core.values.bands import Bands
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.messages import Document
from adapter.core.values.series import mw_bands
from adapter.service.access.users import User
from adapter.service.deciding.message_io import MessageIO
from adapter.service.delivery.notices import notice_of
from adapter.service.replay.rereading import document_in
from adapter.store import journal, search
from adapter.store.notes import Notes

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
    connection: Connection, reader: MessageIO, user: User, before: int, limit: int
) -> tuple[list[Message], int | None]:
    """Return up to `limit` messages before the entry number `before`, newest first.

    The second result is the `before` of the next page, or None if there is none.
    """
    read = _READ_MARKS.get(connection, user.name) or ReadMarks()
    page = search.find(connection, _inbox_filters(user.party), range(1, before), limit, newest=True)
    titles, found = paper_titles(connection, page.entries), []
    for entry in page.entries:
        subject, about = titles.get(entry.number, ""), ""
        if not is_paper(entry) and entry.size <= _MAX_PARSED_BYTES:
            body = _body_of(connection, entry.number)
            if document := document_in(reader, entry, body):
                subject, about = _subject_and_summary(document)
        found.append(Message(entry, subject, about, not read.has(entry)))
    return found, page.next


def _subject_and_summary(document: Document) -> tuple[str, str]:
    if notice := notice_of(document):
        # A notice is the document put into words, as for an e-mail. Two of its lines are shown,
        # preferably ones that state MW.
        mw_lines_first = sorted(notice.lines, key=lambda line: 0 if " MW" in line else 1)
        return notice.title, " ".join(mw_lines_first[:2])
    if MOVED_GATES.find_in(document):  # One of its reasons announces that gates have moved.
        return "A nomination deadline has moved", document.reasons[0].text
    if document.kind is Kind.ALLOCATION_RESULT and (outcome := _request_outcome(document)):
        return outcome
    # Any other document has no subject, and is summed up by its first three auctions, its period
    # and its first reason.
    auctions = dict.fromkeys(series.auction for series in document.series if series.auction)
    reasons = (*document.reasons, *(document.series[0].reasons if document.series else ()))
    parts = [*list(auctions)[:3], document.interval.local() if document.interval else ""]
    first_reason = next((reason.text for reason in reasons if reason.text), "")
    scope = ", ".join(filter(None, parts))
    return "", ". ".join(filter(None, (scope, first_reason)))


def _request_outcome(result: Document) -> tuple[str, str] | None:
    """Return the subject and summary of an allocation result, if it answers an intraday request."""
    if not (result.series and all(is_continuous(series.auction) for series in result.series)):
        return None
    verdicts = {series.reasons[0].code for series in result.series if series.reasons}
    subject = "Request granted in part"
    if verdicts == {ReasonCode.BID_ACCEPTED}:
        subject = "Request granted"
    elif verdicts == {ReasonCode.BID_NOT_ACCEPTED}:
        subject = "Request not granted"
    granted = Bands.total(map(mw_bands, result.series))
    parts = [f"{mw} MW for {when.local()}." for when, mw in islice(granted.runs(), 2)]
    shortfalls = (
        reason.text
        for series in result.series
        for reason in series.reasons
        if reason.code == ReasonCode.ABOVE_RIGHT
    )
    return f"{subject}: {result.series[0].auction}", " ".join([*parts, *islice(shortfalls, 1)])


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
