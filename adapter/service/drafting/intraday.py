"""A trader's intraday documents from a few figures: a request, or a change to some hours."""

from collections.abc import Mapping
from datetime import date, datetime

from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.setup import setup_of
from adapter.core.market.matching.lines import INTRADAY_PROCESSES, PROCESSES
from adapter.core.market.model.sessions import BY_DEFAULT, Line, Nomination, Trade, session_id
from adapter.core.market.model.timetable import find_auction
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.series import zeros
from adapter.core.values.timeframes import Timeframe
from adapter.documents import drafts
from adapter.service.drafting.nominations import (
    CurrentSchedule,
    current_schedule,
    draft_revision,
    unused_ids,
)


def draft_request(
    records: Records, trader: str, auction_id: str, mw: Bands, name: str, now: datetime
) -> Document:
    """Return a request for these MW in a continuous auction. `name` must be a new document id."""
    auction, setup = find_auction(records, auction_id), setup_of(records)
    if not auction.continuous:
        raise Refusal(ReasonCode.MARKET_RULE, f"{auction.id} takes bids with prices, not requests.")
    day, direction = auction.period, auction.direction
    _require_within(mw, day)
    series = drafts.bid_series(
        "1",
        auction.id,
        direction.out_area,
        direction.in_area,
        day,
        mw.steps(day, mw.step_minutes),
        price=0,
    )
    domain = setup.border(auction.border).domain
    return drafts.bids(
        name, trader, setup.eic, day, [series], domain=domain, created=now.replace(microsecond=0)
    )


def intraday_schedule(records: Records, trader: str, day: date) -> CurrentSchedule:
    """Return the document that has the trader's intraday series for the day, or a new one."""
    processes = (name for name, covered in PROCESSES.items() if Timeframe.INTRADAY in covered)
    for process in processes:
        current = current_schedule(records, trader, day, process)
        has_intraday = any(line.trade.contract == Contract.INTRADAY for line in current.lines)
        if has_intraday or (current.revision and process in INTRADAY_PROCESSES):
            return current
    return current_schedule(records, trader, day, Timeframe.INTRADAY.process)


def accepted_lines(records: Records, current: CurrentSchedule) -> dict[Trade, Line]:
    """Return the document's lines, with those that the trader's default nominations have made."""
    lines = {line.trade: line for line in current.lines}
    ids = unused_ids(line.id for line in current.lines)
    for border in setup_of(records).borders:
        book = session_id(border.name, current.day, Timeframe.INTRADAY)
        made = records.get(Nomination, f"{book}/{current.trader}/{BY_DEFAULT}")
        for line in made.lines if made else ():
            lines.setdefault(line.trade, replace(line, id=next(ids)))
    return lines


def draft_hours(
    records: Records, trader: str, changes: Mapping[Trade, Bands], hours: Bands, now: datetime
) -> Document:
    """Return the next revision of the trader's intraday schedule, with new MW in some hours.

    `hours` is 1 in those hours, which must lie in one day. There, each trade in `changes` gets the
    given MW. All other values stay as they were last accepted.
    """
    if not hours:
        raise Refusal(ReasonCode.INTERVAL, "Expected at least one hour to nominate.")
    day = Interval.of_day(hours.span.first_day)
    _require_within(hours, day)
    current = intraday_schedule(records, trader, day.first_day)
    lines = accepted_lines(records, current)
    ids = unused_ids(line.id for line in lines.values())
    for trade, mw in changes.items():
        # `draft_revision` gives each series its real version.
        line = lines.get(trade) or Line(next(ids), version=0, trade=trade, mw=zeros(day))
        new = Bands.of(day, line.mw).outside(hours) + mw.where(hours)
        step = min(new.step_minutes, day.minutes // len(line.mw))
        lines[trade] = replace(line, mw=new.steps(day, step))
    return draft_revision(records, current, list(lines.values()), now)


def _require_within(mw: Bands, day: Interval) -> None:
    if mw and not day.covers(mw.span):
        raise Refusal(ReasonCode.INTERVAL, f"{mw.span.local()} does not lie within {day.local()}.")
