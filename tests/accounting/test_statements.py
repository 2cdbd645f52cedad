from datetime import date
from decimal import Decimal

import pytest

from adapter.accounting.statements import read_statement
from adapter.core.values.faults import Refusal
from tests.support.market import A


def amounts(heading, *rows, title=""):
    lines = [f"R{n};2027-01-11;{A};{row}" if "|" not in row else row.replace("|", "") for n, row in enumerate(rows)]  # fmt: skip
    text = "\n".join([title, f"Reference;Date;Party;{heading}", *lines])
    return [payment.amount for payment in read_statement(text.encode()).payments]


@pytest.mark.parametrize(
    ("heading", "credit", "debit"),
    [
        ("Amount", "1.200,50", "-7,00"),
        ("Amount (EUR)", "+1200.50", "7.00-"),
        ("Amount", "1,200.50", "(7.00)"),
        ("Amount", "1200.50 CR", "7.00 DR"),
        ("Betrag;S/H;Währung", "1200,50;H;EUR", "7;S;eur"),
        ("Amount;CdtDbtInd;Ccy", "1200.50;CRDT;EUR", "-7;DBIT;EUR"),
        ("Amount;Type;Balance", "1200.50;Credit;9000", "7;Debit;8993"),
        ("Debit;Credit", "0.00;1200.50", "7;"),
        ("Paid in;Paid out;Description", "1200.50;;January", ";-7;Refund"),
    ],
)
def test_the_usual_spellings_of_a_sign(heading, credit, debit):
    assert amounts(heading, credit, debit) == [Decimal("1200.50"), -7]


@pytest.mark.parametrize(
    ("heading", "rows", "words"),
    [
        ("Amount;D/C", ["-5;C"], "do not agree"),
        ("Amount;D/C", ["5;"], "the sign is ''"),
        ("Amount;D/C", ["5"], "the sign is ''"),
        ("Amount ($)", ["5"], "not understood"),
        ("Amount;Balance", ["5;1500", "200;1300"], "balances do not follow"),
        ("Amount;Account", ["5;HUF current account"], "speaks of HUF"),
        ("Amount;D/C", ["5;RC"], "the sign is 'RC'"),
        ("Debit;Credit", ["5;5"], "do not agree"),
        ("Amount;Curr.", ["5;HUF"], "the currency is 'HUF'"),
        ("Amount (HUF)", ["5"], "not understood"),
        ("Amount", ["5 RON"], "the amount is '5 RON'"),
        ("Amount;Flag", ["5;X"], "'X' stands under 'Flag', which is not understood"),
        (
            "Amount",
            ["5", "6", "Total;;;12|"],
            "Line 5: the total is '12', but the lines above make 11",
        ),
    ],
)
def test_a_row_that_is_in_doubt_is_never_credited(heading, rows, words):
    with pytest.raises(Refusal, match=words):
        amounts(heading, *rows)


def test_titles_totals_and_balances():
    rows = "Opening balance;;;100|", "5", "-2", "Total;;;3|", "Closing balance;;;103|"
    assert amounts("Amount", *rows, title="Statement 1, currency: EUR") == [5, -2]
    for title in (
        "Currency;HUF",
        "Amounts in cents",
        "Debits of January",
        "Währung;CAD",
        "Payments made",
    ):
        with pytest.raises(Refusal, match="Line 1 speaks of"):
            amounts("Amount", "5", title=title)


def test_balances_show_a_missing_sign():
    with pytest.raises(Refusal, match="balances do not follow"):
        amounts("Amount", "Opening balance;;;100|", "5", "Closing balance;;;95|")


def entry(name, amount, sign="CRDT", inside="", said="INV-2027-000001", status="<Cd>BOOK</Cd>", currency="EUR"):  # fmt: skip
    details = inside or f"<TxDtls><RmtInf><Ustrd>{said}</Ustrd></RmtInf></TxDtls>"
    return (
        f'<Ntry><Amt Ccy="{currency}">{amount}</Amt><CdtDbtInd>{sign}</CdtDbtInd><Sts>{status}</Sts>'
        "<BookgDt><Dt>2027-02-05</Dt></BookgDt><ValDt><Dt>2027-02-04</Dt></ValDt>"
        f"<AcctSvcrRef>{name}</AcctSvcrRef><NtryDtls>{details}</NtryDtls></Ntry>\n"
    )


def camt(*entries, closing=None):
    balances = "".join(
        f'<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp><Amt Ccy="EUR">{amount}</Amt><CdtDbtInd>CRDT</CdtDbtInd></Bal>'
        for code, amount in (("OPBD", 1000), ("CLBD", closing))
        if closing
    )
    statement = f"<BkToCstmrStmt><Stmt>{balances}\n{''.join(entries)}</Stmt></BkToCstmrStmt>"
    return f'<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.053.001.08">{statement}</Document>'.encode()


@pytest.mark.parametrize("said", ["inv-2027-r1a2b3c-000007", "INV2027R1A2B3C000007"])
def test_an_invoice_of_the_series_after_a_restore_is_recognised(said):
    (payment,), _ = read_statement(camt(entry("B1", 10, said=said)))
    assert payment.invoice == "INV-2027-R1A2B3C-000007"


def test_camt_gives_the_traders_payments_and_names_the_rest():
    part = '<TxDtls><AmtDtls><TxAmt><Amt Ccy="EUR">{}</Amt></TxAmt></AmtDtls><RmtInf><Strd><CdtrRefInf><Ref>{}</Ref></CdtrRefInf></Strd></RmtInf></TxDtls>'.format  # fmt: skip
    payments, left_out = read_statement(
        camt(
            entry("B1", "100.50", said="Your invoice inv-2027-000007", status="BOOK"),
            entry("B2", 30, inside=part(10, "INV-2027-000002") + part(20, A)),
            entry("B3", 5, "DBIT", said="Account fee"),
            entry("B4", 9, status="<Cd>PDNG</Cd>"),
            entry("B5", 8).replace("<Sts>", "<RvslInd>true</RvslInd><Sts>"),
            entry("B6", 4, "DBIT", said=f"Refund {A}"),
            closing="1129.50",
        )
    )
    assert [
        (payment.reference, payment.amount, payment.party or payment.invoice)
        for payment in payments
    ] == [
        ("B1", Decimal("100.50"), "INV-2027-000007"),
        ("B2/1", 10, "INV-2027-000002"),
        ("B2/2", 20, A),
        ("B6", -4, A),
    ]
    assert {payment.day for payment in payments} == {date(2027, 2, 4)}
    assert [sentence.split(", ")[1] for sentence in left_out] == ["B3", "B4", "B5"]


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        (camt(entry("B1", 5, currency="HUF")), "Line 2: the currency is 'HUF'"),
        (camt(entry("B1", 5, sign="")), "CRDT or DBIT"),
        (camt(entry("", 5)), "the reference is empty"),
        (camt(entry("B1", 5), closing=1006), "the balance changes by 6, but the entries make 5"),
        (b"<Document/>", "expected camt.053"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_camt_is_refused(statement, words):
    with pytest.raises(Refusal, match=words):
        read_statement(statement)
