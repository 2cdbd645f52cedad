"""Credit checks and a trader's lists do not read the auctions of borders that they can ignore."""

import pytest
from msgspec.structs import replace

from adapter.cli.demo.sandbox import Zone, border_settings
from adapter.core.engine.amendments import DEFAULT_BID_FIRST
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.setup import Setup
from adapter.core.engine.turn import Turn
from adapter.core.market.auctions.credit_checks import fix_cuts
from adapter.core.market.auctions.credit_forecast import credit_forecast
from adapter.core.market.model.auctions import Auction
from adapter.core.market.parties import Party
from adapter.core.values.calendar import day_of
from adapter.service.public.results import calendar
from adapter.service.views.agenda import agenda
from tests.support.bare_core import BareCore
from tests.support.counting import records_read
from tests.support.harmonised import DAILY_RULES
from tests.support.market import DAILY, HU, MORNING, TUESDAY, A, bids, capacity


@pytest.fixture
def office(desk):
    further = border_settings(HU, Zone("RO"), [DAILY_RULES], [DAILY_RULES])
    office = desk(DAILY_RULES, more=[further])
    assert office.find(Auction, "HU-RO")
    return office


def auctions_read(office, query, *arguments):
    return office.view(records_read, query, *arguments)[Auction]


def test_the_forecast_of_a_trader_without_bids_reads_no_auction(office):
    assert auctions_read(office, credit_forecast, A, day_of(office.now)) == 0


def test_a_gate_looks_for_no_other_auction_once_its_bidders_cuts_are_fixed(office):
    office.send(capacity(100))
    office.at("09:10")
    office.send(bids(A, (10, 1), auction=DAILY))
    auction = office.get(Auction, DAILY)

    def close(records, times):
        turn = Turn(records, auction.deadlines["closes"], entry=0)
        for _ in range(times):
            fix_cuts(turn, auction)

    assert auctions_read(office, close, 2) == auctions_read(office, close, 1) > 0


@pytest.mark.parametrize(
    ("query", "arguments"), [(agenda, [MORNING]), (calendar, [TUESDAY, 3, 10])]
)
def test_a_traders_lists_plan_no_border_on_which_it_is_not_admitted(office, query, arguments):
    trader = replace(office.get(Party, A), borders=("HU-RO",))
    listed = office.view(query, *arguments, trader)
    assert {getattr(item, "auction", item).border for item in listed} == {"HU-RO"}
    assert auctions_read(office, query, *arguments, trader) < auctions_read(
        office, query, *arguments
    )


def test_before_the_amendment_a_new_edition_is_not_read_while_older_auctions_are_stored(configure):
    """The evidence of that time lacks the edition."""
    office = BareCore(configure(DAILY_RULES))
    conventions, setup = office.get(Conventions, ""), office.get(Setup, "")
    earlier = tuple(name for name in conventions.amendments if name != DEFAULT_BID_FIRST.name)
    (border,) = setup.borders
    absent = replace(border, daily=replace(border.daily, edition="not in the evidence"))
    office.records.apply(
        {
            Conventions: {"": replace(conventions, amendments=earlier)},
            Setup: {"": replace(setup, borders=(absent,))},
        }
    )
    assert office.view(credit_forecast, A, day_of(office.now)).by_auction() == {}
