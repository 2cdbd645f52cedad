"""A trader's current schedule for a day, and its next revision as a document.

A schedule's `process` is its ENTSO-E process type, which says which rights it nominates: daily
(A01), long-term (A12), intraday (A19 or A02) or all of them (A17 or A18). A `Line` is one series of
it.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date, datetime
from itertools import count, product

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.revisions import Submission
from adapter.core.engine.setup import setup_of
from adapter.core.market.explanation.position import trade_in, trade_under
from adapter.core.market.matching.lines import INTRADAY_PROCESSES, PROCESSES, schedule_slot
from adapter.core.market.matching.partners import Partnership
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import (
    IntradayDay,
    Line,
    Nomination,
    Session,
    intraday_rules,
    session_for,
)
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import Contract, MarketRole, Process, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.position import Position, TradePosition
from adapter.core.values.series import coarsen, same_values
from adapter.core.values.timeframes import Timeframe
from adapter.documents import drafts


class CurrentSchedule(Struct, frozen=True):
    """The last accepted revision of a trader's schedule document, over all borders."""

    trader: str
    day: date
    process: str
    # The document's id, and its revision: 0 if it has not been sent yet.
    document: str
    revision: int
    # The market role under which the trader sent it.
    role: str
    lines: tuple[Line, ...]


def current_schedule(records: Records, trader: str, day: date, process: str) -> CurrentSchedule:
    """Return the trader's schedule for the day and process; an empty one if none was sent."""
    if process not in PROCESSES:
        raise Refusal(ReasonCode.MARKET_RULE, "process: expected A01, A12, A17, A18, A19 or A02.")
    submission = records.get(Submission, schedule_slot(trader, day, process))
    # The submission is the document's last accepted revision, and its subjects are the ids of the
    # sessions that it nominates in. For each of those, one `Nomination` holds its series.
    keys = (
        f"{session_id}/{trader}/{process}"
        for session_id in (submission.subjects if submission else ())
    )
    nominations = [nomination for key in keys if (nomination := records.get(Nomination, key))]
    return CurrentSchedule(
        trader=trader,
        day=day,
        process=process,
        document=submission.document if submission else f"NOM-{day:%Y%m%d}-{process}",
        revision=submission.revision if submission else 0,
        role=nominations[0].role if nominations else MarketRole.BALANCE_RESPONSIBLE,
        lines=tuple(line for nomination in nominations for line in nomination.lines),
    )


def sessions_of(records: Records, day: date, process: str) -> list[Session]:
    """Return the day's nomination sessions, on all borders, that the process covers."""
    borders = setup_of(records).borders
    found = (
        session_for(records, border, day, timeframe)
        for border in borders
        for timeframe in PROCESSES[process]
    )
    return [session for session in found if session]


def intraday_schedule(records: Records, trader: str, day: date) -> CurrentSchedule:
    """Return the document that has the trader's intraday series for the day, or a new one."""
    processes = (name for name, covered in PROCESSES.items() if Timeframe.INTRADAY in covered)
    for process in processes:
        current = current_schedule(records, trader, day, process)
        has_intraday = any(line.trade.contract == Contract.INTRADAY for line in current.lines)
        if has_intraday or (current.revision and process in INTRADAY_PROCESSES):
            return current
    return current_schedule(records, trader, day, Timeframe.INTRADAY.process)


def next_process(records: Records, position: Position) -> str:
    """Return the process under which the trader most likely wants to nominate.

    That is the one of the earliest timeframe that is still open for its trades, or else of the last
    in which it has any. A document of all timeframes goes before a long-term or daily one.
    """
    trader, day, now = position.party, position.day, position.as_of
    pending = {t.timeframe for t in position.trades if t.is_intraday or now < t.cut_off}
    closed = {trade.timeframe for trade in position.trades}
    # With no trades, the trader is about to use a partner's right, most likely a daily one.
    sessions = sessions_of(records, day, Process.SCHEDULE_DAY)
    on_offer = {s.timeframe for s in sessions if now < s.cut_off} or {s.timeframe for s in sessions}
    choices = (
        *(timeframe for timeframe in Timeframe if timeframe in pending),
        *(timeframe for timeframe in reversed(Timeframe) if timeframe in closed),
        *(timeframe for timeframe in (Timeframe.DAILY, *Timeframe) if timeframe in on_offer),
    )
    return _usual_process(records, trader, day, choices[0] if choices else Timeframe.DAILY)


def series_of(position: Position, current: CurrentSchedule) -> dict[str, TradePosition]:
    """Return, by series id, the trades that the schedule's next revision can have.

    Its own series come first. The others are those of default nominations, the closed ones of the
    trader's other documents, and the trades and rights that it has yet to nominate.
    """

    def may_join(trade: TradePosition) -> bool:
        if trade.document:
            return not trade.is_intraday and position.as_of >= trade.cut_off
        return trade.has_right and trade.is_admitted

    covered = [trade for trade in position.trades if trade.timeframe in PROCESSES[current.process]]
    own = {trade.series: trade for trade in covered if trade.process == current.process}
    others = [trade for trade in covered if trade.process != current.process and may_join(trade)]
    others.sort(key=lambda trade: not trade.series)
    return own | dict(zip(unused_ids(own), others, strict=False))


def nominated_line(series_id: str, trade: TradePosition) -> Line:
    """Return the series that leaves the trade as it is. `draft_revision` gives it its version."""
    hours = Interval.of_day(trade.day).minutes // 60
    mw = coarsen([step.nominated_mw or 0 for step in trade.steps], hours)
    return Line(series_id, version=0, trade=trade_in(trade), mw=mw)


def standing_lines(
    position: Position, current: CurrentSchedule, books: Collection[tuple[str, Timeframe]]
) -> dict[Trade, Line]:
    """Return the series with which the schedule's next revision would change nothing.

    `books` are the borders and timeframes in which the caller is about to change something. There
    a schedule takes the place of the default nominations, so their series are included. Any others
    are left to the standing orders.
    """
    lines = (
        nominated_line(series_id, trade)
        for series_id, trade in series_of(position, current).items()
        if trade.document or (trade.by_default and (trade.border, trade.timeframe) in books)
    )
    return {line.trade: line for line in lines}


def schedule_for(records: Records, trader: str, trade: TradePosition) -> CurrentSchedule:
    """Return the trader's document that has the trade, or else the one in which it belongs."""
    process = trade.process or _usual_process(records, trader, trade.day, trade.timeframe)
    return current_schedule(records, trader, trade.day, process)


def _usual_process(records: Records, trader: str, day: date, timeframe: Timeframe) -> str:
    """Return the process for a new series, which is that for all timeframes if it is in use."""
    if timeframe is Timeframe.INTRADAY:
        return intraday_schedule(records, trader, day).process
    of_all = Process.SCHEDULE_DAY, Process.INTRADAY_TOTAL
    sent = (name for name in of_all if current_schedule(records, trader, day, name).revision)
    return next(sent, timeframe.process)


def hours_before_their_gate(trade: TradePosition, now: datetime) -> Bands:
    """Return 1 in the intraday windows whose gate is still to come. Refuse if there are none."""
    ahead = (step.when for step in trade.steps if step.gate and now < step.gate)
    if hours := Bands.total(Bands.flat(when, 1) for when in ahead):
        return hours
    raise Refusal(ReasonCode.GATE, f"The last intraday gate for {trade.day} has closed.")


def with_mw(line: Line, day: Interval, mw: Bands, hours: Bands) -> Line:
    """Return the line with these MW in the `hours`, and its own in all others."""
    values = Bands.of(day, line.mw).outside(hours) + mw.where(hours)
    step = min(values.step_minutes, day.minutes // len(line.mw))
    return replace(line, mw=values.steps(day, step))


def trade_for_cai(records: Records, trader: str, partner: str, cai: str) -> Trade:
    """Return the trade between trader and partner, in the direction of the right with this CAI.

    A rival's CAI is refused in the same words as an unknown one, so that its existence is hidden.
    """
    right = records.get(Right, cai)
    if right is None or right.holder not in (trader, partner):
        raise Refusal(ReasonCode.CAI, f"neither you nor the partner holds a right with CAI {cai!r}")
    return trade_under(right, trader, partner)


def unused_ids(taken: Iterable[str]) -> Iterator[str]:
    """Yield "1", "2" and so on, leaving out the ids that are taken."""
    used = set(taken)
    return (name for name in map(str, count(1)) if name not in used)


def draft_revision(
    records: Records, current: CurrentSchedule, lines: Sequence[Line], now: datetime
) -> Document:
    """Return the schedule's next revision, with these series.

    A series keeps its version number unless it changes.
    """
    before, series = {line.id: line for line in current.lines}, []
    for line in lines:
        old, trade = before.get(line.id), line.trade
        drafted = drafts.schedule_series(
            line.id,
            trade.out_area,
            trade.in_area,
            trade.out_party,
            trade.in_party,
            trade.cai,
            current.day,
            line.mw,
            contract=trade.contract,
        )
        if old and old.trade == trade and same_values(old.mw, line.mw):
            drafted = replace(drafted, version=old.version)
        series.append(drafted)
    setup = setup_of(records)
    document = drafts.nomination(
        current.document,
        current.trader,
        setup.eic,
        current.day,
        series,
        revision=current.revision + 1,
        process=current.process,
        domain=setup.area,
        created=now.replace(microsecond=0),
    )
    return replace(document, sender_role=current.role)


def window_step_minutes(records: Records, day: date, process: str) -> int:
    """Return 15 if the process covers intraday windows that close by the quarter-hour, else 60."""
    days = (s for s in sessions_of(records, day, process) if isinstance(s, IntradayDay))
    return min([60, *(intraday_rules(records, s.edition).window_minutes for s in days)])


def equivalent_cai(records: Records, current: CurrentSchedule, trade: Trade) -> str:
    """Return the CAI to use when another day's trade is copied into this schedule, or "".

    It is the same CAI if that right has MW on this day too. Otherwise, if the right was the
    trader's own and the trader has exactly one of the same direction and contract type on this day,
    it is that one's CAI.
    """
    day = Interval.of_day(current.day)
    # `direction_between` needs a series' id only for its error message.
    border, direction = setup_of(records).direction_between(
        series_id="", out_area=trade.out_area, in_area=trade.in_area
    )
    if not (old := records.get(Right, trade.cai)):
        return ""
    alike = records.find(
        Right,
        border.name,
        day,
        lambda right: (
            (right.holder, right.direction, right.contract) == (old.holder, direction, old.contract)
        ),
    )
    cais = [right.cai for right in alike if right.mw.within(day)]
    if trade.cai in cais:
        return trade.cai
    # If the old right was a partner's, the new CAI is not revealed: the partner must pass it on.
    return cais[0] if len(cais) == 1 and old.holder == current.trader else ""


def known_partners(records: Records, trader: str, day: date) -> list[str]:
    """Return the trader itself, followed by its partners of the week up to `day`.

    Those are its registered partners and the parties in its nominations.
    """
    found = [trader]
    week = Interval(Interval.of_day(day - DAY * 7).start, Interval.of_day(day).end)
    for border in setup_of(records).borders:
        found += (
            partnership.partner
            for partnership in records.find(Partnership, border.name, week)
            if partnership.party == trader
        )
    for past_day, process in product(week.days(), PROCESSES):
        trades = (line.trade for line in current_schedule(records, trader, past_day, process).lines)
        found += (party for trade in trades for party in (trade.out_party, trade.in_party))
    return list(dict.fromkeys(found))
