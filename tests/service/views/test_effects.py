"""A preview shows the MW and money that would change, and that is what then happens."""

from collections import Counter
from datetime import date
from decimal import Decimal

import msgspec
import pytest

from adapter.core.engine.setup import setup_of
from adapter.core.market.agreement.restoring import ReleaseGates
from adapter.core.market.alarms import RaiseAlarm
from adapter.core.market.auctions.actions import (
    AnnounceFallback,
    CancelAuction,
    MoveAuction,
    PostponeAuction,
    ReportCoupling,
)
from adapter.core.market.auctions.suspension import ResumeAllocation, SuspendAllocation
from adapter.core.market.curtailment.orders import Curtail, LiftCurtailment, ShortenCurtailment
from adapter.core.market.matching.actions import ConfirmWithoutNeighbour, MoveGate
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.rights import Right
from adapter.core.market.parties import ExcludeTrader
from adapter.core.market.rights.payment import MarkPaid
from adapter.core.market.rights.prices import StateNoPrices
from adapter.core.market.settlement.corrections import ReissueInvoice, ReversePayment
from adapter.core.market.settlement.defaults import ConfirmDefault, DrawGuarantee
from adapter.core.market.settlement.forfeiture import ReleaseRights
from adapter.core.market.settlement.guarantees import RecordGuarantee
from adapter.core.market.settlement.interest import RecordBaseRate
from adapter.core.market.settlement.payments import ImportPayments, RecordPayment, Remittance
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval, day_of
from adapter.service.actions import preview_at
from adapter.service.views import accounts
from adapter.service.views.flows import series_flows
from tests.support import harmonised
from tests.support import intraday_queries as intraday
from tests.support import long_term as lt
from tests.support.accounts import ISSUER
from tests.support.bare_core import BareCore
from tests.support.long_term import AUSTRIAN, DECEMBER, YEARLY, YEARLY_CAI, jan
from tests.support.market import (
    DAILY,
    MONDAY,
    SHADOW,
    TUESDAY,
    A,
    B,
    C,
    X,
    bids,
    cai_for,
    capacity,
    line,
    neighbour_schedule,
    nomination,
    when,
)
from tests.support.restoring import back_up, restore

WHY = {"reason": "A test."}
EVENING = {"start": when(TUESDAY, "18:00"), "end": when(TUESDAY, "20:00"), **WHY}
NO_MW, NO_MONEY = "No MW would change in any right, schedule or offer.", "No money would change."


@pytest.fixture
def core(configure):
    return lambda *rulebooks, **options: BareCore(configure(*rulebooks, **options))


def effects_of(node, action):
    return node.stored_view(preview_at, node.now, action).effects


def mw_held(records):
    """Every right, Tuesday's confirmed schedules and every offer, by party, kind and id."""
    found = {}
    for right in records.find(Right, "HU-HR"):
        found[right.holder, "right", right.cai] = right.mw
    for flow in series_flows(records, setup_of(records).borders[0], TUESDAY):
        key = flow.party, "schedule", flow.cai
        found[key] = found.get(key, NOTHING) + (flow.confirmed or NOTHING)
    for auction in records.find(Auction, "HU-HR"):
        if auction.phase not in (Phase.CANCELLED, Phase.CLEARED):
            found["", "offer", auction.id] = auction.offer - auction.sold
    return found


def euros_held(node):
    """The totals and the open invoices that each trader's statement shows."""
    found, operator, today = Counter(), node.principal(node.eic), day_of(node.now)
    for row in node.stored_view(accounts.balances, operator, today):
        for what in "balance", "credit", "guarantee":
            found[row["party"], what, ""] = row[f"{what}_eur"]
        for bill in node.view(accounts.invoices, operator, row["party"], today):
            found[row["party"], bill["kind"], bill["number"]] = bill["open_eur"]
    return found


def act_as_previewed(node, action):
    """Carry the action out, check that just its preview's figures have changed, and return that."""
    state, mw, euros = node.state(), node.view(mw_held), euros_held(node)
    effects = effects_of(node, action)
    assert node.state() == state
    for change in effects.mw:
        if change.what in ("paid right", "award"):
            continue
        key = change.party, change.what.replace("confirmation", "schedule"), change.id
        for period in change.periods:
            during = Interval(period.start, period.end)
            old = 0 if change.what == "confirmation" else period.before_mw
            assert mw.get(key, NOTHING).within(during) == Bands.flat(during, old)
            mw[key] = mw.get(key, NOTHING) + Bands.flat(during, period.after_mw - old)
    posted = Counter()
    for change in effects.money:
        if change.after_eur is None:
            posted[change.party] += change.change_eur
            continue
        assert euros[change.party, change.what, change.id] == change.before_eur
        euros[change.party, change.what, change.id] = change.after_eur
        posted[change.party] -= change.change_eur * (change.what == "balance")
    node.act(action)
    really = node.view(mw_held)
    assert all(mw.get(key, NOTHING) == really.get(key, NOTHING) for key in mw | really)
    assert (euros, any(posted.values())) == (euros_held(node), False)
    return effects


def figures(changes):
    return [
        (change.party, change.what, period.before_mw, period.after_mw)
        for change in changes
        for period in change.periods
    ]


def amounts(effects, *what):
    return {(c.party, c.what): c.change_eur for c in effects.money if c.what in what}


@pytest.fixture
def offered(core):
    office = core("hu-hr-daily")
    office.send(capacity(100))
    office.at("09:30")
    return office


@pytest.fixture
def sold(offered):
    """A has won 60 MW and B 40, at EUR 5."""
    for party, price in (A, 9), (B, 5):
        offered.send(bids(party, (60, price)))
    offered.at("11:00")
    return offered


def nominate(office, *theirs):
    """A nominates 50 MW and B 30. `theirs` are their partners' MW, if the neighbour is heard."""
    lines = [line("1", party, X, cai_for(DAILY, party), mw) for party, mw in ((A, 50), (B, 30))]
    for party, own in zip((A, B), lines, strict=True):
        office.send(nomination(party, own))
    if theirs:
        named = zip((A, B), theirs, strict=True)
        other = [line(party[3], party, X, cai_for(DAILY, party), mw) for party, mw in named]
        office.send(neighbour_schedule(office.now, *other))
    office.at("15:30")


ALONE = ConfirmWithoutNeighbour(border="HU-HR", day=TUESDAY, **WHY)


def test_a_curtailment_shows_each_holders_cut_and_refund(sold):
    effects = act_as_previewed(sold, Curtail(direction="HU-HR", to_mw=50, **EVENING))
    assert figures(effects.mw) == [(A, "right", 60, 30), (B, "right", 40, 20)]
    assert [change.change_mwh for change in effects.mw] == [-60, -40]
    assert amounts(effects, "curtailment") == {(A, "curtailment"): -300, (B, "curtailment"): -200}


def test_a_curtailment_that_cuts_nothing_says_so(sold):
    effects = act_as_previewed(sold, Curtail(direction="HU-HR", to_mw=100, **EVENING))
    assert effects.summary == [
        "Afterwards: HU-HR is curtailed to 100 MW for 2027-01-12 18:00-20:00 CET.",
        "It cuts nothing now. Its limit holds for whatever is offered or sold later.",
        NO_MW,
        NO_MONEY,
    ]


def test_an_offer_falls_with_a_limit_and_rises_when_that_ends(offered):
    order = Curtail(direction="HU-HR", to_mw=30, **EVENING)
    assert figures(effects_of(offered, order).mw) == [("", "offer", 100, 30)]
    number = offered.act(order)["curtailment"]
    shorten = ShortenCurtailment(curtailment=number, end=when(TUESDAY, "19:00"), **WHY)
    for action in shorten, LiftCurtailment(curtailment=number, **WHY):
        effects = act_as_previewed(offered, action)
        assert figures(effects.mw) == [("", "offer", 30, 100)]
        assert effects.mw[0].change_mwh == 70
        assert effects.summary[1:] == ["No party's MW would change.", NO_MONEY]


@pytest.mark.parametrize(
    ("theirs", "confirmed", "sentence"),
    [
        ((), (0, 0), "Every schedule would be confirmed at 0 MW."),
        ((20, 30), (20, 30), "1 of 2 schedules would get less than was nominated."),
        ((50, 30), (50, 30), "Every schedule would be confirmed as it was nominated."),
    ],
)
def test_confirming_alone_shows_each_traders_mw(sold, theirs, confirmed, sentence):
    nominate(sold, *theirs)
    effects = act_as_previewed(sold, ALONE)
    a, b = confirmed
    assert figures(effects.mw) == [(A, "confirmation", 50, a), (B, "confirmation", 30, b)]
    assert effects.summary == [sentence, NO_MONEY]


def test_a_curtailment_after_the_cut_off_shows_the_schedules_and_their_refund(sold):
    nominate(sold, 50, 30)
    sold.act(ALONE)
    effects = act_as_previewed(sold, Curtail(direction="HU-HR", to_mw=40, **EVENING))
    assert figures(effects.mw) == [(A, "schedule", 50, 25), (B, "schedule", 30, 15)]
    assert amounts(effects, "balance") == {(A, "balance"): -25 * 2 * 5, (B, "balance"): -15 * 2 * 5}


@pytest.mark.parametrize(
    "action",
    [
        MoveAuction(auction=DAILY, deadline="closes", to=when(MONDAY, "10:15"), **WHY),
        MoveGate(border="HU-HR", day=TUESDAY, gate=when(MONDAY, "15:00"), **WHY),
        ExcludeTrader(eic=A, **WHY),
        RaiseAlarm(alarm="x", **WHY),
        RecordBaseRate(name="OENB", since=MONDAY, percent=Decimal(3)),
    ],
    ids=lambda action: action.verb,
)
def test_an_action_that_changes_no_figure_says_so(offered, action):
    offered.send(bids(A, (60, 9)))
    assert act_as_previewed(offered, action).summary == [NO_MW, NO_MONEY]


def test_a_suspension_shows_the_intraday_offer(core):
    office = intraday.opened(core)
    for action, before, after in (SuspendAllocation, 100, 0), (ResumeAllocation, 0, 100):
        effects = act_as_previewed(office, action(direction="HU-HR", **EVENING))
        assert figures(effects.mw) == [("", "offer", before, after)]


def test_confirming_an_intraday_window_alone_shows_only_that_window(core):
    office = intraday.opened(core)
    office.send(intraday.request(A, "R", {10: 30, 11: 30}))
    intraday.nominate(office, intraday.trade({10: 20, 11: 20}))
    office.at(TUESDAY, "09:44")
    window = {"rights": "intraday", "window": when(TUESDAY, "10:00")}
    alone = ConfirmWithoutNeighbour(border="HU-HR", day=TUESDAY, **window, **WHY)
    (change,) = (c for c in act_as_previewed(office, alone).mw if c.party)
    assert (figures([change]), change.change_mwh) == ([(A, "confirmation", 20, 0)], -20)


@pytest.fixture
def year(core):
    """A has won 40 MW of the year at EUR 2, and has paid nothing. No issuer is set."""
    return lt.sell_the_year(core(AUSTRIAN, start=DECEMBER), paid=(B, C))


# 40 MW at EUR 2 for the hours of January, February and March, with 27% VAT.
INVOICED = 40 * 2 * (744 + 672 + 743) * Decimal("1.27")
BASE_RATE = RecordBaseRate(name="OENB", since=date(2026, 1, 1), percent=Decimal(3))


def test_invoices_payments_and_their_corrections_are_previewed(year):
    year.at(jan(4), "09:00")
    # The invoices that have waited for the issuer are made by a gate, straight after the action.
    (invoice,) = (
        c for c in act_as_previewed(year, ISSUER).money if (c.party, c.what) == (A, "invoice")
    )
    assert invoice.after_eur == INVOICED
    reissued = act_as_previewed(year, ReissueInvoice(invoice=invoice.id, **WHY))
    bills = [(c.what, c.before_eur, c.after_eur) for c in reissued.money if c.what != "vat"]
    assert bills == [("credit_note", 0, 0), ("invoice", INVOICED, 0), ("invoice", 0, INVOICED)]

    paid = Remittance(reference="1", day=jan(4), amount=INVOICED + 100, party=A)
    part = Remittance(reference="2", day=jan(4), amount=Decimal(50), party=B)
    effects = act_as_previewed(year, ImportPayments(payments=(paid, part)))
    assert amounts(effects, "payment", "invoice", "credit") == {
        (A, "payment"): -INVOICED - 100,
        (A, "invoice"): -INVOICED,
        (A, "credit"): 100,
        (B, "payment"): -50,
        (B, "invoice"): -50,
    }
    assert figures(effects.mw) == [(A, "paid right", 0, 40)]
    assert act_as_previewed(year, ImportPayments(payments=(paid,))).summary == [NO_MW, NO_MONEY]
    refund = RecordPayment(reference="3", day=jan(4), amount=Decimal(-100), party=A)
    assert amounts(act_as_previewed(year, refund), "credit") == {(A, "credit"): -100}
    reversal = act_as_previewed(year, ReversePayment(reference="2", **WHY))
    assert amounts(reversal, "invoice") == {(B, "invoice"): 50}


def test_guarantees_a_default_and_a_release_are_previewed(year):
    year.act(ISSUER)
    lowered = act_as_previewed(year, RecordGuarantee(party=A, amount=Decimal(50_000)))
    assert [(c.before_eur, c.after_eur) for c in lowered.money] == [(10_000_000, 50_000)]
    january = act_as_previewed(year, MarkPaid(cai=YEARLY_CAI[A], month=jan(1), **WHY))
    assert january.mw[0].change_mwh == 40 * 31 * 24
    year.at(jan(4), "09:00")
    forfeited = act_as_previewed(year, ConfirmDefault(party=A, **WHY))
    assert figures(forfeited.mw) == [(A, "right", 40, 0)]
    draw = DrawGuarantee(party=B, reference="1", day=jan(4), amount=Decimal(70), **WHY)
    year.act(BASE_RATE)
    drawn = amounts(act_as_previewed(year, draw), "guarantee", "interest")
    assert drawn[B, "guarantee"] == -70 and drawn[B, "interest"] > 0
    year.act(ExcludeTrader(eic=C, **WHY))
    released = act_as_previewed(year, ReleaseRights(party=C, **WHY))
    assert figures(released.mw) == [(C, "right", 20, 0)]


def test_cancelling_a_cleared_auction_shows_the_awards_that_are_lost(core):
    office = core(AUSTRIAN, start=DECEMBER)
    lt.open_yearly(office)
    office.send(lt.band(A, (40, 9)))
    office.at(office.get(Auction, YEARLY).deadlines["closes"])
    effects = act_as_previewed(office, CancelAuction(auction=YEARLY, **WHY))
    assert figures(effects.mw) == [(A, "award", 40, 0)]


def test_curtailing_a_cleared_auction_shows_what_its_winners_will_get_and_owe(core):
    office = core(AUSTRIAN, start=DECEMBER)
    lt.open_yearly(office, offered=30)
    office.send(lt.band(A, (30, 9)))
    office.send(lt.band(B, (5, 2)))
    office.at(office.get(Auction, YEARLY).deadlines["closes"])
    effects = act_as_previewed(office, Curtail(direction="HU-HR", to_mw=10, **EVENING))
    assert figures(effects.mw) == [(A, "award", 30, 10)]
    # 20 MW for two hours, at the auction's price of EUR 9.
    assert (
        f"When the results of {YEARLY} are due, {A} would owe EUR 360.00 less." in effects.summary
    )
    assert NO_MONEY not in effects.summary
    office.at(office.get(Auction, YEARLY).deadlines["results"])
    assert lt.held(office, YEARLY_CAI[A])[17:21] == [30, 10, 10, 30]
    assert lt.money(office, "curtailment") == {A: 360}


@pytest.fixture
def at_the_spread(core):
    """A and B hold 40 MW of the year and C 20, and are compensated at the market spread."""
    office = harmonised.sell_the_year(core(harmonised.LONG_TERM_RULES, start=DECEMBER))
    office.at(jan(8), "07:00")
    return office


def test_compensation_that_waits_for_its_price_is_shown_in_mw(at_the_spread):
    office = at_the_spread
    effects = act_as_previewed(office, Curtail(direction="HU-HR", to_mw=50, **EVENING))
    cuts = {A: 20, B: 20, C: 10}
    assert figures(effects.unpriced) == [(p, "curtailment", 0, mw) for p, mw in cuts.items()]
    assert effects.summary[-1] == "No money would change yet."
    harmonised.hand_in_prices(office, 50, 57)
    assert lt.money(office, "curtailment") == {party: mw * 2 * 7 for party, mw in cuts.items()}

    priced = act_as_previewed(office, Curtail(direction="HU-HR", to_mw=0, **EVENING))
    assert priced.unpriced == []
    assert amounts(priced, "curtailment")[C, "curtailment"] == -10 * 2 * 7


def test_confirming_alone_shows_the_unused_mw_that_are_paid_later(at_the_spread):
    office = at_the_spread
    office.at(MONDAY, "07:00")
    office.send(lt.long_term(A, 30))
    office.at("13:00")
    alone = ConfirmWithoutNeighbour(border="HU-HR", day=TUESDAY, rights="long_term", **WHY)
    held = {A: 40, B: 40, C: 20}
    unpriced = act_as_previewed(office, alone).unpriced
    assert figures(unpriced) == [(party, "uiosi", 0, mw) for party, mw in held.items()]
    priced = act_as_previewed(office, StateNoPrices(border="HU-HR", day=TUESDAY, **WHY))
    assert amounts(priced, "uiosi") == {(p, "uiosi"): -mw * 24 * 2 for p, mw in held.items()}


@pytest.mark.parametrize(
    ("action", "sentence"),
    [
        (AnnounceFallback(auction=SHADOW), f"{SHADOW} would be cleared."),
        (CancelAuction(auction=SHADOW, **WHY), f"Any bids for {SHADOW} would be void."),
        (ReportCoupling(auction=SHADOW), f"Any bids for HR-HU-S-20270112 and {SHADOW} would be"),
        (PostponeAuction(auction=SHADOW, closes=when(MONDAY, "13:30"), **WHY), "would be void"),
    ],
    ids=lambda value: getattr(value, "verb", ""),
)
def test_a_preview_is_the_same_whatever_the_sealed_bids_are(core, action, sentence):
    office = core(harmonised.SHADOW_RULES)
    lt.guarantee(office)
    office.send(capacity(100))
    office.at("10:00")
    previews = {msgspec.json.encode(office.stored_view(preview_at, office.now, action))}
    for party, price in (A, 9), (B, 5):
        office.send(bids(party, (60, price), auction=SHADOW))
        previews.add(msgspec.json.encode(office.stored_view(preview_at, office.now, action)))
    assert len(previews) == 1
    summary = effects_of(office, action).summary
    assert sentence in summary[0]
    assert (NO_MONEY in summary) is not isinstance(action, AnnounceFallback)


def test_releasing_a_held_auction_does_not_show_its_result(link):
    both = link("hu-hr-daily")
    both.home.send(capacity(100))
    both.at("09:10")
    both.home.send(bids(A, (80, 5)))
    back_up(both, both.home)
    both.strict = False
    both.at("11:00")
    restore(both, both.home)
    effects = effects_of(both.home, ReleaseGates(**WHY))
    assert (effects.mw, effects.money) == ([], [])
    assert effects.summary[0].startswith(f"{DAILY} would be cleared.")
