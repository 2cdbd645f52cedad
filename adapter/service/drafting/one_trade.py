"""Drafts a trader's next schedule from one trade's MW, and keeps all else as it stands."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from adapter.core.engine.records import Records
from adapter.core.market.explanation.position import position_of, trade_in
from adapter.core.market.matching.default_nominations import DefaultNomination
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Document
from adapter.core.values.position import TradePosition, mw_range
from adapter.core.values.timeframes import Timeframe
from adapter.service.drafting.nominations import (
    draft_revision,
    hours_before_their_gate,
    nominated_line,
    schedule_for,
    standing_lines,
    trade_for_cai,
    unused_ids,
    with_mw,
)
from adapter.service.drafting.step_values import fitted

# The most trades that a sentence lists.
_MAX_LISTED = 10


def draft_trade(
    records: Records,
    trader: str,
    during: Interval,
    mw: int | Sequence[int],
    now: datetime,
    direction: str = "",
    cai: str = "",
    partner: str = "",
) -> tuple[Document, list[str]]:
    """Return the next revision with these MW in a part of one day, and sentences on what it does.

    `direction`, `cai` and `partner` must leave just one of the trader's trades and unused rights.
    A trade with a new partner needs both `cai` and `partner`.
    """
    day = Interval.of_day(during.first_day)
    planned = [trade_for_cai(records, trader, partner, cai)] if cai and partner else []
    position = position_of(records, trader, day.first_day, now, planned=planned)
    chosen = _choose(position.trades, during, direction, cai, partner)
    hours = Bands.flat(during, 1)
    if chosen.is_intraday and during == day and isinstance(mw, int):
        hours = hours_before_their_gate(chosen, now)
    new = Bands.of(during, fitted("mw", mw, during, during.minutes // 15)).where(hours)

    current = schedule_for(records, trader, chosen)
    same_book = chosen.border, chosen.timeframe
    book = [trade for trade in position.trades if (trade.border, trade.timeframe) == same_book]
    lines = standing_lines(position, current, [same_book])
    new_id = next(unused_ids(line.id for line in lines.values()))
    line = lines.get(trade_in(chosen)) or nominated_line(new_id, chosen)
    old = Bands.of(day, line.mw)
    lines[line.trade] = with_mw(line, day, new, hours)

    defaults = [trade for trade in book if trade.by_default and trade is not chosen]
    notes = list(_notes_on_defaults(records, trader, book, defaults))
    if replaced := [value for _, value in old.where(hours).runs()]:
        source = "your default nomination" if chosen.by_default else f"series {line.id}"
        notes.insert(0, f"It replaces {mw_range(replaced)} MW of {source}.")
    return draft_revision(records, current, list(lines.values()), now), notes


def _choose(
    trades: Sequence[TradePosition], during: Interval, direction: str, cai: str, partner: str
) -> TradePosition:
    """Return the one trade that fits, leaving out closed ones if any is open. Refuse otherwise."""
    fitting = [
        trade
        for trade in trades
        if trade.has_right
        and direction in ("", trade.direction)
        and cai in ("", trade.cai)
        and partner in ("", trade.partner)
    ]
    if not fitting:
        raise Unknown(
            f"You hold no such right to nominate for {during.first_day}; rights come with an "
            "auction's results. For a new partner, or under a partner's right, name both the CAI "
            "and the partner."
        )
    still_open = [
        trade
        for trade in fitting
        if any(step.is_open and step.when.overlaps(during) for step in trade.steps)
    ]
    if len(found := still_open or fitting) > 1:
        raise Refusal(
            ReasonCode.SERIES_CONFLICT,
            f"There are {len(found)} series to nominate for {during.first_day}: {_listed(found)}. "
            "Name the direction, the CAI or the partner.",
        )
    return found[0]


def _listed(trades: Sequence[TradePosition]) -> str:
    named = (f"{t.direction} under {t.cai} with {t.partner}" for t in trades[:_MAX_LISTED])
    more = f" and {len(trades) - _MAX_LISTED} more" if len(trades) > _MAX_LISTED else ""
    return ", ".join(named) + more


def _notes_on_defaults(
    records: Records, trader: str, book: Sequence[TradePosition], kept: Sequence[TradePosition]
) -> Iterator[str]:
    """Yield what becomes of the default nominations for the trades of one border and timeframe."""
    if kept:
        yield f"It repeats what you nominate by default: {_listed(kept)}."
    border, timeframe, day = book[0].border, book[0].timeframe, book[0].day

    def applies(order: DefaultNomination) -> bool:
        return order.party == trader and Timeframe.of(order.contract) is timeframe

    is_first = not any(trade.document for trade in book)
    if is_first and records.find(DefaultNomination, border, Interval.of_day(day), applies):
        yield (
            f"Your {timeframe.label} default nominations on {border} add nothing further for {day}."
        )
