"""A third party with other software sells the intraday rights. Each node ends with its audit."""

import pytest
from msgspec.structs import replace

from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from tests.support.foreign.office import CONTINUOUS_AUCTION, DAILY_AUCTION
from tests.support.foreign_border import (
    DAILY,
    DAILY_OFFICE,
    INTRADAY,
    INTRADAY_OFFICE,
    ROUNDS,
    IntradayBorder,
    by_hour,
    flat,
)
from tests.support.long_term import held
from tests.support.market import HR, HU, TUESDAY, A, B, C, capacity, hours, mw, when

pytestmark = pytest.mark.whole_node
CAI = INTRADAY.cai


def during(start, end=None):
    return when(TUESDAY, start), end and when(TUESDAY, end)


def morning(desk, matching="here"):
    border = IntradayBorder(desk, matching, starts_at="08:00")
    return border, border.node, border.office


def send_result(
    border, name, values, contract="A07", auction=CONTINUOUS_AUCTION, cai=CAI, **options
):
    won = {cai: (A, by_hour(values))}
    body = border.office.results(border.node.now, name, auction, contract, won, **options)
    return border.receive_from_office(body)


def nominate_on_both_sides(border, values):
    border.nominate(INTRADAY, by_hour(values))
    border.tso.nominate("A19", INTRADAY, by_hour(values))
    border.receive_from_neighbour(border.tso.schedule("A19", border.node.now))


def test_each_contract_type_of_an_office_is_nominated_as_a07(desk):
    border, node, office = morning(desk)
    contracts = {f"CAI-{code}": code for code in ("A11", "A13", "A14", "A15", "A16")} | {CAI: "A11"}
    rights = dict.fromkeys(contracts, (A, by_hour({10: 20})))
    border.receive_from_office(office.rights(node.now, "A07", rights, contracts=contracts))
    for code in "A07", "A11", "A13", "A14", "A15", "A16":
        send_result(border, f"R-{code}", {11: 5}, code)
    assert {node.get(Right, cai).contract for cai in contracts} == {"A07"}
    assert held(node, CAI) == by_hour({10: 20, 11: 30})
    nominate_on_both_sides(border, {10: 20})
    border.at("09:35")
    assert (border.final(), node.alarms()) == (by_hour({10: 20}, 11), [])


@pytest.mark.parametrize("documents", ["results", "rights", "results rights", "rights results"])
def test_continuous_grants_add_up_and_count_once_however_they_are_stated(desk, documents):
    border, node, office = morning(desk)
    bidding = when(TUESDAY, "00:00"), when(TUESDAY, "22:00")
    border.receive_from_office(
        office.specification(node.now, bidding, flat(100), "A07", CONTINUOUS_AUCTION)
    )
    grants = [({10: 30}, {10: 30}), ({10: 30, 11: 5}, {10: 60, 11: 5}), ({11: 5}, {10: 60, 11: 10})]
    for number, (granted, total) in enumerate(grants):
        for kind in documents.split():
            if kind == "results":
                send_result(border, f"R{number}", granted, during=during("10:00", "12:00"))
            else:
                border.grant(INTRADAY, by_hour(total))
            assert held(node, CAI) == by_hour(total)
    assert len(node.mail(A, "rights")) == len(grants)
    assert (node.get(Auction, CONTINUOUS_AUCTION).continuous, node.alarms()) == (True, [])


def test_a_revised_result_replaces_only_its_own_grant(desk):
    border, node, _ = morning(desk)
    send_result(border, "R1", {10: 30})
    send_result(border, "R2", {10: 20})
    for revised in 10, 35, 0:
        send_result(border, "R1", {10: revised})
        assert held(node, CAI) == by_hour({10: 20 + revised})
    assert node.alarms() == []


def test_a_grant_after_a_curtailment_adds_to_what_is_left(desk):
    border, node, _ = morning(desk)
    send_result(border, "R1", {10: 30, 11: 30})
    border.grant(INTRADAY, by_hour({10: 10, 11: 30}), why=["A70"])
    send_result(border, "R2", {10: 5, 11: 5})
    assert held(node, CAI) == by_hour({10: 15, 11: 35})


def test_rounds_each_have_their_own_right_and_can_be_revised(desk):
    border = IntradayBorder(desk, "here", intraday=ROUNDS, starts_at="05:00")
    node, office = border.node, border.office
    rounds = [
        ("ID2", CAI, during("05:50", "06:20"), during("08:00", "12:00"), {10: 30}),
        ("ID3", "NOON", during("09:50", "10:20"), during("12:00", "16:00"), {12: 25}),
    ]
    for name, cai, bidding, delivery, won in rounds:
        node.at(bidding[0])
        border.receive_from_office(
            office.specification(node.now, bidding, flat(100), "A11", name, delivery)
        )
        node.at(bidding[1])
        send_result(border, name, won, "A11", name, cai, price="3.00", during=delivery)
        if cai == CAI:
            send_result(border, name, {10: 28}, "A11", name, cai, price="3.00", during=delivery)
            nominate_on_both_sides(border, {10: 30})
    assert (held(node, CAI), held(node, "NOON")) == (by_hour({10: 28}), by_hour({12: 25}))
    assert node.get(Right, CAI).price_cents.at(when(TUESDAY, "10:00")) == 300
    assert (border.final(), node.alarms()) == (by_hour({10: 28}, 11), [])


@pytest.mark.parametrize("matching", ["here", "neighbour"])
def test_an_offices_curtailment_of_a_quarter_hour_lowers_the_confirmed_window(desk, matching):
    border, node, _ = morning(desk, matching)
    border.grant(INTRADAY, by_hour({10: 40}))
    nominate_on_both_sides(border, {10: 40})
    border.at("09:35")
    if matching == "neighbour":
        border.receive_from_neighbour(border.tso.window_final(node.now))
    border.at("10:05")
    left = [0] * 40 + [40, 40, 10, 40]
    border.grant(INTRADAY, left + [0] * 52, why=["A70"])
    border.carry()
    assert border.final() == mw(node.mail(HU.tso, "schedule", "A09")[-1].series[0])[:44] == left
    assert [cut.period for cut in node.find(Curtailment, "HU-HR")] == [
        hours(TUESDAY, "10:30", "10:45")
    ]
    if matching == "here":
        assert (border.tso.confirmed["A19"][INTRADAY], node.alarms()) == (left, [])
    else:
        assert node.alarms(), "the matching TSO still confirms 40 MW"


def test_a_revision_for_the_rest_of_the_day_leaves_the_delivered_hours_alone(desk):
    border, node, office = morning(desk)
    border.grant(INTRADAY, by_hour({10: 40}))
    nominate_on_both_sides(border, {10: 40})
    border.at("12:00")
    rest = {CAI: (A, by_hour({14: 5}))}
    border.receive_from_office(office.rights(node.now, "A07", rest, during=during("13:00")))
    assert (held(node, CAI), border.final()) == (by_hour({10: 40, 14: 5}), by_hour({10: 40}, 11))
    assert node.alarms() == []
    border.grant(INTRADAY, by_hour({10: 35, 14: 5}))
    assert (border.final()[10], node.alarms()) == (35, [f"office/{CAI}"])


def test_on_the_evening_before_a_revision_replaces_the_whole_day(desk):
    border = IntradayBorder(desk, "here")
    node, office = border.node, border.office
    node.at("19:00")
    border.grant(INTRADAY, flat(40))
    border.receive_from_office(office.rights(node.now, "A07", {"OTHER": (B, flat(5))}))
    assert (held(node, CAI), node.alarms()) == (flat(0), [])


def test_the_office_hears_of_a_curtailment_here_and_cannot_undo_it(desk):
    border, node, _ = morning(desk)
    send_result(border, "R1", {10: 40})
    cut = hours(TUESDAY, "10:15", "10:30")
    node.act(Curtail(direction="HU-HR", start=cut.start, end=cut.end, to_mw=10, reason="Ice."))
    notice = border.sent_to(INTRADAY_OFFICE)[-1]
    assert ("A70" in notice.reasons, notice.series[0].mw) == (True, [10])
    assert notice.series[0].span == ("2027-01-12T09:15Z", "2027-01-12T09:30Z")
    send_result(border, "R2", {10: 5})
    assert node.get(Right, CAI).mw.steps(hours(TUESDAY, "10:00", "11:00"), 15) == (45, 10, 45, 45)
    assert f"office/{CAI}" in node.alarms()


def test_the_office_gets_what_it_needs_to_work_out_the_capacity(desk):
    border = IntradayBorder(desk, "here")
    node = border.node
    node.send(capacity(300, ntc=True))
    border.confirm_daily(30)
    border.at("08:00")
    node.send(replace(capacity(250, hours(TUESDAY, "12:00", "14:00"), ntc=True), process="A49"))
    got = [
        (document.process, document.series[0].mw) for document in border.sent_to(INTRADAY_OFFICE)
    ]
    # The day's NTC holds until an intraday document states another.
    assert got == [("A07", flat(300)), ("A01", flat(30)), ("A49", [250, 250])]
    assert [document.process for document in border.sent_to(DAILY_OFFICE)] == ["A07"]


def test_only_the_intraday_office_states_intraday_rights(desk):
    _, node, office = morning(desk)
    node.refuse(office.rights(node.now, "A01", {"DAY": (A, flat(5))}), "A78", sender=office.eic)
    for office.eic in DAILY_OFFICE, HR.tso:
        node.refuse(office.rights(node.now, "A07", {CAI: (A, flat(5))}), "A78", sender=office.eic)


@pytest.mark.parametrize("kind", ["rights", "results"])
def test_without_a_rulebook_the_intraday_series_are_left_out_and_the_others_stand(desk, kind):
    border = IntradayBorder(desk, "here", intraday=None)
    node, office = border.node, border.daily_office

    def state(rights):
        contracts = {CAI: "A07", "OTHER": "A13"}
        if kind == "rights":
            body = office.rights(node.now, "A01", rights, contracts=contracts)
        else:
            body = office.results(node.now, "R", DAILY_AUCTION, "A01", rights, contracts=contracts)
        return border.receive_from_office(body, office.eic)

    intraday = {CAI: (A, flat(5)), "OTHER": (C, flat(5))}
    ack = state({DAILY.cai: (B, flat(40))} | intraday)
    assert (ack.codes, "2 intraday series are left out" in ack.text) == (["A59"], True)
    assert (held(node, DAILY.cai), node.get(Right, CAI), node.get(Right, "OTHER")) == (
        flat(40),
        None,
        None,
    )
    # What a revision leaves out is held no longer, even if all its series are left out here.
    state(intraday)
    assert (held(node, DAILY.cai), node.alarms()) == (flat(0), ["intraday/HU-HR"])
