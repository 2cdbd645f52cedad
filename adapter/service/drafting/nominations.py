"""A trader's schedule as it stands, and its next revision as a document."""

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
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Line, Nomination, Session, Trade, session_for
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import MarketRole, Process, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.series import same_values
from adapter.documents import drafts


class Standing(Struct, frozen=True):
    """The last accepted revision of one document, over all borders. Revision 0 is none."""

    trader: str
    day: date
    process: str
    document: str
    revision: int
    role: str
    lines: tuple[Line, ...]


def standing(records: Records, trader: str, day: date, process: str) -> Standing:
    if process not in PROCESSES:
        raise Refusal(ReasonCode.MARKET_RULE, "process: expected A01, A12 or A17.")
    last = records.get(Submission, schedule_slot(trader, day, process))
    keys = (f"{name}/{trader}/{process}" for name in (last.subjects if last else ()))
    parts = [part for key in keys if (part := records.get(Nomination, key))]
    return Standing(
        trader=trader,
        day=day,
        process=process,
        document=last.document if last else f"NOM-{day:%Y%m%d}-{process}",
        revision=last.revision if last else 0,
        role=parts[0].role if parts else MarketRole.BALANCE_RESPONSIBLE,
        lines=tuple(line for part in parts for line in part.lines),
    )


def sessions_of(records: Records, day: date, process: str) -> list[Session]:
    borders = setup_of(records).borders
    found = (session_for(records, b, day, term) for b in borders for term in PROCESSES[process])
    return [session for session in found if session]


def usual_process(records: Records, trader: str, day: date, now: datetime) -> str:
    """The one document for both kinds of rights if the trader uses it, or else the next due."""
    if standing(records, trader, day, Process.SCHEDULE_DAY).revision:
        return Process.SCHEDULE_DAY
    last = standing(records, trader, day, Process.LONG_TERM)
    waiting = any(now < one.cut_off for one in sessions_of(records, day, last.process))
    due = waiting and (last.lines or any(unused_rights(records, last)))
    only = not sessions_of(records, day, Process.DAY_AHEAD)
    return Process.LONG_TERM if due or only else Process.DAY_AHEAD


def unused_rights(records: Records, last: Standing) -> Iterator[tuple[Right, str]]:
    """The trader's rights without a series, each with the likely partner."""
    used = {line.trade.cai for line in last.lines}
    for session in sessions_of(records, last.day, last.process):
        partners = {
            p.party: p.partner for p in records.find(Partnership, session.border, session.span)
        }
        for right in records.find(Right, session.border, session.span):
            own = right.holder == last.trader and right.is_long_term == session.long_term
            if own and right.cai not in used and right.mw.within(session.span):
                yield right, partners.get(last.trader, last.trader)


def trade_under(records: Records, trader: str, partner: str, cai: str) -> Trade:
    """The right gives direction and contract. A rival's CAI is refused like an unknown one."""
    right = records.get(Right, cai)
    if right is None or right.holder not in (trader, partner):
        raise Refusal(ReasonCode.CAI, f"neither you nor the partner holds a right with CAI {cai!r}")
    way = right.direction
    seller, buyer = (trader, partner) if way.name == right.border else (partner, trader)
    return Trade(way.out_area, way.in_area, seller, buyer, right.contract, cai)


def free_names(taken: Iterable[str]) -> Iterator[str]:
    used = set(taken)
    return (name for name in map(str, count(1)) if name not in used)


def revised(records: Records, last: Standing, lines: Sequence[Line], now: datetime) -> Document:
    """A series keeps its version unless it changes."""
    before, series = {line.id: line for line in last.lines}, []
    for line in lines:
        was, trade = before.get(line.id), line.trade
        one = drafts.schedule_series(
            line.id,
            trade.out_area,
            trade.in_area,
            trade.out_party,
            trade.in_party,
            trade.cai,
            last.day,
            line.mw,
            contract=trade.contract,
        )
        if was and was.trade == trade and same_values(was.mw, line.mw):
            one = replace(one, version=was.version)
        series.append(one)
    setup = setup_of(records)
    document = drafts.nomination(
        last.document,
        last.trader,
        setup.eic,
        last.day,
        series,
        revision=last.revision + 1,
        process=last.process,
        domain=setup.area,
        created=now.replace(microsecond=0),
    )
    return replace(document, sender_role=last.role)


def step_of(last: Standing) -> int:
    """In minutes: the finest that any of its series needs."""
    minutes = Interval.of_day(last.day).minutes
    return min((minutes // len(line.mw) for line in last.lines), default=60)


def like_right(records: Records, last: Standing, trade: Trade) -> str:
    """The CAI for this day of another day's trade: the same, or the only one alike."""
    day = Interval.of_day(last.day)
    border, way = setup_of(records).crossing("", trade.out_area, trade.in_area)
    if not (old := records.get(Right, trade.cai)):
        return ""
    alike = records.find(
        Right,
        border.name,
        day,
        lambda one: (one.holder, one.direction, one.contract) == (old.holder, way, old.contract),
    )
    cais = [one.cai for one in alike if one.mw.within(day)]
    if trade.cai in cais:
        return trade.cai
    # A partner's new CAI is for the partner to hand over.
    return cais[0] if len(cais) == 1 and old.holder == last.trader else ""


def known_partners(records: Records, trader: str, day: date) -> list[str]:
    """Those of the week up to that day, and any that is registered for it."""
    found, week = [trader], Interval(Interval.of_day(day - DAY * 7).start, Interval.of_day(day).end)
    for border in setup_of(records).borders:
        found += (
            one.partner
            for one in records.find(Partnership, border.name, week)
            if one.party == trader
        )
    for one, process in product(week.days(), PROCESSES):
        trades = (line.trade for line in standing(records, trader, one, process).lines)
        found += (party for trade in trades for party in (trade.out_party, trade.in_party))
    return list(dict.fromkeys(found))
