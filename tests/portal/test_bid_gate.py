"""The bid grid across its gate, and a warning of fallback, in Chromium. Each has its own node."""

from datetime import timedelta

import pytest
from playwright.sync_api import expect

from adapter.cli.demo.sandbox import link, wait_until_delivered
from adapter.service.bootstrap import open_database
from tests.portal.afternoon import Site
from tests.portal.auction_office import open_for_bids, submit
from tests.portal.test_in_a_browser import PASTE
from tests.support.daemons import CheckedDaemon, post
from tests.support.market import DAILY, HR, HU, MONDAY, SHADOW, A, bids, capacity, when
from tests.support.releases import OldDaemon

pytestmark = pytest.mark.slow
GATE = when(MONDAY, "09:30")


class TestAtTheGate:
    @pytest.fixture
    def site(self, tmp_path):
        with open_for_bids(tmp_path) as site:
            site.send(A, bids(A, (50, 1)))
            yield site

    def test_a_late_submit_says_how_late_it_was_and_shows_the_bids_that_stand(self, site, tab):
        page = tab(f"/bids/{DAILY}", "trader-a")
        page.locator("[name=mw-0-0]").evaluate(PASTE, "77\t1\t5\t2\r\n" * 24)
        page.route("**/api/v1/clock", lambda route: route.abort())  # The page misses the time.
        site.daemon.at(GATE + timedelta(seconds=0.25))
        submit(page)
        expect(page.get_by_role("alert")).to_contain_text(
            "closed at 2027-01-11 09:30 CET; this came at 2027-01-11 09:30:00.25 CET, 0.25 s late"
        )
        expect(page.locator("[name=mw-0-0]")).to_have_value("50")
        expect(page.locator("[name=mw-1-0]")).to_have_count(0)
        expect(page.get_by_role("button", name="Submit")).to_have_count(0)

    def test_a_page_that_was_opened_before_the_deadline_takes_no_submit_after_it(self, site, tab):
        page = tab(f"/bids/{DAILY}", "trader-a")
        button = page.get_by_role("button", name="Submit")
        for moment, is_open in (GATE - timedelta(seconds=1), True), (GATE, False):
            site.daemon.at(moment)
            page.evaluate("poll()")
            expect(page.locator("#clock")).to_contain_text("09:29:59" if is_open else "09:30:00")
            expect(button).to_be_enabled(enabled=is_open)
        expect(page.locator("#closed")).to_contain_text("The deadline has passed")


def warn_of_fallback(office, neighbour):
    link(office, neighbour)
    assert post(office.operator, capacity(100)).accepted
    for node in office, neighbour:
        node.at(when(MONDAY, "12:00"))
    office.operator.call("POST", "/api/v1/actions/warn-of-fallback", {"auction": SHADOW})
    wait_until_delivered(office, neighbour)


@pytest.fixture
def settings(configure):
    return configure("ro-hu-shadow"), configure("ro-hu-shadow", zone=HR, other=HU, allocates=())


class TestAtTheNeighbour:
    @pytest.fixture
    def site(self, settings, cleanup):
        office, neighbour = (cleanup.enter_context(CheckedDaemon(config)) for config in settings)
        database = cleanup.enter_context(open_database(neighbour.settings))
        neighbour.register(A, "Trader A")
        warn_of_fallback(office, neighbour)
        return Site(neighbour, database)

    def test_its_traders_get_the_banner_for_a_warning_of_fallback(self, tab):
        page = tab("/bids", "trader-a")
        expect(page.locator("#banners")).to_contain_text(
            "Fallback may come on HR-HU for 2027-01-12"
        )


def test_release_0_2_1_reads_a_specification_with_the_warning(settings, cleanup):
    kinds = zip((CheckedDaemon, OldDaemon), settings, strict=True)
    office, old = (cleanup.enter_context(kind(config)) for kind, config in kinds)
    warn_of_fallback(office, old)
    notice = old.operator.call("GET", f"/api/v1/auctions/{SHADOW}")["notice"]
    assert notice.startswith("Warning: fallback may be announced.")
