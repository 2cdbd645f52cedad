"""A credit check does not look at the auctions of borders on which the trader has no bids."""

from adapter.cli.demo.sandbox import Zone, border_settings
from adapter.core.market.auctions.credit_forecast import credit_forecast
from adapter.core.market.model.auctions import Auction
from adapter.core.values.calendar import day_of
from tests.support.counting import records_read
from tests.support.harmonised import DAILY_RULES
from tests.support.market import HU, A


def test_the_forecast_of_a_trader_without_bids_reads_no_auction(desk):
    further = border_settings(HU, Zone("RO"), [DAILY_RULES], [DAILY_RULES])
    office = desk(DAILY_RULES, more=[further])
    assert office.find(Auction, "HU-RO")
    assert office.view(records_read, credit_forecast, A, day_of(office.now))[Auction] == 0
