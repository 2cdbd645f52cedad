"""Questions about the market as it stands, answered in plain values for the API and the pages."""

from collections.abc import Iterator
from datetime import date, datetime

from msgspec import Struct

from adapter.core.auctions.model import Auction, Deadline
from adapter.core.auctions.timetable import daily_auction
from adapter.core.bands import Bands
from adapter.core.calendar import Interval
from adapter.core.matching.model import session_for
from adapter.core.records import Records
from adapter.core.setup import Border, setup_of

_AUCTION_STEPS: dict[Deadline, str] = {
    "opens": "bids open",
    "offer": "capacity published",
    "closes": "bids close",
    "public": "public results",
    "results": "results",
}


class Milestone(Struct, frozen=True):
    at: datetime
    border: str
    subject: str
    step: str
    phase: str
    moved: bool


def bands_view(bands: Bands, name: str = "mw") -> list[dict[str, object]]:
    return [{"start": when.start, "end": when.end, name: value} for when, value in bands.runs()]


def auction_view(auction: Auction) -> dict[str, object]:
    """Only what has been announced to everyone."""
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
        "offer": bands_view(auction.offer),
        "notice": auction.notice,
    }


def auctions_of_day(records: Records, border: Border, day: date) -> list[Auction]:
    """Every auction that sells capacity for this delivery day."""
    stored = records.find(Auction, border.name, Interval.of_day(day))
    daily = (daily_auction(records, border, direction, day) for direction in border.directions)
    return list({auction.id: auction for auction in (*stored, *filter(None, daily))}.values())


def timetable(records: Records, day: date) -> list[Milestone]:
    """The deadlines of one delivery day, on every border."""
    found = (one for b in setup_of(records).borders for one in _milestones(records, b, day))
    return sorted(found, key=lambda milestone: milestone.at)


def _milestones(records: Records, border: Border, day: date) -> Iterator[Milestone]:
    for auction in auctions_of_day(records, border, day):
        times = auction.deadlines
        for name, step in _AUCTION_STEPS.items():
            if name != "public" or times["public"] != times["results"]:
                moved = name in auction.moved
                yield Milestone(times[name], border.name, auction.id, step, auction.phase, moved)
    for long_term in True, False:
        if session := session_for(records, border, day, long_term):
            subject = "long-term nominations" if long_term else "daily nominations"
            moved = session.moved is not None
            for when, step in (session.gate, "gate"), (session.cut_off, "cut-off"):
                yield Milestone(when, border.name, subject, step, session.phase, moved)
