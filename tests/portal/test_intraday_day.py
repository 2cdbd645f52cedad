"""The pages through an intraday day: a correction, a round, an outage and the day's end."""

import pytest

from tests.portal import intraday_morning
from tests.portal.intraday_morning import THIRD_ROUND, by_hour, from_neighbour, partner_of_a
from tests.portal.test_in_a_browser import last_sent
from tests.portal.test_intraday import SERIES, TODAY, request
from tests.support.daemons import assert_refused
from tests.support.market import TUESDAY, A, B, C, D, mw, when

pytestmark = pytest.mark.slow
NEIGHBOUR_NOTICES = (
    "//div[contains(@class, 'alarm') or contains(@class, 'late')][contains(., 'TSO HR')]"
)


def test_an_intraday_day(tmp_path):
    with intraday_morning.running(tmp_path) as site:
        correct_the_window(site)
        bid_in_a_round(site)
        nominate_by_default_and_revise(site)
        nominate_in_one_document(site)
        lose_the_neighbour(site)
        end_the_day(site)


def correct_the_window(site):
    trader = site.surfer("trader-a")
    before = trader.get("/intraday")
    (address,) = trader.get(f"/matching?{TODAY}").find("//a[.='Review the correction']/@href")
    assert trader.submit(trader.get(address)).status == 303
    assert mw(last_sent(site, A, "schedule").series[0])[9:14] == [30, 25, 30, 30, 0]
    # The step matches now, and so is locked although its cut-off is still to come.
    matched = trader.get("/intraday")
    assert matched.rows(SERIES)[1] == ["10:00-11:00 CET", "30", "25", "equal", "locked"]
    forced = trader.submit(before, 1, do="nominate", **{"was-10": "25", "mw-10": "20"})
    assert_refused(forced, 422, "it has no mismatch to correct")
    assert "1 intraday series does not match yet" in trader.get("/today").text

    site.daemon.at(now := when(TUESDAY, "09:31"))
    from_neighbour(site, now, 2, partner_of_a(site, by_hour(h9_10=30, h10_11=25, h11_13=30)))
    assert trader.get("/intraday").rows(SERIES)[1][-1] == "confirmed 25 MW"
    assert site.surfer("operator").get("/board").find(NEIGHBOUR_NOTICES) == []


def bid_in_a_round(site):
    trader, page = site.surfer("trader-a"), "/intraday?direction=HU-RO"
    site.daemon.at(when(TUESDAY, "09:55"))
    grid = trader.get(trader.get(page).find("//a[.='Bid in round 3']/@href")[0])
    assert [row[:2] for row in grid.rows("//table[@data-noun]")] == [
        [f"{hour}:00-{hour + 1}:00 CET", "100"] for hour in range(12, 16)
    ]
    assert trader.submit(grid, do="submit", **{"mw-0-1": "15", "eur-0-1": "3"}).status == 303
    copied = trader.get("/bids/HU-RO-I3-20270113?copy=2027-01-12").form()[1]
    assert [copied[f"mw-0-{row}"] for row in range(4)] == ["0", "15", "0", "0"]
    site.daemon.at(when(TUESDAY, "10:20"))
    assert [row[:2] for row in trader.get(page).rows(SERIES)] == [["13:00-14:00 CET", "15"]]
    result = trader.get(f"/auctions/{THIRD_ROUND}")
    assert "15 of 15 MW at 3.00" in result.text
    assert result.find("(//figure)[1]//*[@text-anchor='middle']/text()") == [
        "12:00",
        "14:00",
        "16:00",
    ]


def nominate_by_default_and_revise(site):
    trader, days = site.surfer("trader-b"), {"first_day": TUESDAY, "last_day": TUESDAY}
    order = {"direction": "HU-HR", "rights": "intraday", "mw": "20", **days}
    assert trader.submit(trader.get("/defaults"), **order).status == 303
    # The window from 12:00 has had its gate and its cut-off.
    site.daemon.at(when(TUESDAY, "11:35"))
    grid = trader.get(f"/nominations?{TODAY}")
    assert grid.find("//input[@name='mw-0-48'][@readonly]/@value") == ["20"]
    assert trader.submit(grid, do="submit", **{"mw-0-60": "35"}).status == 303
    assert [mw(last_sent(site, B, "schedule").series[0])[step] for step in (48, 60)] == [20, 35]


def nominate_in_one_document(site):
    """The intraday page goes on with the document that the trader began in the grid."""
    for name, party, process in ("trader-c", C, "A17"), ("trader-d", D, "A18"):
        trader = site.surfer(name)
        assert request(trader, "18:00", "20:00", "6").status == 303
        grid = trader.get(f"/nominations?{TODAY}&process={process}")
        assert trader.submit(grid, do="submit", **{"mw-0-72": "6"}).status == 303
        changed = trader.submit(trader.get("/intraday"), 1, do="nominate", **{"mw-76": "4"})
        assert changed.status == 303
        sent = last_sent(site, party, "schedule")
        assert (sent.process, sent.revision) == (process, 2)
        assert mw(sent.series[0])[72:77] == [6, 0, 0, 0, 4]
        assert trader.get(f"/nominations?{TODAY}").form()[1]["process"] == process


def lose_the_neighbour(site):
    """It has been silent since 09:31, and the windows from 11:00 and 12:00 have nominations."""
    operator = site.surfer("operator")
    site.daemon.at(when(TUESDAY, "11:44"))
    board = operator.get("/board")
    (alarm,) = board.find(NEIGHBOUR_NOTICES)
    assert alarm.xpath(".//a[.='See the windows']/@href") == ["/board/windows?border=HU-HR"]
    (waiting,) = board.find("//li[span='waiting for the neighbour'][b='12:00-13:00 CET']")
    form = operator.get(waiting.xpath(".//a[.='Confirm without the neighbour']/@href")[0])
    preview = operator.submit(form, do="preview", reason="Agreed by telephone.")
    assert operator.submit(preview, do="confirm").status == 303
    assert operator.get("/board").find("//li[span='confirmed'][b='12:00-13:00 CET']")


def end_the_day(site):
    hour = {"start": when(TUESDAY, "12:30"), "end": when(TUESDAY, "13:00")}
    site.act("curtail", direction="HU-HR", to_mw=12, **hour)
    trader = site.surfer("trader-a")
    assert "2027-01-12 12:30-13:00 CET: 12 of 30 MW confirmed" in trader.get("/today").text
    site.daemon.at(when(TUESDAY, "23:00"))
    assert "13 January" in trader.get("/intraday").text
    # a was granted 30 MW for five hours. It left 5 MW at 10:00, and all of 13:00.
    rows = site.surfer("operator").get("/unused").rows()
    assert [row[1:] for row in rows if A in row[0]] == [["HU-HR", "150", "35", "23 %", "12"]]
    assert (len(rows), len(trader.get("/unused").rows())) == (4, 1)
