"""What a dispatcher and a trader see around a cut-off and a curtailment, in Chromium."""

import csv
import io
from datetime import date

import pytest
from playwright.sync_api import expect

from adapter.cli.demo.sandbox import free_port
from adapter.service.bootstrap import open_database
from adapter.service.delivery.push_targets import PUSH
from tests.portal import afternoon, evening
from tests.portal.afternoon import FEBRUARY, MARKUP
from tests.portal.test_in_a_browser import downloaded
from tests.support.daemons import CheckedDaemon, assert_refused
from tests.support.market import HR, MONDAY, SHADOW, A, B, C, D, when

pytestmark = pytest.mark.slow


POLL = "document.dispatchEvent(new Event('visibilitychange'))"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    config = afternoon.configure(tmp_path_factory.mktemp("evening"))
    with CheckedDaemon(config) as daemon, open_database(daemon.settings) as database:
        site = afternoon.play(daemon, database)
        evening.curtail_early(site)
        daemon.at(when(MONDAY, "15:31"))
        site.late_board = site.surfer("operator").get("/board").text
        evening.close(site)
        evening.curtail(site)
        yield site
        assert "Traceback" not in daemon.log.read_text()


def rows_of(content):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"))))


def fits(page):
    """Nothing is cut off, or has to be scrolled to sideways."""
    return page.evaluate(
        "[...document.querySelectorAll('.scroll')].every(one => one.scrollWidth <= one.clientWidth)"
    )


def test_a_late_neighbour_is_shown_before_any_alarm_and_only_while_it_is_late(site, tab):
    assert (
        "TSO HR is late. Its closing schedule" in site.late_board
        and "since 15:30 CET" in site.late_board
    )
    assert "Wait, or confirm without" not in site.late_board
    expect(tab("/board", "operator").locator(".late")).to_have_count(0)


def test_a_curtailed_trader_is_told_so_wherever_it_looks(tab):
    page = tab("/today", "trader-a")
    expect(page.locator("#banners")).to_contain_text("MW for 2027-01-12 17:00-19:00")
    expect(page.locator("#banners")).to_contain_text("Fallback on HU-HR for 2027-01-12")
    expect(page.locator("#live .notice.bad li")).to_contain_text(
        ["8 of 20 MW confirmed; 12 MW lost to a curtailment", "from 20 to 18 MW"]
    )
    expect(page.locator("#position .trades td")).to_contain_text(["8 to 20", "curtailed"])
    page.get_by_role("link", name="See the hours").first.click()
    expect(page.locator("h2 .tag")).to_have_text(["above the right", "curtailed"])
    expect(page.locator("tr", has_text="17:00-18:00").locator("td")).to_have_text(
        ["20", "20", "20", "8", "↓ 12 MW lost to a curtailment"]
    )


def test_the_dispatcher_goes_from_the_board_down_to_a_series_and_exports_it(site, tab):
    page = tab("/board", "operator")
    border = page.locator("section", has=page.locator("h2", has_text="HU-HR"))
    expect(border.locator("h3")).to_have_text(["Today, 2027-01-11", "Tomorrow, 2027-01-12"])
    expect(border).to_contain_text(
        "HU-HR is curtailed to 30 MW for 2027-01-12 17:00-19:00 CET. A line is out."
    )
    expect(border.locator("tr", has_text="Curtailed").locator("td")).to_have_text(["0 to 45", "0"])
    expect(border.locator(".legend li")).to_have_text(
        ["Curtailed", "Confirmed", "Nominated", "Offered", "Net flow"]
    )
    border.get_by_role("link", name="Tomorrow").click()
    # Net; then NTC, offered, rights, nominated, confirmed and curtailed.
    evening_hour = page.locator(".steps tr", has_text="17:00-18:00").locator("td")
    assert evening_hour.all_inner_texts()[:7] == ["30", "\u2013", "100", "100", "75", "30", "45"]
    totals = rows_of(downloaded(page, "Download CSV", "link"))
    assert (len(totals), totals[18][-4:]) == (49, ["75", "30", "45", "30"])

    # b nominated 45 MW; its partner cost it 26 MW for two hours, and the curtailment 27.
    trader = page.locator("tr", has_text="trader-b")
    expect(trader.locator("td.n")).to_have_text(["2", "1\u202f080", "974", "5", "54"])
    trader.get_by_role("link").click()
    expect(page.locator("tr", has_text="17:00-18:00").locator("td")).to_have_text(
        ["30", "12", "18", "15", "6", "9"]
    )
    series = rows_of(downloaded(page, "Download CSV", "link"))
    assert [(row[2], row[6], row[7 + 17]) for row in series[1:4]] == [
        ("trader-b", "nominated", "30"),
        ("trader-b", "confirmed", "12"),
        ("trader-b", "curtailed", "18"),
    ]
    assert_refused(site.surfer("trader-a").get("/flows"), 403, "yours is trader")


def test_an_alarm_is_counted_in_the_title_until_it_is_acknowledged(site, tab):
    page = tab("/parties", "operator")
    before = int(page.locator("#waiting").inner_text() or 0)
    site.act("raise-alarm", alarm="neighbour/HU-HR-D-20270113", reason=f"{HR.tso} is silent.")
    page.evaluate(POLL)
    expect(page).to_have_title(f"({before + 1}) Parties · TSO HU")
    page.get_by_role("link", name="Board").click()
    alarm = page.locator(".alarm", has_text=f"TSO HR ({HR.tso}) is silent.")
    expect(page.locator(".alarm").first).to_contain_text("critical")
    cure = "/actions/confirm-without-neighbour?border=HU-HR&day=2027-01-13&rights=daily"
    expect(alarm.get_by_role("link").first).to_have_attribute("href", cure)
    alarm.get_by_role("button", name="Acknowledge").click()
    expect(alarm).to_contain_text("acknowledged by user:operator at 2027-01-11 15:31 CET")
    expect(page.locator("#waiting")).to_have_text(str(before or ""))

    site.act("raise-alarm", alarm="neighbour/HU-HR-D-20270113", reason="Still silent.")
    first = site.daemon.operator.call("GET", "/api/v1/alarms")["alarms"][0]
    assert (first["text"], first["severity"], first["acknowledged"]) == (
        "Still silent.",
        "critical",
        None,
    )


def test_a_note_is_a_banner_until_it_is_read_and_is_dated_in_market_time(site, tab):
    site.act("notify-party", eic=C, title=MARKUP, text="Please call.")
    page = tab("/inbox", "trader-c")
    subjects = page.locator(".inbox .unread a").all_inner_texts()
    assert subjects[0] == MARKUP
    assert {"Curtailment for 2027-01-12", "Final confirmation for 2027-01-12"} <= set(subjects)
    page.get_by_role("link", name="Read the note").click()
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator("dd.prose")).to_contain_text(["2027-01-11 15:31:00 CET", "Please call."])
    expect(page.locator("#banners")).not_to_contain_text("note")
    page.get_by_role("link", name="Inbox").click()
    expect(page.locator(".inbox .unread")).to_have_count(len(subjects) - 1)
    page.get_by_role("button", name="Mark all as read").click()
    expect(page).to_have_title("Inbox · TSO HU")
    expect(tab("/inbox", "trader-b").locator(".inbox .unread").first).to_be_visible()


def test_a_declined_transfer_says_that_it_is_declined(site, tab):
    page = tab(f"/rights/{site.cai(FEBRUARY, D)}", "trader-d")
    for label, value in (
        ("From", "2027-02-10"),
        ("Until", "2027-02-10 24:00"),
        ("MW", "5"),
        ("Transferee", A),
    ):
        page.get_by_label(label).fill(value)
    page.get_by_role("button", name="Preview the transfer").click()
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("status")).to_contain_text(
        f"The transfer was offered to trader-a ({A})"
    )
    page = tab("/rights", "trader-a")
    page.get_by_role("button", name="Decline").click()
    expect(page.get_by_role("status")).to_contain_text("Declined. The transfer is cancelled")
    expect(page.locator(".notice.good")).to_have_count(0)


def test_a_complaints_file_can_be_opened_and_one_too_large_loses_nothing(site, tab):
    def attach(size):
        file = {"name": "a <b>.html", "mimeType": "text/html", "buffer": b"x" * size}
        page.set_input_files("[name=attachments]", file)
        page.get_by_role("button", name="File the complaint").click()

    page = tab("/complaints", "trader-b")
    for label in "Contact", "Subject", "What happened":
        page.get_by_label(label).fill("Kept.")
    attach(2 << 20)
    assert "1,048,576 is the limit" in page.evaluate(
        "document.querySelector('[type=file]').validationMessage"
    )
    page.locator("form.fields").evaluate("form => form.submit()")
    expect(page.get_by_role("alert")).to_contain_text("2,097,152 bytes, and 1,048,576 is the limit")
    expect(page.get_by_label("What happened")).to_have_value("Kept.")
    attach(1 << 20)
    address = page.get_by_role("link", name="a <b>.html").get_attribute("href")

    page = tab(address.partition("/attachments")[0], "operator")
    expect(page.locator("main")).not_to_contain_text("eHh4eHh4")
    assert downloaded(page, "a <b>.html", "link") == b"x" * (1 << 20)
    headers = site.surfer("operator").get(address).headers
    assert headers["Content-Disposition"].endswith('-1-a__b_.html"')
    assert_refused(site.surfer("trader-a").get(address), 404, "There is no entry")


def test_the_public_file_is_of_the_days_that_are_asked_for(site, tab):
    page = tab("/auctions")
    for first, last, auctions in (
        ("2027-01-01", "2027-01-31", {SHADOW, afternoon.LATE_SHADOW}),
        ("2027-01-13", "2027-02-01", {FEBRUARY}),
    ):
        page.get_by_label("From").fill(first)
        page.get_by_label("to", exact=True).fill(last)
        rows = rows_of(downloaded(page, "Download CSV"))[1:]
        assert {row[0] for row in rows if "cancelled" not in row} == auctions
    assert "from 1 to 92 days" in site.surfer().get("/auctions.csv?to=2028-01-01").text
    assert "no parameter days" in site.surfer().get("/auctions.csv?days=30").text


def test_the_curtailment_form_takes_clock_times_and_shows_every_column(tab):
    page = tab("/flows?border=HU-HR", "operator")
    page.get_by_role("link", name="Curtail HU-HR").click()
    for name, value in ("start", "6:00"), ("end", "24:00"), ("reason", "A test."):
        page.locator(f"[name={name}]").fill(value)
    page.get_by_role("button", name="Preview").click()
    expect(page.get_by_role("alert")).to_have_text("Expected either By MW or To MW.")
    page.get_by_label("To MW").fill("20")
    page.get_by_role("button", name="Preview").click()
    expect(page.locator("dd")).to_contain_text(["2027-01-12 06:00 CET", "2027-01-13 00:00 CET"])
    expect(page.locator("thead th").last).to_have_text("Change EUR")
    for width in 1440, 390:
        page.set_viewport_size({"width": width, "height": 900})
        assert fits(page)


def test_moving_the_cut_off_shows_its_present_time_and_leaves_the_gate_unmarked(site, tab):
    page = tab("/actions/move-gate?border=HU-RO", "operator")
    page.get_by_label("Day", exact=True).fill(str(date(2027, 1, 12)))
    expect(page.locator("label", has_text="Cut-off")).to_contain_text("Now 2027-01-11 18:30 CET")
    page.get_by_label("Cut-off").fill("19:00")
    page.get_by_label("Reason").fill("A test.")
    page.get_by_role("button", name="Preview").click()
    page.get_by_role("button", name="Confirm").click()
    expect(page.get_by_role("status")).to_contain_text("Carried out.")
    moved = tab("/today", "trader-a").locator("tr", has_text="moved")
    expect(moved).to_have_count(1)
    expect(moved).to_contain_text("19:00 CET")
    expect(tab("/inbox", "trader-a").get_by_text("A nomination deadline has moved")).to_be_visible()


def test_the_archive_is_searched_by_a_name_and_a_beginning_and_speaks_in_words(tab):
    page = tab("/archive", "operator")
    page.get_by_role("combobox", name="Party").fill("Der-B")
    page.get_by_label("Document id").fill("NO")
    page.get_by_role("button", name="Search").click()
    expect(page.locator("tbody td.text")).to_have_text(
        [f"trader-b {B}", "Nomination NOM, revision 1"]
    )
    page = tab("/archive?auction=HU-AT-M&type=A24", "trader-a")
    expect(page.locator("tbody td.text")).to_contain_text(["Bids", "Bids"])
    expect(tab("/archive?party=nobody", "operator").get_by_role("alert")).to_contain_text(
        "No party has"
    )
    expect(tab("/archive?party=trader", "trader-a").locator("h1")).to_have_text("Not allowed")


def test_a_channel_and_a_format_are_set_and_a_secret_stays_with_its_address(site, tab):
    def target():
        with site.database.read() as connection:
            return PUSH.targets.get(connection, D)

    def save(address):
        page.get_by_label("Address").first.fill(address)
        page.get_by_role("button", name="Save").click()

    # A port of loopback that nothing listens on.
    address = f"http://127.0.0.1:{free_port()}/in"
    page = tab(f"/parties/{D}", "operator")
    page.get_by_text("Add a channel").click()
    page.get_by_role("link", name="Push its messages").click()
    save("ftp://x")
    expect(page.get_by_role("alert")).to_contain_text("Address: expected an http or https address")
    page.get_by_label("Their token").fill("secret-1")
    save(f"{address}?key=secret-2")
    for typed, url, token in (
        (address, f"{address}?key=secret-2", "secret-1"),
        (f"{address}2", f"{address}2", ""),
    ):
        page.get_by_role("link", name="push", exact=True).click()
        assert "secret-" not in page.content()
        save(typed)
        expect(page.get_by_role("status")).to_have_text("The channel is set.")
        assert (target().url, target().token) == (url, token)
    page.get_by_role("link", name="push", exact=True).click()
    page.get_by_role("button", name="Stop using it").click()
    page.get_by_role("link", name="Change the formats").click()
    page.get_by_label("For all documents").select_option("ess-3.3")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("dl div", has_text="Confirmation")).to_contain_text("ess-3.3")
    assert target() is None
