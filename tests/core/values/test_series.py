"""The shortcuts for sequences of MW must give what the plain arithmetic gives."""

import random
from datetime import date

from adapter.core.values.calendar import Interval
from adapter.core.values.series import kilowatts, part_of, stretch


def test_any_mw_are_a_thousand_kw():
    dice = random.Random(1)
    for _ in range(300):
        mw = dice.choices([0, 1, 7, 4999, 5000, 100_000, -1], k=dice.randrange(4))
        assert kilowatts(mw) == tuple(value * 1000 for value in mw)


def test_a_part_has_the_values_of_its_quarter_hours():
    dice = random.Random(1)
    for _ in range(300):
        day = Interval.of_day(dice.choice([date(2027, 1, 12), date(2027, 3, 28)]))
        quarters = day.split(15)
        values = dice.choices(range(9), k=len(quarters) // dice.choice([1, 4]))
        first, end = sorted(dice.sample(range(13), 2))
        part = part_of(values, day, Interval(quarters[first].start, quarters[end].start))
        assert stretch(part, end - first) == stretch(values, len(quarters))[first:end]
