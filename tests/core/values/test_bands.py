"""The shortcuts of `Bands` must give what its moment-by-moment rule gives."""

import random
from datetime import UTC, datetime

from adapter.core.values.bands import Bands
from adapter.core.values.calendar import HOUR, Interval


def any_hours(dice):
    start = datetime(2027, 1, 12, tzinfo=UTC) + HOUR * dice.randrange(4)
    return Interval(start, start + HOUR * dice.randrange(1, 6))


def any_bands(dice):
    hours = any_hours(dice)
    return Bands.of(hours, dice.choices([0, 0, 1, 2, -3], k=hours.minutes // 60))


def test_shortcuts_agree_with_combining_moment_by_moment():
    dice = random.Random(1)
    for _ in range(2000):
        a, b, hours = any_bands(dice), any_bands(dice), any_hours(dice)
        assert a + b == Bands.combine(lambda x, y: x + y, a, b)
        assert a.where(b) == Bands.combine(lambda x, y: x if y else 0, a, b)
        assert a.within(hours) == a * Bands.flat(hours, 1)
        assert a.value_minutes_times(b) == (a * b).value_minutes
