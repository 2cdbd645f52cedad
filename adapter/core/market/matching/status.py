"""Answers a trader's status request, which asks how its nominations for a day stand."""

from datetime import datetime

from adapter.core.engine.senders import Sender
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.intraday.day import DayView
from adapter.core.market.matching.intraday.finals import send_finals_again
from adapter.core.market.matching.lines import PROCESSES, delivery_day
from adapter.core.market.matching.match_view import MatchView, load_match_view
from adapter.core.market.matching.reports import send_anomalies, send_confirmation, trades_by_party
from adapter.core.market.model.sessions import IntradayDay, Session
from adapter.core.values.calendar import YEARS, Interval, local
from adapter.core.values.codes import DocumentType, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.phases import SessionPhase
from adapter.core.values.timeframes import Timeframe


def _attribute(document: Document, ending: str) -> str:
    """Return the value of the request's first attribute whose name ends so, or ""."""
    attributes = document.extra.get("attributes", ())
    assert isinstance(attributes, tuple)
    found = (
        attribute.get("value", "")
        for attribute in attributes
        if attribute["name"].lower().endswith(ending.lower())
    )
    return str(next(found, ""))


def asked_interval(document: Document) -> Interval:
    """Return the interval that a status request asks about, from its header or its attributes."""
    if document.interval:
        return document.interval
    text = _attribute(document, "timeInterval")
    try:
        start, end = map(datetime.fromisoformat, text.split("/"))
        if start.tzinfo and end.tzinfo and start.year in YEARS and end.year in YEARS:
            return Interval(start, end)
    except ValueError:
        pass
    raise Refusal(
        ReasonCode.INTERVAL,
        f"The request is for {text or 'no day'}; expected the attribute "
        "schedule_Time_Period.timeInterval with a value like 2027-01-11T23:00Z/2027-01-12T23:00Z.",
    )


def receive_status_request(turn: Turn, sender: Sender, document: Document) -> None:
    """Send the trader its present confirmations and anomalies for each session of that day."""
    if document.type != DocumentType.INFORMATION_REQUEST:
        raise Refusal(
            ReasonCode.MARKET_RULE, f"The document type is {document.type}; expected A59."
        )
    subject = document.subject or _attribute(document, "subject_MarketParticipant.mRID")
    if subject not in ("", sender.eic):
        raise Refusal(ReasonCode.PARTY, f"The request is about {subject}; expected {sender.eic}.")
    day = Interval.of_day(delivery_day(asked_interval(document)))
    process = document.process or _attribute(document, "processType")
    # Without a known process type, all timeframes are asked for.
    timeframes = PROCESSES.get(process, tuple(Timeframe))
    for border in turn.setup.borders:
        for session in turn.find(Session, border.name, day, lambda session: not session.window):
            if session.timeframe in timeframes:
                _answer(turn, sender.eic, load_match_view(turn, session))
        for intraday in turn.find(IntradayDay, border.name, day):
            if Timeframe.INTRADAY in timeframes:
                _answer_for_intraday(turn, sender.eic, DayView(turn, intraday))
    if not (turn.outgoing or turn.warnings):
        turn.warn(ReasonCode.INFORMATION, f"{sender.eic} has nominated nothing for {day.local()}.")


def _answer(turn: Turn, party: str, view: MatchView) -> None:
    session = view.session
    own = [nomination for nomination in view.nominations if nomination.party == party]
    confirmed = session.phase is SessionPhase.CONFIRMED
    # Matching has a result once the gate has closed and the neighbour's schedule has come.
    is_matched = confirmed or (
        session.phase is not SessionPhase.OPEN and view.neighbour is not None
    )
    for nomination in own:
        turn.tag(session.border, session.span)
        # Without final values, the confirmation is an intermediate one.
        final = {flow.trade: flow.mw for flow in session.confirmed} if confirmed else None
        send_confirmation(turn, view, nomination, final, matched=is_matched)
    if is_matched:
        send_anomalies(turn, view, party, trades_by_party(turn, view).get(party, []), own)
    elif own:
        turn.warn(
            ReasonCode.INFORMATION,
            f"The {session.label} are not matched yet; their gate is at {local(session.gate)}.",
        )


def _answer_for_intraday(turn: Turn, party: str, day: DayView) -> None:
    """Send the final confirmation of the day so far, and how the open windows stand."""
    view = day.match_view
    own = [nomination for nomination in view.nominations if nomination.party == party]
    if own:
        turn.tag(view.session.border, view.session.span)
        send_finals_again(turn, day, party)
    if day.is_over:
        return
    for nomination in own:
        send_confirmation(turn, view, nomination, None, matched=view.neighbour is not None)
    if view.neighbour:
        send_anomalies(turn, view, party, trades_by_party(turn, view).get(party, []), own)
