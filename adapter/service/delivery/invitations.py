"""Connecting two neighbouring TSOs' nodes by invitation, with one step by each operator.

To post messages to the neighbour, this node needs a *push target*: the address of the neighbour's
node, and a token that is valid there. This node's operator states the address when it invites the
neighbour. The neighbour accepts by supplying the token. So no outside party ever chooses an address
that this node connects to.
"""

from datetime import UTC, datetime, timedelta
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from adapter.core.engine.senders import Role
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.push_targets import PushTarget, require_usable, set_push_target
from adapter.service.node import Node
from adapter.store.notes import Notes

# How long an invitation is valid. It is measured in real time, since a sandbox's clock jumps.
LIFETIME = timedelta(days=7)


class Invitation(Struct, frozen=True):
    """An open invitation: a push target that still lacks the neighbour's token."""

    target: PushTarget
    expires: datetime


class Acceptance(Struct, frozen=True, forbid_unknown_fields=True):
    # The token that the invited node has issued to this node: printable ASCII without spaces.
    token: Annotated[str, Meta(pattern=r"\A[!-~]{1,4000}\Z")]


_INVITATIONS = Notes("invited", Invitation)


async def invite(node: Node, by: Principal, eic: str, target: PushTarget) -> datetime:
    """Invite the neighbouring TSO `eic`, and return when the invitation expires."""
    by.require(Role.OPERATOR)
    if await role_of(node, eic) is not Role.TSO:
        raise Refusal(
            ReasonCode.PARTY, f"{eic} is no TSO; set its channel with tieline party push."
        )
    require_usable(node, target)
    invitation = Invitation(target, datetime.now(UTC) + LIFETIME)
    await node.note(by, "invite", {"party": eic} | target.describe())
    await node.write(_INVITATIONS.put, eic, invitation)
    return invitation.expires


async def accept(node: Node, by: Principal, acceptance: Acceptance) -> dict[str, object]:
    """Use up the calling TSO's invitation, and begin to push its messages with its token."""
    by.require(Role.TSO)
    invitation = await node.read(_INVITATIONS.get, by.party)
    if invitation is None or invitation.expires <= datetime.now(UTC):
        raise Refusal(
            ReasonCode.SENDER, "The invitation is used or has expired; ask for a new one."
        )
    # Only an operator may set a target, so the node does it in its own name.
    reply = await set_push_target(
        node, node.itself, by.party, replace(invitation.target, token=acceptance.token)
    )
    await node.write(_INVITATIONS.remove, by.party)
    return reply
