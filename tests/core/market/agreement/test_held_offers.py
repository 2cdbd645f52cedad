"""Capacity is stated for an auction whose gate a restore holds."""

import random
from datetime import date

import pytest

from adapter.core.engine.turn import Alarm
from adapter.core.market.agreement.restoring import ReleaseGates
from adapter.core.market.auctions.actions import CancelAuction, ScheduleAuction
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.model.auctions import Auction
from adapter.core.values.calendar import Interval
from adapter.service.disputes.certificates import take_back
from tests.support import long_term as lt
from tests.support.disputed import ask, assert_all_verifies
from tests.support.market import (
    DAILY,
    HR,
    HU,
    TUESDAY,
    A,
    B,
    bids,
    capacity,
    hours,
)
from tests.support.restoring import back_up, restore, signed_results, topics

pytestmark = [pytest.mark.whole_node, pytest.mark.slow]
JUNE = Interval.of_month(date(2027, 6, 1))


def ntc_at(node, zone, value, revision=1):
    return node.send(capacity(value, sender=zone, to=zone, ntc=True, revision=revision))


@pytest.fixture
def backed_up_at_100(link):
    """The backup has an offer of 100 MW, of which A asks 80."""
    both = link("hu-hr-daily")
    ntc_at(both.home, HU, 100)
    both.at("09:10")
    both.home.send(bids(A, (80, 5)))
    back_up(both, both.home)
    both.at("09:20")
    both.strict = False
    return both


def test_a_held_auction_follows_the_neighbours_ntc_that_the_restore_lost(backed_up_at_100):
    both, node = backed_up_at_100, backed_up_at_100.home
    ntc_at(both.abroad, HR, 60)
    both.at("11:00")
    restore(both, node)
    assert (node.result(A, DAILY), "held" in topics(node)) == ([], True)
    node.act(ReleaseGates(reason="No bid was lost."))
    both.deliver()
    assert node.won(A, DAILY) == [60] * 24
    assert (topics(node), topics(both.abroad)) == ({"restored"}, set())


def test_the_operator_can_state_a_lost_ntc_again_until_the_auction_is_released(backed_up_at_100):
    both, node = backed_up_at_100, backed_up_at_100.home
    ntc_at(node, HU, 60, revision=2)
    both.at("11:00")
    restore(both, node)
    ntc_at(node, HU, 60, revision=2)
    node.refuse(bids(B, (10, 9)), "A57")
    assert (node.result(A, DAILY), "held" in topics(node)) == ([], True)
    node.act(ReleaseGates(reason="The capacity is back."))
    assert node.won(A, DAILY) == [60] * 24
    node.refuse(capacity(50, ntc=True, revision=3), "A57")


@pytest.mark.parametrize("seed", range(6))
def test_a_released_auction_sells_within_each_tsos_last_ntc(backed_up_at_100, seed):
    both, node, dice = backed_up_at_100, backed_up_at_100.home, random.Random(seed)
    last = {HU: [100] * 24, HR: [100] * 24}
    for revision in range(2, dice.randint(3, 6)):
        zone = dice.choice([HU, HR])
        last[zone] = [dice.randint(0, 120) for _ in range(24)]
        ntc_at(node if zone == HU else both.abroad, zone, last[zone], revision=revision)
        both.deliver()
    both.at("11:00")
    restore(both, node, by_hand=dice.random() < 0.5)
    ntc_at(node, HU, last[HU], revision=9)
    node.act(ReleaseGates(reason="The capacity is back."))
    assert node.won(A, DAILY) == [min(80, *stated) for stated in zip(*last.values(), strict=True)]
    assert_all_verifies(node)


@pytest.mark.parametrize("zone", [HU, HR], ids=["own", "neighbour's"])
def test_results_that_are_taken_back_stand_with_an_alarm_if_they_exceed_an_ntc(
    backed_up_at_100, zone
):
    both, node = backed_up_at_100, backed_up_at_100.home
    both.at("11:00")
    lost = signed_results(node, DAILY)
    restore(both, node)
    ntc_at(node if zone == HU else both.abroad, zone, 60, revision=2)
    both.deliver()
    assert ask(node, take_back, HU.tso, *lost).accepted
    assert node.won(A, DAILY) == [80] * 24
    assert "by up to 20 MW" in node.get(Alarm, f"late-capacity/{DAILY}").text


def lose_the_yearly_results(both):
    """Restore the office to before the closure, and return the results that it had signed."""
    back_up(both, both.home)
    both.strict = False
    both.at(date(2026, 12, 17), "20:00")
    lost = signed_results(both.home, lt.YEARLY)
    restore(both, both.home)
    return lost


@pytest.mark.parametrize(("usual", "in_june"), [(70, 60), (100, 100), (100, 30)])
def test_a_later_ntc_does_not_change_the_rights_that_are_taken_back(link, usual, in_june):
    both = link(lt.AUSTRIAN, start=lt.DECEMBER)
    lt.open_yearly(node := both.home, lt.by_day(100, JUNE, 60))
    node.send(lt.band(A, (80, 2)))
    node.send(lt.band(B, (20, 1)))
    lost = lose_the_yearly_results(both)
    node.send(capacity(lt.by_day(usual, JUNE, in_june), lt.YEAR, ntc=True, revision=2))
    assert ask(node, take_back, HU.tso, *lost).accepted
    assert lt.held(node, lt.YEARLY_CAI[A], JUNE.first_day) == [80 * 60 // 100] * 24


def test_a_held_subperiod_does_not_hide_that_a_decided_one_exceeds_an_ntc(link):
    both = link(lt.ROMANIAN, start=lt.DECEMBER)
    lt.open_yearly(node := both.home, lt.by_day(100, JUNE, 60))
    node.send(lt.band(A, (80, 1), period=node.get(Auction, lt.YEARLY).period))
    lost = lose_the_yearly_results(both)
    assert ask(node, take_back, HU.tso, *lost).accepted
    both.abroad.send(capacity(40, lt.YEAR, sender=HR, to=HR, ntc=True))
    both.deliver()
    node.act(ReleaseGates(reason="The other subperiods had no bids."))
    text = node.get(Alarm, f"late-capacity/{lt.YEARLY}").text
    assert "by up to 40 MW" in text and text.endswith("Only a curtailment cuts that.")


def test_the_alarm_names_the_greatest_excess(backed_up_at_100):
    both, node = backed_up_at_100, backed_up_at_100.home
    both.at("11:00")
    lost = signed_results(node, DAILY)
    restore(both, node)
    ntc_at(node, HU, 40, revision=2)
    ntc_at(both.abroad, HR, 70)
    both.deliver()
    assert ask(node, take_back, HU.tso, *lost).accepted
    assert "by up to 40 MW" in node.get(Alarm, f"late-capacity/{DAILY}").text


def test_results_are_compared_with_a_figure_that_the_held_offer_did_not_exceed(backed_up_at_100):
    both, node = backed_up_at_100, backed_up_at_100.home
    ntc_at(node, HU, 200, revision=2)
    node.send(bids(B, (70, 5)))
    both.at("11:00")
    lost = signed_results(node, DAILY)
    restore(both, node)
    ntc_at(node, HU, 120, revision=3)
    assert "late-capacity" not in topics(node)
    assert ask(node, take_back, HU.tso, *lost).accepted
    assert "by up to 30 MW" in node.get(Alarm, f"late-capacity/{DAILY}").text


def test_cancelling_a_held_auction_ends_its_alarm(backed_up_at_100):
    both, node = backed_up_at_100, backed_up_at_100.home
    ntc_at(both.abroad, HR, 60)
    both.at("11:00")
    restore(both, node)
    assert "late-capacity" in topics(node)
    node.act(CancelAuction(auction=DAILY, reason="Its bids are lost."))
    assert "late-capacity" not in topics(node)


@pytest.mark.parametrize("restated", [False, True])
def test_an_offer_whose_figures_have_not_changed_is_released_as_it_was(link, restated):
    """January is offered net of the year, so computing the year anew would subtract it twice."""
    both = link(lt.AUSTRIAN, start=lt.DECEMBER)
    lt.schedule_yearly(node := both.home)
    node.send(capacity(100, lt.YEAR, ntc=True))
    days = {name: date(2026, 12, n) for name, n in [("offer", 15), ("closes", 21), ("results", 22)]}
    node.act(
        ScheduleAuction(border="HU-HR", product="monthly", delivery=lt.jan(1), reason="x", **days)
    )
    both.at(date(2026, 12, 16), "09:00")
    node.send(capacity(150, lt.JANUARY, ntc=True))
    node.send(lt.band(A, (100, 2)))
    lose_the_yearly_results(both)
    if restated:
        node.send(capacity(100, lt.YEAR, ntc=True, revision=2))
    node.act(ReleaseGates(reason="No bid was lost."))
    assert lt.held(node, lt.YEARLY_CAI[A]) == [100] * 24


def test_a_curtailment_does_not_apply_a_late_figure_to_a_held_offer(link):
    both, cut = link(lt.AUSTRIAN, start=lt.DECEMBER), hours(TUESDAY, "00:00", "02:00")
    lt.open_yearly(node := both.home, lt.by_day(100, JUNE, 60))
    node.send(lt.band(A, (80, 2)))
    node.send(lt.band(B, (20, 1)))
    lost = lose_the_yearly_results(both)
    node.send(capacity(lt.by_day(100, JUNE, 30), lt.YEAR, ntc=True, revision=2))
    node.act(Curtail(direction="HU-HR", start=cut.start, end=cut.end, to_mw=90, reason="Ice."))
    assert node.get(Auction, lt.YEARLY).offer.lowest(cut) == 90
    assert ask(node, take_back, HU.tso, *lost).accepted
    assert lt.held(node, lt.YEARLY_CAI[A], JUNE.first_day) == [80 * 60 // 100] * 24


def test_releasing_one_subperiod_leaves_the_held_ones_as_they_are(link):
    both, june = link(lt.ROMANIAN, start=lt.DECEMBER), "HU-HR-Y-20270601"
    lt.open_yearly(node := both.home, lt.by_day(100, JUNE, 60))
    node.send(lt.band(A, (80, 1), period=node.get(Auction, lt.YEARLY).period))
    lost = lose_the_yearly_results(both)
    node.send(capacity(40, lt.YEAR, ntc=True, revision=2))
    node.act(ReleaseGates(subject=june, reason="It had no bids."))
    assert [node.get(Auction, name).offer.peak for name in (lt.YEARLY, june)] == [100, 40]
    assert ask(node, take_back, HU.tso, *lost).accepted
    assert "by up to 40 MW" in node.get(Alarm, f"late-capacity/{lt.YEARLY}").text
