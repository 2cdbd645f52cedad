"""The deadlines of the coming days, with both directions of an auction merged into one item."""

from datetime import date, datetime

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.market.model.auctions import Auction, parse_auction_id
from adapter.core.values.calendar import DAY, Interval, at, day_of
from adapter.service.views.market import timetable
from adapter.service.views.portfolio import MAX_DAYS, on_every_border

# A week of delivery days covers the auctions and nominations that precede a long weekend.
DAYS_AHEAD = 7


class AgendaItem(Struct):
    """One deadline on one border."""

    at: datetime
    border: str
    # Such as "daily auction" or "long-term nominations".
    subject: str
    # Such as "bids close" or "cut-off".
    step: str
    delivery: Interval
    # Whether the deadline was moved from its usual time.
    moved: bool
    # The ids of the auctions that share this deadline. Empty for nominations.
    auctions: list[str]


def agenda(records: Records, now: datetime) -> list[AgendaItem]:
    """Return the deadlines from the start of today on, in order of time.

    They are those of the next `DAYS_AHEAD` delivery days and of all coming long-term auctions.
    """
    today = day_of(now)
    # `MAX_DAYS` reaches to the end of next year, and so covers every long-term auction.
    ahead = on_every_border(records, Auction, Interval(now, now + DAY * MAX_DAYS))
    days = {today + DAY * n for n in range(DAYS_AHEAD + 1)}
    days |= {auction.period.first_day for auction in ahead if auction.horizon.is_long_term}
    items: dict[tuple[object, ...], AgendaItem] = {}
    for day in sorted(days):
        for milestone in timetable(records, day):
            if milestone.at < at(today) or milestone.phase == "cancelled":
                continue
            subject, delivery, auction_id = _describe_subject(milestone.subject, day)
            item = items.setdefault(
                (milestone.at, milestone.border, subject, milestone.step, delivery),
                AgendaItem(
                    milestone.at,
                    milestone.border,
                    subject,
                    milestone.step,
                    delivery,
                    milestone.moved,
                    auctions=[],
                ),
            )
            if auction_id and auction_id not in item.auctions:
                item.auctions.append(auction_id)
    return sorted(items.values(), key=lambda item: item.at)


def _describe_subject(subject: str, day: date) -> tuple[str, Interval, str]:
    """Return a milestone's subject in words, its delivery period and its auction id or ""."""
    if parts := parse_auction_id(subject):
        _, horizon, first_day = parts
        return f"{horizon.name.lower()} auction", horizon.delivery(first_day), subject
    return subject, Interval.of_day(day), ""
