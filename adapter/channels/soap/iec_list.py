"""The List operation of IEC 62325-504: the messages that the node has sent to the caller.

The caller asks either for those after a *code*, which is a journal entry's number, or for those in
a period. The period refers to the time that a document is about (its *application* interval), or to
the time at which the node sent it (*server* time). "LST-..." are the standard's error codes.
"""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from itertools import islice

from sqlalchemy import Connection

from adapter.archive.entry import Entry, Way, exact_time
from adapter.channels.soap.envelopes import SoapFault, elements
from adapter.channels.soap.iec_messages import LISTS, Payload, type_of
from adapter.channels.soap.iec_requests import Request
from adapter.core.engine.topics import tags_of_day
from adapter.core.values.calendar import DAY, Interval, day_of
from adapter.core.values.codes import Kind
from adapter.store import journal, search

MAX_MESSAGES, MAX_DAYS = 1000, 35
# How much of the start of a document is searched for its time interval.
_HEAD_BYTES = 1 << 13
_TIME = r"([0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}Z)"
# Two times, written as in legacy documents (start/end) or as in CIM (<start> and <end>).
_INTERVAL = re.compile(rf"{_TIME}(?:/|</start>\s*<end>){_TIME}".encode())


def _application_interval(connection: Connection, entry: Entry) -> Interval | None:
    """Return the first time interval in the entry's document, or None if it has none.

    An acknowledgement without an interval gets that of the message which it answers.
    """
    numbers = [entry.number]
    if entry.subject == Kind.ACKNOWLEDGEMENT:
        numbers.append(entry.cause)  # The entry of the message that it answers.
    for number in numbers:
        if found := _INTERVAL.search(journal.head_of(connection, number, _HEAD_BYTES)):
            with suppress(ValueError):
                return Interval(*(datetime.fromisoformat(time.decode()) for time in found.groups()))
    return None


def _requested_period(request: Request) -> Interval | None:
    """Return the period that the request asks for, or None if it asks by code."""
    start, end = request.time("StartTime"), request.time("EndTime")
    has_code = "Code" in request.parameters
    only_code = has_code and not (start or end)
    only_times = start and end and not has_code
    if not (only_code or only_times):
        raise SoapFault("LST-005", "Give either Code, or both StartTime and EndTime.")
    if not (start and end):
        return None
    if end < start:
        raise SoapFault("LST-003", "EndTime is before StartTime.")
    if end - start > DAY * MAX_DAYS:
        raise SoapFault("LST-004", f"The time is longer than {MAX_DAYS} days, the limit.")
    return Interval(start, end)


def _passes_filters(request: Request, owner: str, entry: Entry) -> bool:
    """Whether the entry passes the request's filters on identification, owner and type."""

    def fits(name: str, *values: str) -> bool:
        """Whether any value matches the filter `name`, in which only * is a wildcard."""
        # fnmatch's other special characters, [ and ?, are escaped by putting them in brackets.
        pattern = re.sub(r"[\[?]", r"[\g<0>]", request.parameters.get(name, "*")[:200])
        return any(fnmatchcase(value, pattern) for value in values)

    # MsgType may name the document's root element, its kind, or its ENTSO-E type code.
    types = type_of(entry), entry.subject, entry.document_type
    named = fits("MessageIdentification", identification(entry))
    return named and fits("Owner", owner) and fits("MsgType", *types)


def identification(entry: Entry) -> str:
    return entry.document_id or str(entry.number)


def message_list(connection: Connection, party: str, owner: str, request: Request) -> Payload:
    """Return the MessageList that answers the party's request. `owner` is the node's own EIC."""
    filters = "MsgType", "Owner", "MessageIdentification"
    request.allow_only("LST-011", "Code", "StartTime", "EndTime", "IntervalType", *filters)
    after = request.whole_number("Code", negative_code="LST-001", malformed_code="LST-002")
    period = _requested_period(request)
    interval_type = request.parameters.get("IntervalType", "Application")
    if interval_type not in ("Application", "Server"):
        raise SoapFault(
            "LST-009", f"IntervalType is {interval_type[:40]!r}; expected Application or Server."
        )
    conditions = [
        search.of_party(party, [Way.OUT]),
        search.where(lambda entry: _passes_filters(request, owner, entry)),
    ]
    # The entry numbers to search.
    span = range((after or 0) + 1, search.PAST_LAST_ENTRY)
    if period and interval_type == "Server":
        # From the first entry stamped at or after the start, up to the first one after the end.
        first = search.first_stamped(connection, period.start)
        past_last = search.first_stamped(connection, period.end + timedelta(microseconds=1))
        span = range(first, past_last)
    elif period:
        # The candidates are the entries that are tagged with a day of the period or with its month.
        # Their exact intervals are compared below.
        is_instant = not period.minutes
        days = [day_of(period.start)] if is_instant else period.days()
        conditions.append(search.tagged(*{tag for day in days for tag in tags_of_day(day)}))
    entries = list(islice(search.find_all(connection, *conditions, span=span), MAX_MESSAGES + 1))
    # A list by code is merely cut short, since the caller can go on from its last code.
    if period and len(entries) > MAX_MESSAGES:
        raise SoapFault(
            "LST-007", f"There are more than {MAX_MESSAGES:,}; ask for less, or by Code."
        )
    rows = []
    for entry in entries[:MAX_MESSAGES]:
        application = _application_interval(connection, entry)
        # A request by application interval leaves out the documents that are about another time.
        by_application = interval_type == "Application"
        if by_application and period and application and not _overlaps(application, period):
            continue
        rows.append(_row(entry, application, owner))
    return Payload("MessageList", f'<MessageList xmlns="{LISTS}">{"".join(rows)}</MessageList>')


def _overlaps(application: Interval, period: Interval) -> bool:
    """Whether a document's interval overlaps the period, which may be a single instant."""
    return application.overlaps(period) or application.start <= period.start < application.end


def _row(entry: Entry, application: Interval | None, owner: str) -> str:
    """Return the list's Message element for an entry.

    If the document has no application interval, the entry's stamp is the start, and there is no
    end.
    """
    start, end = (
        (exact_time(application.start), exact_time(application.end))
        if application
        else (exact_time(entry.stamp), None)
    )
    head = elements(
        Code=entry.number,
        MessageIdentification=identification(entry),
        MessageVersion=entry.revision or None,
        Status="OK",
    )
    interval = (
        f"<ApplicationTimeInterval>{elements(start=start, end=end)}</ApplicationTimeInterval>"
    )
    tail = elements(ServerTimestamp=exact_time(entry.stamp), Type=type_of(entry), Owner=owner)
    return f"<Message>{head}{interval}{tail}</Message>"
