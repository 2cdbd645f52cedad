"""A trader's position for whoever may see it: the trader itself, the operator or an auditor."""

from datetime import date

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.market.explanation.position import position_of
from adapter.core.market.parties import party_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.position import Position
from adapter.core.values.series import MARKET_STEPS
from adapter.service.callers.tokens import Principal
from adapter.service.disputes import archive
from adapter.service.node import Node


async def position(
    node: Node, who: Principal, day: date, party: str = "", step_minutes: int = 60
) -> Position:
    """Return the caller's position, or that of the `party` that an operator or auditor names."""
    who.require(Role.TRADER, *archive.OVERSEERS)
    if not (party := archive.queried_party(who, party)):
        raise Refusal(ReasonCode.PARTY, "party: name the trader whose position is to be shown.")
    if step_minutes not in MARKET_STEPS:
        raise Refusal(ReasonCode.RESOLUTION, "step: expected 60 or 15 minutes.")

    def query(records: Records) -> Position:
        found = position_of(records, party, day, node.clock.now(), step_minutes)
        # The neighbour's schedule may name a party that is not registered here.
        if not found.trades:
            party_of(records, party)  # Refuses an unknown party.
        return found

    found = await node.view(query)
    if found.trades:
        # If the caller is not that party, journal that it is being shown the party's data.
        no_entries = ()
        await archive.record_look(node, who, "position", no_entries, party)
    return found
