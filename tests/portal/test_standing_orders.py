"""A trader's default bids, default nominations and credit limit, in Chromium."""

import pytest
from playwright.sync_api import expect

from adapter.cli.demo.sandbox import border_settings, write_settings
from adapter.service.bootstrap import open_database
from tests.portal.afternoon import Site
from tests.portal.test_in_a_browser import PASTE
from tests.support.daemons import CheckedDaemon
from tests.support.harmonised import DAILY_RULES
from tests.support.market import DAILY, HR, HU, MONDAY, A, capacity, when


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    border = border_settings(HU, HR, [DAILY_RULES], [DAILY_RULES])
    config = write_settings(tmp_path_factory.mktemp("node"), HU, [border], when(MONDAY, "09:10"))
    with CheckedDaemon(config) as daemon, open_database(daemon.settings) as database:
        site = Site(daemon, database, {HU.tso: daemon.operator, A: daemon.register(A, "Trader A")})
        site.act("record-guarantee", party=A, amount=1000)
        site.send(HU.tso, capacity(100))
        yield site


@pytest.mark.slow
def test_a_default_bid_is_entered_and_a_forgotten_price_is_not_taken_for_nothing(site, tab):
    page = tab("/defaults", "trader-a")
    page.get_by_role("link", name="Enter HU-HR").click()
    page.locator("[name=mw-0-0]").evaluate(PASTE, "20\t1,50\r\n" * 23 + "20\t\r\n")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("alert")).to_contain_text("23:00")
    page.locator("[name=eur-0-23]").fill("0")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("link", name="Edit HU-HR")).to_be_visible()
    (order,) = site.clients[A].call("GET", "/api/v1/standing-orders")["default_bids"]
    assert order["bids"] == [{"mw": [20] * 24, "price": ["1.50"] * 23 + ["0.00"]}]


def test_a_default_nomination_is_added_and_withdrawn(tab):
    page = tab("/defaults", "trader-a")
    page.get_by_label("First day").fill("2027-01-12")
    page.get_by_label("Last day").fill("2027-01-31")
    page.get_by_role("button", name="Add it").click()
    expect(page.get_by_role("row").filter(has_text="2027-01-31")).to_contain_text("all")
    page.get_by_role("button", name="Withdraw").click()
    expect(page.get_by_text("You have none.")).to_be_visible()


@pytest.mark.slow
def test_the_credit_limit_is_shown_before_and_after_bidding(tab):
    page = tab(f"/bids/{DAILY}", "trader-a")
    page.locator("[name=mw-0-0]").evaluate(PASTE, "50\t1\r\n" * 24)
    page.get_by_role("button", name="Check").click()
    expect(page.get_by_text("Your credit limit for them is EUR 1,000.00")).to_be_visible()
    page.get_by_role("button", name="Submit").click()
    page.goto("/bids")
    expect(page.get_by_role("row").filter(has_text="200.00")).to_contain_text("would be dropped")
