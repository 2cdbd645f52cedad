"""The MW for which an action would make compensation due at a price that is not known yet.

The ledger gets such an amount only once the day-ahead prices or the daily auction's price have
come. To find its MW, the core's own rule is run on a turn in which those prices are made up.
"""

from collections.abc import Iterator
from datetime import date, datetime

from adapter.core.engine.events import CompensationDue
from adapter.core.engine.records import Records, new_records
from adapter.core.engine.setup import setup_of
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.rights import Right, right_of
from adapter.core.market.model.sessions import Session
from adapter.core.market.model.timetable import daily_auction
from adapter.core.market.rights.compensation import CutAtSpread, recompute_when_due
from adapter.core.market.rights.day_ahead import NoSpread
from adapter.core.market.rights.money import MoneyEvent, MoneyKind
from adapter.core.market.rights.prices import DailyPrice, daily_price
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.phases import SessionPhase
from adapter.core.values.timeframes import Timeframe
from adapter.service.views.effects.mw import MwChange, mw_change
from adapter.service.views.effects.rehearsal import Rehearsal


def unpriced_changes(rehearsal: Rehearsal) -> list[MwChange]:
    """Return, party by party, the changes to the MW that wait for a price."""
    days = sorted(set(_days_concerned(rehearsal)))
    before = _unpriced(rehearsal.before, days, rehearsal.now)
    after = _unpriced(rehearsal.after, days, rehearsal.now)
    found: list[MwChange] = []
    for cai, motive in sorted(before.keys() | after.keys()):
        right = right_of(rehearsal.after, cai)
        mw = before.get((cai, motive), NOTHING), after.get((cai, motive), NOTHING)
        found += mw_change(right.holder, motive.value, cai, right.direction.name, *mw)
    return sorted(found, key=lambda change: change.party)


def _days_concerned(rehearsal: Rehearsal) -> Iterator[tuple[str, date]]:
    """Yield each border and day on which the compensation of long-term rights may change."""
    for earlier, cut in rehearsal.changed(CutAtSpread):
        border = right_of(rehearsal.after, cut.cai).border
        more = cut.mw - (earlier.mw if earlier else NOTHING)
        yield from ((border, day) for day in more.span.days())
    for _, session in rehearsal.changed(Session):
        if session.long_term:
            yield session.border, session.day
    for _, auction in rehearsal.changed(Auction):
        if auction.timeframe is Timeframe.DAILY:
            yield auction.border, auction.period.first_day
    for old, right in rehearsal.changed(Right):
        # Some rulebooks pay for unused MW only once the right is paid for.
        if old and (hours := right.paid - old.paid):
            for session in rehearsal.after.find(Session, right.border, hours.span):
                if session.long_term and session.phase is SessionPhase.CONFIRMED:
                    yield session.border, session.day


def _unpriced(
    records: Records, days: list[tuple[str, date]], now: datetime
) -> dict[tuple[str, MoneyKind], Bands]:
    """Return, by CAI and cause, the MW that would be paid for if all prices came now."""
    parts: dict[tuple[str, MoneyKind], list[Bands]] = {}
    for name, day in days:
        turn, border = Turn(records, now, entry=0), setup_of(records).border(name)
        # With this record the spread counts as known. The amounts that result are not used.
        turn.put(NoSpread(border=name, day=day))
        for direction in border.directions:
            auction = daily_auction(turn, border, direction, day)
            if auction and auction.is_undecided and not daily_price(turn, direction, day):
                turn.put(DailyPrice(border=name, direction=direction, day=day, cents=NOTHING))
        recompute_when_due(turn, CompensationDue(name, day))
        # MW that had a price already are reversed and recorded again, which adds up to nothing.
        for event in new_records(turn.changes, MoneyEvent):
            parts.setdefault((event.cai, event.motive), []).append(event.mw)
    return {key: Bands.total(mw) for key, mw in parts.items()}
