import csv
import io
import random
from datetime import timedelta

import msgspec
import pytest
from msgspec.structs import replace

from adapter.archive.entry import EntryKind, Outcome, Way
from adapter.core.market.auctions.actions import ReportCoupling
from adapter.core.values.faults import Unknown
from adapter.service.deciding.journal_writer import JournalWriter
from adapter.service.disputes import archive
from adapter.service.disputes.explain import Question, explain
from adapter.service.disputes.receipts import receipt
from adapter.service.disputes.search import Query, as_csv, search
from adapter.service.disputes.threads import thread
from adapter.service.errors import Forbidden
from adapter.store import journal
from adapter.store import search as index
from tests.support.desk import as_bytes
from tests.support.disputed import (
    AUDITOR,
    CAI,
    ask,
    checked,
    export,
    files_of,
    place_bids,
    with_auditor,
)
from tests.support.market import (
    DAILY,
    HR,
    HU,
    MONDAY,
    SHADOW,
    TUESDAY,
    A,
    B,
    C,
    X,
    bids,
    capacity,
    line,
    nomination,
    when,
)

WEDNESDAY = TUESDAY + timedelta(days=1)


def found(node, who, **filters):
    return [entry.number for entry in ask(node, search, who, Query(**filters)).entries]


def test_each_filter_finds_what_it_names(day):
    a, b, c = day.bid.values()
    for filters, expected in [
        ({"kind": "bid"}, [a, b, c, day.late]),
        ({"type": "A24", "order": "newest"}, [day.late, c, b, a]),
        ({"type": "A04", "direction": Way.IN}, [day.closing]),
        ({"party": B, "direction": Way.IN}, [b, day.late]),
        ({"id": DAILY, "revision": 2}, [day.late]),
        ({"outcome": Outcome.REJECTED}, [day.late]),
        ({"auction": DAILY, "kind": "bid", "outcome": Outcome.ACCEPTED}, [a, b, c]),
        ({"cai": CAI[C], "direction": Way.IN}, [day.nominated, day.closing]),
        ({"border": "HR-HU", "day": TUESDAY, "type": "A01"}, [day.nominated]),
        ({"day": WEDNESDAY, "kind": "bid"}, []),
        ({"border": "HU-RO"}, []),
        ({"kind": "bid", "since": when(MONDAY, "09:58:30"), "until": when(MONDAY, "10:00")}, [c]),
        ({"kind": "bid", "after": b, "limit": 1}, [c]),
        ({"id": "' OR 1=1 --"}, []),
    ]:
        assert found(day, AUDITOR, **filters) == expected, filters


def test_a_party_finds_only_its_own(day):
    assert {entry.party for entry in ask(day, search, B, Query()).entries} == {B}
    assert found(day, B, kind="bid") == [day.bid[B], day.late]
    with pytest.raises(Forbidden, match="yours is trader"):
        found(day, B, party=A)


def test_paging_misses_nothing_however_sparse_the_filters(desk):
    node, chance, filed = desk("hu-hr-daily"), random.Random(1), []
    node.expect_failures = True
    odds = {"often": 0.9, "half": 0.5, "seldom": 0.002}
    with node.node.database.write() as connection:
        scribe = JournalWriter(connection, node.node.keys)
        for n in range(5000):
            tags = {name for name, odd in odds.items() if chance.random() < odd}
            tags |= {"odd" if n % 2 else "even", "late" if n > 4500 else "early"}
            fields = {"direction": Way.EVENT, "kind": EntryKind.NOTE, "outcome": Outcome.ACCEPTED}
            filed.append((scribe.append(b"", stamp=node.now, tags=tags, **fields).number, tags))
        scribe.seal(connection, node.now)
    for tags in ["seldom"], ["often", "seldom"], ["odd", "even"], ["half", "odd", "late"]:
        for newest in False, True:
            got, span, filters = [], index.ALL_ENTRIES, [index.tagged(tag) for tag in tags]
            while page := span and node.read(index.find, filters, span, 70, newest):
                got += [entry.number for entry in page.entries]
                span = page.next and index.remaining_span(span, page.next, newest)
            assert got == sorted((n for n, has in filed if has >= set(tags)), reverse=newest)


def test_a_thread_is_the_same_from_any_of_its_entries(day):
    entries = ask(day, thread, C, day.nominated)
    assert [(e.subject, e.document_type) for e in entries] == [
        ("schedule", "A01"), ("acknowledgement", ""),
        ("confirmation", "A07"), ("anomaly", ""), ("confirmation", "A08"),
    ]  # fmt: skip
    for entry in entries:
        assert ask(day, thread, C, entry.number) == entries


def test_a_thread_has_every_revision_and_repeat_but_no_other_document(desk):
    node = place_bids(desk("hu-hr-daily"))
    node.send(bids(A, (1, 1), id="other"))
    second = node.send(bids(A, (61, 9), revision=2)).entry
    repeat = node.send(bids(A, (60, 9))).entry
    node.at("10:00")
    *sent, result = ask(node, thread, A, node.bid[A])
    assert [e.number for e in sent] == [node.bid[A], node.bid[A] + 1, second, second + 1, repeat]
    assert result.subject == "allocation_result"


def test_a_thread_joins_a_sent_schedule_to_the_neighbours_acknowledgement(link):
    both = link("hu-hr-daily")
    both.at("14:30")
    ((ours, _),) = [sent for sent in both.home.sent(HR.tso) if sent[0].subject == "schedule"]
    reply = next(body for _, body in both.abroad.sent(HU.tso) if ours.document_id.encode() in body)
    acknowledged = both.home.send(reply, HR.tso).entry
    for start in ours.number, acknowledged:
        assert [e.number for e in ask(both.home, thread, HU.tso, start)] == [
            ours.number,
            acknowledged,
        ]


@pytest.mark.parametrize("cancelled", [False, True])
def test_no_route_shows_a_sealed_bid(desk, cancelled):
    node = with_auditor(desk("ro-hu-shadow"))
    node.send(capacity(100))
    node.at("10:30")
    document = bids(A, (10, "777.77"), auction=SHADOW, id="SECRET")
    sealed = [node.send(document).entry, node.send(document).entry]
    sealed.append(node.offer(replace(document, revision=2, type="A01")).entry)
    sealed.append(node.offer(as_bytes(document)[:-30], A).entry)
    sealed += [number + 1 for number in sealed if number != sealed[1]]
    if cancelled:
        node.act(ReportCoupling(auction=SHADOW))
        node.at(WEDNESDAY)
    assert set(sealed) <= set(found(node, A, auction=SHADOW))
    digests = [node.read(journal.get, number).digest.hex().encode() for number in sealed]
    for who in HU.tso, AUDITOR, B:
        assert not set(sealed) & set(found(node, who, limit=500))
        for service in archive.fetch, thread, receipt:
            for number in sealed:
                with pytest.raises(Unknown, match=f"no entry {number} for you"):
                    ask(node, service, who, number)
        with pytest.raises(Forbidden, match="yours is trader" if who == B else "are sealed"):
            ask(node, explain, who, Question(auction=SHADOW, party=A))
    for bundle in export(node, AUDITOR), export(node, HU.tso, party=A), export(node, B):
        everything = b"".join(files_of(bundle).values())
        assert not [secret for secret in (b"777.77", b"SECRET", *digests) if secret in everything]
        replayed = checked(node, bundle).replayed
        assert replayed is None or replayed.differences == []
    assert b"777.77" in b"".join(files_of(export(node, A)).values())


def test_looks_at_the_messages_of_others_are_journaled(day):
    def looks():
        entries = day.read(lambda c: list(index.find_all(c, index.of_subject("look"))))
        return [
            (e.party, msgspec.json.decode(day.read(journal.content_of, e.number)[0]))
            for e in entries
        ]

    ask(day, archive.fetch, A, day.bid[A])
    export(day, A)
    found(day, AUDITOR, kind="cut_off")
    assert looks() == []
    ask(day, archive.fetch, HU.tso, day.bid[A])
    assert looks() == [(HU.tso, {"how": "fetch", "parties": [A], "entries": [day.bid[A]]})]
    found(day, AUDITOR, kind="bid")
    ask(day, thread, AUDITOR, day.bid[A])
    ask(day, receipt, AUDITOR, day.bid[A])
    ask(day, explain, AUDITOR, Question(auction=DAILY, party=A))
    export(day, AUDITOR)
    hows = [facts["how"] for who, facts in looks() if who == AUDITOR and A in facts["parties"]]
    assert hows == ["search", "thread", "receipt", "explain", "evidence"]


def test_a_partys_text_stays_text_in_csv_and_html(day):
    name = '=1+1,"<script>x</script>'
    day.offer(nomination(C, line("s", C, X, CAI[C], 1), id=name))
    page = ask(day, search, C, Query(id=name))
    (row,) = csv.DictReader(io.StringIO(as_csv(map(archive.summary, page.entries))))
    assert row["id"] == f"'{name}"
    timeline = files_of(export(day, C))["timeline.html"]
    assert b"&lt;script&gt;" in timeline and b"<script>" not in timeline
