"""The labels of a table's rows, the words that stand for codes, and the default codes.

`HEADER` has the labels for the fields of the document, and `SERIES` those for the fields of each
series.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
import unicodedata
from functools import lru_cache

from adapter.core.values import codes
from adapter.core.values.codes import Kind
from adapter.service.old_releases.tables.cells import Cell

HEADER = {
    "kind": ("Document",),
    "id": ("Document id", "Message id", "Message identification", "Document identification"),
    "revision": ("Revision", "Revision number", "Document version", "Message version", "Version"),
    "type": ("Document type", "Message type"),
    "process": ("Process", "Process type"),
    "sender": ("Sender", "Sender EIC", "Sender identification", "Trader"),
    "sender_role": ("Sender role",),
    "receiver": ("Receiver", "Receiver EIC", "Receiver identification", "TSO"),
    "receiver_role": ("Receiver role",),
    "domain": ("Domain",),
    "created": ("Created",),
    "day": ("Day", "Delivery day", "Delivery date", "Business day", "Date"),
    "period": ("Period", "Delivery period"),
}
SERIES = {
    "id": ("Series", "Series id", "Time series", "Bid", "Bid id"),
    "version": ("Series version",),
    "auction": ("Auction", "Auction id"),
    "business": ("Business type",),
    "product": ("Product",),
    "aggregation": ("Aggregation", "Object aggregation"),
    "out_area": ("Out area", "From area", "Out domain"),
    "in_area": ("In area", "To area", "In domain"),
    "out_party": ("Out party", "From party", "Seller"),
    "in_party": ("In party", "To party", "Buyer"),
    "contract": ("Contract", "Contract type", "Capacity contract type"),
    "cai": ("CAI", "Capacity agreement", "Capacity agreement identification"),
    "unit": ("Unit", "Measurement unit"),
    "currency": ("Currency",),
    "divisible": ("Divisible",),
    "block": ("Block", "Block bid"),
}
# By field, the words that a table may have in place of an ENTSO-E code.
WORDS: dict[str, dict[str, str]] = {
    "contract": {"DAILY": "A01", "MONTHLY": "A03", "YEARLY": "A04"},
    "process": {
        "DAILY": codes.Process.DAY_AHEAD,
        "DAYAHEAD": codes.Process.DAY_AHEAD,
        "LONGTERM": codes.Process.LONG_TERM,
        "BOTH": codes.Process.SCHEDULE_DAY,
    },
    "unit": {"MW": codes.MEGAWATT},
    "divisible": {"YES": codes.YES, "NO": codes.NO},
    "block": {"YES": codes.YES, "NO": codes.NO},
}
# By kind of document, the defaults for fields of the header or a series that a table leaves out.
USUAL: dict[Kind, dict[str, str]] = {
    Kind.SCHEDULE: {
        "type": codes.DocumentType.NOMINATION,
        "sender_role": codes.MarketRole.BALANCE_RESPONSIBLE,
        "receiver_role": codes.MarketRole.SYSTEM_OPERATOR,
        "business": codes.Business.EXTERNAL_TRADE,
        "product": codes.ACTIVE_POWER,
        "aggregation": codes.Aggregation.AGREEMENT,
        "unit": codes.MEGAWATT,
    },
    Kind.CAPACITY: {
        "type": codes.DocumentType.CAPACITY,
        "process": codes.Process.CAPACITY_ALLOCATION,
        "sender_role": codes.MarketRole.SYSTEM_OPERATOR,
        "receiver_role": codes.MarketRole.CAPACITY_ALLOCATOR,
        "product": codes.ACTIVE_POWER,
        "unit": codes.MEGAWATT,
    },
    Kind.BID: {
        "type": codes.DocumentType.BID,
        "sender_role": codes.MarketRole.CAPACITY_TRADER,
        "receiver_role": codes.MarketRole.CAPACITY_ALLOCATOR,
        "business": codes.Business.BID,
        "unit": codes.MEGAWATT,
        "currency": codes.EURO,
        "divisible": codes.YES,
        "block": codes.NO,
    },
}
# A table's usual column headings, and the label of a single row for the whole period.
TIME, QUANTITY, PRICE, WHOLE_PERIOD = "Time (CET/CEST)", "MW", "EUR/MWh", "Whole period"
# These patterns are matched against `bare` labels, so "Daily total (MWh)" is "dailytotalmwh".
_TOTAL = re.compile(
    r"(grand|daily|day)?(totals?|sum|summe|suma|gesamt|osszesen|osszeg|ukupno|общо|сума)"
    r"(mwh?|ofday)?"
)
_REMARK = re.compile(r"(comment|note|remark)s?")


@lru_cache(maxsize=4096)
def _bare(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.casefold())))


def bare(cell: Cell) -> str:
    """Return a short text without case, accents, spaces and punctuation; "" for any other cell."""
    return _bare(cell) if isinstance(cell, str) and len(cell) <= 60 else ""


# For each bare label: whether it names a field of each series, and the field's name.
_FIELDS = {
    _bare(name): (part is SERIES, field)
    for part in (HEADER, SERIES)
    for field, names in part.items()
    for name in names
}


def field_of(cell: Cell) -> tuple[bool, str] | None:
    """Return (whether each series has the field, its name) for a known label, or else None."""
    return _FIELDS.get(bare(cell))


def is_total(cell: Cell) -> bool:
    """Whether the cell is a label such as Total or Sum, in any of the region's languages."""
    return bool(_TOTAL.fullmatch(bare(cell)))


def is_remark(cell: Cell) -> bool:
    return bool(_REMARK.fullmatch(bare(cell)))


def is_price(cell: Cell) -> bool:
    """Whether the cell heads a column of prices.

    It does if it begins with "Price" or "€", or is just a unit such as "EUR", "Euro" or "EUR/MWh".
    """
    return bool(re.match(r"price|eur(o|mwh?|permwh?)?$", bare(cell))) or (
        isinstance(cell, str) and cell.startswith("€")
    )
