"""Checking that a column's headings state no unit other than MW, or for prices EUR/MWh."""

import re

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults
from adapter.documents.tables import labels
from adapter.documents.tables.cells import Cell, column_name, text_of
from adapter.documents.tables.unsupported_terms import LIKELY_CURRENCIES

_POWER = r"[kG]Wh?|(kilo|giga)watts?"
_CURRENCY = rf"{LIKELY_CURRENCIES}|Ft|Kč|lei|zł|лв|ct|cents?|[$£]"
# A unit such as kW or GWh with no letter beside it. Unlike `\b`, this also matches in "100kW".
_OTHER_POWER = re.compile(rf"(?i)(?<![a-z])({_POWER})(?![a-z])")
_ENERGY = re.compile(r"(?i)\bMWh\b")
# What a heading such as "Price" must not say: another currency, a unit such as kWh, or "per day".
# Any word of three capitals is taken for a currency too, except for those listed.
_OTHER_PRICE = re.compile(
    rf"(?i:(?<![a-z])({_CURRENCY}|{_POWER})(?![a-z])|(/|per )(day|month|year))"
    r"|\b(?!EUR|VAT|NET|BID|PER|MWH|MAX|AND)[A-Z]{3}\b"
)


def _as_a_unit(words: str) -> re.Pattern[str]:
    """Compile a pattern that matches the words only where they are used as a unit, as in "(RON)".

    Elsewhere in a heading, Ron may be a person.
    """
    # A unit starts the text, or follows "in", "unit:", a bracket or a slash. After it comes the end
    # of the text, punctuation or "per".
    before, after = r"(?:^|\bin |\bunits?:? ?|[(\[/])", r"(?:$|[)\]/.,;]| per\b)"
    return re.compile(rf"(?i){before}({words}){after}")


_CURRENCY_IN_TITLE = _as_a_unit(_CURRENCY)


def check_unit(column: int, headings: list[Cell], faults: Faults) -> None:
    """Add a fault if the headings of a column of quantities name another unit than MW."""
    text = " ".join(map(text_of, headings))
    if found := _OTHER_POWER.search(text) or _ENERGY.search(text):
        faults.add(
            ReasonCode.QUANTITY, f"Column {column_name(column)} is in {found[0]}; expected MW."
        )


def check_currency(column: int, headings: list[Cell], faults: Faults) -> None:
    """Add a fault for each heading of a column of prices that names another unit than EUR/MWh."""
    for cell in headings:
        text = text_of(cell)
        # The heading that says "Price" is checked strictly. Any other may hold a name.
        other_unit = _OTHER_PRICE if labels.is_price(cell) else _CURRENCY_IN_TITLE
        if other_unit.search(text):
            # The fault quotes only the unit: "RON" from "Price in (RON)".
            unit = re.sub(r"(?i)^prices? ?(in\b)?", "", text).strip(" ()[]")[:40]
            fault = f"Column {column_name(column)} is priced in {unit}; expected EUR/MWh."
            faults.add(ReasonCode.MARKET_RULE, fault)
