"""Questions about the market as it stands, answered in plain values for the API and the pages."""

from collections.abc import Iterator
from datetime import date, datetime

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, setup_of
from adapter.core.market.model.auctions import Auction, Deadline
from adapter.core.market.model.sessions import planned_session, session_for
from adapter.core.market.model.timetable import auctions_of_day
from adapter.core.values.bands import Bands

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
            usual = (session.moved and planned_session(records, border, day, long_term)) or session
            for step, when, planned in (
                ("gate", session.gate, usual.gate),
                ("cut-off", session.cut_off, usual.cut_off),
            ):
                yield Milestone(when, border.name, subject, step, session.phase, when != planned)
