"""An honest node's evidence verifies for every kind of day, at any age."""

import json
from datetime import date

import pytest

from adapter.core.market.auctions.actions import AnnounceFallback, CancelAuction
from adapter.core.values.calendar import DAY
from tests.support import long_term as lt
from tests.support.accounts import ISSUER, balance, curtail, pay, win
from tests.support.disputed import (
    AUDITOR,
    assert_all_verifies,
    audit,
    checked,
    export,
    files_of,
    place_bids,
    play_the_day,
    with_auditor,
)
from tests.support.market import (
    DAILY,
    SHADOW,
    TUESDAY,
    A,
    B,
    D,
    X,
    bids,
    capacity,
    hours,
    line,
    neighbour_schedule,
    nomination,
    when,
)


def cancelled(desk):
    node = place_bids(desk("hu-hr-daily"))
    node.act(CancelAuction(auction=DAILY, reason="a fault"))
    return node, TUESDAY, set()


def shadow_without_fallback(desk):
    node = with_auditor(desk("ro-hu-shadow"))
    node.send(capacity(100))
    node.send(bids(A, (10, "777.77"), auction=SHADOW))
    node.offer(bids(B, (10, "777.777"), auction=SHADOW))
    return node, TUESDAY, set()


def long_term(desk):
    node = lt.sell_the_year(with_auditor(desk(lt.AUSTRIAN, start=lt.DECEMBER)), paid=())
    node.act(ISSUER)
    node.at(date(2026, 12, 18), "09:00")
    pay(node, A, balance(node, A)["open_eur"])
    node.send(lt.offer(A, D, 5, lt.jan(20)))
    node.send(lt.confirm(A, D, 5, lt.jan(20)))
    return node, TUESDAY, {lt.YEARLY}


def curtailed(desk):
    node = play_the_day(desk("hu-hr-daily"))
    curtail(node, hours(TUESDAY, "17:00", "19:00"), to_mw=5)
    return node, TUESDAY, {DAILY}


def clock_change(desk):
    day = date(2027, 10, 31)
    node = with_auditor(desk("ro-hu-shadow", start=when(day - DAY * 2)))
    win(node, "ro-hu-shadow", None, day, 30, 2)
    trade = line("s", A, X, node.cai(A, "HU-HR-S-20271031"), 20, day)
    node.send(nomination(A, trade, day=day))
    node.at("15:30")
    node.send(neighbour_schedule(node.now, trade, day=day))
    assert node.confirmed(A) == {"s": [20] * 25}
    return node, day, {"HU-HR-S-20271031"}


@pytest.mark.parametrize(
    "play", [cancelled, shadow_without_fallback, long_term, curtailed, clock_change]
)
def test_the_day_verifies_at_once_and_when_it_is_over(desk, play):
    node, day, cleared = play(desk)
    for moment in node.now, when(day + DAY * 3):
        node.at(moment)
        bundle = export(node, AUDITOR, day)
        found = checked(node, bundle).replayed
        assert (found.differences, found.caveats, found.cleared) == ([], [], cleared)
    assert audit(node) == []


def test_bids_that_stay_sealed_leave_no_bidder_and_no_price_in_the_bundle(desk):
    node, day, _ = shadow_without_fallback(desk)
    node.at(day + DAY * 3)
    files = files_of(export(node, AUDITOR))
    assert not [name for name, body in files.items() if b"777.77" in body or b"77777" in body]
    assert not [name for name, body in files.items() if f"{SHADOW}/{A}".encode() in body]


@pytest.mark.slow
def test_a_bundle_holds_no_more_on_an_older_node(desk):
    """The same day twice, five weeks apart, by a trader who has had invoices in between."""
    node, shapes = with_auditor(desk("hu-hr-daily")), []
    node.act(ISSUER)
    for week in range(1, 7):
        day = TUESDAY + DAY * 7 * week
        win(node, "hu-hr-daily", day - DAY, day, 30, 2)
        node.at(day + DAY, "09:00")
        if week in (1, 6):
            files = files_of(export(node, AUDITOR, day))
            states = [json.loads(body) for name, body in files.items() if name.startswith("state/")]
            shapes.append(
                (
                    sum(name.startswith(("messages/", "context/")) for name in files),
                    sum(len(state.get("met", ())) for state in states),
                )
            )
            assert_all_verifies(node, [day])
    assert shapes[0] == shapes[1]


def test_an_id_that_was_used_for_a_sealed_bid_shows_nothing_of_it(desk):
    node = with_auditor(desk("ro-hu-shadow"))
    node.send(bids(A, (10, 5), auction=SHADOW, id="Z"))
    withdrawn = node.send(bids(A, auction=SHADOW, id="Z", revision=2)).entry
    day, auction = TUESDAY + DAY, "HU-HR-S-20270113"
    node.at(TUESDAY, "11:00")
    node.send(capacity(100, day))
    refused = node.offer(bids(A, (10, 5), auction=auction, period=day, id="Z")).entry
    node.send(bids(A, (10, 5), auction=auction, period=day, id="Z", revision=3))
    node.act(AnnounceFallback(auction=auction))
    bundle = export(node, AUDITOR, day)
    states = [
        json.loads(body) for name, body in files_of(bundle).items() if name.startswith("state/")
    ]
    assert withdrawn not in [held.get("entry") for state in states for held in state.get("met", ())]
    found = checked(node, bundle).replayed
    assert (found.differences, found.caveats) == (
        [],
        [f"A bid that is still sealed bears on entry {refused}."],
    )
