"""Reading a bank statement in CSV, in whatever layout the bank exports.

Each column's heading gives the column a *role*, such as "date" or "amount". A row is accepted only
if every cell in it is understood.
"""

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
from adapter.documents.tables.cells import trimmed
from adapter.documents.tables.delimited import DELIMITERS, text_of_file
from adapter.documents.tables.numbers import Numbers
from adapter.documents.tables.times import read_stated_time
from adapter.documents.tables.unsupported_terms import find_unsupported_term, other_currency

# For each role, the headings that mean it: in lower case, without accents, spaces or punctuation.
_HEADINGS = {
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
_ROLES = {name: role for role, names in _HEADINGS.items() for name in names.split()}
_SIGNS = dict.fromkeys(["c", "cr", "crdt", "credit", "h", "haben", "in", "+"], 1)
_SIGNS |= dict.fromkeys(["d", "dr", "db", "dbit", "debit", "s", "soll", "out", "-"], -1)
_AMOUNT_ROLES = "amount", "credit", "debit"
# A mention of the euro, as in "Amount in EUR" or "12.50 €".
_EURO = re.compile(r"(?i)\b(in )?eur(os?)?\b|€")
# An amount in brackets, or with its sign after it: "(12.50)", "12.50-" or "12.50 CR".
_SIGNED = re.compile(
    r"(?i)\((?P<bracketed>.+)\)|(?P<number>.*?\d.*?) ?(?P<mark>[-+]|[cd]r?|db|[sh])"
)
# The label of a row that states a balance, and of one that states the opening balance.
_BALANCE = re.compile(r"(opening|closing|starting|ending|previous|new)balance|(anfangs|end)saldo")
_OPENING = re.compile(r"(opening|starting|previous)balance|anfangssaldo")
# A text which shows that a positive amount is no payment: it speaks of a reversal, or consists of
# a word such as "Debit".
_REVERSAL = re.compile(
    r"(?i)\b(storno|reversal|reversed|returned|chargeback|cancell?ed|r(ü|ue)ck(lastschrift|buchung)"
    r"|retoure)\b|^\W*(debit|withdrawal|outgoing|belastung|lastschrift)\W*$"
)
# Words by which a title says that the file lists debits or credits, as in "Outgoing payments".
_DEBITS = re.compile(
    r"(?i)\b(debits?|outgoing|withdrawals?|belastung\w*|lastschrift\w*|ausg(ä|ae|a)ng\w*"
    r"|terhel\w+|(payments?|transfers?) (made|sent|out)|paid out)\b"
)
_CREDITS = re.compile(r"(?i)\b(credits?|gutschrift\w*)\b")
# Words in a "sign" column (often headed "type") that say nothing about credit or debit.
_NO_SIGN = "transfer", "credittransfer", "sepacredittransfer", "payment", "uberweisung"
# A currency code and punctuation at the end of a heading, as in "Amount (USD)".
_TRAILING_CURRENCY = re.compile(r"\W*([A-Z]{3})?\W*$")
# A digit, or a plus or minus that follows no letter. The hyphen in "Booking-Date" does not match.
_SIGN_OR_DIGIT = re.compile(r"(?<![^\W\d_])[-+\u2212]|\d")
# A text up to this length is taken for a label by the bank, such as "Transfer USD". A longer one
# is more likely the payer's own message.
_MAX_LABEL_CHARACTERS = 20
# What a "currency" column may say. 978 is the euro's number in ISO 4217.
_EURO_NAMES = "EUR", "€", "EURO", "978"
_BOOKED_STATUSES = "", "booked", "book", "posted", "completed"
# The heading row must be among the first 100 lines. A line above it is a *title*, and only its
# first 2000 characters are searched for terms of scale or sign.
_MAX_LINES_TO_HEADING, _MAX_TITLE_CHARACTERS = 100, 2000
# A row's cells by role.
Row = dict[str, str]


def _unreadable(text: str) -> Refusal:
    return Refusal(ReasonCode.UNREADABLE, text)


def _role(heading: str) -> str:
    """Return the role of the column with this heading, or "" if it is not understood.

    A heading with a sign, a digit or a currency other than EUR is not understood, since that may
    change what the amounts mean.
    """
    text = _EURO.sub("", heading)
    if text.replace(" ", "") in ("+/-", "-/+", "\u00b1"):
        return "sign"
    if _SIGN_OR_DIGIT.search(text) or other_currency(text):
        return ""
    return _ROLES.get(labels.bare(text), "")


def _split_table(text: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Find the heading row by trying each delimiter, and return it and the rows below it.

    Each row comes with its line number. Empty rows are dropped.
    """
    for delimiter in DELIMITERS:
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            lines = [(reader.line_num, list(map(trimmed, cells))) for cells in reader]
        except csv.Error as error:
            raise _unreadable(f"Line {reader.line_num} is not CSV: {error}.") from None
        for index, (_, cells) in enumerate(lines[:_MAX_LINES_TO_HEADING]):
            roles = set(map(_role, cells))
            # "Amount (USD)" has no role, but counts as an amount here. The heading is then found,
            # and `_read_row` refuses that column by its name.
            roles_in_any_currency = {_role(_TRAILING_CURRENCY.sub("", cell)) for cell in cells}
            has_amount = (roles | roles_in_any_currency) & {*_AMOUNT_ROLES}
            if "reference" in roles and roles & {"date", "value date"} and has_amount:
                for number, title in lines[:index]:
                    _check_title(number, " ".join(title))
                return cells, [(number, row) for number, row in lines[index + 1 :] if any(row)]
    raise _unreadable("Expected a heading with reference, date, amount, and party or invoice.")


def _check_title(number: int, text: str) -> None:
    """Refuse a line above the heading if it changes what the amounts mean.

    It does so if it names another currency or a unit such as cents or thousands, or if it says that
    the file lists only debits.
    """
    only_debits = None if _CREDITS.search(text) else _DEBITS.search(text)
    debits_or_cents = only_debits or re.search(r"(?i)\b(euro)?cents?\b", text)
    # Of the terms that the reader of schedules refuses, only those of scale or sign matter here.
    term = find_unsupported_term(text[:_MAX_TITLE_CHARACTERS], priced=False)
    scale_or_sign = (
        term.words if term and term.code in (ReasonCode.QUANTITY, ReasonCode.NEGATIVE) else ""
    )
    debit_or_cent_words = debits_or_cents[0] if debits_or_cents else ""
    if words := other_currency(text) or debit_or_cent_words or scale_or_sign:
        raise _unreadable(
            f"Line {number} speaks of {words}; expected amounts in EUR, with their signs."
        )


def _read_row(heading: list[str], cells: list[str]) -> Row:
    """Return the cells by role. Refuse a cell in an unknown column, or cells that conflict."""
    if any(cells[len(heading) :]):
        raise _unreadable("it has more cells than the heading; a comma may lack its quotes")
    row: Row = {}
    for name, cell in zip_longest(heading, cells[: len(heading)], fillvalue=""):
        role = _role(name)
        # The heading Valuta is the value date in German, but the currency in Croatian.
        role = "currency" if role == "value date" and re.fullmatch("[A-Z]{3}", cell) else role
        if cell and not role:
            raise _unreadable(f"{cell[:40]!r} stands under {name[:40]!r}, which is not understood")
        if role in ("text", "other"):
            row[role] = f"{row.get(role, '')} {cell}".strip()
        elif role and row.setdefault(role, cell) != cell:
            raise _unreadable(
                f"two columns give the {role}, as {row[role][:40]!r} and {cell[:40]!r}"
            )
    return row


def _split_sign(text: str) -> tuple[str, int]:
    """Split an amount into its number and the sign given by brackets or a suffix, 0 if none."""
    text = re.sub(r"[\u2212\u2013]", "-", text)  # the minus sign and the en dash
    text = _EURO.sub("", text).strip()
    if not (found := _SIGNED.fullmatch(text)):
        return text, 0
    return (
        (found["bracketed"], -1)
        if found["bracketed"]
        else (found["number"], _SIGNS[found["mark"].lower()])
    )


def _amount(row: Row, numbers: Numbers) -> Decimal:
    """Return the row's amount in EUR, negative for a debit.

    The sign may come from the number, a suffix, the column that holds the number, or a "sign"
    column. Refuse the row if any two of these disagree.
    """
    if row.get("currency", "EUR").upper() not in _EURO_NAMES:
        raise _unreadable(f"the currency is {row['currency'][:10]!r}; expected EUR")
    # In `signs`, 1 is a credit, -1 a debit, and 0 a source that does not say.
    magnitudes, signs = set[Decimal](), set[int]()
    for role in (name for name in _AMOUNT_ROLES if row.get(name)):
        text, sign = _split_sign(row[role])
        try:
            value = numbers.read(text, price=True)  # `price` means an amount in EUR, and not MW.
        except Refusal:
            raise _unreadable(
                f"the amount is {row[role][:40]!r}; expected EUR, as in 1234.50"
            ) from None
        # A 0 under "credit" or "debit" only fills the column that the row does not use.
        if value or role == "amount":
            # A leading plus is looked for in the first five characters, since a spreadsheet may put
            # an apostrophe before it.
            has_leading_plus = "+" in text[:5]
            leading_sign = -1 if value < 0 else int(has_leading_plus)
            magnitudes.add(abs(value))
            signs |= {sign, leading_sign, {"credit": 1, "debit": -1}.get(role, 0)}
    is_neutral = labels.bare(row.get("sign", "")) in _NO_SIGN
    has_sign_already = bool(signs & {1, -1})
    # The cell of a "sign" column may be empty only where the sign is known without it.
    is_rightly_empty = row.get("sign") == "" and has_sign_already
    if "sign" in row and not (is_neutral or is_rightly_empty):
        if (sign_word := row["sign"].lower().strip(".")) not in _SIGNS:
            raise _unreadable(f"the sign is {row['sign'][:20]!r}; expected credit or debit, C or D")
        signs.add(_SIGNS[sign_word])
    if len(magnitudes) != 1 or signs >= {1, -1}:
        raise _unreadable(
            "its amounts and signs do not agree" if magnitudes else "it has no amount"
        )
    return -magnitudes.pop() if -1 in signs else magnitudes.pop()


def _day(text: str) -> date:
    """Parse a date, and refuse one that could mean several days, such as 01/02/2027."""
    when = read_stated_time([text])
    # `when.dates` has an item for each date in the text: the set of days that it may mean.
    if not when or len(when.dates) != 1 or len(when.dates[0]) != 1:
        raise _unreadable(f"the date is {text[:40]!r}; expected 2027-01-12 or 12.01.2027")
    return min(when.dates[0])


def _movement(number: int, row: Row, numbers: Numbers, code_page_guessed: bool) -> Movement:
    """Return the movement in the row on line `number`.

    `code_page_guessed` says that the file's encoding is uncertain.
    """
    if code_page_guessed and not row.get("reference", "").isascii():
        raise _unreadable("the reference's letters are in doubt; save the file as UTF-8")
    status, amount = row.get("status", "").lower(), _amount(row, numbers)
    reversal = _REVERSAL.search(row.get("text", "")) if amount > 0 else None
    # Look for another currency in the text only if it is short enough to be the bank's own label,
    # since a payer may write anything.
    text = row.get("text", "")
    bank_label = text if len(text) <= _MAX_LABEL_CHARACTERS else ""
    if currency := other_currency(f"{row.get('other', '')} {row.get('balance', '')} {bank_label}"):
        raise _unreadable(f"it speaks of {currency}; expected EUR")
    # `void` says why the movement does not count as a payment, and is empty if it does count.
    void = "" if status in _BOOKED_STATUSES else f"it is {status[:20]}"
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
    """Refuse a row of totals unless it matches the movements above it."""
    credits = sum((movement.amount for movement in movements if movement.amount > 0), Decimal())
    debits = -sum((movement.amount for movement in movements if movement.amount < 0), Decimal())
    # The totals that are right for each column. The total of "amount" may be net or gross.
    sums = {"credit": [credits], "debit": [debits], "amount": [credits - debits, credits + debits]}
    for role in (name for name in _AMOUNT_ROLES if row.get(name)):
        total = _amount({"amount": row[role]}, numbers)
        if (total if role == "amount" else abs(total)) not in sums[role]:
            raise _unreadable(
                f"the total is {row[role][:40]!r}, but the lines above make {sums[role][0]}"
            )


def _balance(row: Row, numbers: Numbers, *roles: str) -> Decimal | None:
    """Return the amount in the first of these columns that is filled, or None."""
    text = next(filter(None, map(row.get, roles)), "")
    return _amount({"amount": text}, numbers) if text else None


def _check_balances(steps: list[tuple[Decimal, Decimal | None]], starts_with_opening: bool) -> None:
    """Refuse the file unless its balances follow from its amounts.

    `steps` holds each row's amount and its balance, if it has one. The rows may also run from
    newest to oldest, unless the first row is an opening balance.
    """

    def adds_up(lines: list[tuple[Decimal, Decimal | None]]) -> bool:
        """Whether every stated balance, less the amounts so far, gives the same opening balance."""
        running_totals = accumulate(amount for amount, _ in lines)
        openings = {
            balance - running_total
            for running_total, (_, balance) in zip(running_totals, lines, strict=True)
            if balance is not None
        }
        return len(openings) <= 1

    if not (adds_up(steps) or (not starts_with_opening and adds_up(steps[::-1]))):
        raise _unreadable(
            "The balances do not follow from the amounts; a sign or a line may be missing."
        )


def read_csv(data: bytes) -> list[Movement]:
    """Return the movements in a CSV statement, after checking its totals and balances."""
    text, encoding_warnings = text_of_file(data)
    code_page_guessed = bool(encoding_warnings)
    heading, lines = _split_table(text)
    amount_columns = [
        column for column, name in enumerate(heading) if _role(name) in (*_AMOUNT_ROLES, "balance")
    ]
    # All amounts together show whether the file has a decimal point or a decimal comma. The
    # empty `implied_mark` means that neither is assumed if they do not show it.
    signed_amounts = (
        _split_sign(cells[column])
        for _, cells in lines
        for column in amount_columns
        if column < len(cells)
    )
    numbers = Numbers((digits for digits, _ in signed_amounts), implied_mark="")
    faults, movements = Faults(), list[Movement]()
    steps: list[tuple[Decimal, Decimal | None]] = []
    for number, cells in lines:
        try:
            row = _read_row(heading, cells)
            # A row of totals or of a balance names no payer, and has its label in one of `texts`.
            texts = [row.get(role, "") for role in ("reference", "date", "text", "other")]
            names_no_payer = not (row.get("party") or row.get("invoice"))
            if names_no_payer and any(map(labels.is_total, texts)):
                _check_total(row, numbers, movements)
            elif names_no_payer and any(_BALANCE.fullmatch(labels.bare(cell)) for cell in texts):
                steps.append((Decimal(), _balance(row, numbers, "balance", "amount")))
            else:
                movements.append(movement := _movement(number, row, numbers, code_page_guessed))
                # A movement that is not booked does not change the balance, and so is left out of
                # `steps`. This also leaves out a booked reversal, unless its status is empty.
                if movement.void and row.get("status"):
                    continue
                steps.append((movement.amount, _balance(row, numbers, "balance")))
        except Refusal as error:
            faults.add(ReasonCode.UNREADABLE, f"Line {number}: {error}.")
    faults.refuse_if_any()
    _, first_row = lines[0] if lines else (0, [])
    starts_with_opening = any(_OPENING.match(labels.bare(cell)) for cell in first_row)
    _check_balances(steps, starts_with_opening)
    return movements
