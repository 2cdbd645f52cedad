from datetime import date

import pytest
from msgspec.structs import replace

from adapter.core.market.auctions.actions import AnnounceFallback, CancelAuction
from adapter.core.market.matching.partners import RegisterPartnership
from adapter.core.market.model.auctions import Auction
from adapter.core.market.rights.payment import MarkPaid
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from adapter.service.views import portfolio
from tests.support.long_term import (
    AUSTRIAN,
    DECEMBER,
    ROMANIAN,
    YEAR,
    YEARLY_CAI,
    band,
    held,
    jan,
    long_term,
    money,
    on_both_sides,
    open_yearly,
    partner_up,
    resale,
    sell_the_year,
)
from tests.support.market import (
    DAILY,
    EXPORT,
    HR,
    HU,
    IMPORT,
    MONDAY,
    TUESDAY,
    A,
    B,
    C,
    D,
    E,
    X,
    Y,
    bids,
    cai_for,
    capacity,
    hours,
    line,
    mw,
    neighbour_schedule,
    nomination,
    span,
    when,
)

BACK, BACK_DAILY = "HR-HU-Y-20270101", "HR-HU-D-20270112"


def border(link, rulebook, **options):
    """HU sells the year and HR the days."""
    both = link(rulebook, "hu-hr-daily", abroad=["hu-hr-daily"], start=DECEMBER)
    for node in both.home, both.abroad:
        partner_up(node, A, B, D)
    sell_the_year(both.home, **options)
    return both


def daily_ntc(both, values, way=EXPORT):
    both.abroad.send(capacity(values, way=way, sender=HR, to=HR, ntc=True))


def daily_auction(both, price):
    """E and D each ask for the whole offer, so that `price` is the result."""
    both.at(MONDAY, "09:30")
    offered = list(both.abroad.get(Auction, DAILY).offer.steps(span(TUESDAY), 60))
    for party in D, E:
        both.abroad.send(bids(party, (offered, price), to=HR))
    both.at("10:00")


def test_the_daily_offer_is_the_lower_ntc_less_the_netted_nominations(link):
    both = link(ROMANIAN, "hu-hr-daily", abroad=["hu-hr-daily"], start=DECEMBER)
    for node in both.home, both.abroad:
        partner_up(node, A, D)
    open_yearly(both.home)
    both.home.send(capacity(50, YEAR, IMPORT))
    both.home.send(band(A, (80, 1)))
    both.home.send(band(D, (50, 1), auction=BACK, way=IMPORT))
    both.at(MONDAY, "07:00")
    on_both_sides(both, long_term, A, [80] * 12 + [0] * 12)
    on_both_sides(both, long_term, D, 30, cai_for(BACK, D), way=IMPORT)
    daily_ntc(both, 120)
    both.abroad.send(capacity(100, sender=HU, to=HR, ntc=True))
    daily_ntc(both, 20, IMPORT)
    both.at("09:00")
    offers = [
        both.abroad.get(Auction, name).offer.steps(span(TUESDAY), 720)
        for name in (DAILY, BACK_DAILY)
    ]
    assert offers == [(100 - 80 + 30, 100 + 30), (20 - 30 + 80, 0)]


def test_the_daily_offer_waits_for_the_long_term_confirmation(link):
    both = border(link, ROMANIAN)
    both.at(MONDAY, "07:00")
    on_both_sides(both, long_term, A, 25)
    daily_ntc(both, 100)
    both.up = False
    both.at("09:20")
    assert both.abroad.get(Auction, DAILY).phase == "scheduled"
    both.up = True
    both.deliver()
    assert both.abroad.get(Auction, DAILY).offer.values == (75,)


def test_a_published_offer_follows_an_ntc_without_waiting_for_the_confirmation(link):
    both = border(link, ROMANIAN)
    both.at(MONDAY, "07:00")
    on_both_sides(both, long_term, A, 25)
    both.abroad.send(capacity(90, sender=HR, to=HR))
    both.up = False
    both.at("09:20")
    assert both.abroad.get(Auction, DAILY).offer.values == (90,)
    both.abroad.send(capacity(110, sender=HR, to=HR, ntc=True, revision=2))
    # All 100 MW of the year may yet be confirmed.
    assert both.abroad.get(Auction, DAILY).offer.values == (110 - 100,)
    both.up = True
    both.deliver()
    assert both.abroad.get(Auction, DAILY).offer.values == (110 - 25,)


def test_rights_not_yet_nominated_are_kept_out_of_an_earlier_daily_auction(link):
    both = border(link, ROMANIAN)
    both.abroad.send(capacity(130, MONDAY, sender=HR, to=HR, ntc=True))
    both.at(jan(8), "09:00")
    assert both.abroad.get(Auction, "HU-HR-D-20270111").offer.values == (30,)


def test_uiosi_pays_the_unused_right_the_neighbours_daily_price_hour_by_hour(link):
    both = border(link, ROMANIAN, paid=[A, B])
    both.at(MONDAY, "07:00")
    assert mw(both.abroad.mail(A, Kind.RIGHTS)[-1].series[0]) == [40] * 24
    both.home.send(long_term(A, 30))
    both.abroad.send(long_term(A, 10, to=HR))
    both.at("08:15")
    both.abroad.send(long_term(A, [30] * 12 + [10] * 12, to=HR, revision=2))
    daily_ntc(both, 100)
    daily_auction(both, [3] * 12 + [5] * 12)
    assert money(both.home, "uiosi") == {A: 12 * 10 * 3 + 12 * 30 * 5, B: 12 * 40 * (3 + 5)}
    assert money(both.abroad, "uiosi") == {}

    both.home.act(MarkPaid(cai=YEARLY_CAI[C], reason="paid late"))
    assert money(both.home, "uiosi")[C] == 12 * 20 * (3 + 5)
    story = both.home.view(
        portfolio.right_history,
        both.home.principal(A),
        YEARLY_CAI[A],
        hours(TUESDAY, "13:00", "14:00"),
    )
    assert [(row["why"], row["mw"]) for row in story["movements"] + story["uses"]] == [
        ("won", 40),
        ("nominated", 10),
        ("sold", 30),
    ]


def test_a_revised_daily_price_is_corrected_by_further_events(link):
    both = border(link, ROMANIAN)
    daily_ntc(both, 100)
    daily_auction(both, 3)
    (published,) = [
        d for d in both.abroad.mail("", Kind.PUBLICATION) if d.series[0].auction == DAILY
    ]
    series = published.series[1]
    revised = replace(
        series,
        periods=(replace(series.periods[0], price=tuple(p + 1 for p in series.periods[0].price)),),
    )
    both.home.send(replace(published, id="revised", series=(revised,)))
    assert money(both.home, "uiosi")[A] == 24 * 40 * 4


@pytest.mark.parametrize(("price", "paid"), [("1.25", 1.25), ("9.00", 2), (None, 0)])
def test_austrian_rights_are_lost_unless_resold_to_the_daily_auction(link, price, paid):
    both = border(link, AUSTRIAN)
    both.at(jan(10), "11:59")
    both.home.send(resale(A, 15))
    both.at("12:00")
    both.home.refuse(resale(B, 15), "A57")
    assert held(both.abroad, YEARLY_CAI[A]) == [25] * 24
    on_both_sides(both, long_term, A, 40)
    daily_ntc(both, 100)
    if price:
        daily_auction(both, price)
        assert both.abroad.get(Auction, DAILY).offer.values == (75,)
    else:
        both.abroad.act(CancelAuction(auction=DAILY, reason="platform failure"))
        both.at(MONDAY, "10:00")
    assert both.home.confirmed(A) == both.abroad.confirmed(A) == {"s": [25] * 24}
    assert money(both.home, "resale").get(A, 0) == 15 * 24 * paid
    assert money(both.home, "uiosi") == {}


def test_one_document_for_both_horizons_repeats_the_closed_series_unchanged(link):
    both = border(link, ROMANIAN)
    both.at(MONDAY, "07:00")
    yearly = line("y", A, A, YEARLY_CAI[A], 30, contract="A04")
    both.home.send(nomination(A, yearly, process="A17"))
    daily_ntc(both, 100)
    both.at("09:30")
    both.abroad.send(bids(A, (10, 1), to=HR))
    both.at("11:00")
    daily = line("d", A, A, cai_for(DAILY, A), 10)
    changed = line("y", A, A, YEARLY_CAI[A], 31, contract="A04")
    both.home.refuse(nomination(A, changed, daily, process="A17", revision=2), "A57")
    both.home.refuse(nomination(A, daily, process="A17", revision=2), "A52", "A57")
    both.home.send(nomination(A, yearly, daily, process="A17", revision=2))


@pytest.mark.parametrize(
    ("long", "daily", "horizon", "bound"),
    [
        (ROMANIAN, "hu-hr-daily", "D", True),
        (AUSTRIAN, "hu-hr-daily", "D", False),
        (AUSTRIAN, "bg-ro-shadow", "S", True),
    ],
)
def test_which_rights_need_a_registered_partner(desk, long, daily, horizon, bound):

    office, auction = desk(long, daily, start=DECEMBER), f"HU-HR-{horizon}-20270112"
    office.act(
        RegisterPartnership(
            border="HU-HR", party=A, partner=X, first_month=jan(1), last_month=jan(1)
        )
    )
    sell_the_year(office)
    office.at(MONDAY, "07:00")
    assert f"the registered partner is {X}" in office.refuse(long_term(A, 10), "A58")
    assert "none is registered" in office.refuse(long_term(B, 10), "A58")
    office.send(nomination(A, line("s", A, X, YEARLY_CAI[A], 10, contract="A04"), process="A12"))
    office.send(capacity(100))
    office.at("09:30")
    office.send(bids(A, (10, 1), auction=auction))
    office.act(AnnounceFallback(auction=auction)) if horizon == "S" else office.at("10:00")
    ack = office.offer(nomination(A, line("s", A, Y, cai_for(auction, A), 10)))
    assert ack.codes == (["A58"] if bound else [])


def test_a_partnership_is_exclusive_and_registered_five_working_days_ahead(desk):
    def register(party, partner):
        february = date(2027, 2, 1)
        office.act(
            RegisterPartnership(
                border="HU-HR",
                party=party,
                partner=partner,
                first_month=february,
                last_month=february,
            )
        )

    office = desk(AUSTRIAN, start=when(jan(25), "23:59"))
    register(A, X)
    for party, partner in (A, Y), (B, X):
        with pytest.raises(Refusal, match="are partners"):
            register(party, partner)
    office.at(jan(26))
    with pytest.raises(Refusal, match="by 2027-01-25"):
        register(B, Y)


@pytest.mark.parametrize(
    ("first", "revision", "final"), [("A17", 2, {"y": 10, "d": 7}), ("A12", 1, {"d": 7})]
)
def test_a_schedule_for_the_whole_day_repeats_what_has_closed(desk, first, revision, final):
    node = desk(AUSTRIAN, "hu-hr-daily", start=DECEMBER)
    partner_up(node, A)
    sell_the_year(node).at(MONDAY, "07:00")
    yearly, daily = (
        line("y", A, A, YEARLY_CAI[A], 30, contract="A04"),
        line("d", A, A, cai_for(DAILY, A), 7),
    )
    node.send(nomination(A, yearly, process=first))
    node.at("08:00")
    lower = line("1", A, A, YEARLY_CAI[A], 10, contract="A04")
    node.send(neighbour_schedule(node.now, lower, process="A12"))
    node.send(capacity(100))
    node.at("09:10")
    node.send(bids(A, (10, 1)))
    node.at("11:00")
    node.send(nomination(A, yearly, daily, process="A17", revision=revision))
    node.at("14:30")
    node.send(neighbour_schedule(node.now, daily))
    assert node.confirmed(A) == {name: [value] * 24 for name, value in final.items()}
