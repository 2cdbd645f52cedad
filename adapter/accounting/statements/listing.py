"""A statement as CSV. No row is taken unless all that stands in it is understood."""

import csv
import io
import re
from datetime import date
from decimal import Decimal
from itertools import accumulate, zip_longest

from adapter.accounting.statements.movements import Movement
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.documents.tables import labels
from adapter.documents.tables.bearing import bearing_of, other_currency
from adapter.documents.tables.cells import trimmed
from adapter.documents.tables.delimited import DELIMITERS, text_of_file
from adapter.documents.tables.numbers import Numbers
from adapter.documents.tables.times import read_when

_NAMES = {
    "reference": "reference ref bankreference transactionid transactionreference referenz",
    "date": "date bookingdate bookdate postingdate transactiondate datum buchungstag buchungsdatum",
    "value date": "valuedate valuta wertstellung valutadatum erteknap",
    "amount": "amount transactionamount betrag umsatz osszeg iznos suma",
    "credit": "credit credits creditamount paidin moneyin haben jovairas",
    "debit": "debit debits debitamount paidout moneyout soll terheles",
    "sign": "debitcredit creditdebit dc cd drcr crdr dbcr sign cdtdbtind creditdebitindicator "
    "debitcreditindicator dcindicator dcmark indicator sh sollhaben direction type transactiontype",
    "currency": "currency currencycode ccy cur curr wahrung waehrung devizanem deviza moneda",
    "status": "status",
    "party": "party eic trader partyeic",
    "invoice": "invoice invoiceno invoicenumber",
    "text": "description details text purpose narrative remittanceinformation comment note "
    "memo verwendungszweck kozlemeny",
    "balance": "balance runningbalance saldo",
    "other": "name payer counterparty counterpartyname iban bic "
    "account accountnumber counterpartyaccount auftraggeber empfanger",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_SIGNS = dict.fromkeys(["c", "cr", "crdt", "credit", "h", "haben", "in", "+"], 1)
_SIGNS |= dict.fromkeys(["d", "dr", "db", "dbit", "debit", "s", "soll", "out", "-"], -1)
_MONEY = "amount", "credit", "debit"
_EURO = re.compile(r"(?i)\b(in )?eur(os?)?\b|€")
_SIGNED = re.compile(
    r"(?i)\((?P<bracketed>.+)\)|(?P<number>.*?\d.*?) ?(?P<mark>[-+]|[cd]r?|db|[sh])"
)
_BALANCE = re.compile(r"(opening|closing|starting|ending|previous|new)balance|(anfangs|end)saldo")
_OPENING = re.compile(r"(opening|starting|previous)balance|anfangssaldo")
_REVERSAL = re.compile(
    r"(?i)\b(storno|reversal|reversed|returned|chargeback|cancell?ed|r(ü|ue)ck(lastschrift|buchung)"
    r"|retoure)\b|^\W*(debit|withdrawal|outgoing|belastung|lastschrift)\W*$"
)
_DEBITS = re.compile(
    r"(?i)\b(debits?|outgoing|withdrawals?|belastung\w*|lastschrift\w*|ausg(ä|ae|a)ng\w*"
    r"|terhel\w+|(payments?|transfers?) (made|sent|out)|paid out)\b"
)
_CREDITS = re.compile(r"(?i)\b(credits?|gutschrift\w*)\b")
_NO_SIGN = "transfer", "credittransfer", "sepacredittransfer", "payment", "uberweisung"
Row = dict[str, str]


def _fault(text: str) -> Refusal:
    return Refusal(ReasonCode.UNREADABLE, text)


def _role(heading: str) -> str:
    """A symbol beside a name may be a currency or a sign, and so is not passed over."""
    text = _EURO.sub("", heading)
    if text.replace(" ", "") in ("+/-", "-/+", "\u00b1"):
        return "sign"
    signed = re.search(r"(?<![^\W\d_])[-+\u2212]|\d", text)
    return "" if signed or other_currency(text) else _ROLES.get(labels.bare(text), "")


def _lines(text: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The heading, which shows the delimiter, and the lines below it."""
    for delimiter in DELIMITERS:
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            lines = [(reader.line_num, list(map(trimmed, cells))) for cells in reader]
        except csv.Error as error:
            raise _fault(f"Line {reader.line_num} is not CSV: {error}.") from None
        for index, (_, cells) in enumerate(lines[:100]):
            roles = set(map(_role, cells))
            has_money = any(_role(re.sub(r"\W*([A-Z]{3})?\W*$", "", c)) in _MONEY for c in cells)
            if (
                "reference" in roles
                and roles & {"date", "value date"}
                and (has_money or roles & {*_MONEY})
            ):
                for number, title in lines[:index]:
                    _check_title(number, " ".join(title))
                return cells, [one for one in lines[index + 1 :] if any(one[1])]
    raise _fault("Expected a heading with reference, date, amount, and party or invoice.")


def _check_title(number: int, text: str) -> None:
    bearing = bearing_of(text[:2000], priced=False)
    debits = None if _CREDITS.search(text) else _DEBITS.search(text)
    found = debits or re.search(r"(?i)\b(euro)?cents?\b", text)
    scaled = (
        bearing.words
        if bearing and bearing.code in (ReasonCode.QUANTITY, ReasonCode.NEGATIVE)
        else ""
    )
    if words := other_currency(text) or (found[0] if found else scaled):
        raise _fault(f"Line {number} speaks of {words}; expected amounts in EUR, with their signs.")


def _row(heading: list[str], cells: list[str]) -> Row:
    if any(cells[len(heading) :]):
        raise _fault("it has more cells than the heading; a comma may lack its quotes")
    row: Row = {}
    for name, cell in zip_longest(heading, cells[: len(heading)], fillvalue=""):
        role = _role(name)
        # Valuta is the value date in German, and the currency in Croatian.
        role = "currency" if role == "value date" and re.fullmatch("[A-Z]{3}", cell) else role
        if cell and not role:
            raise _fault(f"{cell[:40]!r} stands under {name[:40]!r}, which is not understood")
        if role in ("text", "other"):
            row[role] = f"{row.get(role, '')} {cell}".strip()
        elif role and row.setdefault(role, cell) != cell:
            raise _fault(f"two columns give the {role}, as {row[role][:40]!r} and {cell[:40]!r}")
    return row


def _unsigned(text: str) -> tuple[str, int]:
    """The number, and the sign that stands round or after it: 0 if none does."""
    text = _EURO.sub("", re.sub(r"[\u2212\u2013]", "-", text)).strip()
    if not (found := _SIGNED.fullmatch(text)):
        return text, 0
    return (
        (found["bracketed"], -1)
        if found["bracketed"]
        else (found["number"], _SIGNS[found["mark"].lower()])
    )


def _amount(row: Row, numbers: Numbers) -> Decimal:
    if row.get("currency", "EUR").upper() not in ("EUR", "€", "EURO", "978"):
        raise _fault(f"the currency is {row['currency'][:10]!r}; expected EUR")
    sizes, signs = set[Decimal](), set[int]()
    for role in (one for one in _MONEY if row.get(one)):
        text, sign = _unsigned(row[role])
        try:
            value = numbers.read(text, price=True)
        except Refusal:
            raise _fault(f"the amount is {row[role][:40]!r}; expected EUR, as in 1234.50") from None
        if value or role == "amount":
            before = -1 if value < 0 else int("+" in text[:5])
            sizes.add(abs(value))
            signs |= {sign, before, {"credit": 1, "debit": -1}.get(role, 0)}
    says_none = labels.bare(row.get("sign", "")) in _NO_SIGN
    if "sign" in row and not says_none and (row["sign"] or not signs - {0}):
        if (said := row["sign"].lower().strip(".")) not in _SIGNS:
            raise _fault(f"the sign is {row['sign'][:20]!r}; expected credit or debit, C or D")
        signs.add(_SIGNS[said])
    if len(sizes) != 1 or signs >= {1, -1}:
        raise _fault("its amounts and signs do not agree" if sizes else "it has no amount")
    return -sizes.pop() if -1 in signs else sizes.pop()


def _day(text: str) -> date:
    when = read_when([text])
    if not when or len(when.dates) != 1 or len(when.dates[0]) != 1:
        raise _fault(f"the date is {text[:40]!r}; expected 2027-01-12 or 12.01.2027")
    return min(when.dates[0])


def _movement(number: int, row: Row, numbers: Numbers, code_page_guessed: bool) -> Movement:
    if code_page_guessed and not row.get("reference", "").isascii():
        raise _fault("the reference's letters are in doubt; save the file as UTF-8")
    status, amount = row.get("status", "").lower(), _amount(row, numbers)
    reversal = _REVERSAL.search(row.get("text", "")) if amount > 0 else None
    # A payer may write anything, but a short text, an account and a balance are the bank's word.
    text = row.get("text", "")
    stated = f"{row.get('other', '')} {row.get('balance', '')} {text * (len(text) <= 20)}"
    if currency := other_currency(stated):
        raise _fault(f"it speaks of {currency}; expected EUR")
    void = "" if status in ("", "booked", "book", "posted", "completed") else f"it is {status[:20]}"
    return Movement(
        where=f"Line {number}",
        reference=row.get("reference", ""),
        day=_day(row.get("value date") or row.get("date", "")),
        amount=amount,
        party=row.get("party", "").upper(),
        invoice=row.get("invoice", "").upper(),
        text=row.get("text", ""),
        void=void or (f"it says {reversal[0]}" if reversal else ""),
    )


def _check_total(row: Row, numbers: Numbers, movements: list[Movement]) -> None:
    credits = sum((one.amount for one in movements if one.amount > 0), Decimal())
    debits = -sum((one.amount for one in movements if one.amount < 0), Decimal())
    sums = {"credit": [credits], "debit": [debits], "amount": [credits - debits, credits + debits]}
    for role in (one for one in _MONEY if row.get(one)):
        total = _amount({"amount": row[role]}, numbers)
        if (total if role == "amount" else abs(total)) not in sums[role]:
            raise _fault(
                f"the total is {row[role][:40]!r}, but the lines above make {sums[role][0]}"
            )


def _balance(row: Row, numbers: Numbers, *roles: str) -> Decimal | None:
    text = next(filter(None, map(row.get, roles)), "")
    return _amount({"amount": text}, numbers) if text else None


def _check_balances(steps: list[tuple[Decimal, Decimal | None]], opens: bool) -> None:
    """Each line's amount and any balance. Unless it `opens`, the newest may be first."""

    def adds_up(lines: list[tuple[Decimal, Decimal | None]]) -> bool:
        running = accumulate(amount for amount, _ in lines)
        pairs = zip(running, lines, strict=True)
        return len({balance - moved for moved, (_, balance) in pairs if balance is not None}) < 2

    if not (adds_up(steps) or (not opens and adds_up(steps[::-1]))):
        raise _fault(
            "The balances do not follow from the amounts; a sign or a line may be missing."
        )


def read_listing(data: bytes) -> list[Movement]:
    text, guessed = text_of_file(data)
    heading, lines = _lines(text)
    money = [n for n, name in enumerate(heading) if _role(name) in (*_MONEY, "balance")]
    numbers = Numbers(
        (_unsigned(cells[n])[0] for _, cells in lines for n in money if n < len(cells)), ""
    )
    faults, movements = Faults(), list[Movement]()
    steps: list[tuple[Decimal, Decimal | None]] = []
    for number, cells in lines:
        try:
            row = _row(heading, cells)
            names = [row.get(role, "") for role in ("reference", "date", "text", "other")]
            bare = not (row.get("party") or row.get("invoice"))
            if bare and any(map(labels.is_total, names)):
                _check_total(row, numbers, movements)
            elif bare and any(_BALANCE.fullmatch(labels.bare(name)) for name in names):
                steps.append((Decimal(), _balance(row, numbers, "balance", "amount")))
            else:
                movements.append(last := _movement(number, row, numbers, bool(guessed)))
                if last.void and row.get("status"):
                    continue
                steps.append((last.amount, _balance(row, numbers, "balance")))
        except Refusal as error:
            faults.add(ReasonCode.UNREADABLE, f"Line {number}: {error}.")
    faults.refuse_if_any()
    opens = bool(lines) and any(_OPENING.match(labels.bare(cell)) for cell in lines[0][1])
    _check_balances(steps, opens)
    return movements
