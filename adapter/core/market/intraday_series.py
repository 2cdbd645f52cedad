"""Prepares the intraday series of a document from a TSO or an auction office for the rules.

An office may give an intraday right one of several contract types, and the rules know only A07. On
a border that has no intraday rulebook, such series are left out, so that the others still stand.
"""

from collections import Counter

from msgspec.structs import replace

from adapter.core.engine.amendments import INTRADAY
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.setup import Border
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.matching.lines import INTRADAY_PROCESSES, PROCESSES
from adapter.core.market.model.sessions import IntradayDay
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract, Kind, Process, ReasonCode
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.timeframes import Timeframe

# The contract types of intraday rights that an office may use.
_CONTRACTS = frozenset({Contract.INTRADAY, "A11", "A13", "A14", "A15", "A16"})
# The documents whose process type says which timeframes they are about.
_SCHEDULING = Kind.SCHEDULE, Kind.CONFIRMATION, Kind.ANOMALY
# Stands for a code that no rule knows.
_UNKNOWN = "?"


@changed_by(INTRADAY)
def with_usable_series(turn: Turn, sender: Sender, document: Document) -> Document | None:
    """Return the document as the rules take it, or None if it has nothing left for them."""
    is_capacity = (document.kind, document.process) == (Kind.CAPACITY, Process.INTRADAY_CAPACITY)
    if not (sender.is_peer or is_capacity):
        return document
    kept: list[TimeSeries] = []
    # By border, the number of series that are left out.
    left_out: Counter[str] = Counter()
    for series in document.series:
        if series.contract not in _CONTRACTS and not is_capacity:
            kept.append(series)
        elif (border := _border_without_intraday(turn, sender, series, is_capacity)) is None:
            is_usual = is_capacity or series.contract == Contract.INTRADAY
            kept.append(series if is_usual else replace(series, contract=Contract.INTRADAY))
        else:
            left_out[border.name] += 1
    only_intraday = PROCESSES.get(document.process) == (Timeframe.INTRADAY,)
    if only_intraday and document.kind in _SCHEDULING and not document.series:
        # A neighbour sends such a document in a window without any nomination.
        borders = [border for border in turn.setup.borders if border.neighbour == sender.eic]
        if borders and not any(
            _has_intraday(turn, border, document.interval) for border in borders
        ):
            turn.warn(ReasonCode.INFORMATION, "This node has no intraday rulebook for the border.")
            return None
    for name, count in left_out.items():
        text = f"{name} has no intraday rulebook here, so {count} intraday series are left out"
        turn.warn(ReasonCode.MARKET_RULE, f"{text}.")
        turn.raise_or_clear_alarm(
            f"intraday/{name}",
            f"{text} of {document.id} from {sender.eic}. Add the rulebook, or schedule those MW in "
            "another system.",
        )
    usable = replace(document, series=tuple(kept))
    return _what_still_stands(sender, usable) if left_out else usable


def _what_still_stands(sender: Sender, document: Document) -> Document | None:
    """Return a document whose intraday series were left out, or None if that leaves it no use."""
    if (
        document.kind in (Kind.CONFIRMATION, Kind.ANOMALY)
        and document.process == Process.SCHEDULE_DAY
    ):
        # It was made during the day, so its other series may cover only the day so far.
        document = replace(document, process=Process.INTRADAY_TOTAL)
    if document.series:
        return document
    if document.kind not in (Kind.RIGHTS, Kind.TOTAL_RESULT):
        return None
    # Such a revision still withdraws the rights that it leaves out, or it states a limit. But a
    # neighbour's document no longer has the cuts that would make it a curtailment.
    reasons = (reason for reason in document.reasons if reason.code != ReasonCode.CURTAILMENT)
    return replace(document, reasons=tuple(reasons)) if sender.role is Role.TSO else document


def _border_without_intraday(
    turn: Turn, sender: Sender, series: TimeSeries, is_capacity: bool
) -> Border | None:
    """Return the series' border, if the sender has a say on it and it has no intraday rules."""
    if not turn.setup.crosses(series.out_area, series.in_area):
        return None
    border, _ = turn.setup.direction_between(series.id, series.out_area, series.in_area)
    has_a_say = sender.eic in (turn.setup.eic, border.neighbour, *border.allocators)
    # A day that began under a rulebook is still matched, but no longer allocated.
    during = series.periods[0].interval if series.periods and not is_capacity else None
    return border if has_a_say and not _has_intraday(turn, border, during) else None


def _has_intraday(turn: Turn, border: Border, during: Interval | None) -> bool:
    """Whether the border has an intraday rulebook, or had one when that day began."""
    return bool(border.intraday or (during and turn.find(IntradayDay, border.name, during)))


@with_usable_series.superseded
def _without_knowing_intraday(turn: Turn, sender: Sender, document: Document) -> Document | None:
    """Hide the intraday codes, so that the rules treat them like any other unknown code."""
    series = tuple(
        replace(series, contract=_UNKNOWN) if series.contract == Contract.INTRADAY else series
        for series in document.series
    )
    has_process = document.kind in (*_SCHEDULING, Kind.STATUS_REQUEST)
    if has_process and document.process in INTRADAY_PROCESSES:
        return replace(document, series=series, process=_UNKNOWN)
    return replace(document, series=series)
