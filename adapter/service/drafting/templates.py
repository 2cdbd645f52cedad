"""What the spreadsheet templates for bids and for schedules share."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from adapter.archive.entry import CSV as CSV_TYPE
from adapter.archive.entry import XLSX as XLSX_TYPE
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Period
from adapter.core.values.series import MARKET_STEPS, period_of
from adapter.documents.xml.write import Unwritable
from adapter.service.callers.tokens import Principal
from adapter.service.errors import Forbidden
from adapter.service.node import Node

T = TypeVar("T")
MEDIA_TYPES = {"xlsx": XLSX_TYPE, "csv": CSV_TYPE}


class Template(NamedTuple):
    body: bytes
    media_type: str
    # The name contains no text from the caller, so it is safe in an HTTP header.
    file_name: str


def constant_period(period: Interval, mw: int, cents: int | None = None) -> Period:
    """Return a period with the same MW throughout, and the same price if one is given."""
    is_one_day = period == Interval.of_day(period.first_day)
    steps = period.minutes // 60 if is_one_day else 1
    return period_of(period, [mw] * steps, [] if cents is None else [cents] * steps)


async def write_or_refuse(node: Node, query: Callable[[Records], T]) -> T:
    """Run a query that writes a template, and refuse if the format cannot hold the content."""
    try:
        return await node.view(query)
    except Unwritable as error:
        raise Refusal(ReasonCode.MARKET_RULE, f"There is no such template: {error}.") from None


def check_request(by: Principal, party: str, format_: str, step_minutes: int) -> str:
    """Check the caller's role and the options, and return the trader that the template is for."""
    by.require(Role.TRADER, Role.OPERATOR)
    if format_ not in MEDIA_TYPES:
        raise Refusal(ReasonCode.UNREADABLE, "format: expected xlsx or csv.")
    if by.role is Role.TRADER and party not in ("", by.party):
        raise Forbidden("A trader gets only its own templates.")
    if by.role is Role.OPERATOR and not party:
        raise Refusal(ReasonCode.PARTY, "party: name the trader that the template is for.")
    if step_minutes not in MARKET_STEPS:
        raise Refusal(ReasonCode.RESOLUTION, "step: expected 60 or 15 minutes.")
    return party or by.party


def as_file(body: bytes, stem: str, format_: str) -> Template:
    return Template(body, MEDIA_TYPES[format_], f"{stem}.{format_}")
