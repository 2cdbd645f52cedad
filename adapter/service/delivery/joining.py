"""Two nodes becoming each other's neighbour, with one step by each operator.

The inviting operator says where the neighbour's node is. The neighbour only adds, once, the token
that it has issued, so no party ever chooses an address that this node connects to.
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

# Of real time, since a sandbox clock leaps.
LIFETIME = timedelta(days=7)


class Invited(Struct, frozen=True):
    target: PushTarget
    expires: datetime


class Acceptance(Struct, frozen=True, forbid_unknown_fields=True):
    # The one that the invited node has issued to this one.
    token: Annotated[str, Meta(pattern=r"\A[!-~]{1,4000}\Z")]


_INVITED = Notes("invited", Invited)


async def invite(node: Node, by: Principal, eic: str, target: PushTarget) -> datetime:
    """Gives the time until which it can be accepted."""
    by.require(Role.OPERATOR)
    if await role_of(node, eic) is not Role.TSO:
        raise Refusal(
            ReasonCode.PARTY, f"{eic} is no TSO; set its channel with tieline party push."
        )
    require_usable(node, target)
    invited = Invited(target, datetime.now(UTC) + LIFETIME)
    await node.note(by, "invite", {"party": eic} | target.shown())
    await node.write(_INVITED.put, eic, invited)
    return invited.expires


async def accept(node: Node, by: Principal, acceptance: Acceptance) -> dict[str, object]:
    by.require(Role.TSO)
    invited = await node.read(_INVITED.get, by.party)
    if invited is None or invited.expires <= datetime.now(UTC):
        raise Refusal(
            ReasonCode.SENDER, "The invitation is used or has expired; ask for a new one."
        )
    pushed = await set_push_target(
        node, node.itself, by.party, replace(invited.target, token=acceptance.token)
    )
    await node.write(_INVITED.remove, by.party)
    return pushed
