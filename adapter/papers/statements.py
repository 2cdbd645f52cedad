"""Reading payments from a CSV file of the bank's or the accounts department's."""

import csv
import io
import re
from datetime import date

import msgspec

from adapter.core.ground.codes import Why
from adapter.core.ground.faults import Faults, Refusal
from adapter.core.market.settlement.payments import MAX_IMPORT, Remittance
from adapter.documents.limits import MEBIBYTE, require_within
from adapter.documents.tables.cells import trimmed
from adapter.documents.tables.delimited import DELIMITERS, text_of_file
from adapter.documents.tables.numbers import Numbers
from adapter.documents.tables.times import read_when

MAX_BYTES = 2 * MEBIBYTE
REQUIRED = ("reference", "date", "amount")
Rows = list[tuple[int, dict[str, str]]]


def read_payments(data: bytes) -> tuple[Remittance, ...]:
    """Refuses the whole file, naming each line that is wrong."""
    require_within(len(data), MAX_BYTES, "bytes")
    text, guessed = text_of_file(data)
    rows = _rows(text)
    require_within(len(rows), MAX_IMPORT, "payments")
    numbers, faults, payments = Numbers((row["amount"] for _, row in rows), ""), Faults(), []
    for line, row in rows:
        try:
            _check_reference(row["reference"], bool(guessed))
            payments.append(_remittance(row, numbers))
        except (Refusal, msgspec.ValidationError) as error:
            faults.add(Why.UNREADABLE, f"Line {line}: {error}.")
    faults.refuse_if_any()
    return tuple(payments)


def _rows(text: str) -> Rows:
    """The rows below the heading, with their line numbers. The heading shows the delimiter."""
    for delimiter in DELIMITERS:
        lines = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            headings = ([trimmed(cell).lower() for cell in cells] for cells in lines)
            if names := next((found for found in headings if set(REQUIRED) <= set(found)), None):
                return [
                    (lines.line_num, _row(lines.line_num, names, cells))
                    for cells in lines
                    if any(map(trimmed, cells))
                ]
        except csv.Error as error:
            raise Refusal(Why.UNREADABLE, f"Line {lines.line_num} is not CSV: {error}.") from None
    raise Refusal(
        Why.UNREADABLE, "Expected a heading with reference, date, amount, and party or invoice."
    )


def _row(line: int, names: list[str], cells: list[str]) -> dict[str, str]:
    if any(map(trimmed, cells[len(names) :])):
        raise Refusal(
            Why.UNREADABLE, f"Line {line} has more cells than the heading; is a comma not quoted?"
        )
    return dict.fromkeys(REQUIRED, "") | dict(zip(names, map(trimmed, cells), strict=False))


def _check_reference(reference: str, code_page_guessed: bool) -> None:
    """It tells a repeat from a second payment, so it must read the same in every file."""
    if not reference:
        raise Refusal(Why.UNREADABLE, "the reference is empty")
    if re.search(r"[\x00-\x1f\x7f]", reference):
        raise Refusal(Why.UNREADABLE, "the reference has control characters")
    if code_page_guessed and not reference.isascii():
        raise Refusal(
            Why.UNREADABLE, "the reference's letters are in doubt; save the file as UTF-8"
        )


def _remittance(row: dict[str, str], numbers: Numbers) -> Remittance:
    if row.get("currency", "EUR").upper() != "EUR":
        raise Refusal(Why.UNREADABLE, f"the currency is {row['currency'][:10]!r}; expected EUR")
    try:
        amount = numbers.read(row["amount"], price=True)
    except Refusal:
        raise Refusal(
            Why.QUANTITY, f"the amount is {row['amount'][:40]!r}; expected EUR, as in 1234.50"
        ) from None
    named = {name: row.get(name, "").upper() for name in ("party", "invoice")}
    fields = {"reference": row["reference"], "day": _day(row["date"]), "amount": amount, **named}
    return msgspec.convert(fields, Remittance)


def _day(text: str) -> date:
    when = read_when([text])
    if not when or len(when.dates) != 1 or len(when.dates[0]) != 1:
        raise Refusal(Why.INTERVAL, f"the date is {text[:40]!r}; expected 2027-01-12 or 12.01.2027")
    return min(when.dates[0])
