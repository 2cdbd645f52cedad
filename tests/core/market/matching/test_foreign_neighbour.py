"""Whole days with other people's systems. Each node ends with its audit and its evidence."""

import re
from pathlib import Path

import pytest

from adapter.core.engine.turn import Alarm
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.matching.actions import (
    AcceptConfirmation,
    ConfirmWithoutNeighbour,
    MoveGate,
)
from adapter.core.values.faults import Refusal
from adapter.service.deciding.reply_formats import Profile
from adapter.service.delivery.formats import set_profile
from adapter.service.disputes.explain import Question, explain
from adapter.service.views.flows import flows
from tests.support import foreign
from tests.support.disputed import ask
from tests.support.foreign.wire import read
from tests.support.foreign_border import (
    DAILY,
    DAILY_OFFICE,
    LONG_TERM_OFFICE,
    YEARLY,
    ForeignBorder,
    flat,
    process_of,
)
from tests.support.market import HR, HU, MONDAY, TUESDAY, A, B, C, codes, hours, mw, when

pytestmark = pytest.mark.whole_node
in_both_dialects = pytest.mark.parametrize("dialect", ["cim", "ess"])
THE_DAY = {"border": "HU-HR", "day": TUESDAY, "reason": "By telephone."}
EVENING = hours(TUESDAY, "18:00", "20:00")


def but_in_the_evening(usual, then):
    return [usual] * 18 + [then] * 2 + [usual] * 4


def curtail_the_evening(node, to_mw):
    node.act(
        Curtail(direction="HU-HR", start=EVENING.start, end=EVENING.end, to_mw=to_mw, reason="Ice.")
    )


def finalised(node):
    return [
        {series.id: mw(series) for series in d.series} for d in node.mail(HU.tso, "schedule", "A09")
    ]


def topics(node):
    return [name.partition("/")[0] for name in node.alarms()]


def story(node, party):
    findings = ask(node, explain, party, Question(border="HU-HR", day=TUESDAY))
    return " ".join(line.text for finding in findings for line in finding.lines)


@pytest.fixture
def border(desk, tmp_path):
    def open_(matching, dialect="cim"):
        made = ForeignBorder(desk, tmp_path, matching, dialect)
        if dialect == "ess":
            ask(made.node, set_profile, HU.tso, HR.tso, Profile(format="ess-3.3"))
        return made

    return open_


def daily_gate(border, matching, here=30, there=30):
    made = border(matching)
    made.grant(DAILY, flat(40))
    made.nominate(DAILY, here)
    made.tso.nominate("A01", DAILY, flat(there))
    made.node.at("14:30")
    made.carry()
    return made, made.node, made.tso


def both_horizons_closed(border):
    made = border("neighbour")
    node, tso = made.node, made.tso
    for trade in YEARLY, DAILY:
        made.grant(trade, flat(40))
        made.nominate(trade, 30)
        tso.nominate(process_of(trade), trade, flat(30))
    node.at("15:35")
    made.carry()
    return made, node, tso


def yearly_confirmed(border, nominated):
    made = border("neighbour")
    node, tso = made.node, made.tso
    made.grant(YEARLY, flat(50))
    made.nominate(YEARLY, nominated)
    tso.nominate("A12", YEARLY, flat(nominated))
    node.at("08:35")
    made.carry()
    made.receive_from_neighbour(tso.confirmation("A12", node.now))
    return made, node, tso


def test_the_foreign_systems_share_no_code_with_the_node():
    files = [path for folder in foreign.__path__ for path in Path(folder).glob("*.py")]
    imported = {
        name for f in files for name in re.findall(r"(?m)^(?:from|import) (\S+)", f.read_text())
    }
    assert {name for name in imported if name.startswith(("adapter", "tests"))} == {
        "tests.support.foreign.wire"
    }


@in_both_dialects
def test_a_whole_day_as_the_matching_tso(border, dialect):
    made = border("here", dialect)
    node, tso = made.node, made.tso
    made.grant(YEARLY, flat(50))
    made.nominate(YEARLY, 50)
    tso.nominate("A12", YEARLY, flat(45))
    node.at("08:00")
    assert made.carry() == []
    made.receive_from_neighbour(tso.schedule("A12", node.now))
    interim, anomalies = made.carry()
    assert (interim.type, interim.series[0].mw) == ("A07", flat(45))
    assert [(series.mw[0], series.reasons) for series in anomalies.series] == [
        (45, ["A09", "A29"]),
        (50, ["A09", "A29"]),
    ]
    assert len(node.mail(A, "anomaly")) == 1
    tso.nominate("A12", YEARLY, flat(50))
    made.receive_from_neighbour(tso.schedule("A12", node.now))
    assert [document.type for document in made.carry()] == ["A07"]
    node.at("08:34:59")
    assert (made.carry(), node.confirmed(A)) == ([], None)
    node.at("08:35")
    (final,) = made.carry()
    assert (final.reasons, tso.confirmed["A12"]) == (["A85"], {YEARLY: flat(50)})
    assert node.confirmed(A) == {"s": flat(50)}
    for office in LONG_TERM_OFFICE, DAILY_OFFICE:
        ((_, body),) = node.outbox(office)
        assert [(series.trade, series.mw) for series in read(body).series] == [(YEARLY, flat(50))]

    made.grant(DAILY, but_in_the_evening(40, 20))
    made.nominate(DAILY, 35)
    tso.nominate("A01", DAILY, flat(30))
    node.at("15:33")
    made.receive_from_neighbour(tso.schedule("A01", node.now))
    node.at("15:35")
    final = made.carry()[-1]
    assert (final.type, final.reasons) == ("A08", ["A86"])
    assert final.series[0].marked == {19: ["A44"], 20: ["A44"]}
    assert tso.confirmed["A01"][DAILY] == node.confirmed(B)["s"] == but_in_the_evening(30, 20)
    assert "35 MW" in story(node, B) and "30 MW" in story(node, B)
    assert node.alarms() == []

    curtail_the_evening(node, 60)
    made.carry()
    assert tso.confirmed["A01"][DAILY] == node.confirmed(B)["s"] == but_in_the_evening(30, 10)
    assert topics(node) == ["by-hand"]
    assert finalised(node) == [
        {"HU-HR": total, "HR-HU": flat(0)}
        for total in (flat(50), but_in_the_evening(80, 70), but_in_the_evening(80, 60))
    ]
    (left,) = read(node.outbox(DAILY_OFFICE)[-1][1]).series
    assert (left.trade.cai, set(left.mw)) == (DAILY.cai, {10})
    rows = node.view(flows, node.principal(HU.tso), "HU-HR", TUESDAY)["flows"]
    export, back = (row for row in rows if row["start"] == EVENING.start)
    names = "rights", "nominated", "confirmed", "curtailed", "net"
    assert ([export[name] for name in names], back["net"]) == ([70, 85, 60, 10, 60], -60)


@in_both_dialects
def test_a_whole_day_as_the_participating_tso(border, dialect):
    made = border("neighbour", dialect)
    node, tso = made.node, made.tso
    made.grant(YEARLY, flat(50))
    made.nominate(YEARLY, 50)
    tso.nominate("A12", YEARLY, flat(45))
    node.at("08:00")
    (sent,) = made.carry()
    assert [(series.trade, series.mw) for series in sent.series] == [(YEARLY, flat(50))]
    made.receive_from_neighbour(tso.confirmation("A12", node.now, "A07"))
    made.receive_from_neighbour(tso.anomalies("A12", node.now))
    assert mw(node.mail(A, "confirmation", "A07")[-1].series[0]) == flat(45)
    (anomaly,) = node.mail(A, "anomaly")
    assert [(mw(series)[0], codes(series)) for series in anomaly.series] == [
        (50, ["A09", "A29"]),
        (45, ["A09", "A29"]),
    ]
    made.nominate(YEARLY, 45)
    assert [document.series[0].mw for document in made.carry()] == [flat(45)]
    made.receive_from_neighbour(tso.confirmation("A12", node.now, "A07"))
    node.at("08:35")
    assert (made.carry(), node.confirmed(A)) == ([], None)
    made.receive_from_neighbour(tso.confirmation("A12", node.now))
    assert node.confirmed(A) == {"s": flat(45)}

    made.grant(DAILY, flat(40))
    made.nominate(DAILY, 35)
    tso.nominate("A01", DAILY, but_in_the_evening(35, 30))
    node.at("15:35")
    made.carry()
    made.receive_from_neighbour(tso.confirmation("A01", node.now))
    assert node.confirmed(B) == {"s": but_in_the_evening(35, 30)}
    assert "matching TSO" in story(node, B)
    assert node.alarms() == []

    node.at("17:00")
    cut = {DAILY: but_in_the_evening(35, 5)}
    made.receive_from_neighbour(tso.confirmation("A01", node.now, values=cut, why=["A70"]))
    assert node.confirmed(B) == {"s": cut[DAILY]}
    assert "A70" in codes(node.mail(B, "confirmation", "A08")[-1].series[0])
    assert [by_direction["HU-HR"] for by_direction in finalised(node)] == [
        flat(45),
        but_in_the_evening(80, 75),
        but_in_the_evening(80, 50),
    ]
    assert node.alarms() == []


def test_a_series_that_the_final_confirmation_leaves_out_is_nothing(border):
    made, node, tso = daily_gate(border, "neighbour", there=0)
    node.at("15:35")
    made.receive_from_neighbour(tso.confirmation("A01", node.now))
    assert node.confirmed(B) == {"s": flat(0)}


@pytest.mark.parametrize(
    ("here", "told", "limit"), [(30, 31, "30 MW nominated here"), (45, 45, "40 MW fit the right")]
)
def test_a_final_confirmation_that_is_too_high_waits_for_the_operator(border, here, told, limit):
    _, node, tso = daily_gate(border, "neighbour", here)
    node.at("15:35")
    ack = node.offer(tso.confirmation("A01", node.now, values={DAILY: flat(told)}), HR.tso)
    assert (ack.accepted, ack.codes, limit in ack.text) == (False, ["A83"], True)
    assert (node.confirmed(B), "confirmation/HU-HR-D-20270112" in node.alarms()) == (None, True)
    node.act(AcceptConfirmation(**THE_DAY))
    assert (node.confirmed(B), node.alarms()) == ({"s": flat(told)}, [])


def test_an_earlier_final_confirmation_does_not_replace_a_later_one(border):
    made, node, tso = daily_gate(border, "neighbour")
    node.at("15:35")
    first = tso.confirmation("A01", node.now)
    node.at("15:36")
    made.receive_from_neighbour(tso.confirmation("A01", node.now, values={DAILY: flat(20)}))
    assert "which stands" in node.refuse(first, "A84", sender=HR.tso)
    assert node.confirmed(B) == {"s": flat(20)}


@pytest.mark.parametrize("matching", ["here", "neighbour"])
def test_a_silent_neighbour_raises_an_alarm_and_its_late_word_still_counts(border, matching):
    made, node, tso = daily_gate(border, matching)
    node.at("15:31")
    with pytest.raises(Refusal, match="has until"):
        node.act(ConfirmWithoutNeighbour(**THE_DAY))
    node.at("15:40")
    assert (node.confirmed(B), node.alarms()) == (None, ["neighbour/HU-HR-D-20270112"])
    made.receive_from_neighbour(
        (tso.schedule if matching == "here" else tso.confirmation)("A01", node.now)
    )
    assert (node.confirmed(B), node.alarms()) == ({"s": flat(30)}, [])


def test_a_schedule_after_the_final_confirmation_changes_nothing(border):
    made, node, tso = daily_gate(border, "here", there=20)
    made.receive_from_neighbour(tso.schedule("A01", node.now))
    node.at("15:35")
    tso.nominate("A01", DAILY, flat(30))
    node.refuse(tso.schedule("A01", node.now), "A57", sender=HR.tso)
    assert node.confirmed(B) == {"s": flat(20)}
    assert node.alarms() == [f"refused/{HR.tso}/OURS-A01"]


def test_a_series_with_no_counterpart_here_is_reported_to_both_sides(border):
    made, node, tso = daily_gate(border, "here")
    tso.nominate("A01", stray := DAILY._replace(out_party=C, in_party=B), flat(7))
    made.receive_from_neighbour(tso.schedule("A01", node.now))
    assert [(s.trade, s.reasons) for s in made.carry()[-1].series] == [(stray, ["A09", "A28"])]
    assert len(node.mail(C, "anomaly")) == 1
    node.at("15:35")
    made.carry()
    assert tso.confirmed["A01"] == {DAILY: flat(30), stray: flat(0)}


def test_a_curtailment_here_stands_under_an_alarm_until_the_matching_tso_follows(border):
    made, node, tso = daily_gate(border, "neighbour")
    node.at("15:35")
    made.receive_from_neighbour(tso.confirmation("A01", node.now))
    curtail_the_evening(node, 15)
    assert node.confirmed(B) == {"s": but_in_the_evening(30, 15)}
    assert made.carry() == []
    assert topics(node) == ["by-hand", "curtailed"]
    made.receive_from_neighbour(
        tso.confirmation("A01", node.now, values={DAILY: but_in_the_evening(30, 15)})
    )
    assert topics(node) == ["by-hand"]


def test_a_moved_gate_is_for_the_operator_to_pass_on(border):
    made = border("here")
    made.node.act(MoveGate(cut_off=when(MONDAY, "16:00"), **THE_DAY))
    (alarm,) = made.node.find(Alarm)
    assert (made.carry(), "16:00" in alarm.text) == ([], True)


def test_each_rejection_keeps_its_text_until_a_later_revision_is_accepted(border):
    made, node, tso = daily_gate(border, "neighbour")
    sent = tso.inbox[-1]
    for reason in ("A02", "Unknown party."), ("A03", "One series is odd."):
        made.receive_from_neighbour(tso.acknowledgement(sent, node.now, reason))
    first, second = sorted(node.find(Alarm), key=lambda entry: entry.entry)
    assert "Unknown party." in first.text and "One series is odd." in second.text
    made.receive_from_neighbour(tso.acknowledgement(sent, node.now, ("A02", ""), ("A51", "")))
    (again,) = made.carry()
    made.receive_from_neighbour(tso.acknowledgement(again, node.now, ("A01", "")))
    assert node.alarms() == []


def whole_day(body):
    """As a system would write it that has one process for the day, and quotes no schedule."""
    body = re.sub(rb"<x:confirmed_MarketDocument.*revisionNumber>", b"", body)
    return body.replace(
        b"<x:Reason>", b"<x:process.processType>A17</x:process.processType><x:Reason>", 1
    )


def test_a_confirmation_of_the_whole_day_zeroes_the_horizon_it_leaves_out_under_an_alarm(border):
    made, node, tso = both_horizons_closed(border)
    made.receive_from_neighbour(tso.confirmation("A01", node.now))
    made.receive_from_neighbour(whole_day(tso.confirmation("A12", node.now)))
    assert (node.confirmed(A), node.confirmed(B)) == ({"s": flat(30)}, {"s": flat(0)})
    assert node.alarms() == ["left-out/HU-HR-D-20270112"]


def test_final_confirmations_go_by_their_dates_even_if_those_are_ahead(border):
    made, node, tso = daily_gate(border, "neighbour")
    node.at("15:35")
    made.receive_from_neighbour(
        tso.confirmation("A01", when(MONDAY, "15:38"), values={DAILY: flat(10)})
    )
    node.at("15:36")
    earlier = tso.confirmation("A01", when(MONDAY, "15:37"))
    assert "which stands" in node.refuse(earlier, "A84", sender=HR.tso)
    assert node.confirmed(B) == {"s": flat(10)}


def test_with_nothing_changed_a_series_needs_no_period_and_no_contract_type(border):
    made, node, tso = daily_gate(border, "neighbour")
    node.at("15:35")
    bare = rb"<x:Period>.*</x:Period>|<x:marketAgreement.type>A01</x:marketAgreement.type>"
    made.receive_from_neighbour(re.sub(bare, b"", tso.confirmation("A01", node.now)))
    assert (node.confirmed(B), node.alarms()) == ({"s": flat(30)}, [])


def test_a_rejected_confirmation_holds_once_the_late_right_has_come(border):
    made, node, tso = daily_gate(border, "neighbour", 45, 45)
    node.at("15:35")
    above_the_right = tso.confirmation("A01", node.now, values={DAILY: flat(45)})
    assert node.offer(above_the_right, HR.tso).codes == ["A83"]
    made.grant(DAILY, flat(45))
    assert (node.confirmed(B), node.alarms()) == ({"s": flat(45)}, [])


def test_the_offices_curtailment_holds_before_the_matching_tso_follows(border):
    made, node, tso = yearly_confirmed(border, 50)
    made.grant(YEARLY, flat(20), why=["A70"])
    assert (node.confirmed(A), "confirmation" in topics(node)) == ({"s": flat(20)}, True)
    made.receive_from_neighbour(tso.confirmation("A12", node.now, why=["A70"]))
    first = node.view(flows, node.principal(HU.tso), "HU-HR", TUESDAY)["flows"][0]
    assert (first["confirmed"], first["curtailed"], node.alarms()) == (20, 30, [])


def test_a_schedule_for_the_whole_day_takes_back_no_daily_one_by_its_silence(border):
    made = border("here")
    node, tso = made.node, made.tso
    for trade, process in (YEARLY, "A17"), (DAILY, "A01"):
        made.grant(trade, flat(40))
        made.nominate(trade, 30)
        tso.nominate(process, trade, flat(30))
    node.at("08:00")
    made.receive_from_neighbour(tso.schedule("A17", node.now))
    node.at("14:30")
    for process in "A01", "A17":
        made.receive_from_neighbour(tso.schedule(process, node.now))
    node.at("15:35")
    assert node.confirmed(B) == {"s": flat(30)}


def test_what_a_revised_confirmation_takes_for_a_curtailment_counts_as_one(border):
    made, node, tso = daily_gate(border, "neighbour")
    node.at("15:35")
    made.receive_from_neighbour(tso.confirmation("A01", node.now))
    for clock, left, why, curtailed in (
        ("15:36", 20, ["A70"], 10),
        ("15:37", 25, ["A70"], 5),
        ("15:38", 22, [], 0),
    ):
        node.at(clock)
        values = {DAILY: but_in_the_evening(30, left)}
        made.receive_from_neighbour(tso.confirmation("A01", node.now, values=values, why=why))
        rows = node.view(flows, node.principal(HU.tso), "HU-HR", TUESDAY)["flows"][::2]
        assert [row["curtailed"] for row in rows] == but_in_the_evening(0, curtailed)
        assert node.confirmed(B) == {"s": values[DAILY]}


def test_an_earlier_intermediate_confirmation_does_not_replace_a_later_one(border):
    made, node, tso = daily_gate(border, "neighbour")
    earlier = tso.confirmation("A01", node.now, "A07", {DAILY: flat(10)})
    node.at("14:40")
    made.receive_from_neighbour(tso.confirmation("A01", node.now, "A07", {DAILY: flat(20)}))
    assert "is later" in made.receive_from_neighbour(earlier).text
    node.at("15:45")
    node.act(ConfirmWithoutNeighbour(**THE_DAY))
    assert node.confirmed(B) == {"s": flat(20)}


def test_an_accepted_series_that_was_not_nominated_here_is_imposed_on_its_party(border):
    _, node, tso = daily_gate(border, "neighbour")
    node.at("15:35")
    body = tso.confirmation("A01", node.now).replace(B.encode(), C.encode())
    assert node.offer(body, HR.tso).codes == ["A83"]
    node.act(AcceptConfirmation(**THE_DAY))
    (imposed,) = node.mail(C, "confirmation", "A08")[-1].series
    assert (mw(imposed), imposed.extra["imposed"]) == (flat(30), True)
    assert node.confirmed(B) == {"s": flat(0)}


SERIES = rb"<x:Confirmed_TimeSeries>.*</x:Confirmed_TimeSeries>"


@pytest.mark.parametrize(
    ("old", "new", "code"),
    [
        (rb"<x:Period>.*</x:Period>", b"", "A42"),
        (SERIES, rb"\g<0>\g<0>", "A55"),
        (rb"<x:in_MarketParticipant.mRID.*?</x:in_MarketParticipant.mRID>", b"", "A76"),
    ],
    ids=["changed but without values", "twice", "without a party"],
)
def test_a_confirmed_series_whose_mw_are_in_doubt_is_refused(border, old, new, code):
    _, node, tso = daily_gate(border, "neighbour", there=20)
    node.at("15:35")
    node.refuse(re.sub(old, new, tso.confirmation("A01", node.now)), code, sender=HR.tso)


def test_a_confirmation_without_series_speaks_only_for_the_schedule_that_it_names(border):
    made, node, tso = both_horizons_closed(border)
    made.receive_from_neighbour(re.sub(SERIES, b"", tso.confirmation("A01", node.now)))
    assert (node.confirmed(A), node.confirmed(B)) == (None, {"s": flat(0)})
    # It said that nothing was changed.
    assert "left-out/HU-HR-D-20270112" in node.alarms()


def test_the_offices_curtailment_of_some_hours_leaves_the_others(border):
    made, node, _ = yearly_confirmed(border, 45)
    made.grant(YEARLY, but_in_the_evening(50, 20), why=["A70"])
    assert node.confirmed(A) == {"s": but_in_the_evening(45, 20)}
