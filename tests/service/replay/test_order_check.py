"""A node that decides out of order gets past neither the audit nor `tieline verify`."""

import pytest
from msgspec.structs import replace

from adapter.core.engine.turn import Turn
from adapter.core.market.auctions.actions import CancelAuction
from adapter.service.deciding.backlog import Backlog
from adapter.service.deciding.journal_writer import JournalWriter
from adapter.store import journal, undecided
from adapter.store.records import StoredRecords
from tests.support.disputed import AUDITOR, audit, command, export, verify, with_auditor
from tests.support.market import DAILY, HR, MONDAY, A, bids, capacity, when
from tests.support.readers import Rush

GATE = when(MONDAY, "10:00")


@pytest.fixture
def office(desk):
    node = with_auditor(desk("hu-hr-daily"))
    node.send(capacity(100))
    node.at("09:59")
    return node


def assert_caught(office, words, bundles=(AUDITOR,)):
    office.at("10:30")
    assert words in " ".join(audit(office))
    for who in bundles:
        done = verify(office, export(office, who))
        assert (done.exit_code, words in done.output) == (1, True), done.output


def test_a_senders_messages_are_swapped(office, monkeypatch):
    rush = Rush(office)
    with monkeypatch.context() as crooked:
        crooked.setattr(Backlog, "oldest_per_sender", lambda backlog: list(backlog)[-1:])
        crooked.setattr(Backlog, "holding_back", lambda *_: None)
        first, _ = (rush.send(bids(A, (10, 5), id=name)) for name in "12")
        rush.read(A, A)
    assert_caught(
        office, f"was decided before receipt {first.result(0).entry.receipt}", (AUDITOR, A)
    )


def test_a_gate_does_not_wait(office, monkeypatch):
    rush = Rush(office)
    bid = rush.send(bids(A, (10, 5)))
    with monkeypatch.context() as crooked:
        crooked.setattr(Backlog, "holding_gate", lambda *_: None)
        rush.at(GATE)
    rush.read(A)
    assert_caught(
        office, f"fired before receipt {bid.result(0).entry.receipt} was decided", (AUDITOR, A)
    )


def test_a_late_message_goes_before_the_gate(office, monkeypatch):
    with monkeypatch.context() as crooked:
        crooked.setattr(StoredRecords, "first_gate", lambda _: None)
        office.at("10:01")
        late = office.offer(bids(A, (10, 5))).entry
    assert_caught(office, f"entry {late} was decided before the gate", (AUDITOR, A))


def test_an_action_overtakes_a_message_that_it_concerns(office, monkeypatch):
    rush = Rush(office)
    bid = rush.send(bids(A, (10, 5)))
    with monkeypatch.context() as crooked:
        crooked.setattr(Backlog, "holding_back", lambda *_: None)
        rush.act(CancelAuction(auction=DAILY, reason="a fault"))
    rush.read(A)
    assert_caught(office, f"was decided before receipt {bid.result(0).entry.receipt}")


def test_a_message_that_the_rules_order_goes_first(office, monkeypatch):
    rush = Rush(office)
    rush.send(bids(A, (10, 5)))
    with monkeypatch.context() as crooked:
        crooked.setattr(Turn, "wait_for", lambda *_: None)
        rush.send(capacity(100, sender=HR))
        rush.read(HR.tso, A)
    assert_caught(office, f"was decided before an earlier message of {A}")


def test_a_receipt_is_decided_twice(office):
    receipt = office.read(journal.get, office.offer(bids(A, (101, 5))).entry).receipt
    with office.node.database.write() as connection:
        undecided.add(connection, [receipt])
    assert f"entry {receipt} is wrongly listed as undecided" in audit(office)
    office.restart()
    assert_caught(office, f"decides receipt {receipt}, which was not waiting", (AUDITOR, A))


def test_a_receipt_is_dropped(office):
    Rush(office).send(bids(A, (10, 5)))
    receipt = office.read(journal.last).number
    assert audit(office) == []
    with office.node.database.write() as connection:
        undecided.remove(connection, [receipt])
    office.restart()
    assert audit(office) == [f"entry {receipt} was never decided"]
    # A bundle cannot show it, since a message that was never read belongs to no day.
    assert_caught(office, f"fired before receipt {receipt} was decided", bundles=())


def test_a_message_is_decided_under_another_stamp_than_its_receipts(office, monkeypatch):
    honest = JournalWriter.append_decision

    def earlier(scribe, receipt, *more, **fields):
        return honest(scribe, replace(receipt, stamp=when(MONDAY, "09:00")), *more, **fields)

    with monkeypatch.context() as crooked:
        crooked.setattr(JournalWriter, "append_decision", earlier)
        bid = office.send(bids(A, (10, 5))).entry
    whole = command("archive", "verify", "--config", office.config)
    assert (whole.exit_code, f"entry {bid} is not the message" in whole.output) == (1, True)
    assert f"entry {bid} is not the message of receipt {bid - 1}" in audit(office)
    assert f"entry {bid} does not come with its receipt" in verify(office, export(office, A)).output
