"""One model for every market document, whatever format or schema version it came in.

Each kind of document uses only some of the fields. An absent text is the empty string.
"""

from datetime import datetime
from decimal import Decimal
from functools import lru_cache

from msgspec import Struct

from adapter.core.values.calendar import MINUTE, Interval
from adapter.core.values.codes import Kind
from adapter.core.values.wording import Wording

KW_PER_MW = 1000
# ENTSO-E's revision numbers have at most three digits.
LAST_REVISION = 999


@lru_cache(maxsize=1024)
def _interval_from(start: datetime, minutes: int) -> Interval:
    return Interval(start, start + MINUTE * minutes)


class Reason(Struct, frozen=True):
    """An ENTSO-E reason code, with a sentence for people."""

    code: str
    text: Wording = ""


class Period(Struct, frozen=True):
    """Evenly spaced values from `start` on.

    Each of the quantity and price fields is a column, with one value for each step. A column that
    the document lacks is empty.
    """

    start: datetime
    step_minutes: int
    kw: tuple[int, ...] = ()
    price: tuple[Decimal | None, ...] = ()
    # The secondary quantity and price. In auction results they are what the bid asked and offered.
    second_kw: tuple[int | None, ...] = ()
    second_price: tuple[Decimal | None, ...] = ()
    # Reasons on single points, each with the index of its step.
    notes: tuple[tuple[int, Reason], ...] = ()

    @property
    def count(self) -> int:
        """The number of steps."""
        return len(self.kw) or len(self.price)

    @property
    def interval(self) -> Interval:
        return _interval_from(self.start, self.step_minutes * self.count)


class TimeSeries(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One series of a document. Power flows from `out_area` to `in_area`."""

    id: str = ""
    version: int = 0
    business: str = ""
    product: str = ""
    aggregation: str = ""
    out_area: str = ""
    in_area: str = ""
    out_party: str = ""
    in_party: str = ""
    # The holder of a right, and the party to which the right is transferred.
    holder: str = ""
    transferee: str = ""
    contract: str = ""
    cai: str = ""
    # The CAI of the right from which this one was transferred.
    previous_cai: str = ""
    auction: str = ""
    unit: str = ""
    currency: str = ""
    price_unit: str = ""
    # The document that this series answers or quotes.
    source_party: str = ""
    source_document: str = ""
    source_revision: int = 0
    source_series: str = ""
    periods: tuple[Period, ...] = ()
    reasons: tuple[Reason, ...] = ()
    # All other fields, under the names that the files in `mappings/` give them.
    extra: dict[str, object] = {}


class Document(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A market document of any kind: its header, its series and its reasons."""

    kind: Kind
    id: str = ""
    revision: int = 0
    type: str = ""
    process: str = ""
    sender: str = ""
    sender_role: str = ""
    receiver: str = ""
    receiver_role: str = ""
    created: datetime | None = None
    interval: Interval | None = None
    # The EIC of the area or border that the document covers.
    domain: str = ""
    # The party that the document is about.
    subject: str = ""
    subject_role: str = ""
    status: str = ""
    # The document that this one acknowledges or confirms.
    source_document: str = ""
    source_revision: int = 0
    series: tuple[TimeSeries, ...] = ()
    reasons: tuple[Reason, ...] = ()
    # All other fields, under the names that the files in `mappings/` give them.
    extra: dict[str, object] = {}

    def has_reason(self, code: str) -> bool:
        return any(reason.code == code for reason in self.reasons)
