import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapter.core.market.matching.comparison import compare, swap_sides
from adapter.core.market.model.flows import Trade
from adapter.core.values.series import stretch

AX, AY, BX = (
    Trade("HU", "HR", seller, buyer, "A01", seller) for seller, buyer in ("ax", "ay", "bx")
)


@pytest.mark.parametrize(
    ("ours", "theirs", "right", "confirmed", "mismatches"),
    [
        ({AX: (20,)}, {AX: (20,)}, 30, {AX: (20,)}, []),
        ({AX: (20, 30)}, {AX: (25, 10)}, 30, {AX: (20, 10)}, ["A29"]),
        ({AX: (20,)}, {}, 30, {AX: (0,)}, ["A28"]),
        ({AX: (0,)}, {}, 30, {AX: (0,)}, []),  # withdrawn by zeros
        ({AX: (20,)}, {AY: (20,)}, 30, {AX: (0,), AY: (0,)}, ["A28"]),
        ({AX: (40,)}, {AX: (40,)}, 30, {AX: (30,)}, ["A27"]),
        ({AX: (20,)}, {AX: (20, 20, 5, 30)}, 30, {AX: (20, 20, 5, 20)}, ["A29"]),
        # 25 and 15 must fit 30: 18.75 and 11.25, rounded down.
        ({AX: (25,), AY: (15,)}, {AX: (25,), AY: (15,)}, 30, {AX: (18,), AY: (11,)}, ["A27"]),
        # The lower values come first, and these fit.
        (
            {AX: (25,), AY: (15,)},
            {AX: (10,), AY: (15,)},
            30,
            {AX: (10,), AY: (15,)},
            ["A29", "A27"],
        ),
    ],
)
def test_matching(ours, theirs, right, confirmed, mismatches):
    compared = compare(ours, theirs, dict.fromkeys([AX, AY], (right,)))
    assert {trade: comparison.confirmed for trade, comparison in compared.items()} == confirmed
    assert list(compared[AX].mismatches) == mismatches


values = st.sampled_from([2, 8]).flatmap(lambda n: st.tuples(*[st.integers(0, 50)] * n))
sides = st.dictionaries(st.sampled_from([AX, AY, BX]), values)
rights = st.builds(lambda a, b: {AX: a, AY: a, BX: b}, values, values)


@given(sides, sides, rights)
def test_matching_gives_the_same_answer_from_either_side(ours, theirs, held):
    here, there = compare(ours, theirs, held), compare(theirs, ours, held)
    assert {t: c.confirmed for t, c in here.items()} == {t: c.confirmed for t, c in there.items()}


@given(sides, sides, rights)
def test_confirmed_values_exceed_neither_nomination_nor_the_right(ours, theirs, held):
    confirmed = {trade: stretch(c.confirmed, 8) for trade, c in compare(ours, theirs, held).items()}
    for step in range(8):
        for trade, mw in confirmed.items():
            assert (
                0 <= mw[step] <= min(stretch(s.get(trade, (0,)), 8)[step] for s in (ours, theirs))
            )
            same_right = sum(v[step] for t, v in confirmed.items() if t.cai == trade.cai)
            assert same_right <= stretch(held[trade], 8)[step]


def test_swapping_a_result_equals_comparing_from_the_other_side():
    dice = random.Random(1)
    trades = [Trade("HU", "HR", a, b, "A01", cai) for a in "ab" for b in "xy" for cai in "12"]

    def any_mw(top):
        return tuple(dice.choices(range(top), k=dice.choice([1, 2, 4])))

    for _ in range(1500):
        ours, theirs = (
            {trade: any_mw(3) for trade in dice.sample(trades, dice.randrange(8))} for _ in "ab"
        )
        by_cai = {cai: any_mw(dice.choice([1, 6])) for cai in "12"}
        held = {trade: by_cai[trade.cai] for trade in dice.sample(trades, 6)}
        swapped = swap_sides(compare(ours, theirs, held))
        assert list(swapped.items()) == list(compare(theirs, ours, held).items())
