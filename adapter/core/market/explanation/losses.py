"""The MW that curtailments have taken on one border and day, each counted once.

A curtailment that was made before a session's cut-off counts by the MW that it took from rights,
and a later one only by those that it took from schedules. An intraday right spans many sessions, so
one curtailment may count in the first way for some of its hours and in the second for others.
"""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Matching
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Cause, Movement, Right
from adapter.core.market.model.sessions import Session, hours_of
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval


class Losses:
    """The losses of a day's `rights`, and of the trades in its confirmed `sessions`."""

    def __init__(
        self, records: Records, day: Interval, rights: Sequence[Right], sessions: Sequence[Session]
    ) -> None:
        self._records, self._sessions = records, sessions
        # Each curtailed right with what it lost before the cut-offs.
        self.of_rights: list[tuple[Right, Bands]] = []
        # By CAI, what the right lost after them.
        self._late: dict[str, Bands] = {}
        for right in rights:
            cuts = records.find(Movement, right.cai, day, lambda m: m.cause is Cause.CURTAILED)
            if not cuts:
                continue
            late = Bands.total(-cut.mw.where(self._closed_hours(right, cut)) for cut in cuts)
            if late:
                self._late[right.cai] = late
            if early := Bands.total(-cut.mw for cut in cuts).within(day) - late:
                self.of_rights.append((right, early))

    def _closed_hours(self, right: Right, cut: Movement) -> Bands:
        """Return the hours of the right's confirmed sessions whose cut-off came before the cut."""
        return hours_of(
            session
            for session in self._sessions
            if session.timeframe is right.timeframe and session.cut_off <= cut.at
        )

    def of_trades(self) -> dict[Trade, Bands]:
        """Return the MW that each confirmed trade has lost since its cut-offs, if any."""
        lost: dict[Trade, Bands] = {}
        for session in self._sessions:
            for trade, mw in self._lost_in(session):
                lost[trade] = lost.get(trade, NOTHING) + mw
        return lost

    def _lost_in(self, session: Session) -> Iterator[tuple[Trade, Bands]]:
        """Yield what the session's trades have lost.

        Usually that is a flow's `matched_mw`, the result of matching, less its present `mw`. But a
        third-party auction office curtails the right itself, even after the cut-off. The session is
        then matched again, which lowers `matched_mw` too and so hides the loss. In that case the
        matching is repeated here, with the rights as they were at the cut-off.
        """
        span, at_cut_off = session.span, {}
        late = {cai: cut for cai, mw in self._late.items() if (cut := mw.within(span))}
        # Where the neighbour does the matching, a cut to a right lowers only the flow's `mw`. The
        # flow's `matched_mw` are still those of the cut-off, so the matching need not be repeated.
        if late and session.matching is not Matching.NEIGHBOUR:
            view = MatchView(self._records, session, cais=late)
            # `view.compared` does the matching when it is first used, and so sees these rights.
            view.rights |= {
                cai: replace(right, mw=right.mw + late[cai])
                for cai, right in view.rights.items()
                if cai in late
            }
            at_cut_off = {trade: result.confirmed for trade, result in view.compared.items()}
        for flow in session.confirmed:
            matched = at_cut_off.get(flow.trade, flow.matched_mw)
            if matched != flow.mw:
                yield flow.trade, (Bands.of(span, matched) - Bands.of(span, flow.mw)).positive()
