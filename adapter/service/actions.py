"""Operator actions as they come from outside: by name, with JSON arguments."""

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
    return {verb: one for verb, one in ACTIONS.items() if one.roles == (Role.OPERATOR,)}


def action_type(verb: str) -> type[Action]:
    if verb not in (known := operator_actions()):
        raise Unknown(f"There is no action {verb}; expected one of {', '.join(known)}.")
    return known[verb]


def presentable(result: object) -> object:
    if isinstance(result, list):
        return [presentable(one) for one in result]
    return auction_view(result) if isinstance(result, Auction) else msgspec.to_builtins(result)


async def preview(node: Node, by: Principal, action: Action) -> object:
    """What the action would answer now, or its refusal. Nothing is journaled or changed."""
    by.require(Role.OPERATOR)
    now = node.clock.now()
    decision = await node.view(lambda records: decide_action(Moment(records, now, 0), action))
    if decision.refusal:
        raise decision.refusal
    return presentable(decision.result)
