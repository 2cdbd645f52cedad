"""The matching rule: the lower of the two sides' values holds, cut pro rata to fit the right.

The confirmed MW are the same whichever side is called ours.
"""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from adapter.core.market.model.flows import Trade
from adapter.core.values.codes import ReasonCode
from adapter.core.values.series import stretch

# MW for each hour or quarter-hour of the day.
Values = tuple[int, ...]
# 0 MW, in a single step for the whole day.
_NO_RIGHT: Values = (0,)


class Comparison(NamedTuple):
    """The result for one trade, all at one resolution. A side that did not nominate is None."""

    ours: Values | None
    theirs: Values | None
    right: Values
    # The lower of the two sides.
    agreed: Values
    # As much of that as fits the right.
    confirmed: Values
    mismatches: tuple[ReasonCode, ...]


def compare(
    ours: Mapping[Trade, Values], theirs: Mapping[Trade, Values], rights: Mapping[Trade, Values]
) -> dict[Trade, Comparison]:
    """Compare the two sides' trades.

    `rights` gives for each trade the MW of the right that it names. A trade that may not use that
    right is missing there, and is compared apart from those that may, against a right of 0 MW.
    """
    under_right: dict[tuple[str, bool], list[Trade]] = {}
    for trade in {**ours, **theirs}:
        may_use_right = trade in rights
        under_right.setdefault((trade.cai, may_use_right), []).append(trade)
    compared = {}
    for trades in sorted(map(sorted, under_right.values())):
        right = rights.get(trades[0], _NO_RIGHT)
        compared.update(_under_one_right(trades, ours, theirs, right))
    return compared


def _under_one_right(
    trades: Sequence[Trade],
    ours: Mapping[Trade, Values],
    theirs: Mapping[Trade, Values],
    right: Values,
) -> dict[Trade, Comparison]:
    """Compare the trades that share a right. Together they may not exceed it."""
    # Everything is brought to the finest resolution that occurs, by repeating values.
    own_stated, other_stated = list(map(ours.get, trades)), list(map(theirs.get, trades))
    count = max(map(len, filter(None, (right, *own_stated, *other_stated))))
    right, zeros = stretch(right, count), (0,) * count
    own = [stretch(mw, count) if mw else zeros for mw in own_stated]
    other = [stretch(mw, count) if mw else zeros for mw in other_stated]
    agreed = [
        our_mw if our_mw == their_mw else tuple(map(min, our_mw, their_mw))
        for our_mw, their_mw in zip(own, other, strict=True)
    ]
    nominated_over = _steps_above(right, _sums(own))
    # No more is agreed than was nominated, so it can exceed the right only if that does.
    total = _sums(agreed) if nominated_over else ()
    agreed_over = _steps_above(right, total)
    compared = {}
    rows = zip(trades, own_stated, other_stated, own, other, agreed, strict=True)
    for trade, we_stated, they_stated, our_mw, their_mw, lower in rows:
        mismatches, sides_agree = [], our_mw == their_mw
        if not sides_agree:
            both = we_stated and they_stated
            mismatches.append(ReasonCode.VALUES_DIFFER if both else ReasonCode.NO_COUNTERPART)
        # A trade is at fault if it has MW in a step where the total exceeds the right. If both
        # sides agree on the trade, only the agreed total counts, so that it is not blamed for
        # another trade that is too high on our side alone.
        steps_over = agreed_over if sides_agree else nominated_over
        if any(map(our_mw.__getitem__, steps_over)):
            mismatches.append(ReasonCode.ABOVE_RIGHT)
        compared[trade] = Comparison(
            ours=our_mw if we_stated else None,
            theirs=their_mw if they_stated else None,
            right=right,
            agreed=lower,
            confirmed=tuple(map(share_of_right, lower, total, right)) if agreed_over else lower,
            mismatches=tuple(mismatches),
        )
    return compared


def swap_sides(compared: Mapping[Trade, Comparison]) -> dict[Trade, Comparison]:
    """Turn a result of `compare` into the one that it gives with the two sides swapped.

    Besides the sides, only the blame for exceeding a right differs, and only where they disagree.
    """
    swapped = {}
    # `compare` lists the trades of each right together.
    for (_, right), group in groupby(compared.items(), lambda item: (item[0].cai, item[1].right)):
        rows = list(group)
        stated = [comparison.theirs for _, comparison in rows if comparison.theirs]
        steps_over = _steps_above(right, _sums(stated))
        for trade, (ours, theirs, _, agreed, confirmed, mismatches) in rows:
            # The code for a disagreement always comes before that for exceeding the right.
            sides_disagree = mismatches and mismatches[0] is not ReasonCode.ABOVE_RIGHT
            if sides_disagree:
                mismatches = mismatches[:1]
                if theirs and any(map(theirs.__getitem__, steps_over)):
                    mismatches += (ReasonCode.ABOVE_RIGHT,)
            swapped[trade] = Comparison(theirs, ours, right, agreed, confirmed, mismatches)
    return swapped


def _steps_above(right: Values, total: Values) -> list[int]:
    return [step for step, mw in enumerate(total) if mw > right[step]]


def _sums(rows: Sequence[Values]) -> Values:
    return rows[0] if len(rows) == 1 else tuple(map(sum, zip(*rows, strict=True)))


def share_of_right(mw: int, total: int, right: int) -> int:
    """Return a trade's MW in one step, cut pro rata and rounded down to fit the right."""
    return mw if total <= right else mw * right // total
