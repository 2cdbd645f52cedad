"""Corrections that travel together, and closed series that come back as they were confirmed."""

from datetime import date

import pytest

from adapter.cli.demo.sandbox import invented_eic
from tests.support.harmonised import DAILY_RULES, LONG_TERM_RULES, sell_the_year
from tests.support.long_term import YEARLY_CAI
from tests.support.market import (
    DAILY,
    HR,
    MONDAY,
    TUESDAY,
    A,
    X,
    Y,
    bids,
    capacity,
    line,
    mw,
    neighbour_schedule,
    nomination,
    span,
    when,
)


def with_right(desk, matching, more_series):
    """Return a node in its correction cycle. A has nominated 10 MW, and so many series of zeros."""
    node = desk("harmonised-daily", border={"matching": matching})
    node.send(capacity(100))
    node.at("09:10")
    node.send(bids(A, (50, 0)))
    node.at("11:00")
    cai = node.cai(A, DAILY)
    zeros = [line(f"z{n}", A, invented_eic(f"p{n}x"), cai, 0) for n in range(more_series)]

    def nominate(value, revision):
        return node.send(nomination(A, line("1", A, X, cai, value), *zeros, revision=revision))

    nominate(10, 1)
    node.at("14:30")
    return node, nominate


def sent(node):
    """Return the MW of A's trade in each schedule that the neighbour was sent for the day."""
    schedules = (one for one in node.mail(HR.tso, "schedule") if one.interval == span(TUESDAY))
    return [max(max(mw(series)) for series in schedule.series) for schedule in schedules]


def test_a_border_of_100_series_sends_each_correction_at_once(desk):
    node, nominate = with_right(desk, "both", 99)
    nominate(11, 2)
    nominate(12, 3)
    assert sent(node) == [10, 11, 12]


def test_on_a_larger_one_the_corrections_of_a_minute_travel_together(desk):
    node, nominate = with_right(desk, "both", 100)
    nominate(11, 2)
    node.at("14:30:59")
    nominate(12, 3)
    assert sent(node) == [10]
    node.at("14:31")
    assert sent(node) == [10, 12]


@pytest.mark.parametrize("matching", ["both", "neighbour"])
def test_a_correction_in_the_last_minute_goes_with_the_cut_off(desk, matching):
    node, nominate = with_right(desk, matching, 100)
    node.at("15:29:30")
    nominate(11, 2)
    node.at("15:30")
    assert sent(node) == [10, 11]
    node.at("15:32")
    assert sent(node) == [10, 11]


def test_a_closed_long_term_series_may_come_back_as_confirmed(desk):
    node = sell_the_year(desk(LONG_TERM_RULES, DAILY_RULES, start=when(date(2026, 12, 1))))
    node.at(MONDAY, "07:00")

    def yearly(value, id="1", partner=X):
        return line(id, A, partner, YEARLY_CAI[A], value, contract="A04")

    node.send(nomination(A, yearly(30), process="A17"))
    node.at("08:30")
    node.send(neighbour_schedule(node.now, yearly(20), process="A12"))
    node.send(capacity(100))
    node.at("09:10")
    node.send(bids(A, (5, 0)))
    node.at("11:00")
    daily = line("2", A, X, node.cai(A, DAILY), 5)
    node.refuse(nomination(A, yearly(25), daily, process="A17", revision=2), "A57")
    node.send(nomination(A, yearly(20), yearly(0, "3", Y), daily, process="A17", revision=2))
    node.send(nomination(A, yearly(30), daily, process="A17", revision=3))
    assert node.confirmed(A) == {"1": [20] * 24}
