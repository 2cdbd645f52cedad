"""Names for the values from ENTSO-E's code lists that the rules use."""

from enum import StrEnum

# The energy product code.
ACTIVE_POWER = "8716867000016"
MEGAWATT = "MAW"
MEGAWATT_HOUR = "MWH"
EURO = "EUR"
# The values of an indicator, which is ENTSO-E's boolean.
YES, NO = "A01", "A02"
# The document type of day-ahead prices. It is kept out of `DocumentType` on purpose: an
# acknowledgement quotes the received document's type only if it is in that enum. Adding it would
# change the acknowledgements of price documents, which an audit must reproduce as they were.
PRICE_DOCUMENT = "A44"
# The document type of the net position, which is kept out of `DocumentType` for the same reason.
NET_POSITION_DOCUMENT = "B26"


class Kind(StrEnum):
    """A family of documents, whatever its dialect and version."""

    ACKNOWLEDGEMENT = "acknowledgement"
    ALLOCATION_RESULT = "allocation_result"
    ANOMALY = "anomaly"
    AUCTION_SPECIFICATION = "auction_specification"
    BID = "bid"
    CAPACITY = "capacity"
    CONFIRMATION = "confirmation"
    PUBLICATION = "publication"
    RIGHTS = "rights"
    SCHEDULE = "schedule"
    STATUS_REQUEST = "status_request"
    TOTAL_RESULT = "total_result"
    # These have no ENTSO-E form: see adapter.core.engine.printables.
    CREDIT_NOTE = "credit_note"
    INVOICE = "invoice"
    MEMO = "memo"
    SETTLEMENT_NOTICE = "settlement_notice"

    @property
    def label(self) -> str:
        return self.replace("_", " ")


class DocumentType(StrEnum):
    NOMINATION = "A01"
    CONTROL_AREA_SCHEDULE = "A04"
    INTERMEDIATE_CONFIRMATION = "A07"
    FINAL_CONFIRMATION = "A08"
    FINALISED_SCHEDULE = "A09"
    RESALE = "A19"
    TRANSFER_APPROVED = "A20"
    TRANSFER_NOTIFIED = "A21"
    ALLOCATIONS = "A23"
    BID = "A24"
    ALLOCATION_RESULT = "A25"
    CAPACITY = "A26"
    REGISTER = "A27"
    AGREED_CAPACITY = "A31"
    AUCTION_SPECIFICATION = "A51"
    INFORMATION_REQUEST = "A59"


class Process(StrEnum):
    """The process type of a document."""

    DAY_AHEAD = "A01"
    INTRADAY_INCREMENTAL = "A02"
    CAPACITY_ALLOCATION = "A07"
    LONG_TERM = "A12"
    SCHEDULE_DAY = "A17"
    INTRADAY_TOTAL = "A18"
    INTRADAY_ACCUMULATED = "A19"
    INTRADAY_CAPACITY = "A49"


class MarketRole(StrEnum):
    """The role in which a party sends or receives a document."""

    TRADE_RESPONSIBLE = "A01"
    SYSTEM_OPERATOR = "A04"
    CAPACITY_ALLOCATOR = "A07"
    BALANCE_RESPONSIBLE = "A08"
    CONTROL_AREA_OPERATOR = "A14"
    CONTROL_BLOCK_OPERATOR = "A15"
    SCHEDULING_COORDINATOR = "A28"
    CAPACITY_TRADER = "A29"
    INTERCONNECTION_TRADE_RESPONSIBLE = "A30"
    CAPACITY_COORDINATOR = "A36"


class Business(StrEnum):
    """The business type of a series, which says what its quantities mean."""

    EXTERNAL_TRADE = "A03"
    UNALLOCATED = "A26"
    NTC = "A27"
    OFFERED = "A31"
    TRANSFER = "A32"
    TO_BE_NOMINATED = "A33"
    RIGHTS = "A34"
    RELEASED = "A41"
    BID = "A42"
    REQUESTED = "A43"
    OUTAGE = "A54"
    SPOT_PRICE = "A62"
    ALLOCATED = "B05"
    REVENUE = "B07"
    NOMINATED = "B08"
    NET_POSITION = "B65"


class Contract(StrEnum):
    """The contract type of a right, which is the horizon of the auction that sold it."""

    DAILY = "A01"
    MONTHLY = "A03"
    YEARLY = "A04"
    INTRADAY = "A07"


class Aggregation(StrEnum):
    """The object aggregation of a series: the level of detail at which it is stated."""

    AREA = "A01"
    METERING_POINT = "A02"
    PARTY = "A03"
    AGREEMENT = "A04"


class Classification(StrEnum):
    """The classification type of a schedule."""

    DETAIL = "A01"
    SUMMARY = "A02"


class Status(StrEnum):
    """The status of a document."""

    INTERMEDIATE = "A01"
    FINAL = "A02"
    CANCELLED = "A09"
    WITHDRAWN = "A13"


class AuctionType(StrEnum):
    EXPLICIT = "A02"
    SHADOW = "A06"
    CONTINUOUS = "A08"


class Category(StrEnum):
    """The auction category: one band for the whole period, or hourly products."""

    BASE = "A01"
    HOURLY = "A04"


class AllocationMode(StrEnum):
    """How bids are ranked: by price and then pro rata or by arrival, or by arrival alone."""

    PRICE_THEN_SHARE = "A01"
    PRICE_THEN_TIME = "A02"
    FIRST_COME_FIRST_SERVED = "A03"


class PaymentTerms(StrEnum):
    PAY_AS_CLEARED = "A02"
    NO_PAYMENT = "A03"


class ReasonCode(StrEnum):
    """The code of a reason, such as why a document was rejected or a value was changed.

    A code that is named after a part of the input, such as `AREA`, says that this part is at fault.
    """

    ACCEPTED = "A01"
    REJECTED = "A02"
    PARTLY_REJECTED = "A03"
    INTERVAL = "A04"
    NOT_ADMITTED = "A05"
    SCHEDULE_ACCEPTED = "A06"
    SCHEDULE_PARTLY_ACCEPTED = "A07"
    NOT_MATCHING = "A09"
    CREDIT_LIMIT = "A10"
    PARTY = "A22"
    AREA = "A23"
    ABOVE_RIGHT = "A27"
    NO_COUNTERPART = "A28"
    VALUES_DIFFER = "A29"
    IMPOSED = "A30"
    RESOLUTION = "A41"
    QUANTITY = "A42"
    INCREASED = "A43"
    DECREASED = "A44"
    NEGATIVE = "A46"
    POSITION = "A49"
    VERSION = "A51"
    SERIES_MISSING = "A52"
    RECEIVER = "A53"
    SERIES_CONFLICT = "A55"
    GATE = "A57"
    PARTNER = "A58"
    MARKET_RULE = "A59"
    MODIFIED = "A63"
    CURTAILMENT = "A70"
    BID_DIVIDED = "A72"
    BID_ACCEPTED = "A73"
    AUCTION_STATUS = "A74"
    RIGHT_STATUS = "A75"
    CAI = "A76"
    SENDER = "A78"
    DISAGREED = "A83"
    OUTDATED = "A84"
    UNADJUSTED = "A85"
    ADJUSTED = "A86"
    MATCHED = "A88"
    UNREADABLE = "A94"
    INFORMATION = "A95"
    FORCE_MAJEURE = "A97"
    NETWORK_SECURITY = "A98"
    AUCTION_CANCELLED = "A99"
    NO_BIDS = "B07"
    BID_NOT_ACCEPTED = "B09"
