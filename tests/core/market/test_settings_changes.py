"""A node restarts with other settings. Each change is carried out soundly, or is refused."""

from datetime import date

import pytest

from adapter.cli.demo.sandbox import Zone, border_settings, invented_eic
from adapter.core.engine.amendments import AMENDMENTS, SETTINGS_CHECKED
from adapter.core.engine.setup import setup_of
from adapter.core.market.matching.actions import MoveGate
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import session_for
from adapter.core.market.parties import AdmitTrader
from adapter.core.market.rights.money import MoneyKind
from adapter.core.values.faults import Refusal
from adapter.core.values.timeframes import Timeframe
from adapter.service.errors import CannotStart
from adapter.service.public.results import calendar as public_calendar
from adapter.service.views import accounts
from adapter.service.views.portfolio import on_every_border
from tests.support import harmonised
from tests.support import long_term as lt
from tests.support.desk import Desk
from tests.support.disputed import checked, command, export
from tests.support.long_term import jan, variant
from tests.support.market import (
    DAILY,
    HR,
    HU,
    MONDAY,
    TUESDAY,
    A,
    B,
    X,
    bids,
    cai_for,
    capacity,
    line,
    neighbour_schedule,
    nomination,
    span,
    when,
)

RULES, RO, OFFICE = "hu-hr-daily", Zone("RO"), invented_eic("office")
TRADE = line("s", A, X, cai_for(DAILY, A), 20)
EARLIER_GATE = "gate_at = 14:30:00", "gate_at = 13:30:00"


def sold(node):
    node.send(capacity(100))
    node.at("09:30")
    node.send(bids(A, (40, 5)))
    node.at("11:00")
    return node


def refused(node, change):
    """Start with the settings that `change` writes, and then with the old ones. Return the cause."""
    right, before = node.config.read_text(), node.state()
    change()
    with pytest.raises((CannotStart, Refusal)) as refusal:
        node.restart()
    node.config.write_text(right)
    node.restart()
    assert node.state() == before
    return str(refusal.value)


def notices(node, party):
    return [sent.reasons[0].text for sent in node.mail(party, "rights") if not sent.series]


def gate_of(node, day, timeframe=Timeframe.DAILY):
    return node.view(session_for, node.view(setup_of).borders[0], day, timeframe).gate


def confirmed_at_the_gate(node):
    node.at("14:30")
    node.send(neighbour_schedule(node.now, TRADE))
    return node.confirmed(A)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"border": {"name": "HU-HRV"}}, "in use as HU-HR, and cannot be renamed HU-HRV"),
        ({"border": {"name": "HR-HU"}}, "cannot be renamed HR-HU"),
        ({"border": {"neighbour_area": RO.area}}, "neighbour_area of HU-HR cannot change"),
        ({"other": RO}, "HU-HR cannot go while daily rights are held, until the end of 2027-01-12"),
        ({"border": {"neighbour": RO.tso}}, f"neighbour of HU-HR cannot change from {HR.tso}"),
        ({"allocates": []}, "The daily office of HU-HR must stay this node"),
        ({"allocates": [], "border": {"allocator": OFFICE}}, "must stay this node"),
    ],
)
def test_what_would_strand_sold_rights_is_refused_and_the_day_goes_on(
    desk, configure, settings, cause
):
    node = sold(desk(RULES))
    node.send(nomination(A, TRADE))
    assert cause in refused(node, lambda: configure(RULES, **settings))
    assert confirmed_at_the_gate(node) == {"s": [20] * 24}


def test_a_rulebook_stays_while_its_rights_are_held(desk, configure):
    node = sold(desk(RULES, lt.AUSTRIAN))
    assert "cannot lose its daily rulebook" in refused(node, lambda: configure(lt.AUSTRIAN))


def test_the_office_stays_while_an_auction_is_under_way(desk, configure):
    node = desk(RULES)
    node.send(capacity(100))
    node.at("09:30")
    assert f"{DAILY} is under way" in refused(node, lambda: configure(RULES, allocates=[]))


def test_an_office_that_hands_over_drops_the_auction_whose_offer_is_overdue(desk, configure):
    node = desk(RULES)
    node.at("09:30")
    configure(RULES, allocates=[])
    node.restart()
    assert node.get(Auction, DAILY) is None


def test_the_neighbours_rights_keep_their_office(link, configure):
    both = link(lt.AUSTRIAN, start=lt.DECEMBER)
    lt.sell_the_year(both.home)
    both.at(both.home.now)
    cause = refused(
        both.abroad, lambda: configure(lt.AUSTRIAN, zone=HR, other=HU, start=lt.DECEMBER)
    )
    assert f"long-term office of HR-HU must stay {HU.tso}" in cause
    assert "until the end of 2027-12-31" in cause


def test_the_office_may_change_once_its_rights_are_delivered(desk, configure):
    node = sold(desk(RULES))
    node.at(jan(13))
    configure(RULES, allocates=[])
    node.restart()
    assert notices(node, B) == [f"The daily auction office of HU-HR becomes {HR.tso}."]


def test_a_new_office_offers_on_the_lower_capacity_that_the_old_one_had(link, configure):
    both = link(RULES)
    both.home.send(capacity(100, ntc=True))
    both.abroad.send(capacity(500, sender=HR, to=HR, ntc=True))
    both.deliver()
    configure(RULES, zone=HR, other=HU)
    configure(RULES, allocates=[])
    both.abroad.restart()
    both.home.restart()
    both.at("09:00")
    assert both.abroad.get(Auction, DAILY).offer.peak == 100
    assert "handover/HU-HR/daily" in both.home.alarms()


@pytest.mark.parametrize("slip", [{"name": "HU-HRV"}, {"neighbour_area": RO.area}])
def test_a_slip_in_an_unused_border_is_corrected_and_costs_no_gate(desk, configure, slip):
    node = desk(RULES)
    for settings in slip, {}:
        configure(RULES, border=settings)
        node.restart()
    assert node.view(setup_of).former_borders == ()
    sold(node).send(nomination(A, TRADE))
    assert confirmed_at_the_gate(node) == {"s": [20] * 24}


@pytest.mark.parametrize(
    "use",
    [
        lambda node: node.send(capacity(100, jan(20))),
        lambda node: node.act(AdmitTrader(eic=A, borders=("HU-HR",), reason="Only there.")),
    ],
    ids=["capacity", "admission"],
)
def test_anything_done_under_a_name_fixes_it(desk, configure, use):
    use(node := desk(RULES))
    assert "cannot be renamed" in refused(node, lambda: configure(RULES, border={"name": "HU-HRV"}))


@pytest.fixture
def former(desk, configure):
    """HU-HR has sold and confirmed Tuesday, and was closed on Wednesday. HU-RO has replaced it."""
    node = sold(desk(RULES))
    node.send(nomination(A, TRADE))
    confirmed_at_the_gate(node)
    node.at(jan(13))
    configure(RULES, other=RO)
    node.restart()
    return node


@pytest.mark.whole_node
def test_a_former_border_keeps_its_evidence(former):
    assert notices(former, A) == ["HU-HR is closed. Its evidence stays available."]
    for name in "HU-HR", "HR-HU":
        found = checked(former, export(former, HU.tso, border=name))
        assert found.replayed.decisions and not found.replayed.differences


def test_so_does_a_border_that_an_earlier_release_removed(configure, cleanup, monkeypatch):
    monkeypatch.delitem(AMENDMENTS, SETTINGS_CHECKED.name)
    node = sold(cleanup.enter_context(Desk(configure(RULES))))
    node.at(jan(13))
    configure(RULES, other=RO)
    node.restart()
    monkeypatch.undo()
    node.restart()
    found = checked(node, export(node, HU.tso, border="HU-HR"))
    assert found.replayed.decisions and not found.replayed.differences


def test_a_former_border_keeps_its_rights_money_and_results_in_view(former):
    operator = former.principal(HU.tso)
    rights = former.view(lambda records: list(on_every_border(records, Right, span(TUESDAY))))
    assert [right.cai for right in rights] == [TRADE.cai]
    assert DAILY in [row.auction.id for row in former.view(public_calendar, TUESDAY, 1)]
    assert "HU-HR" in str(former.view(accounts.income, operator, jan(1)))


def test_a_former_border_keeps_its_name_and_takes_no_new_business(former, configure):
    again = border_settings(HU, HR, [RULES], [RULES]) | {"name": "HU-HRV"}
    assert "cannot be renamed" in refused(former, lambda: configure(RULES, other=RO, more=[again]))
    move = MoveGate(border="HU-HR", day=jan(20), gate=when(jan(19), "15:00"), reason="Why not.")
    with pytest.raises(Refusal, match="There is no border HU-HR"):
        former.act(move)


def test_a_former_border_may_come_back(former, configure):
    configure(RULES)
    former.restart()
    assert former.view(setup_of).former_borders == ()
    former.send(capacity(100, jan(14)))
    former.at("09:30")
    former.send(bids(A, (40, 5), auction="HU-HR-D-20270114", period=jan(14)))
    former.at("10:30")
    assert former.won(A, "HU-HR-D-20270114") == [40] * 24


def test_a_day_with_sold_rights_keeps_its_gate_and_the_traders_learn_of_the_next(desk, tmp_path):
    node = sold(desk(variant(tmp_path, RULES)))
    variant(tmp_path, RULES, *EARLIER_GATE)
    for _ in range(2):
        node.restart()
    assert notices(node, A) == [
        "The daily rules of HU-HR change. What has begun keeps the old ones: nominations for "
        "2027-01-12 still close at 2027-01-11 14:30 CET. New: nomination.gate_at is 13:30:00 in "
        "place of 14:30:00."
    ]
    assert gate_of(node, jan(13)) == when(TUESDAY, "13:30")
    node.at("14:00")
    node.send(nomination(A, TRADE))
    assert confirmed_at_the_gate(node) == {"s": [20] * 24}


def test_a_day_keeps_its_gate_while_the_offices_results_are_on_their_way(desk, tmp_path):
    node = desk(variant(tmp_path, RULES), allocates=[])
    node.at("11:00")
    variant(tmp_path, RULES, *EARLIER_GATE)
    node.restart()
    assert gate_of(node, TUESDAY) == when(MONDAY, "14:30")


def test_a_day_without_an_offer_takes_the_new_gate(desk, tmp_path):
    node = desk(variant(tmp_path, RULES))
    variant(tmp_path, RULES, *EARLIER_GATE)
    node.restart()
    assert gate_of(node, TUESDAY) == when(MONDAY, "13:30")


def test_rights_sold_on_friday_for_monday_keep_their_gate(desk, tmp_path):
    friday, monday = jan(15), jan(18)
    weekend = '[nomination]\nheld = "working_days"', '[nomination]\nheld = "every_day"'
    node = desk(variant(tmp_path, RULES, *weekend), start=when(friday, "08:00"))
    node.send(capacity(100, monday))
    node.at("09:30")
    variant(tmp_path, RULES, *weekend, *EARLIER_GATE)
    node.restart()
    assert gate_of(node, monday) == when(jan(17), "14:30")


def test_long_term_rights_get_a_day_of_notice_of_a_new_gate(desk, tmp_path):
    node = lt.sell_the_year(desk(variant(tmp_path, lt.ROMANIAN), start=lt.DECEMBER))
    node.at(MONDAY, "12:00")
    variant(tmp_path, lt.ROMANIAN, "gate_at = 08:00:00", "gate_at = 07:00:00")
    node.restart()
    gates = [gate_of(node, jan(day), Timeframe.LONG_TERM) for day in (13, 14)]
    assert gates == [when(jan(12), "08:00"), when(jan(13), "07:00")]
    assert "nomination.gate_at is 07:00:00" in notices(node, A)[-1]


def test_an_auction_with_bids_must_still_close_before_its_gate(desk, tmp_path):
    node = desk(variant(tmp_path, "ro-hu-shadow"))
    node.send(bids(A, (40, 5), auction="HU-HR-S-20270114", period=jan(14)))
    variant(tmp_path, "ro-hu-shadow", "gate_at = 14:30:00", "gate_at = 12:00:00")
    with pytest.raises((CannotStart, Refusal), match="HU-HR-S-20270114 would close at"):
        node.restart()
    variant(tmp_path, "ro-hu-shadow")
    node.restart()


def test_partnerships_are_not_demanded_of_rights_that_were_sold_without(desk, tmp_path):
    free = 'partners = "1:1"', 'partners = "1:X"'
    node = lt.sell_the_year(desk(variant(tmp_path, lt.AUSTRIAN, *free), start=lt.DECEMBER))
    variant(tmp_path, lt.AUSTRIAN)
    with pytest.raises((CannotStart, Refusal), match="cannot ask for 1:1 partners"):
        node.restart()
    variant(tmp_path, lt.AUSTRIAN, *free)
    node.restart()


def calendar(closes=14, delivery="2027-02-01"):
    return (
        f'\n[[border.auction]]\nproduct = "monthly"\ndelivery = {delivery}\noffer = 2027-01-12\n'
        f"closes = 2027-01-{closes}\nresults = 2027-01-20\n"
    )


def test_a_line_that_leaves_the_calendar_takes_its_unannounced_auction_along(desk, configure):
    node = desk(lt.AUSTRIAN, tables=calendar(delivery="2027-03-01"))
    configure(lt.AUSTRIAN, tables=calendar())
    node.restart()
    assert {auction.period for auction in node.find(Auction, "HU-HR")} == {lt.FEBRUARY}


def test_the_calendar_cannot_redate_an_auction_that_has_its_offer(desk, configure):
    node = desk(lt.AUSTRIAN, tables=calendar())
    node.send(capacity(100, lt.FEBRUARY))
    node.at(jan(13))
    cause = refused(node, lambda: configure(lt.AUSTRIAN, tables=calendar(closes=15)))
    assert f"{lt.MONTHLY} has its offer" in cause


@pytest.mark.whole_node
def test_check_lists_the_changes_beside_a_running_node_and_changes_nothing(desk, tmp_path):
    node = sold(desk(variant(tmp_path, RULES)))
    check, before = ("serve", "--check", "--config", node.config), node.state()
    assert "change no border or rule" in command(*check).output
    variant(tmp_path, RULES, *EARLIER_GATE)
    done = command(*check)
    assert (done.exit_code, "nomination.gate_at is 13:30:00" in done.output) == (0, True)
    node.config.write_text(node.config.read_text().replace('"HU-HR"', '"HU-HRV"'))
    done = command(*check)
    assert (done.exit_code, "cannot be renamed HU-HRV" in done.output) == (1, True)
    assert node.state() == before


def test_check_makes_no_data_for_a_node_that_has_never_run(configure):
    config = configure(RULES)
    assert "has not run yet" in command("serve", "--check", "--config", config).output
    assert not config.with_name("data").exists()


def test_unused_rights_of_a_former_border_are_paid_once_their_prices_come(desk, configure):
    last_day = date(2027, 12, 31)
    node = harmonised.sell_the_year(desk("harmonised-long-term", start=lt.DECEMBER))
    node.at(date(2028, 1, 1))
    configure("harmonised-long-term", other=RO, start=lt.DECEMBER)
    node.restart()
    harmonised.hand_in_prices(node, 50, 53, last_day)
    held = sum(lt.held(node, lt.YEARLY_CAI[A], last_day))
    assert lt.money(node, MoneyKind.UIOSI)[A] == held * (53 - 50) > 0
