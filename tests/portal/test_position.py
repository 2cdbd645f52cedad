"""A trader's MW on every page that shows them, in Chromium, and by route and command.

A wins 60 MW from HU to HR and 30 MW from HU to RO for Tuesday. The gate is at 14:30 on Monday, and
the cut-off at 15:30. The tests play the neighbouring TSOs themselves.
"""

import csv
import io
import re

import openpyxl
import pytest
from playwright.sync_api import expect

from adapter.cli.demo.sandbox import border_settings, write_settings
from adapter.service.bootstrap import open_database
from tests.portal.afternoon import TO_RO, Site
from tests.portal.test_in_a_browser import downloaded, upload
from tests.support.daemons import CheckedDaemon, assert_refused, mail, tieline
from tests.support.market import (
    DAILY,
    EXPORT,
    HR,
    HU,
    MONDAY,
    RO,
    TUESDAY,
    A,
    B,
    X,
    Y,
    bids,
    capacity,
    line,
    mw,
    neighbour_schedule,
    nomination,
    when,
)

pytestmark = pytest.mark.slow
TO_ROMANIA, DAY = "HU-RO-D-20270112", f"day={TUESDAY}"
WITHOUT_TEN = [30] * 10 + [0] + [30] * 13


@pytest.fixture
def site(tmp_path):
    rules = ["harmonised-daily"]
    borders = [border_settings(HU, zone, rules, rules) for zone in (HR, RO)]
    config = write_settings(tmp_path, HU, borders, when(MONDAY, "09:05"))
    with CheckedDaemon(config) as daemon, open_database(daemon.settings) as database:
        site = Site(daemon, database, {HU.tso: daemon.operator})
        site.clients |= {code: daemon.register(code, f"Trader {code[3]}") for code in (A, B)}
        site.clients |= {z.tso: daemon.register(z.tso, f"TSO {z.name}", "tso") for z in (HR, RO)}
        site.act("record-guarantee", party=A, amount=1_000_000)
        site.send(HU.tso, capacity(60))
        site.send(HU.tso, capacity(30, way=TO_RO, revision=2))
        site.send(A, bids(A, (60, 5)))
        site.act("record-guarantee", party=B, amount=1_000_000)
        site.send(A, bids(A, (30, 5), auction=TO_ROMANIA, way=TO_RO))
        daemon.at(when(MONDAY, "11:00"))
        yield site
        assert "Traceback" not in daemon.log.read_text()


def to_croatia(site, values, partner=X):
    return line(partner[3], A, partner, site.cai(DAILY, A), values)


def to_romania(site, values):
    return line("ro", A, A, site.cai(TO_ROMANIA, A), values, way=TO_RO)


def neighbour_sends(site, clock, *lines, zone=HR):
    site.daemon.at(now := when(MONDAY, clock))
    revision = int(clock.replace(":", "")) - 1400
    site.send(zone.tso, neighbour_schedule(now, *lines, sender=zone, revision=revision))


def by_default(site, partner=X, **options):
    order = {"direction": "HU-HR", "rights": "daily", "partner": partner, "mw": 30} | options
    days = {"first_day": TUESDAY, "last_day": TUESDAY}
    site.clients[A].call("POST", "/api/v1/default-nominations", days | order)


def curtail(site, start, end, to_mw):
    hours = {"start": when(TUESDAY, start), "end": when(TUESDAY, end)}
    site.act("curtail", direction="HU-HR", to_mw=to_mw, emergency=True, **hours)


def cell(page, column, hour):
    """Return the right, the MW and the confirmed MW that the nomination grid shows."""
    parent = page.locator(f".beside:has([name=mw-{column}-{hour}])")
    right, confirmed = parent.locator("span").all_inner_texts()
    return right, parent.locator("input").input_value(), confirmed


def totals(page, direction="HU-HR"):
    rows = page.locator(f"[data-direction={direction}] tbody tr").all_inner_texts()
    return [" ".join(row.split()) for row in rows]


def test_a_schedule_that_is_curtailed_to_nothing_does_not_look_confirmed(site, tab):
    site.send(A, nomination(A, to_croatia(site, 60)))
    neighbour_sends(site, "15:30", to_croatia(site, 60))
    whole_day = {"start": when(TUESDAY), "end": when(TUESDAY.replace(day=13))}
    site.act("curtail", direction="HU-HR", to_mw=0, emergency=True, **whole_day)
    page = tab("/nominations", "trader-a")
    assert [cell(page, 0, hour) for hour in (0, 23)] == [("60", "60", "0")] * 2
    expect(page.locator(".lost.notice")).to_contain_text("60 MW lost to a curtailment")
    expect(page.locator(".note", has_text="HU-HR, daily").locator(".tag")).to_have_text("curtailed")
    expect(page.get_by_role("button", name="Submit")).to_have_count(0)


def test_an_hour_that_the_partner_left_empty_is_doubted_and_then_shown_as_lost(site, tab):
    site.send(A, nomination(A, to_croatia(site, 30)))
    neighbour_sends(site, "14:40", to_croatia(site, WITHOUT_TEN))
    page = tab("/matching", "trader-a")
    page.get_by_role("link", name="Review the correction").click()
    expect(page.locator(".notice.bad")).to_contain_text(
        "This may be a typing error. For 10:00-11:00 CET your partner has 0 MW, and you have 30."
    )
    expect(page.get_by_label("I have checked these values")).not_to_be_checked()

    neighbour_sends(site, "15:30", to_croatia(site, WITHOUT_TEN))
    lost = "2027-01-12 10:00-11:00 CET: 0 of 30 MW confirmed; 30 MW lost to a mismatch."
    page.goto("/today")
    expect(page.locator(".lost.notice")).to_contain_text(lost)
    assert totals(page)[1] == "10:00-11:00 CET 60 30 0 30"
    expect(page.locator(".trades tr", has_text="HU-HR").locator(".tag")).to_have_text("reduced")
    page.goto("/inbox")
    expect(page.locator(".inbox li", has_text="Final confirmation")).to_contain_text(lost)
    page.goto("/nominations")
    assert [cell(page, 0, hour) for hour in (9, 10)] == [("60", "30", "30"), ("60", "30", "0")]


@pytest.mark.parametrize("clock", ["11:00", "14:40"])
def test_the_template_keeps_a_default_nomination_when_sent_for_another_border(site, tab, clock):
    by_default(site)
    if clock > "14:30":
        site.send(A, nomination(A, to_romania(site, 5)))
        neighbour_sends(site, "14:35", to_croatia(site, 30))
        neighbour_sends(site, clock, to_romania(site, 12), zone=RO)
    page = tab("/nominations", "trader-a")
    workbook = openpyxl.load_workbook(io.BytesIO(downloaded(page, "As Excel", "link")))
    columns = {
        next(c.value for c in column if str(c.value).startswith("HU-"))[:5]: column[-24:]
        for column in workbook.active.iter_cols(min_col=2)
    }
    assert [hour.value for hour in columns["HU-HR"]] == [30] * 24
    for hour in columns["HU-RO"]:
        hour.value = 12
    page.goto("/upload")
    upload(page, workbook)
    expect(page.locator("#changes li")).to_have_text([re.compile(r"^HU-RO .* to 12 MW\.$")])
    page.get_by_role("button", name="Submit", exact=True).click()
    expect(page.get_by_role("status")).to_contain_text("Accepted.")
    neighbour_sends(site, "15:30", to_croatia(site, 30))
    neighbour_sends(site, "15:30", to_romania(site, 12), zone=RO)
    finals = mail(site.clients[A], "confirmation", "A08")
    assert [mw(series) for final in finals for series in final.series] == [[30] * 24, [12] * 24]

    # Even now the template is accepted, and it uses up no revision.
    page.goto("/nominations")
    standing, template = page.locator(".lead").inner_text(), downloaded(page, "As Excel", "link")
    page.goto("/upload")
    upload(page, openpyxl.load_workbook(io.BytesIO(template)))
    page.get_by_role("button", name="Submit", exact=True).click()
    expect(page.locator("main")).to_contain_text("This repeats what stands")
    page.goto("/nominations")
    expect(page.locator(".lead")).to_have_text(standing)


def test_default_series_are_shown_before_the_gate_and_after_one_is_corrected(site, tab):
    by_default(site)
    by_default(site, Y, mw=20)
    page = tab("/today", "trader-a")
    assert totals(page) == ["all day 60 50 \u2013 \u2013"]
    page.goto("/nominations")
    expect(page.locator(".lead")).to_have_text("2 series come from your default nomination.")
    assert [cell(page, column, 0)[1] for column in (0, 1)] == ["30", "20"]

    theirs = to_croatia(site, 25), to_croatia(site, 20, Y)
    neighbour_sends(site, "14:40", *theirs)
    page.goto("/matching")
    page.get_by_role("link", name="Review the correction").click()
    page.get_by_role("button", name="Send the correction").click()
    expect(page.get_by_role("status")).to_contain_text("Accepted.")
    neighbour_sends(site, "15:30", *theirs)
    page.goto("/nominations")
    assert [cell(page, column, 0) for column in (0, 1)] == [("60", "25", "25"), ("60", "20", "20")]


def test_a_grid_does_not_overrule_a_default_nomination_that_it_never_showed(site, tab):
    page = tab("/nominations", "trader-a")
    page.locator("[name=mw-0-0]").fill("5")
    by_default(site)
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("alert")).to_contain_text("your default nomination changed")
    assert not site.entries(A, "kind=schedule&direction=in")


def test_an_emptied_default_column_declines_the_default(site, tab):
    by_default(site)
    page = tab("/nominations", "trader-a")
    page.locator("[name^=mw-0-]").evaluate_all("cells => cells.forEach(cell => cell.value = '')")
    page.locator("[name=mw-1-0]").fill("5")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("status")).to_contain_text("Accepted.")
    site.daemon.at(when(MONDAY, "14:30"))
    assert [mw(s) for s in mail(site.clients[HR.tso], "schedule")[-1].series] == [[0] * 24]


def test_a_copied_schedule_takes_the_place_of_the_default_on_its_right(site, tab):
    site.send(A, nomination(A, to_croatia(site, 60, Y)))
    wednesday = TUESDAY.replace(day=13)
    by_default(site, first_day=wednesday, last_day=wednesday)
    site.daemon.at(when(TUESDAY, "09:05"))
    site.send(HU.tso, capacity(60, wednesday))
    site.send(A, bids(A, (60, 5), auction="HU-HR-D-20270113", period=wednesday))
    site.daemon.at(when(TUESDAY, "11:00"))
    page = tab(f"/nominations?day={wednesday}", "trader-a")
    page.get_by_role("button", name="Copy").click()
    partners = [page.locator(f"[name=partner-{column}]").input_value() for column in (0, 1)]
    assert (partners, [cell(page, column, 0)[1] for column in (0, 1)]) == ([X, Y], ["0", "60"])


def test_the_operator_sees_the_series_of_a_party_that_only_the_neighbour_knows(site, tab):
    neighbour_sends(site, "14:40", line("1", Y, X, "UNKNOWN", 5))
    page = tab(f"/matching?{DAY}&party={Y}", "operator")
    expect(page.locator("h2")).to_contain_text("not nominated on this side")


def test_a_right_that_is_cut_before_it_is_nominated_says_from_what_and_when(site, tab):
    curtail(site, "08:00", "12:00", 15)
    (limit,) = site.daemon.operator.call("GET", f"/api/v1/curtailments?{DAY}")["curtailments"]
    kept = {"start": when(TUESDAY, "08:00"), "end": when(TUESDAY, "10:00")}
    site.act("shorten-curtailment", curtailment=limit["id"], **kept)
    page = tab("/inbox", "trader-a")
    expect(page.locator("#banners")).to_contain_text("to 15 MW for 2027-01-12 08:00-10:00 CET")
    page.get_by_role("link", name="See your position").click()
    expect(page.locator(".lost.notice")).to_contain_text(
        "is curtailed from 60 to 15 MW for 2027-01-12 08:00-12:00 CET."
    )
    assert totals(page)[1].startswith("08:00-12:00 CET 15 curtailed by 45")
    page.get_by_role("link", name="See the hours").click()
    expect(page.locator("tr", has_text="08:00-09:00").first).to_contain_text("curtailed by 45")
    page.goto("/nominations")
    assert [cell(page, 0, hour)[0] for hour in (7, 8, 11, 12)] == ["60", "15", "15", "60"]


def test_values_that_come_too_late_give_way_to_those_that_stand(site, tab):
    site.send(A, nomination(A, to_croatia(site, 50)))
    page = tab("/nominations", "trader-a")
    page.locator("[name=mw-0-0]").fill("77")
    site.daemon.at(when(MONDAY, "15:30"))
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("alert")).to_contain_text("closed at 2027-01-11 15:30 CET")
    assert cell(page, 0, 0)[1] == "50"
    expect(page.get_by_role("button", name="Submit")).to_have_count(0)


def test_a_trader_is_told_why_its_series_is_not_compared(site, tab):
    site.send(A, nomination(A, to_croatia(site, 50)))
    site.daemon.at(when(MONDAY, "14:50"))
    for path in "/today", "/matching", "/nominations":
        expect(tab(path, "trader-a").locator(".notice.warn:visible")).to_contain_text(
            "The neighbouring TSO's values for HU-HR on 2027-01-12 have not come"
        )


def test_the_inbox_names_the_mw_that_were_won(site, tab):
    wednesday = TUESDAY.replace(day=13)
    auction = {"auction": "HU-HR-D-20270113", "period": wednesday}
    site.daemon.at(when(TUESDAY, "09:05"))
    site.send(HU.tso, capacity(60, wednesday, EXPORT))
    site.send(A, bids(A, (40, 9), (20, 1), **auction))
    site.send(B, bids(B, (20, 5), **auction))
    site.daemon.at(when(TUESDAY, "10:00"))
    expect(
        tab("/inbox", "trader-a").locator("li", has_text="won: HU-HR-D-20270113")
    ).to_contain_text("40 MW won: HU-HR-D-20270113 unread2027-01-13. 1 of your 2 bids won nothing.")


def test_the_menu_has_a_few_groups_and_starts_from_the_position(tab):
    page = tab("/", "trader-a")
    expect(page.locator("#position figure")).to_have_count(2)
    expect(page.get_by_label("Pages").locator("a")).to_contain_text(
        ["Today", "Inbox", "Market", "Schedules", "Portfolio", "Disputes"]
    )
    reached = set()
    for group in "Market", "Schedules", "Portfolio", "Disputes":
        page.get_by_label("Pages").get_by_role("link", name=group).click()
        reached.update(page.get_by_role("navigation", name=group).locator("a").all_inner_texts())
    assert len(reached) == 12


def test_route_and_command_give_the_position_to_its_trader_and_the_operator_alone(site, tmp_path):
    site.send(A, nomination(A, to_croatia(site, 30)))
    route, own = f"/api/v1/position?{DAY}", site.clients[A]
    # The partner's values have come early, and are not disclosed before the gate.
    neighbour_sends(site, "14:10", to_croatia(site, WITHOUT_TEN), to_croatia(site, 9, Y))
    trades = own.call("GET", route)["trades"]
    assert [(t["direction"], t["partner"]) for t in trades] == [("HU-HR", X), ("HU-RO", A)]
    hidden = "partner_mw", "expected_mw", "correction_mw", "confirmed_mw"
    assert {step[name] for step in trades[0]["steps"] for name in hidden} == {None}
    assert not any(step["mismatches"] for step in trades[0]["steps"])

    assert site.daemon.operator.call("GET", f"{route}&party={A}")["trades"] == trades
    assert site.entries(HU.tso, "kind=look")
    assert_refused(site.daemon.operator.request("GET", route), 422, "name the trader")
    assert_refused(own.request("GET", f"{route}&step=30"), 422, "expected 60 or 15")
    for other in B, HR.tso:
        assert site.clients[other].request("GET", f"{route}&party={A}").status == 403

    neighbour_sends(site, "15:30", to_croatia(site, WITHOUT_TEN))
    (token := tmp_path / "a.token").write_text(own.token)
    command = "position", TUESDAY, "--url", site.daemon.url, "--token-file", token
    assert "30 MW lost to a mismatch" in tieline(*command).stdout
    text = tieline(*command, "--format", "csv", "--step", "15").stdout.lstrip("\ufeff")
    rows = [row for row in csv.DictReader(io.StringIO(text)) if row["direction"] == "HU-HR"]
    assert [int(row["confirmed_mw"]) for row in rows[::4]] == WITHOUT_TEN
    assert (len(rows), rows[40]["lost_mw"], rows[40]["lost_to"]) == (96, "30", "mismatch")
