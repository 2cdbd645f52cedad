"""Two TSOs that both match compare what they have confirmed. A third party is the office."""

from hashlib import sha256

import pytest
from msgspec.structs import replace

from adapter.cli.demo.sandbox import invented_eic
from adapter.core.engine.senders import Role
from adapter.core.engine.turn import Alarm
from adapter.core.market.agreement.restoring import Resume
from adapter.core.market.alarms import ClearAlarm
from adapter.core.market.matching.actions import ConfirmWithoutNeighbour
from adapter.core.market.matching.series_limit import MAX_ON_A_BORDER
from adapter.core.market.matching.statements import read_rows, write_rows
from adapter.core.market.model.node_notices import CONFIRMED
from adapter.core.market.model.sessions import Session
from adapter.core.market.parties import RegisterParty
from adapter.core.values.messages import Reason
from adapter.service.delivery.progress import ATTEMPTS_IN_ORDER, Fault, Position, Undelivered
from tests.support.accounts import curtail
from tests.support.desk import CODEC
from tests.support.downtime import down_until
from tests.support.driver import Link
from tests.support.foreign.office import ForeignOffice
from tests.support.intraday import CONTINUOUS, loud
from tests.support.market import (
    EXPORT,
    HR,
    HU,
    MONDAY,
    TUESDAY,
    A,
    B,
    hours,
    line,
    nomination,
    when,
)
from tests.support.restoring import back_up, restore

OFFICE = invented_eic("office")
WHY = {"reason": "a test"}
DAY = "D-20270112"
NOTICES = [f"comparing/HU-HR-{DAY}"], [f"comparing/HR-HU-{DAY}"]
ALARMS = [f"differs/HU-HR-{DAY}"], [f"differs/HR-HU-{DAY}"]
QUIET = [], []


class Border(Link):
    """Two nodes, at each of which the office has given A 30 MW under CAI-1."""

    def __init__(self, desk, rulebook="hu-hr-daily", contract="A01", process="A01", **settings):
        options = {"allocates": (), "border": {"allocator": OFFICE, **settings}}
        start = {"start": when(MONDAY, "07:00")}
        super().__init__(
            desk(rulebook, **options, **start),
            desk(rulebook, zone=HR, other=HU, **options, **start),
        )
        self.contract, self.process = contract, process
        self.zones = {self.home: HU, self.abroad: HR}
        self.offices = {}
        for node, zone in self.zones.items():
            node.act(RegisterParty(eic=OFFICE, name="Office", role=Role.ALLOCATOR))
            self.offices[node] = ForeignOffice(OFFICE, zone.tso, EXPORT, TUESDAY)
            self.revise(node, 30)

    def revise(self, node, mw, other=30):
        """Send one node the next revision of A's right, and of B's right CAI-2."""
        held = {"CAI-1": (A, mw), "CAI-2": (B, other)}
        held = {cai: (p, [v] * 24 if isinstance(v, int) else v) for cai, (p, v) in held.items()}
        written = self.offices[node].rights(node.now, self.contract, held)
        node.send(CODEC.read(written).document)

    def nominate(self, mw=30, party=A, cai="CAI-1", partners=None, nodes=None):
        lines = [
            line(str(n), party, partner, cai, mw, contract=self.contract)
            for n, partner in enumerate(partners or [party])
        ]
        for node in nodes or self.zones:
            zone = self.zones[node]
            node.send(nomination(party, *lines, process=self.process, to=zone))
        return self

    def lose_mail_of(self, node):
        self._delivered[node] = node.outbox(HU.tso if node is self.abroad else HR.tso)[-1][0]

    def alarms(self):
        return loud(self.home), loud(self.abroad)

    def text(self, node=None):
        node = node or self.home
        (name,) = loud(node)
        return node.get(Alarm, name).text

    def statements(self, node):
        other = HR if node is self.home else HU
        return [d for d in node.mail(other.tso, "rights") if CONFIRMED.find_in(d)]


@pytest.fixture
def confirmed(desk):
    both = Border(desk).nominate()
    both.at("14:30")
    return both


@pytest.mark.whole_node
@pytest.mark.parametrize(
    ("rulebook", "contract", "process", "cut_off", "name"),
    [
        ("harmonised-long-term", "A03", "A12", "08:30", "L-20270112"),
        ("hu-hr-daily", "A01", "A01", "14:30", DAY),
        (CONTINUOUS, "A07", "A19", "23:30", "I-20270112"),
    ],
)
def test_a_revision_that_reaches_one_tso_raises_an_alarm_at_both_until_it_reaches_the_other(
    desk, rulebook, contract, process, cut_off, name
):
    both = Border(desk, rulebook, contract, process).nominate()
    both.revise(both.home, [10] + [30] * 23)
    both.at(cut_off)
    both.at(cut_off[:-1] + "5")
    assert both.alarms() == ([f"differs/HU-HR-{name}"], [f"differs/HR-HU-{name}"])
    trade, hour = f"CAI CAI-1, HU-HR, from {A} to {A}", "2027-01-12 00:00-01:00 CET"
    assert f"{trade}: 10 MW here and 30 MW there for {hour}." in both.text()
    assert f"{trade}: 30 MW here and 10 MW there for {hour}." in both.text(both.abroad)
    both.revise(both.abroad, [10] + [30] * 23)
    both.deliver()
    # An office that lowers a closed window's right raises an alarm of its own.
    assert both.alarms() == ([], ["office/CAI-1"] * (rulebook == CONTINUOUS))


def test_values_that_agree_cost_one_statement_each_whatever_their_resolution(desk):
    both = Border(desk)
    both.nominate([30] * 96, nodes=[both.home]).nominate(nodes=[both.abroad])
    both.nominate(0, B, "CAI-2", nodes=[both.home])
    both.at("14:30")
    both.at("23:00")
    assert both.alarms() == QUIET
    assert [len(both.statements(node)) for node in both.zones] == [1, 1]


def test_nothing_is_stated_where_nothing_flows(desk):
    both = Border(desk, CONTINUOUS, "A07", "A19")
    both.at(TUESDAY, "03:00")
    assert both.statements(both.home) == []


def test_a_difference_is_only_a_notice_for_five_minutes(confirmed):
    confirmed.revise(confirmed.home, 10)
    confirmed.at("14:34:59")
    assert confirmed.alarms() == NOTICES
    confirmed.at("14:35")
    assert confirmed.alarms() == ALARMS


def test_a_revision_that_reaches_the_other_tso_a_minute_later_leaves_nothing(confirmed):
    confirmed.revise(confirmed.home, 10)
    confirmed.at("14:31")
    confirmed.revise(confirmed.abroad, 10)
    confirmed.at("15:00")
    assert confirmed.alarms() == QUIET


@pytest.mark.parametrize("crossing", [False, True])
def test_a_curtailment_on_its_way_raises_nothing_at_any_step(confirmed, crossing):
    home, abroad = confirmed.zones
    curtail(home, hours(TUESDAY, "08:00", "10:00"), to_mw=5)
    if crossing:
        curtail(abroad, hours(TUESDAY, "09:00", "11:00"), to_mw=7)
    confirmed.up = False
    confirmed.at("14:34")
    for source, target in [(home, abroad), (abroad, home)] * 3:
        assert confirmed.alarms() == QUIET
        confirmed.carry(source, target)
    confirmed.at("15:00")
    assert confirmed.alarms() == QUIET


def test_a_change_that_the_neighbour_never_answers_raises_the_alarm_with_the_totals(confirmed):
    confirmed.up = False
    confirmed.revise(confirmed.home, 10)
    confirmed.at("14:35")
    assert confirmed.alarms() == (ALARMS[0], [])
    assert "In all, HU-HR: 10 MW here and 30 MW there for 2027-01-12." in confirmed.text()
    assert "has not answered" in confirmed.text()


def test_a_node_that_was_down_waits_for_the_answer_first(confirmed):
    for node in confirmed.zones:
        confirmed.revise(node, 10)
    down_until(confirmed.home, MONDAY, "18:00")
    assert confirmed.alarms() == QUIET
    confirmed.home.at("18:05")
    assert confirmed.alarms() == (ALARMS[0], [])


def test_statements_that_repeat_or_come_out_of_order_change_nothing(confirmed):
    for mw in 20, 10:
        for node in confirmed.zones:
            confirmed.revise(node, mw)
            confirmed.deliver()
    count = len(confirmed.statements(confirmed.home))
    for statement in reversed(confirmed.statements(confirmed.abroad)):
        confirmed.home.send(statement)
    confirmed.at("15:00")
    assert (confirmed.alarms(), len(confirmed.statements(confirmed.home))) == (QUIET, count)


def test_a_statement_that_was_lost_is_made_good(confirmed):
    confirmed.revise(confirmed.abroad, 10)
    confirmed.lose_mail_of(confirmed.abroad)
    confirmed.revise(confirmed.home, 10)
    confirmed.deliver()
    confirmed.at("15:00")
    assert confirmed.alarms() == QUIET


def test_trades_that_differ_are_found_although_the_totals_agree(desk):
    both = Border(desk).nominate().nominate(30, B, "CAI-2")
    both.revise(both.home, 0, other=30)
    both.revise(both.abroad, 30, other=0)
    both.at("14:30")
    assert "In all" not in both.text()
    assert f"{A}: 0 MW here and 30 MW there" in both.text()
    assert f"{B}: 30 MW here and 0 MW there" in both.text()


def test_a_tso_that_has_confirmed_nothing_answers_too(desk):
    both = Border(desk).nominate()
    both.revise(both.home, 0)
    both.at("14:30")
    assert both.alarms() == NOTICES


def test_values_confirmed_without_the_neighbour_differ_no_longer_once_its_schedule_comes(desk):
    both = Border(desk).nominate()
    both.up = False
    both.at("14:41")
    both.home.act(ConfirmWithoutNeighbour(border="HU-HR", day=TUESDAY, **WHY))
    both.up = True
    both.deliver()
    both.at("15:00")
    assert both.alarms() == ([f"revised/HU-HR-{DAY}"], [])


@pytest.mark.whole_node
def test_a_restore_that_loses_a_revision_is_found(desk):
    both = Border(desk).nominate()
    both.at("14:30")
    both.at("15:00")
    back_up(both, both.home)
    both.at("15:10")
    for node in both.zones:
        both.revise(node, 10)
    both.at("15:20")
    restore(both, both.home)
    both.at("15:30")
    assert both.alarms() == ([*ALARMS[0], "restored"], ALARMS[1])


def test_an_alarm_that_was_cleared_rises_again_only_for_other_values(confirmed):
    confirmed.revise(confirmed.home, 10)
    confirmed.at("14:35")
    confirmed.abroad.act(ClearAlarm(alarm=ALARMS[1][0], **WHY))
    confirmed.home.act(Resume(since=confirmed.home.now, until=confirmed.home.now))
    confirmed.deliver()
    assert loud(confirmed.abroad) == []
    confirmed.revise(confirmed.home, 5)
    confirmed.deliver()
    assert "30 MW here and 5 MW there" in confirmed.text(confirmed.abroad)


def test_the_windows_of_a_day_share_one_alarm_which_keeps_its_entry(desk):
    both = Border(desk, CONTINUOUS, "A07", "A19").nominate()
    both.revise(both.home, 10)
    entries = set()
    for day, hour in (MONDAY, 23), *((TUESDAY, hour) for hour in range(4)):
        for minute in 30, 35:
            both.at(day, f"{hour:02}:{minute}")
        entries.add(both.home.get(Alarm, "differs/HU-HR-I-20270112").entry)
    assert len(entries) == 1
    assert "04:00-05:00" in both.text() and "differ too: 2." in both.text()
    both.revise(both.abroad, [10] * 4 + [30] * 20)
    both.deliver()
    assert "04:00-05:00" in both.text() and "03:00-04:00" not in both.text()


@pytest.mark.whole_node
def test_a_statement_is_small_until_values_differ_and_the_alarm_stays_short(desk):
    both = Border(desk)
    partners = [invented_eic(f"p{n}x") for n in range(20)]
    ragged = [1000 + step for step in range(96)]
    for node in both.zones:
        both.revise(node, 30_000)
    both.nominate(ragged, partners=partners, nodes=[both.home])
    for partner in partners:
        both.abroad.act(RegisterParty(eic=partner, name="Partner", role=Role.TRADER))
        both.abroad.send(nomination(partner, line("1", A, partner, "CAI-1", ragged), to=HR))
    both.at("14:30")
    (statement,) = both.statements(both.home)
    assert list(read_rows(statement, both.home.get(Session, f"HU-HR-{DAY}"))) == [HU.area]
    both.revise(both.abroad, 20_000)
    both.deliver()
    # 20,000 MW leave each trade 1,000.
    assert "1001 MW here and 1000 MW there for 2027-01-12 00:15-00:30 CET" in both.text()
    assert "and more within 2027-01-12 01:00-24:00 CET" in both.text()
    assert "More trades that differ: 15." in both.text()


@pytest.mark.slow
def test_the_trades_of_the_fullest_border_fit_one_document(confirmed):
    (statement,) = confirmed.statements(confirmed.home)
    rows = {f"{n:016}": tuple(range(1000, 1096)) for n in range(MAX_ON_A_BORDER)}
    reading = CODEC.read(CODEC.write(replace(statement, reasons=tuple(write_rows(rows)))))
    assert read_rows(reading.document, confirmed.home.get(Session, f"HU-HR-{DAY}")) == rows


def test_other_software_is_sent_no_statement(desk):
    both = Border(desk, neighbour_software="other").nominate()
    both.at("14:30")
    assert (both.statements(both.home), both.alarms()) == ([], QUIET)


@pytest.mark.parametrize(
    ("old", "new", "code", "cause"),
    [
        ("96x30", "95x30", "A49", "cover 95 quarter-hours; expected 96"),
        ("96x30", "96x30 5", "A49", f"a value too many after {HU.area}"),
        (f"mw {HU.area}", "mw", "A49", "a value too many after their start"),
        ("as of 2027-01", "as of 2027-13", "A04", "cannot be read"),
    ],
)
def test_a_faulty_statement_is_refused(confirmed, old, new, code, cause):
    (statement,) = confirmed.statements(confirmed.abroad)
    reasons = tuple(Reason(r.code, r.text.replace(old, new)) for r in statement.reasons)
    assert cause in confirmed.home.refuse(replace(statement, reasons=reasons), code)


def test_a_statement_on_a_session_that_is_unknown_here_gets_a_warning(confirmed):
    (statement,) = confirmed.statements(confirmed.abroad)
    elsewhere = replace(statement, interval=hours(TUESDAY, "00:00", "01:00"))
    assert "are not compared" in confirmed.home.send(elsewhere).text


def test_the_form_of_a_statement_never_changes(confirmed):
    """A neighbour may run this release for years. The digest is that of the one line hashed here."""
    (statement,) = confirmed.statements(confirmed.home)
    hashed = f"{HU.area} {HR.area} {A} {A} A01 CAI-1 [{', '.join(['30'] * 96)}]\n"
    digest = sha256(hashed.encode()).hexdigest()[:32]
    assert [reason.text for reason in statement.reasons[1:]] == [
        f"confirmed daily {digest} as of 2027-01-11T13:30:00.000000Z seen - with totals",
        f"mw {HU.area} 96x30",
    ]


@pytest.mark.whole_node
def test_a_statement_that_arrives_first_does_not_make_the_outbox_give_up_its_curtailment(desk):
    both = Border(desk).nominate()
    both.at("14:30")
    node, sent_before = both.home, len(both.home.sent(HR.tso, "rights"))
    curtail(node, hours(TUESDAY, "09:00", "11:00"), to_mw=5)
    (cut, _), (statement, _) = node.sent(HR.tso, "rights")[sent_before:]
    position = Position(cut.number - 1)
    for _ in range(ATTEMPTS_IN_ORDER):
        position = position.after_attempt(cut, Undelivered("504", Fault.UNCLEAR), True, node.now)
    position = position.after_attempt(statement, None, False, node.now)
    assert [(aside.entry, aside.given_up) for aside in position.aside] == [(cut.number, False)]
