"""A dry run says which MW and prices a schedule or a bid document would change."""

import pytest

from adapter.core.market.standing_orders import SetDefaultNomination
from adapter.service.drafting.change_preview import NO_CHANGE
from adapter.service.drafting.dry_run import dry_run
from tests.support.desk import as_bytes
from tests.support.disputed import ask
from tests.support.long_term import guarantee
from tests.support.market import DAILY, TUESDAY, A, X, Y, bids, cai_for, capacity, line, nomination

CAI = cai_for(DAILY, A)


@pytest.fixture
def node(desk):
    node = desk("harmonised-daily")
    guarantee(node)
    node.send(capacity(100))
    node.at("09:10")
    node.send(bids(A, (60, 5), (10, 1)))
    return node


def changes(node, document):
    return ask(node, dry_run, A, as_bytes(document)).changes


def test_each_changed_period_of_a_bid_is_named(node):
    assert changes(node, bids(A, (60, 5), (10, 1), revision=2)) == (NO_CHANGE,)
    assert changes(node, bids(A, (60, [5] * 23 + [7]), revision=2)) == (
        f"Bid 1 in {DAILY}, 2027-01-12 23:00-24:00 CET: from 60 MW at 5.00 EUR to 60 MW at 7.00 EUR.",
        f"Bid 2 in {DAILY}, 2027-01-12: from 10 MW at 1.00 EUR to nothing.",
    )


def test_a_schedule_names_the_default_nomination_that_it_would_end(node):
    node.at("11:00")
    days = {"first_day": TUESDAY, "last_day": TUESDAY}
    node.act(
        SetDefaultNomination(party=A, partner=X, direction="HU-HR", rights="daily", mw=30, **days),
        A,
    )
    assert changes(node, nomination(A, line("1", A, X, CAI, 30))) == (NO_CHANGE,)
    assert changes(node, nomination(A, line("1", A, Y, CAI, [0] * 23 + [9]))) == (
        f"HU-HR with {X} under CAI {CAI}, 2027-01-12: from 30 to 0 MW.",
        f"HU-HR with {Y} under CAI {CAI}, 2027-01-12 23:00-24:00 CET: from 0 to 9 MW.",
    )
