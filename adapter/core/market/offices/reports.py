"""Reports confirmed nominations and curtailments to a border's third-party auction offices."""

from adapter.core.engine.events import Curtailed, SchedulesConfirmed
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.finalised import next_revision
from adapter.core.market.matching.lines import line_series
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Line, Session, session_id
from adapter.core.market.rights.notices import right_series, rights_document
from adapter.core.market.rights.register import flows_by_cai, usage_of
from adapter.core.values import codes
from adapter.core.values.bands import Bands
from adapter.core.values.codes import DocumentType, Kind, MarketRole
from adapter.core.values.messages import Document
from adapter.core.values.phases import SessionPhase
from adapter.core.values.timeframes import Timeframe


def report_nominations(turn: Turn, event: SchedulesConfirmed) -> None:
    """Send the day's confirmed nominations to each office that needs them, unless already sent.

    Every office gets the long-term ones: for netting, or to pay for unused rights. An intraday
    office also gets the daily ones, from which it works out its capacity.
    """
    border = turn.setup.border(event.border)
    offices = border.allocators if event.timeframe is Timeframe.LONG_TERM else []
    if event.timeframe is Timeframe.DAILY and border.intraday and border.intraday.allocator:
        offices = [border.intraday.allocator]
    if not offices:
        return
    session = turn.get(Session, session_id(border.name, event.day, event.timeframe))
    assert session is not None
    name = f"NOM-{session.id}"
    if not (revision := next_revision(turn, name, [session])):
        return  # This confirmation has been reported already.
    lines = (
        Line(flow.trade.series_id, revision, flow.trade, flow.mw) for flow in session.confirmed
    )
    document = Document(
        kind=Kind.SCHEDULE,
        id=name,
        revision=revision,
        type=DocumentType.FINALISED_SCHEDULE,
        process=session.process,
        interval=session.span,
        domain=border.domain,
        series=tuple(line_series(session, line) for line in lines),
        extra={"classification": codes.Classification.DETAIL},
    )
    for office in offices:
        turn.send(document, office, MarketRole.CAPACITY_ALLOCATOR)


def report_curtailment(turn: Turn, event: Curtailed) -> None:
    """Tell each office why there is a curtailment, and what is left of its rights that were cut.

    An office gets the document even if none of its rights was cut.
    """
    # `event.notice` is the curtailment's key, and `event.cais` are the rights that it has cut.
    curtailment = turn.get(Curtailment, event.notice)
    assert curtailment is not None
    border = turn.setup.border(curtailment.border)
    for office in border.allocators:
        rights = filter(None, (turn.get(Right, cai) for cai in event.cais))
        series = [
            right_series(
                right, curtailment.period, right.mw - _cut_from_schedules(turn, right, curtailment)
            )
            for right in rights
            if border.external_office(right.timeframe) == office
        ]
        document = rights_document(
            turn, border.name, curtailment.period, series, curtailment.reasons
        )
        turn.send(document, office, MarketRole.CAPACITY_ALLOCATOR)


def _cut_from_schedules(turn: Turn, right: Right, curtailment: Curtailment) -> Bands:
    """Return the MW that were cut from the right's confirmed schedules on the curtailed days.

    A cut after the cut-off lowers the schedules and not the right, so `right.mw` does not show it.
    """
    usages = (
        usage_of(right, session, flows_by_cai(session).get(right.cai, []))
        for session in turn.find(Session, right.border, curtailment.period)
        if session.timeframe is right.timeframe and session.phase is SessionPhase.CONFIRMED
    )
    cut = Bands.total(usage.curtailed + usage.curtailed_in_force_majeure for usage in usages)
    return cut.at_most(right.mw)
