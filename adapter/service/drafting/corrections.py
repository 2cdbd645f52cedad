"""The correction that ends a mismatch, as the next revision of the trader's schedule."""

from datetime import datetime

from adapter.core.engine.records import Records
from adapter.core.market.explanation.position import trade_in
from adapter.core.market.model.sessions import Line
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Process
from adapter.core.values.messages import Document
from adapter.core.values.position import TradePosition
from adapter.core.values.series import coarsen
from adapter.service.drafting.intraday import draft_hours
from adapter.service.drafting.nominations import current_schedule, draft_revision, unused_ids


def draft_correction(
    records: Records, trader: str, position: TradePosition, now: datetime
) -> Document:
    """Return the schedule with the trade's proposed correction, and all else as it stands."""
    trade, day = trade_in(position), Interval.of_day(position.day)
    mw = [
        (step.nominated_mw or 0) if step.correction_mw is None else step.correction_mw
        for step in position.steps
    ]
    if position.is_intraday:
        hours = Bands.total(Bands.flat(change.when, 1) for change in position.correction)
        return draft_hours(records, trader, {trade: Bands.of(day, mw)}, hours, now)
    # Revise the document that has the series, or else one that has been sent, or else start one.
    candidates = position.timeframe.process, Process.SCHEDULE_DAY, Process.INTRADAY_TOTAL
    processes = [position.process] if position.process else candidates
    documents = [current_schedule(records, trader, position.day, name) for name in processes]
    current = next((document for document in documents if document.revision), documents[0])
    lines = {line.id: line for line in current.lines}
    series_id = position.series if position.document else next(unused_ids(lines))
    # `draft_revision` gives the series its real version.
    lines[series_id] = Line(series_id, version=0, trade=trade, mw=coarsen(mw, day.minutes // 60))
    return draft_revision(records, current, list(lines.values()), now)
