"""A node goes back to a backup, while its neighbour remembers all."""

import pytest

from adapter.core.market.agreement.rejections import UpholdResults
from adapter.core.market.agreement.restoring import ReleaseGates
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.matching.actions import ConfirmWithoutNeighbour, MoveGate
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.sessions import Session
from adapter.core.market.rights.money import MoneyKind
from adapter.core.values.faults import Refusal
from adapter.service.disputes.certificates import take_back
from tests.support import long_term as lt
from tests.support.disputed import ask
from tests.support.market import (
    DAILY,
    HR,
    HU,
    MONDAY,
    TUESDAY,
    A,
    B,
    D,
    X,
    cai_for,
    capacity,
    hours,
    line,
    nomination,
    when,
)
from tests.support.restoring import back_up, lose_a_bid, restore, signed, topics
from tests.support.two_tsos import nominate, sold

pytestmark = pytest.mark.whole_node
MODES = [("both", "both"), ("here", "neighbour"), ("neighbour", "here")]


def run_to_the_end(both):
    for clock in "15:30", "15:35":
        both.at(clock)


@pytest.mark.parametrize("matching", MODES, ids="-".join)
@pytest.mark.parametrize("by_hand", [False, True], ids=["command", "snapshot"])
def test_restored_in_the_correction_cycle_it_catches_up_by_itself(link, matching, by_hand):
    both = sold(link("ro-hu-shadow", matching=matching))
    nominate(both, 20, 25)
    back_up(both, both.home)
    both.at("14:31")
    nominate(both, here=22, revision=2)
    nominate(both, there=18, revision=2)
    both.at("14:50")
    restore(both, both.home, by_hand)
    notices = [document for document in both.home.mail(A, "rights") if not document.series]
    assert "Send those again" in notices[-1].reasons[0].text
    run_to_the_end(both)
    assert both.home.confirmed(A) == both.abroad.confirmed(X) == {"s": [18] * 24}
    assert (topics(both.home), topics(both.abroad)) == ({"restored"}, set())


def test_the_neighbours_rights_and_curtailments_come_back(link):
    both = link("ro-hu-shadow")
    back_up(both, both.abroad)
    sold(both)
    cut = hours(TUESDAY, "00:00", "02:00")
    both.home.act(Curtail(direction="HU-HR", start=cut.start, end=cut.end, to_mw=10, reason="Ice."))
    both.deliver()
    restore(both, both.abroad)
    assert lt.held(both.abroad, cai_for("HU-HR-S-20270112", A)) == [10, 10] + [40] * 22


@pytest.mark.slow
@pytest.mark.parametrize("matching", MODES, ids="-".join)
def test_a_cut_off_in_the_lost_time_waits_until_its_schedule_is_taken_back(link, matching):
    both = sold(link("ro-hu-shadow", matching=matching))
    nominate(both, 20, 15)
    both.at("14:30")
    back_up(both, node := both.home)
    both.at("14:31")
    nominate(both, 25, 25, revision=2)
    run_to_the_end(both)
    last = signed(node, *(("confirmation", "A08") if matching[0] == "here" else ("schedule",)))
    both.strict = False
    restore(both, node)
    both.at("16:00")
    assert (node.confirmed(A), "held" in topics(node)) == (None, True)
    assert ask(node, take_back, HU.tso, *last).accepted
    node.act(ReleaseGates(reason="The schedule is back."))
    both.at("16:10")
    assert node.confirmed(A) == both.abroad.confirmed(X) == {"s": [25] * 24}
    assert "held" not in topics(node)


@pytest.fixture
def lost_bid(link):
    return lose_a_bid(link("hu-hr-daily"))


def nominate_80(both):
    for node, zone in (both.home, HU), (both.abroad, HR):
        node.send(nomination(A, line("s", A, A, cai_for(DAILY, A), 80), to=zone))
    both.at("14:30")


def test_results_that_the_node_had_signed_can_be_taken_back(lost_bid):
    node = lost_bid.home
    assert (node.result(A, DAILY), {"held", "register"} <= topics(node)) == ([], True)
    assert ask(node, take_back, HU.tso, *lost_bid.results).accepted
    assert (node.won(A, DAILY), node.won(B, DAILY)) == ([30] * 24, [70] * 24)
    assert lt.money(node, MoneyKind.AWARD) == {A: 30 * 24 * 5, B: 70 * 24 * 5}
    nominate_80(lost_bid)
    assert node.confirmed(A) == lost_bid.abroad.confirmed(A) == {"s": [30] * 24}
    assert "register" not in topics(node)


def test_nothing_is_confirmed_on_results_that_the_neighbour_rejected(lost_bid):
    node = lost_bid.home
    node.act(ReleaseGates(reason="In haste."))
    assert node.won(A, DAILY) == [80] * 24
    lost_bid.deliver()
    nominate_80(lost_bid)
    lost_bid.at("15:00")
    assert (node.confirmed(A), "disputed" in topics(node)) == (None, True)
    with pytest.raises(Refusal, match="rejected the results"):
        node.act(ConfirmWithoutNeighbour(border="HU-HR", day=TUESDAY, reason="Late."))
    for _ in range(2):
        assert ask(node, take_back, HU.tso, *lost_bid.results).accepted
    assert node.confirmed(A) == lost_bid.abroad.confirmed(A) == {"s": [30] * 24}
    assert lt.money(node, MoneyKind.AWARD) == {A: 30 * 24 * 5, B: 70 * 24 * 5}


def test_the_operator_may_uphold_rejected_results(lost_bid):
    node = lost_bid.home
    node.act(ReleaseGates(reason="In haste."))
    lost_bid.deliver()
    nominate_80(lost_bid)
    node.act(UpholdResults(auction=DAILY, reason="The neighbour agrees after all."))
    assert node.confirmed(A) == {"s": [80] * 24}


def test_only_the_nodes_own_bytes_are_taken_back_and_only_after_a_restore(link):
    both = sold(link("ro-hu-shadow"))
    node, (body, signature) = both.home, signed(both.home, "total_result")
    with pytest.raises(Refusal, match="not this node's signature"):
        ask(node, take_back, HU.tso, body.replace(b">40<", b">90<"), signature)
    assert "never restored" in str(ask(node, take_back, HU.tso, body, signature).refusal)


@pytest.mark.slow
def test_a_lost_transfer_is_noticed_and_taken_back(link):
    both = link(lt.AUSTRIAN, start=lt.DECEMBER)
    node = lt.sell_the_year(both.home)
    both.at(lt.jan(4), "09:00")
    back_up(both, node)
    both.at("10:00")
    node.send(lt.offer(A, D, 15))
    node.send(lt.confirm(A, D, 15))
    both.deliver()
    (new,) = node.mail(D, "rights", "A20")[-1].series
    told = signed(node, "rights", "A20")
    both.strict = False
    restore(both, node)
    assert "register" in topics(node)
    assert ask(node, take_back, HU.tso, *told).accepted
    both.deliver()
    for side in node, both.abroad:
        assert (lt.held(side, lt.YEARLY_CAI[A]), lt.held(side, new.cai)) == ([25] * 24, [15] * 24)
    assert "register" not in topics(node)


@pytest.mark.slow
@pytest.mark.parametrize("matching", MODES, ids="-".join)
def test_a_held_cut_off_that_has_since_been_postponed_is_not_released_early(link, matching):
    both = sold(link("ro-hu-shadow", matching=matching))
    nominate(both, 20, 15)
    both.at("14:30")
    back_up(both, node := both.home)
    both.up = both.strict = False
    later = when(MONDAY, "17:00")
    both.abroad.act(MoveGate(border="HR-HU", day=TUESDAY, cut_off=later, reason="HU is down."))
    both.at("16:00")
    restore(both, node)
    both.up = True
    both.deliver()
    node.act(ReleaseGates(reason="Nothing is to be taken back."))
    both.at("16:30")
    nominate(both, 25, 25, revision=2)
    both.at("17:00")
    both.at("17:10")
    assert node.confirmed(A) == both.abroad.confirmed(X) == {"s": [25] * 24}
    assert (topics(node), topics(both.abroad)) == ({"restored"}, set())


@pytest.mark.parametrize("cut_off", ["17:00", "17:30"])
def test_a_held_gate_that_has_since_been_postponed_stays_open(link, cut_off):
    both = sold(link("ro-hu-shadow"))
    back_up(both, node := both.home)
    both.up = both.strict = False
    later = {"gate": when(MONDAY, "17:00"), "cut_off": when(MONDAY, cut_off)}
    both.abroad.act(MoveGate(border="HR-HU", day=TUESDAY, reason="HU is down.", **later))
    both.at("16:00")
    restore(both, node)
    both.up = True
    both.deliver()
    node.act(ReleaseGates(reason="Nothing is to be taken back."))
    both.at("16:30")
    assert node.get(Session, "HU-HR-D-20270112").phase == "open"
    nominate(both, 25, 25)
    both.at("17:40")
    assert node.confirmed(A) == both.abroad.confirmed(X) == {"s": [25] * 24}


@pytest.mark.parametrize("mover", ["home", "abroad"])
def test_a_gate_that_was_moved_in_the_lost_time_is_learnt_again(link, mover):
    both, later = sold(link("ro-hu-shadow")), when(MONDAY, "17:00")
    back_up(both, both.home)
    getattr(both, mover).act(
        MoveGate(border="HU-HR", day=TUESDAY, cut_off=later, reason="A fault.")
    )
    both.at("14:00")
    restore(both, both.home)
    assert both.home.get(Session, "HU-HR-D-20270112").cut_off == later


def test_the_neighbours_capacity_comes_back_before_the_offer(link):
    both = link("hu-hr-daily")
    both.home.send(capacity(100, ntc=True))
    back_up(both, both.home)
    both.abroad.send(capacity(60, sender=HR, to=HR, ntc=True))
    both.deliver()
    restore(both, both.home)
    both.at("09:00")
    assert both.home.get(Auction, DAILY).offer.peak == 60
