"""Rights, transfers and resales in Chromium. Each test has its own days of February."""

from datetime import date

import pytest
from playwright.sync_api import expect

from tests.portal import february_rights
from tests.portal.february_rights import NAMES, cai_on
from tests.support.market import A, B, when

pytestmark = pytest.mark.slow
FITS = """[document.documentElement, ...document.querySelectorAll('.scroll')]
  .every(box => box.scrollWidth <= box.clientWidth)"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with february_rights.running(tmp_path_factory.mktemp("rights")) as site:
        yield site


@pytest.fixture
def preview(site, tab):
    def open_(start, end, mw, transferee=""):
        page = tab(f"/rights/{cai_on(site, 'HU-HR')}", "trader-a")
        for name, text in ("start", start), ("end", end), ("mw", mw), ("transferee", transferee):
            page.locator(f"[name={name}]").fill(text)
        page.click(f"[value={'transfer' if transferee else 'resell'}]")
        page.wait_for_load_state()
        return page

    return open_


def submit(page):
    page.get_by_role("button", name="Submit").click()
    page.wait_for_url("**/archive/*")


def cells(row):
    return [" ".join(text.split()) for text in row.locator("td").all_inner_texts()]


def offer_for(page, day):
    return page.locator("form.notice", has_text=day)


def held_on(site, day):
    path = f"/api/v1/rights/{cai_on(site, 'HU-HR')}?from={day}&to={day}"
    return [band["mw"] for band in site.clients[A].call("GET", path)["held"]]


def test_a_right_shows_what_is_on_offer_and_then_its_days_without_mw(site, tab, preview):
    cai, days = cai_on(site, "HU-HR"), "2027-02-01 to 2027-02-03"
    submit(preview("2027-02-01", "2027-02-03", "40", B))
    row = tab("/rights", "trader-a").locator("tr", has_text=cai).first
    expect(row).to_contain_text("up to 40 MW on offer")
    held = tab(f"/rights/{cai}", "trader-a").locator("section", has_text="set aside")
    assert cells(held.locator("tr", has_text=days)) == [days, "40", "40", "yes"]

    offer_for(tab("/rights", "trader-b"), days).get_by_role("button", name="Confirm").click()
    page = tab("/rights", "trader-a")
    assert cells(page.locator("tr", has_text=cai).first)[3:5] == [
        "2027-02-01 to 2027-02-28",
        "0 to 40",
    ]


def test_a_right_says_whether_it_is_paid(site, tab):
    page = tab("/rights", "trader-a")
    for border, word in ("HU-AT", "paid"), ("HU-RO", "not paid"):
        expect(
            page.locator("tr", has_text=cai_on(site, border)).locator(".tag").first
        ).to_have_text(word)


def test_a_curtailed_right_says_from_what_to_what_and_when(site, tab):
    hours = {"start": when(date(2027, 2, 5), "08:00"), "end": when(date(2027, 2, 5), "10:00")}
    site.act("curtail", direction="HU-AT", to_mw=50, **hours)
    for path in "/rights", f"/rights/{cai_on(site, 'HU-AT')}":
        expect(tab(path, "trader-a").locator("main .notice.bad")).to_contain_text(
            "curtailed at 2027-01-11 11:20 CET: from 40 to 20 MW for 2027-02-05 08:00-10:00 CET."
        )


@pytest.mark.parametrize("width", [1280, 390])
def test_confirm_and_decline_are_in_view_beside_long_names(tab, preview, width):
    day = f"2027-02-0{6 + (width == 390)}"
    submit(preview(day, day, "1", B))
    page = tab("/rights", "trader-b")
    page.set_viewport_size({"width": width, "height": 900})
    expect(offer_for(page, day)).to_contain_text(NAMES[A])
    for name in "Confirm", "Decline":
        expect(offer_for(page, day).get_by_role("button", name=name)).to_be_in_viewport(ratio=1)
    assert page.evaluate(FITS)


@pytest.mark.parametrize(
    ("border", "buttons"),
    [
        ("HU-HR", ["Preview the transfer", "Preview a resale"]),
        ("HU-RO", ["Preview the transfer"]),
        ("HU-AT", ["Preview a resale"]),
    ],
)
def test_only_what_the_rulebook_allows_is_offered(site, tab, border, buttons):
    expect(tab(f"/rights/{cai_on(site, border)}", "trader-a").locator("main button")).to_have_text(
        buttons
    )


def test_a_transfers_preview_includes_the_last_day_and_shows_both_parties(preview):
    rows = preview("2027-02-08", "2027-02-09", "7", B).locator("#changes tbody tr")
    assert [cells(row) for row in rows.all()] == [
        [f"{NAMES[A]} {A}", "2027-02-08 to 2027-02-09", "-7", "40", "33"],
        [f"{NAMES[B]} {B}", "2027-02-08 to 2027-02-09", "+7", "\u2013", "\u2013"],
    ]


def test_a_resales_preview_shows_the_most_that_it_can_earn(preview):
    changes = preview("2027-02-10 08:00", "24:00", "5").locator("#changes")
    assert cells(changes)[1:] == ["2027-02-10 08:00-24:00 CET", "-5", "40", "35"]
    # 16 hours of 5 MW at EUR 2.
    expect(changes).to_contain_text("at most what these MW cost: EUR 160.00")


def test_the_form_names_all_its_faults_and_no_series(preview):
    faults = preview("2027-02-10 08:30", "00:00", "12o", "B").get_by_role("alert").locator("li")
    expect(faults).to_contain_text(
        ["From: only whole hours", "type 24:00", "MW: '12o' is not a whole number.", "Transferee: "]
    )
    too_much = preview("2027-02-10", "2027-02-10", "41").get_by_role("alert")
    expect(too_much).to_contain_text("The resale, 2027-02-10: 41 MW; only 40 MW")


def test_back_and_reload_after_a_resale_lead_to_its_form_and_a_second_one_gets_a_hint(
    site, preview
):
    page = preview("2027-02-11", "2027-02-11", "10")
    expect(page.locator("main div.notice.warn")).to_have_count(0)
    submit(page)
    page.go_back()
    page.reload()
    expect(page.get_by_role("button", name="Preview a resale")).to_be_visible()
    assert held_on(site, "2027-02-11") == [30]

    page = preview("2027-02-11", "2027-02-11", "10")
    expect(page.locator("main div.notice.warn")).to_contain_text(
        "An equal resale has already been made"
    )
    submit(page)
    assert held_on(site, "2027-02-11") == [20]


def test_a_preview_that_is_posted_again_without_the_script_sells_nothing_twice(site):
    trader, path = site.surfer("trader-a"), f"/rights/{cai_on(site, 'HU-HR')}"
    form, asked = trader.get(path), {"start": "2027-02-12", "end": "2027-02-12", "do": "resell"}
    answers = [trader.submit(trader.submit(form, to=path, mw=mw, **asked)) for mw in "554"]
    first, repeat, other = (answer.headers["Location"] for answer in answers)
    assert first == repeat != other
    assert held_on(site, "2027-02-12") == [40 - 5 - 4]


def test_a_withdrawn_transfer_says_when_and_its_equal_is_not_confirmed_instead(site, tab, preview):
    day = "2027-02-13"
    submit(preview(day, day, "3", B))
    second = preview(day, day, "3", B)
    expect(second.locator("main div.notice.warn")).to_contain_text(
        "An equal transfer is already offered"
    )
    stale, holder = tab("/rights", "trader-b"), tab("/rights", "trader-a")
    offer_for(holder, day).get_by_role("button", name="Withdraw").click()
    holder.wait_for_url("**/archive/*")
    submit(second)
    tab("/password", "trader-b")  # The tabs share one cookie.
    offer_for(stale, day).get_by_role("button", name="Confirm").click()
    expect(stale.get_by_role("alert")).to_have_text(
        "This transfer was withdrawn at 2027-01-11 11:20 CET, so it cannot be confirmed."
    )
    assert held_on(site, day) == [40]
