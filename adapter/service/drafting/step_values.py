"""Fits the values that a trader's program gives for a period to that period's time steps."""

from collections.abc import Sequence

from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.series import stretch


def fitted(name: str, values: int | Sequence[int], period: Interval, count: int) -> tuple[int, ...]:
    """Return a value for each of the period's `count` equal steps.

    One number holds throughout. A list has a value for each step or, if the steps are shorter, for
    each hour. Any other length is refused, as are 24 values for a day on which the clocks change.
    """
    if isinstance(values, int):
        return (values,) * count
    hours = period.minutes // 60
    lengths = (hours, count) if period.is_whole_hours and hours < count else (count,)
    if len(values) not in lengths:
        raise Refusal(
            ReasonCode.POSITION,
            f"{name}: {len(values)} values; expected one number, or a list of "
            f"{' or '.join(map(str, lengths))} for {period.local()}.",
        )
    return stretch(values, count)
