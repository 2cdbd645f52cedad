"""The pages on borders with an intraday rulebook. No test depends on what another changes."""

from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qsl, urlsplit

import pytest
from playwright.sync_api import expect

from adapter.portal.alarm_links import alarm_link
from tests.portal import intraday_morning
from tests.portal.intraday_morning import AUSTRIAN_CAI, CONTINUOUS
from tests.portal.test_in_a_browser import PASTE, last_sent
from tests.portal.test_pages import csv_rows
from tests.support.daemons import assert_refused
from tests.support.market import HU, TUESDAY, A, B, C, D, X, mw, when

TODAY = "day=2027-01-12"
SERIES, OFFER = "//table[contains(@class, 'nominate')]", "//*[@id='offer']//table"
POLL = "document.dispatchEvent(new Event('visibilitychange'))"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with intraday_morning.running(tmp_path_factory.mktemp("intraday")) as site:
        yield site


def hours(start, end):
    return {"start": when(TUESDAY, start).isoformat(), "end": when(TUESDAY, end).isoformat()}


def request(trader, start, end, amount):
    return trader.submit(trader.get("/intraday"), do="request", mw=amount, **hours(start, end))


def test_a_trader_sees_what_is_left_of_each_coming_hour_and_when_it_closes(site):
    # Of 100 MW, a holds 30 until 14:00, and b 50 from 12:00. Requests close an hour ahead.
    shown = site.surfer("trader-a").get("/intraday")
    assert shown.rows(OFFER)[:2] == [
        ["11:00-12:00 CET", "", "70", "30", "in 40 min 00 s"],
        ["12:00-13:00 CET", "", "20", "30", "in 1 h 40 min"],
    ]
    assert shown.find("//figure//li/text()") == ["Closed", "Left", "You hold"]
    assert B.encode() not in shown.body


def test_a_closed_hour_is_locked_and_a_mismatch_shows_the_partners_value(site):
    shown = site.surfer("trader-a").get("/intraday")
    assert shown.rows(SERIES)[:3] == [
        ["09:00-10:00 CET", "30", "30", "equal", "confirmed 30 MW"],
        ["10:00-11:00 CET", "30", "", "≠ 25", "correcting cut-off in 10 min 00 s"],
        ["11:00-12:00 CET", "30", "", "equal", "open gate in 55 min 00 s"],
    ]
    assert [name for name in shown.form(1)[1] if "mw" in name] == [f"mw-{h}" for h in range(10, 14)]


def test_a_request_that_is_sent_twice_is_served_once(site):
    trader = site.surfer("trader-c")
    form = trader.get("/intraday")
    with ThreadPoolExecutor() as pool:
        values = {"do": "request", "mw": "7", **hours("20:00", "22:00")}
        copies = [site.surfer() for _ in range(3)]
        for copy in copies:
            copy.cookie = trader.cookie
        answers = list(pool.map(lambda copy: copy.submit(form, **values), copies))
    answers.append(trader.submit(form, **values))
    assert len({answer.headers["Location"] for answer in answers}) == 1
    assert "Granted: 7 MW for 20:00-22:00 CET." in trader.follow(answers[0]).text
    assert len(site.entries(C, "kind=bid&direction=in")) == 1
    assert "Request granted" in trader.get("/inbox").text


def test_a_request_beyond_what_is_left_gets_nothing_and_is_told_why(site):
    trader = site.surfer("trader-a")
    shown = trader.follow(request(trader, "11:00", "13:00", "21"))
    assert "Not granted. 2027-01-12 12:00-13:00 CET: 21 MW asked for, 20 MW left." in shown.text


@pytest.mark.parametrize(
    ("start", "end", "amount", "cause"),
    [
        ("10:00", "12:00", "5", "a window closes 60 minutes before"),
        ("12:00", "12:00", "5", "expected whole steps"),
        ("12:00", "13:00", "1.5", "is not a whole number"),
        ("12:00", "13:00", "0", "at least 1 MW"),
    ],
)
def test_a_faulty_request_comes_back_as_typed(site, start, end, amount, cause):
    shown = request(site.surfer("trader-b"), start, end, amount)
    assert (shown.status, cause in shown.text, shown.form()[1]["mw"]) == (422, True, amount)


def test_a_stale_page_overwrites_nothing_unseen(site):
    trader = site.surfer("trader-b")
    old = trader.get("/intraday")
    assert trader.submit(trader.get("/intraday"), 1, do="nominate", **{"mw-14": "40"}).status == 303
    refused = trader.submit(old, 1, do="nominate", **{"mw-14": "10", "mw-15": "11"})
    assert "40 MW were accepted for 14:00-15:00 CET after this page was opened" in refused.text
    assert mw(last_sent(site, B, "schedule").series[0])[14:16] == [40, 0]
    # The page now shows both values, so sending it again is meant.
    assert "now 40" in refused.text
    assert trader.submit(refused, 1, do="nominate").status == 303
    # An old page that changes another hour leaves the newer values alone.
    assert trader.submit(old, 1, do="nominate", **{"mw-12": "5"}).status == 303
    assert mw(last_sent(site, B, "schedule").series[0])[12:16] == [5, 0, 10, 11]


def test_where_the_neighbour_allocates_a_trader_is_sent_there_and_nominates_on_a_partners_cai(site):
    trader, page = site.surfer("trader-c"), "/intraday?direction=HU-AT"
    shown = trader.get(page)
    assert "TSO AT" in shown.text and "Ask or bid there" in shown.text
    assert shown.find("//main//form[@method='post']") == []
    for cai, partner in (AUSTRIAN_CAI, X), ("UNKNOWN", B):
        assert_refused(trader.get(f"{page}&cai={cai}&partner={partner}"), 422, "neither you nor")
    other_way = f"/intraday?direction=AT-HU&cai={AUSTRIAN_CAI}&partner={B}"
    assert_refused(trader.get(other_way), 422, "no intraday right for AT-HU")

    added = trader.get(f"{page}&cai={AUSTRIAN_CAI}&partner={B}")
    assert added.rows(SERIES)[0][:2] == ["11:00-11:15 CET", "10"]
    assert trader.submit(added, do="nominate", **{"mw-45": "8"}).status == 303
    (series,) = last_sent(site, C, "schedule").series
    assert (series.out_party, series.in_party, mw(series)[44:48]) == (C, B, [0, 8, 0, 0])


def test_the_matching_page_proposes_to_correct_only_the_window_past_its_gate(site):
    trader = site.surfer("trader-a")
    assert "Correct before 09:30 CET" in trader.get("/today").text
    shown = trader.get(f"/matching?{TODAY}")
    assert len(shown.find("//section")) == 1
    preview = trader.get(shown.find("//a[.='Review the correction']/@href")[0])
    assert preview.rows() == [["10:00-11:00 CET", "30", "25"]]


def test_today_and_the_timetable_do_not_list_every_window(site):
    gates = site.surfer("trader-a").get("/today").rows("//section[h2='Gates']//table")
    assert [row[0:1] + row[3:5] for row in gates if row[2] == "HU-HR" and row[5] == "Intraday"] == [
        ["09:30 CET", "Intraday nominations: cut-off", "2027-01-12 10:00-11:00 CET"],
        ["10:00 CET", "Intraday allocation: requests close", "2027-01-12 11:00-12:00 CET"],
        ["10:15 CET", "Intraday nominations: gate", "2027-01-12 11:00-12:00 CET"],
    ]
    listed = site.daemon.operator.call("GET", f"/api/v1/timetable?{TODAY}")["gates"]
    assert [
        (gate["step"], gate["at"])
        for gate in listed
        if (gate["border"], gate["subject"]) == ("HU-HR", "intraday nominations")
    ] == [("first gate", "2027-01-11T22:15:00Z"), ("last cut-off", "2027-01-12T21:30:00Z")]


def test_the_board_has_each_borders_next_windows_and_the_net_position(site):
    board = site.surfer("operator").get("/board")
    windows = board.find("//div[@class='windows'][h3='HU-HR']//li")
    assert [" ".join(window.text_content().split()) for window in windows[:3]] == [
        "09:00-10:00 CET confirmed 1 series",
        "10:00-11:00 CET correcting 1 series, cut-off in 10 min 00 s ≠ trader-a (1) Move the cut-off",
        "11:00-12:00 CET open 1 series, gate in 55 min 00 s Move the gate",
    ]
    assert len(board.find("//div[@class='windows']//li")) == 3 * 4
    position = board.rows("//div[@class='position']//table")
    assert [row[1:] for row in position[8:11]] == [["0"] * 4, ["30", "30", "0", "0"], ["0"] * 4]
    assert not site.surfer("auditor").get("/board").find("//a[.='Move the gate']")
    assert_refused(site.surfer("trader-a").get("/board/windows"), 403, "yours is trader")


def test_the_flows_do_not_show_an_open_window_as_confirmed_at_nothing(site):
    operator = site.surfer("operator")
    steps = operator.get(f"/flows?{TODAY}&party={A}").rows("//table[@class='fit']")
    assert [row[1:3] for row in steps[9:11]] == [["30", "30"], ["30", "\u2013"]]
    rows = csv_rows(operator.get(f"/flows/series.csv?{TODAY}&party={A}"))
    assert [row[7 + 9 : 7 + 11] for row in rows if row[6] == "confirmed"] == [["30", ""]]
    # On HU-RO, which has only intraday rights, the window from 10:00 is the last confirmed one.
    totals = operator.get(f"/flows?{TODAY}&border=HU-RO").rows("//table[@class='steps']")
    assert [row[1] for row in totals[10:12]] == ["0", "\u2013"]


def test_a_windows_gate_is_moved_from_the_list_of_windows(site):
    operator = site.surfer("operator")
    windows = operator.get("/board/windows?border=HU-AT")
    (address,) = windows.find("//tr[td='18:15-18:30 CET']//a/@href")
    form = operator.get(address)
    assert "Now 2027-01-12 17:30 CET" in form.text
    preview = operator.submit(form, do="preview", gate="17:40", reason="A test.")
    assert operator.submit(preview, do="confirm").status == 303
    (row,) = (
        row for row in operator.get("/board/windows?border=HU-AT").rows() if "moved" in row[3]
    )
    assert (row[0], row[3]) == ("18:15-18:30 CET", "17:40 CET moved")
    listed = site.daemon.operator.call("GET", f"/api/v1/timetable?{TODAY}")["gates"]
    assert [gate["step"] for gate in listed if gate["moved"]] == [
        "gate for 2027-01-12 18:15-18:30 CET"
    ]


@pytest.mark.parametrize(
    ("alarm", "path", "fields"),
    [
        ("neighbour/HU-HR-I", "/board/windows", {"border": "HU-HR"}),
        ("capacity/HU-RO-I3-20270112", "/capacity", {"auction": "HU-RO-I3-20270112"}),
        ("oversold/HR-HU-20270112", "/actions/curtail", {"direction": "HR-HU", "on": "2027-01-12"}),
        ("closed-steps/HU-HR-I-20270112", "/flows", {"border": "HU-HR", "day": "2027-01-12"}),
        ("closed-steps/HU-HR-D-20270112", "/flows", {"border": "HU-HR", "day": "2027-01-12"}),
        ("curtailed/HU-HR-I-20270112-011", "/flows", {"border": "HU-HR", "day": "2027-01-12"}),
        (
            "held/cut_off/HU-HR-I-20270112",
            "/actions/release-gates",
            {"subject": "HU-HR-I-20270112"},
        ),
        (
            "suspended/HR-HU-I-20270112",
            "/actions/resume-allocation",
            {"direction": "HR-HU", "on": "2027-01-12", "start": "00:00", "end": "24:00"},
        ),
        (
            "confirmation/HU-HR-I-20270112",
            "/actions/accept-confirmation",
            {"border": "HU-HR", "day": "2027-01-12", "rights": "intraday"},
        ),
    ],
)
def test_an_alarm_links_to_the_page_that_ends_its_cause(site, alarm, path, fields):
    operator, (_, address) = site.surfer("operator"), alarm_link(alarm, 1)
    address = operator.get(address).headers.get("Location", address)
    assert (urlsplit(address).path, dict(parse_qsl(urlsplit(address).query))) == (path, fields)
    assert operator.get(address).status == 200


def test_the_operator_states_intraday_capacity_for_some_hours(site):
    operator, page = site.surfer("operator"), "/capacity?border=HU-HR&product=I"
    grid = operator.get(page)
    assert len(grid.find("//input[starts-with(@name, 'mw-1-')][@readonly]")) == 9
    cells = {"is-1": "offer", "mw-1-15": "40", "mw-1-18": "45"}
    assert operator.submit(grid, do="submit", **cells).status == 303
    assert last_sent(site, HU.tso, "capacity").process == "A49"
    left = site.surfer("trader-a").get("/intraday?direction=HR-HU").rows(OFFER)
    assert {row[0][:2]: row[2] for row in left if row[2] != "0"} == {"15": "40", "18": "45"}
    again = operator.get(page)
    assert again.form()[1].items() >= (cells | {"mw-1-16": ""}).items()
    emptied = operator.submit(again, do="submit", **{"mw-1-15": ""})
    assert_refused(emptied, 422, "15:00-16:00 CET: the value is missing")


def test_a_suspension_is_previewed_and_then_shown_to_traders(site):
    operator, trader = site.surfer("operator"), site.surfer("trader-d")
    (address,) = operator.get("/board").find(f"//tr[td='{CONTINUOUS}']//a[.='Suspend']/@href")
    hour = {"start": "23:00", "end": "24:00", "reason": "A test."}
    preview = operator.submit(operator.get(address), do="preview", **hour)
    assert operator.submit(preview, do="confirm").status == 303
    shown = trader.get("/intraday")
    assert shown.rows(OFFER)[-1][:3] == ["23:00-24:00 CET", "suspended", "0"]
    assert shown.find("//*[@id='banners']//b/text()") == [
        "Intraday allocation HU-HR is suspended for 2027-01-12 23:00-24:00 CET."
    ]


def test_the_public_sees_what_is_left_and_no_price(site):
    shown = site.surfer().get(f"/auctions/{CONTINUOUS}")
    headings = shown.find("//thead//th/text()")
    rows = [dict(zip(headings, row, strict=True)) for row in shown.rows()]
    # 09:00 has closed with 70 MW unsold.
    figures = [(rows[hour]["Allocated MW"], rows[hour]["Left MW"]) for hour in (9, 11, 12)]
    assert figures == [("30", "0"), ("30", "70"), ("80", "20")]
    assert "EUR" not in shown.text and b"99X" not in shown.body
    (row,) = (row for row in site.surfer().get("/auctions").rows() if row[0] == CONTINUOUS)
    assert row[-1] == "free"


def test_an_intraday_right_is_nominated_and_not_transferred(site):
    trader = site.surfer("trader-a")
    right = trader.get(f"/rights/{site.cai(CONTINUOUS, A)}")
    assert right.find("//main//form") == []
    assert "Series 1" in trader.get(right.find("//a[.='Nominate it']/@href")[0].split("#")[0]).text
    assert trader.get(f"/bids/{CONTINUOUS}").headers["Location"].startswith("/intraday?")


def test_a_default_bid_for_the_rounds_counts_towards_the_credit_limit(site):
    trader = site.surfer("trader-a")
    (address,) = trader.get("/defaults").find("//a[.='Enter HU-RO, intraday']/@href")
    cells = {f"{kind}-0-{h}": value for h in range(24) for kind, value in (("mw", 5), ("eur", 2))}
    shown = trader.follow(trader.submit(trader.get(address), do="submit", **cells))
    # The next round has four hours.
    assert ["HU-RO-I3-20270112 (default bid)", "40.00"] in [row[:2] for row in shown.rows()]
    assert trader.get(address).form()[1]["mw-0-7"] == "5"


@pytest.mark.slow
def test_a_trader_asks_and_nominates_on_a_phone_and_a_refresh_keeps_what_it_typed(site, tab):
    page = tab("/intraday", "trader-d")
    page.set_viewport_size({"width": 390, "height": 800})
    page.get_by_label("From").select_option(label="17:00 CET")
    page.get_by_label("Until").select_option(label="19:00 CET")
    page.get_by_role("textbox", name="MW", exact=True).fill("12")
    page.get_by_role("button", name="Request").dblclick()
    expect(page.get_by_role("status")).to_contain_text("Granted: 12 MW for 17:00-19:00 CET")
    page.reload()
    assert len(site.entries(D, "kind=bid&direction=in")) == 1

    page.get_by_role("button", name="Fill in the whole right").click()
    page.get_by_label("MW for 18:00-19:00 CET").fill("9")
    page.locator("h1").click()
    page.locator("#live").evaluate("live => live.dataset.old = 'yes'")
    page.evaluate(POLL)
    expect(page.locator("#live[data-old]")).to_have_count(0)
    page.get_by_role("button", name="Nominate").click()
    expect(page.get_by_role("status")).to_contain_text("Accepted.")
    assert mw(last_sent(site, D, "schedule").series[0])[16:20] == [0, 12, 9, 0]
    page = tab("/intraday", "trader-a")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("all('html, .scroll').every(box => box.scrollWidth <= box.clientWidth)")


@pytest.mark.slow
def test_a_paste_into_the_nominations_grid_leaves_closed_hours_alone(tab):
    page = tab(f"/nominations?{TODAY}", "trader-a")
    expect(page.locator(".tabs [aria-current]")).to_have_text("Intraday rights")
    # The grid has quarter-hours, since HU-AT has such windows. Row 40 begins at 10:00.
    page.locator("[name=mw-0-39]").evaluate(PASTE, "1\r\n2\r\n")
    expect(page.locator("[name=mw-0-39]")).to_have_value("30")
    expect(page.locator("[name=mw-0-40]")).to_have_value("2")
    page.get_by_role("button", name="Check").click()
    expect(page.get_by_role("status")).to_contain_text("No faults")
