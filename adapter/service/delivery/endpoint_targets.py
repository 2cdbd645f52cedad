"""Which endpoint of the ECP network is a party's, over AMQP or through the endpoint's folders."""

from functools import partial
from typing import Annotated

from msgspec import Meta
from sqlalchemy import Connection

from adapter.core.engine.senders import Role
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.access.administration import role_of, tell_of_access
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.message_types import Typed
from adapter.service.delivery.outbox import Channel, with_acknowledgements_of
from adapter.service.node import Node
from adapter.store.notes import Notes


class EndpointTarget(Typed, frozen=True, kw_only=True):
    """The code of the party's endpoint; on EDX also `CODE@SERVICE`."""

    code: Annotated[str, Meta(pattern=r"\A[A-Za-z0-9-]{1,100}(@[A-Za-z0-9-]{1,100})?\Z")]

    @property
    def endpoint(self) -> str:
        return self.code.partition("@")[0]

    def shown(self) -> dict[str, object]:
        return {"to": self.code, **super().shown()}


def _channel(name: str) -> Channel[EndpointTarget]:
    return Channel(name, Notes(name, EndpointTarget), with_acknowledgements_of(name))


AMQP, ENDPOINT_FOLDER = _channel("amqp"), _channel("endpoint-folder")


def party_at(targets: dict[str, EndpointTarget], code: str) -> str | None:
    endpoint = code.partition("@")[0].upper()
    return next((eic for eic, one in targets.items() if one.endpoint.upper() == endpoint), None)


async def _set_target(
    channel: Channel[EndpointTarget],
    table: str,
    node: Node,
    by: Principal,
    eic: str,
    target: EndpointTarget | None,
) -> dict[str, object]:
    def require_free(connection: Connection) -> None:
        other = target and party_at(channel.targets.all(connection), target.code)
        if target and other not in (None, eic):
            raise Refusal(
                ReasonCode.PARTY, f"The endpoint {target.endpoint} already stands for {other}."
            )

    def keep(connection: Connection) -> None:
        require_free(connection)
        channel.keep(connection, eic, target)

    by.require(Role.OPERATOR)
    role = await role_of(node, eic)
    if target:
        if not getattr(node.settings.file, table):
            raise Refusal(ReasonCode.MARKET_RULE, f"This node has no such endpoint; set [{table}].")
        await node.read(require_free)
        what = f"take messages from the endpoint {target.endpoint} in your name"
        await tell_of_access(node, by, eic, role, what)
    await node.write(keep)
    await channel.note_change(node, by, eic, target)
    return {channel.name: target}


set_amqp_target = partial(_set_target, AMQP, "amqp")
set_endpoint_folder_target = partial(_set_target, ENDPOINT_FOLDER, "endpoint_folders")
