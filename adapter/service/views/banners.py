"""What a trader must not miss, on whichever page it is."""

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
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.parties import party_of
from adapter.core.values.calendar import DAY, Interval, local
from adapter.core.values.codes import Kind
from adapter.service.access.users import User
from adapter.service.views import inbox
from adapter.store import journal
from adapter.store.records import StoredRecords

# Enough to reach from Friday to Monday.
AHEAD = DAY * 4
MAX_NOTES = 3


class Banner(NamedTuple):
    topic: str
    title: str
    text: str
    # A day, or an entry's number.
    about: object


def banners(connection: Connection, user: User, now: datetime) -> list[Banner]:
    records, ahead = StoredRecords(connection), Interval(now, now + AHEAD)
    party = party_of(records, user.party)
    found: list[Banner] = []
    for border in (one.name for one in setup_of(records).borders if party.trades_on(one.name)):
        found += _curtailments(records, border, ahead)
        found += _fallbacks(records, border, ahead)
    if (lost := records.get(LostTime, "")) and now < lost.until + DAY:
        text = f"Send again what you sent from {local(lost.since)} to {local(lost.until)}."
        found.append(Banner("restored", "The node was restored.", text, ""))
    unread = (
        one for one in inbox.unread(connection, user, Kind.MEMO) if not _is_receipt(connection, one)
    )
    notes = inbox.paper_titles(connection, list(islice(unread, MAX_NOTES)))
    return found + [Banner("note", "A note for you:", title, n) for n, title in notes.items()]


def _is_receipt(connection: Connection, memo: Entry) -> bool:
    cause = journal.get(connection, memo.cause)
    return cause is not None and cause.party == memo.party


def _curtailments(records: Records, border: str, ahead: Interval) -> Iterator[Banner]:
    """What was cut stays cut, so one that is lifted is still shown."""
    for one in records.find(Curtailment, border, ahead):
        tense = "is" if one.hours else "was"
        title = f"{one.direction.name} {tense} curtailed for {one.period.local()}."
        yield Banner("curtailment", title, one.reason, one.period.common(ahead).first_day)


def _fallbacks(records: Records, border: str, ahead: Interval) -> list[Banner]:
    """Until delivery begins, and once for both directions."""
    found = {}
    for one in records.find(Auction, border, ahead, lambda one: one.horizon is Horizon.SHADOW):
        day = one.period.first_day
        if one.period.start <= ahead.start:
            continue
        if one.phase in (Phase.CLEARED, Phase.PUBLISHED):
            text = "The shadow auction's results hold."
            found[day] = Banner("fallback", f"Fallback on {border} for {day}.", text, day)
        elif one.warned and one.is_undecided:
            text = "The shadow auction may be cleared at any time. Check your bids."
            found[day] = Banner("warned", f"Fallback may come on {border} for {day}.", text, day)
    return list(found.values())
