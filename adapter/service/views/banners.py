"""The urgent notices that the portal shows a trader at the top of every page."""

from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import NamedTuple

from sqlalchemy import Connection

from adapter.archive.entry import Entry
from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.records import Records
from adapter.core.engine.setup import setup_of
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.parties import party_of
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import DAY, Interval, local
from adapter.core.values.codes import Kind
from adapter.service.access.users import User
from adapter.service.views import inbox
from adapter.service.views.limits import limits
from adapter.store import journal
from adapter.store.records import StoredRecords

# How far ahead curtailments and fallbacks are shown: on a Friday, far enough to include Monday.
AHEAD = DAY * 4
MAX_NOTES = 3


class Banner(NamedTuple):
    # "curtailment", "fallback", "warned" (of a fallback), "suspended", "restored" or "note".
    topic: str
    title: str
    text: str
    # What the banner links to: a delivery day, the journal entry of a note, or "" for nothing.
    about: object


def banners(connection: Connection, user: User, now: datetime) -> list[Banner]:
    """Return the user's banners: curtailments, fallbacks, suspensions, a restore and notes."""
    records, ahead = StoredRecords(connection), Interval(now, now + AHEAD)
    party = party_of(records, user.party)
    found: list[Banner] = []
    for border in setup_of(records).borders:
        if party.trades_on(border.name):
            found += _curtailments(records, border.name, ahead)
            found += _fallbacks(records, border.name, ahead)
            found += _suspensions(records, border.name, ahead) if border.intraday else ()
    # After a restore from a backup, the messages that arrived since that backup are lost.
    if (lost := records.get(LostTime, "")) and now < lost.until + DAY:
        text = f"Send again what you sent from {local(lost.since)} to {local(lost.until)}."
        found.append(Banner("restored", "The node was restored.", text, about=""))
    unread = (
        memo
        for memo in inbox.unread(connection, user, Kind.MEMO)
        if not _is_receipt(connection, memo)
    )
    # The title of each of these memos, by its journal entry.
    notes = inbox.paper_titles(connection, list(islice(unread, MAX_NOTES)))
    return found + [
        Banner("note", "A note for you:", title, entry) for entry, title in notes.items()
    ]


def _is_receipt(connection: Connection, memo: Entry) -> bool:
    """Whether the memo merely answers something that its recipient sent."""
    cause = journal.get(connection, memo.cause)
    return cause is not None and cause.party == memo.party


def _curtailments(records: Records, border: str, ahead: Interval) -> Iterator[Banner]:
    """Yield a banner for each curtailment. Lifted ones count too, since their cuts remain."""
    for limit in limits(records, border, ahead, now=ahead.start):
        curtailment = limit.curtailment
        day = curtailment.period.common(ahead).first_day
        yield Banner("curtailment", limit.text, curtailment.reason, day)


def _suspensions(records: Records, border: str, ahead: Interval) -> Iterator[Banner]:
    """Yield a banner for each direction in which intraday allocation is suspended."""
    by_direction: dict[str, Bands] = {}
    for auction in records.find(Auction, border, ahead, lambda auction: auction.is_undecided):
        name = auction.direction.name
        by_direction[name] = by_direction.get(name, NOTHING) + auction.suspended
    for name, hours in by_direction.items():
        if periods := [period.local() for period, _ in hours.runs() if period.overlaps(ahead)]:
            title = f"Intraday allocation {name} is suspended for {', '.join(periods)}."
            yield Banner("suspended", title, "Rights already given stand.", about="")


def _fallbacks(records: Records, border: str, ahead: Interval) -> list[Banner]:
    """Return a banner for each day on which a shadow auction has been cleared or may be.

    Both directions share one banner, which is shown until delivery begins.
    """
    by_day = {}
    for auction in records.find(
        Auction, border, ahead, lambda auction: auction.horizon is Horizon.SHADOW
    ):
        day = auction.period.first_day
        if auction.period.start <= ahead.start:
            continue
        if auction.phase in (Phase.CLEARED, Phase.PUBLISHED):
            text = "The shadow auction's results hold."
            by_day[day] = Banner("fallback", f"Fallback on {border} for {day}.", text, day)
        elif auction.warned and auction.is_undecided:
            where = "" if auction.office else " at its auction office"
            text = f"The shadow auction may be cleared at any time. Check your bids{where}."
            by_day[day] = Banner("warned", f"Fallback may come on {border} for {day}.", text, day)
    return list(by_day.values())
