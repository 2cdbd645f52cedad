"""Words in a column's headings that would change what its numbers mean: unit and currency."""

import re

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults
from adapter.documents.tables import labels
from adapter.documents.tables.cells import Cell, column_name, text_of

# A title may well say when the file was exported, in any zone.
MOMENT = re.compile(
    r"(?i)(\d[-./]\d\d+\.?|\d{4}),? ?(at |T)?"
    r"\d\d?:\d\d(:\d\d)?( ?[ap]m)? ?\(?[a-z]{3,4}\b([+-][\d:]+)?"
)
_POWER = r"[kG]Wh?|(kilo|giga)watts?"
_CURRENCY = (
    r"BAM|BGN|CHF|CZK|DKK|GBP|HRK|HUF|MKD|NOK|PLN|RON|RSD|SEK|UAH|USD"
    r"|Ft|Kč|lei|zł|лв|ct|cents?|[$£]"
)
_OTHER_POWER = re.compile(rf"(?i)(?<![a-z])({_POWER})(?![a-z])")
_ENERGY = re.compile(r"(?i)\bMWh\b")
_OTHER_PRICE = re.compile(
    rf"(?i:(?<![a-z])({_CURRENCY}|{_POWER})(?![a-z])|(/|per )(day|month|year))"
    r"|\b(?!EUR|VAT|NET|BID|PER|MWH|MAX|AND)[A-Z]{3}\b"
)


def _as_a_unit(words: str) -> re.Pattern[str]:
    """In a title, KW may be a week and Ron a person."""
    before, after = r"(?:^|\bin |\bunits?:? ?|[(\[/])", r"(?:$|[)\]/.,;]| per\b)"
    return re.compile(rf"(?i){before}({words}){after}")


_CURRENCY_IN_TITLE = _as_a_unit(_CURRENCY)


def check_unit(column: int, headings: list[Cell], faults: Faults) -> None:
    text = " ".join(map(text_of, headings))
    if found := _OTHER_POWER.search(text) or _ENERGY.search(text):
        faults.add(
            ReasonCode.QUANTITY, f"Column {column_name(column)} is in {found[0]}; expected MW."
        )


def check_currency(column: int, headings: list[Cell], faults: Faults) -> None:
    for cell in headings:
        text = text_of(cell)
        if _OTHER_PRICE.search(text) if labels.is_price(cell) else _CURRENCY_IN_TITLE.search(text):
            unit = re.sub(r"(?i)^prices? ?(in\b)?", "", text).strip(" ()[]")[:40]
            fault = f"Column {column_name(column)} is priced in {unit}; expected EUR/MWh."
            faults.add(ReasonCode.MARKET_RULE, fault)
