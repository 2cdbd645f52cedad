"""A right's history, for display: how it came by its MW, and how they were used."""

from collections.abc import Iterator
from typing import NamedTuple

from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.model.rights import Cause, Movement, Right
from adapter.core.market.model.sessions import Session, SessionPhase
from adapter.core.market.model.timetable import daily_auction
from adapter.core.market.rights.prices import daily_price
from adapter.core.market.rights.spread import falls_back_on_spread
from adapter.core.market.rights.usage import flows_by_cai, usage_of
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval


class Item(NamedTuple):
    """One line of a right's history."""

    # The cause of a movement, or the use that was made of the MW.
    why: str
    mw: Bands
    # The journal entry that decided it.
    entry: int
    # For a transfer, the other right's CAI.
    counterpart: str = ""


def movements(records: Records, right: Right, during: Interval) -> list[Item]:
    """Return the changes to the right's MW during that time. They add up to `right.mw`."""
    found = records.find(Movement, right.cai, during)
    items = (
        Item(movement.cause, movement.mw.within(during), movement.entry, movement.counterpart)
        for movement in found
    )
    return [item for item in items if item.mw]


def uses(records: Records, right: Right, during: Interval) -> Iterator[Item]:
    """Yield how the right's MW were used on each confirmed day. They add up to `right.mw` too."""
    for session in records.find(Session, right.border, during.common(right.period)):
        if session.long_term != right.is_long_term or session.phase is not SessionPhase.CONFIRMED:
            continue
        usage = usage_of(right, session, flows_by_cai(session).get(right.cai, []))
        for use, mw in (
            ("nominated", usage.nominated),
            (Cause.CURTAILED, usage.curtailed + usage.curtailed_in_force_majeure),
            (_fate_of_unused(records, right, session), usage.unused),
        ):
            if part := mw.within(during):
                yield Item(use, part, session.confirmed_entry)


def _fate_of_unused(records: Records, right: Right, session: Session) -> str:
    """Return what became of MW that were not nominated: "lost", "sold" or "released".

    Released MW are waiting for a daily auction that is not yet decided.
    """
    if rules_of(records, right.edition).nomination.unused == "lost":
        return "lost"
    if daily_price(records, right.direction, session.day) or falls_back_on_spread(records, right):
        return "sold"
    auction = daily_auction(
        records, setup_of(records).border(right.border), right.direction, session.day
    )
    return "released" if auction and auction.is_undecided else "lost"
