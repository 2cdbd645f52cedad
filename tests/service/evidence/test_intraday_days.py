"""The evidence of an intraday day verifies, and keeps an open round's bids sealed."""

import re

import pytest

from adapter.core.values.calendar import DAY
from tests.support.disputed import AUDITOR, audit, checked, export, files_of
from tests.support.intraday_queries import (
    FREE,
    ROUNDS,
    SECOND,
    SECOND_HOURS,
    by_hour,
    curtail,
    morning,
    neighbour_sends,
    nominate,
    opened,
    request,
    trade,
)
from tests.support.market import TUESDAY, A, B, bids, hours


def continuous(desk):
    node = morning(opened(desk))
    node.send(request(B, "TOO-MUCH", {10: 80}))
    node.send(bids(B, (5, 0), auction=FREE, period=hours(TUESDAY, "14:00", "16:00"), id="SHORT"))
    assert not node.offer(request(B, "LATE", {8: 1})).accepted
    curtail(node, "08:00", "10:00", to_mw=5)
    return node


def rounds(desk):
    node = opened(desk, ROUNDS)
    node.at(TUESDAY, "06:00")
    for party in A, B:
        node.send(bids(party, (70, 0), auction=SECOND, period=SECOND_HOURS))
    node.at("06:20")
    nominate(node, trade({8: 50, 9: 50}, auction=SECOND))
    node.at("07:00")
    neighbour_sends(node, trade({8: 40, 9: 50}, auction=SECOND))
    curtail(node, "08:00", "10:00", to_mw=20)
    return node


@pytest.mark.slow
@pytest.mark.parametrize("play", [continuous, rounds])
def test_the_day_verifies_while_it_runs_and_when_it_is_over(desk, play):
    node = play(desk)
    for moment in node.now, TUESDAY + DAY * 2:
        node.at(moment)
        verdict = checked(node, export(node, AUDITOR))
        assert (verdict.replayed.differences, verdict.replayed.caveats) == ([], [])
        own = export(node, A)
        checked(node, own)
        assert not [name for name, body in files_of(own).items() if B.encode() in body]
    assert audit(node) == []


def test_the_timeline_folds_the_gates_of_quiet_windows_and_names_their_hours(desk):
    node = continuous(desk)
    node.at(TUESDAY + DAY)
    page = files_of(export(node, A))["timeline.html"].decode()
    assert "For 2027-01-12 15:00-16:00 CET." in page
    # The 24 windows have 48 gates or more, but A has something in only three of them.
    assert len(re.findall("Gate: (?:nomination gate|cut off)", page)) == 48
    assert page.count("<tr") < 48


def test_bids_stay_sealed_while_their_round_is_open_and_under_a_wrong_id(desk):
    node = opened(desk, ROUNDS)
    node.at(TUESDAY, "06:00")
    node.send(bids(A, (10, "777.77"), auction=SECOND, period=SECOND_HOURS))
    misplaced = bids(B, (by_hour({8: 10}), "777.77"), auction="HU-HR-I1-20270112")
    assert not node.offer(misplaced).accepted
    bundle = export(node, AUDITOR)
    assert not [name for name, body in files_of(bundle).items() if re.search(rb"777\.?77", body)]
    assert checked(node, bundle).replayed.differences == []


def test_a_priced_bid_under_the_id_of_continuous_allocation_stays_sealed(desk):
    node = opened(desk)
    assert not node.offer(bids(A, (10, "777.77"), auction=FREE)).accepted
    assert not [name for name, body in files_of(export(node, AUDITOR)).items() if b"777.77" in body]
