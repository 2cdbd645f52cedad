"""Both sides of a session laid next to each other, with the rights they draw on."""

from collections.abc import Iterable, Mapping
from functools import cached_property, reduce

from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Matching, setup_of
from adapter.core.market.matching.comparison import Comparison, Values, compare
from adapter.core.market.matching.neighbour_reports import NeighbourReports, ReportLine
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import (
    Line,
    NeighbourSchedule,
    Nomination,
    Session,
    Trade,
    session_id,
)
from adapter.core.values.codes import MarketRole, ReasonCode
from adapter.core.values.series import lower_of, stretch

_MISMATCHES = ReasonCode.VALUES_DIFFER, ReasonCode.NO_COUNTERPART, ReasonCode.ABOVE_RIGHT


def may_use(trade: Trade, right: Right) -> bool:
    direction = right.direction
    return (
        (trade.out_area, trade.in_area) == (direction.out_area, direction.in_area)
        and trade.contract == right.contract
        and right.holder in (trade.out_party, trade.in_party)
    )


def right_values(right: Right, session: Session) -> Values:
    return right.mw.steps(session.span, right.mw.step_minutes)


class MatchView:
    """Where this node has the other side's schedule."""

    def __init__(self, records: Records, session: Session) -> None:
        self._records = records
        self.session = session

    @cached_property
    def neighbour(self) -> Nomination | None:
        return self._records.get(NeighbourSchedule, self.session.id)

    @cached_property
    def nominations(self) -> list[Nomination]:
        return self._records.find(Nomination, self.session.id)

    def part_of(self, document: Nomination) -> Nomination | None:
        """What the same document has in this session."""
        return self._records.get(Nomination, replace(document, session=self.session.id).key)

    @cached_property
    def ours(self) -> dict[Trade, Line]:
        return {line.trade: line for one in self.nominations for line in one.lines}

    @cached_property
    def theirs(self) -> dict[Trade, Line]:
        return {line.trade: line for line in self.neighbour.lines} if self.neighbour else {}

    @cached_property
    def rights(self) -> dict[str, Right]:
        session = self.session
        return {one.cai: one for one in self._records.find(Right, session.border, session.span)}

    @cached_property
    def compared(self) -> dict[Trade, Comparison]:
        return self.against({trade: line.mw for trade, line in self.theirs.items()})

    def against(self, theirs: Mapping[Trade, Values]) -> dict[Trade, Comparison]:
        trades, rights = {*self.ours, *theirs}, self.rights
        used = {trade.cai for trade in trades} & rights.keys()
        values = {cai: right_values(rights[cai], self.session) for cai in used}
        return compare(
            {trade: line.mw for trade, line in self.ours.items()},
            theirs,
            {t: values[t.cai] for t in trades if t.cai in used and may_use(t, rights[t.cai])},
        )

    @cached_property
    def other_horizon(self) -> "MatchView | None":
        """The long-term session beside a daily one, or the reverse."""
        own = self.session
        other = self._records.get(Session, session_id(own.border, own.day, not own.long_term))
        return self._beside(other) if other else None

    def _beside(self, session: Session) -> "MatchView":
        return load_match_view(self._records, session)

    @cached_property
    def final(self) -> dict[Trade, Values]:
        """What the session last confirmed."""
        return {flow.trade: flow.mw for flow in self.session.confirmed}

    @property
    def neighbour_has_closed(self) -> bool:
        return self.neighbour is not None and self.neighbour.created >= self.session.cut_off


class NeighbourPerspective(MatchView):
    """As the neighbour sees it, for the reports that it gets from the matching TSO."""

    @cached_property
    def nominations(self) -> list[Nomination]:
        return list(filter(None, [self._records.get(NeighbourSchedule, self.session.id)]))

    def part_of(self, document: Nomination) -> Nomination | None:
        return next(iter(self.nominations), None)

    @cached_property
    def neighbour(self) -> Nomination:
        session, home = self.session, MatchView(self._records, self.session).ours
        lines = (Line(trade.series_id, 1, trade, line.mw) for trade, line in home.items())
        return _of_a_tso(session, setup_of(self._records).eic, session.schedule_id, 0, lines)

    def _beside(self, session: Session) -> MatchView:
        return NeighbourPerspective(self._records, session)

    @cached_property
    def final(self) -> dict[Trade, Values]:
        nothing = {trade: (0,) * len(line.mw) for trade, line in self.ours.items()}
        return nothing | {flow.trade: flow.mw for flow in self.session.confirmed}


class ReportedMatchView(MatchView):
    """Where the neighbour matches, and its side is known only as far as it reports."""

    @cached_property
    def told(self) -> NeighbourReports:
        return self._records.get(NeighbourReports, self.session.id) or NeighbourReports(
            session=self.session.id
        )

    @cached_property
    def holding(self) -> dict[Trade, ReportLine]:
        report = self.told.confirmation
        return {line.trade: line for line in report.lines} if report else {}

    @cached_property
    def anomalies(self) -> dict[Trade, ReportLine]:
        report = self.told.anomalies
        return {line.trade: line for line in report.lines} if report else {}

    @cached_property
    def neighbour(self) -> Nomination | None:
        if not (report := self.told.anomalies or self.told.confirmation):
            return None
        known = (one for one in self.anomalies.values() if one.mw)
        lines = (Line(one.trade.series_id, 1, one.trade, one.mw) for one in known)
        party = setup_of(self._records).border(self.session.border).neighbour
        return _of_a_tso(self.session, party, report.document, report.entry, lines)

    @cached_property
    def compared(self) -> dict[Trade, Comparison]:
        nothing = (0,) * (self.session.span.minutes // 60)
        told = dict.fromkeys((*self.ours, *self.anomalies, *self.final), nothing)
        told |= {trade: line.mw for trade, line in self.holding.items()}
        return {t: self._as_told(t, told[t], found) for t, found in self.against(told).items()}

    def _as_told(self, trade: Trade, told: Values, found: Comparison) -> Comparison:
        mismatches, theirs = found.mismatches, found.theirs
        if anomaly := self.anomalies.get(trade):
            codes = {reason.code for reason in anomaly.reasons}
            mismatches = tuple(one for one in _MISMATCHES if one in codes) or (
                ReasonCode.VALUES_DIFFER,
            )
            theirs = anomaly.mw or (None if ReasonCode.NO_COUNTERPART in codes else theirs)
        confirmed = self._before_curtailment(trade, told) if self.told.final else found.confirmed
        count = max(len(found.right), len(theirs or ()), len(confirmed))
        return Comparison(
            found.ours and stretch(found.ours, count),
            theirs and stretch(theirs, count),
            stretch(found.right, count),
            stretch(confirmed if self.told.final else found.agreed, count),
            stretch(confirmed, count),
            mismatches,
        )

    def _before_curtailment(self, trade: Trade, told: Values) -> Values:
        """Compensation goes by what was matched, and a revised confirmation no longer says."""
        ceilings = [one.mw for one in self.session.ceilings if one.trade == trade]
        flows = (one for one in self.session.confirmed if one.trade == trade)
        if not (ceilings and (flow := next(flows, None))):
            return told
        rows = told, flow.matched_mw, reduce(lower_of, ceilings)
        steps = zip(*(stretch(row, max(map(len, rows))) for row in rows), strict=True)
        return tuple(
            max(now, matched) if now >= ceiling else now for now, matched, ceiling in steps
        )


def load_match_view(records: Records, session: Session) -> MatchView:
    return (ReportedMatchView if session.matching is Matching.NEIGHBOUR else MatchView)(
        records, session
    )


def _of_a_tso(
    session: Session, party: str, document: str, entry: int, lines: Iterable[Line]
) -> Nomination:
    return Nomination(
        session=session.id,
        party=party,
        role=MarketRole.SYSTEM_OPERATOR,
        process=session.process,
        document=document,
        revision=1,
        entry=entry,
        created=session.gate,
        lines=tuple(lines),
    )
