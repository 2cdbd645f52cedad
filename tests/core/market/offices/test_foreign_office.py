import pytest

from adapter.core.engine.amendments import AMENDMENTS, EVERY_OFFICE_CUT
from adapter.core.engine.setup import setup_of
from adapter.core.market.curtailment.orders import Curtail, LiftCurtailment
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from adapter.core.values.bands import NOTHING, Bands
from adapter.service.views.flows import day_flows, series_flows
from tests.support.foreign.wire import read
from tests.support.foreign_border import (
    DAILY,
    DAILY_OFFICE,
    LONG_TERM_OFFICE,
    YEARLY,
    ForeignBorder,
    flat,
)
from tests.support.long_term import FEBRUARY, held
from tests.support.market import HR, HU, TUESDAY, A, B, C, capacity, hours, mw, span

pytestmark = pytest.mark.whole_node


@pytest.fixture
def border(desk, tmp_path):
    return ForeignBorder(desk, tmp_path, "here")


@pytest.mark.parametrize("trade", [YEARLY, DAILY], ids=["rights", "results"])
def test_a_revision_replaces_what_the_office_stated_and_the_holder_is_told(border, trade):
    for stated in 50, 20, 35:
        border.grant(trade, flat(stated))
        assert held(border.node, trade.cai) == flat(stated)
        assert set(mw(border.node.mail(trade.out_party, "rights")[-1].series[0])) == {stated}


def test_a_right_that_a_revision_leaves_out_is_gone(border):
    node, office = border.node, border.long_term_office
    first = office.rights(node.now, "A04", {"ONE": (A, flat(50)), "TWO": (B, flat(10))})
    node.send(first, office.eic)
    node.send(
        office.rights(node.now, "A04", {"TWO": (B, flat(10)), "NEW": (C, flat(50))}), office.eic
    )
    assert [held(node, cai)[0] for cai in ("ONE", "TWO", "NEW")] == [0, 10, 50]
    node.refuse(first.replace(b">50<", b">51<"), "A51", sender=office.eic)


def test_only_the_office_of_a_horizon_states_its_rights(border):
    node = border.node
    for sender in DAILY_OFFICE, HR.tso, A:
        border.long_term_office.eic = sender
        body = border.long_term_office.rights(node.now, "A04", {"ONE": (A, flat(50))})
        cause = "The sender's role is A07" if sender == A else "is not the auction office"
        assert cause in node.refuse(body, "A78", sender=sender)
    assert node.get(Right, "ONE") is None


def test_each_office_gets_the_capacity_of_its_own_horizon(border):
    border.node.send(capacity(300, ntc=True))
    border.node.send(capacity(120, FEBRUARY))
    for office, stated in (DAILY_OFFICE, {300}), (LONG_TERM_OFFICE, {120}):
        ((_, body),) = border.node.outbox(office)
        assert set(read(body).series[0].mw) == stated


def test_the_office_cannot_give_back_what_was_curtailed(border):
    node, day = border.node, span(TUESDAY)
    border.grant(YEARLY, flat(50))
    node.act(Curtail(direction="HU-HR", start=day.start, end=day.end, to_mw=20, reason="Ice."))
    notice = read(node.outbox(LONG_TERM_OFFICE)[-1][1])
    assert ("A70" in notice.reasons, set(notice.series[0].mw)) == (True, {20})
    border.grant(YEARLY, flat(50))
    assert held(node, YEARLY.cai) == flat(20)
    assert f"office/{YEARLY.cai}" in node.alarms()


def test_a_right_that_is_lowered_after_the_confirmation_lowers_that_on_both_sides(border):
    node, tso = border.node, border.tso
    border.grant(YEARLY, flat(50))
    border.nominate(YEARLY, 50)
    tso.nominate("A12", YEARLY, flat(50))
    node.at("08:00")
    border.receive_from_neighbour(tso.schedule("A12", node.now))
    node.at("09:00")
    border.grant(YEARLY, flat(30), why=["A70"])
    border.carry()
    assert node.confirmed(A)["s"] == tso.confirmed["A12"][YEARLY] == flat(30)


@pytest.mark.parametrize("revised", [50, 25])
def test_a_change_that_is_stated_both_ways_counts_once(border, revised):
    node, office = border.node, border.daily_office
    border.grant(DAILY, flat(40))
    node.send(office.rights(node.now, "A01", {DAILY.cai: (B, flat(revised))}), office.eic)
    border.grant(DAILY, flat(revised))
    assert (held(node, DAILY.cai), node.alarms()) == (flat(revised), [])


def test_results_in_two_documents_both_stand_under_an_alarm(border):
    node, office = border.node, border.daily_office
    border.grant(DAILY, flat(40))
    more = office.daily_results(node.now, "2.50", {"OTHER": (A, flat(10))})
    node.send(more.replace(b"RESULTS_D", b"RESULTS_2"), office.eic)
    assert (held(node, DAILY.cai)[0], held(node, "OTHER")[0], len(node.alarms())) == (40, 10, 1)


@pytest.mark.parametrize("matching", ["here", "neighbour"])
def test_after_the_cut_off_only_what_a_schedule_loses_counts_as_curtailed(desk, tmp_path, matching):
    border = ForeignBorder(desk, tmp_path, matching)
    node, tso = border.node, border.tso
    border.grant(YEARLY, flat(60))
    border.grant(YEARLY, flat(55), why=["A70"])
    border.nominate(YEARLY, 40)
    tso.nominate("A12", YEARLY, flat(35))
    node.at("08:00")
    if matching == "here":
        border.receive_from_neighbour(tso.schedule("A12", node.now))
    border.carry()
    node.at("08:35")
    if matching == "neighbour":
        border.receive_from_neighbour(tso.confirmation("A12", node.now))
    border.grant(YEARLY, flat(20), why=["A70"])
    own = node.view(setup_of).borders[0]
    shown = node.view(day_flows, own, TUESDAY).figures["HU-HR"]
    # 5 MW of the right went before the cut-off, and 15 of the schedule after it.
    assert [shown[name][0] for name in ("rights", "confirmed", "curtailed")] == [20, 20, 5 + 15]
    (series,) = node.view(lambda records: list(series_flows(records, own, TUESDAY)))
    assert series.curtailed.peak == 15


def test_a_curtailment_stands_wherever_the_offices_document_cuts(border):
    node, office = border.node, border.long_term_office

    def state(first, second, back, why=()):
        held = {"ONE": (A, first), "TWO": (B, second), "BACK": (C, back)}
        ahead, tag, last = office.rights(node.now, "A04", held, why).rpartition(b"<x:TimeSeries>")
        here, there = HU.area.encode(), HR.area.encode()
        turned = last.replace(here, b"@").replace(there, here).replace(b"@", there)
        node.send(ahead + tag + turned, office.eic)

    def cut(first_hour, end_hour):
        return [20 if first_hour <= hour < end_hour else 50 for hour in range(24)]

    def in_force():
        found = node.view(lambda records: records.find(Curtailment, "HU-HR"))
        return {curtailment.direction.name: curtailment.hours for curtailment in found}

    state(flat(50), flat(50), flat(50))
    state(cut(10, 12), cut(10, 14), cut(18, 20), why=["A70"])
    assert in_force() == {
        "HU-HR": Bands.flat(hours(TUESDAY, "10:00", "14:00"), 1),
        "HR-HU": Bands.flat(hours(TUESDAY, "18:00", "20:00"), 1),
    }
    number = node.view(lambda records: records.find(Curtailment, "HU-HR"))[0].entry
    node.act(LiftCurtailment(curtailment=number, reason="Mended."))
    assert in_force() == {"HU-HR": NOTHING, "HR-HU": NOTHING}


@pytest.mark.parametrize(("amended", "expected_mw"), [(True, 50), (False, 30)])
def test_an_offices_cut_of_one_right_once_barred_it_from_raising_the_next(
    desk, tmp_path, monkeypatch, amended, expected_mw
):
    """An entry from before the amendment must be decided so for good."""
    if not amended:
        monkeypatch.delitem(AMENDMENTS, EVERY_OFFICE_CUT.name)
    border = ForeignBorder(desk, tmp_path, "here")
    node, office, day = border.node, border.long_term_office, span(TUESDAY)

    def state(first, second, why=()):
        rights = {"ONE": (A, flat(first)), "TWO": (B, flat(second))}
        node.send(office.rights(node.now, "A04", rights, why), office.eic)

    state(50, 50)
    cut = node.act(
        Curtail(direction="HU-HR", start=day.start, end=day.end, to_mw=60, reason="Ice.")
    )
    node.act(LiftCurtailment(curtailment=cut["curtailment"], reason="Thaw."))
    state(10, 50, why=["A70"])
    assert (held(node, "ONE"), held(node, "TWO")) == (flat(10), flat(expected_mw))
