"""Keeps intraday from a neighbour whose Tieline is too old for it.

Release 0.2.1 rejects every document that has an intraday series, whatever else is in it, and each
rejection raises an alarm on both sides. So the first one raises a single alarm here. While that
stands, the neighbour gets no intraday series, and the border's other timeframes go on undisturbed.
It ends when the neighbour sends an intraday document, or when the operator clears it.
"""

import re

from msgspec.structs import replace

from adapter.core.engine.events import AlarmCleared
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.setup import Border
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.market.matching.intraday.sending import send_day_again
from adapter.core.market.matching.neighbour_reports import NeighbourReports
from adapter.core.market.model.node_notices import LIMIT
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import IntradayDay, NeighbourSchedule
from adapter.core.market.rights.notices import send_rights_to_neighbour
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import Contract, Process, ReasonCode
from adapter.core.values.messages import Document
from adapter.core.values.timeframes import Timeframe

_TOPIC = "no-intraday/"
# The id of an intraday schedule, announcement or result that this node has sent.
_INTRADAY_ID = re.compile(r"(?:CAS|SPEC|TAR)-(?P<direction>.+)-I[0-9]{0,2}-(?P<day>[0-9]{8})")


def note_too_old(turn: Turn, sender: Sender, acknowledgement: Document) -> bool:
    """Raise the alarm if a rejection shows that the neighbour knows no intraday, and say so."""
    match = _INTRADAY_ID.fullmatch(acknowledgement.source_document)
    if not (match and acknowledgement.has_reason(ReasonCode.MARKET_RULE)):
        return False
    for border in _intraday_borders(turn, sender.eic):
        is_meant = match["direction"] in (direction.name for direction in border.directions)
        book = f"{border.name}-{Timeframe.INTRADAY.letter}-{match['day']}"
        # A neighbour that has sent an intraday schedule or report has some other cause.
        if is_meant and not (turn.get(NeighbourSchedule, book) or turn.get(NeighbourReports, book)):
            turn.raise_or_clear_alarm(
                f"{_TOPIC}{border.name}",
                f"{sender.eic} rejects intraday documents, as releases before 0.3 do, and is sent "
                f"no more of them. No intraday nomination on {border.name} can match. Clear this "
                "alarm once the neighbour has upgraded and has the rulebook. It says: "
                f"{acknowledgement.reasons[-1].text[:500]}",
            )
            return True
    return False


def note_intraday_document(turn: Turn, sender: Sender, document: Document) -> None:
    """End the alarm, since the neighbour has sent an intraday document itself."""
    if sender.role is Role.TSO and _without_intraday(document) != document:
        for border in _too_old(turn, sender.eic):
            turn.clear_alarm(f"{_TOPIC}{border.name}")
            _catch_up(turn, border)


def after_alarm_cleared(turn: Turn, event: AlarmCleared) -> None:
    for border in turn.setup.borders:
        if event.name == f"{_TOPIC}{border.name}":
            _catch_up(turn, border)


def withhold_intraday(turn: Turn) -> None:
    """Take the intraday series out of the turn's documents to any neighbour that is too old."""
    receivers = {document.receiver for document in turn.outgoing}
    too_old = {eic for eic in receivers if _too_old(turn, eic)}
    if too_old:
        documents = (
            _without_intraday(document) if document.receiver in too_old else document
            for document in turn.outgoing
        )
        turn.outgoing = [document for document in documents if document]


def _intraday_borders(turn: Turn, neighbour: str) -> list[Border]:
    return [
        border
        for border in turn.setup.borders
        if border.intraday
        and (border.neighbour, border.neighbour_software) == (neighbour, "tieline")
    ]


def _too_old(turn: Turn, neighbour: str) -> list[Border]:
    """Return the borders with this neighbour for which the alarm stands."""
    borders = _intraday_borders(turn, neighbour)
    return [border for border in borders if turn.get(Alarm, f"{_TOPIC}{border.name}")]


def _without_intraday(document: Document) -> Document | None:
    """Return the rest of the document, or None if it is about intraday alone."""
    if document.process in (Timeframe.INTRADAY.process, Process.INTRADAY_CAPACITY):
        return None
    kept = tuple(series for series in document.series if series.contract != Contract.INTRADAY)
    if len(kept) == len(document.series):
        return document
    if kept:
        return replace(document, series=kept)
    # A curtailment that cuts only intraday rights still limits the other timeframes.
    reasons = tuple(reason for reason in document.reasons if reason.code != ReasonCode.CURTAILMENT)
    return replace(document, series=(), reasons=reasons) if LIMIT.find_in(document) else None


def _catch_up(turn: Turn, border: Border) -> None:
    """Send the neighbour the intraday rights and schedules that it has missed."""
    for day in turn.find(IntradayDay, border.name, Interval(turn.now, turn.now + DAY * 2)):
        turn.tag(border.name, day.span)
        if rights := turn.find(
            Right,
            border.name,
            day.span,
            lambda right: right.office and right.timeframe is Timeframe.INTRADAY,
        ):
            send_rights_to_neighbour(turn, rights, day.span, "As they stand here.")
        if day.revision:
            send_day_again(turn, day)
