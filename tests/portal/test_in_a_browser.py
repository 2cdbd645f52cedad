"""What a scheduler and an operator do in a day, in Chromium."""

import io
import json
import zipfile
from hashlib import sha256

import openpyxl
import pytest
from playwright.sync_api import expect

from tests.portal.afternoon import LATE_SHADOW, PARTNER_OF_B, PASSWORD
from tests.support.daemons import assert_refused
from tests.support.desk import CODEC
from tests.support.market import A, B, C, mw

PASTE = """(cell, text) => {
  const clipboardData = new DataTransfer();
  clipboardData.setData("text/plain", text);
  cell.dispatchEvent(new ClipboardEvent("paste", {clipboardData, bubbles: true, cancelable: true}));
}"""


def downloaded(page, name, role="button"):
    with page.expect_download() as download:
        page.get_by_role(role, name=name).click()
    return download.value.path().read_bytes()


def upload(page, workbook):
    workbook.save(saved := io.BytesIO())
    file = {"name": "mine.xlsx", "mimeType": "application/octet-stream", "buffer": saved.getvalue()}
    page.set_input_files("#file", file)
    return saved.getvalue()


def last_sent(site, party, kind):
    entry = site.entries(party, f"kind={kind}&direction=in&outcome=accepted")[-1]["entry"]
    return CODEC.read(site.clients[party].fetch(f"/api/v1/archive/{entry}")).document


@pytest.mark.slow
def test_a_faulty_excel_file_is_shown_with_its_fault_then_mended_and_submitted(site, tab):
    page = tab("/upload", "trader-a")
    workbook = openpyxl.load_workbook(io.BytesIO(downloaded(page, "Download the template")))
    hours = [cell for row in workbook.active.iter_rows() for cell in row if cell.value == 20]
    assert len(hours) == 24
    for cell in hours:
        cell.value = 18
    hours[8].value = -18
    upload(page, workbook)
    expect(page.get_by_role("alert")).to_contain_text(f"Cell {hours[8].coordinate}")
    expect(page.locator("tr:has(.fault)")).to_contain_text(["08:00-09:00 CET"])

    hours[8].value = 18
    mended = upload(page, workbook)
    expect(page.locator(".notice.good")).to_contain_text("The stamp is the moment you press Submit")
    assert len(site.entries(A, "kind=schedule&direction=in")) == 1
    page.get_by_role("button", name="Submit", exact=True).click()
    expect(page.get_by_role("status")).to_contain_text("Accepted.")
    expect(page.locator("main")).to_contain_text("user:trader-a")
    assert downloaded(page, "Original file", "link") == mended
    receipt = json.loads(downloaded(page, "Signed receipt", "link"))
    assert receipt["sha256"] == sha256(mended).hexdigest()
    page.get_by_role("link", name="See the matching").click()
    expect(page.locator("h2 .tag").first).to_have_text("matched")


@pytest.mark.slow
def test_a_mismatch_is_corrected_after_a_warning_and_the_evidence_downloaded(site, tab):
    site.surfer("trader-b")
    page = tab("/today")
    page.get_by_label("User name").fill("trader-b")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.locator(".next .countdown")).to_have_text("in 50 min 00 s")
    page.get_by_role("link", name="See the mismatch").click()
    expect(page.locator("tr.mismatch th")).to_have_text(["08:00-09:00 CET", "09:00-10:00 CET"])
    expect(page.locator("tr.mismatch").first.locator("td")).to_have_text(
        ["30", "4", "50", "4", "→ 4", "≠ values differ"]
    )
    expect(page.locator(".notice.warn:visible")).to_contain_text(
        "you have 30 MW and your partner 4"
    )
    page.get_by_role("link", name="Review the correction").click()
    expect(page.locator("tbody td")).to_have_text(["08:00-10:00 CET", "30", "4"])
    page.get_by_role("button", name="Send the correction").click()
    assert last_sent(site, B, "schedule").revision == 1
    page.get_by_label("I have checked these values").check()
    page.get_by_role("button", name="Send the correction").click()
    expect(page.get_by_role("status")).to_contain_text("Accepted.")

    sent = last_sent(site, B, "schedule")
    assert (sent.id, sent.revision) == ("NOM", 2)
    assert [(series.id, series.version, mw(series)) for series in sent.series] == [
        ("1", 2, PARTNER_OF_B),
        ("2", 1, [15] * 24),
    ]
    page.get_by_role("link", name="Disputes").click()
    page.get_by_role("link", name="Evidence").click()
    bundle = zipfile.ZipFile(io.BytesIO(downloaded(page, "Download the evidence")))
    assert "Schedule A01 NOM, revision 2" in bundle.read("timeline.html").decode()


def test_a_block_from_excel_is_pasted_into_the_bid_grid(site, tab):
    page = tab("/bids/HU-HR-S-20270113", "trader-c")
    first = page.locator("[name=mw-0-0]")
    first.evaluate(PASTE, "1\t1\r\n" * 25)
    expect(page.locator("#pasted")).to_contain_text("the block has 25 rows")
    expect(first).to_have_value("")
    first.evaluate(PASTE, "".join(f"{hour + 1}\t12,50\r\n" for hour in range(24)))
    first.press("Enter")
    expect(page.locator("[name=mw-0-1]")).to_be_focused()
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("status")).to_contain_text("Accepted.")
    (bid,) = last_sent(site, C, "bid").series
    assert mw(bid) == list(range(1, 25))
    assert set(bid.periods[0].price) == {12.5}


@pytest.mark.slow
def test_a_cells_meaning_does_not_depend_on_other_cells(tab):
    for other in "7.25", "7,25":
        page = tab("/bids/HU-HR-S-20270114", "trader-c")
        page.locator("[name=mw-0-0]").evaluate(PASTE, f"1\t{other}\r\n1\t7,500\r\n")
        page.get_by_role("button", name="Check").click()
        expect(page.get_by_role("alert")).to_contain_text("may be 7.5 or 7500")


def test_a_live_page_is_refreshed_while_a_link_in_it_has_the_focus(tab):
    page = tab("/today", "trader-a")
    link = page.locator("#live a").first
    link.focus()
    page.locator("#live").evaluate("live => live.dataset.old = 'yes'")
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    expect(page.locator("#live[data-old]")).to_have_count(0)
    expect(link).to_be_focused()


def test_the_operator_announces_fallback_after_a_preview(site, tab):
    bid = site.entries(A, f"kind=bid&direction=in&auction={LATE_SHADOW}")[0]["entry"]
    page = tab("/board", "operator")
    page.locator("tr", has_text=LATE_SHADOW).get_by_role("link", name="Announce fallback").click()
    page.get_by_role("button", name="Preview").click()
    expect(page.locator("main")).to_contain_text("published")
    assert_refused(site.surfer("operator").get(f"/archive/{bid}"), 404, f"no entry {bid} for you")
    assert "Allocated" not in site.surfer().get(f"/auctions/{LATE_SHADOW}").text
    page.get_by_role("button", name="Confirm").click()
    expect(page.get_by_role("status")).to_contain_text("Carried out.")
    assert site.surfer("operator").get(f"/archive/{bid}").status == 200

    # This border's rulebook keeps the price to the bidders, and so the curve.
    public = site.surfer().get(f"/auctions/{LATE_SHADOW}")
    assert public.rows()[0] == ["00:00-01:00 CET", "50", "70", "50"]
    assert b"77.77" not in public.body + site.surfer().get("/auctions.csv").body
    assert_refused(site.surfer().get(f"/auctions/{LATE_SHADOW}/curve.csv"), 404, "is not public")


def test_a_trader_cannot_open_another_traders_message(site, tab):
    entry = site.entries(B, "kind=schedule&direction=in")[0]["entry"]
    page = tab(f"/archive/{entry}", "trader-a")
    expect(page.get_by_role("alert")).to_have_text(f"There is no entry {entry} for you.")
