"""A template or a draft ends a default nomination only where the trader changes something."""

import pytest

from adapter.cli.demo.sandbox import border_settings
from adapter.core.market.matching.default_nominations import DefaultNomination
from adapter.core.market.standing_orders import SetDefaultNomination, WithdrawDefaultNomination
from adapter.service.drafting.intraday import draft_flat_nomination
from adapter.service.drafting.schedule_template import schedule_template
from tests.support.disputed import ask, assert_all_verifies
from tests.support.intraday import CONTINUOUS, by_step, request, stated
from tests.support.market import HU, RO, TUESDAY, A, hours

TO_RO = {"auction": "HU-RO-I-20270112", "way": (HU.area, RO.area)}


@pytest.fixture
def node(desk):
    """A has intraday rights at 03:00 on two borders, and a default nomination on HU-RO."""
    rules = ["harmonised-daily", CONTINUOUS]
    node = desk(*rules, more=[border_settings(HU, RO, rules, rules)])
    node.at("18:10")
    node.send(stated(100))
    node.send(stated(100, way=TO_RO["way"]))
    days = {"first_day": TUESDAY, "last_day": TUESDAY}
    node.act(
        SetDefaultNomination(party=A, partner=A, direction="HU-RO", rights="intraday", **days), A
    )
    node.send(request(A, {3: 20}))
    node.send(request(A, {3: 7}, **TO_RO))
    return node


def template(node, row=b"03:00-04:00,7,0"):
    """Return A's template with that row for 03:00. The default's column comes first."""
    body = ask(node, schedule_template, A, TUESDAY, "csv").body
    assert b"03:00-04:00,7,0" in body
    return body.replace(b"03:00-04:00,7,0", row)


def sent_to_romania(node):
    """Let A win 9 MW more for 10:00, and return what is then nominated on HU-RO."""
    node.send(request(A, {10: 9}, **TO_RO))
    node.at(TUESDAY, "09:20")
    return [by_step(series) for series in node.mail(RO.tso, "schedule")[-1].series]


def test_an_unchanged_template_changes_no_record(node):
    before = node.state()
    assert "nothing has changed" in node.send(template(node), A).text
    assert node.state() == before
    assert sent_to_romania(node) == [{3: 7, 10: 9}]


def test_the_same_template_counts_anew_once_the_default_is_withdrawn(node):
    body = template(node)
    node.send(body, A)
    (order,) = node.find(DefaultNomination, "HU-RO")
    node.act(WithdrawDefaultNomination(party=A, number=order.entry), A)
    node.send(body, A)
    assert sent_to_romania(node) == [{3: 7}]


def test_a_template_that_is_filled_in_for_another_border_leaves_the_default_in_force(node):
    ack = node.send(template(node, b"03:00-04:00,7,20"), A)
    assert "Your default nomination stays in force" in ack.text
    assert sent_to_romania(node) == [{3: 7, 10: 9}]
    assert_all_verifies(node)


@pytest.mark.parametrize(
    ("row", "expected"), [(b"03:00-04:00,5,0", {3: 5}), (b"03:00-04:00,0,0", {})]
)
def test_a_changed_column_takes_the_place_of_the_default(node, row, expected):
    node.send(template(node, row), A)
    assert sent_to_romania(node) == [expected]


def test_a_draft_for_another_border_leaves_the_default_in_force(node):
    node.send(
        node.view(draft_flat_nomination, A, "HU-HR", hours(TUESDAY, "03:00", "04:00"), 20, node.now)
    )
    assert sent_to_romania(node) == [{3: 7, 10: 9}]
