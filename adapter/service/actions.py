"""Looking up the operator's actions by name, previewing them, and presenting their results.

The HTTP API, the command line and the portal all use this.
"""

import msgspec

from adapter.core.decide import ACTIONS, Moment, decide_action
from adapter.core.engine.actions import Action
from adapter.core.engine.senders import Role
from adapter.core.market.model.auctions import Auction
from adapter.core.values.faults import Unknown
from adapter.service.callers.tokens import Principal
from adapter.service.node import Node
from adapter.service.views.market import auction_view


def operator_actions() -> dict[str, type[Action]]:
    """Return the actions that only the operator may take, by their verb."""
    return {verb: action for verb, action in ACTIONS.items() if action.roles == (Role.OPERATOR,)}


def action_type(verb: str) -> type[Action]:
    """Return the operator's action with this verb, or raise Unknown."""
    if verb not in (known := operator_actions()):
        raise Unknown(f"There is no action {verb}; expected one of {', '.join(known)}.")
    return known[verb]


def presentable(result: object) -> object:
    """Convert an action's result into values that can be sent as JSON."""
    if isinstance(result, list):
        return [presentable(item) for item in result]
    return auction_view(result) if isinstance(result, Auction) else msgspec.to_builtins(result)


async def preview(node: Node, by: Principal, action: Action) -> object:
    """Return the result that the action would have now, or raise its refusal.

    Nothing is journaled or changed, so the decision has no entry number.
    """
    by.require(Role.OPERATOR)
    now = node.clock.now()
    decision = await node.view(lambda records: decide_action(Moment(records, now, entry=0), action))
    if decision.refusal:
        raise decision.refusal
    return presentable(decision.result)
