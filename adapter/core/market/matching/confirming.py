"""The final confirmation to this side's parties, whichever TSO has matched."""

from functools import reduce

from msgspec.structs import replace

from adapter.core.engine.events import SchedulesConfirmed
from adapter.core.engine.gates import GateKind
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.comparison import Values
from adapter.core.market.matching.lines import line_series
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.matching.phases import SessionEvent, after
from adapter.core.market.matching.reports import send_confirmation
from adapter.core.market.model.auctions import Dispute
from adapter.core.market.model.sessions import Flow, Line, Session, SessionPhase, Trade
from adapter.core.market.parties import Party
from adapter.core.values.codes import DocumentType, Kind, MarketRole, ReasonCode
from adapter.core.values.messages import Document, Reason
from adapter.core.values.series import lower_of, same_values


def disputed_auctions(turn: Turn, board: MatchView) -> list[str]:
    """Those that this side nominates on, though the neighbour has rejected their results."""
    session = board.session
    disputed = {one.auction for one in turn.find(Dispute, session.border, session.span)}
    rights = (board.rights.get(trade.cai) for trade in board.ours) if disputed else ()
    return sorted(disputed & {right.auction for right in rights if right})


def confirm(turn: Turn, board: MatchView) -> Session:
    """Send final confirmations: the first ones, or revised ones to those whose values changed."""
    session = board.session
    turn.unschedule(session.id, GateKind.NEIGHBOUR_OVERDUE, GateKind.FINAL_MATCH)
    turn.clear_alarm(f"neighbour/{session.id}")
    if session.phase is not SessionPhase.CONFIRMED and (disputed := disputed_auctions(turn, board)):
        turn.raise_alarm(
            f"disputed/{session.id}",
            f"The {session.label} are not confirmed, since the neighbour has rejected the results "
            f"of {', '.join(disputed)}. Take back the results that it holds, or uphold these.",
        )
        return session
    turn.clear_alarm(f"disputed/{session.id}")
    flows, before = _flows(board), board.final
    final = {flow.trade: flow.mw for flow in flows}
    changed = {t for t in final if not (t in before and same_values(before[t], final[t]))}
    for nomination in board.nominations:
        if any(line.trade in changed for line in nomination.lines):
            send_confirmation(turn, board, nomination, final)
    for trade in sorted(changed - board.ours.keys()):
        _impose(turn, session, trade, final[trade])
    if session.phase is not SessionPhase.CONFIRMED or flows != session.confirmed:
        confirmed = after(SessionEvent.CONFIRMATION, session)
        session = turn.put(replace(confirmed, confirmed=flows, confirmed_entry=turn.entry))
    turn.emit(SchedulesConfirmed(session.border, session.day, session.long_term))
    return session


def _flows(board: MatchView) -> tuple[Flow, ...]:
    ceilings: dict[Trade, list[Values]] = {}
    for ceiling in board.session.ceilings:
        ceilings.setdefault(ceiling.trade, []).append(ceiling.mw)
    flows = []
    for trade, found in sorted(board.compared.items()):
        # Without a nomination here, only a confirmation that the operator accepted gives MW.
        if trade in board.ours or trade in board.final or any(found.confirmed):
            mw = found.confirmed
            flows.append(Flow(trade, mw, reduce(lower_of, ceilings.get(trade, ()), mw)))
    return tuple(flows)


def _impose(turn: Turn, session: Session, trade: Trade, mw: Values) -> None:
    if not turn.get(Party, party := trade.party_in(turn.setup.area)):
        return
    why = Reason(
        ReasonCode.IMPOSED, "The matching TSO has confirmed this, though it was not nominated here."
    )
    series = line_series(session, Line(trade.series_id, 1, trade, mw), why)
    document = Document(
        kind=Kind.CONFIRMATION,
        type=DocumentType.FINAL_CONFIRMATION,
        process=session.process,
        interval=session.span,
        domain=turn.setup.border(session.border).domain,
        reasons=(Reason(ReasonCode.SCHEDULE_PARTLY_ACCEPTED, "One series is imposed."),),
        series=(replace(series, extra={"imposed": True}),),
    )
    turn.send(document, party, MarketRole.BALANCE_RESPONSIBLE)


def warn_if_revised(turn: Turn, before: Session) -> None:
    """For a session that was confirmed without the neighbour's last word, which has now come."""
    now = turn.get(Session, before.id)
    if before.phase is SessionPhase.CONFIRMED and now and now.confirmed != before.confirmed:
        turn.raise_alarm(
            f"revised/{before.id}",
            f"The {before.label} were confirmed without the neighbour. Its last word has come "
            "since and differs, so revised confirmations were sent.",
        )
