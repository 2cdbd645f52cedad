"""Both sides of a session laid next to each other, with the rights they draw on."""

from functools import cached_property

from adapter.core.machinery.records import Records
from adapter.core.market.matching.comparison import Comparison, Values, compare
from adapter.core.market.matching.model import (
    Line,
    NeighbourSchedule,
    Nomination,
    Session,
    Trade,
    session_id,
)
from adapter.core.market.rights.model import Right


def may_use(trade: Trade, right: Right) -> bool:
    direction = right.direction
    return (
        (trade.out_area, trade.in_area) == (direction.out_area, direction.in_area)
        and trade.contract == right.contract
        and right.holder in (trade.out_party, trade.in_party)
    )


def right_values(right: Right, session: Session) -> Values:
    return right.mw.steps(session.span, right.mw.step_minutes)


class Board:
    def __init__(self, records: Records, session: Session) -> None:
        self._records = records
        self.session = session
        self.neighbour = records.get(NeighbourSchedule, session.id)

    @cached_property
    def nominations(self) -> list[Nomination]:
        return self._records.find(Nomination, self.session.id)

    @cached_property
    def ours(self) -> dict[Trade, Line]:
        return {line.trade: line for one in self.nominations for line in one.lines}

    @cached_property
    def theirs(self) -> dict[Trade, Line]:
        return {line.trade: line for line in self.neighbour.lines} if self.neighbour else {}

    @cached_property
    def compared(self) -> dict[Trade, Comparison]:
        session = self.session
        rights = {r.cai: r for r in self._records.find(Right, session.border, session.span)}
        trades = {*self.ours, *self.theirs}
        used = {trade.cai for trade in trades} & rights.keys()
        values = {cai: right_values(rights[cai], session) for cai in used}
        return compare(
            {trade: line.mw for trade, line in self.ours.items()},
            {trade: line.mw for trade, line in self.theirs.items()},
            {t: values[t.cai] for t in trades if t.cai in used and may_use(t, rights[t.cai])},
        )

    @cached_property
    def other_horizon(self) -> "Board | None":
        """The long-term session beside a daily one, or the reverse."""
        own = self.session
        other = self._records.get(Session, session_id(own.border, own.day, not own.long_term))
        return Board(self._records, other) if other else None

    @cached_property
    def final(self) -> dict[Trade, Values]:
        """What the session last confirmed."""
        return {flow.trade: flow.mw for flow in self.session.confirmed}

    @property
    def neighbour_has_closed(self) -> bool:
        return self.neighbour is not None and self.neighbour.created >= self.session.cut_off
