"""The List service of IEC 62325-504: the caller's mailbox, after a code or within a time."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from itertools import islice

from sqlalchemy import Connection

from adapter.archive.entry import Entry, Way, exact_time
from adapter.channels.soap.envelopes import Fault, elements
from adapter.channels.soap.iec_messages import LISTS, Payload, type_of
from adapter.channels.soap.iec_requests import Request
from adapter.core.engine.topics import tags_of_day
from adapter.core.values.calendar import DAY, Interval, day_of
from adapter.core.values.codes import Kind
from adapter.store import journal, search

MAX_MESSAGES, MAX_DAYS = 1000, 35
_HEAD_BYTES = 1 << 13
_TIME = r"([0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}Z)"
_INTERVAL = re.compile(rf"{_TIME}(?:/|</start>\s*<end>){_TIME}".encode())


def _applies(connection: Connection, entry: Entry) -> Interval | None:
    """The first interval that it states; for an acknowledgement, that the message does."""
    for number in entry.number, entry.cause:
        if found := _INTERVAL.search(journal.head_of(connection, number, _HEAD_BYTES)):
            with suppress(ValueError):
                return Interval(*(datetime.fromisoformat(one.decode()) for one in found.groups()))
        if entry.subject != Kind.ACKNOWLEDGEMENT:
            break
    return None


def _during(request: Request) -> Interval | None:
    start, end, has_code = (
        request.time("StartTime"),
        request.time("EndTime"),
        "Code" in request.parameters,
    )
    if has_code == bool(start or end) or bool(start) != bool(end):
        raise Fault("LST-005", "Give either Code, or both StartTime and EndTime.")
    if not (start and end):
        return None
    if end < start:
        raise Fault("LST-003", "EndTime is before StartTime.")
    if end - start > DAY * MAX_DAYS:
        raise Fault("LST-004", f"The time is longer than {MAX_DAYS} days, the limit.")
    return Interval(start, end)


def _passes(request: Request, owner: str, entry: Entry) -> bool:
    def fits(name: str, *values: str) -> bool:
        """Only * is special."""
        pattern = re.sub(r"[\[?]", r"[\g<0>]", request.parameters.get(name, "*")[:200])
        return any(fnmatchcase(value, pattern) for value in values)

    types = type_of(entry), entry.subject, entry.document_type
    named = fits("MessageIdentification", identification(entry))
    return named and fits("Owner", owner) and fits("MsgType", *types)


def identification(entry: Entry) -> str:
    return entry.document_id or str(entry.number)


def message_list(connection: Connection, party: str, owner: str, request: Request) -> Payload:
    filters = "MsgType", "Owner", "MessageIdentification"
    request.allow("LST-011", "Code", "StartTime", "EndTime", "IntervalType", *filters)
    after, during = request.whole_number("Code", "LST-001", "LST-002"), _during(request)
    by = request.parameters.get("IntervalType", "Application")
    if by not in ("Application", "Server"):
        raise Fault("LST-009", f"IntervalType is {by[:40]!r}; expected Application or Server.")
    wanted = [search.of_party(party, [Way.OUT]), search.where(lambda e: _passes(request, owner, e))]
    span = range((after or 0) + 1, search.BEYOND)
    if during and by == "Server":
        ends = during.start, during.end + timedelta.resolution
        span = range(*(search.first_stamped(connection, one) for one in ends))
    elif during:
        days = during.days() if during.minutes else [day_of(during.start)]
        wanted.append(search.tagged(*{tag for day in days for tag in tags_of_day(day)}))
    entries = list(islice(search.find_all(connection, *wanted, span=span), MAX_MESSAGES + 1))
    if during and len(entries) > MAX_MESSAGES:
        raise Fault("LST-007", f"There are more than {MAX_MESSAGES:,}; ask for less, or by Code.")
    rows = []
    for entry in entries[:MAX_MESSAGES]:
        applies = _applies(connection, entry)
        if by == "Server" or not (during and applies) or _meet(applies, during):
            rows.append(_row(entry, applies, owner))
    return Payload("MessageList", f'<MessageList xmlns="{LISTS}">{"".join(rows)}</MessageList>')


def _meet(applies: Interval, during: Interval) -> bool:
    return applies.overlaps(during) or applies.start <= during.start < applies.end


def _row(entry: Entry, applies: Interval | None, owner: str) -> str:
    start, end = (
        (exact_time(applies.start), exact_time(applies.end))
        if applies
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
