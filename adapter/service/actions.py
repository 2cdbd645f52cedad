"""Looking up the operator's actions by name, previewing them, and presenting their results.

The HTTP API, the command line and the portal all use this.
"""

from datetime import datetime

import msgspec
from msgspec import Struct

from adapter.core.decide import ACTIONS
from adapter.core.engine.actions import Action
from adapter.core.engine.senders import Role
from adapter.core.market.model.auctions import Auction
from adapter.core.values.faults import Unknown
from adapter.service.callers.tokens import Principal
from adapter.service.node import Node
from adapter.service.views.effects.rehearsal import rehearse
from adapter.service.views.effects.summary import Effects, effects_of
from adapter.service.views.market import auction_view
from adapter.store.records import StoredRecords


class Preview(Struct, frozen=True):
    """What an action would return and what it would change, if it were decided at `at`."""

    at: datetime
    result: object
    effects: Effects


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


def preview_at(records: StoredRecords, now: datetime, action: Action) -> Preview:
    """Return the action's preview on these records, or raise its refusal."""
    rehearsal = rehearse(records, now, action)
    return Preview(now, presentable(rehearsal.result), effects_of(rehearsal))


async def preview_with_effects(node: Node, by: Principal, action: Action) -> Preview:
    """Return the result and the effects that the action would have now, or raise its refusal.

    Nothing is journaled or changed, so the decision has no entry number.
    """
    by.require(Role.OPERATOR)
    return await node.view(preview_at, node.clock.now(), action)
