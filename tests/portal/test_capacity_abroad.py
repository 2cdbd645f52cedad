"""The capacity grid of a TSO whose neighbour holds the auctions."""

import pytest
from playwright.sync_api import expect

from adapter.cli.demo.sandbox import border_settings, write_settings
from adapter.portal.alarm_links import alarm_link
from adapter.service.bootstrap import open_database
from tests.portal.afternoon import Site
from tests.portal.test_in_a_browser import PASTE
from tests.support.daemons import CheckedDaemon, mail
from tests.support.market import DAILY, HR, HU, MORNING, mw


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    borders = [border_settings(HU, HR, ["at-hu-long-term", "hu-hr-daily"], [])]
    config = write_settings(tmp_path_factory.mktemp("abroad"), HU, borders, MORNING)
    with CheckedDaemon(config) as daemon, open_database(daemon.settings) as database:
        neighbour = daemon.register(HR.tso, "TSO <HR>", "tso")
        yield Site(daemon, database, {HU.tso: daemon.operator, HR.tso: neighbour})
        assert "Traceback" not in daemon.log.read_text()


@pytest.mark.slow
def test_a_days_ntc_is_checked_passed_on_and_shown_again(site, tab):
    page = tab("/board", "operator")
    page.get_by_role("link", name="State your capacity").first.click()
    expect(page.locator("main")).to_contain_text("TSO <HR>")
    page.locator("[name=mw-0-0]").evaluate(PASTE, "60\r\n" * 24)
    page.get_by_role("button", name="Check").click()
    expect(page.locator("main")).to_contain_text("It is passed on to the auction office")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("status")).to_contain_text("The capacity for 2027-01-12 was stated")
    (series,) = mail(site.clients[HR.tso], "capacity")[-1].series
    assert (series.business, series.out_area, mw(series)) == ("A27", HU.area, [60] * 24)
    page.goto(f"/capacity?auction={DAILY}")
    expect(page.locator("[name=mw-0-23]")).to_have_value("60")
    expect(page.get_by_text("Bidding for this period has closed")).to_have_count(0)
    page.goto("/capacity?day=2027-01-11")
    expect(page.get_by_text("Bidding for this period has closed")).to_be_visible()


@pytest.mark.slow
def test_a_month_that_is_not_announced_yet_shows_the_kind_of_figure_stated_last(site, tab):
    month = "/capacity?product=M&day=2027-02-01"
    page = tab(month, "operator")
    for kind, value in ("offer", 20), ("ntc", 70):
        page.locator("[name=is-1]").select_option(kind)
        page.locator("[name=mw-1-0]").evaluate(PASTE, f"{value}\r\n" * 28)
        page.get_by_role("button", name="Submit").click()
        expect(page.get_by_role("status")).to_contain_text("was stated")
        page.goto(month)
        expect(page.locator("[name=is-1]")).to_have_value(kind)
        expect(page.locator("[name=mw-1-27]")).to_have_value(str(value))
    sent = mail(site.clients[HR.tso], "capacity")[-1]
    assert (sent.revision, mw(sent.series[0])) == (2, [70] * 28 * 24)


def test_the_alarm_about_late_capacity_leads_to_a_curtailment():
    assert alarm_link(f"late-capacity/{DAILY}", 1) == (
        "Curtail",
        "/actions/curtail?direction=HU-HR&on=2027-01-12",
    )
