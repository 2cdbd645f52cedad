from datetime import date
from decimal import Decimal

import pytest

from adapter.accounting.statements import read_payments
from adapter.core.market.auctions.actions import ScheduleAuction
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.rights import Right
from adapter.core.market.parties import Party
from adapter.core.market.settlement.accounts import SetCustomer
from adapter.core.market.settlement.defaults import ConfirmDefault, DismissDefault
from adapter.core.market.settlement.forfeiture import Deregister
from adapter.core.market.settlement.guarantees import RecordGuarantee
from adapter.core.market.settlement.interest import BaseRate, RecordBaseRate, interest_cents
from adapter.core.market.settlement.payments import ImportPayments
from adapter.core.values.faults import Refusal
from adapter.service.config.calendars import installed_calendar
from adapter.service.config.rulebooks import load_edition, shipped_rulebooks
from tests.support.accounts import ISSUER, balance, curtail, invoices_and_notes, pay, win
from tests.support.long_term import (
    AUSTRIAN,
    DECEMBER,
    ROMANIAN,
    YEARLY_CAI,
    band,
    days,
    guarantee,
    held,
    jan,
    offer,
    open_yearly,
    sell_the_year,
)
from tests.support.market import SHADOW, A, B, C, D, bids, capacity, hours, when

WHY = {"reason": "as the rules require"}


def day(month, number):
    return date(2027, month, number)


@pytest.mark.parametrize(
    ("rulebook", "rates", "due", "paid", "cents"),
    [
        # 5 days at 8.5 % and 5 at 8 %, of 365.
        ("hu-hr-daily", {day(1, 1): "6.5", day(1, 16): "6"}, day(1, 10), day(1, 20), 2260),
        # The rates of 1 January and 1 July: 5 days at 10 % and 5 at 11 %, of 360.
        ("ro-hu-shadow", {day(1, 1): "2", day(3, 1): "3"}, day(6, 25), day(7, 5), 2917),
        # The rates of each month's first working day: 3 days at 9 % and 2 at 10 %, of 365.
        (AUSTRIAN, {day(1, 1): "1", day(1, 5): "2"}, day(1, 28), day(2, 2), 1288),
        # A rate from the second working day holds only from the next month: 2 days at 9 %.
        (AUSTRIAN, {day(1, 1): "1", day(2, 2): "2"}, day(2, 3), day(2, 5), 493),
        ("hu-hr-daily", {}, day(1, 10), day(1, 10), 0),
    ],
)
def test_interest_on_10000_eur(rulebook, rates, due, paid, cents):
    rules = load_edition(shipped_rulebooks()[rulebook]).rules
    known = [BaseRate(name="", since=since, percent=Decimal(rate)) for since, rate in rates.items()]
    assert (
        interest_cents(
            rules.settlement.interest,
            installed_calendar(rules.calendar),
            known,
            1_000_000,
            due,
            paid,
        )
        == cents
    )


def invoiced(desk, rulebook="ro-hu-shadow"):
    """A owes 36,000 EUR without VAT. Under ro-hu-shadow it is due on 11 February."""
    office = desk(rulebook, start=when(jan(28)))
    office.act(ISSUER)
    office.act(SetCustomer(eic=A, address="Abroad", vat_number="ATU99999984"))
    win(office, rulebook, jan(28), jan(29), 100, 15)
    return office


@pytest.mark.parametrize(("rulebook", "fee"), [("ro-hu-shadow", 40), ("bg-ro-shadow", 0)])
def test_partial_and_late_payments(desk, rulebook, fee):
    office = invoiced(desk, rulebook)
    office.at(day(2, 11), "09:00")
    pay(office, A, 18_000, "on time")
    office.at(day(2, 21), "09:00")
    assert balance(office, A)["overdue_eur"] == 18_000
    before = office.state()
    with pytest.raises(Refusal, match="base rate ECB for 2027-01-01 is missing"):
        pay(office, A, 9000, "late", day(2, 15))
    assert office.state() == before

    office.act(RecordBaseRate(name="ecb", since=date(2026, 6, 1), percent=Decimal(2)))
    pay(office, A, 9000, "late", day(2, 15))
    pay(office, A, 9000, "later", day(2, 21))
    # 9,000 at 10 % of 360 is 2.50 a day: for 4 days, and for 10. The fee is due once.
    assert [paper["total_eur"] for paper in invoices_and_notes(office, A)[1:]] == [
        f"{10 + fee}.00",
        "25.00",
    ]
    assert (balance(office, A)["balance_eur"], balance(office, A)["overdue_eur"]) == (35 + fee, 0)


def test_an_overpayment_goes_towards_the_next_invoice_and_a_credit_note_is_paid_out(desk):
    office = invoiced(desk, "hu-hr-daily")
    curtail(office, hours(jan(29), "10:00", "11:00"), by_mw=10)
    pay(office, A, 40_000)
    office.at(day(2, 5), "09:00")
    assert [balance(office, A)[f"{name}_eur"] for name in ("balance", "open", "credit")] == [
        -4150,
        -150,
        4000,
    ]
    with pytest.raises(Refusal, match=r"is for EUR 150\.00"):
        pay(office, A, -151, "out", invoice="CN-2027-000001")
    pay(office, A, -150, "out", invoice="CN-2027-000001")
    pay(office, A, -4000, "refund")
    assert [balance(office, A)[f"{name}_eur"] for name in ("balance", "open", "credit")] == [
        0,
        0,
        0,
    ]


def test_importing_twice_changes_nothing(desk):
    office = invoiced(desk)
    office.at(day(2, 5), "09:00")
    text = f"Statement\r\nReference;Date;Amount;Party;Invoice\r\nB1;04.02.2027;1.000,50;{A};\r\n\r\nB2;2027-02-05;999,5;;inv-2027-000001\r\n"
    payments = ImportPayments(payments=read_payments(text.encode("utf-16")))
    assert office.act(payments) == {"recorded": 2, "already_known": 0}
    before = office.state()
    assert office.act(payments) == {"recorded": 0, "already_known": 2}
    with pytest.raises(Refusal, match="B1 is already recorded, differently"):
        pay(office, A, 5, "B1")
    assert (office.state(), balance(office, A)["open_eur"]) == (before, 34_000)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("B1,01/02/2027,5", "Line 2: the date is '01/02/2027'"),
        ('B1,2027-02-01,"1,234"', "Line 2: the amount is '1,234'"),
        ("B1,2027-02-01,1,50", "Line 2: it has more cells"),
        (",2027-02-01,5", "reference is empty"),
        ("B\x1b1,2027-02-01,5", "control characters"),
    ],
)
def test_a_doubtful_payment_line_is_refused(row, words):
    with pytest.raises(Refusal, match=words):
        read_payments(f"reference,date,amount\n{row}\n".encode())


@pytest.mark.parametrize(
    ("rulebook", "euros", "since", "admitted"),
    [
        (AUSTRIAN, "50000", date(2026, 12, 16), True),
        (AUSTRIAN, "49999.99", date(2026, 11, 1), False),
        (ROMANIAN, "20000", date(2026, 12, 7), True),  # 7 working days before the 16th
        (ROMANIAN, "20000", date(2026, 12, 8), False),
    ],
)
def test_a_guarantee_is_needed_to_bid_long_term(desk, rulebook, euros, since, admitted):
    office = desk(rulebook, start=DECEMBER)
    open_yearly(office)
    guarantee(office, 0)
    office.act(RecordGuarantee(party=A, amount=Decimal(euros), since=since))
    if admitted:
        assert office.send(band(A, (10, 1))).codes == []
    else:
        assert "needs a guarantee" in office.refuse(band(A, (10, 1)), "A05")


# The results come on 17 December. Five working days later is the 24th.
@pytest.mark.parametrize(("rulebook", "needed"), [(AUSTRIAN, 700_800), (ROMANIAN, 116_800)])
def test_the_guarantee_must_be_raised_after_a_yearly_auction(desk, rulebook, needed):
    office = sell_the_year(desk(rulebook, start=DECEMBER), paid=[])
    office.act(RecordGuarantee(party=A, amount=Decimal(needed - 1)))
    office.at(date(2026, 12, 24), "23:59")
    assert f"default/{A}" not in office.alarms()
    office.at(date(2026, 12, 25))
    assert (f"default/{A}" in office.alarms(), balance(office, A)["guarantee_short_eur"]) == (
        True,
        1,
    )
    office.act(RecordGuarantee(party=A, amount=Decimal(needed)))
    assert (f"default/{A}" in office.alarms(), balance(office, A)["standing"]) == (False, "good")


def test_payment_allocates_and_default_forfeits_once_the_operator_confirms(link):
    both = link(AUSTRIAN, start=DECEMBER)
    office = both.home
    office.act(ISSUER)
    office.act(RecordBaseRate(name="OeNB", since=jan(1), percent=Decimal(2)))
    sell_the_year(office, paid=[])
    first = Decimal(invoices_and_notes(office, A)[0]["total_eur"])
    pay(office, A, first - 1, "most")
    assert "not yet paid for" in office.refuse(offer(A, D, 5), "A59")
    pay(office, A, 1, "the rest")
    assert office.get(Right, YEARLY_CAI[A]).paid.span == days(jan(1), day(2, 28))

    office.at(jan(20), "23:59")
    with pytest.raises(Refusal, match="No forfeiture"):
        office.act(ConfirmDefault(party=A, **WHY))
    office.at(jan(21))
    assert {f"default/{party}" for party in (A, B, C)} <= set(office.alarms())
    assert held(office, YEARLY_CAI[A], day(3, 1))[0] == 40, "nothing happens by itself"
    office.act(DismissDefault(party=C, **WHY))
    for party in A, B:
        office.act(ConfirmDefault(party=party, **WHY))
    both.deliver()
    for node in both.home, both.abroad:
        assert [held(node, YEARLY_CAI[A], when)[0] for when in (day(2, 28), day(3, 1))] == [40, 0]
        assert [held(node, YEARLY_CAI[B], when)[0] for when in (jan(21), jan(22))] == [40, 0]
    assert f"{A} is excluded" in office.refuse(offer(A, D, 5, day(2, 2)), "A05")

    office.act(
        ScheduleAuction(
            border="HU-HR",
            product="monthly",
            delivery=day(3, 1),
            offer=jan(21),
            closes=jan(25),
            results=jan(25),
            **WHY,
        )
    )
    office.send(capacity(100, days(day(3, 1), day(3, 31)), ntc=True))
    assert office.get(Auction, "HU-HR-M-20270301").offer.values == (80,)

    office.at("09:00")
    pay(office, A, balance(office, A)["overdue_eur"], "March")
    assert balance(office, A)["standing"] == "excluded", "the interest is still to be paid"
    pay(office, A, balance(office, A)["open_eur"], "interest")
    assert balance(office, A)["standing"] == "good"
    assert held(office, YEARLY_CAI[A], day(3, 1))[0] == 0


def test_deregistration_is_refused_while_rights_or_debts_remain(desk):
    office = invoiced(desk)
    for moment, words in (
        (jan(29), "still holds CAI"),
        (jan(30), "not yet invoiced"),
        (day(2, 4), "on INV-2027-000001"),
    ):
        office.at(moment)
        with pytest.raises(Refusal, match=words):
            office.act(Deregister(party=A, **WHY))
    pay(office, A, 36_000)
    office.act(Deregister(party=A, **WHY))
    afterwards = bids(A, (1, 1), auction="HU-HR-S-20270206", period=day(2, 6))
    assert f"{A} is not admitted" in office.refuse(afterwards, "A05")


def test_one_payment_for_debt_and_interest_ends_an_exclusion(desk):
    office = desk(AUSTRIAN, start=DECEMBER)
    office.act(ISSUER)
    office.act(RecordBaseRate(name="OENB", since=date(2026, 1, 1), percent=Decimal(2)))
    sell_the_year(office, paid=()).at(date(2026, 12, 23), "09:00")
    office.act(ConfirmDefault(party=A, **WHY))
    pay(office, A, balance(office, A)["open_eur"] + 2000)
    assert balance(office, A)["standing"] == "good"


def test_deregistering_betrays_no_sealed_bid(desk):
    office = desk("ro-hu-shadow")
    office.send(bids(A, (10, 5), auction=SHADOW))
    office.act(Deregister(party=A, **WHY))
    assert office.get(Party, A).borders == ()


def test_a_payment_file_has_any_clear_date_and_no_reference_in_a_guessed_code_page():
    text = "reference,date,amount\nGyőr,14 Feb 2027,5\nB2,2/15/2027,5\n"
    assert [payment.day for payment in read_payments(text.encode())] == [day(2, 14), day(2, 15)]
    with pytest.raises(Refusal, match="Line 2: the reference's letters are in doubt"):
        read_payments(text.encode("windows-1250"))
