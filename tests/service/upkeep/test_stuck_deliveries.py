"""The alarm for messages that do not get through. The test plays the courier, and moves both clocks."""

import pytest

from adapter.core.engine.turn import Alarm
from adapter.core.market.alarms import ClearAlarm
from adapter.core.market.curtailment.orders import Curtail, LiftCurtailment
from adapter.core.market.matching.actions import MoveGate
from adapter.core.values.calendar import MINUTE
from adapter.service.delivery.deliveries import CHANNELS
from adapter.service.delivery.endpoint_targets import EndpointTarget
from adapter.service.delivery.mail_targets import MailTarget
from adapter.service.delivery.outbox import position_of, set_position
from adapter.service.delivery.progress import Fault, Position, Undelivered
from adapter.service.delivery.push_targets import PushTarget
from adapter.service.upkeep import stuck_deliveries
from adapter.service.upkeep.stuck_deliveries import StuckDeliveries
from adapter.store import journal
from tests.support import intraday
from tests.support import long_term as lt
from tests.support.disputed import settled
from tests.support.market import (
    DAILY,
    HR,
    HU,
    MONDAY,
    TUESDAY,
    A,
    X,
    bids,
    cai_for,
    capacity,
    hours,
    line,
    neighbour_schedule,
    nomination,
    when,
)

TARGET = PushTarget("http://127.0.0.1/")


class Line:
    """A party's channel, over which all that was sent so far has arrived. Nothing is really sent."""

    def __init__(self, node, party=HR.tso, channel="push", target=TARGET):
        self.node, self.party, self.channel, self.seconds = node, party, CHANNELS[channel], 0
        self.name = f"stuck/{channel}/{party}"
        with node.node.database.write() as connection:
            self.channel.save_target(connection, party, target)
        self.deliver()
        self.restart()

    def restart(self):
        self.watch = StuckDeliveries(self.node.node, lambda: self.seconds)

    def deliver(self):
        with self.node.node.database.write() as connection:
            position = Position(journal.last(connection).number)
            set_position(connection, self.channel.name, self.party, position)

    def attempt(self, failure):
        with self.node.node.database.write() as connection:
            position = position_of(connection, self.channel.name, self.party)
            entry = self.channel.owed(connection, self.party, position.delivered)
            more = bool(self.channel.owed(connection, self.party, entry.number))
            position = position.after_attempt(entry, failure, more, self.node.now)
            set_position(connection, self.channel.name, self.party, position)

    def fail(self, times=3, fault=Fault.RECIPIENT):
        for _ in range(times):
            self.attempt(Undelivered("no route", fault))
        return self

    def alarm(self, *moment):
        """Return the alarm's text, or "", once the watch has looked at all that it wants to."""
        if moment:
            self.node.at(*moment)
        settled(self.node, self.watch.check())
        while any(owed.has_unseen for owed in self.watch._owed.values()):
            settled(self.node, self.watch.check())
        found = self.node.get(Alarm, self.name)
        return found.text if found else ""

    def first_alarm(self, day, clock):
        """Return the alarm that rises half an hour before this time, after a failure just before."""
        self.node.at(when(day, clock) - MINUTE * 31)
        assert self.fail().alarm() == ""
        text = self.alarm(when(day, clock) - MINUTE * 30)
        assert f"needed by {day} {clock}" in text
        return text


def sold(node):
    node.send(capacity(100))
    node.at("09:30")
    node.send(bids(A, (20, 1)))
    return node


def confirm(node):
    node.at("13:00")
    trade = line("s", A, X, cai_for(DAILY, A), 20)
    node.send(nomination(A, trade))
    node.at("14:31")
    node.send(neighbour_schedule(node.now, trade))


@pytest.fixture
def evening(desk):
    """At 20:00 A has 20 MW confirmed for tomorrow."""
    confirm(node := sold(desk("hu-hr-daily")))
    node.at("20:00")
    return node


def curtail(node, start="00:00", end="04:00", to_mw=5, day=TUESDAY):
    cut = hours(day, start, end)
    order = Curtail(direction="HU-HR", start=cut.start, end=cut.end, to_mw=to_mw, reason="Ice.")
    return node.act(order)["curtailment"]


@pytest.mark.parametrize(
    ("party", "what"),
    [
        (HR.tso, "the curtailment for 2027-01-12 00:00-04:00 CET"),
        (HU.tso, "the finalised schedule FIN-HU-HR-20270112"),
    ],
)
def test_a_curtailment_is_needed_before_its_hours_begin(evening, party, what):
    down = Line(evening, party)
    curtail(evening)
    text = down.first_alarm(TUESDAY, "00:00")
    assert text.startswith(f"{party} lacks {what}") and text.endswith("by push: no route")
    down.deliver()
    assert down.alarm() == ""


@pytest.mark.parametrize(
    ("channel", "target"),
    [("amqp", EndpointTarget(code="ENDPOINT")), ("email", MailTarget(("a@b.example",)))],
)
def test_a_trader_needs_a_curtailment_by_any_channel(evening, channel, target):
    down = Line(evening, A, channel, target)
    curtail(evening)
    assert "curtailment" in down.fail().alarm("23:30")


def test_a_limit_and_its_lifting_are_needed_before_their_hours(evening):
    down = Line(evening)
    number = curtail(evening, "03:00", "04:00", to_mw=500)
    assert "limit" in down.first_alarm(TUESDAY, "03:00")
    down.deliver()
    assert down.alarm() == ""
    evening.act(LiftCurtailment(curtailment=number, reason="Thaw."))
    assert "lifting" in down.fail().alarm()


def test_a_curtailment_of_rights_is_needed_by_their_nomination_gate(desk):
    node = sold(desk("hu-hr-daily"))
    node.at("11:00")
    down = Line(node)
    curtail(node, "18:00", "19:00")
    assert "the curtailment" in down.first_alarm(MONDAY, "14:30")


@pytest.mark.parametrize(("moved_to", "needed_by"), [("13:30", "13:30"), ("16:00", "14:30")])
def test_a_moved_gate_is_needed_by_the_earlier_of_the_two_times(desk, moved_to, needed_by):
    down = Line(node := desk("hu-hr-daily", allocates=()))
    node.act(MoveGate(border="HU-HR", day=TUESDAY, gate=when(MONDAY, moved_to), reason="IT."))
    assert "the moved gates" in down.first_alarm(MONDAY, needed_by)


@pytest.mark.parametrize("party", [HR.tso, A])
def test_results_are_needed_by_the_nomination_gate(desk, party):
    down = Line(node := sold(desk("hu-hr-daily")), party)
    node.at("11:00")
    assert "for 2027-01-12" in down.first_alarm(MONDAY, "14:30")


def test_an_announcement_is_needed_before_bids_close(desk):
    node = desk("hu-hr-daily")
    node.send(capacity(100))
    down = Line(node, A)
    assert f"the announcement of {DAILY}" in down.first_alarm(MONDAY, "10:00")


def test_capacity_is_needed_before_the_offer_and_at_once_after_it(desk):
    down = Line(node := desk("hu-hr-daily", allocates=()))
    node.send(capacity(60, ntc=True))
    assert "the capacity for 2027-01-12" in down.first_alarm(MONDAY, "09:00")
    down.deliver()
    assert down.alarm("09:10") == ""
    node.send(capacity(50, ntc=True, revision=2))
    assert "needed by 2027-01-11 09:10" in down.fail().alarm()


@pytest.mark.parametrize(("party", "what"), [(HR.tso, "schedule"), (A, "confirmation")])
def test_what_follows_a_gate_is_needed_at_once(desk, party, what):
    node = sold(desk("hu-hr-daily"))
    node.at("12:00")
    down = Line(node, party)
    confirm(node)
    assert f"lacks the {what} for 2027-01-12" in down.fail().alarm()


def test_an_intraday_right_is_needed_by_the_gate_of_its_first_window(desk):
    node = desk(intraday.CONTINUOUS)
    node.send(intraday.stated(100))
    node.at("19:00")
    down = Line(node, A)
    node.send(intraday.request(A, {9: 30}))
    assert "for 2027-01-12" in down.first_alarm(TUESDAY, "08:15")


def test_a_message_without_a_near_deadline_raises_the_alarm_after_an_hour(evening):
    down = Line(evening)
    curtail(evening, day=lt.jan(20))
    assert down.fail().alarm("20:59") == ""
    assert down.alarm("21:00").startswith(f"Nothing has reached {HR.tso} by push since")


def test_a_standing_alarm_is_raised_anew_for_a_curtailment_behind_other_messages(evening):
    down = Line(evening)
    for hour in range(10, 20):
        curtail(evening, f"{hour}:00", f"{hour + 1}:00", day=lt.jan(20))
    curtail(evening)
    curtail(evening, day=lt.jan(21))
    assert down.fail().alarm("21:00").startswith("Nothing has reached")
    assert "the curtailment for 2027-01-12 00:00-04:00" in down.alarm("23:30")
    raised = evening.get(Alarm, down.name)
    down.fail().restart()
    down.alarm("23:40")
    assert evening.get(Alarm, down.name) == raised


@pytest.mark.parametrize(("failures", "seconds"), [(0, 20), (1, 5)])
def test_a_recipient_that_hangs_or_asks_for_a_long_pause_is_noticed(evening, failures, seconds):
    down = Line(evening)
    evening.at("23:45")
    curtail(evening)
    assert down.fail(failures).alarm() == ""
    down.seconds += seconds - 1
    assert down.alarm() == ""
    down.seconds += 1
    assert "the curtailment" in down.alarm()
    down.restart()
    assert "the curtailment" in down.alarm()


def test_a_delivery_that_keeps_up_raises_nothing_although_something_is_always_owed(evening):
    busy = Line(evening)
    evening.at("23:45")
    curtail(evening, to_mw=10)
    for to_mw in 9, 8, 7:
        assert busy.alarm() == ""
        busy.seconds += 15
        curtail(evening, to_mw=to_mw)
        busy.attempt(failure=None)


def test_a_curtailment_that_is_set_aside_while_the_recipient_is_down_is_still_named(evening):
    down = Line(evening)
    curtail(evening)
    curtail(evening, day=lt.jan(20))
    evening.at("23:30")
    assert "the curtailment for 2027-01-12" in down.fail(fault=Fault.UNCLEAR).alarm()


def test_a_curtailment_that_is_given_up_raises_the_alarm_once(evening):
    refusing = Line(evening)
    curtail(evening)
    assert refusing.fail(1, Fault.MESSAGE).alarm("23:29") == ""
    assert "the curtailment" in refusing.alarm("23:30")
    assert "the curtailment" in refusing.alarm()
    evening.act(ClearAlarm(alarm=refusing.name, reason="Handed over by telephone."))
    assert refusing.alarm() == ""


def test_the_alarm_ends_with_its_channel(evening):
    down = Line(evening)
    curtail(evening)
    assert down.fail().alarm("23:30")
    with evening.node.database.write() as connection:
        down.channel.save_target(connection, HR.tso, None)
    assert down.alarm() == ""


def test_a_document_that_is_too_large_to_parse_is_needed_at_once(evening, monkeypatch):
    monkeypatch.setattr(stuck_deliveries, "MAX_PARSED_BYTES", 100)
    down = Line(evening)
    curtail(evening)
    assert "the rights document, needed by 2027-01-11 20:00" in down.fail().alarm()


def test_a_check_reads_no_message_twice_and_no_queue_that_is_idle(evening, monkeypatch):
    down, read = Line(evening), []
    for party in A, HU.tso:
        Line(evening, party)
    for hour in range(10, 20):
        curtail(evening, f"{hour}:00", f"{hour + 1}:00", day=lt.jan(20))
    down.fail().alarm()
    monkeypatch.setattr(journal, "content_of", lambda *arguments: read.append(arguments))
    down.alarm("20:10")
    assert (read, list(down.watch._owed)) == ([], [f"push/{HR.tso}"])
