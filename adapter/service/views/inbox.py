"""What the node has sent a party, with a subject for each, and what one user has not yet read."""

from collections.abc import Sequence

from msgspec import Struct
from sqlalchemy import Connection

from adapter.accounting.reading import title_of
from adapter.archive.entry import HTML, Entry, Way
from adapter.core.engine.printables import FORMS
from adapter.core.market.model.node_notices import MOVED_GATES
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document
from adapter.service.access.users import User
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.delivery.notices import notice_of
from adapter.service.replay.rereading import document_in
from adapter.store import journal, search
from adapter.store.notes import Notes

# So many unread messages are counted, and so many read ones are remembered singly.
MAX_COUNTED, _MAX_REMEMBERED = 99, 1000
# A larger one is named by its kind alone.
_MAX_READ_BYTES = 1 << 19


class Read(Struct, frozen=True):
    # Every entry up to this one, and those later ones.
    up_to: int = 0
    entries: frozenset[int] = frozenset()

    def has(self, entry: Entry) -> bool:
        return entry.number <= self.up_to or entry.number in self.entries


class Message(Struct, frozen=True):
    entry: Entry
    # Empty where its kind says it all.
    subject: str
    about: str
    unread: bool


_READ = Notes("inbox-read", Read)


def is_paper(entry: Entry) -> bool:
    """An invoice or a memo in its printable form. Only the node's own are ever shown as pages."""
    return entry.media_type == HTML and entry.direction is Way.OUT


def _is_listed(entry: Entry) -> bool:
    """An acknowledgement is shown with what it answers, and a paper in one of its forms."""
    return is_paper(entry) if entry.subject in FORMS else entry.subject != Kind.ACKNOWLEDGEMENT


def _sent(party: str) -> list[search.Filter]:
    return [search.of_party(party, (Way.OUT,)), search.where(_is_listed)]


def unread(connection: Connection, user: User, *kinds: Kind) -> list[Entry]:
    """Newest first, and one more than are counted at most."""
    read = _READ.get(connection, user.name) or Read()
    filters = [*_sent(user.party), search.where(lambda entry: not read.has(entry))]
    filters += [search.of_subject(*kinds)] if kinds else []
    span = range(read.up_to + 1, search.BEYOND)
    return search.find(connection, filters, span, MAX_COUNTED + 1, newest=True).entries


def paper_titles(connection: Connection, entries: Sequence[Entry]) -> dict[int, str]:
    papers = (one.number for one in entries if is_paper(one))
    return {number: title_of(journal.content_of(connection, number)[0]) for number in papers}


def messages(
    connection: Connection, reader: Correspondence, user: User, before: int, limit: int
) -> tuple[list[Message], int | None]:
    """Newest first; and the entry before which to go on."""
    read = _READ.get(connection, user.name) or Read()
    page = search.find(connection, _sent(user.party), range(1, before), limit, newest=True)
    titles, found = paper_titles(connection, page.entries), []
    for entry in page.entries:
        subject, about = titles.get(entry.number, ""), ""
        if not is_paper(entry) and entry.size <= _MAX_READ_BYTES:
            body = journal.content_of(connection, entry.number)[0]
            if document := document_in(reader, entry, body):
                subject, about = _subject(document)
        found.append(Message(entry, subject, about, not read.has(entry)))
    return found, page.next


def _subject(document: Document) -> tuple[str, str]:
    if notice := notice_of(document):
        # Those with figures say the most.
        return notice.title, " ".join(sorted(notice.lines, key=lambda line: " MW" not in line)[:2])
    if MOVED_GATES.find_in(document):
        return "A nomination deadline has moved", document.reasons[0].text
    auctions = dict.fromkeys(one.auction for one in document.series if one.auction)
    reasons = (*document.reasons, *(r for one in document.series[:1] for r in one.reasons))
    parts = [*list(auctions)[:3], document.interval.local() if document.interval else ""]
    said = next((one.text for one in reasons if one.text), "")
    return "", ". ".join(filter(None, (", ".join(filter(None, parts)), said)))


def is_unread(connection: Connection, user: User, entry: Entry) -> bool:
    own = entry.party == user.party and entry.direction is Way.OUT and _is_listed(entry)
    return own and not (_READ.get(connection, user.name) or Read()).has(entry)


def mark_read(connection: Connection, user: User, entry: int = 0, up_to: int = 0) -> None:
    old, last = _READ.get(connection, user.name) or Read(), journal.last(connection)
    up_to = max(old.up_to, min(up_to, last.number if last else 0))
    later = sorted(one for one in (*old.entries, entry) if one > up_to)
    _READ.put(connection, user.name, Read(up_to, frozenset(later[-_MAX_REMEMBERED:])))
