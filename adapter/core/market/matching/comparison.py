"""The matching rule itself. It gives the same answer whichever side is called ours."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from adapter.core.market.model.sessions import Trade
from adapter.core.values.codes import ReasonCode
from adapter.core.values.series import stretch

Values = tuple[int, ...]


class Comparison(NamedTuple):
    """One trade, with every row at the same resolution. A side that did not nominate is None."""

    ours: Values | None
    theirs: Values | None
    right: Values
    # The lower of the two sides, and then what fits the right.
    agreed: Values
    confirmed: Values
    mismatches: tuple[ReasonCode, ...]


def compare(
    ours: Mapping[Trade, Values], theirs: Mapping[Trade, Values], rights: Mapping[Trade, Values]
) -> dict[Trade, Comparison]:
    """Match both sides. `rights` holds the MW of each trade's CAI, if the trade may use it."""
    under_right: dict[tuple[str, bool], list[Trade]] = {}
    for trade in sorted({*ours, *theirs}):
        under_right.setdefault((trade.cai, trade in rights), []).append(trade)
    compared = {}
    for trades in under_right.values():
        compared.update(_under_one_right(trades, ours, theirs, rights.get(trades[0], (0,))))
    return compared


def _under_one_right(
    trades: Sequence[Trade],
    ours: Mapping[Trade, Values],
    theirs: Mapping[Trade, Values],
    right: Values,
) -> dict[Trade, Comparison]:
    count = max(len(right), *(len(side.get(t, ())) for t in trades for side in (ours, theirs)))
    right, zeros = stretch(right, count), (0,) * count
    own = [stretch(ours.get(trade, zeros), count) for trade in trades]
    other = [stretch(theirs.get(trade, zeros), count) for trade in trades]
    agreed = [a if a == b else tuple(map(min, a, b)) for a, b in zip(own, other, strict=True)]
    total = _sums(agreed)
    nominated_over, agreed_over = (
        [step for step, mw in enumerate(sums) if mw > right[step]] for sums in (_sums(own), total)
    )
    compared = {}
    for trade, a, b, lower in zip(trades, own, other, agreed, strict=True):
        mismatches = []
        if a != b:
            both = trade in ours and trade in theirs
            mismatches.append(ReasonCode.VALUES_DIFFER if both else ReasonCode.NO_COUNTERPART)
        # A matched trade is not upset by another's excess that the other side does not share.
        if any(a[step] for step in (agreed_over if a == b else nominated_over)):
            mismatches.append(ReasonCode.ABOVE_RIGHT)
        compared[trade] = Comparison(
            a if trade in ours else None,
            b if trade in theirs else None,
            right,
            lower,
            tuple(map(_share, lower, total, right)) if agreed_over else lower,
            tuple(mismatches),
        )
    return compared


def _sums(rows: Sequence[Values]) -> Values:
    return rows[0] if len(rows) == 1 else tuple(map(sum, zip(*rows, strict=True)))


def _share(mw: int, total: int, right: int) -> int:
    return mw if total <= right else mw * right // total
