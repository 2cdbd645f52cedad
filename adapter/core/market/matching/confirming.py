"""Confirms a session's values to this side's parties, whichever TSO has matched them.

A `MatchView` shows a session by trade: `ours` has this side's nominations, `compared` the result of
matching, and `final` the MW that were last confirmed.
"""

from functools import reduce

from msgspec.structs import replace

from adapter.core.engine.events import SchedulesConfirmed
from adapter.core.engine.gates import GateKind
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.comparison import Values
from adapter.core.market.matching.lines import line_series
from adapter.core.market.matching.match_view import MatchView, ReportedMatchView
from adapter.core.market.matching.phases import SessionEvent, after
from adapter.core.market.matching.reports import send_confirmation
from adapter.core.market.model.auctions import Dispute
from adapter.core.market.model.flows import Flow, Trade
from adapter.core.market.model.sessions import Line, Session, last_moment
from adapter.core.market.parties import Party
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import DocumentType, Kind, MarketRole, ReasonCode
from adapter.core.values.messages import Document, Reason
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import lower_of, same_values

# The gates that end a closed session's wait for the neighbour.
WAITING_GATES = GateKind.NEIGHBOUR_OVERDUE, GateKind.FINAL_MATCH, GateKind.LAST_MOMENT


def disputed_auctions(turn: Turn, view: MatchView) -> list[str]:
    """Return the auctions whose rights are nominated here, and whose results are disputed."""
    session = view.session
    disputed = {dispute.auction for dispute in turn.find(Dispute, session.border, session.span)}
    # The rights are read only if there is a dispute.
    rights = (view.rights.get(trade.cai) for trade in view.ours) if disputed else ()
    return sorted(disputed & {right.auction for right in rights if right})


def confirm(turn: Turn, view: MatchView) -> Session:
    """Confirm the session and return it, unless a disputed auction stands in the way.

    Each party whose values are new or have changed gets a final confirmation. For an intraday
    window that covers the day so far, and is sent when the event is handled.
    """
    session = view.session
    turn.unschedule(session.id, GateKind.NEIGHBOUR_OVERDUE, GateKind.FINAL_MATCH)
    turn.clear_alarm(f"neighbour/{session.id}")
    if session.phase is not SessionPhase.CONFIRMED and (disputed := disputed_auctions(turn, view)):
        # The operator may adopt the earlier results that the neighbour still holds, as after a
        # restore ("take back"), or insist on this node's ("uphold").
        until = " before their last moment" if session.window else ""
        turn.raise_alarm(
            f"disputed/{session.book}",
            f"The {session.label} are not confirmed{until}, since the neighbour has rejected the "
            f"results of {', '.join(disputed)}. Take back the results that it holds, or uphold "
            "these.",
        )
        if not (session.window and turn.now >= last_moment(turn, session)):
            return session
    elif not (session.window and turn.find(Dispute, session.border, Interval.of_day(session.day))):
        turn.clear_alarm(f"disputed/{session.book}")
    turn.unschedule(session.id, GateKind.LAST_MOMENT)
    flows = _flows(view)
    if not session.window:
        _send_changed(turn, view, flows)
    confirmed = after(SessionEvent.CONFIRMATION, session).with_confirmed(flows)
    if session.phase is not SessionPhase.CONFIRMED or confirmed != session:
        session = turn.put(replace(confirmed, confirmed_entry=turn.entry))
    turn.emit(SchedulesConfirmed(session.border, session.day, session.timeframe))
    return session


def confirm_alone(turn: Turn, view: MatchView) -> Session:
    """Confirm on the last values that the neighbour has sent, although it owes more."""
    if not view.session.window:
        return confirm(turn, view)
    if isinstance(view, ReportedMatchView):
        # The window keeps its part of the day's reports, which later ones must not change.
        turn.put(view.reports)
    session = confirm(turn, view)
    is_confirmed = session.phase is SessionPhase.CONFIRMED
    return turn.put(replace(session, alone_entry=turn.entry)) if is_confirmed else session


def _send_changed(turn: Turn, view: MatchView, flows: tuple[Flow, ...]) -> None:
    """Send a final confirmation to each party whose flows are new or have changed."""
    before, final = view.final, {flow.trade: flow.mw for flow in flows}
    changed = {
        trade
        for trade in final
        if not (trade in before and same_values(before[trade], final[trade]))
    }
    for nomination in view.nominations:
        if any(line.trade in changed for line in nomination.lines):
            send_confirmation(turn, view, nomination, final)
    for trade in sorted(changed - view.ours.keys()):
        impose(turn, view.session, trade, final[trade])


def _flows(view: MatchView) -> tuple[Flow, ...]:
    """Return each trade's matched MW, and what curtailments since the cut-off leave of them.

    Each such curtailment has given the trade a *ceiling*: the most MW that it may keep in each
    step.
    """
    ceilings: dict[Trade, list[Values]] = {}
    for ceiling in view.session.ceilings:
        ceilings.setdefault(ceiling.trade, []).append(ceiling.mw)
    flows = []
    for trade, comparison in sorted(view.compared.items()):
        # A trade that was not nominated here is left out, unless it was confirmed before or has MW.
        # It can have MW only from a matching TSO's confirmation that the operator has accepted.
        if trade in view.ours or trade in view.final or any(comparison.confirmed):
            mw = comparison.confirmed
            after_curtailments = reduce(lower_of, ceilings.get(trade, ()), mw)
            flows.append(Flow(trade, matched_mw=mw, mw=after_curtailments))
    return tuple(flows)


def impose(turn: Turn, session: Session, trade: Trade, mw: Values) -> None:
    """Tell a party of a trade that is confirmed for it, though it did not nominate it."""
    if not turn.get(Party, party := trade.party_in(turn.setup.area)):
        return
    reason = Reason(
        ReasonCode.IMPOSED, "The matching TSO has confirmed this, though it was not nominated here."
    )
    series = line_series(session, Line(trade.series_id, version=1, trade=trade, mw=mw), reason)
    document = Document(
        kind=Kind.CONFIRMATION,
        type=DocumentType.FINAL_CONFIRMATION,
        process=session.process,
        interval=Interval.of_day(session.day),
        domain=turn.setup.border(session.border).domain,
        reasons=(Reason(ReasonCode.SCHEDULE_PARTLY_ACCEPTED, "One series is imposed."),),
        series=(replace(series, extra={"imposed": True}),),
    )
    turn.send(document, party, MarketRole.BALANCE_RESPONSIBLE)


def warn_if_revised(turn: Turn, before: Session) -> None:
    """Raise an alarm if the neighbour's late document has changed values that were confirmed."""
    current = turn.get(Session, before.id)
    if before.phase is SessionPhase.CONFIRMED and current and current.confirmed != before.confirmed:
        turn.raise_alarm(
            f"revised/{before.book}",
            f"The {before.label} were confirmed without the neighbour. Its last word has come "
            "since and differs, so revised confirmations were sent.",
        )
