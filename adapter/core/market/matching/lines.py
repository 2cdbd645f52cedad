"""Converts between the series of a schedule document and the `Line`s that a session stores."""

from collections.abc import Iterable
from datetime import date

from msgspec.structs import replace

from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import Line, Session
from adapter.core.values import codes
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval, day_of
from adapter.core.values.codes import Business, DocumentType, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.core.values.series import period_of, require_market_steps, whole_mw
from adapter.core.values.timeframes import Timeframe

# The timeframes in which a schedule of each process type nominates.
PROCESSES: dict[str, tuple[Timeframe, ...]] = {
    codes.Process.LONG_TERM: (Timeframe.LONG_TERM,),
    codes.Process.DAY_AHEAD: (Timeframe.DAILY,),
    codes.Process.SCHEDULE_DAY: tuple(Timeframe),
    codes.Process.INTRADAY_TOTAL: tuple(Timeframe),
    codes.Process.INTRADAY_ACCUMULATED: (Timeframe.INTRADAY,),
    codes.Process.INTRADAY_INCREMENTAL: (Timeframe.INTRADAY,),
}
# The process types that only intraday documents have.
INTRADAY_PROCESSES = frozenset(
    {
        codes.Process.INTRADAY_TOTAL,
        codes.Process.INTRADAY_ACCUMULATED,
        codes.Process.INTRADAY_INCREMENTAL,
    }
)
_CONTRACTS = frozenset(codes.Contract)
_AGGREGATIONS = frozenset(codes.Aggregation)


def schedule_slot(party: str, day: date, process: str) -> str:
    """Return the key under which the revisions of a party's schedule are tracked."""
    return f"{party}/schedule/{day}/{process}"


def delivery_day(interval: Interval | None) -> date:
    """Return the business day that a schedule is for. Refuse an interval that is not one day."""
    if interval is None:
        raise Refusal(ReasonCode.INTERVAL, "The document states no time interval.")
    # The middle tells which day was meant, even if the ends are an hour or two out.
    day = day_of(interval.start + (interval.end - interval.start) / 2)
    expected = Interval.of_day(day)
    if interval != expected:
        raise Refusal(
            ReasonCode.INTERVAL,
            f"The document covers {interval}; expected {expected}, the {expected.minutes // 60} "
            f"hours of {day} in CET/CEST.",
        )
    return day


def require_nomination(document: Document) -> None:
    """Refuse a schedule whose document type is not that of a trader's nomination."""
    if document.type != DocumentType.NOMINATION:
        # Only a TSO sends a control area schedule, so for that type the fault is the sender's role.
        raise Refusal(
            ReasonCode.SENDER
            if document.type == DocumentType.CONTROL_AREA_SCHEDULE
            else ReasonCode.MARKET_RULE,
            f"The document type is {document.type}; a trader's nomination has A01.",
        )


def check_one_series_a_trade(lines: Iterable[Line], seen: dict[Trade, str], faults: Faults) -> None:
    """Add a fault for each line that repeats a trade: the same areas, parties, contract and CAI.

    `seen` maps each trade in the party's other documents to the id of the series that has it. The
    trades of `lines` are added to `seen`.
    """
    for line in lines:
        if line.trade in seen:
            faults.add(
                ReasonCode.SERIES_CONFLICT,
                f"Series {line.id} has the same areas, parties and CAI as series "
                f"{seen[line.trade]}; add them up in one.",
            )
        seen[line.trade] = line.id


def timeframes_of(document: Document) -> tuple[Timeframe, ...]:
    """Return the timeframes that the schedule is for. An unknown process type is refused."""
    if document.process not in PROCESSES:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"The process type is {document.process}; expected A01 (daily), A12 (long-term), "
            "A19 or A02 (intraday), or A17 or A18 (all of them).",
        )
    return PROCESSES[document.process]


def matching_period(document: Document, day: Interval) -> Interval:
    """Return the part of the day for which an intraday schedule's values count."""
    stated = document.extra.get("matching", day)
    assert isinstance(stated, Interval)
    if not (stated.start < stated.end and day.covers(stated) and stated.is_whole_steps(15)):
        raise Refusal(
            ReasonCode.INTERVAL,
            f"The matching period is {stated}; expected whole quarter-hours within {day}.",
        )
    return stated


def within_period(line: Line, earlier: Line | None, day: Interval, period: Interval) -> Line:
    """Return the line with its `earlier` values, or 0, outside the matching period."""
    if period == day:
        return line
    outside = Bands.of(day, earlier.mw).outside(Bands.flat(period, 1)) if earlier else NOTHING
    mw = Bands.of(day, line.mw).within(period) + outside
    return replace(line, mw=mw.steps(day, min(mw.step_minutes, day.minutes // len(line.mw))))


def trade_of(series: TimeSeries) -> Trade:
    return Trade(
        series.out_area,
        series.in_area,
        series.out_party,
        series.in_party,
        series.contract,
        series.cai,
    )


def read_line(series: TimeSeries, day: Interval, keep_aggregation: bool = False) -> Line:
    """Check a series of a schedule, and return it as a line.

    With `keep_aggregation` the line keeps the series' ENTSO-E code for "object aggregation", so
    that confirmations and reports can repeat it.
    """
    faults = Faults()
    name = f"Series {series.id}"
    if not (series.out_party and series.in_party):
        faults.add(ReasonCode.PARTY, f"{name} must name both the out party and the in party.")
    if not series.cai:
        faults.add(ReasonCode.CAI, f"{name} names no CAI (capacity agreement identification).")
    if series.contract not in _CONTRACTS:
        faults.add(
            ReasonCode.CAI,
            f"{name} has contract type {series.contract or 'none'}; expected A01 (daily), "
            "A03 (monthly), A04 (yearly) or A07 (intraday).",
        )
    if series.business != Business.EXTERNAL_TRADE:
        faults.add(
            ReasonCode.MARKET_RULE, f"{name} has business type {series.business}; expected A03."
        )
    if series.product != codes.ACTIVE_POWER:
        faults.add(
            ReasonCode.MARKET_RULE,
            f"{name} has product {series.product}; expected {codes.ACTIVE_POWER}.",
        )
    with faults.collecting():
        mw = whole_mw(series, day)
    with faults.collecting():
        require_market_steps(series)
    faults.refuse_if_any()
    line = Line(series.id, series.version or 1, trade_of(series), mw)
    if keep_aggregation and series.aggregation in _AGGREGATIONS:
        return replace(line, aggregation=series.aggregation)
    return line


def line_series(session: Session, line: Line, *reasons: Reason) -> TimeSeries:
    """Return a line as the series of a schedule, a confirmation or an anomaly report."""
    trade = line.trade
    return TimeSeries(
        id=line.id,
        version=line.version,
        business=Business.EXTERNAL_TRADE,
        product=codes.ACTIVE_POWER,
        aggregation=line.aggregation,
        out_area=trade.out_area,
        in_area=trade.in_area,
        out_party=trade.out_party,
        in_party=trade.in_party,
        contract=trade.contract,
        cai=trade.cai,
        unit=codes.MEGAWATT,
        periods=(period_of(session.span, line.mw),),
        reasons=reasons,
    )
