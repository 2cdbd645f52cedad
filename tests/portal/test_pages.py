"""What the pages show and do, over plain HTTP."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest
from msgspec.structs import replace

from adapter.cli.client import Client
from adapter.core.values.calendar import Interval
from adapter.core.values.faults import Refusal
from adapter.portal import action_forms, formatting, forms
from tests.portal.afternoon import FEBRUARY, MARCH, MARKUP
from tests.support.daemons import assert_refused
from tests.support.market import HU, IMPORT, SHADOW, A, B, C, D, bids, invented_eic


def csv_rows(shown):
    return [line.split(",") for line in shown.body.decode("utf-8-sig").splitlines()]


def test_public_results_and_the_anonymous_curve(site):
    # Of 100 MW, 20 go at 30 EUR and 50 at 20; the bid of 60 at 12.50 gets the rest and sets the price.
    shown = site.surfer().get(f"/auctions/{SHADOW}")
    assert shown.rows()[0][:5] == ["00:00-01:00 CET", "100", "130", "100", "12.50"]
    assert len(shown.find("//figure")) == 3 and "ATC, 100 MW" in shown.text
    curve = site.surfer().get(f"/auctions/{SHADOW}/curve.csv")
    assert [row[-2:] for row in csv_rows(curve)[1:4]] == [
        ["30.00", "20"],
        ["20.00", "50"],
        ["12.50", "60"],
    ]
    assert b"99X" not in shown.body + curve.body


def test_a_long_term_result_is_shown_at_its_public_deadline_and_not_at_the_gate(site):
    assert site.daemon.operator.call("GET", f"/api/v1/auctions/{MARCH}")["phase"] == "cleared"
    for surfer in site.surfer(), site.surfer("trader-d"):
        assert surfer.get(f"/auctions/{MARCH}").rows() == [["2027-03-01 to 2027-03-31", "40"]]
    assert_refused(site.surfer().get(f"/auctions/{MARCH}/curve.csv"), 404, "is not public")
    # 40 MW at 4.44 EUR for the 672 hours of February.
    figures = csv_rows(site.surfer().get(f"/auctions/{FEBRUARY}/results.csv"))[1][4:12]
    assert figures == ["40", "60", "40", "0", "4.44", "2", "1", "119347.20"]


def test_a_trader_finds_the_receipt_of_a_message(site):
    trader, (entry, *_) = site.surfer("trader-c"), site.entries(C, "kind=schedule&direction=in")
    link = f"//a[@href='/archive/{entry['receipt']}']"
    assert trader.get("/archive").find("//option[@value='receipt']")
    assert trader.get("/archive?kind=receipt").find(link)
    assert trader.get(f"/archive/{entry['entry']}").find(link)


def test_a_partys_text_stays_text(site):
    trader, operator = site.surfer("trader-c"), site.surfer("operator")
    entry = site.entries(C, "kind=schedule&direction=in")[0]["entry"]
    complaint = {
        "border": "HU-HR",
        "contact": "desk",
        "subject": MARKUP,
        "description": MARKUP,
        "entries": entry,
    }
    filed = trader.follow(trader.submit(trader.get("/complaints"), **complaint))
    pages = [
        filed,
        trader.get("/matching"),
        trader.get(f"/archive/{entry}"),
        operator.get("/complaints"),
        operator.get("/parties"),
        site.surfer().get(f"/auctions/{FEBRUARY}"),
    ]
    for shown in pages:
        assert "<script>" in shown.text
        assert shown.find("//main//script") == []
    original = trader.get(f"/archive/{entry}/file")
    assert (
        original.headers["Content-Disposition"]
        == f'attachment; filename="{entry:06}-in-schedule.xml"'
    )


def test_a_correction_stays_within_the_right_and_is_only_the_one_shown(site):
    trader = site.surfer("trader-c")
    shown = trader.get("/matching")
    # c has 10 MW, its partner 35, and the right 30.
    assert shown.rows()[0][1:6] == ["10", "35", "30", "10", "→ 30"]
    preview = trader.get(shown.find("//a[.='Review the correction']/@href")[0])
    assert preview.rows() == [["all day", "10", "30"]]
    stale = trader.submit(preview, mark="0" * 32)
    assert (stale.status, "Nothing was sent" in stale.text) == (422, True)


def test_a_refused_grid_comes_back_as_typed_with_its_faults_in_place(site):
    trader = site.surfer("trader-c")
    grid = trader.get("/nominations")
    shown = trader.submit(grid, do="submit", **{"mw-0-3": "1.5", "mw-0-4": "ten", "mw-0-5": "7"})
    assert shown.status == 422
    assert shown.find("//input[@aria-invalid]/@value") == ["1.5", "ten"]
    assert shown.form()[1]["mw-0-5"] == "7"
    assert "revision 1 was accepted after" in trader.submit(grid, do="submit", revision="0").text
    assert "No faults" in trader.submit(grid, do="check", **{"mw-0-5": "7"}).text
    assert len(site.entries(C, "kind=schedule&direction=in")) == 1


def test_editing_bids_keeps_the_documents_bids_in_other_auctions(site):
    day, trader = date(2027, 1, 14), site.surfer("trader-b")
    out, back = "HU-HR-S-20270114", "HR-HU-S-20270114"
    both = bids(B, (5, 1), auction=out, period=day, id="BOTH")
    other = bids(B, (0, 1), (9, 2), auction=back, period=day, way=IMPORT).series[1]
    site.send(B, replace(both, series=(*both.series, other)))
    grid = trader.get(f"/bids/{out}")
    rejected = trader.submit(grid, do="submit", **{"eur-0-2": ""})
    assert rejected.find("//input[@aria-invalid]/@name") == ["eur-0-2"]
    sent = trader.follow(trader.submit(grid, do="submit", **{"mw-0-0": "6"}))
    assert "BOTH, revision 2" in sent.text
    assert sent.rows()[0] == ["00:00-01:00 CET", "6", "1.00", "9", "2.00"]


def test_a_transfer_is_previewed_offered_and_confirmed(site):
    holder, taker, path = (
        site.surfer("trader-d"),
        site.surfer("trader-b"),
        f"/rights/{site.cai(FEBRUARY, D)}",
    )
    asked = {
        "start": "2027-02-15 00:00",
        "end": "2027-02-22 00:00",
        "transferee": B,
        "do": "transfer",
    }
    too_much = holder.submit(holder.get(path), to=path, mw="41", **asked)
    assert_refused(too_much, 422, "40 MW")
    assert too_much.form()[1]["mw"] == "41"
    preview = holder.submit(holder.get(path), to=path, mw="7", **asked)
    assert "Accepted." in holder.follow(holder.submit(preview)).text
    assert "A transfer waits for you" in taker.get("/today").text
    assert "Accepted." in taker.follow(taker.submit(taker.get("/rights"), do="confirm")).text
    assert ["HU-AT", "monthly", "2027-02-15 to 2027-02-21", "7"] in [
        row[1:5] for row in taker.get("/rights").rows()
    ]


def test_an_action_that_is_confirmed_twice_at_once_is_carried_out_once(site):
    operator = site.surfer("operator")
    hours = {"start": "2027-02-02 08:00", "end": "2027-02-02 10:00 CET", "reason": "=1+1"}
    preview = operator.submit(
        operator.get("/actions/curtail"), direction="HU-AT", by_mw="10", **hours
    )
    assert preview.rows()[0][-3:-1] == ["40", "30"]
    assert site.entries(HU.tso, "kind=curtail") == []
    with ThreadPoolExecutor(2) as pool:
        replies = list(pool.map(lambda _: operator.submit(preview, do="confirm"), range(3)))
    (entry,) = site.entries(HU.tso, "kind=curtail")
    assert {reply.headers["Location"] for reply in replies} == {f"/archive/{entry['entry']}"}
    assert site.surfer().get("/curtailments").rows()[0][:2] == [
        "HU-AT",
        "2027-02-02 08:00-10:00 CET",
    ]
    assert csv_rows(site.surfer().get("/curtailments.csv"))[1][4] == "'=1+1"
    lift = operator.get(f"/actions/lift-curtailment?curtailment={entry['entry']}")
    operator.submit(operator.submit(lift, reason="Mended."), do="confirm")
    assert site.surfer().get("/curtailments").rows()[0][-2:] == ["Lifted", str(entry["entry"])]


def test_every_action_has_a_form_that_names_what_is_missing(site):
    operator = site.surfer("operator")
    assert {"curtail", "release-gates"} <= set(action_forms.FORM_ACTIONS)
    for verb in action_forms.FORM_ACTIONS:
        shown = operator.submit(operator.get(f"/actions/{verb}"), reason="Kept.", iban="")
        # The one action that needs nothing but a reason.
        cause = "No gate is held" if verb == "release-gates" else "must be filled in"
        assert (shown.status, cause in shown.text, shown.form()[1]["reason"]) == (
            422,
            True,
            "Kept.",
        ), verb


def test_what_is_no_certificate_is_not_registered_as_one(site):
    operator, path = site.surfer("operator"), "/actions/set-certificates"
    preview = operator.submit(operator.get(path), eic=A, certificates="nonsense")
    refused = operator.submit(preview, do="confirm")
    assert_refused(refused, 422, "X.509")
    assert refused.form()[1]["certificates"] == "nonsense"


def test_an_invoice_is_read_and_a_payment_imported_after_a_preview(site):
    trader, operator = site.surfer("trader-d"), site.surfer("operator")
    account = trader.follow(trader.get("/accounts"))
    number, *_, total, _, _, _ = account.rows()[0]
    assert total == "119 347.20"
    assert_refused(
        site.surfer("trader-b").get(f"/papers/{number}"), 404, f"no paper {number} for you"
    )
    read = trader.follow(trader.get(f"/papers/{number}"))
    assert number.encode() in read.body
    assert read.headers["Content-Security-Policy"].startswith("sandbox")

    statement = f"reference,date,amount,invoice\nR1,2027-01-11,347.20,{number}\n"
    preview = operator.upload("/accounts", statement.encode())
    assert trader.follow(trader.get("/accounts")).rows()[0][-3] == total
    operator.follow(operator.submit(preview, do="confirm"))
    assert trader.follow(trader.get("/accounts")).rows()[0][-3] == "119 000.00"


def test_an_unreadable_file_can_still_be_submitted_for_a_receipt(site):
    trader = site.surfer("trader-d")
    assert "has 0 bytes" in trader.upload("/upload", b"").text
    checked = trader.upload("/upload", b"<broken")
    assert "this file would be rejected" in checked.text
    assert "Rejected; nothing has changed." in trader.follow(trader.submit(checked, -1)).text


def test_a_party_is_registered_and_its_token_is_shown_once(site):
    operator, code = site.surfer("operator"), invented_eic("new")
    preview = operator.submit(operator.get("/parties"), eic=code, name="New", role="trader")
    party = operator.follow(operator.submit(preview, do="confirm"))
    (secret,) = operator.submit(party, -1, do="issue-token").find(
        "//p[contains(@class, 'secret')]/text()"
    )
    again = operator.follow(operator.submit(party, -1, do="issue-token"))
    assert secret not in again.text and len(again.rows()) == 1
    client = Client(site.daemon.url, secret)
    assert client.request("GET", "/api/v1/mailbox").status == 200
    operator.submit(again, -2, do="revoke-token", sure="on")
    assert client.request("GET", "/api/v1/mailbox").status == 401


def test_the_board_names_missing_capacity_mismatches_and_the_link(site):
    board = site.surfer("operator").get("/board")
    assert "≠ trader-c (1)" in board.text
    assert "by its mailbox Last heard 2027-01-11 14:40 CET" in board.text
    ahead = site.surfer("operator").get("/board?day=2027-01-20")
    assert ["HU-HR-S-20270120", "scheduled", "no capacity"] in [row[:3] for row in ahead.rows()]


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("/matching?day=tomorrow", "Day: 'tomorrow' is not a date"),
        ("/bids?day=9999-12-31", "Day: '9999-12-31' is not a date"),
        ("/bids/%00%ff", "There is no auction"),
        ("/nominations?process=A99", "expected A01, A12, A17, A18, A19 or A02"),
        (f"/auctions/{SHADOW}?step=25", "time steps 1 to 24"),
        ("/archive?outcome=lost", "Outcome: 'lost' is not one of"),
        ("/archive?since=noon", "Stamped from: 'noon' is not a time"),
        ("/template?step=x", "Steps to nominate in: 'x' is not a whole number"),
        ("/evidence?border=XX", "There is no border XX"),
        (f"/explain?auction={SHADOW}&hour=25", "Hour: expected a time"),
    ],
)
def test_a_bad_address_is_told_its_cause(site, path, cause):
    shown = site.surfer("trader-a").get(path)
    assert 400 <= shown.status < 500 and cause in shown.text


@pytest.mark.parametrize(
    ("type_", "body", "cause"),
    [
        ("multipart/form-data", b"x", "not encoded as its headers say"),
        (
            "multipart/form-data; boundary=b",
            b"--b\r\nno header\r\n\r\n",
            "not encoded as its headers say",
        ),
        ("application/x-www-form-urlencoded", b"x" * (forms.MAX_FORM_BYTES + 1), "the limit"),
    ],
    ids=["no boundary", "broken part", "too large"],
)
def test_a_broken_form_is_told_its_cause(site, type_, body, cause):
    shown = site.surfer("trader-a").request("POST", "/complaints", body, **{"Content-Type": type_})
    assert shown.status == 400 and cause in shown.text


def test_the_repeated_autumn_hour_is_unmistakable():
    hours = [formatting.step(step) for step in Interval.of_day(date(2027, 10, 31)).split(60)]
    assert hours[1:5] == [
        "01:00-02:00 CEST",
        "02:00-03:00 CEST (first)",
        "02:00-03:00 CET (second)",
        "03:00-04:00 CET",
    ]
    assert [
        forms.read_time("to", f"2027-10-31 02:30 {zone}", date.min).hour for zone in ("CEST", "CET")
    ] == [
        0,
        1,
    ]
    with pytest.raises(Refusal, match="add CEST or CET"):
        forms.read_time("to", "02:30", date(2027, 10, 31))
