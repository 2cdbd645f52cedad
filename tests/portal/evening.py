"""The afternoon's node two hours on: HU-HR is confirmed, and then curtailed for 17:00 to 19:00."""

from tests.portal.afternoon import PARTNER_OF_B
from tests.support.market import (
    HR,
    MONDAY,
    SHADOW,
    TUESDAY,
    A,
    B,
    C,
    X,
    line,
    neighbour_schedule,
    when,
)


def close(site):
    a, b, c = (site.cai(SHADOW, party) for party in (A, B, C))
    theirs = (A, X, a, 20), (B, X, b, PARTNER_OF_B), (B, B, b, 15), (C, X, c, 10)
    lines = [line(str(n), *trade) for n, trade in enumerate(theirs, 1)]
    site.send(HR.tso, neighbour_schedule(when(MONDAY, "15:31"), *lines, revision=2))


def curtail(site):
    """20, 30, 15 and 10 MW are 75, so each is left with two fifths."""
    hours = {"start": when(TUESDAY, "17:00"), "end": when(TUESDAY, "19:00")}
    site.act("curtail", direction="HU-HR", to_mw=30, **hours, reason="A line is out.")


def curtail_early(site):
    """Before the cut-off, and so the rights of 20, 50 and 30 MW lose a tenth each."""
    hour = {"start": when(TUESDAY, "03:00"), "end": when(TUESDAY, "04:00")}
    site.act("curtail", direction="HU-HR", to_mw=90, **hour, reason="Works at night.")
