"""The correction that ends a mismatch, as the next revision of the trader's schedule."""

from adapter.core.engine.records import Records
from adapter.core.market.explanation.position import trade_in
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.messages import Document
from adapter.core.values.position import Position, TradePosition
from adapter.service.drafting.nominations import (
    draft_revision,
    nominated_line,
    schedule_for,
    standing_lines,
    unused_ids,
    with_mw,
)


def draft_correction(records: Records, position: Position, trade: TradePosition) -> Document:
    """Return the schedule with the trade's proposed correction, and all else as it stands."""
    day, current = Interval.of_day(trade.day), schedule_for(records, position.party, trade)
    lines = standing_lines(position, current, [(trade.border, trade.timeframe)])
    new_id = next(unused_ids(line.id for line in lines.values()))
    line = lines.get(trade_in(trade)) or nominated_line(new_id, trade)
    hours = Bands.total(Bands.flat(change.when, 1) for change in trade.correction)
    mw = Bands.total(Bands.flat(change.when, change.new_mw) for change in trade.correction)
    lines[line.trade] = with_mw(line, day, mw, hours)
    return draft_revision(records, current, list(lines.values()), position.as_of)
