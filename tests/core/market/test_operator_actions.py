import json

import pytest

from adapter.core.market.auctions.actions import (
    AnnounceFallback,
    CancelAuction,
    MoveAuction,
    PostponeAuction,
)
from adapter.core.market.matching.actions import MoveGate
from adapter.core.market.model.auctions import Auction
from adapter.core.market.parties import AdmitTrader, ExcludeTrader
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from adapter.store import journal
from tests.support.long_term import jan, variant
from tests.support.market import (
    DAILY,
    HR,
    HU,
    MONDAY,
    SHADOW,
    TUESDAY,
    A,
    B,
    C,
    E,
    bids,
    cai_for,
    capacity,
    line,
    nomination,
    when,
)

WHY = {"reason": "the platform was down"}


@pytest.fixture
def office(desk):
    node = desk("hu-hr-daily")
    node.send(capacity(100))
    node.at("09:30")
    node.send(bids(A, (10, 5)))
    return node


def last_notice(node, party):
    return node.mail(party, Kind.AUCTION_SPECIFICATION)[-1].series[0].reasons[0]


@pytest.mark.whole_node
def test_a_moved_gate_keeps_the_bids_and_is_journaled_with_who_and_why(office):
    office.act(MoveAuction(auction=DAILY, deadline="closes", to=when(MONDAY, "11:00"), **WHY))
    entry = office.read(lambda c: journal.last(c, journal.entry.c.subject == "move-auction"))
    assert (entry.party, entry.actor) == (HU.tso, "node")
    assert json.loads(office.read(journal.content_of, entry.number)[0])["reason"] == WHY["reason"]
    assert "moves to 2027-01-11 11:00 CET. the platform was down" in last_notice(office, C).text
    office.at("10:59")
    office.send(bids(B, (10, 5)))
    office.at("11:00")
    assert office.won(A, DAILY) == office.won(B, DAILY) == [10] * 24


def test_an_auction_that_is_open_for_seconds_can_be_announced(desk):
    office = desk("hu-hr-daily")
    office.act(MoveAuction(auction=DAILY, deadline="closes", to=when(MONDAY, "09:00:30"), **WHY))
    assert "09:00:30" in last_notice(office, A).text


def test_postponing_voids_the_bids(office):
    office.act(PostponeAuction(auction=DAILY, closes=when(MONDAY, "12:00"), **WHY))
    assert "void" in last_notice(office, A).text
    office.at("11:00")
    office.send(bids(B, (10, 5)))
    office.at("12:00")
    assert (office.won(A, DAILY), office.won(B, DAILY)) == ([], [10] * 24)


def test_cancelling_voids_the_bids_and_tells_everyone(office):
    office.act(CancelAuction(auction=DAILY, **WHY))
    assert {last_notice(office, party).code for party in (A, E, HR.tso, "")} == {"A99"}
    office.refuse(bids(B, (10, 5)), "A57")
    office.at("11:00")
    assert office.won(A, DAILY) == []


def test_an_excluded_trader_cannot_bid_and_its_bids_are_left_out(office):
    for party in A, B:
        office.act(ExcludeTrader(eic=party, **WHY))
    assert f"{B} is excluded" in office.refuse(bids(B, (10, 5)), "A05")
    office.act(AdmitTrader(eic=B, **WHY))
    office.send(bids(B, (10, 5)))
    office.at("10:00")
    assert (office.won(A, DAILY), office.won(B, DAILY)) == ([0] * 24, [10] * 24)


@pytest.mark.parametrize(
    ("clock", "action", "words"),
    [
        ("09:30", MoveAuction(auction=DAILY, deadline="closes", to=when(MONDAY, "09:00"), **WHY), "is past"),
        ("09:30", MoveAuction(auction=DAILY, deadline="closes", to=when(TUESDAY), **WHY), "precede delivery"),
        ("09:30", PostponeAuction(auction=DAILY, closes=when(MONDAY, "09:45"), **WHY), "after the present closure"),
        ("10:00", MoveAuction(auction=DAILY, deadline="closes", to=when(MONDAY, "11:00"), **WHY), "already past"),
        ("10:00", CancelAuction(auction=DAILY, **WHY), "published"),
        ("10:00", PostponeAuction(auction=DAILY, closes=when(MONDAY, "12:00"), **WHY), "published"),
        ("14:30", MoveGate(border="HU-HR", day=TUESDAY, gate=when(MONDAY, "15:00"), **WHY), "is past"),
        ("09:30", MoveGate(border="HU-HR", day=TUESDAY, cut_off=when(MONDAY, "14:00"), **WHY), "in that order"),
        ("09:30", MoveGate(border="HU-HR", day=TUESDAY, rights="long_term", gate=when(MONDAY, "15:00"), **WHY), "no long_term"),
        ("09:30", ExcludeTrader(eic=HR.tso, **WHY), "expected a trader"),
    ],
)  # fmt: skip
def test_a_late_or_senseless_action_is_refused_and_changes_nothing(office, clock, action, words):
    office.at(clock)
    before = office.state()
    with pytest.raises(Refusal, match=words):
        office.act(action)
    assert office.state() == before


def test_a_move_that_leaves_no_time_to_bid_names_the_opening(desk):
    node = desk("hu-hr-daily", start=when(MONDAY, "07:00"))
    move = MoveAuction(auction=DAILY, deadline="opens", to=when(MONDAY, "10:00"), **WHY)
    with pytest.raises(Refusal, match=r"opens \(.*\) must come before closes"):
        node.act(move)


def test_only_the_auction_office_acts_on_an_auction(desk):
    with pytest.raises(Refusal, match=f"held by {HR.tso}"):
        desk("hu-hr-daily", allocates=[]).act(CancelAuction(auction=DAILY, **WHY))


@pytest.mark.parametrize("link_is_up", [True, False])
def test_the_neighbour_follows_a_moved_cut_off(link, link_is_up):
    both = link("ro-hu-shadow")
    both.home.send(capacity(100))
    both.home.send(bids(A, (30, 5), auction=SHADOW))
    both.home.act(AnnounceFallback(auction=SHADOW))

    def schedule(values, **options):
        return nomination(A, line("s", A, A, cai_for(SHADOW, A), values), **options)

    both.deliver()
    both.home.send(schedule(10))
    both.abroad.send(schedule(25, to=HR))
    both.at("15:00")
    both.up = link_is_up
    both.home.act(MoveGate(border="HU-HR", day=TUESDAY, cut_off=when(MONDAY, "16:00"), **WHY))
    both.at("15:45")
    both.home.send(schedule(20, revision=2))
    both.at("16:30")
    both.up = True
    both.deliver()
    assert both.home.confirmed(A) == both.abroad.confirmed(A) == {"s": [20] * 24}
    assert "cut-off at 2027-01-11 16:00" in both.abroad.mail(B, Kind.RIGHTS)[-1].reasons[0].text


@pytest.mark.whole_node
def test_a_changed_rulebook_is_journaled_and_an_open_auction_keeps_its_own(desk, tmp_path):
    def configurations():
        found = office.read(
            journal.entries, journal.ENTRIES.where(journal.entry.c.kind == "configuration")
        )
        return [office.read(journal.content_of, entry.number)[0] for entry in found]

    office = desk(variant(tmp_path, "hu-hr-daily"))
    office.send(capacity(10))
    office.at("09:30")
    office.restart()
    assert len(configurations()) == 1
    variant(tmp_path, "hu-hr-daily", "max_bids = 10", 'ties = "pro_rata"', "10:00:00", "09:45:00")
    office.restart()
    assert b'ties = \\"pro_rata\\"' in configurations()[1]

    wednesday, tomorrows = jan(13), "HU-HR-D-20270113"
    office.at("09:50")
    for party in A, B:
        office.send(bids(party, (10, 5)))
    office.send(capacity(10, wednesday))
    office.at(TUESDAY, "09:30")
    for party in A, B:
        office.send(bids(party, (10, 5), auction=tomorrows, period=wednesday))
    office.at("09:45")
    assert [office.won(B, name)[0] for name in (DAILY, tomorrows)] == [0, 5]
    assert office.get(Auction, DAILY).edition != office.get(Auction, tomorrows).edition


@pytest.mark.parametrize(
    ("move", "words"),
    [
        ({"cut_off": when(TUESDAY)}, "in that order"),
        ({"gate": when(MONDAY, "09:30")}, "gives its rights only at"),
    ],
)
def test_a_gate_cannot_move_onto_the_results_nor_a_cut_off_onto_delivery(desk, move, words):
    with pytest.raises(Refusal, match=words):
        desk("harmonised-daily").act(MoveGate(border="HU-HR", day=TUESDAY, reason="agreed", **move))
