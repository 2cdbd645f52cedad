"""Reading the register of rights: how a right came by its MW, and how they were used each day."""

from collections.abc import Iterator
from typing import NamedTuple

from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.model.flows import Flow
from adapter.core.market.model.rights import Cause, Movement, Right
from adapter.core.market.model.sessions import Session
from adapter.core.market.model.timetable import daily_auction
from adapter.core.market.rights.prices import daily_price, falls_back_on_spread
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import lower_of


class Usage(NamedTuple):
    """A right's MW in one session, split by use. The parts add up to the right in each step."""

    nominated: Bands
    curtailed: Bands
    curtailed_in_force_majeure: Bands
    unused: Bands


def flows_by_cai(session: Session) -> dict[str, list[Flow]]:
    """Group a session's confirmed flows by the right that they were nominated on."""
    found: dict[str, list[Flow]] = {}
    for flow in session.confirmed:
        found.setdefault(flow.trade.cai, []).append(flow)
    return found


def usage_of(right: Right, session: Session, flows: list[Flow]) -> Usage:
    """Return how the right was used in a confirmed session, given the flows under its CAI."""
    day = session.span
    curtailed = in_force_majeure = NOTHING
    for flow in flows:
        mw = flow.matched_mw
        # Each ceiling is what one curtailment left of a confirmed trade.
        for ceiling in session.ceilings:
            if ceiling.trade == flow.trade:
                before, mw = mw, lower_of(mw, ceiling.mw)
                cut = Bands.of(day, before) - Bands.of(day, mw)
                if ceiling.force_majeure:
                    in_force_majeure += cut
                else:
                    curtailed += cut
    nominated = Bands.of_sum(day, (flow.mw for flow in flows))
    # The difference can be negative, since an operator may accept a confirmation above the right.
    unused = (right.mw.within(day) - nominated - curtailed - in_force_majeure).positive()
    return Usage(nominated, curtailed, in_force_majeure, unused)


class HistoryLine(NamedTuple):
    """One line of a right's history."""

    # The cause of a movement, or the use that was made of the MW.
    why: str
    mw: Bands
    # The journal entry that decided it.
    entry: int
    # For a transfer, the other right's CAI.
    counterpart: str = ""


def movements(records: Records, right: Right, during: Interval) -> list[HistoryLine]:
    """Return the changes to the right's MW during that time. They add up to `right.mw`."""
    found = records.find(Movement, right.cai, during)
    items = (
        HistoryLine(
            movement.cause, movement.mw.within(during), movement.entry, movement.counterpart
        )
        for movement in found
    )
    return [item for item in items if item.mw]


def uses(records: Records, right: Right, during: Interval) -> Iterator[HistoryLine]:
    """Yield how the right's MW were used in each confirmed session. They sum to `right.mw` too."""
    for session in records.find(Session, right.border, during.common(right.period)):
        if session.timeframe is not right.timeframe or session.phase is not SessionPhase.CONFIRMED:
            continue
        usage = usage_of(right, session, flows_by_cai(session).get(right.cai, []))
        for use, mw in (
            ("nominated", usage.nominated),
            (Cause.CURTAILED, usage.curtailed + usage.curtailed_in_force_majeure),
            (_fate_of_unused(records, right, session), usage.unused),
        ):
            if part := mw.within(during):
                yield HistoryLine(use, part, session.confirmed_entry)


def _fate_of_unused(records: Records, right: Right, session: Session) -> str:
    """Return what became of MW that were not nominated: "lost", "sold" or "released".

    Released MW are waiting for a daily auction that is not yet decided.
    """
    if rules_of(records, right.edition).nomination.unused != "paid":
        return "lost"
    # They count as sold once the daily auction has a price, or if the rulebook pays the day-ahead
    # market spread in the absence of such a price.
    if daily_price(records, right.direction, session.day) or falls_back_on_spread(records, right):
        return "sold"
    auction = daily_auction(
        records, setup_of(records).border(right.border), right.direction, session.day
    )
    return "released" if auction and auction.is_undecided else "lost"
