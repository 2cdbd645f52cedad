"""Typing, pasting and copying in a grid, and not losing it, in Chromium."""

from datetime import date

import pytest
from playwright.sync_api import expect

from adapter.core.values.calendar import Interval
from adapter.portal.sheets import Sheet
from tests.portal.afternoon import PASSWORD
from tests.portal.test_in_a_browser import PASTE, last_sent
from tests.support.market import HU, A, B, X, mw

pytestmark = pytest.mark.slow


def test_a_paste_adds_the_columns_that_it_needs_and_the_totals_follow(site, tab):
    page = tab("/bids/HU-HR-S-20270115", "trader-b")
    page.locator("[name=mw-0-0]").evaluate(PASTE, "1\t2,50\t2\t3\t3\t4\t4\t5\r\n" * 24)
    expect(page.locator("tfoot td")).to_have_text(
        [
            "24 MWh",
            "60.00 EUR",
            "48 MWh",
            "144.00 EUR",
            "72 MWh",
            "288.00 EUR",
            "96 MWh",
            "480.00 EUR",
        ]
    )
    expect(page.locator("#totals")).to_have_text(
        "In all 240 MWh, for at most 972.00 EUR before VAT."
    )
    expect(page.get_by_label("EUR/MWh of bid 4, 23:00-24:00 CET")).to_have_value("5")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("status")).to_contain_text("4 bids were entered in HU-HR-S-20270115")
    assert [(series.id, mw(series)) for series in last_sent(site, B, "bid").series] == [
        (str(n), [n] * 24) for n in range(1, 5)
    ]
    page.goto("/bids/HU-HR-S-20270115")
    expect(page.locator("#kept")).to_be_hidden()


@pytest.mark.parametrize(
    ("values", "far"),
    [
        ([40] * 8 + [4] + [40] * 15, ["4"]),
        ([400] + [40] * 23, ["400"]),
        ([40] * 8 + [400, 400] + [45] * 14, ["400", "400"]),
        ([0] * 8 + [40] * 12 + [0] * 4, []),
        ([5] * 8 + [80] * 12 + [5] * 4, []),
    ],
)
def test_only_a_brief_value_far_from_its_neighbours_is_doubted(tab, values, far):
    page = tab("/bids/HU-HR-S-20270116", "trader-b")
    page.locator("[name=mw-0-0]").evaluate(PASTE, "".join(f"{value}\r\n" for value in values))
    assert page.locator("input.far").evaluate_all("all => all.map(one => one.value)") == far
    expect(page.locator("#far")).to_be_visible(visible=bool(far))


def test_a_grid_outlasts_leaving_the_page_and_an_ended_login(site, tab):
    site.surfer("trader-a")
    page = tab("/bids/HU-HR-S-20270117")

    def log_in():
        page.get_by_label("User name").fill("trader-a")
        page.get_by_label("Password").fill(PASSWORD)
        page.keyboard.press("Enter")

    log_in()
    page.locator("[name=mw-0-0]").evaluate(PASTE, "1\t2\t3\t4\t5\t6\r\n" * 24)
    page.get_by_role("link", name="Today").click()
    page.goto("/bids/HU-HR-S-20270117")
    expect(page.locator("[name=mw-0-0]")).to_have_value("")
    page.get_by_role("button", name="Restore them").click()
    page.context.clear_cookies()
    page.get_by_role("button", name="Submit").click()
    page.get_by_role("link", name="Log in again").click()
    log_in()
    page.get_by_role("button", name="Restore them").click()
    expect(page.locator("[name=eur-2-23]")).to_have_value("6")
    page.get_by_role("button", name="Log out").click()
    expect(page.get_by_label("User name")).to_be_visible()
    assert page.evaluate("sessionStorage.length") == 0


def test_the_heading_stays_in_sight_and_offers_the_known_partners(tab):
    page = tab("/nominations?step=15", "trader-b")
    page.locator("[name=mw-0-95]").focus()
    expect(page.locator("[name=cai-0]")).to_be_in_viewport()
    offered = page.locator("#partners option").evaluate_all("all => all.map(one => one.value)")
    assert offered == [B, X]
    expect(page.locator("[name=partner-1] + small")).to_have_text("trader-b")


def test_bids_and_nominations_are_copied_from_another_day(site, tab):
    page = tab("/bids/HU-HR-S-20270113", "trader-a")
    page.get_by_role("button", name="Copy").click()
    expect(page.get_by_role("status")).to_contain_text("Copied from Tuesday 12 January 2027")
    expect(page.locator("tbody tr").first.locator("input").nth(1)).to_have_value("30.00")
    assert not site.entries(A, "auction=HU-HR-S-20270113&direction=in")
    # Tuesday's right is none for Wednesday, so its CAI does not come along.
    page = tab("/nominations?day=2027-01-13&copy=2027-01-12", "trader-b")
    for name, value in ("mw-1-0", "15"), ("partner-1", B), ("cai-1", ""):
        expect(page.locator(f"[name={name}]")).to_have_value(value)


def test_a_copy_goes_by_the_clock_when_the_days_differ_in_length():
    def copied(source, target, values):
        return Sheet(Interval.of_day(target).split(60), (), ()).align_by_time_of_day(
            Interval.of_day(source), values
        )[:5]

    usual, spring, autumn = date(2027, 1, 12), date(2027, 3, 28), date(2027, 10, 31)
    assert copied(usual, spring, range(24)) == [0, 1, 3, 4, 5]
    assert copied(usual, autumn, range(24)) == [0, 1, 2, 2, 3]
    assert copied(spring, usual, range(23)) == [0, 1, 1, 2, 3]
    assert copied(autumn, usual, range(25)) == [0, 1, 2, 4, 5]


def test_capacity_is_copied_changed_and_sent_and_an_empty_hour_is_no_zero(site, tab):
    page = tab("/capacity?border=HU-HR&day=2027-01-21", "operator")
    page.get_by_label("Copy from").fill("2027-01-12")
    page.get_by_role("button", name="Copy").click()
    expect(page.locator("[name=is-0]")).to_have_value("offer")
    page.locator("[name=mw-1-0]").evaluate(PASTE, "80\r\n" * 23)
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("alert")).to_contain_text(
        "HR-HU, 23:00-24:00 CET: the value is missing"
    )
    page.locator("[name=mw-1-23]").fill("0")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("status")).to_contain_text("The capacity for 2027-01-21 was stated")
    sent = last_sent(site, HU.tso, "capacity")
    assert [(series.id, series.business, mw(series)) for series in sent.series] == [
        ("HU-HR", "A31", [100] * 24),
        ("HR-HU", "A27", [80] * 23 + [0]),
    ]
    # What the copied day lacks still stands, and so is still shown.
    page.goto("/capacity?border=HU-HR&day=2027-01-21&copy=2027-01-12")
    expect(page.locator("[name=mw-1-0]")).to_have_value("80")
    page.goto("/capacity?border=HU-AT&product=M&day=2027-04-01")
    expect(page.get_by_role("link", name="Schedule one")).to_be_visible()
    page.goto("/capacity?border=HU-HR&day=2027-01-12")
    expect(page.locator("[name=mw-0-0]")).to_be_disabled()


def test_restoring_a_grid_does_not_silently_replace_a_newer_revision(site, tab):
    name = "HU-HR-S-20270118"
    page = tab(f"/bids/{name}", "trader-b")
    page.locator("[name=mw-0-0]").evaluate(PASTE, "1\t2\r\n" * 24)
    page.get_by_role("link", name="Today").click()
    colleague = tab(f"/bids/{name}", "trader-b")
    colleague.locator("[name=mw-0-0]").evaluate(PASTE, "7\t8\t7\t8\t9\t99\r\n" * 24)
    colleague.get_by_role("button", name="Submit").click()
    expect(colleague.get_by_role("status")).to_contain_text("Accepted.")
    page.goto(f"/bids/{name}")
    expect(page.get_by_text("Another revision was accepted since")).to_be_visible()
    page.get_by_role("button", name="Restore them").click()
    expect(page.locator("[name=mw-2-0]")).to_have_value("9")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("alert")).to_contain_text("revision 1 was accepted after this grid")


def test_quarter_hours_under_a_partners_right_are_restored_from_the_hourly_view(tab):
    page = tab("/nominations?day=2027-01-19&step=15", "trader-b")
    page.locator("[name=mw-0-95]").fill("7")
    page.get_by_role("link", name="Hours", exact=True).click()
    page.get_by_role("button", name="Restore them").click()
    expect(page.locator("[name=mw-0-95]")).to_have_value("7")


def test_a_months_capacity_is_typed_by_days_and_covers_each_of_their_hours(site, tab):
    dates = {"offer": date(2027, 9, 6), "closes": date(2027, 9, 7), "results": date(2027, 9, 8)}
    site.act("schedule-auction", border="HU-AT", product="monthly", delivery="2027-10-01", **dates)
    page = tab("/capacity?auction=HU-AT-M-20271001", "operator")
    page.locator("[name=mw-0-0]").evaluate(PASTE, "50\r\n" * 30 + "20\r\n")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("status")).to_contain_text("Accepted.")
    # The last day is the long one.
    assert mw(last_sent(site, HU.tso, "capacity").series[0]) == [50] * 30 * 24 + [20] * 25
