"""Catching up with the neighbour after a restore from a backup: both asking and answering.

The restored node sends a status request for each day in question. A neighbour with any software
may answer with its confirmation, and a Tieline also sends its rights and curtailments. An answer
gives the present state and not changes, so it is safe to apply at any time and any number of times.
"""

from collections.abc import Iterable, Iterator
from datetime import date

from adapter.core.engine.amendments import MOVED_GATES_RESTATED
from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.senders import Sender
from adapter.core.engine.setup import Border, Matching
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.engine.versions import since
from adapter.core.market.auctions.forwarding import restated_capacity
from adapter.core.market.auctions.results import publication_document
from adapter.core.market.auctions.stated_capacity import own_intraday_capacity
from adapter.core.market.curtailment.cutting import limit_document, schedule_series
from adapter.core.market.curtailment.limit_notices import limit_reasons
from adapter.core.market.matching.actions import moved_gates_notice
from adapter.core.market.matching.as_matching_tso import tell_neighbour
from adapter.core.market.matching.exchange import border_with, require_near
from adapter.core.market.matching.intraday.day import DayView
from adapter.core.market.matching.intraday.finals import send_finals_again
from adapter.core.market.matching.intraday.sending import send_day_again
from adapter.core.market.matching.lines import delivery_day
from adapter.core.market.matching.schedules import send_again
from adapter.core.market.matching.status import asked_interval
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.bids import Result
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Cause, Movement, Right
from adapter.core.market.model.sessions import IntradayDay, Session
from adapter.core.market.rights.mirror import stated_hours
from adapter.core.market.rights.notices import right_series, rights_document
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import DAY, Interval, day_of
from adapter.core.values.codes import DocumentType, Kind, MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import MAX_MW, mw_bands
from adapter.core.values.timeframes import Timeframe

MAX_DAYS_ASKED = 14
# The start of a request's id, by which the neighbour can tell that a Tieline is asking.
_REQUEST_PREFIX = "ASK-"
# Marks a rights document as giving the present state, and not a change.
_AS_THEY_STAND = Reason(ReasonCode.RIGHT_STATUS, "As they stand here.")
# Far enough ahead to include next year's yearly rights.
_AHEAD = DAY * 800


def ask_neighbours(turn: Turn, _: str) -> None:
    """Ask each neighbour about tomorrow and the days whose nominations may have been lost.

    This is the rule of the `CATCH_UP` gate. It also sends this node's schedule again for each
    session that is in its correction cycle.
    """
    # The period whose messages the restore has lost.
    lost = turn.get(LostTime, "")
    assert lost is not None, "only a restore sets this gate"
    # `turn.now` is this gate's deadline, which may lie before the end of the lost period.
    now = max(turn.now, lost.until)
    for border in turn.setup.borders:
        # Software other than Tieline can answer only with its confirmation. If this node matches
        # for both sides, the neighbour makes no confirmation, so there is nothing to ask it for.
        modes = {border.matching_of(timeframe) for timeframe in border.regimes}
        if border.neighbour_software == "other" and modes == {Matching.HERE}:
            continue
        sessions = turn.find(Session, border.name, Interval(lost.since, now + _AHEAD))
        # Nominations may have been lost if the gate has passed or is at most a day away.
        affected = [session for session in sessions if session.gate <= now + DAY]
        days = sorted({day_of(now) + DAY, *(session.day for session in affected)})
        for day in days[-MAX_DAYS_ASKED:]:
            _send_status_request(turn, border, day)
        for session in affected:
            if session.phase is SessionPhase.CORRECTING and not session.window:
                send_again(turn, session)


def ask_again(turn: Turn, border: Border, day: date) -> None:
    """Ask the neighbour about this day, and each day for which `compare_register` has an alarm."""
    prefix = f"register/{border.name}-"
    alarms = turn.find(Alarm, having=lambda alarm: alarm.id.startswith(prefix))
    # The id of such an alarm ends in its day, as YYYYMMDD.
    for asked_day in sorted({day, *(date.fromisoformat(alarm.id[-8:]) for alarm in alarms)}):
        _send_status_request(turn, border, asked_day)


def _send_status_request(turn: Turn, border: Border, day: date) -> None:
    whole = Interval.of_day(day)
    attributes = {"schedule_Time_Period.timeInterval": str(whole), "domain.mRID": border.domain}
    request = Document(
        kind=Kind.STATUS_REQUEST,
        id=turn.next_id(_REQUEST_PREFIX),
        type=DocumentType.INFORMATION_REQUEST,
        interval=whole,
        extra={"attributes": tuple({"name": k, "value": v} for k, v in attributes.items())},
    )
    turn.send(request, border.neighbour, MarketRole.SYSTEM_OPERATOR)


def answer_neighbour(turn: Turn, sender: Sender, document: Document) -> None:
    """Answer the neighbour's status request with this node's schedules and reports for the day.

    A Tieline first gets the rights, prices and curtailments too.
    """
    if document.type != DocumentType.INFORMATION_REQUEST:
        raise Refusal(
            ReasonCode.MARKET_RULE, f"The document type is {document.type}; expected A59."
        )
    require_near(turn, day := delivery_day(asked_interval(document)))
    shared_borders = [border for border in turn.setup.borders if border.neighbour == sender.eic]
    # If the sender is not a neighbour, `border_with` refuses the request.
    for border in shared_borders or [border_with(turn, sender, document)]:
        turn.tag(border.name, whole := Interval.of_day(day))
        if document.id.startswith(_REQUEST_PREFIX):
            for answer in _present_state(turn, border, whole):
                turn.send(answer, sender.eic, MarketRole.SYSTEM_OPERATOR)
        for session in turn.find(Session, border.name, whole, lambda session: not session.window):
            send_again(turn, session)
            if session.matching is Matching.HERE and session.phase is not SessionPhase.OPEN:
                tell_neighbour(turn, session, again=True)
        for intraday in turn.find(IntradayDay, border.name, whole):
            _restate_intraday(turn, DayView(turn, intraday), sender.eic)


def _restate_intraday(turn: Turn, view: DayView, neighbour: str) -> None:
    """Send the day's intraday schedule again or, as the matching TSO, its reports."""
    if view.day.matching is not Matching.HERE:
        if view.day.revision:
            send_day_again(turn, view.day)
        return
    send_finals_again(turn, view, neighbour)
    if not view.is_over:
        tell_neighbour(turn, view.day, again=True, restate=view.as_confirmed)


def _present_state(turn: Turn, border: Border, day: Interval) -> Iterator[Document]:
    """Yield the documents that tell a restored Tieline how things stand from this day on.

    They are, in order: this TSO's capacity, the moved gates, the rights for which this node is the
    office, the daily auctions' prices, this TSO's intraday capacity, the curtailments, and this
    node's copy of the neighbour's own rights, for it to compare. Daily and intraday rights, prices
    and intraday capacity are those of this day alone, since each day has its own request.
    """
    yield from restated_capacity(turn, border, day)
    yield from _moved_gates(turn, border, day)
    onward = Interval(day.start, day.start + _AHEAD)
    rights = turn.find(
        Right, border.name, onward, lambda right: right.is_long_term or right.period.overlaps(day)
    )
    # `right.office` is true if this node is the right's office, and false for a copy.
    ours = [right for right in rights if right.office]
    # Copies of a third party's rights are left out.
    copies = [
        right
        for right in rights
        if not right.office and border.external_office(right.timeframe) == border.neighbour
    ]
    if ours:
        yield _register_document(turn, border, ours, onward, DocumentType.ALLOCATIONS)
    for auction in turn.find(Auction, border.name, day):
        result = turn.get(Result, auction.id) if auction.phase is Phase.PUBLISHED else None
        if result and auction.timeframe is Timeframe.DAILY:
            prices = publication_document(turn, auction, result)
            if prices.series:
                yield prices
    is_intraday_office = border.external_office(Timeframe.INTRADAY) == border.neighbour
    if is_intraday_office and (capacity := own_intraday_capacity(turn, border, day)):
        yield capacity
    for curtailment in turn.find(Curtailment, border.name, onward):
        if series := [
            *_curtailed_rights(turn, curtailment, rights),
            *_curtailed_schedules(turn, curtailment, day),
        ]:
            reasons = [*curtailment.reasons, _AS_THEY_STAND, *limit_reasons(curtailment)]
            yield rights_document(turn, border.name, curtailment.period, series, reasons)
        elif curtailment.ceiling is not None:
            # There are no cuts to list, but the curtailment still limits the direction's MW.
            yield limit_document(turn, curtailment)
    # If the neighbour is an office, it is sent the list of copies even when that is empty.
    if any(border.external_office(timeframe) == border.neighbour for timeframe in Timeframe):
        yield _register_document(turn, border, copies, onward, DocumentType.REGISTER)


@since(MOVED_GATES_RESTATED, result_before=())
def _moved_gates(turn: Turn, border: Border, day: Interval) -> Iterable[Document]:
    """Return a notice for each session from this day on that either operator has moved."""
    onward = Interval(day.start, day.start + _AHEAD)
    moved = turn.find(Session, border.name, onward, lambda session: session.moved)
    return [moved_gates_notice(turn, session, _AS_THEY_STAND.text) for session in moved]


def _register_document(
    turn: Turn, border: Border, rights: list[Right], onward: Interval, type_: DocumentType
) -> Document:
    """Return a rights document that lists these rights from the start of `onward`."""
    series = [right_series(right, onward) for right in rights]
    end = max((right.period.end for right in rights), default=onward.start + DAY)
    reasons = [_AS_THEY_STAND]
    return rights_document(turn, border.name, Interval(onward.start, end), series, reasons, type_)


def _curtailed_rights(
    turn: Turn, curtailment: Curtailment, rights: list[Right]
) -> Iterator[TimeSeries]:
    """Yield a series with the remaining MW of each copied right that the curtailment has cut.

    This node's own rights need none, since `_present_state` has already listed their present MW.
    """
    for right in rights:
        if (
            not right.office
            and right.direction == curtailment.direction
            and right.period.overlaps(curtailment.period)
        ):
            movements = turn.find(Movement, right.cai, curtailment.period)
            if cut := Bands.total(
                movement.mw
                for movement in movements
                if movement.entry == curtailment.entry and movement.cause is Cause.CURTAILED
            ):
                yield right_series(right, cut.span)


def _curtailed_schedules(
    turn: Turn, curtailment: Curtailment, day: Interval
) -> Iterator[TimeSeries]:
    """Yield a series with the remaining MW of each trade that the curtailment cut on that day."""
    if not curtailment.period.overlaps(day):
        return
    for session in turn.find(Session, curtailment.border, day):
        # A ceiling is the most MW that a curtailment has left to one trade. It is MAX_MW in the
        # steps that were not cut, so `cut` is non-zero just in those that were.
        for ceiling in session.ceilings:
            mw = Bands.of(session.span, ceiling.mw)
            cut = (Bands.flat(session.span, MAX_MW) - mw).within(curtailment.period)
            # A ceiling does not name its curtailment, so it is matched by time, force majeure and
            # direction. An `inferred` one has none: it comes from the neighbour's confirmation.
            same_kind = ceiling.force_majeure == curtailment.force_majeure
            same_direction = ceiling.trade.out_area == curtailment.direction.out_area
            if cut and same_kind and same_direction and not ceiling.inferred:
                yield schedule_series(curtailment, ceiling.trade, cut.span, mw)


def compare_register(turn: Turn, sender: Sender, document: Document) -> None:
    """Compare the neighbour's copy of this node's rights with this node's own register.

    A difference raises an alarm, since the copy may hold rights that a restore has lost here.
    """
    border = border_with(turn, sender, document)
    assert document.interval is not None
    alarm, differing = f"register/{border.name}-{document.interval.first_day:%Y%m%d}", []
    for series in document.series:
        right = turn.get(Right, series.cai)
        own_mw = right.mw if right else NOTHING
        if mw_bands(series) != own_mw.where(stated_hours(series)):
            differing.append(f"{series.cai} (auction {series.auction})")
    if not differing:
        turn.clear_alarm(alarm)
        return
    # To "take back" is to hand this node its own lost documents again, from the neighbour's copies.
    turn.raise_alarm(
        alarm,
        f"{sender.eic} holds other MW than this node for {len(differing)} rights: "
        f"{', '.join(differing[:10])}. Take back the results and transfers that it was sent.",
    )
