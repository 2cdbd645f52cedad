"""Bids and default bids before the gate, in Chromium. No test depends on what another changes."""

import csv
import re

import pytest
from playwright.sync_api import expect

from tests.portal.auction_office import BACK, open_for_bids, set_default_bid, submit
from tests.portal.test_in_a_browser import PASTE, downloaded
from tests.support.daemons import post
from tests.support.examples import read
from tests.support.market import DAILY, IMPORT, A, B, C, D, X, bids, mw

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with open_for_bids(tmp_path_factory.mktemp("node")) as site:
        yield site


def paste(page, text):
    page.locator("[name=mw-0-0]").evaluate(PASTE, text)


def standing(site, party, kind="default_bids"):
    return site.clients[party].call("GET", "/api/v1/standing-orders")[kind]


def test_of_two_default_bids_that_one_guarantee_cannot_cover_the_second_is_warned(site, tab):
    for direction, warnings in ("HU-HR", 0), ("HR-HU", 1):
        page = tab(f"/defaults/{direction}", "trader-a")
        paste(page, "100\t4\r\n" * 24)
        submit(page)
        expect(page.locator(".uncovered")).to_have_count(warnings)
    expect(page.locator(".uncovered")).to_contain_text(BACK)
    expect(page.get_by_role("row").filter(has_text=DAILY)).to_contain_text("They fit.")
    expect(page.get_by_role("row").filter(has_text=BACK)).to_contain_text("would be dropped")
    rows = site.clients[A].call("GET", "/api/v1/credit")["auctions"]
    assert [(row["limit_eur"], row["fits"]) for row in rows] == [
        ("10000.00", True),
        ("400.00", False),
    ]


def test_a_default_bid_does_not_overwrite_a_colleagues_unseen(site, tab):
    first, second = (tab("/defaults/HU-HR", "trader-b") for _ in range(2))
    paste(first, "10\t1\r\n" * 24)
    paste(second, "20\t1\r\n" * 24)
    submit(first)
    with second.expect_navigation():
        second.get_by_role("button", name="Add a bid").click()
    submit(second)
    expect(second.get_by_role("alert")).to_contain_text("was changed after this page was opened")
    assert standing(site, B)[0]["bids"][0]["mw"] == [10] * 24
    submit(second)
    before = standing(site, B)
    assert before[0]["bids"][0]["mw"] == [20] * 24
    second.goto("/defaults/HU-HR")
    submit(second)
    expect(second.get_by_role("status")).to_contain_text("The same already stands")
    assert standing(site, B) == before


def test_a_default_nomination_neither_overrides_a_colleagues_unseen_nor_is_added_twice(site, tab):
    def add(page, limit):
        typed = {"Partner": X, "First day": "2027-01-12", "Last day": "2027-01-31", "MW": limit}
        for label, value in typed.items():
            page.get_by_label(label).fill(value)
        with page.expect_navigation():
            page.get_by_role("button", name="Add it").click()

    first, second = (tab("/defaults", "trader-b") for _ in range(2))
    add(first, "10")
    add(second, "20")
    expect(second.get_by_role("alert")).to_contain_text("were changed after this page was opened")
    add(first, "10")
    expect(first.get_by_role("status")).to_contain_text("The same already stands")
    assert [order["mw"] for order in standing(site, B, "default_nominations")] == [10]


def test_mw_that_are_added_to_a_default_bids_unused_hour_need_a_price(site, tab):
    set_default_bid(site, C, "HR-HU", [0] + [5] * 23, "1")
    page = tab("/defaults/HR-HU", "trader-c")
    page.locator("[name=mw-0-0]").fill("5")
    submit(page)
    expect(page.get_by_role("alert")).to_contain_text("00:00-01:00 CET: the price is missing")


def test_the_pages_say_when_a_default_bid_will_be_used_and_when_it_is_off(site, tab):
    set_default_bid(site, C, "HU-HR", 5, "1")
    listing = tab("/bids", "trader-c")
    cell = listing.get_by_role("row").filter(has_text=DAILY).first.get_by_role("cell").nth(4)
    expect(cell).to_have_text("default bid")
    page = tab(f"/bids/{DAILY}", "trader-c")
    expect(page.locator("#default-bid")).to_contain_text("will be used")
    for typed in "7\t1\r\n", "\t\r\n":
        page.goto(f"/bids/{DAILY}")
        paste(page, typed * 24)
        submit(page)
    expect(page.get_by_role("status")).to_contain_text("it is off for this auction too")
    page.goto(f"/bids/{DAILY}")
    expect(page.locator("#default-bid")).to_contain_text("your default bid is off here too")
    listing.reload()
    expect(cell).to_contain_text("default bid off")


def test_the_grids_template_holds_the_uploaded_bids_of_the_document_that_it_shows(site, tab):
    for name, asked in ("FIRST", 3), ("SECOND", 4):
        site.send(D, bids(D, (asked, 1), auction=BACK, way=IMPORT, id=name, revision=2))
    page = tab(f"/bids/{BACK}", "trader-d")
    page.get_by_role("link", name="SECOND").click()
    body = downloaded(page, "Excel template", "link")
    document = read(body)
    assert (document.id, document.revision) == ("SECOND", 0)
    assert list(map(mw, document.series)) == [[4] * 24]
    assert post(site.clients[D], body).accepted
    page.reload()
    expect(page.get_by_text("Revision 2 of SECOND stands")).to_be_visible()
    expect(page.locator(".tabs a")).to_have_text(["FIRST", "SECOND"])


def test_copied_values_outlast_leaving_the_page_and_going_back_keeps_later_edits(site, tab):
    site.send(D, bids(D, (6, 1)))
    grid = "/bids/HU-HR-D-20270113"
    page = tab(grid, "trader-d")
    page.get_by_role("button", name="Copy").click()
    expect(page.get_by_role("status")).to_contain_text("Copied from")
    page.get_by_role("link", name="HU-HR-D-20270113").click()
    page.goto(grid)
    page.get_by_role("button", name="Restore them").click()
    expect(page.locator("[name=mw-0-23]")).to_have_value("6")
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Copy").click()
    expect(page.get_by_role("status")).to_contain_text("Copied from")
    page.locator("[name=mw-0-23]").fill("8")
    page.reload()
    page.get_by_role("button", name="Restore them").click()
    expect(page.locator("[name=mw-0-23]")).to_have_value("8")


@pytest.mark.parametrize(
    ("grid", "blocks"),
    [
        (
            "/bids/HU-HR-D-20271031",
            {24: "from 03:00 on, the block's values are an hour early", 25: "", 6: ""},
        ),
        ("/bids/HU-HR-D-20270328", {24: "Nothing was pasted.*clocks change", 23: ""}),
        ("/bids/HU-HR-D-20270114", {23: "a day of 24 hours", 96: "look like quarter-hours"}),
        ("/nominations?day=2027-10-31&step=15", {96: "an hour early", 24: "like hours", 100: ""}),
        ("/nominations?day=2027-01-14&step=15", {24: "look like hours", 92: "a day of 24 hours"}),
    ],
    ids=["25 hours", "23 hours", "24 hours", "100 quarter-hours", "96 quarter-hours"],
)
def test_a_pasted_block_for_other_time_steps_draws_a_warning(tab, grid, blocks):
    page = tab(grid, "trader-a")
    for rows, words in blocks.items():
        paste(page, "10\r\n" * rows)
        warning = expect(page.locator("#pasted"))
        warning.to_be_visible(visible=bool(words))
        if words:
            warning.to_contain_text(re.compile(words))


def test_a_cancelled_auction_is_marked_in_the_public_csv(site, tab):
    site.act("cancel-auction", auction="HR-HU-D-20270113")
    page = tab("/auctions?from=2027-01-12&to=2027-01-13")
    rows = csv.DictReader(downloaded(page, "Download CSV").decode("utf-8-sig").splitlines())
    assert {(row["Auction"], row["State"]) for row in rows} == {
        (DAILY, "offered"),
        (BACK, "offered"),
        ("HR-HU-D-20270113", "cancelled"),
    }
