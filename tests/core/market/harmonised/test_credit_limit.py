from datetime import date
from decimal import Decimal

import pytest
from msgspec.structs import replace

from adapter.cli.demo.sandbox import border_settings
from adapter.core.engine.amendments import AMENDMENTS, CREDIT_IN_ORDER
from adapter.core.market.auctions import bids as bid_rules
from adapter.core.market.auctions.actions import (
    AnnounceFallback,
    CancelAuction,
    MoveAuction,
    ScheduleAuction,
)
from adapter.core.market.settlement.credit_limit import credit_position
from adapter.core.market.settlement.guarantees import RecordGuarantee
from adapter.core.market.standing_orders import Offer, SetDefaultBid
from adapter.core.values.calendar import Interval, day_of
from adapter.service.drafting.dry_run import dry_run
from adapter.service.errors import Forbidden
from adapter.service.views.credit import credit
from tests.support.accounts import ISSUER, pay
from tests.support.bare_core import BareCore
from tests.support.desk import as_bytes
from tests.support.disputed import checked, export, files_of, settled
from tests.support.harmonised import DAILY_RULES, LONG_TERM_RULES, SHADOW_RULES, awards
from tests.support.long_term import DECEMBER, YEAR, YEARLY, band, jan, open_yearly, variant
from tests.support.market import (
    DAILY,
    EXPORT,
    HU,
    IMPORT,
    MONDAY,
    RO,
    SHADOW,
    A,
    B,
    bids,
    capacity,
    when,
)

BACK = "HR-HU-D-20270112"
# The most an hour is 5 x 30, and not 10 x 10 or 1 x 60: EUR 3,600 a day.
LADDER = (10, 10), (20, 5), (30, 1)


def lodge(office, euros, party=A, **terms):
    office.act(RecordGuarantee(party=party, amount=Decimal(euros), **terms))


def seen_by(office, party=A):
    return office.view(credit, office.principal(party), day_of(office.now))


@pytest.fixture
def office(desk):
    node = desk(DAILY_RULES)
    node.send(capacity(100))
    node.send(capacity(100, way=IMPORT))
    node.at("09:00")
    return node


@pytest.mark.parametrize(
    ("lodged", "vat", "won"),
    [
        ("3600", False, [10, 20, 30]),
        ("3599.99", False, [10, 0, 0]),
        ("2400", False, [10, 0, 0]),
        ("2399.99", False, [0, 0, 0]),
        ("4572", True, [10, 20, 30]),
        ("4571.99", True, [10, 0, 0]),
    ],
)
def test_an_excess_warns_and_the_lowest_prices_go_at_the_gate(office, lodged, vat, won):
    lodge(office, lodged)
    if vat:
        office.act(ISSUER)
    assert office.send(bids(A, *LADDER)).codes == ["A10"] * (0 in won)
    office.at("09:30")
    assert awards(office, DAILY) == (0, {A: won})
    assert ("credit limit" in office.result(A, DAILY)[2].reasons[0].text) == (0 in won)


def test_a_price_goes_in_all_hours_at_once(office):
    lodge(office, 1000)
    office.send(bids(A, (10, [9] * 8 + [2] * 16)))
    office.at("09:30")
    assert office.won(A, DAILY) == [10] * 8 + [0] * 16


def test_bids_at_nothing_need_no_credit(office):
    assert not office.send(bids(A, (10, 0))).codes
    office.at("09:30")
    assert office.won(A, DAILY) == [10] * 24


def test_what_counts_is_the_limit_at_the_gate(office):
    office.send(bids(A, *LADDER))
    lodge(office, 3000)
    pay(office, A, 600)
    office.at("09:30")
    assert awards(office, DAILY)[1] == {A: [10, 20, 30]}


def test_other_bids_results_and_invoices_are_owed_and_a_guarantee_expires(office):
    office.act(ISSUER)
    lodge(office, 10_000, until=date(2027, 2, 20))
    lodge(office, 10_000, B)
    office.send(bids(A, (100, 2)))
    office.send(bids(B, (1, 1)))
    office.send(bids(A, (10, 1), auction=BACK, way=IMPORT))
    shown = seen_by(office)
    # 100 x 2 x 24 and 10 x 1 x 24, with 27 % VAT.
    assert [
        (auction["auction"], auction["may_cost_eur"], auction["limit_eur"])
        for auction in shown["auctions"]
    ] == [
        (DAILY, 6096, 10_000),
        (BACK, Decimal("304.80"), 10_000 - 6096),
    ]
    office.at("09:30")
    assert [seen_by(office)[n] for n in ("uninvoiced_eur", "free_eur")] == [6096, 3904]
    office.at(date(2027, 2, 20))
    assert [seen_by(office)[n] for n in ("invoiced_eur", "free_eur")] == [6096, 3904]
    office.at(date(2027, 2, 21))
    assert seen_by(office)["free_eur"] == 0


def test_one_guarantee_cannot_be_spent_in_two_auctions(office):
    lodge(office, 2400)
    lodge(office, 10_000, B)
    for name, options in (DAILY, {}), (BACK, {"way": IMPORT}):
        office.send(bids(A, (100, 1), auction=name, **options))
        office.send(bids(B, (1, "0.5"), auction=name, **options))
    office.at("09:30")
    assert sorted(office.won(A, name)[0] for name in (DAILY, BACK)) == [0, 100]


def test_void_bids_count_no_longer(office):
    lodge(office, 2400)
    office.send(bids(A, (100, 1)))
    office.act(CancelAuction(auction=DAILY, reason="an outage"))
    assert seen_by(office)["free_eur"] == 2400


def test_the_operator_is_not_shown_it(office):
    with pytest.raises(Forbidden, match="yours is operator"):
        seen_by(office, HU.tso)


@pytest.mark.parametrize(("lodged", "won"), [("14600", 10), ("14599.99", 0)])
def test_of_a_year_two_months_count(desk, lodged, won):
    office = desk(LONG_TERM_RULES, start=DECEMBER)
    dates = dict.fromkeys(("offer", "closes", "results"), day_of(DECEMBER))
    office.act(
        ScheduleAuction(border="HU-HR", product="yearly", delivery=jan(1), reason="agreed", **dates)
    )
    office.send(capacity(100, YEAR))
    lodge(office, lodged)
    office.at("12:00")
    office.send(band(A, (10, 1)))
    before = seen_by(office)
    office.at("17:59")
    assert seen_by(office) == before
    office.at("18:00")
    assert awards(office, YEARLY)[1] == {A: [won]}


def test_a_gate_that_rests_on_a_sealed_bid_elsewhere_is_no_fault(desk):
    """The yearly auction is still open when the day's evidence is checked."""
    office = desk(LONG_TERM_RULES, DAILY_RULES)
    dates = {"offer": MONDAY, "closes": jan(20), "results": jan(20), "delivery": date(2028, 1, 1)}
    office.act(ScheduleAuction(border="HU-HR", product="yearly", reason="agreed", **dates))
    year = Interval.of_year(dates["delivery"])
    office.send(capacity(100, year))
    lodge(office, 15_000)
    office.at("12:00")
    office.send(band(A, (10, 1), auction="HU-HR-Y-20280101", period=year))
    office.send(capacity(100, jan(13)))
    office.at(jan(12), "09:00")
    office.send(bids(A, (100, 1), auction="HU-HR-D-20270113", period=jan(13)))
    office.at("09:30")
    assert office.won(A, "HU-HR-D-20270113") == [0] * 24


def test_a_default_bid_is_shown_against_the_limit_until_the_trader_bids_itself(office):
    lodge(office, 3000)
    offers = tuple(Offer((mw,), (Decimal(price),)) for mw, price in LADDER)
    office.act(SetDefaultBid(party=A, direction="HU-HR", bids=offers), A)
    shown = {"auction": DAILY, "may_cost_eur": 3600, "limit_eur": 3000, "fits": False}
    assert seen_by(office)["auctions"] == [shown | {"covered_eur": 2400, "by_default": True}]
    assert (seen_by(office)["free_eur"], seen_by(office, B)["auctions"]) == (3000, [])
    office.send(bids(A, (10, 10)))
    (own,) = (auction for auction in seen_by(office)["auctions"] if auction["auction"] == DAILY)
    assert (own["may_cost_eur"], own["by_default"]) == (2400, False)


def test_before_the_amendment_a_cleared_year_counted_at_a_gate_with_what_was_won(desk, monkeypatch):
    monkeypatch.delitem(AMENDMENTS, CREDIT_IN_ORDER.name)
    office = desk(LONG_TERM_RULES, start=DECEMBER)
    open_yearly(office)
    for party, asked, price in (A, 60, 12), (B, 60, 1):
        office.send(band(party, (asked, price)))
    office.at(date(2026, 12, 16), "14:00")
    counted = (
        office.view(credit_position, A, jan(1), at_a_gate).bids for at_a_gate in (True, False)
    )
    assert list(counted) == [{YEARLY: 60 * 8760 * 100}, {YEARLY: 60 * 8760 * 1200 * 2 // 12}]


WAYS = {DAILY: EXPORT, BACK: IMPORT}


def default_bid(office, direction, mw, price, **options):
    offers = (Offer((mw,), (Decimal(price),)),)
    return office.act(SetDefaultBid(party=A, direction=direction, bids=offers, **options), A)


@pytest.mark.parametrize(("first", "second"), [(DAILY, BACK), (BACK, DAILY)])
def test_the_bids_that_drew_the_warning_are_dropped_whichever_is_cleared_first(
    office, first, second
):
    lodge(office, 10_000)
    acks = [office.send(bids(A, (100, 4), auction=n, way=WAYS[n])) for n in (first, second)]
    assert [ack.codes for ack in acks] == [[], ["A10"]]
    office.at("09:30")
    assert [office.won(A, name)[0] for name in (first, second)] == [100, 0]


@pytest.mark.whole_node
@pytest.mark.parametrize(("amended", "won"), [(True, 10), (False, 0)])
def test_bids_that_cannot_fit_take_no_credit_from_others(desk, monkeypatch, amended, won):
    """The journal from before the amendment is audited by the release that has it."""
    with monkeypatch.context() as patch:
        if not amended:
            patch.delitem(AMENDMENTS, CREDIT_IN_ORDER.name)
        office = desk(DAILY_RULES)
        for way in WAYS.values():
            office.send(capacity(100, way=way))
        lodge(office, 1000)
        office.at("09:00")
        office.send(bids(A, (10, 1), auction=BACK, way=IMPORT))
        office.send(bids(A, (100, 50)))
        office.at("09:30")
    office.restart()
    assert [office.won(A, name)[0] for name in (BACK, DAILY)] == [won, 0]


def test_bids_from_before_the_amendment_go_first(desk, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delitem(AMENDMENTS, CREDIT_IN_ORDER.name)
        office = desk(DAILY_RULES)
        for way in WAYS.values():
            office.send(capacity(100, way=way))
        lodge(office, 10_000)
        office.at("09:00")
        office.send(bids(A, (100, 4)))
    office.restart()
    assert office.send(bids(A, (100, 4), auction=BACK, way=IMPORT)).codes == ["A10"]
    office.at("09:30")
    assert [office.won(A, name)[0] for name in (DAILY, BACK)] == [100, 0]


def test_of_two_default_bids_the_later_is_warned_and_dropped(office):
    lodge(office, 10_000)
    assert "warnings" not in default_bid(office, "HU-HR", 100, 4)
    (warning,) = default_bid(office, "HR-HU", 100, 4)["warnings"]
    assert warning.code == "A10" and f"{BACK} may cost EUR 9,600.00" in warning.text
    assert [(row["auction"], row["fits"]) for row in seen_by(office)["auctions"]] == [
        (DAILY, True),
        (BACK, False),
    ]
    office.at("09:30")
    assert [office.won(A, name)[0] for name in (DAILY, BACK)] == [100, 0]


def test_a_revision_that_takes_the_credit_of_later_bids_is_warned_without_naming_them(office):
    lodge(office, 10_000)
    office.send(bids(A, (10, 4)))
    office.send(bids(A, (50, 4), auction=BACK, way=IMPORT))
    ack = office.send(bids(A, (100, 4), revision=2))
    assert ack.codes == ["A10"]
    assert "HR-HU" not in ack.text and not any(map(str.isdigit, ack.text))


def test_the_auctions_of_one_document_get_credit_in_its_order(office):
    lodge(office, 10_000)
    there, back = (bids(A, (100, 4), auction=name, way=way) for name, way in WAYS.items())
    office.send(replace(there, series=(*there.series, replace(back.series[0], id="2"))))
    office.at("09:30")
    assert [office.won(A, name)[0] for name in (DAILY, BACK)] == [100, 0]


def test_a_default_bid_takes_no_credit_for_an_auction_that_got_no_offer(desk):
    office = desk(DAILY_RULES)
    office.send(capacity(100))
    lodge(office, 10_000)
    for direction in "HR-HU", "HU-HR":
        default_bid(office, direction, 100, 4)
    office.at("09:30")
    assert office.won(A, DAILY)[0] == 100


def test_a_fallback_holds_both_directions_to_one_forecast(desk, tmp_path):
    office = desk(variant(tmp_path, SHADOW_RULES, "[auction]", "[auction]\ncredit_limit = {}"))
    lodge(office, 10_000)
    for direction, way in ("HU-HR", EXPORT), ("HR-HU", IMPORT):
        office.send(capacity(100, way=way))
        default_bid(office, direction, 100, 4)
    office.act(AnnounceFallback(auction=SHADOW))
    assert [office.won(A, name)[0] for name in (SHADOW, "HR-HU-S-20270112")] == [100, 0]


@pytest.mark.whole_node
def test_evidence_keeps_a_default_bid_sealed_on_which_a_warning_rests(desk):
    office = desk(DAILY_RULES)
    office.send(capacity(100))
    lodge(office, 10_000)
    default_bid(office, "HR-HU", 97, 4)
    office.at("09:00")
    ack = office.send(bids(A, (100, 4)))
    assert ack.codes == ["A10"]
    office.at("09:30")
    bundle = export(office, HU.tso)
    assert not any(b"97,97" in content for content in files_of(bundle).values())
    found = checked(office, bundle).replayed
    assert (found.differences, found.caveats) == (
        [],
        [f"A bid that is still sealed bears on entry {ack.entry}."],
    )


@pytest.mark.whole_node
def test_a_dry_run_states_the_limit_of_the_forecast(office):
    lodge(office, 10_000)
    office.send(bids(A, (10, 4)))
    office.send(bids(A, (50, 4), auction=BACK, way=IMPORT))
    body = as_bytes(bids(A, (20, 4), revision=2))
    (notice,) = settled(office, dry_run(office.node, office.principal(A), body)).warnings
    assert notice.text.endswith(
        "EUR 1,920.00 with VAT. Your credit limit for them is EUR 10,000.00."
    )


def test_a_month_that_was_cleared_before_the_amendment_goes_first_and_uncut(desk, monkeypatch):
    february = Interval.of_month(date(2027, 2, 1))
    month = {"auction": "HU-HR-M-20270201", "period": february}
    day = {"auction": "HU-HR-D-20270113", "period": jan(13)}
    dates = {"delivery": february.first_day, "offer": MONDAY, "closes": MONDAY, "results": jan(12)}
    with monkeypatch.context() as patch:
        patch.delitem(AMENDMENTS, CREDIT_IN_ORDER.name)
        office = desk(LONG_TERM_RULES, DAILY_RULES)
        office.act(ScheduleAuction(border="HU-HR", product="monthly", reason="agreed", **dates))
        office.send(capacity(10, february))
        office.send(capacity(100, jan(13)))
        lodge(office, 10_000)
        office.at("12:00")
        office.send(band(A, (10, "1.40"), **month))
        office.at(jan(12), "09:00")
        office.send(bids(A, (100, 4), **day))
    office.restart()
    assert [(row["auction"], row["covered_eur"]) for row in seen_by(office)["auctions"]] == [
        (month["auction"], 14 * 28 * 24),
        (day["auction"], 0),
    ]
    office.at("09:30")
    assert office.won(A, day["auction"])[0] == 0


def test_a_fallback_fixes_no_limit_on_another_border(desk, tmp_path):
    rules = variant(tmp_path, SHADOW_RULES, "[auction]", "[auction]\ncredit_limit = {}")
    office = desk(rules, more=[border_settings(HU, RO, [rules], [rules])])
    way, other = (HU.area, RO.area), "HU-RO-S-20270112"
    office.send(capacity(100))
    office.send(replace(capacity(100, way=way), id="to-RO"))
    lodge(office, 1000)
    office.send(bids(A, (10, 1), auction=SHADOW))
    office.send(bids(A, (100, 4), auction=other, way=way))
    office.at("11:00")
    office.act(AnnounceFallback(auction=SHADOW))
    lodge(office, 100_000)
    office.act(AnnounceFallback(auction=other))
    assert office.won(A, other)[0] == 100


def test_a_default_bid_follows_gates_that_were_moved_out_of_order(desk, tmp_path):
    rules = variant(tmp_path, DAILY_RULES, "[auction]", '[auction]\nheld = "working_days"')
    office = desk(rules, start=when(jan(15), "08:00"))
    names = {day: f"HU-HR-D-202701{day}" for day in (16, 17, 18)}
    for day in names:
        office.send(capacity(100, jan(day)))
    lodge(office, 10**6)
    default_bid(office, "HU-HR", 10, 1)
    office.at("09:00")
    for day, clock in (16, "09:20"), (18, "09:15"):
        to = when(jan(15), clock)
        office.act(MoveAuction(auction=names[day], deadline="closes", to=to, reason="agreed"))
    assert [row["auction"] for row in seen_by(office)["auctions"]] == [names[18]]
    office.at("09:30")
    assert [office.won(A, name)[0] for name in names.values()] == [10, 10, 10]


def test_bids_that_no_forecast_listed_get_the_credit_that_is_left(configure, monkeypatch):
    # A whole node would fail its audit, which replays the bids without the planted fault.
    office = BareCore(configure(DAILY_RULES))
    office.send(capacity(100))
    office.at("09:00")
    lodge(office, 3000)
    with monkeypatch.context() as patch:
        patch.setattr(bid_rules, "commit_bids", lambda *_: None)
        office.send(bids(A, *LADDER))
    assert seen_by(office)["auctions"] == []
    office.at("09:30")
    assert office.won(A, DAILY)[0] == 10
