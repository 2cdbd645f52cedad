"""A trader's current schedule for a day, and its next revision as a document.

A schedule's `process` is its ENTSO-E process type, which says which rights it nominates: daily
(A01), long-term (A12), intraday (A19 or A02) or all of them (A17 or A18). A `Line` is one series of
it.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from itertools import count, product

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.revisions import Submission
from adapter.core.engine.setup import setup_of
from adapter.core.market.matching.lines import PROCESSES, schedule_slot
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
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import MarketRole, Process, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.series import same_values
from adapter.core.values.timeframes import DAY_AHEAD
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


def default_process(records: Records, trader: str, day: date, now: datetime) -> str:
    """Return the process that the trader most likely wants to nominate under.

    That is A17 or A18 if the trader already uses it for the day. It is intraday once nothing else
    can be nominated. It is long-term if a long-term session is still open and the trader has
    long-term series or rights, or if the day has no daily session. Otherwise it is daily.
    """
    for process in Process.SCHEDULE_DAY, Process.INTRADAY_TOTAL:
        if current_schedule(records, trader, day, process).revision:
            return process
    sessions = sessions_of(records, day, Process.SCHEDULE_DAY)
    day_ahead = [session for session in sessions if session.timeframe in DAY_AHEAD]
    if len(day_ahead) < len(sessions) and all(now >= session.cut_off for session in day_ahead):
        incremental = current_schedule(records, trader, day, Process.INTRADAY_INCREMENTAL)
        return incremental.process if incremental.revision else Process.INTRADAY_ACCUMULATED
    long_term = current_schedule(records, trader, day, Process.LONG_TERM)
    still_open = any(
        now < session.cut_off for session in sessions_of(records, day, long_term.process)
    )
    long_term_pending = still_open and (long_term.lines or any(unused_rights(records, long_term)))
    no_daily = not sessions_of(records, day, Process.DAY_AHEAD)
    return Process.LONG_TERM if long_term_pending or no_daily else Process.DAY_AHEAD


def unused_rights(records: Records, current: CurrentSchedule) -> Iterator[tuple[Right, str]]:
    """Yield each of the trader's rights that has MW on the day but no series, with a partner.

    The partner is the one that the trader has registered on that border, or else the trader itself.
    """
    used = {line.trade.cai for line in current.lines}
    for session in sessions_of(records, current.day, current.process):
        partners = {
            p.party: p.partner for p in records.find(Partnership, session.border, session.span)
        }
        for right in records.find(Right, session.border, session.span):
            own = right.holder == current.trader and right.timeframe is session.timeframe
            if own and right.cai not in used and right.mw.within(session.span):
                yield right, partners.get(current.trader, current.trader)


def trade_for_cai(records: Records, trader: str, partner: str, cai: str) -> Trade:
    """Return the trade between trader and partner, in the direction of the right with this CAI.

    A rival's CAI is refused in the same words as an unknown one, so that its existence is hidden.
    """
    right = records.get(Right, cai)
    if right is None or right.holder not in (trader, partner):
        raise Refusal(ReasonCode.CAI, f"neither you nor the partner holds a right with CAI {cai!r}")
    direction = right.direction
    # A border has the name of its export direction. In an export, the trader on this side sells.
    is_export = direction.name == right.border
    seller, buyer = (trader, partner) if is_export else (partner, trader)
    return Trade(direction.out_area, direction.in_area, seller, buyer, right.contract, cai)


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


def finest_step_minutes(current: CurrentSchedule) -> int:
    """Return the finest resolution that any series of the schedule has, or 60 if it has none."""
    # A line has one MW value for each time step of the day.
    minutes = Interval.of_day(current.day).minutes
    return min((minutes // len(line.mw) for line in current.lines), default=60)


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
