"""Sends the neighbour this side's control area schedule, which lists all nominations made here."""

from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.records import Record
from adapter.core.engine.setup import Matching
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.lines import line_series
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import Line, Session
from adapter.core.values import codes
from adapter.core.values.codes import DocumentType, Kind, MarketRole
from adapter.core.values.messages import LAST_REVISION, Document
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import zeros

# Revisions end at 999; the last 20 are kept for *closing* schedules, those from the cut-off on.
LAST_INTERMEDIATE_REVISION = LAST_REVISION - 20


class SentTrades(Record, frozen=True, kw_only=True):
    """The trades that a session's schedules have held so far.

    Other systems refuse a revision from which a series has vanished, so such a trade is sent as 0.
    """

    kind: ClassVar[str] = "sent_trades"
    session: str
    trades: tuple[Trade, ...]

    @property
    def key(self) -> str:
        return self.session


def send_schedule(turn: Turn, session: Session) -> Session:
    """Send the next revision of the schedule, and return the session for the caller to store.

    The neighbour tells by the document's creation time whether it is the closing schedule.
    """
    session = replace(session, revision=session.revision + 1)
    border = turn.setup.border(session.border)
    document = Document(
        kind=Kind.SCHEDULE,
        id=session.schedule_id,
        revision=session.revision,
        type=DocumentType.CONTROL_AREA_SCHEDULE,
        process=session.process,
        interval=session.span,
        domain=border.domain,
        series=tuple(line_series(session, line) for line in _lines(turn, session)),
        extra={"classification": codes.Classification.DETAIL},
    )
    turn.send(document, border.neighbour, MarketRole.SYSTEM_OPERATOR)
    return session


def send_again(turn: Turn, session: Session, skipping: int = 0) -> None:
    """Send the schedule again if this side sends any, leaving out `skipping` revision numbers."""
    # After a restore from a backup, the cut-off may be held back beyond its time. The neighbour
    # would take a schedule that is created then for the closing one, so none is sent.
    held = session.phase is SessionPhase.CORRECTING and turn.now >= session.cut_off
    sends = session.matching is not Matching.HERE and session.phase is not SessionPhase.OPEN
    # Skip at most half of the revisions that are left, so that later corrections still find one.
    skipping = min(skipping, (LAST_REVISION - session.revision) // 2)
    leaves_last_revision_free = session.revision < LAST_REVISION - 1
    if sends and not held and leaves_last_revision_free:
        turn.put(send_schedule(turn, replace(session, revision=session.revision + skipping)))


def _lines(turn: Turn, session: Session) -> list[Line]:
    """Return this side's lines under new series ids.

    The traders' own ids are not unique, and are no business of the neighbour's. Between two
    matching Tielines the lines are simply numbered; otherwise a trade keeps its id in every
    revision.
    """
    values = {trade: line.mw for trade, line in MatchView(turn, session).ours.items()}
    if session.matching is Matching.BOTH:
        numbered = enumerate(values.items(), 1)
        return [Line(str(number), session.revision, trade, mw) for number, (trade, mw) in numbered]
    sent = turn.get(SentTrades, session.id) or SentTrades(session=session.id, trades=())
    values = dict.fromkeys(sent.trades, zeros(session.span)) | values
    if len(values) > len(sent.trades):
        turn.put(replace(sent, trades=tuple(values)))
    return [Line(trade.series_id, session.revision, trade, mw) for trade, mw in values.items()]
