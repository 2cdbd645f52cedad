"""Two Tielines in each pairing of modes, on a border with long-term and daily rights."""

import pytest

from adapter.core.market.curtailment.orders import Curtail
from tests.support.long_term import (
    AUSTRIAN,
    DECEMBER,
    long_term,
    on_both_sides,
    partner_up,
    sell_the_year,
)
from tests.support.market import (
    MONDAY,
    SHADOW,
    TUESDAY,
    A,
    X,
    cai_for,
    hours,
    line,
    mw,
    neighbour_schedule,
    when,
)
from tests.support.two_tsos import nominate, sold

WORKING = [("both", "both"), ("here", "neighbour"), ("neighbour", "here")]
MISTAKEN = [("here", "here"), ("neighbour", "neighbour"), ("both", "here"), ("both", "neighbour")]


@pytest.mark.parametrize("matching", WORKING, ids="-".join)
@pytest.mark.parametrize("curtailing", ["home", "abroad"])
def test_corrections_and_a_curtailment_end_alike_on_both_sides(link, matching, curtailing):
    both = sold(link("ro-hu-shadow", matching=matching))
    nominate(both, 30, 3)
    both.at("14:30")
    assert len(both.home.mail(A, "anomaly")) == len(both.abroad.mail(X, "anomaly")) == 1
    nominate(both, there=28, revision=2)
    both.at("15:30")
    both.at("15:35")
    assert both.home.confirmed(A) == both.abroad.confirmed(X) == {"s": [28] * 24}
    cut = hours(TUESDAY, "00:00", "02:00")
    order = Curtail(direction="HU-HR", start=cut.start, end=cut.end, to_mw=10, reason="Ice.")
    getattr(both, curtailing).act(order)
    both.at("16:00")
    left = [10, 10] + [28] * 22
    assert both.home.confirmed(A) == both.abroad.confirmed(X) == {"s": left}
    for node in both.home, both.abroad:
        totals = {
            series.id: mw(series) for series in node.mail(node.eic, "schedule", "A09")[-1].series
        }
        assert totals == {"HU-HR": left, "HR-HU": [0] * 24}
        assert [name for name in node.alarms() if not name.startswith("capacity/")] == []


@pytest.mark.parametrize("matching", WORKING[1:], ids="-".join)
def test_long_term_rights_are_matched_by_one_tso(link, matching):
    both = link(AUSTRIAN, matching=matching, start=DECEMBER)
    for node in both.home, both.abroad:
        partner_up(node, A)
    sell_the_year(both.home)
    both.at(MONDAY, "07:00")
    on_both_sides(both, long_term, A, 55)
    both.at("08:00")
    both.at("08:05")
    assert both.home.confirmed(A) == both.abroad.confirmed(A) == {"s": [40] * 24}


@pytest.mark.parametrize("matching", MISTAKEN + [pair[::-1] for pair in MISTAKEN[2:]], ids="-".join)
def test_modes_that_do_not_fit_never_differ_in_silence(link, matching):
    both = sold(link("ro-hu-shadow", matching=matching))
    nominate(both, 30, 20)
    both.strict = False
    for clock in "14:30", "15:30", "15:35", "15:45":
        both.at(clock)
    for node, party in (both.home, A), (both.abroad, X):
        waits = any(name.startswith("neighbour/") for name in node.alarms())
        assert node.confirmed(party) == (None if waits else {"s": [20] * 24})


def test_a_schedule_that_is_dated_ahead_is_not_the_closing_one(link):
    both = sold(link("ro-hu-shadow"))
    nominate(both, 30, 30)
    node = both.home
    node.at("14:40")

    def theirs(clock, values, revision):
        trade = line("1", A, X, cai_for(SHADOW, A), values)
        return neighbour_schedule(when(MONDAY, clock), trade, revision=revision)

    assert "not your closing schedule" in node.send(theirs("15:40", 5, 1)).text
    node.at("15:31")
    assert node.confirmed(A) is None
    node.send(theirs("15:30", 30, 2))
    assert node.confirmed(A) == {"s": [30] * 24}
