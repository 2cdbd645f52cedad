"""Which rule of matching changed a nominated value."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import partial

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border
from adapter.core.market.explanation.findings import Finding, Line, by_stretch, movements
from adapter.core.market.matching.default_nominations import order_of
from adapter.core.market.matching.match_view import MatchView, ReportedMatchView, load_match_view
from adapter.core.market.matching.neighbour_reports import ReportLine
from adapter.core.market.model import sessions
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Cause, Right
from adapter.core.market.model.sessions import Nomination, SessionPhase, session_for
from adapter.core.values.calendar import Interval, local

QUARTER_MINUTES = 15


def explain_series(
    records: Records, border: Border, day: date, party: str, series_id: str, asked: Interval
) -> list[Finding]:
    """All of the party's series if `series_id` is empty."""
    findings: list[Finding] = []
    for session in filter(None, (session_for(records, border, day, lt) for lt in (True, False))):
        board, steps = load_match_view(records, session), session.span.split(QUARTER_MINUTES)
        for nomination in (one for one in board.nominations if one.party == party):
            for line in (one for one in nomination.lines if series_id in ("", one.id)):
                tell = partial(_Story(records, board, nomination, line).tell, steps)
                subject = f"Series {line.id} of document {nomination.document}"
                findings += by_stretch(subject, steps, asked, tell)
    return findings


class _Story:
    def __init__(
        self, records: Records, board: MatchView, nomination: Nomination, line: sessions.Line
    ) -> None:
        self._records, self._board, self._nomination = records, board, nomination
        self._session, self._line, self._trade = board.session, line, line.trade
        self._flow = next((f for f in board.session.confirmed if f.trade == line.trade), None)

    def tell(self, steps: Sequence[Interval], step: int) -> Iterator[Line]:
        def now(row: Sequence[int]) -> int:
            return row[step * len(row) // len(steps)]

        session, neighbour, trade = self._session, self._board.neighbour, self._trade
        own = self._nomination
        if own.by_default:
            text = f"No schedule had come, so a default nomination gave {now(self._line.mw)} MW."
            yield Line(text, (order_of(self._line), own.entry))
        else:
            yield Line(f"Revision {own.revision} nominates {now(self._line.mw)} MW.", (own.entry,))
        if session.phase is SessionPhase.OPEN:
            yield Line(f"It is not matched yet; the gate is at {local(session.gate)}.")
            return
        if neighbour is None and self._flow is None:
            yield Line("It is not matched yet; the neighbouring TSO has sent nothing.")
            return
        found = self._board.compared[trade]
        theirs = None if found.theirs is None else now(found.theirs)
        if isinstance(self._board, ReportedMatchView):
            yield from self._as_told(self._board, now)
        else:
            yield self._other_side(now(self._line.mw), theirs)
        if now(found.confirmed) < now(found.agreed):
            rows = (c.agreed for t, c in self._board.compared.items() if t.cai == trade.cai)
            yield from self._right(
                steps[step], now(found.right), sum(map(now, rows)), now(found.agreed)
            )
        if self._flow is None:
            yield Line(
                f"As things stand, {now(found.confirmed)} MW would be confirmed; the cut-off is "
                f"at {local(session.cut_off)}."
            )
            return
        matched, final = now(self._flow.matched_mw), now(self._flow.mw)
        if final < matched:
            yield from self._curtailments(steps[step], matched, final)
        yield Line(f"{final} MW is confirmed.", (session.confirmed_entry,))

    def _as_told(
        self, board: ReportedMatchView, now: Callable[[Sequence[int]], int]
    ) -> Iterator[Line]:
        told, anomaly = board.told, board.anomalies.get(self._trade)
        if anomaly and told.anomalies:
            theirs = f" The other side nominates {now(anomaly.mw)} MW." if anomaly.mw else ""
            text = f"The matching TSO has reported an anomaly{_causes(anomaly)}.{theirs}"
            yield Line(text, (told.anomalies.entry,))
        if not (report := told.confirmation):
            yield Line("The matching TSO has sent no confirmation that holds, which gives 0 MW.")
        else:
            stated = board.holding.get(self._trade)
            what = (
                f"gives it {now(stated.mw)} MW{_causes(stated)}"
                if stated
                else "leaves it out, which gives 0 MW"
            )
            which = "final" if report.final else "intermediate"
            accepted = " The operator has accepted that." if report.accepted else ""
            yield Line(
                f"The matching TSO's {which} confirmation {what}.{accepted}", (report.entry,)
            )
        if told.rejected:
            text = "A final confirmation was rejected as too high, and waits for the operator."
            yield Line(text, (told.rejected.entry,))

    def _other_side(self, ours: int, theirs: int | None) -> Line:
        neighbour = self._board.neighbour
        if neighbour is None:
            return Line("The neighbouring TSO sent no schedule, and no counterpart gives 0 MW.")
        if theirs is None:
            text = (
                "The other side has no series with these areas, parties and CAI; that gives 0 MW."
            )
        elif theirs == ours:
            text = "The other side nominates the same."
        else:
            lower = min(ours, theirs)
            text = f"The other side nominates {theirs} MW; the lower value, {lower} MW, holds."
        return Line(text, (neighbour.entry,))

    def _right(self, when: Interval, held: int, total: int, agreed: int) -> Iterator[Line]:
        cai = self._trade.cai
        right = self._records.get(Right, cai)
        # What a holder did with its right is not its partner's business.
        holds = right is not None and right.holder == self._nomination.party
        causes = set(Cause) if holds else {Cause.CURTAILED, Cause.MAINTENANCE}
        yield from movements(self._records, cai, when, causes)
        if total == agreed:
            yield Line(f"CAI {cai} holds {held} MW, so {agreed} MW is cut to {held} MW.")
        else:
            yield Line(
                f"The series under CAI {cai} add up to {total} MW, and it holds {held} MW. Each "
                f"is cut in proportion and rounded down: {agreed} x {held} / {total} gives "
                f"{agreed * held // total} MW."
            )

    def _curtailments(self, when: Interval, matched: int, final: int) -> Iterator[Line]:
        notices = [
            one
            for one in self._records.find(Curtailment, self._session.border, when)
            if one.direction.out_area == self._trade.out_area
        ]
        reasons = "".join(
            f" Its reason: {text}" for text in dict.fromkeys(n.reason for n in notices)
        )
        yield Line(
            f"After the cut-off, curtailment took it from {matched} MW to {final} MW.{reasons}",
            tuple(one.entry for one in notices),
        )


def _causes(stated: ReportLine) -> str:
    codes = ", ".join(dict.fromkeys(reason.code for reason in stated.reasons))
    return f" ({codes})" if codes else ""
