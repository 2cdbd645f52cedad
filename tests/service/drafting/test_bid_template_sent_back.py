"""What becomes of a bid template, or of a grid's draft, that is sent back to the node."""

import json
from datetime import date
from decimal import Decimal

import pytest
from msgspec.structs import replace

import tieline
from adapter.core.engine.topics import tag
from adapter.core.market.auctions.actions import PostponeAuction, ScheduleAuction
from adapter.core.market.model.bids import BidSet
from adapter.core.market.standing_orders import Offer, SetDefaultBid
from adapter.core.values.calendar import Interval
from adapter.core.values.faults import Refusal
from adapter.portal.titles import outcome
from adapter.service.disputes import archive
from adapter.service.drafting.bid_template import bid_template
from adapter.service.drafting.bids import current_bids, draft_revision
from adapter.service.drafting.dry_run import dry_run, entry_as_table
from adapter.service.drafting.one_bid import draft_bid
from adapter.store import journal, search
from tests.support.desk import as_bytes
from tests.support.disputed import ask, assert_all_verifies, command, settled
from tests.support.examples import read
from tests.support.harmonised import DAILY_RULES, LONG_TERM_RULES
from tests.support.long_term import YEAR, YEARLY, band, guarantee
from tests.support.market import DAILY, HU, IMPORT, MONDAY, TUESDAY, A, B, bids, capacity, mw, when

BACK = "HR-HU-D-20270112"
APRIL, MONTHLY = Interval.of_month(date(2027, 4, 1)), "HU-HR-M-20270401"


@pytest.fixture
def office(desk):
    """Both directions are open until 09:30, and A has a default bid of 7 MW from HU to HR."""
    node = desk(DAILY_RULES)
    node.send(capacity(100))
    node.send(capacity(100, way=IMPORT))
    guarantee(node)
    node.at("09:00")
    node.act(SetDefaultBid(party=A, direction="HU-HR", bids=(Offer((7,), (Decimal(1),)),)), A)
    return node


def template(office, format_="csv", **options):
    made = bid_template(office.node, office.principal(A), format_=format_, **options)
    return settled(office, made).body


def asked(office, auction):
    """The id and first MW of each bid, by document."""
    found = office.find(BidSet, auction)
    return {made.document: [(bid.id, bid.mw[0]) for bid in made.bids] for made in found}


def filled(body, mw_and_price):
    """The template with these two cells as the first bid's, in every hour."""
    rows = [row.split(b",") for row in body.splitlines()]
    return b"\n".join(
        b",".join([row[0], mw_and_price, *row[3:]] if row[0][:2].isdigit() else row) for row in rows
    )


def in_one_document(first, second):
    return replace(first, id="MINE", series=(*first.series, replace(second.series[0], id="2")))


def bid_both_ways(office):
    back = bids(A, (20, 1), auction=BACK, way=IMPORT)
    office.send(in_one_document(bids(A, (10, 1)), back))


def bid_in_the_grids(office):
    for auction, quantity in (DAILY, 10), (BACK, 20):
        office.send(office.view(draft_bid, A, auction, quantity, 100, office.now)[0])


def assert_changes_nothing(office, body):
    before = office.state()
    ack = office.send(body, A)
    assert "nothing has changed" in ack.text
    assert office.state() == before
    return ack


def test_a_template_can_be_edited_and_sent_again_and_again(office):
    office.send(bids(A, (11, 1), id="MINE"))
    body = template(office, auction=DAILY)
    for quantity in 12, 13:
        office.send(filled(body, b"%d,1" % quantity), A)
        assert asked(office, DAILY) == {"MINE": [("1", quantity)]}


def test_an_earlier_template_restores_its_bids(office):
    office.send(bids(A, (11, 1), id="MINE"))
    body = template(office, auction=DAILY)
    office.send(body, A)
    office.send(bids(A, (99, 9), id="MINE", revision=7))
    office.send(body, A)
    assert asked(office, DAILY) == {"MINE": [("1", 11)]}


def _withdrawal(office):
    current = office.view(current_bids, A, BACK)
    return office.view(draft_revision, current, (), office.now)


@pytest.mark.parametrize(
    "draft",
    [
        lambda office: template(office, auction=BACK),
        lambda office: filled(template(office, auction=BACK), b"21,1"),
        lambda office: office.view(draft_bid, A, BACK, 21, 100, office.now)[0],
        _withdrawal,
    ],
    ids=["template", "edited template", "client", "withdrawal in the grid"],
)
def test_void_bids_that_a_revision_leaves_out_do_not_switch_the_default_bid_off(office, draft):
    bid_both_ways(office)
    office.act(PostponeAuction(auction=DAILY, closes=when(MONDAY, "09:50"), reason="outage"))
    number = office.send(draft(office), A).entry
    # A search must not tell of the void bids while their auction is sealed.
    filed = office.read(lambda db: list(search.find_all(db, search.tagged(tag("auction", DAILY)))))
    assert all(DAILY in entry.seal for entry in filed if entry.number >= number)
    office.at("09:50")
    assert office.won(A, DAILY) == [7] * 24


@pytest.mark.parametrize("format_", ["csv", "xlsx"])
def test_the_days_template_has_the_grid_bids_of_both_directions(office, format_):
    bid_in_the_grids(office)
    body = template(office, format_, day=TUESDAY)
    assert [(bid.auction, mw(bid)[0]) for bid in read(body).series] == [(DAILY, 10), (BACK, 20)]
    assert_changes_nothing(office, body)


def test_a_change_in_the_days_template_replaces_the_grids_bid_and_no_other_step(office):
    bid_in_the_grids(office)
    untouched, (old,) = office.find(BidSet, DAILY), office.find(BidSet, BACK)[0].bids
    office.send(template(office, day=TUESDAY).replace(b",20,", b",25,", 1), A)
    (new,) = office.find(BidSet, BACK)[0].bids
    assert (new.id, new.mw, new.entries[1:]) == ("1", (25, *[20] * 23), old.entries[1:])
    assert office.find(BidSet, DAILY) == untouched
    assert_all_verifies(office)


def test_a_template_has_no_empty_columns_for_an_auction_with_bids_that_it_does_not_show(office):
    office.send(bids(A, (10, 1), id="ONE"))
    office.send(bids(A, (20, 1), auction=BACK, way=IMPORT, id="TWO"))
    body = template(office, day=TUESDAY)
    assert (body.count(DAILY.encode()), body.count(BACK.encode())) == (1 + 3, 0)
    office.send(bids(A, (5, 1), id="THREE"))
    assert template(office, auction=DAILY, document="THREE").count(DAILY.encode()) == 1
    with pytest.raises(Refusal, match="are in ONE, THREE"):
        template(office, auction=DAILY, document="FOUR")


def test_an_unchanged_template_is_accepted_above_a_lowered_offer(office):
    office.send(bids(A, (80, 1)))
    office.send(capacity(50, revision=2))
    body = template(office, auction=DAILY)
    assert_changes_nothing(office, body)
    assert "at most the ATC" in office.offer(filled(body, b"79,1"), A).text


def test_after_the_gate_only_an_unchanged_template_is_accepted(office):
    blank = template(office, auction=BACK)
    office.send(bids(A, (10, 1)))
    office.at("09:30")
    body = template(office, auction=DAILY)
    for unchanged in body, blank:
        assert_changes_nothing(office, unchanged)
    stated = body.replace(b"Revision,", b"Revision,2")
    for late in filled(body, b"11,1"), filled(body, b"10,2"), filled(blank, b"0,"), stated:
        office.refuse(late, "A57", sender=A)
    assert_all_verifies(office)


@pytest.mark.parametrize("format_", ["csv", "xlsx"])
def test_a_blank_template_leaves_the_default_bid_on(office, format_):
    blank = template(office, format_, day=TUESDAY)
    assert ask(office, dry_run, A, blank, True).accepted
    number = assert_changes_nothing(office, blank).entry
    table, acknowledgement = (ask(office, entry_as_table, A, n) for n in (number, number + 1))
    # The page must not call it a withdrawal.
    assert outcome(office.read(journal.get, number), table, acknowledgement) == ("Accepted.", "")
    office.at("09:30")
    assert office.won(A, DAILY) == [7] * 24


def test_a_blank_template_of_a_round_is_no_bid_of_0_mw(desk):
    office = desk("intraday-auctions")
    office.send(replace(capacity(100), process="A49"))
    office.at("19:35")
    assert_changes_nothing(office, template(office, auction="HU-HR-I1-20270112"))


def test_a_bid_of_0_mw_switches_the_default_bid_off(office):
    office.send(filled(template(office, auction=DAILY), b"0,"), A)
    office.at("09:30")
    assert asked(office, DAILY) == {f"BID-{DAILY}": [("1", 0)]}


def test_an_emptied_template_is_not_taken_for_a_withdrawal(office):
    office.send(bids(A, (10, 1)))
    emptied = filled(template(office, auction=DAILY), b",")
    assert "to withdraw a bid, give it 0 MW" in office.refuse(emptied, "A42", sender=A)


def test_a_template_without_one_of_its_auctions_is_no_repeat(office):
    bid_both_ways(office)
    office.send(filled(template(office, auction=DAILY), b","), A)
    assert (asked(office, DAILY), asked(office, BACK)) == ({"MINE": []}, {"MINE": [("2", 20)]})


def test_a_template_that_changes_nothing_is_sealed_like_any_bid(office):
    office.send(bids(A, (10, 1)))
    acks = [office.send(template(office, auction=auction), A) for auction in (DAILY, BACK)]
    # The acknowledgement follows its message.
    entries = [office.read(journal.get, ack.entry + n) for ack in acks for n in (0, 1)]
    assert [entry.seal for entry in entries] == [(DAILY,), (DAILY,), (BACK,), (BACK,)]
    operator = office.principal(HU.tso)
    assert not any(office.view(archive.may_read, operator, entry, office.now) for entry in entries)


def test_a_blank_template_tells_nothing_of_its_documents_bids_in_another_auction(office):
    blank = template(office, auction=BACK, document="MINE")
    without = office.send(blank, A)
    office.send(bids(A, (10, 1), id="MINE"))
    beside = assert_changes_nothing(office, blank)
    assert (beside.text, office.read(journal.get, beside.entry).seal) == (without.text, (BACK,))


@pytest.fixture
def long_term(desk):
    """A year and a month are open at once."""
    day = date(2026, 12, 14)
    node = desk(LONG_TERM_RULES, start=when(day, "08:00"))
    guarantee(node)
    dates = dict.fromkeys(("offer", "closes", "results"), day)
    for product, period in ("yearly", YEAR), ("monthly", APRIL):
        sold = {"product": product, "delivery": period.first_day}
        node.act(ScheduleAuction(border="HU-HR", reason="agreed", **sold, **dates))
        node.send(capacity(100, period))
    node.at("12:00")
    return node


@pytest.mark.parametrize("format_", ["csv", "xlsx"])
def test_a_year_and_a_month_share_one_row(long_term, format_):
    month = band(A, (20, 2), auction=MONTHLY, period=APRIL)
    long_term.send(in_one_document(band(A, (10, 1)), month))
    assert_changes_nothing(long_term, template(long_term, format_, auction=MONTHLY))
    edited = template(long_term, auction=MONTHLY).replace(b",20,", b",25,")
    assert tieline.validate(edited) == []
    assert "Bid 2 is for 2027-04-01 to 2027-04-30" in long_term.send(edited, A).text
    assert asked(long_term, YEARLY) == {"MINE": [("1", 10)]}
    assert asked(long_term, MONTHLY) == {"MINE": [("2", 25)]}


def test_a_month_is_cleared_offline_from_a_table_that_it_shares_with_a_year(long_term, tmp_path):
    month = band(A, (20, 2), auction=MONTHLY, period=APRIL)
    long_term.send(in_one_document(band(A, (10, 1)), month))
    shared, rival = tmp_path / "a.csv", tmp_path / "b.xml"
    shared.write_bytes(template(long_term, auction=MONTHLY))
    rival.write_bytes(as_bytes(band(B, (15, 3), auction=MONTHLY, period=APRIL)))
    terms = "--auction", MONTHLY, "--offer", 30, "--rulebook", LONG_TERM_RULES, "--json"
    for files, awards in ((shared,), [20]), ((shared, rival), [15, 15]):
        (product,) = json.loads(command("clear", *files, *terms).stdout)
        assert product["product"] == "2027-04-01 to 2027-04-30"
        assert [bid["awarded_mw"] for bid in product["merit_order"]] == awards


def test_no_template_is_written_that_is_too_large_to_be_sent_back(desk):
    office = desk(DAILY_RULES, tables="[limits]\ntrader_series = 5\n")
    office.send(capacity(100))
    assert read(filled(template(office, auction=DAILY), b"1,1")).series
    with pytest.raises(Refusal, match="96 rows of 7 cells are too many"):
        template(office, "xlsx", auction=DAILY, step_minutes=15)
