"""The operator's board, previews and forms, in Chromium.

Each test starts on Monday at 11:00. A wins 60 MW for Tuesday and B 40, at EUR 5. The neighbour is down all day.
"""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import date

import pytest
from playwright.sync_api import Error, expect

from adapter.cli.demo.sandbox import border_settings, free_port, write_settings
from adapter.service.bootstrap import open_database
from tests.portal.afternoon import MARKUP, Site
from tests.portal.surfer import Surfer
from tests.portal.test_in_a_browser import last_sent
from tests.support.daemons import CheckedDaemon, eventually, tieline
from tests.support.market import (
    DAILY,
    HR,
    HU,
    IMPORT,
    MONDAY,
    MORNING,
    TUESDAY,
    A,
    B,
    X,
    bids,
    capacity,
    line,
    mw,
    nomination,
    when,
)

pytestmark = pytest.mark.slow
WEDNESDAY, THURSDAY, FRIDAY = (date(2027, 1, day) for day in (13, 14, 15))
NAMES = {A: "Adriatic and Pannonian Energy Trading Company Limited", B: "Trader B"}


@pytest.fixture
def site(tmp_path):
    borders = [border_settings(HU, HR, ["hu-hr-daily"], ["hu-hr-daily"])]
    config = write_settings(tmp_path, HU, borders, MORNING)
    with CheckedDaemon(config) as daemon, open_database(daemon.settings) as database:
        site = Site(daemon, database, {HU.tso: daemon.operator})
        site.clients |= {code: daemon.register(code, name) for code, name in NAMES.items()}
        daemon.register(HR.tso, "TSO HR", "tso")
        for way in (HU.area, HR.area), IMPORT:
            site.send(HU.tso, capacity(100, way=way))
        daemon.at(when(MONDAY, "09:30"))
        for party, price in (A, 9), (B, 5):
            site.send(party, bids(party, (60, price)))
        daemon.at(when(MONDAY, "11:00"))
        for party, nominated in (A, 50), (B, 30):
            site.send(
                party, nomination(party, line("1", party, X, site.cai(DAILY, party), nominated))
            )
        yield site
        assert "Traceback" not in daemon.log.read_text()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def preview(page, **fields):
    for name, value in {"reason": "A test.", **fields}.items():
        page.locator(f"main [name={name}]").fill(value)
    press(page, "Preview")


def figures(page, table):
    """The name that begins each row, and the row's numbers."""
    rows = page.locator(f"#{table} tbody tr").all()
    return [
        (row.locator(".name").first.inner_text(), *row.locator(".n").all_inner_texts())
        for row in rows
    ]


def carried_out(site, verb):
    return len(site.entries(HU.tso, f"kind={verb}&outcome=accepted"))


def curtail(site, day, start, end, **amount):
    site.act("curtail", direction="HU-HR", start=when(day, start), end=when(day, end), **amount)


def test_the_board_and_flows_show_a_limit_as_it_stands_with_links_to_end_it(site, tab):
    site.act(
        "curtail", direction="HR-HU", start=when(TUESDAY, "18:00"), end=when(WEDNESDAY), to_mw=25
    )
    page = tab("/board", "operator")
    limit = page.locator(".limit", has_text="HR-HU")
    expect(limit).to_contain_text("HR-HU is curtailed to 25 MW for 2027-01-12 18:00-24:00 CET.")
    limit.get_by_role("link", name="Shorten").click()
    preview(page, end="20:00")
    press(page, "Confirm")
    for path in "/board", "/flows?day=2027-01-12":
        page.goto(path)
        expect(limit).to_contain_text("is curtailed to 25 MW for 2027-01-12 18:00-20:00 CET.")
    limit.get_by_role("link", name="Lift").click()
    preview(page)
    press(page, "Confirm")
    page.goto("/board")
    expect(limit).to_contain_text("The limit is lifted")
    expect(limit.get_by_role("link", name="Lift")).to_have_count(0)


def test_moving_a_deadline_starts_from_the_closing_time(tab):
    page = tab(f"/board?day={FRIDAY}", "operator")
    page.get_by_role("link", name="Move a deadline").first.click()
    for _ in "from the board", "from the list of actions":
        expect(page.locator("[name=deadline]")).to_have_value("closes")
        expect(page.locator("label:has([name=to])")).to_contain_text("Now 2027-01-14 10:00 CET")
        page.goto("/actions/move-auction?auction=HU-HR-D-20270115")


def test_change_after_a_preview_keeps_the_day_and_a_cut_of_nothing_is_called_so(tab):
    page = tab("/actions/curtail?direction=HU-HR", "operator")
    preview(page, on="2027-01-12", start="06:00", end="08:00", to_mw="100")
    expect(page.locator("#effects")).to_contain_text("It cuts nothing now.")
    press(page, "Change")
    expect(page.locator("[name=on]")).to_have_value("2027-01-12")
    preview(page, on="2027-01-13")
    expect(page.locator("#effects")).to_contain_text("100 MW for 2027-01-13 06:00-08:00 CET")


def test_confirm_shows_the_new_preview_if_the_effects_have_changed(site, tab):
    page = tab("/actions/curtail?direction=HU-HR&on=2027-01-12", "operator")
    preview(page, start="02:00", end="03:00", to_mw="50")
    assert figures(page, "mw") == [(NAMES[A], "60", "30", "-30"), (NAMES[B], "40", "20", "-20")]
    assert figures(page, "money")[:2] == [
        (NAMES[A], "", "", "-150.00"),
        (NAMES[A], "7\u202f200.00", "7\u202f050.00", "-150.00"),
    ]
    curtail(site, TUESDAY, "02:00", "03:00", to_mw=80)
    before = carried_out(site, "curtail")
    press(page, "Confirm")
    expect(page.get_by_role("alert")).to_contain_text("the preview was out of date")
    assert figures(page, "mw") == [(NAMES[A], "48", "30", "-18"), (NAMES[B], "32", "20", "-12")]
    assert carried_out(site, "curtail") == before
    press(page, "Confirm")
    expect(page.get_by_role("status")).to_contain_text("Carried out.")
    assert carried_out(site, "curtail") == before + 1


def test_the_check_can_be_waived_where_the_figures_keep_changing(site, tab):
    page = tab("/actions/curtail?direction=HU-HR&on=2027-01-12", "operator")
    preview(page, start="02:00", end="03:00", to_mw="0")
    curtail(site, TUESDAY, "02:00", "03:00", to_mw=80)
    page.get_by_label("even if these figures have changed").check()
    press(page, "Confirm")
    expect(page.get_by_role("status")).to_contain_text("Carried out.")


def test_of_two_confirms_that_come_together_the_second_gets_a_new_preview(site):
    def previewed(by_mw):
        operator = site.surfer("operator")
        form = operator.get("/actions/curtail?direction=HU-HR&on=2027-01-12&start=2:00&end=3:00")
        return operator.submit(form, do="preview", by_mw=by_mw, reason="A test.")

    def confirm(shown):
        surfer = Surfer(site.daemon.url)
        surfer.cookie = site.surfer("operator").cookie
        return surfer.submit(shown, do="confirm").status

    with ThreadPoolExecutor() as threads:
        assert sorted(threads.map(confirm, [previewed(20), previewed(30)])) == [303, 409]


@pytest.mark.parametrize("detour", ["a typing error", "a preview"])
def test_no_detour_hides_that_a_prefilled_form_is_stale(site, tab, detour):
    site.act("set-customer", eic=B, address="1 Old Street")
    page = tab(f"/actions/set-customer?eic={B}", "operator")
    if detour == "a preview":
        preview(page)
    site.act("set-customer", eic=B, address="2 New Street")
    if detour == "a preview":
        press(page, "Change")
    preview(page, vat_number="?" * 500 if detour == "a typing error" else "")
    expect(page.get_by_role("alert")).to_contain_text("was changed after this page was opened")


def test_time_alone_does_not_outdate_a_preview(site, tab):
    page = tab("/actions/raise-alarm", "operator")
    preview(page, alarm="drill")
    site.daemon.at(when(MONDAY, "11:01"))
    press(page, "Confirm")
    expect(page.get_by_role("status")).to_contain_text("Carried out.")


def test_a_preview_that_is_loaded_again_confirms_nothing_twice(site, tab):
    page = tab("/actions", "operator")
    # Back and reload then post the form again, as they do in a browser without JavaScript.
    page.add_init_script("history.replaceState = () => {}")
    page.goto(f"/actions/notify-party?eic={A}")
    preview(page, title="Once", text="Only once.")
    first = page.locator("main form").evaluate("form => Object.fromEntries(new FormData(form))")
    page.reload()
    press(page, "Confirm")
    expect(page.get_by_role("status")).to_contain_text("Carried out.")
    entry = page.url
    # The browser does not keep a posted page, so Back shows its error page until a reload.
    with suppress(Error):
        page.go_back()
    expect(page.locator("body")).to_contain_text("ERR_CACHE_MISS")
    page.reload()
    expect(page.get_by_role("status")).to_contain_text("This was already carried out")
    expect(page.get_by_role("button", name="Confirm")).to_have_count(0)
    again = site.surfer("operator").post("/actions/notify-party", first | {"do": "confirm"})
    assert entry.endswith(again.headers["Location"])
    assert carried_out(site, "notify-party") == 1


def test_a_prefilled_form_does_not_overwrite_what_has_changed_since(site, tab):
    site.act("set-customer", eic=B, address="1 Old Street")
    page = tab(f"/actions/set-customer?eic={B}", "operator")
    expect(page.get_by_label("Address")).to_have_value("1 Old Street")
    site.act("set-customer", eic=B, address="2 New Street")
    preview(page, vat_number="HU99999982")
    expect(page.get_by_role("alert")).to_contain_text("was changed after this page was opened")
    expect(page.locator("section", has_text="As it stands now")).to_contain_text("2 New Street")

    preview(page, address="2 New Street")
    site.act("set-customer", eic=B, address="3 Last Street")
    press(page, "Confirm")
    expect(page.get_by_role("alert")).to_contain_text("the preview was out of date")
    expect(page.locator("section", has_text="As it stands now")).to_contain_text("3 Last Street")
    assert carried_out(site, "set-customer") == 3


def test_the_form_for_a_partys_codes_starts_from_those_that_it_has(site, tab):
    site.act("set-codes", eic=B, usual="0.1.0", own=["rights.type:A23=A27"])
    page = tab(f"/actions/set-codes?eic={B}", "operator")
    expect(page.locator("[name=usual]")).to_have_value("0.1.0")
    expect(page.locator("[name=own]")).to_have_value("rights.type:A23=A27")


def test_the_capacity_grid_does_not_overwrite_what_a_command_has_stated(site, tab):
    site.send(HU.tso, capacity(70, WEDNESDAY))
    page = tab(f"/capacity?day={WEDNESDAY}", "operator")
    page.locator("[name=mw-0-3]").fill("75")
    site.send(HU.tso, capacity(20, WEDNESDAY, revision=2))
    press(page, "Submit")
    expect(page.get_by_role("alert")).to_contain_text("was changed after this page was opened")
    assert mw(last_sent(site, HU.tso, "capacity").series[0]) == [20] * 24
    press(page, "Submit")
    expect(page.get_by_role("status")).to_contain_text("was stated")
    assert mw(last_sent(site, HU.tso, "capacity").series[0]) == [70] * 3 + [75] + [70] * 20


def test_a_cancelled_direction_is_locked_and_the_other_can_still_be_stated(site, tab):
    for way in (HU.area, HR.area), IMPORT:
        site.send(HU.tso, capacity(70, THURSDAY, way))
    site.act("cancel-auction", auction="HU-HR-D-20270114")
    page = tab(f"/capacity?day={THURSDAY}", "operator")
    expect(page.locator("main")).to_contain_text("HU-HR stays as it is: its auction is cancelled.")
    expect(page.locator("[name=mw-0-0]")).not_to_be_editable()
    page.locator("[name=mw-1-0]").fill("10")
    press(page, "Submit")
    expect(page.get_by_role("status")).to_contain_text("was stated")
    (series,) = last_sent(site, HU.tso, "capacity").series
    assert (series.id, mw(series)) == ("HR-HU", [10] + [70] * 23)


@pytest.mark.parametrize(
    ("day", "cause"),
    [("2027-01-05", "this period is over"), ("2027-01-11", "its auction has closed")],
)
def test_the_capacity_of_a_past_day_cannot_be_edited(site, tab, day, cause):
    page = tab(f"/capacity?day={day}", "operator")
    expect(page.locator("[name=mw-0-0]")).to_be_disabled()
    expect(page.get_by_role("button", name="Submit")).to_have_count(0)
    operator = site.surfer("operator")
    grid = operator.get(f"/capacity?day={FRIDAY}")
    posted = operator.post(f"/capacity?day={day}", grid.form()[1] | {"do": "submit"})
    assert (posted.status, f"HU-HR: {cause}" in posted.text) == (422, True)


def test_the_form_for_an_answer_shows_the_complaint(site, tab):
    (bid,) = site.entries(A, "kind=bid&direction=in")
    about = {"border": "HU-HR", "day": MONDAY, "contact": "Ann", "entries": [bid["entry"]]}
    filed = about | {"subject": "Too few MW", "description": MARKUP}
    site.clients[A].call("POST", "/api/v1/complaints", filed)
    page = tab("/board", "operator")
    page.get_by_role("link", name="Answer it").click()
    expect(page.locator("main h2")).to_contain_text("C-2027-000001: Too few MW")
    expect(page.locator("p.prose")).to_have_text(MARKUP)
    expect(page.get_by_role("link", name=f"entry {bid['entry']}")).to_be_visible()


def test_the_route_and_the_command_give_a_previews_effects_beside_its_result(site):
    order = {"direction": "HU-HR", "start": when(TUESDAY, "09:00"), "end": when(TUESDAY, "10:00")}
    order |= {"to_mw": 50, "reason": "A test."}
    reply = site.daemon.operator.call("POST", "/api/v1/actions/curtail?preview=true", order)
    assert {cut["holder"]: cut["after_mw"] for cut in reply["result"]["cuts"]} == {A: 30, B: 20}
    assert [(row["party"], row["change_mwh"]) for row in reply["effects"]["mw"]] == [
        (A, "-30"),
        (B, "-20"),
    ]
    options = [f"--{name.replace('_', '-')}={value}" for name, value in order.items()]
    done = tieline("action", "curtail", *options, "--preview", "--config", site.daemon.config)
    assert json.loads(done.stdout) == reply["result"]
    cai, printed = site.cai(DAILY, A), " ".join(done.stderr.split())
    assert f"{A} right HU-HR {cai} 2027-01-12 09:00-10:00 CET 60 30 -30" in printed
    assert f"{A} curtailment {cai} -150.00" in printed


def test_a_bank_statement_is_previewed_party_by_party(site, tab):
    statement = f"reference,date,amount,party\nR1,2027-01-11,100.50,{B}\n".encode()
    file = {"name": "bank.csv", "mimeType": "text/csv", "buffer": statement}
    pages = [tab("/accounts", "operator") for _ in range(2)]
    for page in pages:
        page.set_input_files("main [type=file]", file)
        page.locator("main form[method=post] button").click()
        changes = [(name, change) for name, *_, change in figures(page, "money")]
        assert changes == [(NAMES[B], "-100.50"), (NAMES[B], "-100.50"), (NAMES[B], "+100.50")]
    press(pages[0], "Confirm")
    expect(pages[0].get_by_role("status")).to_contain_text("Carried out.")
    press(pages[1], "Confirm")
    expect(pages[1].get_by_role("alert")).to_contain_text("the preview was out of date")
    expect(pages[1].locator("#effects")).to_contain_text("No money would change.")


@pytest.fixture
def neighbour_down(site):
    """The gate at 14:30 has passed, and nothing listens at the neighbour's address."""
    target = {"url": f"http://127.0.0.1:{free_port()}/api/v1/documents"}
    site.daemon.operator.call("PUT", f"/api/v1/parties/{HR.tso}/push", target)
    site.daemon.at(when(MONDAY, "15:00"))
    eventually(lambda: "refused" in site.daemon.alarms().get(f"stuck/push/{HR.tso}", ""))


def test_a_neighbour_that_is_down_has_one_notice_in_words(site, neighbour_down, tab):
    page = tab("/board", "operator")
    notice = page.locator("main .notice", has_text="TSO HR")
    expect(notice).to_have_count(1)
    expect(notice).to_contain_text("TSO HR cannot be reached.")
    expect(notice).to_contain_text("the connection was refused")
    expect(notice).to_contain_text("has sent no closing schedule")
    expect(page.locator("main")).not_to_contain_text("Errno")
    notice.get_by_role("button", name="Acknowledge").click()
    expect(notice.get_by_text("acknowledged by user:operator")).to_have_count(
        notice.locator("li").count()
    )
    expect(notice.get_by_role("button", name="Try now")).to_be_visible()


def test_the_board_offers_to_confirm_after_the_alarm_is_cleared(site, neighbour_down, tab):
    site.act("clear-alarm", alarm="neighbour/HU-HR-D-20270112")
    page = tab("/board", "operator")
    for place in page.locator("main .notice", has_text="TSO HR"), page.locator("main tbody"):
        expect(place.get_by_role("link", name="Confirm without the neighbour")).to_have_count(1)


def test_confirming_without_the_neighbour_previews_each_traders_mw(neighbour_down, tab):
    page = tab("/board", "operator")
    page.get_by_role("link", name="Confirm without the neighbour").first.click()
    preview(page)
    expect(page.locator("#effects")).to_contain_text("Every schedule would be confirmed at 0 MW.")
    assert figures(page, "mw") == [
        (NAMES[A], "50", "0", "-1\u202f200"),
        (NAMES[B], "30", "0", "-720"),
    ]
