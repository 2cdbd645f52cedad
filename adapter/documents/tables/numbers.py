"""Reading numbers as people and spreadsheets write them, with a decimal point or comma.

A text such as 1.234 is ambiguous. It is read only if the rest of the file shows which is meant.
"""

import re
from collections.abc import Iterable
from decimal import Decimal

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.formats.values import read_decimal
from adapter.documents.tables.cells import Cell, quoted

_MAX_CHARACTERS = 40
# What is stripped from a number, by whether it is a price: a unit, as in "5 MW", "€ 7" or
# "7 EUR/MWh", and the leading apostrophe by which a spreadsheet marks a cell as text.
_UNITS = {
    False: re.compile(r"(?i)^'| ?MW$"),
    True: re.compile(r"(?i)^'|^(€|EUR) ?| ?(€|EUR)(/MWh)?$"),
}
# The pattern of a number for each decimal mark. The other mark, a space or an apostrophe may then
# separate thousands. For the point, it matches 1234.5, -1,234.5, 1 234, .5 and 1e3. The look-ahead
# demands a digit, since all other parts are optional.
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?[0-9])([0-9]*|[1-9][0-9]{{0,2}}([{group} '\u2019][0-9]{{3}})+)"
        rf"([{mark}][0-9]*)?([eE][+-]?[0-9]{{1,2}})?"
    )
    for mark, group in (".,", ",.")  # Each string is a decimal mark and a thousands separator.
}


def _readings(text: str, price: bool) -> dict[str, str]:
    """Return the text as a plain number for each decimal mark under which it is valid."""
    if len(text) > _MAX_CHARACTERS:
        return {}
    text = _UNITS[price].sub("", text).replace("\u2212", "-")  # U+2212 is the typographic minus.
    # Drop the thousands separators, and write the decimal mark as a point.
    return {
        mark: re.sub(rf"[^0-9eE+{mark}\-]", "", text).replace(",", ".")
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


class Numbers:
    """A reader of the numbers in one table, which infers the decimal mark from all its `cells`.

    `implied_mark` is the mark that the type of file suggests, or "".
    """

    def __init__(self, cells: Iterable[Cell], implied_mark: str) -> None:
        texts = {cell for cell in cells if isinstance(cell, str) and not cell.isdigit()}
        allowed = (_readings(text, price=False) or _readings(text, price=True) for text in texts)
        # A number that is valid under only one mark, such as 7,25, proves that mark.
        proved = {mark for marks in allowed if len(marks) == 1 for mark in marks}
        self._mark = next(iter(proved)) if len(proved) == 1 else ""
        # The type of file counts only if no cell proves a mark.
        self._implied = "" if proved else implied_mark
        self._known: dict[tuple[Cell, bool], Decimal] = {}

    def read(self, cell: Cell, price: bool = False) -> Decimal:
        """Return the cell's number. The text of a refusal is worded to follow "Cell B2: "."""
        if (cell, price) not in self._known:
            self._known[cell, price] = read_decimal(self._plain(cell, price))
        return self._known[cell, price]

    def _plain(self, cell: Cell, price: bool) -> str:
        """Return the number with a decimal point, and without unit and thousands separators."""
        if isinstance(cell, Decimal):
            return str(cell)
        readings = _readings(cell, price) if isinstance(cell, str) else {}
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if not readings:
            advice = "a price in EUR" if price else "a number of MW, or 0 for none"
            raise Refusal(ReasonCode.QUANTITY, f"it is {quoted(cell)}; expected {advice}")
        # The text is ambiguous. The implied mark settles it only if the text contains that mark: in
        # a comma-separated file, 1.234 has a decimal point, but a quoted 1,234 may still be either.
        if mark := self._mark or (self._implied if self._implied in str(cell) else ""):
            return readings[mark]
        small, large = sorted(Decimal(number).normalize() for number in readings.values())
        raise Refusal(
            ReasonCode.QUANTITY,
            f"{quoted(cell)} may be {small:f} or {large:f}; write it without a thousands "
            "separator and without three decimals",
        )
