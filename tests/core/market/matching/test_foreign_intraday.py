"""Intraday days with a neighbour that runs other software. Each node ends with its audit.

The window from 10:00 has its gate at 09:15, its cut-off at 09:30, its final match at 09:35 and its
last moment at 09:45.
"""

from datetime import date

import pytest
from msgspec.structs import replace

from adapter.core.engine.turn import Alarm
from adapter.core.market.matching.actions import AcceptConfirmation
from adapter.core.values.codes import ReasonCode
from adapter.service.deciding.reply_formats import Profile
from adapter.service.delivery.formats import set_profile
from tests.support.disputed import ask
from tests.support.foreign.wire import Trade, read
from tests.support.foreign_border import (
    CONTINUOUS,
    DAILY,
    INTRADAY,
    YEARLY,
    IntradayBorder,
    by_hour,
    flat,
)
from tests.support.long_term import variant
from tests.support.market import EXPORT, HR, HU, TUESDAY, A, B, X, bids, capacity, mw, when

pytestmark = pytest.mark.whole_node
slow = pytest.mark.slow
ALL_TIMEFRAMES = "A17", "A18"
OUTAGE = "neighbour/HU-HR-I"


def tuesday(clock):
    return when(TUESDAY, clock)


def topics(node):
    return [name.partition("/")[0] for name in node.alarms()]


def finalised(node):
    return mw(node.mail(HU.tso, "schedule", "A09")[-1].series[0])


def morning(desk, matching, here, there, dialect="cim", process="A19", daily=False, **options):
    """At 09:00, A holds 50 MW and both sides have nominated. With `daily`, B has 30 MW confirmed."""
    border = IntradayBorder(
        desk, matching, dialect, starts_at=None if daily else "09:00", **options
    )
    if daily:
        border.confirm_daily(30)
        border.at("09:00")
    border.grant(INTRADAY, flat(50))
    border.nominate(INTRADAY, by_hour(here))
    if process in ALL_TIMEFRAMES:
        border.tso.nominate(process, DAILY, flat(30))
    border.tso.nominate(process, INTRADAY, by_hour(there))
    border.carry()
    return border, border.node, border.tso


def send_schedule(border, values, process="A19", matching=None):
    border.tso.nominate(process, INTRADAY, by_hour(values))
    return border.receive_from_neighbour(border.tso.schedule(process, border.node.now, matching))


def send_final(border, until=None, **options):
    body = border.tso.window_final(border.node.now, until and tuesday(until), **options)
    return border.receive_from_neighbour(body)


@pytest.mark.parametrize(
    ("process", "dialect"),
    [
        ("A19", "cim"),
        ("A18", "ess"),
        pytest.param("A02", "ess", marks=slow),
        pytest.param("A17", "cim", marks=slow),
    ],
)
def test_a_day_as_the_matching_tso(desk, process, dialect):
    theirs = {10: 45, 11: 60, 23: 5}
    border, node, tso = morning(
        desk, "here", {10: 40, 11: 60, 23: 5}, theirs, dialect, process, daily=True
    )
    assert send_schedule(border, theirs, process).codes == []
    interim, anomalies = border.carry()
    assert (interim.type, interim.series[-1].mw) == ("A07", by_hour({10: 40, 11: 50, 23: 5}))
    assert "A29" in anomalies.series[0].reasons
    border.at("09:20")
    border.nominate(INTRADAY, by_hour({10: 45, 11: 60, 23: 5}))
    assert "A08" not in [document.type for document in border.at("09:34:59")]

    (final,) = border.at("09:35")
    assert (final.type, final.reasons, final.process) == ("A08", ["A85"], process)
    assert {series.span for series in final.series} == {("2027-01-11T23:00Z", "2027-01-12T10:00Z")}
    repeated = {DAILY: [30] * 11} if process in ALL_TIMEFRAMES else {}
    assert tso.confirmed[process] == repeated | {INTRADAY: by_hour({10: 45}, 11)}
    assert border.final() == by_hour({10: 45}, 11)

    # 11:00 is cut to the right. The neighbour then repeats that step as confirmed.
    assert border.at("10:35")[-1].reasons == ["A86"]
    assert send_schedule(border, {10: 45, 11: 50, 23: 5}, process).codes == []
    border.at("22:35")
    assert tso.confirmed[process][INTRADAY] == border.final() == by_hour({10: 45, 11: 50, 23: 5})
    assert finalised(node) == [30] * 10 + [75, 80] + [30] * 11 + [35]
    assert (border.final(B), node.alarms()) == (flat(30), [])


@pytest.mark.parametrize(
    ("process", "dialect", "reach"),
    [
        ("A19", "ess", "whole day"),
        ("A18", "cim", "so far"),
        pytest.param("A02", "cim", "so far", marks=slow),
        pytest.param("A17", "ess", "whole day", marks=slow),
    ],
)
def test_a_day_as_the_participant(desk, process, dialect, reach):
    border, node, tso = morning(
        desk, "neighbour", {10: 40, 11: 20}, {10: 45, 11: 35}, dialect, daily=True
    )
    assert [series.mw for series in tso.theirs["A19"].series] == [by_hour({10: 40, 11: 20})]
    border.at("09:15")
    border.receive_from_neighbour(tso.confirmation("A19", node.now, "A07"))
    border.receive_from_neighbour(tso.anomalies("A19", node.now))
    assert len(node.mail(A, "anomaly")) == 1
    border.nominate(INTRADAY, by_hour({10: 45, 11: 20}))

    border.at("09:35")
    assert send_final(border, "11:00" if reach == "so far" else None, process=process).codes == []
    assert border.final() == by_hour({10: 45}, 11)
    # 11:00 is still open, whatever that confirmation said of it.
    border.nominate(INTRADAY, by_hour({10: 45, 11: 40}))
    border.at("10:35")
    assert border.final() == by_hour({10: 45}, 11)
    assert send_final(border, "12:00" if reach == "so far" else None, process=process).codes == []
    assert border.final() == by_hour({10: 45, 11: 35}, 12)
    border.at("23:00")
    assert finalised(node) == [30] * 10 + [75, 65] + [30] * 12
    assert (border.final(B), node.alarms()) == (flat(30), [])


@pytest.mark.parametrize("dialect", ["cim", "ess"])
def test_only_the_matching_period_of_a_schedule_counts(desk, dialect):
    values = {10: 40, 11: 40, 12: 40}
    border, node, tso = morning(desk, "here", values, values, dialect, "A02")
    send_schedule(border, values, "A02")
    border.at("09:50")
    # Outside its period the schedule has zeros, both for the closed hour and for the open one.
    period = tuesday("11:00"), tuesday("12:00")
    assert send_schedule(border, {11: 25}, "A02", period).codes == []
    border.at("11:35")
    expected = by_hour({10: 40, 11: 25, 12: 40}, 13)
    assert (tso.confirmed["A02"][INTRADAY], border.final(), node.alarms()) == (
        expected,
        expected,
        [],
    )


def test_a_changed_closed_step_is_ignored_under_one_alarm_while_open_ones_count(desk):
    border, node, tso = morning(desk, "here", {10: 40, 11: 40}, {})
    send_schedule(border, {10: 45, 11: 20})
    border.at("09:50")
    for restated in 45, 40, 45:
        assert (send_schedule(border, {10: restated, 11: 20}).codes, node.alarms()) == ([], [])
    assert send_schedule(border, {10: 10, 11: 25}).codes == ["A57"]
    # The same value again is what it sent before.
    assert send_schedule(border, {10: 10, 11: 30}).codes == []
    assert topics(node) == ["closed-steps"]
    border.at("10:35")
    assert tso.confirmed["A19"][INTRADAY] == border.final() == by_hour({10: 40, 11: 30}, 12)


@slow
def test_a_changed_daily_series_is_ignored_while_the_intraday_ones_count(desk):
    process = "A18"
    border, node, tso = morning(desk, "here", {10: 40}, {}, process=process, daily=True)
    tso.nominate(process, DAILY, flat(10))
    assert send_schedule(border, {10: 40}, process).codes == ["A57"]
    border.at("09:35")
    assert tso.confirmed[process] == {DAILY: [30] * 11, INTRADAY: by_hour({10: 40}, 11)}
    assert (border.final(B), topics(node)) == (flat(30), ["closed-steps"])


def test_a_final_that_is_too_high_in_one_window_holds_up_no_later_one(desk):
    values = {10: 40, 11: 20, 12: 10}
    border, node, tso = morning(desk, "neighbour", values, values, "ess")
    border.receive_from_neighbour(tso.confirmation("A19", node.now, "A07"))
    too_high = {INTRADAY: by_hour(values | {10: 48})}
    border.at("09:35")
    ack = node.offer(tso.window_final(node.now, tuesday("11:00"), too_high), HR.tso)
    assert (ack.accepted, ack.codes, border.final()) == (False, ["A83"], None)
    assert "confirmation" in topics(node)
    # Delivery does not wait, so the last intermediate results hold.
    border.at("09:45")
    assert border.final() == by_hour({10: 40}, 11)
    border.at("10:35")
    assert send_final(border, "12:00", values=too_high).codes == ["A83"]
    assert border.final() == by_hour({10: 40, 11: 20}, 12)
    assert topics(node).count("confirmation") == 1
    window = {"rights": "intraday", "window": tuesday("10:00")}
    node.act(AcceptConfirmation(border="HU-HR", day=TUESDAY, reason="By telephone.", **window))
    border.at("11:35")
    assert send_final(border, "13:00", values=too_high).codes == []
    assert border.final() == by_hour({10: 48, 11: 20, 12: 10}, 13)
    assert "confirmation" not in topics(node)


@slow
def test_a_repeated_final_that_is_too_high_only_in_an_old_window_is_no_news(desk):
    """The neighbour confirms after each window, also those in which nothing is nominated."""
    border, node, tso = morning(desk, "neighbour", {10: 40}, {10: 40})
    too_high = {INTRADAY: by_hour({10: 48})}
    for hour in 9, 10, 11:
        border.at(f"{hour:02}:35")
        node.offer(tso.window_final(node.now, tuesday(f"{hour + 2}:00"), too_high), HR.tso)
    assert sorted(topics(node)) == ["confirmation", "neighbour"]


def test_an_outdated_final_changes_nothing(desk):
    border, node, tso = morning(desk, "neighbour", {10: 40}, {10: 40})
    border.at("09:35")
    first = tso.window_final(node.now, tuesday("11:00"))
    border.at("09:37")
    send_final(border, "11:00", values={INTRADAY: by_hour({10: 35})})
    assert "which stands" in node.refuse(first, ReasonCode.OUTDATED, sender=HR.tso)
    assert border.final() == by_hour({10: 35}, 11)


def test_a_delayed_final_counts_only_for_what_had_closed_when_it_was_made(desk):
    border, node, tso = morning(desk, "neighbour", {10: 40, 11: 20}, {10: 30, 11: 20})
    border.receive_from_neighbour(tso.confirmation("A19", node.now, "A07"))
    tso.nominate("A19", INTRADAY, by_hour({10: 40, 11: 20}))
    border.at("09:35")
    delayed = tso.window_final(node.now)
    border.at("10:32")
    assert (border.final(), node.alarms()) == (by_hour({10: 30}, 11), [OUTAGE])
    border.receive_from_neighbour(delayed)
    assert (border.final(), topics(node)) == (by_hour({10: 40}, 11), ["neighbour", "revised"])
    tso.nominate("A19", INTRADAY, by_hour({10: 40, 11: 15}))
    send_final(border)
    assert border.final() == by_hour({10: 40, 11: 15}, 12)


@pytest.mark.parametrize("accepted", [pytest.param(False, marks=slow), True])
def test_a_repeated_daily_series_that_is_too_high_holds_up_no_window(desk, accepted):
    border, node, tso = morning(desk, "neighbour", {10: 40}, {10: 40}, daily=True)
    node.offer(tso.confirmation("A01", node.now, values={DAILY: flat(33)}), HR.tso)
    if accepted:
        node.act(AcceptConfirmation(border="HU-HR", day=TUESDAY, reason="By telephone."))
    border.at("09:35")
    send_final(border, process="A18")
    assert (border.final(), border.final(B)) == (
        by_hour({10: 40}, 11),
        flat(33 if accepted else 30),
    )
    assert ("confirmation" in topics(node)) != accepted


@slow
def test_repeated_series_of_a_timeframe_that_has_no_rulebook_here_are_left_out(desk):
    process = "A17"
    border, _, tso = morning(desk, "here", {10: 40}, {}, process=process, daily=True)
    tso.nominate(process, YEARLY, flat(10))
    assert len(send_schedule(border, {10: 40}, process).codes) == 1
    del tso.nominated[process][YEARLY]
    border.at("09:35")
    assert border.final() == by_hour({10: 40}, 11)


@slow
def test_a_final_without_series_confirms_the_window_at_zero(desk):
    border, node, _ = morning(desk, "neighbour", {10: 40}, {}, daily=True)
    border.at("09:35")
    send_final(border, "11:00")
    assert (border.final(), border.final(B), node.alarms()) == ([0] * 11, flat(30), [])


@slow
def test_a_later_final_curtails_a_confirmed_window(desk):
    border, node, _ = morning(desk, "neighbour", {10: 40}, {10: 40}, daily=True)
    border.at("09:35")
    send_final(border, "11:00")
    border.at("09:50")
    send_final(border, "11:00", values={INTRADAY: by_hour({10: 15})}, why=["A70"])
    assert (border.final(), finalised(node)[10], node.alarms()) == (by_hour({10: 15}, 11), 45, [])


@pytest.mark.parametrize("matching", ["here", "neighbour"])
def test_a_silent_neighbour_is_one_alarm_and_each_window_is_confirmed_at_its_last_moment(
    desk, matching
):
    border, node, tso = morning(desk, matching, {10: 40, 11: 20, 13: 10}, {10: 30, 11: 20, 13: 10})
    if matching == "neighbour":
        border.receive_from_neighbour(tso.confirmation("A19", node.now, "A07"))
    # Without any schedule from there, no series has a counterpart.
    alone = {10: 30, 11: 20} if matching == "neighbour" else {}
    border.at("09:44:59")
    assert (border.final(), node.alarms()) == (None, [OUTAGE])
    border.at("09:45")
    assert border.final() == by_hour(alone, 11)
    border.at("12:00")
    assert (border.final(), node.alarms()) == (by_hour(alone, 12), [OUTAGE])
    assert f"up to {max(alone.values(), default=0)} MW HU-HR" in node.get(Alarm, OUTAGE).text
    border.at("12:44")
    if matching == "here":
        border.receive_from_neighbour(tso.schedule("A19", node.now))
    else:
        send_final(border, "14:00")
    assert border.final() == by_hour(alone | {13: 10}, 14)


@slow
@pytest.mark.parametrize("matching", ["here", "neighbour"])
def test_a_day_without_nominations_needs_no_word_and_raises_nothing(desk, matching):
    border = IntradayBorder(desk, matching)
    border.confirm_daily(30)
    day = border.tso.span
    sent = [d.series for d in border.at("23:59") if (d.process, d.span) == ("A19", day)]
    # One empty schedule lets a matching neighbour tell its traders of missing counterparts.
    assert sent == ([[]] if matching == "neighbour" else [])
    assert (border.final(), border.node.alarms()) == (None, [])


@pytest.mark.parametrize(
    ("daily", "intraday", "process"), [("here", "neighbour", "A18"), ("neighbour", "here", "A17")]
)
def test_each_timeframe_has_its_own_matching_tso(desk, daily, intraday, process):
    border, node, tso = morning(
        desk, intraday, {10: 40}, {10: 35}, daily_matching=daily, daily=True
    )
    if intraday == "here":
        tso.nominate(process, DAILY, flat(30))
        send_schedule(border, {10: 35}, process)
        border.at("09:35")
        assert tso.confirmed[process] == {DAILY: [30] * 11, INTRADAY: by_hour({10: 35}, 11)}
    else:
        border.at("09:35")
        # The neighbour repeats the daily series as this node has confirmed them.
        tso.theirs["A01"] = next(document for document in tso.inbox if document.type == "A08")
        send_final(border, process=process)
    assert (border.final(), border.final(B)) == (by_hour({10: 35}, 11), flat(30))
    assert (finalised(node)[10], node.alarms()) == (65, [])


def test_the_node_grants_and_the_neighbour_hears_of_it_at_once(desk):
    border = IntradayBorder(desk, "neighbour", "ess", allocates=True)
    node, tso = border.node, border.tso
    for way in EXPORT, EXPORT[::-1]:
        node.send(replace(capacity(100, way=way, ntc=True), process="A49"))
    border.confirm_daily(30)
    border.at("08:00")
    for name, asked, total in ("R1", 50, 50), ("R2", 21, None), ("R3", 20, 70):
        node.send(bids(A, (by_hour({10: asked}), 0), auction="HU-HR-I-20270112", id=name))
        told = [document.series[0] for document in border.carry()]
        assert [series.mw for series in told] == ([by_hour({10: total})] if total else [])
    trade = Trade(*EXPORT, A, X, "A07", node.cai(A, "HU-HR-I-20270112"))
    tso.rights[trade.cai] = told[0].mw
    border.nominate(trade, by_hour({10: 70}))
    tso.nominate("A19", trade, by_hour({10: 70}))
    border.at("09:35")
    send_final(border, "11:00")
    assert (border.final(), finalised(node)[10]) == (by_hour({10: 70}, 11), 100)


@slow
@pytest.mark.parametrize("matching", ["here", "neighbour"])
def test_quarter_hours_on_the_day_of_25_hours(desk, tmp_path, matching):
    rules = variant(
        tmp_path,
        CONTINUOUS,
        "window_minutes = 60",
        "window_minutes = 15",
        "step_minutes = 60",
        "step_minutes = 15",
    )
    border = IntradayBorder(
        desk, matching, "ess", intraday=rules, day=date(2027, 10, 31), starts_at="00:00"
    )
    node, tso = border.node, border.tso
    border.grant(INTRADAY, [50] * 100)
    # The steps 11 and 12 start at 02:45 summer time and at 02:00 winter time.
    border.nominate(INTRADAY, [0] * 11 + [40, 20] + [0] * 87)
    tso.nominate("A19", INTRADAY, [0] * 11 + [30, 25] + [0] * 87)
    if matching == "here":
        border.receive_from_neighbour(tso.schedule("A19", node.now))
    for clock, expected in ("02:20", [30]), ("02:35", [30, 20]):
        border.at(clock)
        if matching == "neighbour":
            send_final(border)
        assert border.final() == [0] * 11 + expected
    assert node.alarms() == []


@pytest.mark.parametrize(("process", "dialect"), [("A17", "cim"), ("A18", "ess")])
def test_without_a_rulebook_a_schedules_intraday_series_are_left_out(desk, process, dialect):
    border = IntradayBorder(desk, "here", dialect, intraday=None)
    node, tso = border.node, border.tso
    border.grant(DAILY, flat(40))
    border.nominate(DAILY, 30)
    node.at("14:30")
    tso.nominate(process, DAILY, flat(25))
    assert "1 intraday series are left out" in send_schedule(border, {10: 5}, process).text
    node.at("15:35")
    assert (border.final(B), node.alarms()) == (flat(25), ["intraday/HU-HR"])
    # During the day it goes on, and repeats the daily series.
    node.at(TUESDAY, "09:00")
    for kind in process, "A19":
        assert send_schedule(border, {10: 7}, kind).codes == ["A59"]
    assert (border.final(B), node.alarms()) == (flat(25), ["intraday/HU-HR"])


@pytest.mark.parametrize(
    ("process", "dialect", "until", "daily_mw"),
    [("A18", "cim", None, flat(20)), ("A17", "ess", "11:00", [20] * 11 + [30] * 13)],
)
def test_without_a_rulebook_a_finals_intraday_series_are_left_out(
    desk, process, dialect, until, daily_mw
):
    """Its daily series count for the part of the day that they cover."""
    border = IntradayBorder(desk, "neighbour", dialect, intraday=None)
    node, tso = border.node, border.tso
    border.confirm_daily(30)
    border.at("09:35")
    tso.confirmed["A01"] = {DAILY: flat(20)}
    tso.rights[INTRADAY.cai] = flat(50)
    tso.nominate("A19", INTRADAY, by_hour({10: 5}))
    # That schedule came from the system in which this TSO keeps its intraday nominations.
    tso.theirs["A19"] = read(tso.schedule("A19", node.now))
    assert "A59" in send_final(border, until, process=process).codes
    assert (border.final(B), node.alarms()) == (daily_mw, ["intraday/HU-HR"])


@slow
@pytest.mark.parametrize("format_", ["ess-2.3", "ess-4.1"])
def test_a_windows_confirmation_and_the_net_position_are_written_in_legacy_formats(desk, format_):
    border, node, _ = morning(desk, "here", {10: 40}, {})
    for party in A, HU.tso:
        ask(node, set_profile, HU.tso, party, Profile(format=format_))
    send_schedule(border, {10: 35})
    border.at("09:35")
    final, net = border.sent_to(A)[-1], border.sent_to(HU.tso)[-1]
    assert (final.root, final.series[0].mw) == ("ConfirmationReport", by_hour({10: 35}, 11))
    assert (net.root in ("ScheduleMessage", "ScheduleDocument"), net.type) == (True, "B26")
    assert [series.mw for series in net.series] == [by_hour({10: 35}), flat(0)]
