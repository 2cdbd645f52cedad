"""What the operator does to the node itself: parties' tokens and the sandbox clock."""

import asyncio
from datetime import datetime

from adapter.core.codes import Why
from adapter.core.faults import Refusal
from adapter.core.parties import RegisterParty, Role, party_of
from adapter.service.clock import SandboxClock
from adapter.service.node import Node
from adapter.service.tokens import Principal, Token


async def register_party(node: Node, by: Principal, action: RegisterParty) -> tuple[Token, str]:
    await node.act(by, action)
    return await issue_token(node, by, action.eic)


async def issue_token(node: Node, by: Principal, eic: str) -> tuple[Token, str]:
    """A further token for a party, or for the operator under the node's own code."""
    by.require(Role.OPERATOR)
    role = Role.OPERATOR if eic == node.settings.node.eic else (await node.view(party_of, eic)).role
    token, secret = await asyncio.to_thread(node.tokens.issue, eic, role, node.clock.now())
    await node.note(by, "issue-token", token)
    return token, secret


async def revoke_token(node: Node, by: Principal, token_id: str) -> Token:
    by.require(Role.OPERATOR)
    token = await asyncio.to_thread(node.tokens.revoke, token_id, node.clock.now())
    await node.note(by, "revoke-token", token)
    return token


async def move_clock(node: Node, by: Principal, to: datetime) -> None:
    """The move is noted at the new time, so all that fell due is decided before it."""
    by.require(Role.OPERATOR)
    if not isinstance(node.clock, SandboxClock):
        raise Refusal(Why.MARKET_RULE, "This node runs on the real clock.")
    node.clock.move(to)
    await node.note(by, "move-clock", {"now": node.clock.now()})
