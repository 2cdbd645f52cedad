"""A position names the cause of each loss, the same at both nodes and in each mode of matching."""

import pytest

from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.explanation.position import position_of
from adapter.core.market.matching.actions import ConfirmWithoutNeighbour
from tests.support.intraday import CONTINUOUS, abroad, nominate, request, stated, trade
from tests.support.long_term import guarantee
from tests.support.market import (
    DAILY,
    HR,
    MONDAY,
    TUESDAY,
    A,
    B,
    bids,
    cai_for,
    capacity,
    line,
    nomination,
    when,
)

MODES = [("both", "both"), ("here", "neighbour"), ("neighbour", "here")]


@pytest.fixture(params=MODES, ids="-".join)
def both(link, request):
    """A holds 60 MW for Tuesday, and trades with B at HR."""
    both = link("harmonised-daily", CONTINUOUS, matching=request.param)
    guarantee(both.home)
    both.home.send(capacity(60))
    both.at("09:10")
    both.home.send(bids(A, (60, 5)))
    both.at("11:00")
    return both


def nominate_daily(both, here, there):
    cai = cai_for(DAILY, A)
    both.home.send(nomination(A, line("s", A, B, cai, here)))
    if there is not None:
        both.abroad.send(nomination(B, line("s", A, B, cai, there), to=HR))


def curtail(both, to_mw, start="00:00", end="01:00"):
    hours = {"start": when(TUESDAY, start), "end": when(TUESDAY, end)}
    both.home.act(Curtail(direction="HU-HR", to_mw=to_mw, emergency=True, reason="Storm.", **hours))
    both.deliver()


def lost(node, party, hour=0):
    """Return the confirmed MW of the party's one series in that hour, and its losses by cause."""
    trades = node.view(position_of, party, TUESDAY, node.now).trades
    (step,) = (found.steps[hour] for found in trades if found.series)
    return step.confirmed_mw, {loss.cause: loss.mw for loss in step.losses}


@pytest.mark.parametrize(
    ("here", "there", "right_cut_to", "schedule_cut_to", "confirmed", "losses"),
    [
        (60, 60, None, None, 60, {}),
        (60, 25, None, None, 25, {"mismatch": 35}),
        (60, None, None, None, 0, {"mismatch": 60}),
        (80, 80, None, None, 60, {"above_right": 20}),
        (90, 70, None, None, 60, {"mismatch": 20, "above_right": 10}),
        (60, 60, 15, None, 15, {"curtailed": 45}),
        (80, 80, 15, None, 15, {"above_right": 20, "curtailed": 45}),
        (60, 30, 10, None, 10, {"mismatch": 30, "curtailed": 20}),
        (60, 10, 30, None, 10, {"mismatch": 50}),
        (60, None, 0, None, 0, {"mismatch": 60}),
        (60, 30, None, 10, 10, {"mismatch": 30, "curtailed": 20}),
    ],
)
def test_each_lost_mw_has_its_cause(
    both, here, there, right_cut_to, schedule_cut_to, confirmed, losses
):
    nominate_daily(both, here, there)
    if right_cut_to is not None:
        curtail(both, right_cut_to)
    for clock in "14:40", "15:31", "15:40":
        both.at(clock)
    if schedule_cut_to is not None:
        curtail(both, schedule_cut_to)
    assert lost(both.home, A) == (confirmed, losses)
    if here == there:
        assert lost(both.abroad, B) == (confirmed, losses)


def test_a_day_without_the_neighbour_is_not_blamed_on_the_partner(both):
    nominate_daily(both, 60, 60)
    both.deliver()
    both.up = False
    both.at("16:00")
    both.home.act(ConfirmWithoutNeighbour(border="HU-HR", day=TUESDAY, reason="The link is down."))
    assert lost(both.home, A) == (0, {"neighbour_silent": 60})


def test_a_confirmed_window_keeps_its_causes_when_a_later_one_differs(both):
    both.home.send(stated(200))
    for clock in "15:31", "15:40", "18:10":
        both.at(clock)
    both.home.send(request(A, {0: 20, 1: 20, 5: 20}))
    both.deliver()
    mw = {0: 30, 1: 20, 5: 20}
    both.home.send(nominate(A, trade(A, mw, B)))
    both.abroad.send(abroad(B, trade(A, mw, B)))
    curtail(both, 5, "01:00", "02:00")
    for day, clock in (
        (MONDAY, "23:20"),
        (MONDAY, "23:31"),
        (MONDAY, "23:40"),
        (TUESDAY, "00:20"),
        (TUESDAY, "00:31"),
        (TUESDAY, "00:40"),
    ):
        both.at(day, clock)
    both.home.send(nominate(A, trade(A, mw | {5: 10}, B), revision=2))
    both.deliver()
    for node, party in (both.home, A), (both.abroad, B):
        assert lost(node, party, 0) == (20, {"above_right": 10})
        assert lost(node, party, 1) == (5, {"curtailed": 15})
