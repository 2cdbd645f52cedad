"""A thread: one document's revisions, with their acknowledgements and all that answered them."""

from collections.abc import Iterator
from itertools import islice

from sqlalchemy import Connection

from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document
from adapter.service.callers.tokens import Principal
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.disputes import archive
from adapter.service.node import Node
from adapter.service.replay.rereading import document_in
from adapter.store import journal, search
from adapter.store.records import StoredRecords

# Revisions end at 999; the rest is room for rejected ones.
MAX_MESSAGES = 2000
# How far after a sent document its receiver's acknowledgement is looked for.
MAX_ACKNOWLEDGEMENTS = 200
_ANSWERS: dict[str, tuple[Kind, ...]] = {
    Kind.BID: (Kind.ALLOCATION_RESULT,),
    Kind.SCHEDULE: (Kind.ANOMALY, Kind.CONFIRMATION),
}
_ANSWERED = {answer: kind for kind, answers in _ANSWERS.items() for answer in answers}


async def thread(node: Node, who: Principal, number: int) -> list[Entry]:
    """The same thread, in journal order, from whichever of its entries is named."""

    def query(connection: Connection) -> list[Entry]:
        now, records = node.clock.now(), StoredRecords(connection)
        start = archive.readable(connection, who, number, now)
        found = {e.number: e for e in (start, *_Threads(connection, node.correspondence).of(start))}
        return [e for _, e in sorted(found.items()) if archive.may_read(records, who, e, now)]

    entries = await node.read(query)
    await archive.record_look(node, who, "thread", entries)
    return entries


def _quoted(document: Document | None, party: str) -> set[str]:
    """The ids of the party's documents that this one answers."""
    if document is None:
        return set()
    quoted = {one.source_document for one in document.series if one.source_party in ("", party)}
    return (quoted | {document.source_document}) - {""}


class _Threads:
    def __init__(self, connection: Connection, correspondence: Correspondence) -> None:
        self._connection = connection
        self._correspondence = correspondence

    def of(self, entry: Entry) -> Iterator[Entry]:
        if entry.kind is EntryKind.RECEIPT:
            entry = journal.decision_of(self._connection, entry.number) or entry
        answers_at_once = entry.subject == Kind.ACKNOWLEDGEMENT and entry.direction is Way.OUT
        if answers_at_once or entry.outcome is Outcome.REPEAT:
            entry = journal.get(self._connection, entry.cause) or entry
        if entry.kind is not EntryKind.DOCUMENT or not entry.subject:
            yield entry
            yield from search.caused_by(self._connection, [entry.number])
        elif entry.direction is Way.OUT and entry.subject in _ANSWERED:
            document = self._read(entry)
            for name in _quoted(document, entry.party):
                yield from self._received(
                    entry.party, _ANSWERED[Kind(entry.subject)], name, document
                )
        elif entry.direction is Way.OUT:
            yield from self._sent(entry.party, entry.document_id)
        elif entry.subject == Kind.ACKNOWLEDGEMENT:
            for name in _quoted(self._read(entry), entry.party):
                yield from self._sent(entry.party, name)
        else:
            yield from filter(None, (entry, journal.answer_to(self._connection, entry.number)))
            yield from self._received(
                entry.party, entry.subject, entry.document_id, self._read(entry)
            )

    def _received(self, party: str, kind: str, name: str, like: Document | None) -> Iterator[Entry]:
        """A party may use one id for many days. A table has none, and is given one when decided."""
        day = [search.of_day(like.interval.first_day)] if like and like.interval else []
        if not (day or name):
            return
        own = search.of_party(party, (Way.IN,)), search.of_subject(kind)
        revisions = self._find(*own, *(day or [search.of_document(name)]))
        revisions = [one for one in revisions if one.document_id in (name, "")]
        yield from revisions
        for caused in search.caused_by(self._connection, [one.number for one in revisions]):
            if caused.party == party:
                yield caused
        if day and kind in _ANSWERS:
            sent = search.of_party(party, (Way.OUT,)), search.of_subject(*_ANSWERS[kind])
            for answer in self._find(*sent, *day):
                quoted = _quoted(self._read(answer), party)
                if name in quoted or not (name and quoted):
                    yield answer

    def _sent(self, party: str, name: str) -> Iterator[Entry]:
        revisions = self._find(search.of_party(party, (Way.OUT,)), search.of_document(name))
        yield from revisions
        replies = search.of_party(party, (Way.IN,)), search.of_subject(Kind.ACKNOWLEDGEMENT)
        candidates: dict[int, Entry] = {}
        for revision in revisions:
            span = search.beyond(search.EVERYWHERE, revision.number)
            page = search.find(self._connection, replies, span, MAX_ACKNOWLEDGEMENTS)
            candidates.update({one.number: one for one in page.entries})
        yield from (one for one in candidates.values() if name in _quoted(self._read(one), party))

    def _find(self, *filters: search.Filter) -> list[Entry]:
        return list(islice(search.find_all(self._connection, *filters), MAX_MESSAGES))

    def _read(self, entry: Entry) -> Document | None:
        body, _ = journal.content_of(self._connection, entry.number)
        return document_in(self._correspondence, entry, body)
