"""Evidence of a credit limit gives no sealed bid away, and no sealed bid covers up a forgery."""

from datetime import date
from decimal import Decimal

import pytest
from msgspec.structs import replace

from adapter.cli.demo.sandbox import border_settings
from adapter.core.market.auctions import bids as bid_rules
from adapter.core.market.auctions import closing
from adapter.core.market.auctions.actions import AnnounceFallback, ScheduleAuction
from adapter.core.market.auctions.default_bids import DefaultBid
from adapter.core.market.settlement.guarantees import RecordGuarantee
from adapter.core.market.standing_orders import Offer, SetDefaultBid
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from tests.support.disputed import changing_state, checked, export, files_of, reissued
from tests.support.harmonised import DAILY_RULES, LONG_TERM_RULES, SHADOW_RULES
from tests.support.long_term import band, jan, variant
from tests.support.market import DAILY, HU, IMPORT, MONDAY, RO, SHADOW, A, B, bids, capacity

pytestmark = pytest.mark.whole_node


def lodge(office, euros, party=A):
    office.act(RecordGuarantee(party=party, amount=Decimal(euros)))


def default_bid(office, direction, mw, price):
    offers = (Offer((mw,), (Decimal(price),)),)
    office.act(SetDefaultBid(party=A, direction=direction, bids=offers), A)


def test_a_clearing_without_a_cut_is_verified_and_tells_nothing_of_a_sealed_bid(desk):
    office = desk(LONG_TERM_RULES, DAILY_RULES)
    dates = {"offer": MONDAY, "closes": jan(20), "results": jan(20), "delivery": date(2028, 1, 1)}
    office.act(ScheduleAuction(border="HU-HR", product="yearly", reason="agreed", **dates))
    year = Interval.of_year(dates["delivery"])
    office.send(capacity(100, year))
    lodge(office, 1_000_000)
    office.at("12:00")
    office.send(band(A, (37, "4.13"), auction="HU-HR-Y-20280101", period=year))
    office.send(capacity(100, jan(13)))
    office.send(capacity(100, jan(13), IMPORT))
    office.at(jan(12), "09:00")
    office.send(bids(A, (10, 1), auction="HR-HU-D-20270113", period=jan(13), way=IMPORT))
    office.send(bids(A, (10, 1), auction="HU-HR-D-20270113", period=jan(13)))
    office.at("09:30")
    bundle = export(office, HU.tso, jan(13))
    # Two months of the year count. Each day's bids may cost EUR 240.
    sealed = 37 * 413 * 8784 // 6
    telling = [b"%d" % cents for cents in (sealed, 10**8 - sealed, 10**8 - sealed - 24_000)]
    shown = b"".join(files_of(bundle).values())
    assert [figure for figure in telling if figure in shown] == []
    found = checked(office, bundle).replayed
    assert (found.differences, found.caveats) == ([], [])


def bidding_beside_a_sealed_default_bid(desk, direction):
    """No auction in that direction is ever cleared. Return the node and the order's entry."""
    office = desk(DAILY_RULES, more=[border_settings(HU, RO, [SHADOW_RULES], [SHADOW_RULES])])
    office.expect_failures = True
    office.send(capacity(100))
    for party in A, B:
        lodge(office, 10**6, party)
    default_bid(office, direction, 5, 1)
    order = office.get(DefaultBid, f"{direction}/{A}")
    office.at("09:00")
    return office, order.entry


def differences_despite(office, sealed):
    """Return what is found in an honest export, and in one that pleads the sealed entry."""
    bundle = export(office, HU.tso)
    plea = changing_state(lambda state: state.update(rests_on=sealed))
    both = bundle, reissued(office, bundle, files=plea)
    return [" ".join(map(str, checked(office, each).replayed.differences)) for each in both]


@pytest.mark.parametrize("direction", ["HU-RO", "HR-HU"])
@pytest.mark.parametrize("victim", [A, B])
def test_a_sealed_default_bid_excuses_no_forged_clearing(desk, monkeypatch, direction, victim):
    office, sealed = bidding_beside_a_sealed_default_bid(desk, direction)
    office.send(bids(A, (100, 1)))
    office.send(bids(B, (100, 9)))
    with monkeypatch.context() as crooked:
        crooked.setattr(
            closing.credit_checks,
            "affordable_bids",
            lambda _turn, _auction, party, own: [
                replace(bid, mw=(0,) * 24) if party == victim else bid for bid in own
            ],
        )
        office.at("09:30")
    for found in differences_despite(office, sealed):
        assert f"left the result {DAILY} otherwise" in found


def test_a_sealed_default_bid_excuses_no_rejection(desk, monkeypatch):
    office, sealed = bidding_beside_a_sealed_default_bid(desk, "HR-HU")
    with monkeypatch.context() as crooked:
        crooked.setattr(bid_rules, "why_closed", lambda *_: "It came too late.")
        office.offer(bids(A, (50, 50)))
    office.at("09:30")
    for found in differences_despite(office, sealed):
        assert "but the rules accept it" in found


def test_a_sealed_default_bid_excuses_no_other_warning(desk, monkeypatch):
    office, sealed = bidding_beside_a_sealed_default_bid(desk, "HR-HU")
    with monkeypatch.context() as crooked:
        crooked.setattr(
            bid_rules, "warn_of_excess", lambda turn, _: turn.warn(ReasonCode.ABOVE_RIGHT, "No.")
        )
        office.send(bids(A, (50, 50)))
    office.at("09:30")
    for found in differences_despite(office, sealed):
        assert "is not what the rules make of" in found


def test_a_default_bid_that_stays_sealed_takes_no_credit_in_a_fallback(desk, tmp_path):
    rules = variant(tmp_path, SHADOW_RULES, "[auction]", "[auction]\ncredit_limit = {}")
    office = desk(rules, more=[border_settings(HU, RO, [rules], [rules])])
    office.send(capacity(100))
    lodge(office, 10_000)
    for direction in "HU-RO", "HR-HU":
        default_bid(office, direction, 97, 4)
    default_bid(office, "HU-HR", 100, 4)
    office.act(AnnounceFallback(auction=SHADOW))
    assert office.won(A, SHADOW)[0] == 100
    bundle = export(office, HU.tso)
    assert not any(b"97,97" in content for content in files_of(bundle).values())
    found = checked(office, bundle).replayed
    assert (found.differences, found.caveats) == ([], [])


def test_a_default_bid_that_took_credit_is_shown_even_if_its_auction_fails(desk, monkeypatch):
    office = desk(DAILY_RULES)
    office.send(capacity(100))
    office.send(capacity(100, way=IMPORT))
    lodge(office, 10_000)
    for direction in "HU-HR", "HR-HU":
        default_bid(office, direction, 100, 4)
    monkeypatch.setattr(
        closing,
        "missed_nomination_gate",
        lambda turn, auction: turn.now if auction.id == DAILY else None,
    )
    office.at("09:30")
    assert office.won(A, "HR-HU-D-20270112")[0] == 0
    found = checked(office, export(office, HU.tso)).replayed
    assert (found.differences, found.caveats) == ([], [])


def test_a_default_bid_that_claims_no_credit_is_not_pleaded_for_a_missing_warning(
    desk, monkeypatch
):
    office, _ = bidding_beside_a_sealed_default_bid(desk, "HU-RO")
    lodge(office, 1)
    with monkeypatch.context() as crooked:
        crooked.setattr(bid_rules, "warn_of_excess", lambda *_: None)
        office.send(bids(A, (50, 50)))
    office.at("09:30")
    (found,) = checked(office, export(office, HU.tso)).replayed.differences
    assert "is not what the rules make of" in str(found)
