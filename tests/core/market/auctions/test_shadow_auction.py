from datetime import date

import pytest

from adapter.core.market.auctions.actions import (
    AnnounceFallback,
    MoveAuction,
    PostponeAuction,
    ReportCoupling,
    WarnOfFallback,
)
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import is_sealed
from adapter.core.market.model.node_notices import FALLBACK_WARNING
from adapter.core.values.calendar import MINUTE
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from tests.support.market import HR, IMPORT, MONDAY, SHADOW, A, B, C, bids, capacity, codes, when


@pytest.fixture
def office(desk):
    return desk("ro-hu-shadow")


def test_bids_open_29_days_before_the_auction_day(office):
    last, too_far = date(2027, 2, 10), date(2027, 2, 11)
    office.send(bids(A, (10, 5), auction="HU-HR-S-20270210", period=last))
    office.refuse(bids(A, (10, 5), auction="HU-HR-S-20270211", period=too_far), "A57")


def test_an_early_bid_is_left_out_where_it_exceeds_the_offer(office):
    office.send(bids(A, (80, 9), auction=SHADOW))
    office.send(capacity([50] * 2 + [100] * 22))
    office.at("11:00")
    office.refuse(bids(B, (80, 5), auction=SHADOW), "A42", "A27")
    office.send(bids(B, (40, 5), auction=SHADOW))
    office.act(AnnounceFallback(auction=SHADOW))
    assert office.won(A, SHADOW) == [0] * 2 + [80] * 22
    assert office.won(B, SHADOW) == [40] * 2 + [20] * 22
    assert "2027-01-12 00:00-02:00 CET" in office.result(A, SHADOW)[0].reasons[0].text


def test_a_warning_leaves_bids_open_and_fallback_closes_both_directions(office):
    back = "HR-HU-S-20270112"
    office.send(capacity(100))
    office.send(capacity(100, way=IMPORT))
    office.at("12:00")
    office.act(WarnOfFallback(auction=SHADOW))
    assert "Warning" in office.mail(C, Kind.AUCTION_SPECIFICATION)[-1].series[0].reasons[0].text
    office.send(bids(A, (10, 5), auction=back, way=IMPORT))
    assert office.result(A, back) == []
    office.act(AnnounceFallback(auction=SHADOW))
    assert office.won(A, back) == [10] * 24
    office.refuse(bids(B, (10, 5), auction=SHADOW), "A57")
    with pytest.raises(Refusal, match="already published"):
        office.act(AnnounceFallback(auction=SHADOW))


def test_early_decoupling_clears_on_the_capacity_at_hand(office):
    office.send(capacity(100))
    office.send(bids(A, (10, 5), auction=SHADOW))
    office.at("10:10")
    office.act(AnnounceFallback(auction=SHADOW))
    assert office.won(A, SHADOW) == [10] * 24


@pytest.mark.parametrize("ending", ["coupling", "deadline"])
def test_without_fallback_it_is_cancelled_and_stays_sealed(office, ending):
    office.send(capacity(100))
    office.send(bids(A, (10, 5), auction=SHADOW))
    office.at("12:44:59")
    office.act(ReportCoupling(auction=SHADOW)) if ending == "coupling" else office.at("12:45")
    for party in A, B, HR.tso:
        notices = [d.series[0] for d in office.mail(party, Kind.AUCTION_SPECIFICATION)]
        assert [codes(notice) for notice in notices if notice.id == SHADOW] == [["A74"], ["A99"]]
    with pytest.raises(Refusal, match="cancelled"):
        office.act(AnnounceFallback(auction=SHADOW))
    office.at(date(2027, 1, 15))
    assert office.result(A, SHADOW) == []
    assert office.view(is_sealed, SHADOW, office.now)


def test_fallback_is_for_the_day_of_the_auction(office):
    with pytest.raises(Refusal, match="held on 2027-01-12"):
        office.act(AnnounceFallback(auction="HU-HR-S-20270113"))


@pytest.mark.parametrize(
    "action",
    [
        MoveAuction(auction=SHADOW, deadline="closes", to=when(MONDAY, "13:30"), reason="late"),
        MoveAuction(auction=SHADOW, deadline="results", to=when(MONDAY, "13:30"), reason="late"),
        PostponeAuction(auction=SHADOW, closes=when(MONDAY, "13:30"), reason="late"),
    ],
)
def test_a_later_end_keeps_both_directions_open_for_a_fallback(desk, action):
    node = desk("ro-hu-shadow")
    node.send(capacity(100))
    node.send(capacity(100, way=IMPORT))
    node.act(action)
    node.at("13:00")
    assert [auction.phase for auction in node.act(AnnounceFallback(auction=SHADOW))] == [
        "published"
    ] * 2


@pytest.mark.parametrize(("warns", "reason"), [(True, ""), (False, FALLBACK_WARNING.text)])
def test_the_neighbour_learns_of_a_warning_but_not_from_an_operators_words(link, warns, reason):
    both = link("ro-hu-shadow")
    both.home.send(capacity(100))
    both.at("12:00")
    if warns:
        both.home.act(WarnOfFallback(auction=SHADOW))
    to = both.home.get(Auction, SHADOW).deadlines["closes"] + MINUTE
    both.home.act(MoveAuction(auction=SHADOW, deadline="closes", to=to, reason=reason or "late"))
    both.deliver()
    copies = [both.abroad.get(Auction, name) for name in (SHADOW, "HR-HU-S-20270112")]
    assert [copy.warned for copy in copies] == [warns, warns]
    assert copies[0].notice == both.home.get(Auction, SHADOW).notice
