import csv
import io
import random
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapter.core.engine.senders import Role
from adapter.core.market.auctions.actions import ScheduleAuction
from adapter.core.market.parties import RegisterParty
from adapter.core.market.rights.money import MoneyEvent, MoneyKind
from adapter.core.market.settlement import dates
from adapter.core.market.settlement.accounts import SetCustomer
from adapter.core.market.settlement.ledger import split_by_month
from adapter.core.values.bands import Bands
from adapter.core.values.codes import Contract, Kind
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Period, TimeSeries
from adapter.service.config.calendars import installed_calendar
from adapter.service.config.rulebooks import load_edition, shipped_rulebooks
from adapter.service.views import accounts
from tests.support.accounts import ISSUER, balance, billed, curtail, invoices_and_notes, win
from tests.support.long_term import (
    AUSTRIAN,
    DECEMBER,
    ROMANIAN,
    YEAR,
    band,
    days,
    jan,
    sell_the_year,
    variant,
)
from tests.support.market import (
    DAILY,
    HR,
    HU,
    MONDAY,
    MORNING,
    TUESDAY,
    A,
    B,
    C,
    D,
    E,
    X,
    bids,
    capacity,
    hours,
    span,
    when,
)


def march(day):
    return date(2027, 3, day)


def test_the_worked_example_bills_2000_8000_and_10000_for_its_hour(desk):
    office = desk("hu-hr-daily")
    office.act(ISSUER)
    office.send(capacity(100))
    office.at("09:00")
    for party, *offers in (
        (C, (50, 250)),
        (B, (30, 200), (20, 300)),
        (D, (30, 150)),
        (A, (10, 1000), (50, 200), (30, 80)),
    ):
        office.send(bids(party, *(([asked] + [0] * 23, price) for asked, price in offers)))
    office.at(jan(20), "08:00")
    invoices = [paper for party in (A, B, C, D) for paper in invoices_and_notes(office, party)]
    assert [(i["number"], i["net_eur"], i["vat_eur"], i["total_eur"]) for i in invoices] == [
        ("INV-2027-000001", "2000.00", "540.00", "2540.00"),
        ("INV-2027-000002", "8000.00", "2160.00", "10160.00"),
        ("INV-2027-000003", "10000.00", "2700.00", "12700.00"),
    ]
    (only,) = invoices[1]["lines"]
    assert (only["cai"], only["detail"]) == (
        office.cai(B, DAILY),
        [
            {
                "start": "2027-01-11T23:00:00Z",
                "end": "2027-01-12T00:00:00Z",
                "mw": 40,
                "price_eur": "200.00",
            }
        ],
    )
    (row,) = office.view(accounts.income, office.principal(office.eic), jan(1))
    assert row["net_eur"] == 20_000


# 15 March: the MW below x 24 h x 2 EUR. 28 March: 10 MW x 23 h x 3 EUR = 690.
# Curtailed: 4 MW from 01:00 to 04:00 on the 28th, which is 2 hours, x 3 EUR = 24.
@pytest.mark.parametrize(
    ("rulebook", "first_mw", "expected"),
    [
        # The 3rd working day after each half; 8 working days on, with Easter Monday between.
        ("hu-hr-daily", 3, [("2027-03-18", "2027-03-31", "144.00"), ("2027-04-05", "2027-04-15", "690.00"), ("2027-04-05", "2027-04-15", "-24.00")]),
        # 96 EUR is under 100, and waits for the month's end.
        ("hu-hr-daily", 2, [("2027-04-05", "2027-04-15", "786.00"), ("2027-04-05", "2027-04-15", "-24.00")]),
        ("ro-hu-shadow", 3, [("2027-04-05", "2027-04-13", "810.00")]),
        ("bg-ro-shadow", 2, [("2027-04-05", "2027-04-13", "762.00")]),
    ],
)  # fmt: skip
def test_a_month_of_daily_auctions(desk, rulebook, first_mw, expected):
    office = desk(rulebook, start=when(march(12)))
    office.act(ISSUER)
    win(office, rulebook, march(12), march(15), first_mw, 2)
    win(office, rulebook, march(26), march(28), 10, 3)
    curtail(office, hours(march(28), "01:00", "04:00"), by_mw=4)
    office.at(date(2027, 4, 5), "08:00")
    assert billed(office, A) == expected
    assert billed(office, A, "settlement_notice") == [("2027-04-05", None, "-24.00")]
    assert balance(office, A)["balance_eur"] == sum(
        Decimal(p["total_eur"]) for p in invoices_and_notes(office, A)
    )


# A: 40 MW for the year at 2 EUR, so 80 EUR an hour. Curtailed: 20 MW x 2 h x 2 EUR = 80.
# D: 10 MW for March, which has 743 hours, at 1 EUR.
@pytest.mark.parametrize(
    ("rulebook", "yearly", "monthly", "notices"),
    [
        (
            AUSTRIAN,
            [
                ("2026-12-17", "2026-12-21", "113280.00"),  # 744 + 672 h; the 20th is a Sunday
                ("2027-01-01", "2027-01-11", "59440.00"),  # 743 h; the 10th is a Sunday
                ("2027-02-01", "2027-02-10", "57600.00"),  # 720 h
                ("2027-03-01", "2027-03-10", "59440.00"),  # 744 h, less the curtailment
            ],
            [("2027-02-10", "2027-02-20", "7430.00")],
            [("2027-02-05", None, "-80.00")],
        ),
        (
            ROMANIAN,
            [
                ("2026-12-17", "2026-12-24", "116800.00"),  # two twelfths of 700,800
                ("2027-01-20", "2027-01-27", "58400.00"),
                ("2027-02-05", "2027-02-12", "-80.00"),
                ("2027-02-20", "2027-02-27", "58400.00"),
                ("2027-02-28", "2027-03-08", "-1380.00"),  # UIOSI: (960 - 40) MWh x 1.50
            ],
            [("2027-02-20", "2027-02-27", "7430.00")],
            [("2027-02-05", None, "-80.00"), ("2027-02-28", None, "-1380.00")],
        ),
    ],
    ids=["austrian", "romanian"],
)
def test_the_first_months_of_a_long_term_year(desk, rulebook, yearly, monthly, notices):
    office = desk(rulebook, start=DECEMBER)
    office.act(ISSUER)
    sell_the_year(office, paid=[A])
    curtail(office, hours(TUESDAY, "17:00", "19:00"), to_mw=50)
    price = TimeSeries(
        id="1",
        business="B05",
        out_area=HU.area,
        in_area=HR.area,
        periods=(Period(span(TUESDAY).start, 60, price=(Decimal("1.5"),) * 24),),
    )
    office.send(
        Document(
            kind=Kind.PUBLICATION,
            id="P",
            revision=1,
            type="A25",
            sender=HU.tso,
            sender_role="A04",
            created=MORNING,
            interval=span(TUESDAY),
            series=(price,),
        )
    )
    days_ = {
        name: date(2027, 2, day) for name, day in (("offer", 8), ("closes", 9), ("results", 10))
    }
    office.act(
        ScheduleAuction(
            border="HU-HR", product="monthly", delivery=march(1), reason="agreed", **days_
        )
    )
    office.send(capacity(10, days(march(1), march(31))))
    office.at(days_["closes"], "09:00")
    for party, bid in (D, 1), (E, "0.5"):
        office.send(
            band(party, (10, bid), auction="HU-HR-M-20270301", period=days(march(1), march(31)))
        )
    office.at(march(1), "08:00")
    assert (billed(office, A), billed(office, D)) == (yearly, monthly)
    assert billed(office, A, "settlement_notice") == notices


@pytest.mark.parametrize(
    ("rulebook", "issued", "due"),
    [
        ("ro-hu-shadow", date(2027, 3, 5), date(2027, 3, 16)),  # Saturday, Sunday, and a holiday
        (ROMANIAN, date(2026, 12, 30), date(2027, 1, 5)),  # a holiday: the working day before
        (ROMANIAN, date(2027, 4, 25), date(2027, 5, 4)),  # Easter Sunday: the one after
        (ROMANIAN, date(2027, 4, 26), date(2027, 5, 4)),  # a holiday after a Sunday
        (ROMANIAN, date(2027, 2, 20), date(2027, 2, 27)),  # a plain Saturday stays
        (AUSTRIAN, date(2027, 3, 9), date(2027, 3, 10)),
        (AUSTRIAN, date(2027, 2, 10), date(2027, 3, 10)),
    ],
)
def test_due_dates(rulebook, issued, due):
    rules = load_edition(shipped_rulebooks()[rulebook]).rules
    assert dates.due_date(rules.settlement, installed_calendar(rules.calendar), issued) == due


@given(st.integers(1, 3000), st.integers(1, 99_999), st.booleans())
def test_instalments_add_up_to_their_total(won, cents, equal):
    event = MoneyEvent(
        id="1", motive=MoneyKind.AWARD, party=A, cai="C", contract=Contract.YEARLY, border="", edition="",
        mw=Bands.flat(YEAR, won), price_cents=Bands.flat(YEAR, cents), entry=1, at=MORNING,
    )  # fmt: skip
    parts = [part for _, part in split_by_month(event, equal)]
    assert (len(parts), sum(parts)) == (12, won * cents * 8760)
    assert max(parts) - min(parts) <= 1 if equal else parts[2] == won * cents * 743


@pytest.mark.parametrize("seed", range(3))
def test_invoices_equal_the_ledger(desk, tmp_path, seed):

    dice, rulebook = random.Random(seed), ["hu-hr-daily", "ro-hu-shadow", "hu-hr-daily"][seed]
    office = desk(
        variant(tmp_path, rulebook, "max_bids = 10", "step_minutes = 15"), start=when(jan(13))
    )
    office.act(ISSUER)
    for day in jan(14), jan(15), jan(19), jan(20):
        prices = [Decimal(dice.randint(2, 999)) / 100 for _ in range(96)]
        win(
            office,
            rulebook,
            day - date.resolution,
            day,
            [dice.randint(2, 9)] * 96,
            prices,
            dice.choice([A, B]),
        )
        curtail(
            office,
            hours(day, "08:00", f"{dice.randint(9, 20):02}:00"),
            by_mw=1,
            force_majeure=dice.random() < 0.3,
        )
    office.at(date(2027, 2, 5), "08:00")
    issued = [paper for party in (A, B) for paper in invoices_and_notes(office, party)]
    assert len(issued) >= 2
    for party in A, B:
        assert balance(office, party)["unbilled_eur"] == 0
        assert balance(office, party)["balance_eur"] == sum(
            Decimal(p["total_eur"]) for p in invoices_and_notes(office, party)
        )
    numbers = sorted(paper["number"] for paper in issued if paper["kind"] == "invoice")
    assert numbers == [f"INV-2027-{n:06}" for n in range(1, len(numbers) + 1)]


@pytest.mark.parametrize(
    ("number", "vat", "reverse"),
    [
        ("ATU 9999 9984", "0.00", True),
        ("HU99999982", "64.80", False),
        ("CHE999999999", "64.80", False),
        ("", "64.80", False),
    ],
)
def test_vat_or_reverse_charge(desk, number, vat, reverse):
    office = desk("hu-hr-daily")
    office.act(SetCustomer(eic=A, address="Somewhere", vat_number=number))
    win(office, "hu-hr-daily", MONDAY, TUESDAY, 10, 1)
    office.at(jan(21))
    assert (invoices_and_notes(office, A), "issuer" in office.alarms()) == ([], True)
    office.act(ISSUER)
    (invoice,) = invoices_and_notes(office, A)
    assert (invoice["net_eur"], invoice["vat_eur"], invoice["reverse_charge"]) == (
        "240.00",
        vat,
        reverse,
    )
    with pytest.raises(Refusal, match="not a valid EU VAT number"):
        office.act(SetCustomer(eic=A, address="", vat_number="ATU99999985"))


def test_a_traders_name_stays_text_in_every_form(desk):
    office, name = desk("hu-hr-daily"), "=1+1 <script>alert(1)</script>"
    office.act(ISSUER)
    office.act(RegisterParty(eic=X, name=name, role=Role.TRADER))
    win(office, "hu-hr-daily", MONDAY, TUESDAY, 10, 1, X)
    office.at(jan(21))
    forms = {entry.media_type: body for entry, body in office.sent(X) if entry.subject == "invoice"}
    assert (b"<script>" in forms["text/html"], b"&lt;script&gt;" in forms["text/html"]) == (
        False,
        True,
    )
    rows = list(csv.DictReader(io.StringIO(forms["text/csv"].decode("utf-8-sig"))))
    assert [(row["name"], row["amount_eur"]) for row in rows] == [
        (f"'{name}", "240.00"),
        (f"'{name}", "64.80"),
    ]


@pytest.mark.parametrize(("today", "issued"), [(jan(15), jan(15)), (jan(16), date(2027, 2, 12))])
def test_what_misses_the_months_one_invoice_goes_on_the_next(today, issued):
    rules = load_edition(shipped_rulebooks()["harmonised-daily"]).rules
    calendar = installed_calendar(rules.calendar)
    assert dates.monthly_run(rules.settlement, calendar, jan(1), today) == issued
