import secrets
from datetime import date
from decimal import Decimal

import pytest
from msgspec.structs import replace

from adapter.cli.demo.sandbox import border_settings
from adapter.core.engine.senders import Role
from adapter.core.market.auctions.actions import PostponeAuction
from adapter.core.market.matching.actions import MoveGate
from adapter.core.market.model.bids import BidSet, salt_for
from adapter.core.market.model.rights import cai_for
from adapter.core.market.parties import RegisterParty
from adapter.core.values.calendar import HOUR, Interval
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from adapter.service.replay.audit import Audit
from adapter.store import journal
from tests.support.market import (
    DAILY,
    HR,
    HU,
    IMPORT,
    MONDAY,
    RO,
    SHADOW,
    TUESDAY,
    A,
    B,
    C,
    D,
    E,
    X,
    bids,
    capacity,
    codes,
    mw,
    when,
)


@pytest.fixture
def office(desk):
    """The daily auction for Tuesday is open, with 100 MW."""
    node = desk("hu-hr-daily")
    node.send(capacity(100))
    node.at("09:00")
    return node


def test_the_worked_example(office):
    held = {}
    for clock, party, asked, price in [
        ("09:02:14", C, 50, 250), ("09:05:52", B, 30, 200), ("09:08:03", D, 30, 150),
        ("09:10:03", A, 10, 1000), ("09:10:28", E, 20, 100), ("09:15:27", B, 20, 300),
        ("09:16:34", E, 20, 90), ("09:17:08", A, 50, 200), ("09:35:01", A, 30, 80),
    ]:  # fmt: skip
        office.at(clock)
        held.setdefault(party, []).append((asked, price))
        office.send(bids(party, *held[party], revision=len(held[party])))
    office.refuse(bids(B, *held[B], (110, 70), revision=3), "A42", "A27")
    office.at("10:00")

    assert [office.won(party, DAILY)[0] for party in (A, B, C, D, E)] == [10, 40, 50, 0, 0]
    assert [codes(series) for series in office.result(B, DAILY)] == [["A72"], ["A73"]]
    assert [codes(series) for series in office.result(D, DAILY)] == [["B09"]]
    assert set(office.result(D, DAILY)[0].periods[0].price) == {Decimal(200)}
    cais = {office.cai(party, DAILY) for party in (A, B, C)}
    assert len(cais) == 3
    assert max(map(len, cais)) <= 35
    (total,) = office.mail(HR.tso, Kind.TOTAL_RESULT)
    assert sum(mw(series)[0] for series in total.series) == 100
    (rights,) = office.mail(B, Kind.RIGHTS)
    assert (rights.series[0].cai, mw(rights.series[0])) == (office.cai(B, DAILY), [40] * 24)
    (public,) = office.mail("", Kind.PUBLICATION)
    assert {series.business: mw(series)[0] for series in public.series} == {"A43": 260, "B05": 100}
    assert public.series[1].extra["bidder_count"] == 5
    assert public.series[1].extra["winner_count"] == 3


def test_bids_are_taken_from_publication_until_before_the_gate(desk):
    office = desk("hu-hr-daily")
    office.send(capacity(100))
    office.at("08:59:59.999999")
    assert "open at 2027-01-11 09:00 CET" in office.refuse(bids(A, (10, 5)), "A57")
    office.at("09:59:59.999999")
    office.send(bids(A, (10, 5)))
    office.at("10:00")
    assert "closed at 2027-01-11 10:00 CET" in office.refuse(bids(B, (10, 5)), "A57")
    office.refuse(bids(A, revision=2), "A57")
    office.refuse(bids(A, (10, 5), revision=2), "A57")


def changed(document, **fields):
    return replace(document, series=(replace(document.series[0], **fields),))


def with_kw(document, kw):
    return changed(document, periods=(replace(document.series[0].periods[0], kw=(kw,) * 24),))


@pytest.mark.parametrize(
    ("document", "expected", "words"),
    [
        (bids(A, ([10] * 8 + [101] + [10] * 15, 5)), "A42 A27", "Bid 1, 2027-01-12 08:00-09:00 CET: 101 MW; expected at most the ATC, 100 MW"),
        (with_kw(bids(A, (1, 5)), 10_500), "A42", "10.5 MW; expected whole MW"),
        (bids(A, (-5, 5)), "A46", "-5 MW"),
        (bids(A, (10, 0)), "A59", "above 0"),
        (bids(A, (10, "-1")), "A59", "above 0"),
        (bids(A, (10, "1.005")), "A59", "two decimals"),
        (bids(A, (10, ())), "A59", "the price is none"),
        (bids(A, *[(1, 5)] * 11), "A59", "at most 10"),
        (bids(A, (10, 5), way=IMPORT), "A23", "runs from"),
        (bids(A, (10, 5), period=MONDAY), "A04", "2027-01-11T23:00Z/2027-01-12T23:00Z"),
        (bids(A, ([10, 20, 10, 10] * 24, 5)), "A41", "each whole hour"),
        (bids(A, (10, 5), auction=SHADOW), "A59", f"that day's auction is {DAILY}"),
        (bids(A, (10, 5), to=RO), "A53", HU.tso),
        (changed(bids(A, (10, 5)), currency="USD"), "A59", "expected EUR"),
        (changed(bids(A, (10, 5)), unit="KWT"), "A42", "expected MAW"),
        (changed(bids(A, (10, 5)), extra={"divisible": "A02", "block": "A02"}), "A59", "indivisible"),
        (replace(bids(A, (10, 5)), subject=B), "A22", B),
        (replace(bids(A, (10, 5)), sender_role="A04"), "A78", "role"),
        (replace(bids(A, (10, 5)), domain=RO.area), "A23", "domain"),
        (replace(bids(A), series=bids(A, (10, 5)).series * 2), "A55", "2 series have the id 1"),
    ],
)  # fmt: skip
def test_a_faulty_bid_is_rejected_with_its_cause(office, document, expected, words):
    assert words in office.refuse(document, *expected.split())


def test_one_fault_rejects_all_and_the_last_accepted_version_stands(office):
    office.send(bids(A, (10, 5)))
    text = office.refuse(
        bids(A, (20, 5), (101, 5), (5, 0), (-1, 1), revision=2), "A42", "A27", "A59", "A46"
    )
    assert all(name in text for name in ("Bid 2", "Bid 3", "Series 4"))
    office.at("10:00")
    assert office.won(A, DAILY) == [10] * 24


def test_a_party_sends_only_as_itself_and_in_its_own_role(office):
    office.refuse(bids(A, (10, 5)), "A78", sender=B)
    office.refuse(replace(capacity(999, revision=2), sender=A, sender_role="A29"), "A78")
    office.refuse(replace(bids(HR.tso, (10, 5)), sender_role="A04"), "A78")
    assert f"refused/{HR.tso}/{DAILY}" in office.alarms()


def test_no_mw_is_no_bid_whatever_its_price(office):
    office.send(bids(A, ([0] * 23 + [10], ["-3.333"] * 23 + [7])))
    office.at("10:00")
    assert office.won(A, DAILY) == [0] * 23 + [10]


def test_a_revision_must_be_higher_and_may_drop_bids(office):
    office.send(bids(A, (10, 5), (20, 4), revision=3))
    office.refuse(bids(A, (30, 5), revision=3), "A51")
    office.send(bids(A, (10, 5), revision=4))
    office.send(bids(B, (10, 5)))
    office.send(bids(B, revision=2))
    office.at("10:00")
    assert (office.won(A, DAILY), office.won(B, DAILY)) == ([10] * 24, [])


def test_the_limit_on_bids_counts_all_of_a_traders_documents(office):
    office.send(bids(A, *[(1, 5)] * 6, id="first"))
    assert "6 of them in other documents" in office.refuse(
        bids(A, *[(1, 5)] * 5, id="second"), "A59"
    )
    office.send(bids(A, *[(1, 5)] * 4, id="second"))


def test_a_bid_keeps_its_stamp_in_the_hours_that_are_unchanged(office):
    office.send(bids(A, (60, 5)))
    office.at("09:10")
    office.send(bids(B, (60, 5)))
    office.at("09:20")
    office.send(bids(A, ([59] + [60] * 23, 5), revision=2))
    office.at("10:00")
    assert office.won(A, DAILY) == [40] + [60] * 23
    assert office.won(B, DAILY) == [60] + [40] * 23


def test_the_lower_of_both_tsos_values_is_offered(desk):
    office = desk("hu-hr-daily")
    office.send(capacity([100] * 12 + [50] * 12))
    office.send(capacity(70, sender=HR, ntc=True))
    assert office.mail(A, Kind.AUCTION_SPECIFICATION) == []
    office.at("09:00")
    (announced,) = office.mail(A, Kind.AUCTION_SPECIFICATION)
    assert (announced.series[0].id, mw(announced.series[0])) == (DAILY, [70] * 12 + [50] * 12)


def test_a_late_offer_opens_on_arrival_and_none_cancels(desk):
    office = desk("hu-hr-daily")
    office.at("09:30")
    assert f"capacity/{DAILY}" in office.alarms()
    office.refuse(bids(A, (10, 5)), "A57")
    office.send(capacity(100))
    office.send(bids(A, (10, 5)))
    office.at("10:00")
    notices = [
        (d.series[0].id, codes(d.series[0])) for d in office.mail(B, Kind.AUCTION_SPECIFICATION)
    ]
    assert notices == [(DAILY, ["A74"]), ("HR-HU-D-20270112", ["A99"])]
    assert office.alarms() == []
    office.refuse(capacity(100, way=IMPORT), "A57")


@pytest.mark.parametrize(
    ("held", "delivery", "count"),
    [
        (date(2027, 3, 26), date(2027, 3, 28), 23),
        (date(2027, 3, 26), date(2027, 3, 30), 24),  # Easter Monday lies between
        (date(2027, 10, 29), date(2027, 10, 31), 25),
    ],
)
def test_the_last_working_day_covers_weekend_and_holiday(desk, held, delivery, count):
    office = desk("hu-hr-daily", start=when(held, "08:00"))
    auction = f"HU-HR-D-{delivery:%Y%m%d}"
    office.send(capacity(100, delivery))
    office.at("09:30")
    office.send(bids(A, (list(range(1, count + 1)), 5), auction=auction, period=delivery))
    office.at("10:00")
    assert office.won(A, auction) == list(range(1, count + 1))


def test_several_borders_on_one_node_keep_apart(desk):
    office = desk("hu-hr-daily", more=[border_settings(HU, RO, ["hu-hr-daily"], ["hu-hr-daily"])])
    office.act(RegisterParty(eic=X, name="X", role=Role.TRADER, borders=("HU-RO",)))
    to_ro, other = (HU.area, RO.area), "HU-RO-D-20270112"
    office.send(capacity(100))
    office.refuse(replace(capacity(1, way=to_ro, sender=HR), id="theirs"), "A78")
    office.send(replace(capacity(30, way=to_ro), id="second"))
    office.at("09:00")
    assert "not admitted as a trader on HU-HR" in office.refuse(bids(X, (10, 5)), "A05")
    office.send(bids(X, (30, 9), auction=other, way=to_ro))
    second = replace(bids(A, (20, 5), auction=other, way=to_ro).series[0], id="2")
    both = *bids(A, (80, 5)).series, second
    office.send(replace(bids(A), series=both))
    office.at("10:00")
    assert [office.won(*who)[0] for who in ((A, DAILY), (A, other), (X, other))] == [80, 0, 30]
    assert {s.auction for d in office.mail(RO.tso, Kind.TOTAL_RESULT) for s in d.series} == {other}


def test_one_faulty_hour_or_term_hides_no_other_fault(office):
    sound = bids(A, ([10, 110, 10, *[10] * 21], [5, 5, 0, *[5] * 21]))
    (series,) = sound.series
    period = replace(series.periods[0], kw=(10_500, *series.periods[0].kw[1:]))
    faulty = replace(sound, series=(replace(series, currency="USD", periods=(period,)),))
    text = office.refuse(faulty, "A42", "A27", "A59")
    assert all(fault in text for fault in ("10.5 MW", "110 MW", "the price is 0", "USD"))


@pytest.mark.parametrize("steps", [2, 12, 32, 48])
def test_bids_go_by_hours_or_quarter_hours(office, steps):
    office.refuse(bids(A, ([10] * steps, 5)), "A41")


def test_a_series_of_zeros_is_no_bid_and_counts_for_no_limit(office):
    office.send(bids(A, *[(1, 5)] * 10, (0, 0)))
    assert "11 bids" in office.refuse(bids(A, (1, 5), id="more"), "A59")


def test_nominations_always_close_after_the_auction(office):
    late = PostponeAuction(auction=DAILY, closes=when(MONDAY, "15:00"), reason="a fault")
    with pytest.raises(Refusal, match="move that gate first"):
        office.act(late)
    with pytest.raises(Refusal, match="move the auction first"):
        office.act(
            MoveGate(border="HU-HR", day=TUESDAY, gate=when(MONDAY, "09:30"), reason="early")
        )
    office.act(MoveGate(border="HU-HR", day=TUESDAY, gate=when(MONDAY, "17:00"), reason="a fault"))
    assert office.act(late).deadlines["closes"] == late.closes


@pytest.mark.whole_node
def test_a_cai_cannot_be_worked_out_from_auction_and_party(office):
    office.entropy = secrets.token_bytes
    office.restart()
    office.send(bids(A, (10, 5)))
    office.at("10:00")
    salt = salt_for(DAILY, office.read(journal.get, office.find(BidSet, DAILY)[0].entry).salt)
    assert office.cai(A, DAILY) == cai_for(DAILY, A, salt) != cai_for(DAILY, A, bytes(16))
    assert office.read(lambda c: Audit(c, office.node.message_io).run().differences) == []


@pytest.mark.whole_node
def test_a_bid_for_the_day_in_utc_is_sealed_only_until_its_auction_closes(office):
    day = Interval.of_day(TUESDAY)
    ack = office.offer(bids(A, (10, 5), period=Interval(day.start + HOUR, day.end + HOUR)))
    assert (set(ack.codes), office.read(journal.get, ack.entry).seal) == ({"A04"}, (DAILY,))
