"""The spreadsheet template for a trader's schedule, filled in with what is nominated."""

from collections.abc import Iterator
from datetime import date, datetime
from itertools import count

from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, setup_of
from adapter.core.market.matching.lines import PROCESSES, line_series
from adapter.core.market.matching.partners import Partnership
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import (
    BY_DEFAULT,
    IntradayDay,
    Line,
    Nomination,
    Session,
    hours_of,
    session_for,
    windows_of,
)
from adapter.core.market.parties import party_of
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract, Process, ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Period, TimeSeries
from adapter.core.values.series import mw_bands, period_of_bands
from adapter.core.values.timeframes import Timeframe
from adapter.documents.formats.mapping import Format
from adapter.documents.tables import templates
from adapter.service.callers.tokens import Principal
from adapter.service.drafting.intraday import intraday_schedule
from adapter.service.drafting.templates import (
    Template,
    as_file,
    check_request,
    constant_period,
    write_or_refuse,
)
from adapter.service.node import Node


async def schedule_template(
    node: Node,
    by: Principal,
    day: date,
    format_: str = "xlsx",
    step_minutes: int = 60,
    process: str = "",
    party: str = "",
    mw: int | None = None,
) -> Template:
    """Return a template with the series already nominated, and zeros for each unused right.

    Without `process`, it is for the nominations whose gate comes next. Only the operator may name
    another `party`. With `mw` there must be just one series, which gets that value all day;
    an intraday one only in the windows whose gate is still to come.
    """
    trader, now = check_request(by, party, format_, step_minutes), node.clock.now()
    if process and process not in PROCESSES:
        raise Refusal(ReasonCode.MARKET_RULE, "process: expected A01, A12, A17, A18, A19 or A02.")

    def query(records: Records) -> bytes:
        party_of(records, trader)  # Refuses an unknown party.
        chosen = process or _next_process(records, trader, day, now)
        series = _schedule_series(records, trader, day, chosen, now)
        receiver = node.settings.node.eic
        if mw is not None:
            if len(series) > 1:
                raise Refusal(
                    ReasonCode.SERIES_CONFLICT,
                    f"There are {len(series)} series to nominate for {day}; use tieline template.",
                )
            series = [replace(series[0], periods=(_filled(records, series[0], day, mw, now),))]
        return templates.schedule_template(
            trader, receiver, day, series, Format(format_), step_minutes, chosen
        )

    return as_file(await write_or_refuse(node, query), f"schedule-{day}", format_)


def _filled(records: Records, series: TimeSeries, day: date, mw: int, now: datetime) -> Period:
    """Return the series' day with these MW wherever it may still be nominated."""
    whole_day = Interval.of_day(day)
    if series.contract != Contract.INTRADAY:
        return constant_period(whole_day, mw)
    border, _ = setup_of(records).direction_between(series.id, series.out_area, series.in_area)
    book = session_for(records, border, day, Timeframe.INTRADAY)
    windows = windows_of(records, book) if book else []
    hours = hours_of(window for window in windows if now < window.gate)
    if not hours:
        raise Refusal(ReasonCode.GATE, f"The last intraday gate for {day} has closed.")
    accepted = mw_bands(series) if series.periods else NOTHING
    return period_of_bands(whole_day, accepted.outside(hours) + Bands.flat(whole_day, mw) * hours)


def _sessions(records: Records, day: date, process: str) -> Iterator[tuple[Border, Session]]:
    """Yield each border's sessions of the day in the timeframes that `process` covers."""
    for border in setup_of(records).borders:
        for timeframe in PROCESSES[process]:
            if session := session_for(records, border, day, timeframe):
                yield border, session


def _nomination(records: Records, session: Session, trader: str, process: str) -> Nomination | None:
    return records.get(Nomination, f"{session.id}/{trader}/{process}")


def _rights(records: Records, session: Session, trader: str) -> list[Right]:
    """Return the trader's rights that have MW to nominate in the session."""
    return [
        right
        for right in records.find(Right, session.border, session.span)
        if right.holder == trader
        and right.timeframe is session.timeframe
        and any(mw for _, mw in right.mw.runs(session.span))
    ]


def _next_process(records: Records, trader: str, day: date, now: datetime) -> str:
    """Return the process of the trader's next nomination for the day.

    That is intraday once the trader has such rights or series, and no earlier session concerns it
    any more. Before, it is A17 if the trader already uses it. Otherwise it is long-term while such
    a session is open and concerns the trader, and else daily.
    """
    sessions = [session for _, session in _sessions(records, day, Process.SCHEDULE_DAY)]

    def concerns_trader(session: Session) -> bool:
        nominated = records.find(Nomination, session.id, having=lambda n: n.party == trader)
        return bool(nominated or _rights(records, session, trader))

    pending = {
        session.timeframe
        for session in sessions
        # The intraday timeframe is the last, so no other takes over when it has closed.
        if (now < session.cut_off or isinstance(session, IntradayDay)) and concerns_trader(session)
    }
    only_intraday = sessions and all(isinstance(session, IntradayDay) for session in sessions)
    if pending == {Timeframe.INTRADAY} or only_intraday:
        return intraday_schedule(records, trader, day).process
    if any(_nomination(records, session, trader, Process.SCHEDULE_DAY) for session in sessions):
        return Process.SCHEDULE_DAY
    return Process.LONG_TERM if Timeframe.LONG_TERM in pending else Process.DAY_AHEAD


def _default_lines(records: Records, session: Session, trader: str) -> tuple[Line, ...]:
    """Return what default nominations have made of an intraday day, for a schedule to repeat."""
    is_intraday = isinstance(session, IntradayDay)
    made = _nomination(records, session, trader, BY_DEFAULT) if is_intraday else None
    return made.lines if made else ()


def _schedule_series(
    records: Records, trader: str, day: date, process: str, now: datetime
) -> list[TimeSeries]:
    """Return the nominated series, and an empty one for each unused right. Refuse if none."""
    series, unused = [], []
    for border, session in _sessions(records, day, process):
        nomination = _nomination(records, session, trader, process)
        lines = nomination.lines if nomination else ()
        # The template leaves out the series' versions: 0 stands for none.
        series += [replace(line_series(session, line), version=0) for line in lines]
        defaults = _default_lines(records, session, trader)
        unused += [replace(line_series(session, line), version=0) for line in defaults]
        # An A17 document covers several sessions. If one is closed, its unused rights are left out,
        # since a new series there would have the whole document rejected.
        if len(PROCESSES[process]) > 1 and now >= session.cut_off:
            continue
        used = {line.trade.cai for line in (*lines, *defaults)}
        unused += [
            _blank_series(records, border, session, right)
            for right in _rights(records, session, trader)
            if right.cai not in used
        ]
    taken_ids = {nominated.id for nominated in series}
    free_ids = (name for name in map(str, count(1)) if name not in taken_ids)
    series += [replace(blank, id=next(free_ids)) for blank in unused]
    if not series:
        raise Unknown(
            f"{trader} holds no rights to nominate for {day} under process {process}; they come "
            "with an auction's results. To nominate under a partner's CAI, "
            "use `tieline template --offline`."
        )
    return series


def _blank_series(records: Records, border: Border, session: Session, right: Right) -> TimeSeries:
    """Return a series without values for a right.

    The party across the border is the holder's registered partner, or else the holder itself.
    """
    trader, direction = right.holder, right.direction
    partnerships = records.find(Partnership, border.name, session.span)
    partner = next(
        (partnership.partner for partnership in partnerships if partnership.party == trader), trader
    )
    exports = direction.out_area == border.area
    return TimeSeries(
        out_area=direction.out_area,
        in_area=direction.in_area,
        out_party=trader if exports else partner,
        in_party=partner if exports else trader,
        contract=right.contract,
        cai=right.cai,
    )
