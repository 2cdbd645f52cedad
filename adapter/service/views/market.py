"""Auctions and deadlines as plain values, for the API and the portal."""

from collections.abc import Collection, Iterable, Iterator
from datetime import date, datetime

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, setup_of
from adapter.core.market.model.auctions import (
    Auction,
    Deadline,
)
from adapter.core.market.model.sessions import (
    Session,
    intraday_day,
    planned_session,
    planned_windows,
    session_for,
    windows_of,
)
from adapter.core.market.model.timetable import auctions_of_day, find_auction, left_to_allocate
from adapter.core.market.parties import Party
from adapter.core.values.bands import Bands
from adapter.core.values.timeframes import DAY_AHEAD, Timeframe

_AUCTION_STEPS: dict[Deadline, str] = {
    "opens": "bids open",
    "offer": "capacity published",
    "closes": "bids close",
    "public": "public results",
    "results": "results",
}
_REQUEST_STEPS: dict[Deadline, str] = {"opens": "requests open", "closes": "last requests close"}


class Milestone(Struct, frozen=True):
    """One deadline of an auction or of a day's nominations."""

    at: datetime
    border: str
    # An auction's id, or such as "daily nominations".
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


def admitted(borders: Iterable[Border], trader: Party | None) -> list[Border]:
    """Return the borders on which the trader is admitted, or all of them if it is None."""
    return [border for border in borders if trader is None or trader.trades_on(border.name)]


def timetable(
    records: Records,
    day: date,
    timeframes: Collection[Timeframe] = tuple(Timeframe),
    trader: Party | None = None,
) -> list[Milestone]:
    """Return the deadlines for one delivery day on every border, or the trader's, in order of time.

    Of the intraday windows, it has the first gate, the last cut-off, and the deadlines that were
    moved.
    """
    found = (
        milestone
        for border in admitted(setup_of(records).borders, trader)
        for milestone in _milestones(records, border, day, timeframes)
    )
    return sorted(found, key=lambda milestone: milestone.at)


def auction_milestones(auction: Auction) -> Iterator[Milestone]:
    """Yield an auction's deadlines, without those that merely come with another."""
    times = auction.deadlines
    # Each of these is listed only if it comes at another time than the deadline beside it.
    comes_with: dict[Deadline, Deadline] = {"public": "results"}
    if auction.timeframe is Timeframe.INTRADAY:
        comes_with |= {"offer": "opens", "results": "closes"}
    for name, step in (_REQUEST_STEPS if auction.continuous else _AUCTION_STEPS).items():
        if name not in comes_with or times[name] != times[comes_with[name]]:
            moved = name in auction.moved
            yield Milestone(times[name], auction.border, auction.id, step, auction.phase, moved)


def _window_milestones(records: Records, day: Session) -> Iterator[Milestone]:
    """Yield an intraday day's first gate and last cut-off, and each deadline that was moved."""
    windows = windows_of(records, day)
    planned = {window.id: window for window in planned_windows(records, day)}
    for window in windows:
        usual = planned[window.id]
        for step, when, moved, outermost in (
            ("gate", window.gate, window.gate != usual.gate, window is windows[0] and "first"),
            (
                "cut-off",
                window.cut_off,
                window.cut_off != usual.cut_off,
                window is windows[-1] and "last",
            ),
        ):
            if outermost or moved:
                name = f"{outermost} {step}" if outermost else f"{step} for {window.span.local()}"
                yield Milestone(when, day.border, "intraday nominations", name, window.phase, moved)


def _milestones(
    records: Records, border: Border, day: date, timeframes: Collection[Timeframe]
) -> Iterator[Milestone]:
    for auction in auctions_of_day(records, border, day):
        if auction.timeframe in timeframes:
            yield from auction_milestones(auction)
    if Timeframe.INTRADAY in timeframes and (intraday := intraday_day(records, border, day)):
        yield from _window_milestones(records, intraday)
    for timeframe in DAY_AHEAD:
        if timeframe in timeframes and (session := session_for(records, border, day, timeframe)):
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
