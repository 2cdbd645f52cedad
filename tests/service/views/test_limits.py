"""The sentence that gives a curtailment's limit in MW, and the hours in which it holds."""

import pytest

from adapter.core.engine.setup import setup_of
from adapter.core.market.curtailment.orders import Curtail, LiftCurtailment, ShortenCurtailment
from adapter.service.views.limits import limits
from tests.support.bare_core import BareCore
from tests.support.market import TUESDAY, capacity, span, when

STAYS = "but what it has cut stays cut."


@pytest.fixture
def office(configure):
    """It offers 100 MW until noon, and then 10 MW less in each hour until there are none."""
    node = BareCore(configure("hu-hr-daily"))
    node.send(capacity([100] * 12 + list(range(90, 0, -10)) + [0] * 3))
    node.at("09:45")
    return node


def curtail(node, start, end, **amount):
    during = {"start": when(TUESDAY, start), "end": when(TUESDAY, end)}
    return node.act(Curtail(direction="HU-HR", reason="Works.", **during, **amount))["curtailment"]


def limit(node):
    (found,) = node.view(limits, node.view(setup_of).borders[0].name, span(TUESDAY), node.now)
    return found


@pytest.mark.parametrize(
    ("start", "end", "amount", "expected"),
    [
        ("08:00", "10:00", {"to_mw": 0}, "to 0 MW for 2027-01-12 08:00-10:00 CET"),
        (
            "11:00",
            "13:00",
            {"by_mw": 30},
            "to 70 MW for 2027-01-12 11:00-12:00 CET and to 60 MW for 2027-01-12 12:00-13:00 CET",
        ),
        ("11:00", "16:00", {"by_mw": 5}, "to between 55 and 95 MW for 2027-01-12 11:00-16:00 CET"),
        (
            "20:00",
            "23:00",
            {"by_mw": 4},
            "to 6 MW for 2027-01-12 20:00-21:00 CET and by 4 MW for 2027-01-12 21:00-23:00 CET",
        ),
    ],
)
def test_a_limit_is_given_in_mw_with_its_hours(office, start, end, amount, expected):
    curtail(office, start, end, **amount)
    assert limit(office).text == f"HU-HR is curtailed {expected}."


def test_a_limit_follows_its_shortening_and_lifting(office):
    number = curtail(office, "06:00", "10:00", to_mw=30)
    office.act(ShortenCurtailment(curtailment=number, end=when(TUESDAY, "08:00"), reason="Sooner."))
    assert limit(office).text == (
        "HU-HR is curtailed to 30 MW for 2027-01-12 06:00-08:00 CET. "
        f"The limit is lifted for 2027-01-12 08:00-10:00 CET, {STAYS}"
    )
    assert limit(office).can_be_lifted
    office.act(LiftCurtailment(curtailment=number, reason="Mended."))
    assert limit(office).text == (
        f"HU-HR was curtailed for 2027-01-12 06:00-10:00 CET. The limit is lifted, {STAYS}"
    )
    assert not limit(office).can_be_lifted


def test_a_limit_whose_hours_are_over_is_no_longer_in_force(office):
    curtail(office, "06:00", "08:00", to_mw=30)
    office.at(TUESDAY, "08:00")
    assert limit(office).text == "HU-HR was curtailed to 30 MW for 2027-01-12 06:00-08:00 CET."
    assert not limit(office).in_force


def test_only_the_tso_that_ordered_a_limit_can_lift_it(link):
    both = link("hu-hr-daily")
    curtail(both.home, "06:00", "08:00", to_mw=30)
    both.deliver()
    ordered, followed = limit(both.home), limit(both.abroad)
    assert (followed.text, followed.in_force) == (ordered.text, True)
    assert (ordered.can_be_lifted, followed.can_be_lifted) == (True, False)
