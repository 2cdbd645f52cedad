"""Offices choose their own auction ids, so one may name an auction that another holds."""

import pytest
from msgspec.structs import replace

from adapter.core.engine.amendments import AMENDMENTS, OWN_AUCTIONS_ONLY, SETTINGS_CHECKED
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.auctions.results import TOTAL_RESULT_PREFIX
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.parties import RegisterParty
from adapter.service.views.flows import day_flows
from tests.support.foreign.office import DAILY_AUCTION, ForeignOffice
from tests.support.foreign_border import DAILY, DAILY_OFFICE, LONG_TERM_OFFICE, ForeignBorder, flat
from tests.support.long_term import held
from tests.support.market import DAILY as OUR_AUCTION
from tests.support.market import EXPORT, HR, HU, MONDAY, TUESDAY, A, bids, capacity, span, when

pytestmark = pytest.mark.whole_node

BIDDING = when(MONDAY, "07:00"), when(MONDAY, "10:00")


def announced(desk, folder):
    """Return a border whose daily office offers 100 MW. Curtailments cut unsold MW first."""
    border = ForeignBorder(desk, folder, "here", daily="hu-hr-daily")
    node, office = border.node, border.daily_office
    node.send(office.specification(node.now, BIDDING, flat(100)), office.eic)
    return border


def right_after_a_cut_by_70_mw(node):
    day = span(TUESDAY)
    node.act(Curtail(direction="HU-HR", start=day.start, end=day.end, by_mw=70, reason="Ice."))
    return held(node, DAILY.cai)


# Of the 100 MW on offer, 40 are sold. A cut by 70 MW takes the 60 unsold, and 10 from the right.
# Before the amendment the other office's document made all 100 count as unsold.
@pytest.mark.parametrize(("amended", "expected_mw"), [(True, 30), (False, 40)])
def test_another_offices_no_bids_leave_the_sold_mw_alone(
    desk, tmp_path, monkeypatch, amended, expected_mw
):
    if not amended:
        monkeypatch.delitem(AMENDMENTS, OWN_AUCTIONS_ONLY.name)
    border = announced(desk, tmp_path)
    node, other = border.node, border.long_term_office
    border.grant(DAILY, flat(40))
    node.send(other.no_bids(node.now), other.eic)
    assert right_after_a_cut_by_70_mw(node) == flat(expected_mw)


def test_another_offices_awards_under_the_same_id_are_rights_but_no_sale_of_this_auction(
    desk, tmp_path
):
    border = announced(desk, tmp_path)
    node, other = border.node, border.long_term_office
    border.grant(DAILY, flat(40))
    node.send(other.daily_results(node.now, "1.00", {"ONE": (A, flat(5))}, "A04"), other.eic)
    assert (right_after_a_cut_by_70_mw(node), held(node, "ONE")) == (flat(30), flat(5))


@pytest.mark.parametrize("document_id", ["RESULTS_D", f"{TOTAL_RESULT_PREFIX}D"])
def test_the_neighbour_cannot_end_a_third_partys_auction(desk, tmp_path, document_id):
    border = announced(desk, tmp_path)
    node, office = border.node, border.daily_office
    neighbour = ForeignOffice(HR.tso, HU.tso, EXPORT, TUESDAY)
    node.send(neighbour.no_bids(node.now, document_id), HR.tso)
    node.send(office.specification(node.now, BIDDING, flat(80)), office.eic)
    auction = node.get(Auction, DAILY_AUCTION)
    assert (auction.phase, auction.offer.peak) == (Phase.OFFERED, 80)


def test_another_office_cannot_announce_the_auction_anew(desk, tmp_path):
    border = announced(desk, tmp_path)
    node, other = border.node, border.long_term_office
    other.specification(node.now, BIDDING, flat(10), "A04")  # so that the next is revision 2
    body = other.specification(node.now, BIDDING, flat(10), "A04")
    refusal = node.refuse(body, "A78", sender=other.eic)
    assert f"another office already uses the id {DAILY_AUCTION}" in refusal
    assert node.get(Auction, DAILY_AUCTION).offer.peak == 100


def test_the_auctions_own_office_ends_it_without_bids(desk, tmp_path):
    border = announced(desk, tmp_path)
    node, office = border.node, border.daily_office
    node.send(office.no_bids(node.now), office.eic)
    assert node.get(Auction, DAILY_AUCTION).phase is Phase.PUBLISHED


@pytest.mark.parametrize("amended", [True, False])
def test_an_office_states_no_capacity_for_the_other_offices_auctions(
    desk, tmp_path, monkeypatch, amended
):
    if not amended:
        monkeypatch.delitem(AMENDMENTS, OWN_AUCTIONS_ONLY.name)
    node = ForeignBorder(desk, tmp_path, "here").node
    node.send(replace(capacity(100), sender=DAILY_OFFICE, sender_role="A07"), DAILY_OFFICE)
    wrong = replace(capacity(7), sender=LONG_TERM_OFFICE, sender_role="A07")
    ack = node.offer(wrong, LONG_TERM_OFFICE)
    shown = node.view(day_flows, node.view(setup_of).borders[0], TUESDAY).figures["HU-HR"]
    assert (ack.codes, shown["offer"][0]) == ((["A78"], 100) if amended else ([], 7))


@pytest.fixture
def as_an_earlier_release(monkeypatch):
    """Accept a change of office under sold rights, which left such states in stored data."""
    monkeypatch.delitem(AMENDMENTS, SETTINGS_CHECKED.name)


def test_an_auction_that_began_here_stays_ours_when_the_neighbour_becomes_the_office(
    desk, configure, as_an_earlier_release
):
    node = desk("hu-hr-daily")
    node.send(capacity(100))
    node.at("09:50")
    node.send(bids(A, (60, 5)))
    configure("hu-hr-daily", allocates=[], start=node.now)
    node.restart()
    neighbour = ForeignOffice(HR.tso, HU.tso, EXPORT, TUESDAY)
    for _ in range(5):  # so that its revision is above ours
        body = neighbour.specification(node.now, BIDDING, flat(10))
    body = body.replace(DAILY_AUCTION.encode(), OUR_AUCTION.encode())
    assert "another office" in node.refuse(body, "A78", sender=HR.tso)
    node.at("10:30")
    assert node.won(A, OUR_AUCTION) == flat(60)


def test_a_former_office_cannot_withdraw_its_awards(desk, configure, as_an_earlier_release):
    def settings(office):
        return {"allocates": (), "border": {"neighbour_software": "other", "allocator": office}}

    node = desk("hu-hr-daily", start=BIDDING[0], **settings(DAILY_OFFICE))
    node.act(RegisterParty(eic=DAILY_OFFICE, name="Office", role=Role.ALLOCATOR))
    former = ForeignOffice(DAILY_OFFICE, HU.tso, EXPORT, TUESDAY)
    node.send(former.specification(node.now, BIDDING, flat(100)), former.eic)
    node.send(former.daily_results(node.now, "1.00", {DAILY.cai: (A, flat(40))}), former.eic)
    configure("hu-hr-daily", start=node.now, **settings(LONG_TERM_OFFICE))
    node.restart()
    assert "is left as it is" in node.send(former.no_bids(node.now), former.eic).text
    assert right_after_a_cut_by_70_mw(node) == flat(30)
