"""The public's CSV files and ranges of days, in Chromium."""

import csv

import pytest
from playwright.sync_api import expect

from tests.portal.afternoon import FEBRUARY, MARCH, MARKUP
from tests.portal.test_in_a_browser import downloaded

pytestmark = pytest.mark.slow


def test_the_csv_names_the_winners_where_the_rulebook_does_and_only_once_they_are_public(tab):
    page = tab("/auctions?from=2027-01-12&to=2027-03-01")
    rows = csv.DictReader(downloaded(page, "Download CSV").decode("utf-8-sig").splitlines())
    assert {(row["Auction"], row["Won by"]) for row in rows if row["Won by"]} == {
        (FEBRUARY, f"{MARKUP}: 40 MW")
    }
    page.goto(f"/auctions/{MARCH}")
    (row,) = csv.DictReader(downloaded(page, "Download CSV", "link").decode().splitlines())
    assert (row["State"], row["Won by"]) == ("cleared", "")


def test_curtailments_can_be_listed_from_any_earlier_day(tab):
    page = tab("/curtailments")
    last = page.get_by_label("to", exact=True).input_value()
    page.get_by_label("From").fill("2001-01-01")
    with page.expect_navigation() as navigation:
        page.get_by_role("button", name="Show").click()
    assert navigation.value.status == 200
    expect(page.get_by_label("From")).to_have_value("2001-01-01")
    page.goto("/curtailments?from=2001-01-01")
    expect(page.get_by_label("to", exact=True)).to_have_value(last)
