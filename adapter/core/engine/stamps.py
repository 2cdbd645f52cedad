"""Stating a message's stamp beside a deadline that it has missed."""

from datetime import datetime

from adapter.core.values.calendar import MINUTE, local, market_zone


def stamp_against(stamp: datetime, deadline: datetime) -> str:
    """Format a stamp in market time, so that it cannot read the same as the deadline.

    Within a minute of the deadline it is exact, as in `2027-01-11 10:00:00.25 CET, 0.25 s late`.
    """
    gap = abs(stamp - deadline)
    if gap >= MINUTE:
        return local(stamp)
    if not gap:
        return f"{local(stamp)} sharp, the first instant that is too late"
    in_zone, side = stamp.astimezone(market_zone()), "late" if stamp > deadline else "early"
    return (
        f"{in_zone:%Y-%m-%d %H:%M:%S}{_fraction(stamp.microsecond)} {in_zone:%Z}, "
        f"{gap.seconds}{_fraction(gap.microseconds)} s {side}"
    )


def _fraction(microseconds: int) -> str:
    """Return the decimals of a second, such as ".25", or "" if there are none."""
    return f".{microseconds:06}".rstrip("0").rstrip(".")
