"""What a third-party auction office needs from this TSO, beside its capacity."""

from adapter.core.engine.events import Curtailed, SchedulesConfirmed
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.finalised import next_revision
from adapter.core.market.matching.lines import line_series
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Line, Session, SessionPhase, session_id
from adapter.core.market.rights.notices import right_series, rights_document
from adapter.core.market.rights.usage import flows_by_cai, usage_of
from adapter.core.values import codes
from adapter.core.values.bands import Bands
from adapter.core.values.codes import DocumentType, Kind, MarketRole
from adapter.core.values.messages import Document


def report_nominations(turn: Turn, event: SchedulesConfirmed) -> None:
    """The daily office nets long-term nominations, and the long-term one pays what is unused."""
    border = turn.setup.border(event.border)
    if not (event.long_term and border.allocators):
        return
    session = turn.get(Session, session_id(border.name, event.day, long_term=True))
    assert session is not None
    name = f"NOM-{session.id}"
    if not (revision := next_revision(turn, name, [session])):
        return
    lines = (Line(one.trade.series_id, revision, one.trade, one.mw) for one in session.confirmed)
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
    for office in border.allocators:
        turn.send(document, office, MarketRole.CAPACITY_ALLOCATOR)


def report_curtailment(turn: Turn, event: Curtailed) -> None:
    """Each office gets what is left of its own rights, and at least the notice."""
    notice = turn.get(Curtailment, event.notice)
    assert notice is not None
    border = turn.setup.border(notice.border)
    for office in border.allocators:
        rights = filter(None, (turn.get(Right, cai) for cai in event.cais))
        series = [
            right_series(right, notice.period, right.mw - _cut_from_schedules(turn, right, notice))
            for right in rights
            if border.office_abroad(right.is_long_term) == office
        ]
        document = rights_document(turn, border.name, notice.period, series, notice.reasons)
        turn.send(document, office, MarketRole.CAPACITY_ALLOCATOR)


def _cut_from_schedules(turn: Turn, right: Right, notice: Curtailment) -> Bands:
    usages = (
        usage_of(right, session, flows_by_cai(session).get(right.cai, []))
        for session in turn.find(Session, right.border, notice.period)
        if session.long_term == right.is_long_term and session.phase is SessionPhase.CONFIRMED
    )
    return Bands.total(one.curtailed + one.curtailed_in_force_majeure for one in usages).at_most(
        right.mw
    )
