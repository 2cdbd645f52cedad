"""The gates of the coming days, with both directions of an auction on one line."""

from datetime import date, datetime

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.market.model.auctions import Auction, parse_auction_id
from adapter.core.values.calendar import DAY, Interval, at, day_of
from adapter.service.views.market import timetable
from adapter.service.views.portfolio import MAX_DAYS, on_every_border

# Enough for the business that is done ahead of a long weekend.
DAYS_AHEAD = 7


class Appointment(Struct):
    at: datetime
    border: str
    subject: str
    step: str
    delivery: Interval
    moved: bool
    auctions: list[str]


def agenda(records: Records, now: datetime) -> list[Appointment]:
    """From the start of today, in order."""
    today = day_of(now)
    ahead = on_every_border(records, Auction, Interval(now, now + DAY * MAX_DAYS))
    days = {today + DAY * n for n in range(DAYS_AHEAD + 1)}
    days |= {one.period.first_day for one in ahead if one.horizon.is_long_term}
    found: dict[tuple[object, ...], Appointment] = {}
    for day in sorted(days):
        for one in timetable(records, day):
            if one.at < at(today) or one.phase == "cancelled":
                continue
            subject, delivery, auction = _about(one.subject, day)
            known = found.setdefault(
                (one.at, one.border, subject, one.step, delivery),
                Appointment(one.at, one.border, subject, one.step, delivery, one.moved, []),
            )
            if auction and auction not in known.auctions:
                known.auctions.append(auction)
    return sorted(found.values(), key=lambda one: one.at)


def _about(subject: str, day: date) -> tuple[str, Interval, str]:
    if parts := parse_auction_id(subject):
        _, horizon, first = parts
        return f"{horizon.name.lower()} auction", horizon.delivery(first), subject
    return subject, Interval.of_day(day), ""
