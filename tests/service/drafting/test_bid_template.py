"""A bid template holds the bids that stand, and changes none if it is sent back as it is."""

import pytest
from msgspec.structs import replace

import tieline
from adapter.core.market.auctions.actions import MoveAuction, ScheduleAuction
from adapter.core.market.model.bids import BidSet
from adapter.core.values.calendar import Interval
from adapter.service.drafting.bid_template import bid_template
from tests.support.disputed import settled
from tests.support.examples import read
from tests.support.harmonised import DAILY_RULES, LONG_TERM_RULES
from tests.support.long_term import guarantee, jan, variant
from tests.support.market import EXPORT, HU, IMPORT, A, bids, capacity, span, when

FRIDAY, FEBRUARY = jan(15), Interval.of_month(jan(1).replace(month=2))
SATURDAY, BACK, SUNDAY, MONDAY, MONTH = (
    ("HU-HR-D-20270116", span(jan(16)), EXPORT),
    ("HR-HU-D-20270116", span(jan(16)), IMPORT),
    ("HU-HR-D-20270117", span(jan(17)), EXPORT),
    ("HU-HR-D-20270118", span(jan(18)), EXPORT),
    ("HU-HR-M-20270201", FEBRUARY, EXPORT),
)
SALES = SATURDAY, BACK, SUNDAY, MONDAY, MONTH
PEAK = [0] * 8 + [20] * 12 + [0] * 4


@pytest.fixture
def office(desk, tmp_path):
    """At 12:00 on Friday three days and a month are open."""
    changes = "[auction]", '[auction]\nheld = "working_days"', "09:30", "13:00", "10:00", "13:30"
    daily = variant(tmp_path, DAILY_RULES, *changes)
    node = desk(daily, LONG_TERM_RULES, start=when(FRIDAY, "08:00"))
    guarantee(node)
    dates = dict.fromkeys(("offer", "closes", "results"), FRIDAY)
    month = {"product": "monthly", "delivery": FEBRUARY.first_day}
    node.act(ScheduleAuction(border="HU-HR", reason="agreed", **month, **dates))
    for _, period, way in SALES:
        node.send(capacity(100, period, way))
    node.at("12:00")
    return node


def upload(office, name, *sales, ids=("=A1", "007", "b", "c", "d", "e")):
    """Send one document, with a bid and one of 0 MW in each of these auctions."""
    series = [
        series
        for auction, period, way in sales
        for series in bids(
            A,
            (20 if period == FEBRUARY else PEAK, "1.50"),
            (0, 0),
            auction=auction,
            period=period,
            way=way,
        ).series
    ]
    whole = Interval(min(sale[1].start for sale in sales), max(sale[1].end for sale in sales))
    named = tuple(replace(bid, id=id) for bid, id in zip(series, ids, strict=False))
    office.send(replace(bids(A, id=name, revision=4), interval=whole, series=named))


def template(office, by=A, **options):
    return settled(office, bid_template(office.node, office.principal(by), **options)).body


def standing(office):
    """Each bid, with the receipts that rank it in a tie."""
    found = (bid_set for auction, *_ in SALES for bid_set in office.find(BidSet, auction))
    return {bid_set.key: bid_set.bids for bid_set in found}


@pytest.mark.parametrize(
    ("sales", "format_"),
    [
        ((SATURDAY,), "csv"),
        ((MONTH,), "xlsx"),
        ((SATURDAY, BACK), "xlsx"),
        ((SUNDAY, SATURDAY), "csv"),
        ((SATURDAY, MONTH), "xlsx"),
    ],
    ids=["a day", "a month", "both directions", "two days", "a day and a month"],
)
def test_it_holds_the_uploaded_document_and_states_no_revision(office, sales, format_):
    upload(office, "MINE", *sales)
    before, body = standing(office), template(office, auction=sales[0][0], format_=format_)
    assert (read(body).id, read(body).revision) == ("MINE", 0)
    assert tieline.validate(body) == []
    assert "repeats what stands" in office.send(body, A).text
    assert standing(office) == before


def test_each_of_several_documents_has_a_template_of_its_own(office):
    for name in "ONE", "TWO":
        upload(office, name, SATURDAY)
    before = standing(office)
    for name, options in ("ONE", {"day": jan(16)}), ("TWO", {"document": "TWO", "day": jan(16)}):
        body = template(office, **options)
        assert read(body).id == name
        office.send(body, A)
    assert standing(office) == before


def test_it_repeats_the_bids_of_a_closed_auction_between_two_open_ones(office):
    upload(office, "MINE", SATURDAY, SUNDAY, MONDAY)
    to = when(FRIDAY, "12:30")
    office.act(MoveAuction(auction=SUNDAY[0], deadline="closes", to=to, reason="agreed"))
    office.at(to)
    before = standing(office)
    office.send(template(office, auction=SATURDAY[0]), A)
    assert standing(office) == before


def test_mw_that_are_added_in_an_unused_hour_need_a_price(office):
    upload(office, "MINE", SATURDAY)
    body = template(office, auction=SATURDAY[0], format_="csv")
    assert b"03:00-04:00,0,," in body
    assert not office.offer(body.replace(b"03:00-04:00,0,,", b"03:00-04:00,5,,"), A).accepted


def test_mw_in_the_rows_of_another_day_are_refused(office):
    upload(office, "MINE", SATURDAY, SUNDAY)
    body, row = template(office, auction=SATURDAY[0], format_="csv"), b"2027-01-17 03:00-04:00,"
    office.refuse(body.replace(row + b"0,,", row + b"5,1,"), "A04", sender=A)


def test_the_operator_learns_nothing_of_a_traders_documents(office):
    options = {"by": HU.tso, "party": A, "auction": SATURDAY[0], "format_": "csv"}
    blank = template(office, **options)
    for name in "MINE", f"BID-{SATURDAY[0]}":
        upload(office, name, SATURDAY)
    assert template(office, **options) == blank


def test_a_bid_from_the_command_line_replaces_none_from_a_file(office):
    upload(office, "MINE", SATURDAY, ids="12")
    before = standing(office)
    office.send(template(office, auction=SATURDAY[0], first=(5, 100)), A)
    after = standing(office)
    assert [bid.mw for bid in after.pop(f"{SATURDAY[0]}/{A}/BID-{SATURDAY[0]}")] == [(5,) * 24]
    assert after == before
