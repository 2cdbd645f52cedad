import os
import re
from datetime import date

import pytest

from adapter.cli.demo.sandbox import Zone, link, wait_until_delivered
from adapter.core.values.codes import Kind
from tests.support.daemons import assert_refused, mail, post, tieline
from tests.support.long_term import AUSTRIAN, DECEMBER, ROMANIAN, YEAR, band, jan, long_term
from tests.support.market import RO, A, B, D, bids, capacity, mw, when

BG = Zone("BG")
WAY, DAY = (RO.area, BG.area), jan(5)
AUCTION, SHADOW_AUCTION = "RO-BG-Y-20270101", "RO-BG-S-20270105"


@pytest.mark.slow
def test_one_right_from_the_yearly_auction_through_transfer_and_uiosi_to_curtailment(daemon):
    rulebooks = ROMANIAN, "bg-ro-shadow"
    ro = daemon(*rulebooks, zone=RO, other=BG, allocates=rulebooks[:1], start=DECEMBER)
    bg = daemon(*rulebooks, zone=BG, other=RO, allocates=rulebooks[1:], start=DECEMBER)
    at_ro, at_bg = (
        {party: node.register(party, party) for party in (A, B, D)} for node in (ro, bg)
    )
    link(ro, bg)

    def at(day, clock):
        for node in ro, bg:
            node.at(when(day, clock))
        wait_until_delivered(ro, bg)

    def act(node, verb, query="", **fields):
        return node.operator.call(
            "POST", f"/api/v1/actions/{verb}{query}", {"reason": "agreed", **fields}
        )["result"]

    def rights(party, *arguments):
        done = tieline(
            "rights",
            *arguments,
            "--url",
            ro.url,
            env=os.environ | {"TIELINE_TOKEN": at_ro[party].token},
        )
        return done.stdout + done.stderr

    for node in ro, bg:
        act(
            node,
            "register-partnership",
            border="RO-BG",
            party=D,
            partner=D,
            first_month=jan(1),
            last_month=jan(1),
        )
    for party in A, B:
        act(ro, "record-guarantee", party=party, amount="1000000", since=date(2026, 11, 1))
    dates = {
        name: date(2026, 12, day) for name, day in (("offer", 14), ("closes", 15), ("results", 15))
    }
    act(ro, "schedule-auction", border="RO-BG", product="yearly", delivery=jan(1), **dates)
    post(ro.operator, capacity(100, YEAR, WAY, RO, RO, ntc=True))
    at(dates["closes"], "09:00")
    for party, price in (A, 3), (B, 2):
        assert post(
            at_ro[party], band(party, (100, price), auction=AUCTION, way=WAY, to=RO)
        ).accepted
    at(dates["results"], "18:00")

    (won,) = at_ro[A].call("GET", "/api/v1/rights")["rights"]
    transfer = (
        "transfer",
        won["cai"],
        "--mw",
        60,
        "--start",
        "2027-01-05",
        "--end",
        "2027-01-06",
        "--transferee",
        D,
    )
    assert "not yet paid" in rights(A, *transfer)
    act(ro, "mark-paid", cai=won["cai"])
    assert "Accepted" in rights(A, *transfer)
    (offered,) = at_ro[D].call("GET", "/api/v1/transfers")["transfers"]
    assert "Accepted" in rights(D, "answer", offered["id"], "confirm")
    rivals_right = at_ro[B].request("GET", f"/api/v1/rights/{won['cai']}")
    assert_refused(rivals_right, 404, f"no right with CAI {won['cai']} for you")

    at(jan(4), "07:00")
    cai = mail(at_bg[D], Kind.RIGHTS)[-1].series[0].cai
    for traders, zone in (at_ro, RO), (at_bg, BG):
        assert post(traders[D], long_term(D, 45, cai, DAY, way=WAY, to=zone)).accepted
    post(bg.operator, capacity(100, DAY, WAY, BG, BG, ntc=True))
    at(jan(4), "11:00")
    for party, price in (A, 7), (B, 5):
        assert post(
            at_bg[party],
            bids(party, (50, price), auction=SHADOW_AUCTION, period=DAY, way=WAY, to=BG),
        ).accepted
    bg.operator.call("POST", f"/api/v1/auctions/{SHADOW_AUCTION}/fallback")
    at(jan(4), "18:00")

    order = {
        "direction": "RO-BG",
        "start": when(DAY, "10:00"),
        "end": when(DAY, "12:00"),
        "to_mw": 30,
    }
    (cut,) = act(bg, "curtail", "?preview=true", **order)["cuts"]
    assert (cut["id"], cut["before_mw"], cut["after_mw"], cut["compensation_cents"]) == (
        cai,
        45,
        30,
        15 * 2 * 300,
    )
    assert len(mail(at_bg[D], Kind.CONFIRMATION, "A08")) == 1
    act(bg, "curtail", **order)
    wait_until_delivered(ro, bg)

    for traders in at_ro, at_bg:
        assert (
            mw(mail(traders[D], Kind.CONFIRMATION, "A08")[-1].series[0])
            == [45] * 10 + [30] * 2 + [45] * 12
        )
    events = ro.operator.call("GET", "/api/v1/money-events")["events"]
    assert {(e["motive"], e["party"], e["amount_cents"] // 100) for e in events} == {
        ("award", A, 100 * 8760 * 3),
        ("uiosi", A, 40 * 24 * 5),
        ("uiosi", D, 15 * 24 * 5),
        ("curtailment", D, 15 * 2 * 3),
    }
    story = rights(D, "show", cai)
    assert re.search(
        r"transferred +2027-01-05 +\+60 .*curtailed +2027-01-05 10:00-12:00 CET +15 .*sold +2027-01-05 +15",
        story,
        re.DOTALL,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rulebook", "outcome"),
    [
        ("hu-hr-daily", r"b +HR +\S+ +40 MW"),
        ("bg-ro-shadow", r"b +BG +\S+ +40 MW"),
        # 20 and 12 MW are confirmed, and cut to 16 together.
        (AUSTRIAN, r"a +HU +\S+ +20 MW 00:00-17:00, 10 MW 17:00-19:00"),
        (ROMANIAN, r"d +BG +\S+ +12 MW 00:00-17:00, 6 MW 17:00-19:00.*uiosi"),
    ],
)
def test_the_demo_plays_each_rulebook(tmp_path, rulebook, outcome):
    done = tieline("demo", "--rulebook", rulebook, "--folder", tmp_path)
    assert done.returncode == 0, done.stderr
    assert re.search(outcome, done.stdout, re.DOTALL), done.stdout
