"""A restored node asks its neighbour how each day stands, by a status request.

Any system may answer with its confirmation. A Tieline also states the rights and curtailments. All
of it is the present state, so the answer is safe at any time and any number of times.
"""

from collections.abc import Iterator
from datetime import date

from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.senders import Sender
from adapter.core.engine.setup import Border, Matching
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.market.auctions.results import publication
from adapter.core.market.curtailment.cutting import limit_document, schedule_series
from adapter.core.market.curtailment.wire import limit_reasons
from adapter.core.market.matching.as_matching_tso import tell_neighbour
from adapter.core.market.matching.exchange import border_with, require_near
from adapter.core.market.matching.lines import delivery_day
from adapter.core.market.matching.schedules import send_again
from adapter.core.market.matching.status import asked_interval
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.bids import Result
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Cause, Movement, Right
from adapter.core.market.model.sessions import Session, SessionPhase
from adapter.core.market.rights.mirror import stated_hours
from adapter.core.market.rights.notices import right_series, rights_document
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import DAY, Interval, day_of
from adapter.core.values.codes import DocumentType, Kind, MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.core.values.series import MAX_MW, mw_bands

MAX_DAYS_ASKED = 14
_REQUEST_PREFIX = "ASK-"
_AS_THEY_STAND = Reason(ReasonCode.RIGHT_STATUS, "As they stand here.")
_AHEAD = DAY * 800


def ask_neighbours(turn: Turn, _: str) -> None:
    lost = turn.get(LostTime, "")
    assert lost is not None, "only a restore sets this gate"
    reached = max(turn.now, lost.until)
    for border in turn.setup.borders:
        if border.neighbour_software == "other" and border.matching is Matching.HERE:
            continue
        sessions = turn.find(Session, border.name, Interval(lost.since, reached + _AHEAD))
        begun = [one for one in sessions if one.gate <= reached + DAY]
        for day in sorted({day_of(reached) + DAY, *(one.day for one in begun)})[-MAX_DAYS_ASKED:]:
            _ask(turn, border, day)
        for session in begun:
            if session.phase is SessionPhase.CORRECTING:
                send_again(turn, session)


def ask_again(turn: Turn, border: Border, day: date) -> None:
    """For that day, and for each on which the two registers were found to differ."""
    topic = f"register/{border.name}-"
    alarms = turn.find(Alarm, having=lambda one: one.id.startswith(topic))
    for one in sorted({day, *(date.fromisoformat(alarm.id[-8:]) for alarm in alarms)}):
        _ask(turn, border, one)


def _ask(turn: Turn, border: Border, day: date) -> None:
    whole = Interval.of_day(day)
    attributes = {"schedule_Time_Period.timeInterval": str(whole), "domain.mRID": border.domain}
    request = Document(
        kind=Kind.STATUS_REQUEST,
        id=turn.new_id(f"{_REQUEST_PREFIX}{turn.entry}-{len(turn.outgoing) + 1}"),
        type=DocumentType.INFORMATION_REQUEST,
        interval=whole,
        extra={"attributes": tuple({"name": k, "value": v} for k, v in attributes.items())},
    )
    turn.send(request, border.neighbour, MarketRole.SYSTEM_OPERATOR)


def answer_neighbour(turn: Turn, sender: Sender, document: Document) -> None:
    if document.type != DocumentType.INFORMATION_REQUEST:
        raise Refusal(
            ReasonCode.MARKET_RULE, f"The document type is {document.type}; expected A59."
        )
    require_near(turn, day := delivery_day(asked_interval(document)))
    theirs = [border for border in turn.setup.borders if border.neighbour == sender.eic]
    for border in theirs or [border_with(turn, sender, document)]:
        turn.tag(border.name, whole := Interval.of_day(day))
        for stated in (
            _restated(turn, border, whole) if document.id.startswith(_REQUEST_PREFIX) else ()
        ):
            turn.send(stated, sender.eic, MarketRole.SYSTEM_OPERATOR)
        for session in turn.find(Session, border.name, whole):
            send_again(turn, session)
            if session.matching is Matching.HERE and session.phase is not SessionPhase.OPEN:
                tell_neighbour(turn, session, again=True)


def _restated(turn: Turn, border: Border, day: Interval) -> Iterator[Document]:
    onward = Interval(day.start, day.start + _AHEAD)
    rights = turn.find(
        Right, border.name, onward, lambda r: r.is_long_term or r.period.overlaps(day)
    )
    ours = [right for right in rights if right.office]
    copies = [
        r
        for r in rights
        if not r.office and border.office_abroad(r.is_long_term) == border.neighbour
    ]
    if ours:
        yield _register(turn, border, ours, onward, DocumentType.ALLOCATIONS)
    for auction in turn.find(Auction, border.name, day):
        result = turn.get(Result, auction.id) if auction.phase is Phase.PUBLISHED else None
        if (
            result
            and not auction.horizon.is_long_term
            and (prices := publication(turn, auction, result)).series
        ):
            yield prices
    for notice in turn.find(Curtailment, border.name, onward):
        if series := [
            *_curtailed_rights(turn, notice, rights),
            *_curtailed_schedules(turn, notice, day),
        ]:
            why = [*notice.reasons, _AS_THEY_STAND, *limit_reasons(notice)]
            yield rights_document(turn, border.name, notice.period, series, why)
        elif notice.ceiling is not None:
            yield limit_document(turn, notice)
    if any(border.office_abroad(long_term) == border.neighbour for long_term in (True, False)):
        yield _register(turn, border, copies, onward, DocumentType.REGISTER)


def _register(
    turn: Turn, border: Border, rights: list[Right], onward: Interval, type_: DocumentType
) -> Document:
    series = [right_series(right, onward) for right in rights]
    end = max((right.period.end for right in rights), default=onward.start + DAY)
    why = [_AS_THEY_STAND]
    return rights_document(turn, border.name, Interval(onward.start, end), series, why, type_)


def _curtailed_rights(turn: Turn, notice: Curtailment, rights: list[Right]) -> Iterator[TimeSeries]:
    for right in rights:
        if (
            not right.office
            and right.direction == notice.direction
            and right.period.overlaps(notice.period)
        ):
            moved = turn.find(Movement, right.cai, notice.period)
            if cut := Bands.total(
                one.mw
                for one in moved
                if one.entry == notice.entry and one.cause is Cause.CURTAILED
            ):
                yield right_series(right, cut.span)


def _curtailed_schedules(turn: Turn, notice: Curtailment, day: Interval) -> Iterator[TimeSeries]:
    for session in turn.find(Session, notice.border, day) if notice.period.overlaps(day) else ():
        for ceiling in session.ceilings:
            mw = Bands.of(session.span, ceiling.mw)
            cut = (Bands.flat(session.span, MAX_MW) - mw).within(notice.period)
            alike = ceiling.force_majeure == notice.force_majeure and not ceiling.inferred
            if cut and alike and ceiling.trade.out_area == notice.direction.out_area:
                yield schedule_series(notice, ceiling.trade, cut.span, mw)


def compare_register(turn: Turn, sender: Sender, document: Document) -> None:
    """The neighbour's copy of this node's register. It may hold what a restore has lost here."""
    border = border_with(turn, sender, document)
    assert document.interval is not None
    name, unlike = f"register/{border.name}-{document.interval.first_day:%Y%m%d}", []
    for series in document.series:
        right = turn.get(Right, series.cai)
        if mw_bands(series) != (right.mw if right else NOTHING).where(stated_hours(series)):
            unlike.append(f"{series.cai} (auction {series.auction})")
    if not unlike:
        turn.clear_alarm(name)
        return
    turn.raise_alarm(
        name,
        f"{sender.eic} holds other MW than this node for {len(unlike)} rights: "
        f"{', '.join(unlike[:10])}. Take back the results and transfers that it was sent.",
    )
