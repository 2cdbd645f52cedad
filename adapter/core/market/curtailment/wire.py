"""A limit as two Tielines state it. No ENTSO-E document has room for one, so it goes in reasons.

    limit ORIGIN DIRECTION START END by MW: 0=80 120=- 180=x

From each minute on, the ceiling is that many MW, is not set (-), or is lifted (x). It is always the
present state, and a long one takes several reasons.
"""

import re
from datetime import UTC, datetime
from itertools import pairwise

from adapter.core.engine.turn import Turn
from adapter.core.market.model.curtailments import MAX_DAYS, Curtailment
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import DAY, MINUTE, Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason
from adapter.core.values.series import MAX_MW

_STAMP = "%Y-%m-%dT%H:%MZ"
_RUNS_A_REASON = 24
_LIFTED = MAX_MW + 1
_SIGNS = {MAX_MW: "-", _LIFTED: "x"}
_LIMIT = re.compile(
    r"limit (\S{1,60}) (\S{1,13}) (2\S{16}) (2\S{16}) by (-|\d{1,6}):"
    r"((?: \d{1,7}=(?:\d{1,6}|-|x))+)"
)


def limit_reasons(notice: Curtailment) -> list[Reason]:
    if notice.ceiling is None:
        return []
    period = notice.period
    state = notice.ceiling.where(notice.hours) + notice.lifted * Bands.flat(period, _LIFTED)
    runs = [
        f"{(when.start - period.start) // MINUTE}={_SIGNS.get(mw, mw)}"
        for when, mw in state.runs(period)
    ]
    head = (
        f"limit {notice.origin} {notice.direction.name} {period.start:{_STAMP}} "
        f"{period.end:{_STAMP}} by {'-' if notice.by_mw is None else notice.by_mw}:"
    )
    parts = (runs[n : n + _RUNS_A_REASON] for n in range(0, len(runs), _RUNS_A_REASON))
    return [Reason(ReasonCode.INFORMATION, " ".join([head, *part])) for part in parts]


def states_a_limit(document: Document) -> bool:
    return any(
        _LIMIT.fullmatch(one.text) for one in document.reasons if one.code == ReasonCode.INFORMATION
    )


def read_limit(turn: Turn, document: Document) -> Curtailment:
    texts = (one.text for one in document.reasons if one.code == ReasonCode.INFORMATION)
    found = list(filter(None, map(_LIMIT.fullmatch, texts)))
    origin, heading, start, end, by_mw, _ = found[0].groups()
    border, direction = turn.setup.heading(heading)
    runs = [run.split("=") for one in found for run in one[6].split()]
    try:
        period = Interval(*(datetime.strptime(t, _STAMP).replace(tzinfo=UTC) for t in (start, end)))
    except ValueError:
        raise Refusal(ReasonCode.INTERVAL, f"The times of limit {origin} cannot be read.") from None
    edges = [*(int(minute) for minute, _ in runs), period.minutes]
    in_order = edges[0] == 0 and all(a < b and not b % 15 for a, b in pairwise(edges))
    if not (in_order and period.is_whole_hours and period.end - period.start <= DAY * MAX_DAYS):
        raise Refusal(
            ReasonCode.INTERVAL,
            f"Limit {origin}: expected whole hours of at most {MAX_DAYS} days, and rising steps.",
        )
    spans = [Interval(*(period.start + MINUTE * n for n in pair)) for pair in pairwise(edges)]
    values = list(zip(spans, (value for _, value in runs), strict=True))
    causes = (ReasonCode.FORCE_MAJEURE, ReasonCode.NETWORK_SECURITY)
    return Curtailment(
        entry=turn.entry,
        at=turn.now,
        border=border.name,
        direction=direction,
        period=period,
        force_majeure=document.has_reason(ReasonCode.FORCE_MAJEURE),
        reason=" ".join(one.text for one in document.reasons if one.code in causes),
        origin=origin,
        ceiling=Bands.total(
            Bands.flat(when, min(int(mw), MAX_MW) if mw.isdigit() else MAX_MW)
            for when, mw in values
        ),
        by_mw=None if by_mw == "-" else int(by_mw),
        lifted=Bands.total(Bands.flat(when, 1) for when, mw in values if mw == "x"),
    )
