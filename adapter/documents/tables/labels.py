"""The labels of a table's rows, the words that stand for codes, and the default codes.

`HEADER` has the labels for the fields of the document, and `SERIES` those for the fields of each
series. The node writes a field's first label, and accepts any of them when it reads a table.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from adapter.core.values import codes
from adapter.core.values.codes import Kind
from adapter.documents.tables.cells import Cell

TABLE_KINDS = (Kind.SCHEDULE, Kind.BID, Kind.CAPACITY)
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
    "id": ("Series", "Series id", "Time series", "Bid", "Bid id", "Request"),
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
# By field, the words that may stand for an ENTSO-E code, spelled as `bare` does but in upper case.
WORDS: dict[str, dict[str, str]] = {
    "contract": {contract.name: contract.value for contract in codes.Contract},
    "process": {
        "DAILY": codes.Process.DAY_AHEAD,
        "DAYAHEAD": codes.Process.DAY_AHEAD,
        "LONGTERM": codes.Process.LONG_TERM,
        # Above capacity, the reader takes this word for the intraday capacity process.
        "INTRADAY": codes.Process.INTRADAY_ACCUMULATED,
        # One schedule for both long-term and daily rights.
        "BOTH": codes.Process.SCHEDULE_DAY,
    },
    "unit": {"MW": codes.MEGAWATT},
    "divisible": {"YES": codes.YES, "NO": codes.NO},
    "block": {"YES": codes.YES, "NO": codes.NO},
}
# The value of each field that a table leaves out.
DEFAULTS: dict[Kind, dict[str, str]] = {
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
# The three column headings that the node writes, and the label of a row whose values hold for the
# whole period.
TIME, QUANTITY, PRICE, WHOLE_PERIOD = "Time (CET/CEST)", "MW", "EUR/MWh", "Whole period"
# The label of the row that says which part of the day counts in an intraday schedule.
MATCHING_PERIOD = "Matching period"
# These patterns are matched against `bare` labels, so "Daily total (MWh)" is "dailytotalmwh".
_TOTAL = re.compile(
    r"(grand|daily|day)?(totals?|sum|summe|suma|gesamt|osszesen|osszeg|ukupno|общо|сума)"
    r"(mwh?|ofday)?"
)
_REMARK = re.compile(r"(comment|note|remark)s?")
# Any label that starts with "price", or just a unit: "eur", "euro", "eurmwh", "eurpermwh".
_PRICE = re.compile(r"price|eur(o|mwh?|permwh?)?$")


@lru_cache(maxsize=4096)
def _bare(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.casefold())))


def bare(cell: Cell) -> str:
    """Return a label without case, accents, spaces and punctuation.

    Return "" if the cell is no text, or is too long to be a label.
    """
    return _bare(cell) if isinstance(cell, str) and len(cell) <= 60 else ""


class Field(NamedTuple):
    """The field that a label names.

    `of_series` tells a series' field from the document's, since a name such as "id" occurs in both.
    """

    of_series: bool
    name: str


def header_field(name: str) -> Field:
    return Field(of_series=False, name=name)


def series_field(name: str) -> Field:
    return Field(of_series=True, name=name)


_FIELDS = {
    _bare(name): Field(of_series=part is SERIES, name=field)
    for part in (HEADER, SERIES)
    for field, names in part.items()
    for name in names
}


def field_of(cell: Cell) -> Field | None:
    """Return the field that one of the labels above names, or None.

    `vocabulary.field_of` knows further labels.
    """
    return _FIELDS.get(bare(cell))


def is_total(cell: Cell) -> bool:
    """Whether the cell is a label such as Total or Sum, in any of the region's languages."""
    return bool(_TOTAL.fullmatch(bare(cell)))


def is_remark(cell: Cell) -> bool:
    return bool(_REMARK.fullmatch(bare(cell)))


def is_price(cell: Cell) -> bool:
    """Whether the cell heads a column of prices, as "Price ...", "EUR/MWh" or "€ ..." do."""
    return bool(_PRICE.match(bare(cell))) or (isinstance(cell, str) and cell.startswith("€"))
