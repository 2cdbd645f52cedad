"""The words that are allowed in the heading of a column of times, quantities or prices.

Any other word could change what the column means.
"""

import re

from adapter.documents.tables import labels
from adapter.documents.tables.cells import Cell, text_of
from adapter.documents.tables.zones import without_zones

# These words are allowed in every heading.
_JOINING = "in of per and the for no nr number"
# Besides English, the lists have words in German and other languages of the region. "he" is "hour
# ending".
_TIME = (
    "time times hour hours h he date day period interval position pos step slot mtu isp quarter qh "
    "minutes min from to until start begin beginning starting end ends ending delivery "
    "market local product timestamp datetime zeit uhrzeit stunde datum von bis ora data ido "
    "idoszak sat vrijeme orar trading час дата"
)
_QUANTITY = (
    "mw maw megawatt megawatts quantity qty volume power capacity value values amount nomination "
    "nominated schedule scheduled requested ntc atc offered menge leistung mennyiseg"
)
_PRICE = "price prices eur euro euros mwh mw h hour limit net excl excluding vat max preis"
_SAYS_PRICE = re.compile(r"(?i)\b(price|preis)\b|€ ?/ ?MWh")
_WORDS = {
    name: frozenset(f"{words} {_JOINING}".split())
    for name, words in {
        "time": _TIME,
        "quantity": f"{_QUANTITY} bid",
        "price": f"{_PRICE} bid",
    }.items()
}


def words_of(cell: Cell) -> list[str]:
    """Return the words of a cell in lower case, without accents, digits and punctuation."""
    # The pattern matches a run of letters in any alphabet.
    return [labels.bare(word) for word in re.findall(r"[^\W\d_]+", text_of(cell)[:200])]


def unknown_words_in(cell: Cell, column: str) -> list[str]:
    """Return the words that are not allowed above a `column` of "time", "quantity" or "price"."""
    text = without_zones(text_of(cell)) if column == "time" else cell
    return [word for word in words_of(text) if word not in _WORDS[column]]


def has_arithmetic(cell: Cell, column: str) -> bool:
    """Whether a heading holds a sign, factor or offset, such as "*1000", which `words_of` drops."""
    text = without_zones(text_of(cell))
    # U+2212 is the minus sign, and U+00D7 the multiplication sign.
    if column == "time":
        # An offset such as "+1" or "-1". The look-behind spares a range such as "1-24".
        return bool(re.search(r"[+\u2212] ?\d|(?<![\w.:])- ?\d", text))
    # The five alternatives match, for example, "MW/10", "10*MW", "-MW", "MW (-)" and "MW ('000)".
    return bool(re.search(r"[*/\u00d7] ?\d|\d ?[*\u00d7]|^-\w|[(\[][-+\u2212][)\]]|[(']000", text))


def normalise_price_heading(cell: Cell) -> Cell:
    """Return a heading such as "Bid price" as "Price: Bid price", and any other cell unchanged.

    This lets `labels.is_price`, which looks only at the start, recognise the heading.
    """
    if not (isinstance(cell, str) and len(cell) <= 60 and _SAYS_PRICE.search(cell)):
        return cell
    return cell if labels.is_price(cell) or unknown_words_in(cell, "price") else f"Price: {cell}"


def is_of_time(cell: Cell) -> bool:
    """Whether the heading's first word is about time."""
    return not set(_TIME.split()).isdisjoint(words_of(cell)[:1])


def is_of_quantity(cell: Cell) -> bool:
    """Whether either of the heading's first two words is about quantity."""
    return not set(_QUANTITY.split()).isdisjoint(words_of(cell)[:2])
