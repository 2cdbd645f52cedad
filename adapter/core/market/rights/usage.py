"""How a right was used on a day whose schedules are confirmed."""

from typing import NamedTuple

from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Flow, Session
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.series import lower_of


class Usage(NamedTuple):
    """A right's MW on one day, split by use. The parts add up to the right in each time step."""

    nominated: Bands
    curtailed: Bands
    curtailed_in_force_majeure: Bands
    unused: Bands


def flows_by_cai(session: Session) -> dict[str, list[Flow]]:
    """Group a session's confirmed flows by the right that they were nominated on."""
    found: dict[str, list[Flow]] = {}
    for flow in session.confirmed:
        found.setdefault(flow.trade.cai, []).append(flow)
    return found


def usage_of(right: Right, session: Session, flows: list[Flow]) -> Usage:
    """Return how the right was used in a confirmed session, given the flows under its CAI."""
    day = session.span
    # The curtailed MW, keyed by whether the curtailment was in force majeure.
    cut = {False: NOTHING, True: NOTHING}
    for flow in flows:
        mw = flow.matched_mw
        # Each ceiling is what one curtailment left of a confirmed trade.
        for ceiling in session.ceilings:
            if ceiling.trade == flow.trade:
                before, mw = mw, lower_of(mw, ceiling.mw)
                cut[ceiling.force_majeure] += Bands.of(day, before) - Bands.of(day, mw)
    nominated = Bands.of_sum(day, (flow.mw for flow in flows))
    # The difference can be negative, since an operator may accept a confirmation above the right.
    unused = (right.mw.within(day) - nominated - cut[False] - cut[True]).positive()
    return Usage(nominated, cut[False], cut[True], unused)
