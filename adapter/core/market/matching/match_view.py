"""Views that lay both sides of a session next to each other, with the rights that they use.

A view loads each part when it is first asked for, and keeps it. So make a new view after changing
any of its records.

A `Trade` identifies a series on both sides, by its areas, parties, contract and CAI. A `Line` is
one side's MW for a trade. `stretch` repeats hourly values, to compare them with finer ones.

An intraday session shares its documents with the day's other windows. Its view shows only the part
of each line that lies in its window, and leaves out the lines that have no MW there.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property, reduce
from typing import TypeVar

from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Matching, setup_of
from adapter.core.market.matching.comparison import Comparison, Values, compare, swap_sides
from adapter.core.market.matching.neighbour_reports import NeighbourReports, ReportLine
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import (
    Line,
    NeighbourSchedule,
    Nomination,
    Session,
    session_id,
)
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import MarketRole, ReasonCode
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import lower_of, part_of, stretch, zeros
from adapter.core.values.timeframes import DAY_AHEAD, Timeframe

_MISMATCHES = ReasonCode.VALUES_DIFFER, ReasonCode.NO_COUNTERPART, ReasonCode.ABOVE_RIGHT


AnyLine = TypeVar("AnyLine", Line, ReportLine)
# Takes a trade and its MW for the whole day, and returns other MW for the whole day.
Restate = Callable[[Trade, Values], Values]


def may_use(trade: Trade, right: Right) -> bool:
    """Whether the trade fits the right's direction and contract, and has its holder as a party."""
    direction = right.direction
    return (
        (trade.out_area, trade.in_area) == (direction.out_area, direction.in_area)
        and trade.contract == right.contract
        and right.holder in (trade.out_party, trade.in_party)
    )


def right_values(right: Right, session: Session) -> Values:
    """Return the right's MW during the session: by the hour, unless they change within one."""
    return right.mw.steps(session.span, right.mw.step_minutes)


class MatchView:
    """A session with this side's nominations (`ours`) and the neighbour's schedule (`theirs`).

    With `cais`, it has only the trades under those rights. Each right's trades are matched by
    themselves, so the results for them are the same. With `restate`, each line has the MW that this
    function gives for it.
    """

    def __init__(
        self,
        records: Records,
        session: Session,
        cais: Collection[str] | None = None,
        restate: Restate | None = None,
    ) -> None:
        self._records = records
        self.session = session
        self._cais, self._restate = cais, restate

    def _in_view(self, lines: tuple[AnyLine, ...]) -> tuple[AnyLine, ...]:
        """Return a stored document's lines as this view shows them."""
        if self._cais is not None:
            lines = tuple(line for line in lines if line.trade.cai in self._cais)
        if restate := self._restate:
            lines = tuple(
                replace(line, mw=restate(line.trade, line.mw)) if line.mw else line
                for line in lines
            )
        return lines_in_window(lines, self.session) if self.session.window else lines

    def _shown(self, nomination: Nomination) -> Nomination:
        return replace(nomination, lines=self._in_view(nomination.lines))

    @cached_property
    def neighbour(self) -> Nomination | None:
        """The other side's last schedule, or None if none has come."""
        stored = self._records.get(NeighbourSchedule, self.session.book)
        return stored and self._shown(stored)

    @cached_property
    def nominations(self) -> list[Nomination]:
        return list(map(self._shown, self._records.find(Nomination, self.session.book)))

    def part_of(self, document: Nomination) -> Nomination | None:
        """Return this session's nomination from the same schedule as `document`, or None.

        A schedule may have both daily and long-term series. It is then stored as two nominations,
        one in each session.
        """
        return self._records.get(Nomination, replace(document, session=self.session.id).key)

    @cached_property
    def ours(self) -> dict[Trade, Line]:
        return {line.trade: line for nomination in self.nominations for line in nomination.lines}

    @cached_property
    def theirs(self) -> dict[Trade, Line]:
        return {line.trade: line for line in self.neighbour.lines} if self.neighbour else {}

    @cached_property
    def rights(self) -> dict[str, Right]:
        """All rights on the border that day, by CAI."""
        session = self.session
        return {
            right.cai: right for right in self._records.find(Right, session.border, session.span)
        }

    @cached_property
    def compared(self) -> dict[Trade, Comparison]:
        """The result of matching, for each trade that either side has."""
        return self.against(_values(self.theirs))

    def against(self, theirs: Mapping[Trade, Values]) -> dict[Trade, Comparison]:
        """Compare this side's nominations with these values for the other side."""
        trades, rights = {*self.ours, *theirs}, self.rights
        used = {trade.cai for trade in trades} & rights.keys()
        values = {cai: right_values(rights[cai], self.session) for cai in used}
        usable = {
            trade: values[trade.cai]
            for trade in trades
            if trade.cai in used and may_use(trade, rights[trade.cai])
        }
        return compare(_values(self.ours), theirs, usable)

    @cached_property
    def compared_for_neighbour(self) -> dict[Trade, Comparison]:
        """The result of matching with the sides swapped."""
        return swap_sides(self.compared)

    @cached_property
    def other_timeframe(self) -> "MatchView | None":
        """The view of the same day's long-term session if this one is daily, or the reverse."""
        own = self.session
        timeframe = Timeframe.DAILY if own.long_term else Timeframe.LONG_TERM
        other = self._records.get(Session, session_id(own.border, own.day, timeframe))
        return self._view_of(other) if other else None

    def _view_of(self, session: Session) -> "MatchView":
        return load_match_view(self._records, session)

    @cached_property
    def final(self) -> dict[Trade, Values]:
        """The MW that were last confirmed for each trade."""
        return {flow.trade: flow.mw for flow in self.session.confirmed}

    @property
    def neighbour_has_closed(self) -> bool:
        """Whether the neighbour's closing schedule has come: one dated at the cut-off or later."""
        return self.neighbour is not None and self.neighbour.created >= self.session.cut_off


class NeighbourPerspective(MatchView):
    """A session with the sides swapped, from which the matching TSO reports to the neighbour.

    Here `nominations` and `ours` are the neighbour's schedule, while `neighbour` and `theirs` are
    what was nominated on this node. All of that comes from `home`, the plain view of the session,
    so nothing is loaded or compared twice. `session` is a later state of it, if there is one.
    """

    def __init__(self, home: MatchView, session: Session | None = None) -> None:
        super().__init__(home._records, session or home.session)
        self._home = home

    @cached_property
    def nominations(self) -> list[Nomination]:
        return list(filter(None, [self._home.neighbour]))

    @cached_property
    def rights(self) -> dict[str, Right]:
        return self._home.rights

    @cached_property
    def compared(self) -> dict[Trade, Comparison]:
        return self._home.compared_for_neighbour

    def part_of(self, document: Nomination) -> Nomination | None:
        """Return the neighbour's schedule for this session, the only document on its side."""
        return next(iter(self.nominations), None)

    @cached_property
    def neighbour(self) -> Nomination:
        session = self.session
        lines = (_first_version(trade, line.mw) for trade, line in self._home.ours.items())
        party = setup_of(self._records).eic
        # This schedule is made up here and was never received, so its entry number is 0.
        return _tso_schedule(session, party, session.schedule_id, entry=0, lines=lines)

    def _view_of(self, session: Session) -> MatchView:
        return NeighbourPerspective(MatchView(self._records, session))

    @cached_property
    def final(self) -> dict[Trade, Values]:
        """The MW last confirmed, with 0 for each of the neighbour's trades that has none."""
        nothing = {trade: (0,) * len(line.mw) for trade, line in self.ours.items()}
        return nothing | {flow.trade: flow.mw for flow in self.session.confirmed}


class ReportedMatchView(MatchView):
    """A session that the neighbour matches, so that its side is known only from its reports."""

    @cached_property
    def reports(self) -> NeighbourReports:
        """The neighbour's latest reports on the session.

        An intraday window has a record of its own from its final confirmation on. Until then, its
        reports are its part of the intermediate ones on the whole day.
        """
        session = self.session
        own = self._records.get(NeighbourReports, session.id)
        if own and not self._restate:
            return own
        shared = self._records.get(NeighbourReports, session.book) if session.window else own
        if shared is None:
            return NeighbourReports(session=session.id)
        confirmation, anomalies = (
            report and replace(report, lines=self._in_view(report.lines))
            for report in (shared.confirmation, shared.anomalies)
        )
        return replace(shared, session=session.id, confirmation=confirmation, anomalies=anomalies)

    @cached_property
    def confirmation_lines(self) -> dict[Trade, ReportLine]:
        """The lines of the neighbour's last confirmation, intermediate or final."""
        report = self.reports.confirmation
        return {line.trade: line for line in report.lines} if report else {}

    @cached_property
    def anomalies(self) -> dict[Trade, ReportLine]:
        """The lines of the neighbour's last anomaly report."""
        report = self.reports.anomalies
        return {line.trade: line for line in report.lines} if report else {}

    @cached_property
    def neighbour(self) -> Nomination | None:
        """A schedule of the neighbour's series that its anomaly report quotes.

        It is None until the neighbour has sent an anomaly report or a confirmation.
        """
        if not (report := self.reports.anomalies or self.reports.confirmation):
            return None
        # An anomaly's `mw` is what the other side nominated, and is empty if the report omits that.
        quoted = (line for line in self.anomalies.values() if line.mw)
        lines = (_first_version(line.trade, line.mw) for line in quoted)
        party = setup_of(self._records).border(self.session.border).neighbour
        return _tso_schedule(self.session, party, report.document, report.entry, lines)

    @cached_property
    def compared(self) -> dict[Trade, Comparison]:
        """The neighbour's result for each trade, with 0 MW if its confirmation omits the trade."""
        reported = dict.fromkeys(
            (*self.ours, *self.anomalies, *self.final), zeros(self.session.span)
        )
        reported |= {trade: line.mw for trade, line in self.confirmation_lines.items()}
        # The confirmed MW stand in for the other side's nominations, which this node does not get.
        return {
            trade: self._as_reported(trade, reported[trade], comparison)
            for trade, comparison in self.against(reported).items()
        }

    def _as_reported(self, trade: Trade, reported: Values, own: Comparison) -> Comparison:
        """Return this node's `own` comparison, overruled by what the neighbour has reported.

        An anomaly report replaces the mismatches and the other side's MW. A final confirmation
        replaces both `agreed` (the lower of the two sides) and `confirmed` (as much of that as fits
        the right).
        """
        mismatches, theirs = own.mismatches, own.theirs
        if anomaly := self.anomalies.get(trade):
            codes = {reason.code for reason in anomaly.reasons}
            stated_mismatches = tuple(code for code in _MISMATCHES if code in codes)
            mismatches = stated_mismatches or (ReasonCode.VALUES_DIFFER,)
            if anomaly.mw:
                theirs = anomaly.mw
            elif ReasonCode.NO_COUNTERPART in codes:
                theirs = None
        if self.reports.final:
            agreed = confirmed = self._before_curtailment(trade, reported)
        else:
            agreed, confirmed = own.agreed, own.confirmed
        # Bring all values to the finest resolution. A side that did not nominate stays None.
        count = max(len(own.right), len(theirs or ()), len(confirmed))
        return Comparison(
            ours=own.ours and stretch(own.ours, count),
            theirs=theirs and stretch(theirs, count),
            right=stretch(own.right, count),
            agreed=stretch(agreed, count),
            confirmed=stretch(confirmed, count),
            mismatches=mismatches,
        )

    def _before_curtailment(self, trade: Trade, reported: Values) -> Values:
        """Return the reported MW as they were before any curtailment.

        A *ceiling* is the most that a curtailment leaves to a trade. A confirmation that was
        revised for the curtailment shows only the lowered MW, but compensation goes by those that
        were first matched. So wherever the reported MW reach the ceiling, they are raised to the
        matched ones.
        """
        ceilings = [ceiling.mw for ceiling in self.session.ceilings if ceiling.trade == trade]
        flows = (flow for flow in self.session.confirmed if flow.trade == trade)
        if not (ceilings and (flow := next(flows, None))):
            return reported
        rows = reported, flow.matched_mw, reduce(lower_of, ceilings)
        count = max(map(len, rows))
        steps = zip(*(stretch(row, count) for row in rows), strict=True)
        return tuple(
            max(now, matched) if now >= ceiling else now for now, matched, ceiling in steps
        )


def load_match_view(
    records: Records,
    session: Session,
    cais: Collection[str] | None = None,
    restate: Restate | None = None,
) -> MatchView:
    """Return the kind of view that fits the session's mode of matching."""
    kind = ReportedMatchView if session.matching is Matching.NEIGHBOUR else MatchView
    return kind(records, session, cais, restate)


def is_compared(view: MatchView) -> bool:
    """Whether the gate has passed and the neighbour's values have arrived.

    Until the gate, nobody is told what the other side has nominated. Intraday values are the
    exception: they are compared as soon as they come.
    """
    is_early = view.session.phase is SessionPhase.OPEN and view.session.timeframe in DAY_AHEAD
    return not is_early and view.neighbour is not None


def lines_in_window(lines: Iterable[AnyLine], window: Session) -> tuple[AnyLine, ...]:
    """Return each whole-day line's part in the window, unless that is 0 MW throughout.

    A line of an anomaly report may have no values at all, and is kept as it is.
    """
    day, kept = Interval.of_day(window.day), []
    for line in lines:
        mw = line.mw and part_of(line.mw, day, window.span)
        if any(mw) or not mw:
            kept.append(replace(line, mw=mw))
    return tuple(kept)


def _values(lines: Mapping[Trade, Line]) -> dict[Trade, Values]:
    return {trade: line.mw for trade, line in lines.items()}


def _first_version(trade: Trade, mw: Values) -> Line:
    return Line(id=trade.series_id, version=1, trade=trade, mw=mw)


def _tso_schedule(
    session: Session, party: str, document: str, entry: int, lines: Iterable[Line]
) -> Nomination:
    """Return a stand-in for a TSO's schedule, for reports that must quote one."""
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
