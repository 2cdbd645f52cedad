"""The deadlines of the coming days, with both directions of an auction merged into one item."""

from collections.abc import Iterator
from datetime import date, datetime
from itertools import islice

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, setup_of
from adapter.core.market.model.auctions import Auction, parse_auction_id
from adapter.core.market.model.sessions import Session, intraday_day, intraday_rules, windows_of
from adapter.core.market.model.timetable import intraday_auctions
from adapter.core.market.parties import Party
from adapter.core.values.calendar import DAY, MINUTE, Interval, at, day_of
from adapter.core.values.timeframes import DAY_AHEAD
from adapter.service.views.market import admitted, auction_milestones, timetable
from adapter.service.views.portfolio import MAX_DAYS, on_every_border

# A week of delivery days covers the auctions and nominations that precede a long weekend.
DAYS_AHEAD = 7
# How many of a border's windows with a gate still to come `coming_windows` returns at least.
OPEN_WINDOWS = 3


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
    intraday: bool = False


def agenda(records: Records, now: datetime, trader: Party | None = None) -> list[AgendaItem]:
    """Return the deadlines from the start of today on, in order of time.

    They are those of the next `DAYS_AHEAD` delivery days and of all coming long-term auctions.
    Intraday has too many for that, so only each border's next ones are included. With
    `trader`, the borders on which it is not admitted are left out.
    """
    today = day_of(now)
    # `MAX_DAYS` reaches to the end of next year, and so covers every long-term auction.
    ahead = on_every_border(records, Auction, Interval(now, now + DAY * MAX_DAYS))
    days = {today + DAY * n for n in range(DAYS_AHEAD + 1)}
    days |= {auction.period.first_day for auction in ahead if auction.horizon.is_long_term}
    items: dict[tuple[object, ...], AgendaItem] = {}
    for day in sorted(days):
        for milestone in timetable(records, day, DAY_AHEAD, trader):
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
    intraday = (
        item
        for border in admitted(setup_of(records).borders, trader)
        if border.intraday
        for item in (*_next_allocation(records, border, now), *_next_gates(records, border, now))
    )
    return sorted((*items.values(), *intraday), key=lambda item: item.at)


def coming_windows(records: Records, border: Border, now: datetime) -> list[Session]:
    """Return the intraday windows from the one being delivered to the first few that are open."""
    if not border.intraday:
        return []
    rules = intraday_rules(records, border.intraday.edition)
    # A four-hour window has five hours when the clocks go back.
    reach = rules.gate_minutes + rules.window_minutes * OPEN_WINDOWS + 60
    ahead = Interval(now, now + MINUTE * reach)
    days = (intraday_day(records, border, day) for day in sorted({day_of(now), day_of(ahead.end)}))
    return [window for day in days if day for window in windows_of(records, day, ahead)]


def _next_gates(records: Records, border: Border, now: datetime) -> Iterator[AgendaItem]:
    """Yield the next gate and the next cut-off of the border's intraday windows."""
    windows = coming_windows(records, border, now)
    gates = [(window.gate, window) for window in windows]
    cut_offs = [(window.cut_off, window) for window in windows if window.cut_off > window.gate]
    for step, deadlines in ("gate", gates), ("cut-off", cut_offs):
        if ahead := [(when, window) for when, window in deadlines if now < when]:
            when, window = min(ahead, key=lambda deadline: deadline[0])
            subject, moved = "intraday nominations", window.moved is not None
            yield AgendaItem(when, border.name, subject, step, window.span, moved, [], True)


def _next_allocation(records: Records, border: Border, now: datetime) -> list[AgendaItem]:
    """Return the next deadline of the border's intraday allocation, for both directions."""
    found = [
        item
        for day in (day_of(now), day_of(now) + DAY)
        for direction in border.directions
        for auction in intraday_auctions(records, border, direction, day)
        if auction.is_undecided
        for item in _allocation_deadlines(records, auction, now)
    ]
    if not found:
        return []
    first = min(found, key=lambda item: item.at)
    same = (item for item in found if (item.at, item.delivery) == (first.at, first.delivery))
    first.auctions = list(dict.fromkeys(item.auctions[0] for item in same))
    return [first]


def _allocation_deadlines(
    records: Records, auction: Auction, now: datetime
) -> Iterator[AgendaItem]:
    """Yield an intraday auction's coming deadlines; once requests are open, the next closure."""
    deadlines = [(m.at, m.step, auction.period, m.moved) for m in auction_milestones(auction)]
    if auction.continuous and now >= auction.deadlines["opens"]:
        rules = intraday_rules(records, auction.edition)
        lead = MINUTE * rules.closes_minutes
        windows = (w for w in rules.windows(auction.period.first_day) if now < w.start - lead)
        deadlines = [(w.start - lead, "requests close", w, False) for w in islice(windows, 1)]
    subject = "intraday allocation" if auction.continuous else "intraday auction"
    for when, step, delivery, moved in deadlines:
        if now < when:
            yield AgendaItem(
                when, auction.border, subject, step, delivery, moved, [auction.id], True
            )


def _describe_subject(subject: str, day: date) -> tuple[str, Interval, str]:
    """Return a milestone's subject in words, its delivery period and its auction id or ""."""
    if parts := parse_auction_id(subject):
        _, horizon, first_day = parts
        return f"{horizon.name.lower()} auction", horizon.delivery(first_day), subject
    return subject, Interval.of_day(day), ""
