"""A party's own IEC 62325-504 service, which this node puts to and polls."""

from typing import Annotated

from msgspec import Meta, Struct

from adapter.core.engine.senders import Role
from adapter.service.access.administration import role_of, tell_of_access
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.outbox import Channel, with_acknowledgements_of
from adapter.service.delivery.push_targets import PushTarget, require_usable
from adapter.service.node import Node
from adapter.store.inbox import IEC_504, IEC_504_POLL
from adapter.store.notes import Notes


class IecTarget(PushTarget, frozen=True):
    """The service's address. With `poll_seconds` of 0 it is only put to."""

    poll_seconds: Annotated[float, Meta(ge=0, le=86_400)] = 5
    # The code after which polling begins. By default it takes the last day's messages.
    after: Annotated[int, Meta(ge=0, le=10**18)] | None = None

    def shown(self) -> dict[str, object]:
        return super().shown() | {"poll_seconds": self.poll_seconds, "after": self.after}


class Polled(Struct, frozen=True):
    """The last message that was taken from a party's service."""

    address: str
    code: int
    name: str = ""


IEC = Channel(IEC_504, Notes(IEC_504, IecTarget), with_acknowledgements_of(IEC_504_POLL))
POLLED = Notes(IEC_504_POLL, Polled)


async def set_iec_target(
    node: Node, by: Principal, eic: str, target: IecTarget | None
) -> dict[str, object]:
    by.require(Role.OPERATOR)
    role = await role_of(node, eic)
    if target:
        require_usable(node, target)
        await tell_of_access(
            node, by, eic, role, f"take messages from {target.address[:150]} in your name"
        )
        if target.after is not None:
            await node.write(POLLED.put, eic, Polled(target.address, target.after))
    await node.write(IEC.keep, eic, target)
    await IEC.note_change(node, by, eic, target)
    return {"url": target.address if target else None}
