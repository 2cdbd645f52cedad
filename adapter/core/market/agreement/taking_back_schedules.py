"""Recovers the nominations that a restore has lost, from what the node had sent the neighbour.

`taking_back` says how such a document is handed in.
"""

from collections.abc import Iterator
from datetime import date

from msgspec.structs import replace

from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.senders import Sender
from adapter.core.engine.setup import Border
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.cycle import advance, match
from adapter.core.market.matching.intraday.day import STEP_MINUTES, DayView, is_held
from adapter.core.market.matching.intraday.sending import send_day_again
from adapter.core.market.matching.lines import delivery_day, read_line, trade_of
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.matching.phases import SessionEvent
from adapter.core.market.matching.schedules import send_again
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import (
    Line,
    NeighbourSchedule,
    Nomination,
    Session,
    ensure_stored,
    intraday_day,
    session_for,
    store_session,
)
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import DocumentType, MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import extent, mw_bands, zeros
from adapter.core.values.timeframes import Timeframe


def take_back_schedule(turn: Turn, _: Sender, document: Document) -> None:
    """Restore this side's nominations from a schedule or final confirmation to the neighbour."""
    expected_types = DocumentType.CONTROL_AREA_SCHEDULE, DocumentType.FINAL_CONFIRMATION
    borders = [border for border in turn.setup.borders if border.neighbour == document.receiver]
    if document.type not in expected_types or not borders or not document.series:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            "Expected a schedule (A04) or a final confirmation (A08) with series, as the "
            "neighbour got it.",
        )
    day, first = delivery_day(document.interval), document.series[0]
    border, _direction = turn.setup.direction_between(first.id, first.out_area, first.in_area)
    by_timeframe: dict[Timeframe, list[TimeSeries]] = {}
    for series in document.series:
        by_timeframe.setdefault(Timeframe.of(series.contract), []).append(series)
    if intraday := by_timeframe.get(Timeframe.INTRADAY):
        # Any other series in an intraday document only repeat what was confirmed the day before.
        _take_back_windows(turn, border, day, document, intraday)
        return
    for timeframe in Timeframe.DAILY, Timeframe.LONG_TERM:
        if timeframe not in by_timeframe:
            continue
        session_lines = [
            read_line(series, Interval.of_day(day)) for series in by_timeframe[timeframe]
        ]
        session = session_for(turn, border, day, timeframe)
        assert session is not None, "the node wrote the document for it"
        turn.tag(session.border, session.span)
        session = turn.get(Session, session.id) or store_session(turn, session)
        by_trade = {line.trade: line for line in session_lines}
        for nomination in list(_restored_nominations(turn, session, by_trade)):
            turn.put(nomination)
        if document.type == DocumentType.FINAL_CONFIRMATION:
            turn.put(_neighbour_schedule_from(turn, session, document, session_lines))
        session = turn.put(replace(session, revision=max(session.revision, document.revision)))
        if session.phase is SessionPhase.CORRECTING:
            # Before the cut-off, the restored values count as a correction. After it, the session
            # is in this phase only because the restored node is holding back the cut-off's gate.
            # Nothing is then sent or matched until that gate fires.
            if turn.now < session.cut_off:
                advance(turn, session, SessionEvent.CORRECTION)
        else:
            send_again(turn, session)
            # Sending may have stored the session with a higher revision, so it is read again.
            match(turn, turn.get(Session, session.id) or session)


def _take_back_windows(
    turn: Turn, border: Border, delivery: date, document: Document, all_series: list[TimeSeries]
) -> None:
    """Restore this side's values in the windows whose gates have passed since the backup.

    The traders send their values for the later windows again.
    """
    day = intraday_day(turn, border, delivery)
    assert day is not None, "the node wrote the document for it"
    turn.tag(border.name, day.span)
    ensure_stored(turn, day)
    view, covered = DayView(turn, day), extent(all_series[0])

    lost_time = turn.get(LostTime, "")
    assert lost_time is not None, "only a restored node takes anything back"

    def is_lost(window: Session) -> bool:
        if lost_time.until < window.cut_off <= turn.now:
            # It has closed since the restore, and the neighbour holds this node to that last word.
            return False
        is_undecided = window.gate <= turn.now and window.phase is not SessionPhase.CONFIRMED
        # This one may have been confirmed since the restore, without its lost values.
        was_under_way = window.gate <= lost_time.until and window.cut_off > lost_time.since
        return (is_undecided or was_under_way) and covered.covers(window.span)

    lost = view.runs(is_lost)
    stated = {
        trade_of(series): mw_bands(series).steps(day.span, STEP_MINUTES) for series in all_series
    }

    def restored(lines: dict[Trade, Line]) -> dict[Trade, Line]:
        blank = {trade: Line(trade.series_id, 1, trade, zeros(view.span)) for trade in stated}
        return {
            trade: replace(line, mw=view.overlaid(line.mw, stated.get(trade), lost))
            for trade, line in (blank | lines).items()
        }

    sides = MatchView(turn, day)
    for nomination in list(_restored_nominations(turn, day, restored(sides.ours))):
        turn.put(nomination)
    if document.type == DocumentType.FINAL_CONFIRMATION:
        theirs = list(restored(sides.theirs).values())
        turn.put(_neighbour_schedule_from(turn, day, document, theirs))
    day = turn.put(replace(day, revision=max(day.revision, document.revision)))
    send_day_again(turn, day)
    for window in filter(is_lost, view.windows):
        if not is_held(window, turn.now):
            match(turn, window)


def _neighbour_schedule_from(
    turn: Turn, session: Session, document: Document, lines: list[Line]
) -> NeighbourSchedule:
    """Return a stand-in for the neighbour's lost schedule, with the confirmed values.

    The neighbour must have nominated at least those, or they would not have been confirmed.
    """
    return NeighbourSchedule(
        session=session.id,
        party=document.receiver,
        role=document.receiver_role,
        process=document.process,
        # A confirmation names the schedule that it answers as its source.
        document=document.source_document,
        revision=document.source_revision,
        entry=turn.entry,
        created=turn.now,
        lines=tuple(lines),
    )


def _restored_nominations(
    turn: Turn, session: Session, sent: dict[Trade, Line]
) -> Iterator[Nomination]:
    """Yield the session's nominations, changed so that they hold exactly the values in `sent`.

    A stored series that is not in `sent` becomes 0. A trade without a stored series is added to its
    party's nomination, or to a new one.
    """
    view = MatchView(turn, session)
    added: dict[str, list[Line]] = {}
    # `view.ours` has the series of this side's stored nominations, by trade.
    for trade in (trade for trade in sent if trade not in view.ours):
        line = replace(sent[trade], id=trade.series_id, version=1)
        added.setdefault(trade.party_in(turn.setup.area), []).append(line)
    for nomination in view.nominations:
        kept = [
            replace(line, mw=sent[line.trade].mw if line.trade in sent else (0,) * len(line.mw))
            for line in nomination.lines
        ]
        yield replace(nomination, entry=turn.entry, lines=(*kept, *added.pop(nomination.party, ())))
    for party, lines in added.items():
        yield Nomination(
            session=session.id,
            party=party,
            role=MarketRole.BALANCE_RESPONSIBLE,
            process=session.process,
            document=f"RESTORED-{session.day:%Y%m%d}",
            revision=1,
            entry=turn.entry,
            created=turn.now,
            lines=tuple(lines),
        )
