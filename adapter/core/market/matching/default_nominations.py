"""A default nomination: at the gate, it nominates for a holder that has sent nothing."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.printables import send_memo
from adapter.core.engine.records import Record
from adapter.core.engine.revisions import Submission
from adapter.core.engine.setup import Direction
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.lines import PROCESSES, schedule_slot
from adapter.core.market.matching.partners import check_partners
from adapter.core.market.matching.room import take_room
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import BY_DEFAULT, Line, Nomination, Session, Trade
from adapter.core.market.parties import require_admitted
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract, Kind, MarketRole
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.series import MAX_MW


class DefaultNomination(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "default_nomination"
    entry: int
    border: str
    party: str
    direction: Direction
    contract: Contract
    partner: str
    period: Interval
    # None for all of the right.
    mw: int | None

    @property
    def key(self) -> str:
        return f"{self.entry:012}"

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.period


def order_of(line: Line) -> int:
    """The entry of the default nomination that a line was made from."""
    return int(line.id.split("-")[1])


def enter_default_nominations(turn: Turn, session: Session) -> None:
    if not turn.rules(session.edition).nomination.default_nominations:
        return
    by_party: dict[str, list[DefaultNomination]] = {}
    for order in turn.find(DefaultNomination, session.border, session.span):
        if (order.contract is not Contract.DAILY) == session.long_term:
            by_party.setdefault(order.party, []).append(order)
    spoken = {one.party for one in turn.find(Nomination, session.id)}
    for party, orders in by_party.items():
        if party in spoken or _sent_an_empty_schedule(turn, session, party):
            continue
        try:
            _nominate(turn, session, party, orders)
        except Refusal as refusal:
            facts = {"For": f"The {session.label}", "Cause": str(refusal)}
            send_memo(turn, party, "Your default nomination was not used", facts)


def _sent_an_empty_schedule(turn: Turn, session: Session, party: str) -> bool:
    processes = (name for name, horizons in PROCESSES.items() if session.long_term in horizons)
    sent = (turn.get(Submission, schedule_slot(party, session.day, one)) for one in processes)
    return any(one and not one.subjects for one in sent)


def _nominate(turn: Turn, session: Session, party: str, orders: list[DefaultNomination]) -> None:
    if not (lines := tuple(_lines(turn, session, party, orders))):
        return
    barred = turn.rules(session.edition).nomination.barred_when_excluded
    require_admitted(turn, party, session.border, barred)
    for line in lines:
        check_partners(turn, turn.setup.border(session.border), session, line.id, line.trade)
    heading = Document(kind=Kind.SCHEDULE, sender=party, process=BY_DEFAULT)
    take_room(turn, session, heading, len(lines))
    turn.put(
        Nomination(
            session=session.id,
            party=party,
            role=MarketRole.BALANCE_RESPONSIBLE,
            process=session.process,
            document=f"DEFAULT-{session.id}",
            revision=1,
            entry=turn.entry,
            created=turn.now,
            lines=lines,
            by_default=True,
        )
    )


def _lines(
    turn: Turn, session: Session, party: str, orders: list[DefaultNomination]
) -> Iterator[Line]:
    """Of two orders for the same trade the later holds. The earliest partner is served first."""

    def is_usable(right: Right) -> bool:
        return right.holder == party and not turn.rules(right.edition).nomination.financial_rights

    day, rights = session.span, turn.find(Right, session.border, session.span, is_usable)
    free = {right.cai: right.mw.within(day) for right in rights}
    for order in {(one.direction, one.contract, one.partner): one for one in orders}.values():
        way, wanted = order.direction, Bands.flat(day, MAX_MW if order.mw is None else order.mw)
        exports = way.out_area == turn.setup.area
        parties = (party, order.partner) if exports else (order.partner, party)
        for number, right in enumerate(rights, 1):
            mw = free[right.cai].at_most(wanted)
            if mw and (right.direction, right.contract) == (way, order.contract):
                free[right.cai], wanted = free[right.cai] - mw, wanted - mw
                trade = Trade(way.out_area, way.in_area, *parties, right.contract, right.cai)
                name = f"DEFAULT-{order.entry}-{number}"
                yield Line(name, 1, trade, mw.steps(day, mw.step_minutes))


def made_by_default(turn: Turn, session: Session, party: str) -> Nomination | None:
    if not turn.rules(session.edition).nomination.default_nominations:
        return None
    return turn.get(Nomination, f"{session.id}/{party}/{BY_DEFAULT}")


def taken_over(made: Nomination, new: Sequence[Line]) -> tuple[Line, ...]:
    """A party corrects a default series by nominating its trade. These have their new ids."""
    names = {line.trade: line.id for line in new}
    return tuple(replace(one, id=names[one.trade]) for one in made.lines if one.trade in names)


def give_way(turn: Turn, made: Nomination, new: Sequence[Line]) -> None:
    trades = {line.trade for line in new}
    left = tuple(line for line in made.lines if line.trade not in trades)
    turn.put(replace(made, lines=left)) if left else turn.remove(made)
