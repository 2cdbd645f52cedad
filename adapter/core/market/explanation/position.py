"""Reads a trader's position from the records: which trades it has, and their totals.

A *book* is the session under which a day's nominations of one timeframe are kept. For intraday it
is the `IntradayDay`, which stands for the day's windows.
"""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from itertools import groupby, product

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, rules_of, setup_of
from adapter.core.engine.turn import Turn
from adapter.core.market.explanation.position_steps import BookReader
from adapter.core.market.matching.default_nominations import foresee_default_nominations
from adapter.core.market.matching.partners import registered_partner
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Session, session_for
from adapter.core.values.position import (
    DirectionTotal,
    Position,
    PositionStep,
    TotalStep,
    TradePosition,
)
from adapter.core.values.series import stretch
from adapter.core.values.timeframes import Timeframe


def position_of(
    records: Records,
    party: str,
    day: date,
    now: datetime,
    step_minutes: int = 60,
    planned: Sequence[Trade] = (),
) -> Position:
    """Return the party's position on that day, as far as the party itself may see it.

    A trade has steps of `step_minutes`, or quarter-hours if it needs them. The trades in `planned`
    are included even if nobody has nominated them yet.
    """
    foreseen, warnings = with_default_nominations(records, party, day, now)
    trades: list[TradePosition] = []
    for border, book in _books(records, day):
        reader = BookReader(foreseen, party, border, book, now, step_minutes)
        trades += map(reader.position, _trades(records, reader, border, party, planned))
    return Position(
        party=party,
        day=day,
        as_of=now,
        trades=tuple(trades),
        totals=tuple(_totals(trades)),
        warnings=tuple(warnings),
    )


def with_default_nominations(
    records: Records, party: str, day: date, now: datetime
) -> tuple[Records, list[str]]:
    """Return the records as if the party's default nominations for the day had all been entered.

    The second result says why any of them would not be used.
    """
    # The gates' own rule enters them, into a turn that is never saved.
    turn = Turn(records, now, entry=0)
    books = (book for _, book in _books(records, day))
    return turn, [text for book in books for text in foresee_default_nominations(turn, book, party)]


def _books(records: Records, day: date) -> Iterator[tuple[Border, Session]]:
    for border, timeframe in product(setup_of(records).all_borders, Timeframe):
        if book := session_for(records, border, day, timeframe):
            yield border, book


def trade_in(position: TradePosition) -> Trade:
    """Return the identity of a position's trade."""
    return Trade(
        position.out_area,
        position.in_area,
        position.out_party,
        position.in_party,
        position.contract,
        position.cai,
    )


def trade_under(right: Right, trader: str, partner: str) -> Trade:
    """Return the trade between a trader on this side and its partner, under that right."""
    # A border has the name of its export direction. In an export, the trader on this side sells.
    direction = right.direction
    seller, buyer = (trader, partner) if direction.name == right.border else (partner, trader)
    return Trade(direction.out_area, direction.in_area, seller, buyer, right.contract, right.cai)


def _trades(
    records: Records, reader: BookReader, border: Border, party: str, planned: Sequence[Trade]
) -> list[Trade]:
    """Return the party's trades in one book, followed by one for each right that has none."""
    book, areas = reader.book, {border.area, border.neighbour_area}
    trades = reader.disclosed_trades()
    trades += (
        trade
        for trade in planned
        if {trade.out_area, trade.in_area} == areas
        and Timeframe.of(trade.contract) is book.timeframe
    )
    used = {trade.cai for trade in trades if reader.right_of(trade)}
    unused = [right for right in _own_rights(records, reader, party) if right.cai not in used]
    partner = registered_partner(records, border.name, party, book.span) if unused else party
    return list(dict.fromkeys([*trades, *(trade_under(right, party, partner) for right in unused)]))


def _own_rights(records: Records, reader: BookReader, party: str) -> list[Right]:
    """Return the party's rights that have MW to nominate in the book, or had until curtailed."""
    book = reader.book
    own = [
        right
        for right in reader.view.rights.values()
        if right.holder == party
        and right.timeframe is book.timeframe
        and not rules_of(records, right.edition).nomination.financial_rights
        and (right.mw.within(book.span) or reader.curtailments_of(right))
    ]
    return sorted(own, key=lambda right: right.period.start)


def _totals(trades: Sequence[TradePosition]) -> Iterator[DirectionTotal]:
    def border_with_export_first(trade: TradePosition) -> tuple[str, bool]:
        return trade.border, trade.direction != trade.border

    for _, run in groupby(sorted(trades, key=border_with_export_first), border_with_export_first):
        along = list(run)
        finest = max((trade.steps for trade in along), key=len)
        columns = [stretch(trade.steps, len(finest)) for trade in along]
        # Trades that share a right each show all of it, so only one of them counts for it.
        by_right = {t.cai: steps for t, steps in zip(along, columns, strict=True) if t.has_right}
        totals = (
            _total(step, [steps[n] for steps in columns], [steps[n] for steps in by_right.values()])
            for n, step in enumerate(finest)
        )
        yield DirectionTotal(along[0].direction, tuple(totals))


def _total(
    time: PositionStep, steps: Sequence[PositionStep], rights: Sequence[PositionStep]
) -> TotalStep:
    """Add up the trades' `steps` at this `time`. `rights` has one of them for each right."""
    pending = sum(step.nominated_mw or 0 for step in steps if step.confirmed_mw is None)
    confirmed = [step for step in steps if step.confirmed_mw is not None]
    # A closed right that nobody used must not make a step that is still open look confirmed at 0.
    in_use = [step for step in confirmed if step.nominated_mw or step.confirmed_mw]
    is_final = all(step.confirmed_mw is not None or step.is_empty for step in steps)
    has_confirmed = in_use or (confirmed and is_final)
    return TotalStep(
        start=time.start,
        end=time.end,
        right_mw=sum(step.right_mw for step in rights),
        right_curtailed_mw=sum(step.right_curtailed_mw for step in rights),
        nominated_mw=sum(step.nominated_mw or 0 for step in steps),
        confirmed_mw=sum(step.confirmed_mw or 0 for step in confirmed) if has_confirmed else None,
        lost_mw=sum(step.lost_mw for step in steps),
        pending_mw=pending,
    )
