"""Matching where the neighbour is the matching TSO, and this node confirms the neighbour's results.

The neighbour's intermediate reports are passed on to the parties here. Its final confirmation is
adopted, unless that is above a nomination or a right; then it is kept as `rejected` and waits for
the operator, who may accept it all the same.

A *ceiling* is the most MW that a curtailment after the cut-off leaves to one trade. It is MAX_MW in
the steps that are not cut. In a comparison, `ours` is what was nominated here and `theirs` the
neighbour's value; `agreed` is the lower of the two, and `confirmed` as much of that as fits the
right.
"""

from datetime import datetime
from functools import reduce

from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.market.matching import as_equal, as_matching_tso
from adapter.core.market.matching.confirming import confirm
from adapter.core.market.matching.match_view import MatchView, ReportedMatchView
from adapter.core.market.matching.neighbour_reports import NeighbourReports, Report
from adapter.core.market.matching.reports import (
    ReportLog,
    first_difference,
    nominations_by_party,
    send_anomalies,
    send_confirmation,
    trades_by_party,
)
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.sessions import Ceiling, Session
from adapter.core.market.parties import Party
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import MINUTE, Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import MAX_MW, lower_of, same_values, stretch


def overdue_at(turn: Turn, session: Session) -> datetime:
    """Return the time by which the matching TSO's final confirmation should have come."""
    after_final_match = as_matching_tso.final_at(turn, session) + MINUTE
    # The rulebook's time to wait for the neighbour after the cut-off applies here too.
    end_of_patience = as_equal.overdue_at(turn, session)
    return max(end_of_patience, after_final_match)


def match(turn: Turn, view: MatchView) -> None:
    """Pass on the neighbour's reports, and confirm once its final confirmation has come."""
    assert isinstance(view, ReportedMatchView)
    if (rejected := view.reports.rejected) and not excess_in(view, rejected):
        # The confirmation was too high when it came, but a right or a nomination has risen since.
        turn.put(replace(view.reports, confirmation=rejected, rejected=None))
        end_objection(turn, view.session)
        view = ReportedMatchView(turn, turn.put(with_their_curtailments(view.session, rejected)))
    session, final = view.session, view.reports.final
    # The reports on an intraday window cover its whole day, and are passed on as such.
    if session.phase is not SessionPhase.CONFIRMED and not session.window:
        pass_on(turn, view)
    if session.phase is SessionPhase.CORRECTING:
        return  # Nothing is confirmed before the cut-off.
    # `final.accepted` says that the operator has accepted it although it is too high.
    if final and not final.accepted and (excess := excess_in(view, final)):
        # The confirmation fitted when it came, but a nomination or a right has been lowered since.
        object_to(turn, session, final, excess)
        if session.phase is not SessionPhase.CONFIRMED:
            return
        # The parties already have final values, which must follow any curtailment of their rights.
        view = ReportedMatchView(turn, turn.put(_within_curtailed_rights(turn, view, final)))
    # With nothing nominated here, every value is 0, so there is no need to wait for the neighbour.
    if final or session.phase is SessionPhase.CONFIRMED or not view.ours:
        confirmed = confirm(turn, view)
        _watch_curtailments(turn, confirmed, view)


def _within_curtailed_rights(turn: Turn, view: MatchView, final: Report) -> Session:
    """Return the session with a ceiling on each trade whose right an auction office has curtailed.

    Such a curtailment holds at once, without waiting for the matching TSO to revise its values.
    """
    session, ceilings = view.session, list(view.session.ceilings)
    curtailments = turn.find(Curtailment, session.border, session.span)
    for trade, comparison in view.against({line.trade: line.mw for line in final.lines}).items():
        right = view.rights.get(trade.cai)
        same_direction = [
            curtailment
            for curtailment in curtailments
            if curtailment.direction.out_area == trade.out_area
        ]
        fits, agreed = (
            Bands.of(session.span, mw) for mw in (comparison.confirmed, comparison.agreed)
        )
        curtailed_hours = Bands.total(curtailment.hours for curtailment in same_direction)
        cut = (agreed - fits).where(curtailed_hours)
        # `right.office` is false if the right is only a copy of one in another office's register.
        if cut and right and not right.office:
            # The ceiling is what fits the right wherever there is a cut, and unlimited elsewhere.
            unlimited = Bands.flat(session.span, MAX_MW)
            mw = unlimited - unlimited.where(cut) + fits.where(cut)
            ceiling = Ceiling(trade, mw.steps(session.span, mw.step_minutes), force_majeure=False)
            if ceiling not in ceilings:
                ceilings.append(ceiling)
    return replace(session, ceilings=tuple(ceilings))


def pass_on(turn: Turn, view: ReportedMatchView) -> None:
    """Pass each new intermediate report on, to the parties for which it changes something."""
    reports, log, own = view.reports, ReportLog(turn, view.session), nominations_by_party(view)

    # `log.update(key, state)` notes the state, and returns whether it differs from the last one
    # under that key. Here the state is a report's entry number, and below it is what a party has
    # been told.
    def is_new_intermediate(key: str, report: Report | None) -> bool:
        return report is not None and not report.final and log.update(key, report.entry)

    new_results = is_new_intermediate("results", reports.confirmation)
    new_anomalies = is_new_intermediate("anomalies", reports.anomalies)
    if not (new_results or new_anomalies):
        return
    for party, trades in trades_by_party(turn, view).items():
        state = [
            (trade, view.compared[trade].ours, view.compared[trade].confirmed) for trade in trades
        ]
        if new_results and log.update(party, state):
            for nomination in own.get(party, ()):
                send_confirmation(turn, view, nomination, final=None)
        faults = [
            (trade, (view.compared[trade].ours, view.compared[trade].theirs))
            for trade in trades
            if trade in view.anomalies
        ]
        # A trade that only the neighbour has may name a party that is not registered here.
        if turn.get(Party, party) and log.update(f"{party}/anomalies", faults):
            send_anomalies(turn, view, party, trades, own.get(party, ()))
    log.save()


def excess_in(view: MatchView, report: Report) -> str:
    """Describe where a confirmation is first above a nomination or a right, or return ""."""
    reported = {line.trade: line.mw for line in report.lines}
    for trade, comparison in view.against(reported).items():
        if comparison.theirs is None or comparison.theirs == comparison.confirmed:
            continue  # The report omits the trade, or its MW fit both the nomination and the right.
        within_nomination = comparison.theirs == comparison.agreed
        if within_nomination:
            limit, what = comparison.confirmed, "fit the right"
        else:
            limit, what = comparison.agreed, "nominated here"
        where = first_difference(
            view.session, comparison.theirs, limit, f"{{}} MW confirmed, {{}} MW {what}"
        )
        return f"{trade.out_party} to {trade.in_party} under CAI {trade.cai}, {where}"
    return ""


def object_to(turn: Turn, session: Session, report: Report, excess: str) -> None:
    """Set a final confirmation aside as too high, and raise an alarm for the operator.

    The windows of an intraday day share one alarm.
    """
    turn.tag(session.border, session.span)
    turn.put(replace(ReportedMatchView(turn, session).reports, rejected=report))
    count = len(rejected_windows(turn, session)) if session.window else 1
    more = f" The same holds for {count - 1} more windows of that day." if count > 1 else ""
    turn.raise_alarm(
        f"confirmation/{session.book}",
        f"The matching TSO's final confirmation {report.document} of the {session.label} is too "
        f"high: {excess}{more} Have it send another, or use accept-confirmation.",
    )


def end_objection(turn: Turn, session: Session) -> None:
    """Clear the alarm about a rejected confirmation, unless another window still has one."""
    name = f"confirmation/{session.book}"
    if turn.get(Alarm, name) and not (session.window and rejected_windows(turn, session)):
        turn.clear_alarm(name)


def rejected_windows(records: Records, session: Session) -> list[Session]:
    """Return the windows of the session's intraday day whose final confirmation was rejected."""
    windows = records.find(
        Session,
        session.border,
        Interval.of_day(session.day),
        lambda other: other.book == session.book,
    )
    return [
        window
        for window in windows
        if (reports := records.get(NeighbourReports, window.id)) and reports.rejected
    ]


def with_their_curtailments(session: Session, report: Report) -> Session:
    """Return the session with a ceiling wherever the report lowers a trade for a curtailment.

    The MW that are lost there are then compensated like those of any other curtailment.
    """
    # The ceilings made here are marked `inferred`. Those from an earlier report are dropped.
    ceilings = [ceiling for ceiling in session.ceilings if not ceiling.inferred]
    # `session.confirmed` has a flow for each confirmed trade: `matched_mw` before any curtailment,
    # and `mw` after it.
    matched = {flow.trade: flow.matched_mw for flow in session.confirmed}
    for line in report.lines:
        causes = {reason.code for reason in line.reasons}
        if ReasonCode.CURTAILMENT in causes and line.trade in matched:
            own = (ceiling.mw for ceiling in ceilings if ceiling.trade == line.trade)
            # What the trade would have without this report: its matched MW, cut to each ceiling.
            before = reduce(lower_of, own, matched[line.trade])
            count = max(len(before), len(line.mw))  # Compare the two at the finer resolution.
            steps = zip(stretch(line.mw, count), stretch(before, count), strict=True)
            mw = tuple(now if now < was else MAX_MW for now, was in steps)
            if min(mw) < MAX_MW:
                ceilings.append(
                    Ceiling(line.trade, mw, ReasonCode.FORCE_MAJEURE in causes, inferred=True)
                )
    return replace(session, ceilings=tuple(ceilings))


def _watch_curtailments(turn: Turn, session: Session, view: ReportedMatchView) -> None:
    """Keep an alarm up while the matching TSO confirms more than a curtailment here has left."""
    reported = view.confirmation_lines if view.reports.final else {}
    alarm = f"curtailed/{session.id}"
    # This node has confirmed the reported MW, less any curtailment here. So only a curtailment
    # makes the two differ.
    if all(
        flow.trade not in reported or same_values(flow.mw, reported[flow.trade].mw)
        for flow in session.confirmed
    ):
        turn.clear_alarm(alarm)
    else:
        # Unlike `raise_alarm`, this leaves an alarm that is already up as it is.
        turn.raise_or_clear_alarm(
            alarm,
            f"The {session.label} are curtailed here, but the matching TSO still confirms more. "
            "This ends when it sends a final confirmation with the curtailed values.",
        )
