"""What an auction has cost, on its page, its invoice and the statement, in Chromium."""

import csv
from datetime import date

import pytest
from playwright.sync_api import expect

from tests.portal.auction_office import open_for_bids
from tests.portal.test_in_a_browser import downloaded
from tests.support.daemons import mail
from tests.support.disputed import command
from tests.support.market import DAILY, A, B, bids, when

pytestmark = pytest.mark.slow
# A's first bid wins 40 MW for 24 hours, at the EUR 2 of B's. Its second wins nothing.
COST, WITH_VAT = "1\u202f920.00", "2\u202f438.40"
OLD, NOTE, NEW = "INV-2027-000001", "CN-2027-000001", "INV-2027-000003"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with open_for_bids(tmp_path_factory.mktemp("node")) as site:
        bank = {"vat_number": "HU99999982", "iban": "HU88 9999 9999 9999 9999 9999 9999"}
        site.act("set-issuer", address="1 Example Street", vat_percent=27, **bank)
        site.send(A, bids(A, (40, 5), (10, 1)))
        site.send(B, bids(B, (90, 2)))
        site.daemon.at(when(date(2027, 2, 15), "12:00"))
        site.act("reissue-invoice", invoice=OLD)
        yield site


def figure(page, name):
    return page.locator(f"dt:text-is('{name}') + dd")


def accounts(site, *words):
    token = site.daemon.config.with_name("data") / "operator.token"
    return command("accounts", *words, "--url", site.daemon.url, "--token-file", token).stdout


def test_a_result_shows_the_mw_won_and_the_cost_that_is_invoiced(site, tab):
    page = tab("/bids?day=2027-01-12", "trader-a")
    expect(page.get_by_role("row").filter(has_text=DAILY)).to_contain_text(COST)
    page.get_by_role("link", name="Your result").click()
    expect(figure(page, "Won MW")).to_have_text("40")
    expect(figure(page, "MWh to pay for")).to_have_text("960")
    expect(figure(page, "Cost, EUR before VAT")).to_have_text(COST)
    page.goto(f"/accounts/{A}")
    expect(page.get_by_role("row").filter(has_text=NEW).first).to_contain_text(WITH_VAT)
    (result,) = mail(site.clients[A], "allocation_result")
    assert [series.reasons[0].text for series in result.series] == [
        "Bid 1 won all of its MW.",
        "Bid 2 won nothing.",
    ]


def test_a_reissued_invoice_is_cancelled_and_names_its_replacement(site, tab):
    page = tab(f"/accounts/{A}", "trader-a")
    row = page.locator(f"tr:has(td:first-child a:text-is('{OLD}'))")
    expect(row.locator(".tag")).to_have_text("cancelled")
    expect(row).to_contain_text(f"replaced by {NEW}")
    expect(page.get_by_text("paid", exact=True)).to_have_count(0)
    expected = {OLD: ("cancelled", NEW), NOTE: ("set off", None), NEW: ("open", None)}
    replied = site.clients[A].call("GET", f"/api/v1/accounts/{A}")["invoices"]
    assert {item["number"]: (item["state"], item["replaced_by"]) for item in replied} == expected
    printed = csv.DictReader(accounts(site, "invoices", A, "--csv").lstrip("\ufeff").splitlines())
    assert {r["number"]: (r["state"], r["replaced_by"] or None) for r in printed} == expected


def test_a_statement_leads_from_its_opening_balance_and_can_be_downloaded(site, tab):
    page = tab(f"/accounts/{A}?day=2027-02-01", "trader-a")
    expect(figure(page, "Opening balance")).to_have_text(COST)
    expect(figure(page, "Closing balance")).to_have_text(WITH_VAT)
    text = downloaded(page, "Download CSV", "link").decode("utf-8-sig")
    rows = csv.DictReader(text.splitlines())
    # The VAT is posted with the invoice, taken back with the credit note, and posted again.
    assert [(row["For"], row["Amount EUR"], row["Balance EUR"]) for row in rows] == [
        ("opening balance", "", "1920.00"),
        ("vat", "518.40", "2438.40"),
        ("vat", "-518.40", "1920.00"),
        ("vat", "518.40", "2438.40"),
        ("closing balance", "", "2438.40"),
    ]
    printed = accounts(site, "statement", A, "--month", "2027-02")
    assert "Opening balance: EUR 1920.00" in printed
    assert site.surfer("trader-b").get(f"/accounts/{A}/statement.csv").status == 404
