"""Default nominations: standing orders that nominate at the gate for a holder that sent nothing.

A `Nomination` holds one party's series for a session, each as a `Line`. The *partner* is whoever
nominates the same trade on the other side of the border.
"""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.amendments import TOO_LATE_TO_SELL
from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.printables import send_memo
from adapter.core.engine.records import Record
from adapter.core.engine.revisions import Submission
from adapter.core.engine.setup import Direction
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.matching.lines import PROCESSES, schedule_slot
from adapter.core.market.matching.partners import check_partners
from adapter.core.market.matching.series_limit import take_room
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import (
    BY_DEFAULT,
    IntradayDay,
    Line,
    Nomination,
    Session,
    windows_of,
)
from adapter.core.market.parties import require_admitted
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import HOUR, Interval, local, step_start
from adapter.core.values.codes import Contract, Kind, MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import MAX_MW
from adapter.core.values.timeframes import Timeframe


class DefaultNomination(Record, frozen=True, kw_only=True):
    """A holder's standing order to nominate its rights of one kind with one partner."""

    kind: ClassVar[str] = "default_nomination"
    # The number of the journal entry that set the order, which also serves as its id.
    entry: int
    border: str
    party: str
    direction: Direction
    contract: Contract
    partner: str
    period: Interval
    # The most to nominate. None means all that the party holds.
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
    """Return the entry of the standing order behind a line, whose id is DEFAULT-<entry>-<n>."""
    return int(line.id.split("-")[1])


def enter_default_nominations(turn: Turn, session: Session) -> None:
    """Nominate for each party that has standing orders and has sent no schedule.

    A party whose orders are refused gets a memo that says why. An intraday window's values are
    added to those that the orders have given the day's earlier windows.
    """
    for party, orders in _orders_due(turn, session).items():
        try:
            _nominate(turn, session, party, orders)
        except Refusal as refusal:
            facts = {"For": f"The {session.label}", "Cause": str(refusal)}
            send_memo(turn, party, "Your default nomination was not used", facts)


def foresee_default_nominations(turn: Turn, book: Session, party: str) -> list[str]:
    """Enter what the party's orders would nominate at the day's gates that have yet to fire.

    The turn must be one that is never saved. Return why any of the orders would not be used.
    """
    if not turn.find(DefaultNomination, book.border, book.span, lambda order: order.party == party):
        return []
    causes = []
    for session in windows_of(turn, book) if isinstance(book, IntradayDay) else [book]:
        is_ahead = session.phase is SessionPhase.OPEN and turn.now < session.cut_off
        if is_ahead and (orders := _orders_due(turn, session, party).get(party)):
            try:
                _nominate(turn, session, party, orders)
            except Refusal as refusal:
                causes.append(f"Your default nomination on {book.border} cannot be used. {refusal}")
    return list(dict.fromkeys(causes))


def _orders_due(turn: Turn, session: Session, only: str = "") -> dict[str, list[DefaultNomination]]:
    """Return the standing orders for the session, by party, of the parties that sent nothing.

    With `only`, no other party's records are read.
    """

    def is_wanted(record: DefaultNomination | Nomination) -> bool:
        return only in ("", record.party)

    if not turn.rules(session.edition).nomination.default_nominations:
        return {}
    by_party: dict[str, list[DefaultNomination]] = {}
    for order in turn.find(DefaultNomination, session.border, session.span, is_wanted):
        if Timeframe.of(order.contract) is session.timeframe:
            by_party.setdefault(order.party, []).append(order)
    if session.window and not by_party:
        return {}
    nominated = {
        nomination.party
        for nomination in turn.find(Nomination, session.book, having=is_wanted)
        if not (nomination.by_default and session.window)
    }
    return {
        party: orders
        for party, orders in by_party.items()
        if party not in nominated and not _sent_an_empty_schedule(turn, session, party)
    }


def _sent_an_empty_schedule(turn: Turn, session: Session, party: str) -> bool:
    """Whether the party has declined to nominate, by a schedule without series."""
    processes = (name for name, covered in PROCESSES.items() if session.timeframe in covered)
    sent = (
        turn.get(Submission, schedule_slot(party, session.day, process)) for process in processes
    )
    # A `Submission` records the last accepted schedule. Its `subjects` are the sessions in which
    # that schedule has series.
    return any(submission and not submission.subjects for submission in sent)


def _nominate(turn: Turn, session: Session, party: str, orders: list[DefaultNomination]) -> None:
    """Check the nomination that follows from the party's orders like any other, and store it."""
    if not (lines := tuple(_lines(turn, session, party, orders))):
        return
    if begun := _hours_begun(turn, session):
        lines = _without(begun, session, lines)
    rules = turn.rules(session.edition).nomination
    require_admitted(turn, party, session.border, bar_excluded=rules.barred_when_excluded)
    for line in lines:
        check_partners(turn, turn.setup.border(session.border), session, line.id, line.trade)
    if session.window:
        lines = _added_to_day(turn, session, party, lines)
    # `take_room` enforces the limit on a session's series. It counts them by a document's sender
    # and process type, so an empty document stands in for the schedule that was not sent.
    stand_in = Document(kind=Kind.SCHEDULE, sender=party, process=BY_DEFAULT)
    take_room(turn, session, stand_in, len(lines))
    turn.put(
        Nomination(
            session=session.book,
            party=party,
            role=MarketRole.BALANCE_RESPONSIBLE,
            process=session.process,
            document=f"DEFAULT-{session.book}",
            revision=1,
            entry=turn.entry,
            created=turn.now,
            lines=lines,
            by_default=True,
        )
    )


@since(TOO_LATE_TO_SELL, result_before=NOTHING)
def _hours_begun(turn: Turn, session: Session) -> Bands:
    """Return 1 in the session's hours that began before its gate fired, as after a downtime."""
    if turn.actual_time <= session.span.start:
        return NOTHING
    # A gate in a restore's lost time may have fired then, and the neighbour would have the outcome.
    if (lost := turn.get(LostTime, "")) and session.gate <= lost.until:
        return NOTHING
    next_hour = step_start(turn.actual_time - timedelta.resolution, 60) + HOUR
    return Bands.flat(Interval(session.span.start, min(next_hour, session.span.end)), 1)


def _without(begun: Bands, session: Session, lines: Sequence[Line]) -> tuple[Line, ...]:
    """Return the lines with 0 MW in the hours that have begun. Refuse if nothing is left."""
    left = ((line, Bands.of(session.span, line.mw).outside(begun)) for line in lines)
    kept = [replace(line, mw=mw.steps(session.span, mw.step_minutes)) for line, mw in left if mw]
    if not kept:
        raise Refusal(
            ReasonCode.GATE,
            f"The node was down from before the gate at {local(session.gate)} until delivery had "
            "begun.",
        )
    return tuple(kept)


def _added_to_day(
    turn: Turn, window: Session, party: str, lines: Sequence[Line]
) -> tuple[Line, ...]:
    """Return the party's default lines for the whole day, with these lines in the window."""
    made, day = made_by_default(turn, window, party), Interval.of_day(window.day)
    by_trade = {line.trade: line for line in (made.lines if made else ())}
    for line in lines:
        earlier = by_trade.get(line.trade)
        mw = Bands.of(window.span, line.mw)
        if earlier:
            mw += Bands.of(day, earlier.mw).outside(Bands.flat(window.span, 1))
        # A line's id has the number of its right, which may differ from one window to the next.
        name = earlier.id if earlier else f"DEFAULT-{order_of(line)}-{len(by_trade) + 1}"
        by_trade[line.trade] = replace(line, id=name, mw=mw.steps(day, mw.step_minutes))
    return tuple(by_trade.values())


def _lines(
    turn: Turn, session: Session, party: str, orders: list[DefaultNomination]
) -> Iterator[Line]:
    """Yield the lines that the orders make of the party's rights.

    Of two orders for the same direction, contract and partner, the later holds. If orders with
    several partners draw on one right, the partner with the oldest order is served first.
    """

    def is_usable(right: Right) -> bool:
        # Financial rights are only paid out, and never nominated.
        return right.holder == party and not turn.rules(right.edition).nomination.financial_rights

    day, rights = session.span, turn.find(Right, session.border, session.span, is_usable)
    free = {right.cai: right.mw.within(day) for right in rights}
    latest = {(order.direction, order.contract, order.partner): order for order in orders}
    for order in latest.values():
        direction = order.direction
        wanted = Bands.flat(day, MAX_MW if order.mw is None else order.mw)
        exports = direction.out_area == turn.setup.area
        out_party, in_party = (party, order.partner) if exports else (order.partner, party)
        for number, right in enumerate(rights, 1):
            mw = free[right.cai].at_most(wanted)
            if mw and (right.direction, right.contract) == (direction, order.contract):
                free[right.cai], wanted = free[right.cai] - mw, wanted - mw
                trade = Trade(
                    out_area=direction.out_area,
                    in_area=direction.in_area,
                    out_party=out_party,
                    in_party=in_party,
                    contract=right.contract,
                    cai=right.cai,
                )
                name = f"DEFAULT-{order.entry}-{number}"
                yield Line(name, version=1, trade=trade, mw=mw.steps(day, mw.step_minutes))


def made_by_default(turn: Turn, session: Session, party: str) -> Nomination | None:
    """Return the nomination that the party's standing orders made at the gate, if any."""
    if not turn.rules(session.edition).nomination.default_nominations:
        return None
    return turn.get(Nomination, f"{session.book}/{party}/{BY_DEFAULT}")


def taken_over(made: Nomination, new: Sequence[Line]) -> tuple[Line, ...]:
    """Return the default lines whose trades the party now nominates, renamed to its series ids.

    `made` is the default nomination, and `new` are the lines of the party's own schedule. The
    caller treats the result as the earlier version of `new`. So the party's lines count as
    corrections, and not as series that it adds after the gate.
    """
    names = {line.trade: line.id for line in new}
    return tuple(replace(line, id=names[line.trade]) for line in made.lines if line.trade in names)


def give_way(turn: Turn, made: Nomination, new: Sequence[Line]) -> None:
    """Remove from the default nomination the trades that the party now nominates itself."""
    trades = {line.trade for line in new}
    left = tuple(line for line in made.lines if line.trade not in trades)
    if left:
        turn.put(replace(made, lines=left))
    else:
        turn.remove(made)
