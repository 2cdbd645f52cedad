"""A message is decided once it has been read, unless something earlier must go before it."""

from datetime import timedelta
from decimal import Decimal
from hashlib import sha256
from itertools import permutations

import pytest

from adapter.core import decide
from adapter.core.engine.amendments import RECEIPTS, Amendment
from adapter.core.engine.senders import Role
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.parties import ExcludeTrader, NotifyParty
from adapter.core.market.signing import SetCertificates
from adapter.core.market.standing_orders import Offer, SetDefaultBid
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Unknown
from adapter.service import bootstrap
from adapter.service.config.settings import load_settings
from adapter.service.deciding import decider
from adapter.service.disputes import archive, receipts
from adapter.service.disputes.search import Query, search
from adapter.store import inbox, journal
from tests.support.desk import as_bytes, refusal_codes
from tests.support.disputed import (
    AUDITOR,
    ask,
    assert_all_verifies,
    make_certificate,
    verify,
    with_auditor,
)
from tests.support.long_term import variant
from tests.support.market import DAILY, HR, HU, MONDAY, TUESDAY, A, B, C, D, bids, capacity, when
from tests.support.postgres import on_both_engines, on_postgres
from tests.support.readers import Rush

GATE = when(MONDAY, "10:00")


@pytest.fixture
def office(desk):
    """Bidding for 100 MW is open. Whatever a test does must pass the audit and verify."""
    node = with_auditor(desk("hu-hr-daily"))
    node.send(capacity(100))
    node.at("09:59")
    yield node
    node.node.pipeline.work()
    assert_all_verifies(node, [TUESDAY])


@pytest.fixture
def rush(office):
    return Rush(office)


def found(office, who, **query):
    return ask(office, search, who, Query(**query)).entries


def numbers(*answers):
    return [answer.result(0).entry.number for answer in answers]


@on_both_engines
def test_a_receipt_is_provable_before_its_message_is_read(office, rush):
    body = as_bytes(bids(A, (10, 5)))
    answer = rush.send(body, A)
    receipt = office.read(journal.last)
    assert (receipt.party, receipt.stamp, receipt.digest) == (A, office.now, sha256(body).digest())
    assert office.read(journal.content_of, receipt.number)[0] == body
    assert office.read(journal.latest_checkpoint).size == receipt.number
    assert (answer.done(), len(rush.readers.jobs)) == (False, 1)
    (sent := office.config.with_name("sent")).write_bytes(body)
    proof = ask(office, receipts.receipt, A, receipt.number).body
    assert "Receipt of a message; party" in verify(office, proof, "--message", sent).output
    rush.read(A)
    assert (answer.result(0).entry.receipt, answer.result().accepted) == (receipt.number, True)


def test_a_receipt_is_as_sealed_as_its_bid(office, rush):
    def readers_of(number):
        def may(who):
            try:
                return office.read(
                    archive.readable_entry, office.principal(who), number, office.now
                )
            except Unknown:
                return None

        return [who for who in (A, B, HU.tso, AUDITOR) if may(who)]

    rush.send(bids(A, (10, 5)))
    bid = office.read(journal.last).number
    rush.send(b"no bid", A)
    other = office.read(journal.last).number
    assert readers_of(bid) == readers_of(other) == [A]
    rush.read(A, A)
    assert (readers_of(bid), readers_of(other)) == ([A], [A, HU.tso, AUDITOR])
    for query in {"kind": "receipt"}, {"outcome": "received"}:
        assert [entry.number for entry in found(office, AUDITOR, party=A, **query)] == [other]
    assert "receipt" not in {entry.subject for entry in found(office, A)}
    office.at("10:00")
    assert readers_of(bid) == [A, HU.tso, AUDITOR]


@pytest.mark.parametrize("query", [{"kind": "receipt"}, {"direction": "in"}])
def test_a_search_offers_no_next_page_for_a_sealed_entry(office, query):
    office.offer(b"no bid", A)
    office.send(bids(A, (10, 5)))
    first_page = Query(party=A, limit=1, **query)
    assert ask(office, search, HU.tso, first_page).next is None
    assert ask(office, search, A, first_page).next is not None


@on_both_engines
def test_what_has_been_read_goes_first_but_never_before_its_own_senders(rush):
    slow, after_it = (
        rush.send(bids(A, (10, 5))),
        rush.act(SetDefaultBid(party=A, direction="HU-HR"), A),
    )
    quick = rush.send(bids(B, (10, 5)))
    rush.read(B)
    assert (quick.done(), slow.done(), after_it.done()) == (True, False, False)
    rush.read(A)
    assert numbers(quick, slow, after_it) == sorted(numbers(quick, slow, after_it))
    assert slow.result().entry.stamp == quick.result().entry.stamp - timedelta(seconds=2)


def test_the_senders_take_turns(office, rush):
    sent = [(A, 1), (A, 2), (A, 3), (B, 1), (B, 2), (C, 1)]
    answers = [rush.send(bids(party, (10, 5), revision=n)) for party, n in sent]
    for party, _ in sent:
        rush.readers.read(party)
    office.node.pipeline.advance()
    in_order = sorted(
        (answer.result(0).entry for answer in answers), key=lambda entry: entry.number
    )
    assert [entry.party for entry in in_order] == [A, B, C, A, B, A]


@on_postgres
def test_repeats_are_looked_up_together_for_the_senders_whose_turn_it_is(office, rush, monkeypatch):
    sent = [(party, revision) for revision in (1, 2) for party in (A, B, C, D)]
    answers = [rush.send(bids(party, (10, 5), revision=n)) for party, n in sent]
    for party, _ in sent:
        rush.readers.read(party)
    # A transaction then decides two messages, each with its acknowledgement.
    monkeypatch.setattr(decider, "MAX_ENTRIES", 4)
    monkeypatch.setattr(decider, "PREFETCHED", 2)
    looked_up_alone = []
    with monkeypatch.context() as patch:
        patch.setattr(journal, "first_accepted", lambda _, party, __: looked_up_alone.append(party))
        office.node.pipeline.work()
    assert all(answer.result(0).accepted for answer in answers)
    assert looked_up_alone == []


@on_both_engines
def test_a_gate_waits_for_what_was_stamped_before_it_and_holds_back_the_rest(office, rush):
    in_time = rush.send(bids(A, (10, 5)))
    rush.at(GATE + timedelta(minutes=5))
    late = rush.send(bids(B, (10, 5)))
    assert office.get(Auction, DAILY).phase is Phase.OFFERED
    assert office.read(inbox.stamp_range)[0] == GATE + timedelta(minutes=5, seconds=1)
    rush.read(A, B)
    assert (in_time.result(0).accepted, refusal_codes(late.result(0))) == (True, ["A57"])
    assert office.mail(A, Kind.ALLOCATION_RESULT)[0].created == GATE
    assert late.result().entry.stamp == GATE + timedelta(minutes=5, seconds=1)


@on_both_engines
def test_a_restart_decides_each_receipt_once_under_its_stamp(office, rush):
    for revision in range(1, 41):
        rush.send(bids(A, (revision, 5), revision=revision))
    rush.read(A, A)
    office.readers = None
    office.restart()
    office.at("10:00")
    assert office.won(A, DAILY) == [40] * 24
    stamps = [entry.stamp for entry in found(office, A, kind="bid")]
    assert stamps == [when(MONDAY, "09:59") + timedelta(seconds=n) for n in range(1, 41)]


@pytest.mark.parametrize(
    "read", list(permutations([A, B, C])), ids=lambda read: "".join(p[3] for p in read)
)
def test_ties_go_by_receipt(office, rush, read):
    for party in A, B, C:
        rush.send(bids(party, (60, 5)))
    rush.read(*read)
    office.at("10:00")
    assert [office.won(party, DAILY)[0] for party in (A, B, C)] == [60, 40, 0]


def test_a_default_bid_is_tied_by_its_receipt_too(desk, tmp_path):
    office = desk(variant(tmp_path, "hu-hr-daily", "[auction]", "[auction]\ndefault_bids = true"))
    office.send(capacity(100))
    office.at("09:30")
    rush = Rush(office)
    rush.send(b"slow", A)
    rush.act(SetDefaultBid(party=A, direction="HU-HR", bids=(Offer((60,), (Decimal(5),)),)), A)
    rush.send(bids(B, (60, 5)))
    rush.read(B, A)
    office.at("10:00")
    assert [office.won(party, DAILY)[0] for party in (A, B)] == [60, 40]
    assert_all_verifies(office, [TUESDAY])


def test_a_message_stays_on_its_side_of_an_action_that_concerns_it(rush):
    before = rush.send(bids(A, (10, 5)))
    action = rush.act(ExcludeTrader(eic=B, reason="unpaid"))
    after = rush.send(bids(B, (10, 5)))
    rush.read(B)
    assert not (action.done() or after.done())
    rush.read(A)
    assert numbers(before, action, after) == sorted(numbers(before, action, after))
    assert (before.result().accepted, refusal_codes(after.result())) == (True, ["A05"])


def test_an_action_about_one_party_keeps_no_other_waiting(rush):
    slow = rush.send(bids(A, (10, 5)))
    about_b, about_a = (rush.act(NotifyParty(eic=p, title="A note", text="Hello")) for p in (B, A))
    other = rush.send(bids(C, (10, 5)))
    rush.read(C)
    assert [answer.done() for answer in (slow, about_b, about_a, other)] == [
        False,
        True,
        False,
        True,
    ]


def test_a_signature_is_judged_by_the_certificates_in_force_at_its_place(rush, tmp_path):
    terms = SetCertificates(eic=A, certificates=(make_certificate(tmp_path, "a"),), required=True)
    before, _ = rush.send(bids(A, (10, 5))), rush.act(terms)
    after = rush.send(bids(A, (20, 5), revision=2))
    rush.readers.read(A)
    rush.read(A, A)
    assert before.result(0).accepted
    assert "must be signed" in str(after.result(0).refusal)


def test_strict_order_that_a_later_release_asks_for_does_not_fault_old_entries(rush, monkeypatch):
    answers = [rush.send(bids(party, (10, 5))) for party in (A, B)]
    rush.read(B, A)
    assert numbers(*answers) == sorted(numbers(*answers), reverse=True)
    later = Amendment("bids-in-order", "bids are decided in order of receipt", corrects=True)
    monkeypatch.setitem(decide.IN_ORDER_OF_RECEIPT, (Role.TRADER, Kind.BID), later)
    assert_all_verifies(rush.desk, [TUESDAY])


def test_a_kind_of_message_can_ask_for_strict_order_of_receipts(rush, monkeypatch):
    monkeypatch.setitem(decide.IN_ORDER_OF_RECEIPT, (Role.TRADER, Kind.BID), RECEIPTS)
    answers = [rush.send(bids(party, (10, 5))) for party in (A, B, C)]
    other = rush.send(b"no bid", D)
    rush.read(C, B, D)
    assert [answer.done() for answer in (*answers, other)] == [False, False, False, True]
    rush.read(A)
    assert numbers(*answers) == sorted(numbers(*answers))


def test_a_bid_is_not_refused_ahead_of_the_neighbours_higher_capacity(office):
    office.send(capacity(50, sender=HR))
    rush = Rush(office)
    rush.send(b"slow", D)
    rush.send(capacity(100, sender=HR, revision=2))
    bid = rush.send(bids(A, (90, 5)))
    rush.read(HR.tso, A, D)
    assert bid.result(0).accepted


def test_the_neighbours_lower_capacity_does_not_overtake_a_bid(desk):
    office = desk("ro-hu-shadow")
    rush = Rush(office)
    bid = rush.send(bids(A, (90, 5), auction="HU-HR-S-20270112"))
    lower = rush.send(capacity(50, sender=HR))
    rush.read(HR.tso)
    assert not lower.done()
    rush.read(A)
    assert bid.result(0).accepted and lower.result(0).accepted


def test_no_document_is_dated_before_one_that_was_sent_earlier(office, rush):
    rush.send(bids(A, (10, 5)))
    rush.send(bids(B, (10, 5)))
    rush.read(B, A)
    created = [office.mail(party, Kind.ACKNOWLEDGEMENT)[-1].created for party in (B, A)]
    assert created == [when(MONDAY, "09:59:02")] * 2


@on_both_engines
def test_a_search_by_time_goes_by_stamps_and_not_by_the_order_of_deciding(office, rush):
    for party in A, B, C:
        rush.send(bids(party, (10, 5)))
    rush.read(C, A, B)
    office.at("10:00")
    edges = [when(MONDAY, f"09:59:0{n}") for n in (1, 2, 3, 4)]
    for first, last in (0, 1), (1, 2), (2, 3), (0, 2), (1, 3):
        entries = found(office, AUDITOR, kind="bid", since=edges[first], until=edges[last])
        assert {entry.party for entry in entries} == {*(A, B, C)[first:last]}


@on_both_engines
def test_a_daemon_starts_before_a_long_backlog_is_read(office, rush, monkeypatch):
    monkeypatch.setattr(bootstrap, "BACKLOG_SECONDS", 0)
    rush.send(bids(A, (10, 5)))
    office.close()
    with bootstrap.open_node(
        load_settings(office.config), serving=True, readers=rush.readers
    ) as node:
        assert [job.party for job in rush.readers.jobs][-1:] == [A]
        node.pipeline.work()
    office.open()
    office.at("10:00")
    assert office.won(A, DAILY) == [10] * 24
