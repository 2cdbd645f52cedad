"""Auctions and deadlines as plain values, for the API and the portal."""

from collections.abc import Iterator
from datetime import date, datetime

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, setup_of
from adapter.core.market.model.auctions import Auction, Deadline
from adapter.core.market.model.sessions import planned_session, session_for
from adapter.core.market.model.timetable import auctions_of_day, find_auction, left_to_allocate
from adapter.core.values.bands import Bands
from adapter.core.values.timeframes import DAY_AHEAD

_AUCTION_STEPS: dict[Deadline, str] = {
    "opens": "bids open",
    "offer": "capacity published",
    "closes": "bids close",
    "public": "public results",
    "results": "results",
}


class Milestone(Struct, frozen=True):
    """One deadline of an auction or of a day's nominations."""

    at: datetime
    border: str
    # An auction's id, "long-term nominations" or "daily nominations".
    subject: str
    # Which deadline it is, such as "bids close" or "cut-off".
    step: str
    # The phase that the auction or the nomination session is in now.
    phase: str
    # Whether the deadline was moved from its usual time.
    moved: bool


def bands_view(bands: Bands, name: str = "mw") -> list[dict[str, object]]:
    """Return a row for each period of constant value, with the value under the key `name`."""
    return [
        {"start": period.start, "end": period.end, name: value} for period, value in bands.runs()
    ]


def auction_view(auction: Auction) -> dict[str, object]:
    """Return the facts about an auction that have been announced to everyone.

    The offer of a continuous auction is what is left of it.
    """
    offer = auction.offer - auction.sold if auction.continuous else auction.offer
    return {
        "id": auction.id,
        "border": auction.border,
        "direction": auction.direction.name,
        "start": auction.period.start,
        "end": auction.period.end,
        "rulebook": auction.edition,
        "held_here": auction.office,
        "phase": auction.phase,
        "deadlines": auction.deadlines,
        "offer": bands_view(offer),
        "continuous": auction.continuous,
        "notice": auction.notice,
    }


def current_auction(records: Records, name: str, now: datetime) -> dict[str, object]:
    """Return `auction_view` of the named auction. Nothing is left in windows that have closed."""
    auction = find_auction(records, name)
    left = (
        {"offer": bands_view(left_to_allocate(records, auction, now))} if auction.continuous else {}
    )
    return auction_view(auction) | left


def timetable(records: Records, day: date) -> list[Milestone]:
    """Return the deadlines for one delivery day on every border, in order of time."""
    borders = setup_of(records).borders
    found = (milestone for border in borders for milestone in _milestones(records, border, day))
    return sorted(found, key=lambda milestone: milestone.at)


def _milestones(records: Records, border: Border, day: date) -> Iterator[Milestone]:
    for auction in auctions_of_day(records, border, day):
        times = auction.deadlines
        for name, step in _AUCTION_STEPS.items():
            # The public results are listed only if they come at another time than the bidders'.
            if name != "public" or times["public"] != times["results"]:
                moved = name in auction.moved
                yield Milestone(times[name], border.name, auction.id, step, auction.phase, moved)
    for timeframe in DAY_AHEAD:
        if session := session_for(records, border, day, timeframe):
            subject = f"{timeframe.label} nominations"
            # To see which deadline was moved, compare with the session as the rulebook plans it.
            by_rulebook = (
                planned_session(records, border, day, timeframe) if session.moved else None
            )
            unmoved = by_rulebook or session
            for step, when, planned in (
                ("gate", session.gate, unmoved.gate),
                ("cut-off", session.cut_off, unmoved.cut_off),
            ):
                yield Milestone(when, border.name, subject, step, session.phase, when != planned)
