"""Receives the neighbouring TSO's control area schedule, which lists its side's nominations.

Where both TSOs match, a schedule that is dated at the cut-off or later is the neighbour's *closing*
schedule: its last word, on which the session is confirmed.

A `Line` is one nominated series. A `MatchView` of a session has this side's lines as `ours`, the
neighbour's last schedule as `neighbour`, that schedule's lines as `theirs`, and the confirmed MW as
`final`.
"""

from datetime import date, timedelta

from msgspec.structs import replace

from adapter.core.engine.amendments import CLOSING_BY_ARRIVAL
from adapter.core.engine.revisions import Submission, next_revision
from adapter.core.engine.senders import Sender
from adapter.core.engine.setup import Border, Matching
from adapter.core.engine.stamps import stamp_against
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.matching.confirming import confirm, warn_if_revised
from adapter.core.market.matching.cycle import match
from adapter.core.market.matching.intraday.neighbour_schedule import (
    check_repeated,
    take_schedule,
    without_closed_faults,
)
from adapter.core.market.matching.lines import (
    INTRADAY_PROCESSES,
    PROCESSES,
    delivery_day,
    matching_period,
    read_line,
    timeframes_of,
)
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.matching.nominations import MAX_DAYS_AHEAD
from adapter.core.market.matching.reports import report_changes
from adapter.core.market.matching.waiting import wait_for_corrections
from adapter.core.market.model.sessions import (
    SCHEDULE_PREFIX,
    IntradayDay,
    Line,
    NeighbourSchedule,
    Session,
    ensure_stored,
    is_before_our_time,
    session_for,
)
from adapter.core.values.calendar import DAY, Interval, day_of, local
from adapter.core.values.codes import DocumentType, Process, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import has_intraday, same_values
from adapter.core.values.timeframes import Timeframe


def border_with(turn: Turn, sender: Sender, document: Document) -> Border:
    """Return the border that a neighbour's document is about, even if it has no series."""
    theirs = [border for border in turn.setup.borders if border.neighbour == sender.eic]
    if not theirs:
        raise Refusal(
            ReasonCode.SENDER, f"{sender.eic} is not the neighbouring TSO on any border here."
        )
    areas = {area for series in document.series for area in (series.out_area, series.in_area)}
    named = [
        border
        for border in theirs
        if border.neighbour_area in areas or document.domain in (border.neighbour_area, border.code)
    ]
    # A document that names no border will do if this neighbour has only one.
    candidates = named or theirs
    if len(candidates) > 1:
        raise Refusal(ReasonCode.AREA, "The domain and the series must name exactly one border.")
    return candidates[0]


def require_near(turn: Turn, day: date) -> None:
    """Refuse a delivery day that is implausibly far from today."""
    if abs(day - day_of(turn.now)) > DAY * MAX_DAYS_AHEAD:
        raise Refusal(ReasonCode.GATE, f"{day} is more than {MAX_DAYS_AHEAD} days away.")


def receive_control_area_schedule(turn: Turn, sender: Sender, document: Document) -> None:
    """Check the neighbour's schedule, and take it into each session that it speaks for."""
    if document.type != DocumentType.CONTROL_AREA_SCHEDULE:
        raise Refusal(
            ReasonCode.SENDER, f"The document type is {document.type}; a TSO's schedule has A04."
        )
    border, day = border_with(turn, sender, document), delivery_day(document.interval)
    require_near(turn, day)
    found = (session_for(turn, border, day, timeframe) for timeframe in timeframes_of(document))
    sessions = {session.timeframe: session for session in found if session}
    if not sessions:
        raise Refusal(
            ReasonCode.MARKET_RULE, f"{border.name} has no process of type {document.process}."
        )
    lines = _read_lines(turn, border, day, document, sessions)
    # The neighbour has one document for each border, day and process type. Its revision must rise.
    slot = f"{sender.eic}/schedule/{border.name}/{day}/{document.process}"
    revision = next_revision(turn.get(Submission, slot), document)
    turn.put(Submission(slot=slot, document=document.id, revision=revision))
    turn.tag(border.name, Interval.of_day(day))
    intraday = sessions.pop(Timeframe.INTRADAY, None)
    # A schedule of all timeframes repeats the long-term and daily series during the day.
    during_the_day = document.process == Process.INTRADAY_TOTAL or bool(
        lines.get(Timeframe.INTRADAY)
    )
    all_confirmed = all(session.phase is SessionPhase.CONFIRMED for session in sessions.values())
    for timeframe, session in sessions.items():
        if during_the_day and is_before_our_time(turn, session):
            continue
        if during_the_day and session.phase is SessionPhase.CONFIRMED:
            check_repeated(turn, session, document, lines[timeframe])
        elif lines[timeframe] or document.process != Process.INTRADAY_TOTAL:
            alone = len(sessions) == 1 and not (intraday and len(PROCESSES[document.process]) > 1)
            _take(turn, session, document, lines[timeframe], alone, all_confirmed)
    if isinstance(intraday, IntradayDay):
        repeated = tuple(line for timeframe in sessions for line in lines[timeframe])
        theirs = _schedule(turn, intraday, document, lines[Timeframe.INTRADAY])
        _take_intraday(turn, intraday, document, replace(theirs, repeated=repeated))


def _take(
    turn: Turn,
    session: Session,
    document: Document,
    lines: list[Line],
    alone: bool,
    all_confirmed: bool,
) -> None:
    """Take the schedule into a long-term or daily session. With `alone`, it is for no other."""
    wait_for_corrections(turn, session)
    ensure_stored(turn, session)
    if session.matching is Matching.NEIGHBOUR:
        _warn_of_no_use(turn, session)
    elif session.matching is Matching.BOTH:
        _take_as_equal(turn, session, document, lines)
    elif lines or alone or _gate_has_come(turn, session):
        # This node alone matches. Having no series for a session means "nothing is nominated"
        # only if the document is for that session alone, or if the session's gate has come.
        _take_as_matching_tso(turn, session, document, lines, all_confirmed)


def _take_intraday(
    turn: Turn, day: IntradayDay, document: Document, theirs: NeighbourSchedule
) -> None:
    """Take the schedule into the day's windows, unless it says nothing of them."""
    if not theirs.lines and document.process not in INTRADAY_PROCESSES:
        # Process type A17 is also used on the day before, when there are no intraday series yet.
        last = turn.get(NeighbourSchedule, day.id)
        if not (last.process == document.process if last else _gate_has_come(turn, day)):
            return
    if day.matching is Matching.NEIGHBOUR:
        _warn_of_no_use(turn, day)
        return
    ensure_stored(turn, day)
    if day.matching is Matching.BOTH:
        theirs = _dated_by_arrival(turn, day, theirs)
    take_schedule(turn, day, theirs, matching_period(document, day.span))


def _warn_of_no_use(turn: Turn, session: Session) -> None:
    turn.warn(ReasonCode.INFORMATION, f"You match the {session.label}; this schedule is not used.")


def _read_lines(
    turn: Turn, border: Border, day: date, document: Document, sessions: dict[Timeframe, Session]
) -> dict[Timeframe, list[Line]]:
    """Return the document's lines by timeframe.

    A CAI that is unknown here is no fault: such a series matches nothing and is confirmed at 0 MW.
    """
    faults, seen = Faults(), set()
    # A series' object aggregation code is kept so that answers can repeat it. That is not done for
    # a sender whose documents still have the ENTSO-E codes of release 0.1.0, not the current ones.
    keep_aggregation = turn.codes_of(document.sender).current
    lines: dict[Timeframe, list[Line]] = {timeframe: [] for timeframe in sessions}
    span, unmatched = Interval.of_day(day), 0
    repeats = document.process == Process.INTRADAY_TOTAL or (
        document.process == Process.SCHEDULE_DAY and has_intraday(document.series)
    )
    for series in document.series:
        with faults.collecting():
            crossed, _ = turn.setup.direction_between(series.id, series.out_area, series.in_area)
            if crossed != border:
                raise Refusal(ReasonCode.AREA, f"Series {series.id} does not cross {border.name}.")
            timeframe = Timeframe.of(series.contract)
            try:
                line = read_line(series, span, keep_aggregation)
            except Refusal:
                if timeframe is not Timeframe.INTRADAY or timeframe not in sessions:
                    raise
                usable = without_closed_faults(turn, sessions[timeframe], series)
                line = read_line(usable, span, keep_aggregation)
                turn.warn(
                    ReasonCode.QUANTITY, f"Series {series.id} has invalid MW in closed steps."
                )
            if line.trade in seen:
                raise Refusal(
                    ReasonCode.SERIES_CONFLICT,
                    f"Series {series.id} repeats another's parties and CAI.",
                )
            seen.add(line.trade)
            if timeframe not in lines and repeats:
                unmatched += 1
                continue
            if timeframe not in lines:
                raise Refusal(
                    ReasonCode.MARKET_RULE,
                    f"Series {series.id} has contract type {series.contract}, which process type "
                    f"{document.process} does not cover on {border.name}.",
                )
            lines[timeframe].append(line)
    faults.refuse_if_any()
    if unmatched:
        turn.warn(
            ReasonCode.INFORMATION,
            f"{unmatched} series are of a timeframe for which {border.name} has no rulebook here, "
            "and are left out.",
        )
    return lines


def _slack(turn: Turn, session: Session) -> timedelta:
    """Return how far the neighbour's clock may be ahead of this node's."""
    return timedelta(seconds=turn.rules(session.edition).nomination.clock_slack_seconds)


def _gate_has_come(turn: Turn, session: Session) -> bool:
    return turn.now + _slack(turn, session) >= session.gate


def _require_unchanged(view: MatchView, lines: list[Line]) -> None:
    """Refuse lines that differ from the neighbour's last schedule."""
    old = {trade: line.mw for trade, line in view.theirs.items()}
    same = all(line.trade in old and same_values(old[line.trade], line.mw) for line in lines)
    if len(old) != len(lines) or not same:
        raise Refusal(
            ReasonCode.GATE,
            f"The {view.session.label} are confirmed on your last schedule, which stands.",
        )


def _take_as_equal(turn: Turn, session: Session, document: Document, lines: list[Line]) -> None:
    """Store the schedule and match again, where both TSOs match.

    Once the session is confirmed with nominations on this side, it is changed only by a closing
    schedule, and only if none has come before.
    """
    view = MatchView(turn, session)
    if view.neighbour_has_closed and session.phase is SessionPhase.CONFIRMED:
        _require_unchanged(view, lines)
        return
    theirs = _dated_by_arrival(turn, session, _schedule(turn, session, document, lines))
    is_closing = theirs.created >= session.cut_off
    # Without nominations on this side (`ours`), there is no confirmed value to protect.
    if session.phase is SessionPhase.CONFIRMED and view.ours and not is_closing:
        turn.warn(
            ReasonCode.INFORMATION,
            f"The {session.label} are confirmed; only a closing schedule can change them.",
        )
        return
    turn.put(theirs)
    match(turn, session)
    warn_if_revised(turn, session)


@changed_by(CLOSING_BY_ARRIVAL)
def _dated_by_arrival(turn: Turn, session: Session, theirs: NeighbourSchedule) -> NeighbourSchedule:
    """Return the schedule, with `created` no later than its arrival plus the slack for clocks.

    If that moves `created`, the date that the neighbour stated is kept in `dated`.
    """
    latest = turn.now + _slack(turn, session)
    if theirs.created <= latest:
        return theirs
    if turn.now < session.cut_off <= theirs.created:
        came = stamp_against(turn.now, session.cut_off)
        turn.warn(
            ReasonCode.INFORMATION,
            f"It is dated {local(theirs.created)} but came at {came}, before the cut-off, so it is "
            "not your closing schedule.",
        )
    return replace(theirs, created=latest, dated=theirs.created)


def closing_acknowledged(turn: Turn, session: Session) -> None:
    """Confirm the session if the neighbour's closing schedule came just before the cut-off.

    This is called when the neighbour acknowledges this side's closing schedule. If the neighbour is
    a Tieline whose clock is too far ahead, its own closing schedule has arrived too early to count
    as closing, and it will send no other. That schedule is recognised by an id of Tieline's form,
    and by a stated date (`dated`) of exactly the cut-off. Should a later schedule come all the
    same, it revises the confirmation.
    """
    view, theirs = MatchView(turn, session), turn.get(NeighbourSchedule, session.book)
    if not (theirs and theirs.dated and session.phase is SessionPhase.CLOSED):
        return
    # Any later schedule of the day closes an intraday window too.
    if theirs.dated < session.cut_off or (theirs.dated > session.cut_off and not session.window):
        return
    # The id is like CAS-HR-HU-D-20270112. The neighbour names the border from its own side, so only
    # the parts before and after that name are compared.
    ending = session.book.removeprefix(session.border)
    if theirs.document.startswith(SCHEDULE_PREFIX) and theirs.document.endswith(ending):
        turn.tag(session.border, session.span)
        report_changes(turn, view)
        confirm(turn, view)


def _take_as_matching_tso(
    turn: Turn, session: Session, document: Document, lines: list[Line], all_confirmed: bool
) -> None:
    """Store the schedule and match again, where this node is the matching TSO.

    `all_confirmed` says whether every session that the document speaks for is confirmed.
    """
    view = MatchView(turn, session)
    if not lines and view.neighbour and view.neighbour.process != document.process:
        # An empty schedule does not withdraw series that came under another process type.
        return
    if session.phase is SessionPhase.CONFIRMED and view.neighbour and view.ours:
        # The session is confirmed with nominations on this side, so the neighbour may not change
        # its schedule. It may repeat either the MW that it nominated or those that were confirmed.
        # A trade that is not in `final` was confirmed at 0 MW.
        as_confirmed = {line.trade for line in lines} == view.theirs.keys() and all(
            same_values(view.final.get(line.trade, (0,)), line.mw) for line in lines
        )
        if as_confirmed:
            # Put the nominated MW back, so that the schedule counts as unchanged.
            lines = [replace(line, mw=view.theirs[line.trade].mw) for line in lines]
        _require_unchanged(view, lines)
    if session.phase is SessionPhase.CONFIRMED and view.neighbour and not all_confirmed:
        # The document is for both sessions, and only this one is confirmed. Matching this one again
        # would answer with a final confirmation that lacks the other session's series. The
        # neighbour would then take those series as confirmed at 0 MW.
        return
    if session.phase is SessionPhase.OPEN:
        turn.warn(
            ReasonCode.INFORMATION, f"It is matched from the gate on, at {local(session.gate)}."
        )
    turn.put(_schedule(turn, session, document, lines))
    match(turn, session)
    warn_if_revised(turn, session)


def _schedule(
    turn: Turn, session: Session, document: Document, lines: list[Line]
) -> NeighbourSchedule:
    return NeighbourSchedule(
        session=session.id,
        party=document.sender,
        role=document.sender_role,
        process=document.process,
        document=document.id,
        revision=document.revision,
        entry=turn.entry,
        created=document.created or turn.now,
        lines=tuple(lines),
    )


@_dated_by_arrival.superseded
def _dated_as_stated(turn: Turn, session: Session, theirs: NeighbourSchedule) -> NeighbourSchedule:
    """Trust the schedule's own date, however early it came."""
    return theirs
