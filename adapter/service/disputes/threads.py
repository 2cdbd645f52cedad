"""Finding an entry's thread: all revisions of a document, with everything that answered them.

An entry's `subject` is its kind of document, and its `cause` is the entry that it answers or
repeats.
"""

from collections.abc import Iterator
from itertools import islice

from sqlalchemy import Connection

from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document
from adapter.service.callers.tokens import Principal
from adapter.service.deciding.message_io import MessageIO
from adapter.service.disputes import archive
from adapter.service.node import Node
from adapter.service.replay.rereading import document_in
from adapter.store import journal, search
from adapter.store.records import StoredRecords

# The limit on one search. It has room for a document's 999 revisions, and for rejected ones too.
MAX_MESSAGES = 2000
# How many of a party's later acknowledgements are read to find the one for a document sent to it.
MAX_ACKNOWLEDGEMENTS = 200
# The kinds of document that the node sends in answer to each kind, besides acknowledgements.
_ANSWERS: dict[str, tuple[Kind, ...]] = {
    Kind.BID: (Kind.ALLOCATION_RESULT,),
    Kind.SCHEDULE: (Kind.ANOMALY, Kind.CONFIRMATION),
}
_ANSWERED = {answer: kind for kind, answers in _ANSWERS.items() for answer in answers}


async def thread(node: Node, who: Principal, number: int) -> list[Entry]:
    """Return the thread of entry `number` in journal order, as far as the caller may read it.

    Every entry of a thread gives the same result.
    """

    def query(connection: Connection) -> list[Entry]:
        now, records = node.clock.now(), StoredRecords(connection)
        start = archive.readable_entry(connection, who, number, now)
        related = _ThreadFinder(connection, node.message_io).of(start)
        by_number = {entry.number: entry for entry in (start, *related)}
        in_order = (entry for _, entry in sorted(by_number.items()))
        return [entry for entry in in_order if archive.may_read(records, who, entry, now)]

    entries = await node.read(query)
    # If the thread has other parties' messages, journal that the caller has seen them.
    await archive.record_look(node, who, "thread", entries)
    return entries


def _answered_ids(document: Document | None, party: str) -> set[str]:
    """Return the ids of the party's documents that `document` answers."""
    if document is None:
        return set()
    # `source_document` is the id of the document answered. It may stand in the header or in each
    # series. A series that answers another party's document does not count.
    ids = {
        series.source_document for series in document.series if series.source_party in ("", party)
    }
    return (ids | {document.source_document}) - {""}


class _ThreadFinder:
    def __init__(self, connection: Connection, message_io: MessageIO) -> None:
        self._connection = connection
        self._message_io = message_io

    def of(self, entry: Entry) -> Iterator[Entry]:
        """Yield the entries of the entry's thread, in any order and possibly more than once."""
        # First go from a receipt, an acknowledgement or a repeat to the message that it is about.
        if entry.kind is EntryKind.RECEIPT:
            entry = journal.decision_of(self._connection, entry.number) or entry
        is_our_acknowledgement = (
            entry.subject == Kind.ACKNOWLEDGEMENT and entry.direction is Way.OUT
        )
        if is_our_acknowledgement or entry.outcome is Outcome.REPEAT:
            entry = journal.get(self._connection, entry.cause) or entry
        if entry.kind is not EntryKind.DOCUMENT or not entry.subject:
            # An action, a gate or an unrecognised file has no revisions.
            yield entry
            yield from search.caused_by(self._connection, [entry.number])
        elif entry.direction is Way.OUT and entry.subject in _ANSWERED:
            # A result or confirmation belongs to the thread of the bid or schedule that it answers.
            document = self._read(entry)
            for document_id in _answered_ids(document, entry.party):
                yield from self._thread_of_received(
                    entry.party, _ANSWERED[Kind(entry.subject)], document_id, document
                )
        elif entry.direction is Way.OUT:
            yield from self._thread_of_sent(entry.party, entry.document_id)
        elif entry.subject == Kind.ACKNOWLEDGEMENT:
            # A party's acknowledgement belongs to the thread of the document that the node sent.
            for document_id in _answered_ids(self._read(entry), entry.party):
                yield from self._thread_of_sent(entry.party, document_id)
        else:
            # Any other document that a party sent.
            yield entry
            if acknowledgement := journal.answer_to(self._connection, entry.number):
                yield acknowledgement
            yield from self._thread_of_received(
                entry.party, entry.subject, entry.document_id, self._read(entry)
            )

    def _thread_of_received(
        self, party: str, kind: str, document_id: str, sample: Document | None
    ) -> Iterator[Entry]:
        """Yield the revisions of a document that the party sent, and the node's answers to them.

        A party may reuse an id on other days, so the search keeps to the day of `sample`, a
        document of the thread. If `sample` names no day, the search goes by the id alone.
        """
        day_filter = (
            [search.of_day(sample.interval.first_day)] if sample and sample.interval else []
        )
        if not (day_filter or document_id):
            return
        own = search.of_party(party, (Way.IN,)), search.of_subject(kind)
        revisions = self._find(*own, *(day_filter or [search.of_document(document_id)]))
        # A CSV file or workbook need not state an id, and its entry then has none. Such an
        # entry counts as a revision too, since it is of the same party, kind and day.
        revisions = [entry for entry in revisions if entry.document_id in (document_id, "")]
        yield from revisions
        for caused in search.caused_by(self._connection, [entry.number for entry in revisions]):
            if caused.party == party:  # A revision may also cause documents to other parties.
                yield caused
        if day_filter and kind in _ANSWERS:
            sent = search.of_party(party, (Way.OUT,)), search.of_subject(*_ANSWERS[kind])
            for answer in self._find(*sent, *day_filter):
                answered_ids = _answered_ids(self._read(answer), party)
                # Where an id is missing on either side, being about the same day is enough.
                if document_id in answered_ids or not document_id or not answered_ids:
                    yield answer

    def _thread_of_sent(self, party: str, document_id: str) -> Iterator[Entry]:
        """Yield the revisions of a document sent to the party, and its acknowledgements of them."""
        revisions = self._find(search.of_party(party, (Way.OUT,)), search.of_document(document_id))
        yield from revisions
        replies = search.of_party(party, (Way.IN,)), search.of_subject(Kind.ACKNOWLEDGEMENT)
        candidates: dict[int, Entry] = {}
        for revision in revisions:
            later_entries = search.remaining_span(search.ALL_ENTRIES, revision.number)
            page = search.find(self._connection, replies, later_entries, MAX_ACKNOWLEDGEMENTS)
            candidates.update({entry.number: entry for entry in page.entries})
        yield from (
            entry
            for entry in candidates.values()
            if document_id in _answered_ids(self._read(entry), party)
        )

    def _find(self, *filters: search.Filter) -> list[Entry]:
        return list(islice(search.find_all(self._connection, *filters), MAX_MESSAGES))

    def _read(self, entry: Entry) -> Document | None:
        body, _ = journal.content_of(self._connection, entry.number)
        return document_in(self._message_io, entry, body)
