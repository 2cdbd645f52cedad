"""What became of a right once its day's schedules were confirmed."""

from typing import NamedTuple

from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Flow, Session
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.series import lower_of


class Usage(NamedTuple):
    """These add up to the right, in each time step of the day."""

    nominated: Bands
    curtailed: Bands
    curtailed_in_force_majeure: Bands
    unused: Bands


def flows_by_cai(session: Session) -> dict[str, list[Flow]]:
    found: dict[str, list[Flow]] = {}
    for flow in session.confirmed:
        found.setdefault(flow.trade.cai, []).append(flow)
    return found


def usage_of(right: Right, session: Session, flows: list[Flow]) -> Usage:
    day, cut = session.span, {False: NOTHING, True: NOTHING}
    for flow in flows:
        mw = flow.matched_mw
        for ceiling in session.ceilings:
            if ceiling.trade == flow.trade:
                before, mw = mw, lower_of(mw, ceiling.mw)
                cut[ceiling.force_majeure] += Bands.of(day, before) - Bands.of(day, mw)
    nominated = Bands.of_sum(day, (flow.mw for flow in flows))
    # An operator may have accepted a confirmation above the right.
    unused = (right.mw.within(day) - nominated - cut[False] - cut[True]).positive()
    return Usage(nominated, cut[False], cut[True], unused)
