"""The address of a party's own IEC 62325-504 web service.

The node sends the party's messages there with the Put operation, and polls the service for messages
to itself. The service numbers its messages, and calls such a number a *code*.
"""

from typing import Annotated

from msgspec import Meta, Struct

from adapter.core.engine.senders import Role
from adapter.service.access.administration import notify_of_new_access, role_of
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.outbox import Channel, with_acknowledgements_of
from adapter.service.delivery.push_targets import PushTarget, require_usable
from adapter.service.node import Node
from adapter.store.inbox import IEC_504, IEC_504_POLL
from adapter.store.notes import Notes


class IecTarget(PushTarget, frozen=True):
    """The service's address. With `poll_seconds` of 0 it is only put to."""

    # How often the node polls the service. With 0 it only sends to it, and never polls.
    poll_seconds: Annotated[float, Meta(ge=0, le=86_400)] = 5
    # Polling begins after the message with this code. With None, the last day's are fetched.
    after: Annotated[int, Meta(ge=0, le=10**18)] | None = None

    def describe(self) -> dict[str, object]:
        return super().describe() | {"poll_seconds": self.poll_seconds, "after": self.after}


class PollPosition(Struct, frozen=True):
    """How far polling has come: the last message that was fetched from the service at `address`."""

    address: str
    code: int
    # The message's id, version and time, which show whether the service has reused its code.
    name: str = ""


# A message that was fetched by polling got no reply, so its acknowledgement is sent this way.
# `Notes` are key-value stores in the database; these two are keyed by the party's EIC.
IEC = Channel(
    IEC_504, targets=Notes(IEC_504, IecTarget), owed=with_acknowledgements_of(IEC_504_POLL)
)
POLL_POSITIONS = Notes(IEC_504_POLL, PollPosition)


async def set_iec_target(
    node: Node, by: Principal, eic: str, target: IecTarget | None
) -> dict[str, object]:
    """Set the address of a party's service, or stop using it if `target` is None."""
    by.require(Role.OPERATOR)
    role = await role_of(node, eic)
    if target:
        require_usable(node, target)
        await notify_of_new_access(
            node, by, eic, role, f"take messages from {target.address[:150]} in your name"
        )
        if target.after is not None:
            await node.write(POLL_POSITIONS.put, eic, PollPosition(target.address, target.after))
    await node.write(IEC.save_target, eic, target)
    await IEC.journal_change(node, by, eic, target)
    return {"url": target.address if target else None}
