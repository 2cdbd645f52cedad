import sqlite3
import time
from datetime import timedelta

import pytest
from sqlalchemy.exc import OperationalError

from adapter.archive.entry import EntryKind
from adapter.core import decide
from adapter.core.engine.senders import Role
from adapter.core.values.codes import Kind
from adapter.network.arrival import Window
from adapter.service.disputes.archive import verify_archive
from adapter.service.errors import Unavailable
from adapter.store import inbox, journal
from adapter.store.inbox import Arrival
from tests.support.desk import as_bytes, refusal_codes
from tests.support.market import DAILY, HR, HU, MONDAY, A, B, C, D, bids, capacity, when
from tests.support.postgres import on_both_engines, on_sqlite
from tests.support.statements import before_each_statement


@pytest.fixture
def office(desk):
    node = desk("hu-hr-daily")
    node.send(capacity(100))
    node.at("09:00")
    return node


def queue(node, document):
    return node.node.submit(node.principal(document.sender), EntryKind.DOCUMENT, as_bytes(document))


@on_both_engines
def test_what_was_stamped_in_time_is_decided_before_the_gate_however_long_the_queue(office):
    office.node.clock.move(when(MONDAY, "09:59:59.999999"))
    in_time = [queue(office, bids(A, (n, 5), revision=n)) for n in range(1, 81)]
    office.node.clock.move(when(MONDAY, "10:00"))
    late = queue(office, bids(B, (10, 5)))
    office.at("11:00")
    assert all(answer.result().accepted for answer in in_time)
    assert refusal_codes(late.result()) == ["A57"]
    assert office.won(A, DAILY) == [80] * 24
    gate = office.read(
        lambda c: journal.last(
            c, journal.entry.c.document_id == DAILY, journal.entry.c.kind == "gate"
        )
    )
    assert in_time[-1].result().entry.number < gate.number < late.result().entry.number


@on_both_engines
def test_a_message_journaled_but_undecided_is_decided_on_restart_under_its_stamp(office):
    stamps = {A: when(MONDAY, "09:59:59.5"), B: when(MONDAY, "10:00:00.5")}
    arrivals = [
        Arrival(
            stamp=stamp,
            kind=EntryKind.DOCUMENT,
            party=p,
            role=Role.TRADER,
            body=as_bytes(bids(p, (10, 5))),
        )
        for p, stamp in stamps.items()
    ]
    with office.node.database.write() as connection:
        inbox.add(connection, arrivals)
    office.restart()
    assert (office.won(A, DAILY), office.won(B, DAILY)) == ([10] * 24, [])
    acknowledgement = next(e for e, _ in office.sent(A) if e.subject == Kind.ACKNOWLEDGEMENT)
    assert office.read(journal.get, acknowledgement.cause).stamp == stamps[A]


def test_the_same_bytes_get_the_same_acknowledgement_and_change_nothing(office):
    first, at_once = queue(office, bids(A, (10, 5))), queue(office, bids(A, (10, 5)))
    office.send(bids(A, (20, 5), revision=2))
    office.at("10:30")
    state, mailbox = office.state(), office.sent(A)
    again = office.send(bids(A, (10, 5)))
    assert again.body == first.result().acknowledgement == at_once.result().acknowledgement
    assert (office.state(), office.sent(A)) == (state, mailbox)
    assert office.read(journal.get, again.entry).cause == first.result().entry.number
    office.refuse(bids(A, (10, 5)), "A78", sender=B)


def test_rejected_bytes_are_judged_afresh(desk):
    office = desk("hu-hr-daily")
    office.send(capacity(100))
    office.refuse(bids(A, (10, 5)), "A57")
    office.at("09:00")
    office.send(bids(A, (10, 5)))


@pytest.mark.parametrize("body", [b"", b"\x00\xff\xfe", b"<a>", b"<html/>", b"{}" * 1000])
def test_anything_at_all_is_answered_and_kept_byte_for_byte(office, body):
    ack = office.offer(body, A)
    assert (ack.accepted, ack.codes) == (False, ["A94"])
    assert office.read(journal.content_of, ack.entry)[0] == body


def test_an_acknowledgement_is_never_acknowledged(link):
    both = link("hu-hr-daily")
    rejection = both.abroad.offer(b"nonsense", HU.tso).body
    assert both.home.send(rejection, HR.tso).body == b""
    (alarm,) = both.home.alarms()
    assert alarm.startswith(f"rejected/{HR.tso}/")


def test_a_decision_that_crashes_is_a_rejection_and_holds_up_nobody(office, monkeypatch):
    def crash(turn, *arguments):
        receive(turn, *arguments)
        raise KeyError("a bug")

    receive = decide.DOCUMENTS[Role.TRADER, Kind.BID]
    office.expect_failures = True
    with monkeypatch.context() as patch:
        patch.setitem(decide.DOCUMENTS, (Role.TRADER, Kind.BID), crash)
        assert "Tell its operator" in office.refuse(bids(A, (10, 5)), "A94")
    office.send(bids(A, (10, 5)))


@pytest.mark.parametrize(
    "table", ["undecided", "reading", "record", "entry", "content", "tag", "accepted", "checkpoint"]
)
def test_a_failed_write_acknowledges_nothing_and_leaves_nothing_half_done(office, table):
    def fail(statement):
        if statement.startswith(f"INSERT INTO {table} "):
            raise OperationalError(statement, None, sqlite3.OperationalError("disk is full"))

    before = office.state()
    answer = queue(office, bids(A, (10, 5)))
    with before_each_statement(fail), pytest.raises(OperationalError, match="disk is full"):
        office.node.pipeline.work()
    assert isinstance(answer.exception(), Unavailable)
    assert office.state() == before

    office.send(bids(A, (10, 5)))
    office.at("10:00")
    assert office.won(A, DAILY) == [10] * 24
    verify_archive(office.node.database)


@on_sqlite
def test_a_stamped_document_keeps_its_stamp_while_the_disk_fails(office):
    def fail(statement):
        if statement.startswith("INSERT"):
            raise OperationalError(statement, None, sqlite3.OperationalError("disk is full"))

    for clock in "09:59:58", "09:59:59":
        office.node.clock.move(when(MONDAY, clock))
        answer = queue(office, bids(A, (10, 5)))
        with before_each_statement(fail), pytest.raises(OperationalError, match="disk is full"):
            office.node.pipeline.work()
        assert isinstance(answer.exception(0), Unavailable)
    office.at("10:05")
    assert office.won(A, DAILY) == [10] * 24
    (bid,) = office.read(journal.entries, journal.ENTRIES.where(journal.entry.c.subject == "bid"))
    assert bid.stamp == when(MONDAY, "09:59:58")


def test_a_clock_that_steps_back_reorders_no_stamp_and_raises_one_alarm(office):
    class SetByHand:
        time = when(MONDAY, "09:30")

        def now(self):
            return self.time

    office.clock = clock = SetByHand()
    office.restart()
    first = office.send(bids(A, (10, 5)))
    assert "clock" not in office.alarms()
    clock.time -= timedelta(minutes=5)
    later = [office.send(bids(A, (10, 5), revision=n)) for n in (2, 3)]
    stamps = {office.read(journal.get, ack.entry).stamp for ack in (first, *later)}
    assert (stamps, "clock" in office.alarms()) == ({when(MONDAY, "09:30")}, True)
    raising = journal.ENTRIES.where(journal.entry.c.subject == "raise-alarm")
    assert len(office.read(journal.entries, raising)) == 1


def came_between(office, party, oldest, youngest):
    """Minutes ago, so that the time that a test takes does not matter."""
    now = time.monotonic()
    came = office.node.pipeline.now(Window(now - 60 * oldest, now - 60 * youngest))
    body = as_bytes(bids(party, (10, 5)))
    return office.node.submit(office.principal(party), EntryKind.DOCUMENT, body, arrived_at=came)


def test_messages_that_are_read_late_and_out_of_order_keep_their_times(office):
    office.node.clock.move(when(MONDAY, "10:30"))
    answers = [
        came_between(office, A, 5, 4),
        came_between(office, C, 31, 29),  # either side of the gate
        came_between(office, B, 40, 39),
    ]
    office.at("11:00")
    too_late = came_between(office, D, 70, 69)  # the gate has fired
    office.node.pipeline.work()
    codes = [refusal_codes(answer.result()) for answer in (*answers, too_late)]
    assert codes == [["A57"], [], [], ["A57"]]
    assert answers[1].result().entry.stamp == when(MONDAY, "10:00") - timedelta.resolution
    assert answers[2].result().entry.stamp < when(MONDAY, "09:52")


class HandMovedWatermark:
    def bind(self, now, report):
        self.advance_to = report

    def request_advance(self):
        pass

    def give_way(self):
        pass


@on_both_engines
def test_a_message_ahead_of_the_watermark_waits_for_it_outside_the_inbox(office):
    office.node.pipeline.use_watermark(mark := HandMovedWatermark())
    answers = []
    for clock, party in ("09:10", A), ("09:20", B):
        office.node.clock.move(when(MONDAY, clock))
        answers.append(queue(office, bids(party, (10, 5))))
    statements = []
    with before_each_statement(statements.append):
        for clock, expected in ("09:15", [True, False]), ("09:20", [True, True]):
            mark.advance_to(when(MONDAY, clock))
            office.node.pipeline.work()
            assert [answer.done() for answer in answers] == expected
    assert answers[1].result().entry.stamp == when(MONDAY, "09:20")
    assert not any(statement.startswith("INSERT INTO inbox") for statement in statements)


@on_both_engines
def test_only_its_own_sender_repeats_a_document_among_those_that_are_decided_together(office):
    first = office.send(bids(A, (10, 5)))
    again = [queue(office, bids(party, (10, 5))) for party in (A, B, B)]
    body = as_bytes(bids(A, (10, 5)))
    copied = office.node.submit(office.principal(C), EntryKind.DOCUMENT, body)
    office.node.pipeline.work()
    entries = [answer.result().entry for answer in (*again, copied)]
    assert [entry.outcome for entry in entries] == ["repeat", "accepted", "repeat", "rejected"]
    assert (entries[0].cause, entries[2].cause) == (first.entry, entries[1].number)


@pytest.mark.parametrize(("clock", "waits"), [("09:59:50", False), ("09:59:58", True)])
def test_just_before_a_gate_nothing_is_read_while_the_relay_is_busy(office, clock, waits):
    def is_busy():
        looks.append(office.now)
        if len(looks) == 3:
            office.node.clock.move(when(MONDAY, "10:00"))
        return True

    looks, pipeline = [], office.node.pipeline
    office.at(clock)
    pipeline.use_watermark(mark := HandMovedWatermark())
    pipeline.is_relay_busy = is_busy
    answer = queue(office, bids(A, (10, 5)))
    mark.advance_to(office.now)
    pipeline.work()
    assert (answer.result(0).accepted, len(looks)) == (True, 3 if waits else 1)


def test_at_an_opening_the_doubt_goes_the_senders_way_too(desk):
    office = desk("hu-hr-daily")
    office.send(capacity(100))
    office.at("08:59")
    office.node.clock.move(when(MONDAY, "09:01"))
    answer = came_between(office, A, 1.5, 0.5)
    office.node.pipeline.work()
    assert answer.result().accepted
