"""Nomination and matching, window by window."""

from datetime import date

import pytest
from msgspec.structs import replace

from adapter.core.engine.senders import Role
from adapter.core.engine.turn import Alarm
from adapter.core.market.agreement.restoring import ReleaseGates, Resume
from adapter.core.market.alarms import ClearAlarm
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.matching.actions import (
    AcceptConfirmation,
    ConfirmWithoutNeighbour,
    MoveGate,
)
from adapter.core.market.matching.intraday.unused import UnusedCapacity
from adapter.core.market.model.sessions import Session
from adapter.core.market.parties import RegisterParty
from adapter.core.market.standing_orders import SetDefaultNomination
from adapter.core.values.calendar import MINUTE
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason
from tests.support.intraday import (
    AUCTION,
    CONTINUOUS,
    ROUNDS,
    abroad,
    by_step,
    finalised,
    firm,
    from_neighbour,
    held,
    loud,
    nominate,
    request,
    rulebook,
    stated,
    trade,
    whole_day,
)
from tests.support.market import (
    DAILY,
    HR,
    HU,
    IMPORT,
    MONDAY,
    TUESDAY,
    A,
    B,
    X,
    Y,
    bids,
    cai_for,
    capacity,
    codes,
    hours,
    line,
    mw,
    neighbour_schedule,
    nomination,
    span,
    when,
)

MODES = ("both", "both"), ("here", "neighbour"), ("neighbour", "here")


def play(both, until, day=TUESDAY):
    """Move both clocks on in steps of five minutes, with all messages delivered after each."""
    while both.home.now < when(day, until):
        both.at(both.home.now + MINUTE * 5)


@pytest.fixture
def border(link):
    """Returns a function that opens both nodes at 08:00 on the day. A holds 50 MW from 10:00 on."""

    def open_(matching=MODES[0], rules=CONTINUOUS):
        both = link(rules, matching=matching, start=when(TUESDAY, "08:00"))
        both.abroad.act(RegisterParty(eic=X, name="X", role=Role.TRADER))
        both.home.send(stated(100))
        both.home.send(request(A, dict.fromkeys(range(10, 24), 50)))
        both.deliver()
        return both

    return open_


@pytest.mark.parametrize("matching", MODES)
def test_each_window_has_its_own_cycle_and_both_sides_confirm_the_same(border, matching):
    both = border(matching)
    home, other = both.home, both.abroad
    home.send(nominate(A, trade(A, {10: 40, 11: 60, 12: 10})))
    other.send(abroad(X, trade(A, {10: 45, 11: 60, 12: 20})))
    both.deliver()
    # Both hear of the mismatch long before the gate.
    for node, party in (home, A), (other, X):
        assert "A29" in codes(node.mail(party, "anomaly")[-1].series[0])
    play(both, "09:20")
    home.send(nominate(A, trade(A, {10: 45, 11: 60, 12: 10}), revision=2))
    play(both, "09:40")
    assert firm(home, A) == firm(other, X) == {"1": {10: 45}}
    # It says nothing of the open steps.
    assert home.mail(A, "confirmation", "A08")[-1].series[0].periods[0].interval == hours(
        TUESDAY, "00:00", "11:00"
    )
    play(both, "11:40")
    assert firm(home, A) == firm(other, X) == {"1": {10: 45, 11: 50, 12: 10}}
    assert finalised(home) == finalised(other) == {10: 45, 11: 50, 12: 10}
    play(both, "14:00")
    # A trader with nothing in a window gets no confirmation of it.
    assert len(home.mail(A, "confirmation", "A08")) == 3
    assert loud(home) == loud(other) == []


@pytest.mark.parametrize("matching", MODES)
def test_during_corrections_only_the_mismatched_steps_may_change(border, matching, tmp_path):
    both = border(matching, rulebook(tmp_path, step_minutes=15))
    home, ours = both.home, {40: 10, 41: 10, 42: 10}
    home.send(nominate(A, trade(A, ours, step=15)))
    both.abroad.send(abroad(X, trade(A, {40: 10, 41: 20, 42: 10}, step=15)))
    play(both, "09:15")
    for change in {40: 11}, {42: 0}, {43: 5}:
        late = nominate(A, trade(A, ours | change, step=15), revision=2)
        assert "no mismatch to correct" in home.refuse(late, "A57")
    home.refuse(
        nominate(A, trade(A, ours, step=15), trade(A, {10: 1}, Y, id="2"), revision=2), "A57"
    )
    home.send(nominate(A, trade(A, ours | {41: 20, 44: 7}, step=15), revision=2))
    play(both, "09:40")
    assert firm(home, A, step=15) == {"1": {40: 10, 41: 20, 42: 10}}


def test_a_closed_step_comes_back_as_accepted_or_as_confirmed(border):
    both = border()
    home = both.home
    home.send(nominate(A, trade(A, {10: 40})))
    both.abroad.send(abroad(X, trade(A, {10: 30})))
    play(both, "09:30")
    text = home.refuse(nominate(A, trade(A, {10: 35}), revision=2), "A57")
    assert "40 MW as last accepted, or 30 MW as confirmed" in text
    home.send(nominate(A, trade(A, {10: 30, 12: 5}), revision=2))
    home.send(nominate(A, trade(A, {10: 40, 12: 6}), revision=3))
    home.refuse(nominate(A, trade(A, {10: 40}), trade(A, {10: 1}, Y, id="2"), revision=4), "A57")
    # The series' id cannot pass to another trade, which would withdraw what was delivered.
    home.refuse(nominate(A, trade(A, {12: 5}, Y), revision=4), "A57")
    home.refuse(nominate(A, trade(A, {12: 5}, Y, id="2"), revision=4), "A52")
    home.send(nominate(A, trade(A, {10: 40}), trade(A, {12: 1}, Y, id="2"), revision=4))
    both.deliver()
    assert loud(both.abroad) == []


def test_the_steps_outside_a_matching_period_are_ignored(border):
    both = border()
    both.home.send(nominate(A, trade(A, {10: 40, 13: 13})))
    both.abroad.send(abroad(X, trade(A, {10: 40, 12: 12, 13: 13})))
    play(both, "09:30")
    revision = nominate(A, trade(A, {10: 1, 12: 12, 13: 1}), revision=2)
    both.home.send(
        replace(revision, extra=revision.extra | {"matching": hours(TUESDAY, "12:00", "13:00")})
    )
    play(both, "12:30")
    assert firm(both.home, A) == {"1": {10: 40, 12: 12, 13: 13}}


@pytest.mark.parametrize("process", ["A18", "A17"])
def test_a_schedule_of_all_timeframes_repeats_the_daily_series(desk, process):
    node = desk("hu-hr-daily", CONTINUOUS, border={"matching": "here"})
    node.send(capacity(100, ntc=True))
    node.at("09:10")
    node.send(bids(A, (60, 1)))
    node.at("11:00")

    def daily(mw, id="D", partner=X):
        return line(id, A, partner, cai_for(DAILY, A), mw)

    node.send(nomination(A, daily(60)))
    node.send(neighbour_schedule(node.now, daily(50)))
    node.at(TUESDAY, "08:00")
    node.send(request(A, {10: 20}))
    node.refuse(nominate(A, daily(55), trade(A, {10: 20}), process=process), "A57", "A55")
    node.send(
        nominate(
            A, daily([60] * 12 + [50] * 12), daily(0, "new", Y), trade(A, {10: 20}), process=process
        )
    )
    node.send(from_neighbour(node, 1, daily(50), trade(A, {10: 20}), process=process))
    node.at("09:35")
    final = node.mail(A, "confirmation", "A08")[-1]
    assert {one.id: mw(one) for one in final.series} == {
        "D": [50] * 11,
        "new": [0] * 11,
        "1": [0] * 10 + [20],
    }
    assert (finalised(node)[9], finalised(node)[10], loud(node)) == (50, 70, [])
    assert (
        "A57"
        in node.send(from_neighbour(node, 2, daily(10), trade(A, {10: 20}), process=process)).codes
    )
    assert (finalised(node)[9], loud(node)) == (50, ["closed-steps/HU-HR-D-20270112"])


def test_the_neighbours_closed_steps_are_ignored_with_an_alarm_unless_as_sent_or_confirmed(desk):
    node = desk(CONTINUOUS, border={"matching": "here"}, start=when(TUESDAY, "08:00"))
    node.send(stated(100))
    node.send(request(A, {10: 50, 11: 50}))
    node.send(nominate(A, trade(A, {10: 30, 11: 30})))
    node.send(from_neighbour(node, 1, trade(A, {10: 40})))
    node.at("09:35")
    for revision, closed in (2, 30), (3, 40):
        node.send(from_neighbour(node, revision, trade(A, {10: closed, 11: 5})))
    assert loud(node) == []
    node.send(from_neighbour(node, 4, trade(A, {10: 20, 11: 25})))
    node.at("10:35")
    assert (firm(node, A), loud(node)) == ({"1": {10: 30, 11: 25}}, [f"closed-steps/{AUCTION}"])


@pytest.mark.parametrize("matching", [MODES[0], MODES[2]])
def test_delivery_does_not_wait_and_an_outage_is_one_alarm(border, matching):
    both = border(matching)
    home, name = both.home, "neighbour/HU-HR-I"
    home.send(nominate(A, trade(A, {11: 40, 12: 20, 14: 5})))
    both.abroad.send(abroad(X, trade(A, {11: 30, 12: 20, 14: 5})))
    both.deliver()
    both.up = False
    play(both, "10:35")
    assert loud(home) == []  # Nothing is nominated for 10:00, and 11:00 is not yet overdue.
    play(both, "10:40")
    assert (firm(home, A), loud(home)) == ({}, [name])
    play(both, "10:45")
    first = home.get(Alarm, name)
    assert (firm(home, A), "up to 30 MW HU-HR" in first.text) == ({"1": {11: 30}}, True)
    play(both, "11:45")
    assert (firm(home, A), loud(home)) == ({"1": {11: 30, 12: 20}}, [name])
    assert home.get(Alarm, name).entry == first.entry
    both.up = True
    play(both, "13:45")
    assert firm(home, A) == firm(both.abroad, X) == {"1": {11: 30, 12: 20, 14: 5}}
    assert loud(home) == [name]


def test_a_word_that_comes_before_the_last_moment_ends_the_alarm(border):
    both = border()
    both.home.send(nominate(A, trade(A, {10: 40})))
    both.up = False
    play(both, "09:40")
    assert loud(both.home) == ["neighbour/HU-HR-I"]
    both.up = True
    both.deliver()
    assert (firm(both.home, A), loud(both.home)) == ({"1": {}}, [])


def test_the_operator_may_confirm_an_overdue_window_before_the_last_moment(border):
    both = border()
    both.home.send(nominate(A, trade(A, {10: 40})))
    both.abroad.send(abroad(X, trade(A, {10: 35})))
    both.deliver()
    both.up = False
    play(both, "09:40")
    terms = {"border": "HU-HR", "day": TUESDAY, "rights": "intraday", "reason": "by telephone"}
    with pytest.raises(Refusal, match="window: expected the start"):
        both.home.act(ConfirmWithoutNeighbour(**terms))
    both.home.act(ConfirmWithoutNeighbour(**terms, window=when(TUESDAY, "10:00")))
    assert firm(both.home, A) == {"1": {10: 35}}


@pytest.mark.parametrize("matching", MODES)
def test_a_confirmed_window_is_curtailed_by_the_quarter_hour_on_both_sides(border, matching):
    both = border(matching)
    both.home.send(nominate(A, trade(A, {10: 40, 11: 40})))
    both.abroad.send(abroad(X, trade(A, {10: 40, 11: 40})))
    play(both, "10:20")
    cut = hours(TUESDAY, "10:15", "11:15")
    both.abroad.act(
        Curtail(direction="HU-HR", start=cut.start, end=cut.end, to_mw=25, reason="line")
    )
    play(both, "10:40")
    expected = {40: 40, 41: 25, 42: 25, 43: 25, 44: 25, 45: 40, 46: 40, 47: 40}
    for node, party in (both.home, A), (both.abroad, X):
        assert (firm(node, party, step=15), finalised(node, step=15)) == ({"1": expected}, expected)
        assert loud(node) == []


def test_one_windows_gates_can_be_moved_and_the_neighbour_follows(border):
    both = border()
    terms = {
        "border": "HU-HR",
        "day": TUESDAY,
        "rights": "intraday",
        "window": when(TUESDAY, "10:00"),
        "reason": "x",
    }
    with pytest.raises(Refusal, match="the last moment to confirm"):
        both.home.act(MoveGate(**terms, cut_off=when(TUESDAY, "09:45")))
    both.home.act(MoveGate(**terms, gate=when(TUESDAY, "09:35"), cut_off=when(TUESDAY, "09:40")))
    play(both, "09:30")
    both.home.send(nominate(A, trade(A, {10: 40})))
    both.abroad.send(abroad(X, trade(A, {10: 40})))
    play(both, "09:40")
    assert firm(both.home, A) == firm(both.abroad, X) == {"1": {10: 40}}


def test_a_default_nomination_applies_at_each_gate_until_the_holder_sends_a_schedule(border):
    both = border()
    home = both.home
    order = {
        "direction": "HU-HR",
        "rights": "intraday",
        "partner": X,
        "first_day": TUESDAY,
        "last_day": TUESDAY,
    }
    home.act(SetDefaultNomination(party=A, mw=30, **order), A)
    both.abroad.send(abroad(X, trade(A, {10: 50, 11: 20, 12: 50, 13: 50})))
    play(both, "10:30")
    assert list(firm(home, A).values()) == [{10: 30, 11: 20}]
    home.refuse(nominate(A, trade(A, {13: 45})), "A57")
    home.send(nominate(A, trade(A, {10: 30, 11: 20, 13: 45})))
    play(both, "12:30")
    assert firm(home, A) == firm(both.abroad, X) == {"1": {10: 30, 11: 20, 13: 45}}


def test_mw_that_were_not_nominated_are_reported_after_the_last_window(border):
    both = border()
    both.home.send(nominate(A, trade(A, dict.fromkeys(range(11, 24), 50) | {10: 20})))
    play(both, "22:25")
    assert both.home.find(UnusedCapacity, "HU-HR") == []
    play(both, "22:30")
    (usage,) = both.home.find(UnusedCapacity, "HU-HR")
    assert list(usage.unused.runs()) == [(hours(TUESDAY, "10:00", "11:00"), 30)]
    ((_, memo),) = both.home.sent(A, "memo")
    assert b"30 MWh" in memo


def test_the_net_position_goes_to_the_operator_after_each_change_only(border):
    both = border()
    home, back = both.home, "HR-HU-I-20270112"
    home.send(stated(100, way=IMPORT))
    home.send(request(B, {10: 30, 11: 30}, auction=back, way=IMPORT))
    both.deliver()
    imports = line(
        "2", X, B, cai_for(back, B), whole_day({10: 30, 11: 30}), way=IMPORT, contract="A07"
    )
    home.send(nominate(A, trade(A, {10: 40})))
    home.send(nominate(B, imports))
    both.abroad.send(abroad(X, trade(A, {10: 40}), imports))
    play(both, "13:00")
    sent = [
        {one.id: by_step(one) for one in document.series}
        for document in home.mail(HU.tso, "schedule", "B26")
    ]
    assert sent == [
        {"EXPORT": {}, "IMPORT": {}},
        {"EXPORT": {10: 10}, "IMPORT": {}},
        {"EXPORT": {10: 10}, "IMPORT": {11: 30}},
    ]


def test_a_status_request_gets_what_is_final_and_how_the_rest_stands(border):
    both = border()
    both.home.send(nominate(A, trade(A, {10: 40, 12: 9})))
    both.abroad.send(abroad(X, trade(A, {10: 30, 12: 8})))
    play(both, "09:30")
    known = len(both.home.mail(A, "confirmation"))
    both.home.send(
        Document(
            kind=Kind.STATUS_REQUEST,
            id="S",
            type="A59",
            sender=A,
            sender_role="A08",
            receiver=HU.tso,
            receiver_role="A04",
            created=both.home.now,
            extra={
                "attributes": (
                    {"name": "schedule_Time_Period.timeInterval", "value": str(span(TUESDAY))},
                )
            },
        )
    )
    answers = both.home.mail(A, "confirmation")[known:]
    assert [(one.type, by_step(one.series[0])) for one in answers] == [
        ("A08", {10: 30}),
        ("A07", {10: 30, 12: 8}),
    ]


@pytest.mark.slow
def test_a_day_of_100_windows_with_many_changes_in_each_stays_below_999_revisions(desk, tmp_path):
    day, auction = date(2027, 10, 31), "HU-HR-I-20271031"
    rules = rulebook(tmp_path, window_minutes=15, step_minutes=15)
    node = desk(rules, start=when(date(2027, 10, 30), "18:00"))
    node.send(stated(100, day))
    for party in A, B:
        node.send(request(party, dict.fromkeys(range(25), 50), auction=auction, day=day))
    values, revision = {A: {}, B: {}}, 0
    for number, window in enumerate(span(day).split(15)):
        node.at(window.start - MINUTE * 50)
        for value in range(1, 7):
            revision += 1
            for party, own in values.items():
                own[number] = value
                series = trade(party, own, auction=auction, day=day, step=15)
                node.send(nominate(party, series, day=day, revision=revision))
    node.at(span(day).end)
    schedules = [one for one in node.mail(HR.tso, "schedule") if one.interval == span(day)]
    assert [one.revision for one in schedules] == list(range(1, len(schedules) + 1))
    assert len(schedules) < 999
    # Every window has had a closing schedule with its last values.
    closing = {one.created: one for one in schedules}
    for number, window in enumerate(span(day).split(15)):
        sent = closing[window.start - MINUTE * 30]
        assert [by_step(one, day, 15)[number] for one in sent.series] == [6, 6]


def test_a_restore_suspends_allocation_and_holds_only_the_windows_that_it_has_lost(border):
    both = border()
    home = both.home
    home.send(nominate(A, trade(A, {10: 40, 12: 12})))
    both.abroad.send(abroad(X, trade(A, {10: 40, 12: 12})))
    both.deliver()
    home.act(Resume(since=home.now, until=when(TUESDAY, "10:50")))
    home.at("10:50")
    both.abroad.at("10:50")
    home.send(request(B, {20: 1}))
    assert held(home, B) == {}
    assert sorted(loud(home)) == [
        f"held/cut_off/{AUCTION}",
        "restored",
        "suspended/HR-HU-I-20270112",
        f"suspended/{AUCTION}",
    ]
    both.strict = False
    play(both, "11:30")
    # The later window goes on, and its confirmation says nothing of the held ones.
    (series,) = home.mail(A, "confirmation", "A08")[-1].series
    assert (series.periods[0].interval, mw(series)) == (hours(TUESDAY, "12:00", "13:00"), [12])
    home.act(ReleaseGates(subject=AUCTION, reason="checked"))
    assert firm(home, A) == {"1": {10: 40, 12: 12}}
    assert f"held/cut_off/{AUCTION}" not in home.alarms()


def test_a_new_rulebook_holds_from_the_first_day_that_has_not_begun(desk, configure, tmp_path):
    node = desk(CONTINUOUS)
    configure(rulebook(tmp_path, window_minutes=15))
    node.restart()
    windows = [len(node.find(Session, "HU-HR", span(day))) for day in (MONDAY, TUESDAY)]
    # On Monday at 08:00, the windows from 09:00 on were still to come.
    assert windows == [15, 96]


def test_a_postponed_last_window_still_takes_nominations(border):
    both = border()
    window = {
        "border": "HU-HR",
        "day": TUESDAY,
        "rights": "intraday",
        "window": when(TUESDAY, "23:00"),
    }
    both.home.act(
        MoveGate(**window, gate=when(TUESDAY, "22:35"), cut_off=when(TUESDAY, "22:40"), reason="x")
    )
    play(both, "22:30")
    both.home.send(nominate(A, trade(A, {23: 40})))
    both.abroad.send(abroad(X, trade(A, {23: 40})))
    play(both, "22:40")
    assert firm(both.home, A) == {"1": {23: 40}}


def test_a_moved_cut_off_must_leave_time_for_the_final_match(border):
    window = {
        "border": "HU-HR",
        "day": TUESDAY,
        "rights": "intraday",
        "window": when(TUESDAY, "10:00"),
    }
    with pytest.raises(Refusal, match="before 2027-01-12 09:40"):
        border(MODES[1]).home.act(MoveGate(**window, cut_off=when(TUESDAY, "09:40"), reason="x"))


def test_a_restored_office_hears_the_neighbours_capacity_again(border):
    both = border()
    both.abroad.send(stated(60, sender=HR, to=HR))
    both.deliver()
    known = len(both.abroad.mail(HU.tso, "capacity"))
    both.home.act(Resume(since=both.home.now, until=both.home.now))
    both.deliver()
    (again,) = both.abroad.mail(HU.tso, "capacity")[known:]
    assert (again.process, mw(again.series[0])) == ("A49", [60] * 24)


def test_a_held_window_is_still_confirmed_at_its_last_moment(border):
    both = border()
    both.home.send(nominate(A, trade(A, {10: 40})))
    both.abroad.send(abroad(X, trade(A, {10: 30})))
    both.deliver()
    play(both, "09:00")
    both.strict = False
    both.home.act(Resume(since=both.home.now, until=when(TUESDAY, "09:35")))
    play(both, "09:40")
    assert (firm(both.home, A), f"held/cut_off/{AUCTION}" in both.home.alarms()) == ({}, True)
    play(both, "09:45")
    assert (firm(both.home, A), f"held/cut_off/{AUCTION}" in both.home.alarms()) == (
        {"1": {10: 30}},
        False,
    )


@pytest.mark.parametrize("matching", MODES)
def test_one_release_is_enough_for_a_lost_window(border, matching):
    both = border(matching)
    both.home.send(nominate(A, trade(A, {10: 40})))
    both.abroad.send(abroad(X, trade(A, {10: 30})))
    both.deliver()
    both.strict = False
    both.home.act(Resume(since=both.home.now, until=when(TUESDAY, "09:50")))
    play(both, "09:50")
    both.home.act(ReleaseGates(reason="checked"))
    assert firm(both.home, A) == {"1": {10: 30}}
    assert f"held/cut_off/{AUCTION}" not in both.home.alarms()


def test_a_closed_step_may_stay_as_the_last_revision_had_it_after_a_curtailment(border):
    both = border()
    both.home.send(nominate(A, trade(A, {10: 40})))
    both.abroad.send(abroad(X, trade(A, {10: 30})))
    play(both, "09:30")
    both.home.send(nominate(A, trade(A, {10: 30}), revision=2))
    hour = hours(TUESDAY, "10:00", "11:00")
    both.home.act(Curtail(direction="HU-HR", start=hour.start, end=hour.end, to_mw=20, reason="x"))
    both.home.send(nominate(A, trade(A, {10: 30, 12: 5}), revision=3))
    both.home.refuse(nominate(A, trade(A, {10: 25}), revision=4), "A57")
    assert firm(both.home, A) == {"1": {10: 20}}


def test_a_changed_closed_step_raises_its_alarm_once_and_an_invalid_one_rejects_nothing(desk):
    node = desk(CONTINUOUS, border={"matching": "here"}, start=when(TUESDAY, "08:00"))
    node.send(from_neighbour(node, 1, trade(A, {10: 30})))
    node.at("09:50")
    node.send(from_neighbour(node, 2, trade(A, {10: 40})))
    node.act(ClearAlarm(alarm=f"closed-steps/{AUCTION}", reason="agreed"))
    node.send(from_neighbour(node, 3, trade(A, {10: 40, 12: 1})))
    assert loud(node) == []
    assert "A42" in node.send(from_neighbour(node, 4, trade(A, {10: -1}))).codes
    node.refuse(from_neighbour(node, 5, trade(A, {12: -1})), "A46")


@pytest.mark.parametrize("matching", MODES)
def test_a_nomination_on_one_side_alone_gets_its_anomaly_and_raises_nothing(border, matching):
    both = border(matching)
    both.home.send(nominate(A, trade(A, {10: 40})))
    play(both, "09:20")
    assert "A28" in codes(both.home.mail(A, "anomaly")[-1].series[0])
    play(both, "10:00")
    assert (firm(both.home, A), loud(both.home), loud(both.abroad)) == ({"1": {}}, [], [])


def test_windows_that_are_confirmed_too_high_share_one_alarm_and_one_action(border):
    both = border(MODES[2])
    home, hours_ = both.home, (10, 11, 12)
    home.send(nominate(A, trade(A, dict.fromkeys(hours_, 40))))
    both.abroad.send(abroad(X, trade(A, dict.fromkeys(hours_, 40))))
    both.deliver()
    both.up = both.strict = False
    home.send(nominate(A, trade(A, dict.fromkeys(hours_, 10)), revision=2))
    play(both, "11:50")
    both.up = True
    both.deliver()
    assert [name for name in loud(home) if "confirmation" in name] == [f"confirmation/{AUCTION}"]
    assert firm(home, A) == {"1": dict.fromkeys(hours_, 10)}
    home.act(
        AcceptConfirmation(border="HU-HR", day=TUESDAY, rights="intraday", reason="it has flowed")
    )
    assert firm(home, A) == firm(both.abroad, X) == {"1": dict.fromkeys(hours_, 40)}
    assert f"confirmation/{AUCTION}" not in home.alarms()


def test_disputed_results_hold_a_window_only_until_its_last_moment(desk):
    auction, node = "HU-HR-I2-20270112", desk(ROUNDS, start=when(TUESDAY, "05:00"))
    node.send(stated(100))
    node.at("06:00")
    node.send(request(A, {8: 10, 9: 10}, auction=auction))
    node.at("06:20")
    rejection = Document(
        kind=Kind.ACKNOWLEDGEMENT,
        id="NO",
        sender=HR.tso,
        sender_role="A04",
        receiver=HU.tso,
        receiver_role="A04",
        created=node.now,
        source_document=f"TAR-{auction}",
        reasons=(Reason("A02"), Reason("A51")),
    )
    node.send(rejection)
    series = trade(A, {8: 10, 9: 10}, auction=auction)
    node.send(nominate(A, series))
    node.at("07:00")
    node.send(from_neighbour(node, 1, series))
    assert firm(node, A) == {}
    node.at("07:30")
    assert firm(node, A) == {"1": {8: 10}}
    assert [name for name in loud(node) if not name.startswith("rejected/")] == [
        f"disputed/{AUCTION}"
    ]


def test_a_repeated_daily_series_does_not_stand_in_for_a_flow_that_the_node_never_saw(desk):
    node = desk(
        "hu-hr-daily", CONTINUOUS, border={"matching": "here"}, start=when(TUESDAY, "08:00")
    )
    node.send(stated(100, ntc=True))
    node.send(from_neighbour(node, 1, line("D", A, X, "OLD", 90), process="A18"))
    node.at("08:30")
    node.send(request(A, {12: 50}))
    assert held(node, A) == {}
