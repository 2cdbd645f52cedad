"""The spreadsheet template for a trader's schedule, filled in from its position.

Sent back as it is, a template leaves every MW as it was. `process` is a schedule's process type:
long-term rights (A12), daily ones (A01), intraday ones (A19 or A02), or all of them (A17 or A18).
"""

from datetime import date, datetime

from adapter.core.engine.records import Records
from adapter.core.market.explanation.position import position_of
from adapter.core.market.matching.lines import PROCESSES
from adapter.core.market.model.sessions import Line
from adapter.core.market.parties import party_of
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import TimeSeries
from adapter.core.values.position import Position, TradePosition
from adapter.core.values.series import period_of
from adapter.documents.formats.mapping import Format
from adapter.documents.tables import templates
from adapter.service.callers.tokens import Principal
from adapter.service.drafting.nominations import (
    CurrentSchedule,
    current_schedule,
    hours_before_their_gate,
    next_process,
    nominated_line,
    series_of,
    with_mw,
)
from adapter.service.drafting.templates import Template, as_file, check_request, write_or_refuse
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
    """Return a template with what is nominated, also by default, and zeros for each unused right.

    Without `process`, it is for the nominations whose gate comes next. Only the operator may name
    another `party`. With `mw` there must be just one series to nominate, which gets that value all
    day; an intraday one only in the windows whose gate is still to come.
    """
    trader, now = check_request(by, party, format_, step_minutes), node.clock.now()

    def query(records: Records) -> bytes:
        party_of(records, trader)  # Refuses an unknown party.
        position = position_of(records, trader, day, now)
        current = current_schedule(records, trader, day, process or next_process(records, position))
        trades = _trades(position, current)
        lines = {name: nominated_line(name, trade) for name, trade in trades.items()}
        if mw is not None:
            name = _only_series(trades, now)
            lines[name] = _filled(lines[name], trades[name], mw, now)
        series = [_series(line, day) for line in lines.values()]
        receiver = node.settings.node.eic
        return templates.schedule_template(
            trader, receiver, day, series, Format(format_), step_minutes, current.process
        )

    return as_file(await write_or_refuse(node, query), f"schedule-{day}", format_)


def _trades(position: Position, current: CurrentSchedule) -> dict[str, TradePosition]:
    """Return the template's trades by series id, or refuse if there are none."""
    trades = series_of(position, current)
    # A right that can no longer be nominated gets a column only if there is nothing else to show.
    useful = {
        name: trade
        for name, trade in trades.items()
        if trade.series or any(step.is_open for step in trade.shown)
    }
    if useful or trades:
        return useful or trades
    for trade in position.trades:
        if trade.document and trade.timeframe in PROCESSES[current.process]:
            raise Unknown(
                f"These rights are nominated in the document {trade.document}; ask for the "
                f"template of its process, {trade.process}."
            )
    raise Unknown(
        f"{position.party} holds no rights to nominate for {position.day} under process "
        f"{current.process}; they come with an auction's results. To nominate under a partner's "
        "CAI, use `tieline template --offline`."
    )


def _only_series(trades: dict[str, TradePosition], now: datetime) -> str:
    """Return the id of the one series that the trader can mean, or refuse."""
    ahead = {name: t for name, t in trades.items() if t.is_intraday or now < t.cut_off} or trades
    # A trade that only the other side has nominated is meant only if there is no other.
    names = [name for name, t in ahead.items() if t.series or t.is_unused_right] or list(ahead)
    if len(names) > 1:
        raise Refusal(
            ReasonCode.SERIES_CONFLICT,
            f"There are {len(names)} series to nominate for {trades[names[0]].day}; use tieline "
            "template.",
        )
    return names[0]


def _filled(line: Line, trade: TradePosition, mw: int, now: datetime) -> Line:
    """Return the line with these MW, except in intraday windows whose gate has passed."""
    day = Interval.of_day(trade.day)
    hours = hours_before_their_gate(trade, now) if trade.is_intraday else Bands.flat(day, 1)
    return with_mw(line, day, Bands.flat(day, mw), hours)


def _series(line: Line, day: date) -> TimeSeries:
    trade = line.trade
    return TimeSeries(
        id=line.id,
        out_area=trade.out_area,
        in_area=trade.in_area,
        out_party=trade.out_party,
        in_party=trade.in_party,
        contract=trade.contract,
        cai=trade.cai,
        periods=(period_of(Interval.of_day(day), line.mw),),
    )
