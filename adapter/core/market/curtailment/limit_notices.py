"""Writes a curtailment's limit as `LIMIT` notices for the neighbouring node, and reads them back.

A *notice* is a text in a fixed form, which travels as a reason in an ENTSO-E document:

    limit ORIGIN DIRECTION START END by MW: 0=80 120=- 180=x

ORIGIN is the id by which both nodes know the curtailment. MW is the amount if the order was to cut
by so much, and otherwise "-". Each *run*, such as `120=-`, holds from that many minutes after the
start: the ceiling is then so many MW, is not set (-), or the curtailment is lifted (x). The notices
always give the whole present state, and a limit with many runs takes several of them.
"""

from collections.abc import Sequence
from itertools import pairwise

from msgspec.structs import replace

from adapter.core.engine.amendments import INTRADAY
from adapter.core.engine.setup import Border, Direction
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.model.curtailments import MAX_DAYS, Curtailment
from adapter.core.market.model.node_notices import (
    LIMIT,
    TO_THE_MINUTE,
    read_time,
)
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import DAY, HOUR, MINUTE, Interval, step_start
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason
from adapter.core.values.series import MAX_MW

_RUNS_PER_REASON = 24
# A ceiling of MAX_MW means that none is set. The next value up is free to mark the lifted hours.
_LIFTED = MAX_MW + 1
_SIGNS = {MAX_MW: "-", _LIFTED: "x"}


def limit_reasons(curtailment: Curtailment) -> list[Reason]:
    """Return the reasons that state the curtailment's limit, or none if it has no limit."""
    if curtailment.ceiling is None:
        return []
    # Release 0.2.1 takes only a period of whole hours, but its runs may be quarter-hours. So the
    # period is widened to whole hours, and the added quarter-hours are stated as lifted.
    start, end = curtailment.period.start, curtailment.period.end
    period = Interval(step_start(start, 60), step_start(end + MINUTE * 45, 60))
    in_force = curtailment.ceiling.where(curtailment.hours)
    state = in_force + Bands.flat(period, _LIFTED).outside(curtailment.hours)
    runs = [
        f" {(when.start - period.start) // MINUTE}={_SIGNS.get(mw, mw)}"
        for when, mw in state.runs(period)
    ]
    return [
        LIMIT.write(
            origin=curtailment.origin,
            direction=curtailment.direction.name,
            start=f"{period.start:{TO_THE_MINUTE}}",
            end=f"{period.end:{TO_THE_MINUTE}}",
            by_mw="-" if curtailment.by_mw is None else curtailment.by_mw,
            runs="".join(runs[first : first + _RUNS_PER_REASON]),
        )
        for first in range(0, len(runs), _RUNS_PER_REASON)
    ]


@changed_by(INTRADAY)
def without_padding(turn: Turn, curtailment: Curtailment) -> Curtailment:
    """Return a stated curtailment without the quarter-hours that widened it to whole hours."""
    if not curtailment.hours:
        return curtailment
    stated, in_force = curtailment.period, curtailment.hours.span
    period = Interval(
        in_force.start if in_force.start - stated.start < HOUR else stated.start,
        in_force.end if stated.end - in_force.end < HOUR else stated.end,
    )
    ceiling = curtailment.ceiling and curtailment.ceiling.within(period)
    return replace(
        curtailment, period=period, ceiling=ceiling, lifted=curtailment.lifted.within(period)
    )


def causes_in(document: Document) -> list[Reason]:
    """Return the reasons that say why the neighbour curtails."""
    causes = ReasonCode.FORCE_MAJEURE, ReasonCode.NETWORK_SECURITY
    return [reason for reason in document.reasons if reason.code in causes]


def reported_curtailment(
    turn: Turn, border: Border, direction: Direction, period: Interval, reasons: Sequence[Reason]
) -> Curtailment:
    """Return the record, still without a limit, of a curtailment that the neighbour reports."""
    return Curtailment(
        entry=turn.entry,
        at=turn.now,
        border=border.name,
        direction=direction,
        period=period,
        force_majeure=any(reason.code == ReasonCode.FORCE_MAJEURE for reason in reasons),
        reason=" ".join(reason.text for reason in reasons),
    )


def read_limit(turn: Turn, document: Document) -> Curtailment:
    """Return the curtailment that the document's `LIMIT` notices state. Refuses malformed ones."""
    parts = LIMIT.find_in(document)
    origin, direction_name, start, end, by_mw = parts[0].group(
        "origin", "direction", "start", "end", "by_mw"
    )
    border, direction = turn.setup.direction_named(direction_name)
    runs = [run.split("=") for part in parts for run in part["runs"].split()]
    try:
        period = Interval(read_time(start, TO_THE_MINUTE), read_time(end, TO_THE_MINUTE))
    except ValueError:
        raise Refusal(ReasonCode.INTERVAL, f"The times of limit {origin} cannot be read.") from None
    # The minute at which each run starts, and then the end. They must rise by whole quarter-hours.
    edges = [*(int(minute) for minute, _ in runs), period.minutes]
    in_order = edges[0] == 0 and all(a < b and b % 15 == 0 for a, b in pairwise(edges))
    if not (in_order and period.is_whole_hours and period.end - period.start <= DAY * MAX_DAYS):
        raise Refusal(
            ReasonCode.INTERVAL,
            f"Limit {origin}: expected whole hours of at most {MAX_DAYS} days, and rising steps.",
        )
    spans = [Interval(*(period.start + MINUTE * n for n in pair)) for pair in pairwise(edges)]
    values = list(zip(spans, (value for _, value in runs), strict=True))
    return replace(
        reported_curtailment(turn, border, direction, period, causes_in(document)),
        origin=origin,
        ceiling=Bands.total(
            Bands.flat(when, min(int(mw), MAX_MW) if mw.isdigit() else MAX_MW)
            for when, mw in values
        ),
        by_mw=None if by_mw == "-" else int(by_mw),
        lifted=Bands.total(Bands.flat(when, 1) for when, mw in values if mw == "x"),
    )


@without_padding.superseded
def _as_stated(turn: Turn, curtailment: Curtailment) -> Curtailment:
    """Keep the whole hours that the notice states."""
    return curtailment
