"""Confirming exactly what the neighbour has matched, and passing its reports on."""

from datetime import datetime
from functools import reduce

from msgspec.structs import replace

from adapter.core.engine.turn import Turn
from adapter.core.market.matching import as_equal, as_matching_tso
from adapter.core.market.matching.confirming import confirm
from adapter.core.market.matching.match_view import MatchView, ReportedMatchView
from adapter.core.market.matching.neighbour_reports import Report
from adapter.core.market.matching.reports import (
    News,
    first_difference,
    nominations_by_party,
    send_anomalies,
    send_confirmation,
    trades_by_party,
)
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.sessions import Ceiling, Session, SessionPhase
from adapter.core.market.parties import Party
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import MINUTE
from adapter.core.values.codes import ReasonCode
from adapter.core.values.series import MAX_MW, lower_of, same_values, stretch


def overdue_at(turn: Turn, session: Session) -> datetime:
    """Return the time by which the matching TSO's final confirmation should have come."""
    after_final_match = as_matching_tso.final_at(turn, session) + MINUTE
    return max(as_equal.overdue_at(turn, session), after_final_match)


def match(turn: Turn, board: MatchView) -> None:
    assert isinstance(board, ReportedMatchView)
    if (rejected := board.told.rejected) and not excess_in(board, rejected):
        # The right or the nomination that it was above has come since.
        turn.clear_alarm(f"confirmation/{board.session.id}")
        turn.put(replace(board.told, confirmation=rejected, rejected=None))
        board = ReportedMatchView(turn, turn.put(with_their_curtailments(board.session, rejected)))
    session, final = board.session, board.told.final
    if session.phase is not SessionPhase.CONFIRMED:
        _pass_on(turn, board)
    if session.phase is SessionPhase.CORRECTING:
        return
    if final and not final.accepted and (excess := excess_in(board, final)):
        # A nomination or a right has been lowered since it came.
        object_to(turn, session, final, excess)
        if session.phase is not SessionPhase.CONFIRMED:
            return
        board = ReportedMatchView(turn, turn.put(_within_curtailed_rights(turn, board, final)))
    if final or session.phase is SessionPhase.CONFIRMED or not board.ours:
        confirmed = confirm(turn, board)
        _watch_curtailments(turn, confirmed, board)


def _within_curtailed_rights(turn: Turn, board: MatchView, final: Report) -> Session:
    """An auction office's curtailment holds at once, as this TSO's own does."""
    session, ceilings = board.session, list(board.session.ceilings)
    notices = turn.find(Curtailment, session.border, session.span)
    for trade, found in board.against({line.trade: line.mw for line in final.lines}).items():
        right = board.rights.get(trade.cai)
        along = [one for one in notices if one.direction.out_area == trade.out_area]
        fits, agreed = (Bands.of(session.span, mw) for mw in (found.confirmed, found.agreed))
        cut = (agreed - fits).where(Bands.total(one.hours for one in along))
        if cut and right and not right.office:
            free = Bands.flat(session.span, MAX_MW)
            mw = free - free.where(cut) + fits.where(cut)
            ceiling = Ceiling(trade, mw.steps(session.span, mw.step_minutes), False)
            ceilings += [ceiling] * (ceiling not in ceilings)
    return replace(session, ceilings=tuple(ceilings))


def _pass_on(turn: Turn, board: ReportedMatchView) -> None:
    """Once for each report, to the parties for whom it holds news."""
    told, news, own = board.told, News(turn, board.session), nominations_by_party(board)
    results, anomalies = (
        bool(report and not report.final and news.to(name, report.entry))
        for name, report in (("results", told.confirmation), ("anomalies", told.anomalies))
    )
    if not (results or anomalies):
        return
    for party, trades in trades_by_party(turn, board).items():
        state = [
            (trade, board.compared[trade].ours, board.compared[trade].confirmed) for trade in trades
        ]
        for nomination in own.get(party, ()) if results and news.to(party, state) else ():
            send_confirmation(turn, board, nomination, None)
        faults = [
            (trade, board.compared[trade][:2]) for trade in trades if trade in board.anomalies
        ]
        if turn.get(Party, party) and news.to(f"{party}/anomalies", faults):
            send_anomalies(turn, board, party, trades, own.get(party, ()))
    news.keep()


def excess_in(board: MatchView, report: Report) -> str:
    """Where a final confirmation is above this side's nominations or the rights, if anywhere."""
    told = {line.trade: line.mw for line in report.lines}
    for trade, found in board.against(told).items():
        if found.theirs is None or found.theirs == found.confirmed:
            continue
        limit, what = found.agreed, "nominated here"
        if found.theirs == found.agreed:
            limit, what = found.confirmed, "fit the right"
        where = first_difference(
            board.session, found.theirs, limit, f"{{}} MW confirmed, {{}} MW {what}"
        )
        return f"{trade.out_party} to {trade.in_party} under CAI {trade.cai}, {where}"
    return ""


def object_to(turn: Turn, session: Session, report: Report, excess: str) -> None:
    turn.tag(session.border, session.span)
    turn.put(replace(ReportedMatchView(turn, session).told, rejected=report))
    turn.raise_alarm(
        f"confirmation/{session.id}",
        f"The matching TSO's final confirmation {report.document} of the {session.label} is too "
        f"high: {excess} Have it send another, or use accept-confirmation.",
    )


def with_their_curtailments(session: Session, report: Report) -> Session:
    """What a revised confirmation takes away for a curtailment is compensated as one."""
    ceilings = [one for one in session.ceilings if not one.inferred]
    matched = {flow.trade: flow.matched_mw for flow in session.confirmed}
    for line in report.lines:
        causes = {reason.code for reason in line.reasons}
        if ReasonCode.CURTAILMENT in causes and line.trade in matched:
            own = (one.mw for one in ceilings if one.trade == line.trade)
            before = reduce(lower_of, own, matched[line.trade])
            count = max(len(before), len(line.mw))
            steps = zip(stretch(line.mw, count), stretch(before, count), strict=True)
            mw = tuple(now if now < was else MAX_MW for now, was in steps)
            if min(mw) < MAX_MW:
                ceilings.append(
                    Ceiling(line.trade, mw, ReasonCode.FORCE_MAJEURE in causes, inferred=True)
                )
    return replace(session, ceilings=tuple(ceilings))


def _watch_curtailments(turn: Turn, session: Session, board: ReportedMatchView) -> None:
    told, name = board.holding if board.told.final else {}, f"curtailed/{session.id}"
    if all(f.trade not in told or same_values(f.mw, told[f.trade].mw) for f in session.confirmed):
        turn.clear_alarm(name)
    else:
        turn.alarm_while(
            name,
            f"The {session.label} are curtailed here, but the matching TSO still confirms more. "
            "This ends when it sends a final confirmation with the curtailed values.",
        )
