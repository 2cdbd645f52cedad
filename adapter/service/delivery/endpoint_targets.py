"""The mapping of parties to their endpoints on ENTSO-E's messaging networks, ECP and EDX.

The node reaches the network through the TSO's own endpoint, either by AMQP or through that
endpoint's folders. These are two channels with the same kind of target.
"""

from functools import partial
from typing import Annotated

import structlog
from msgspec import Meta
from sqlalchemy import Connection

from adapter.core.engine.senders import Role
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.access.administration import notify_of_new_access, role_of
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.message_types import TypedTarget
from adapter.service.delivery.outbox import Channel, with_acknowledgements_of
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm
from adapter.store.notes import Notes

log = structlog.get_logger()


class EndpointTarget(TypedTarget, frozen=True, kw_only=True):
    """The code of the party's endpoint; on EDX also `CODE@SERVICE`."""

    code: Annotated[str, Meta(pattern=r"\A[A-Za-z0-9-]{1,100}(@[A-Za-z0-9-]{1,100})?\Z")]

    @property
    def endpoint(self) -> str:
        """The endpoint's code, without any `@SERVICE`."""
        return self.code.partition("@")[0]

    def describe(self) -> dict[str, object]:
        return {"to": self.code, **super().describe()}


def _channel(name: str) -> Channel[EndpointTarget]:
    """Return a channel that has no replies, and so also delivers its own acknowledgements."""
    return Channel(name, targets=Notes(name, EndpointTarget), owed=with_acknowledgements_of(name))


AMQP, ENDPOINT_FOLDER = _channel("amqp"), _channel("endpoint-folder")


def party_at(targets: dict[str, EndpointTarget], code: str) -> str | None:
    """Return the EIC of the party whose endpoint has this code, or None."""
    endpoint = code.partition("@")[0].upper()
    return next(
        (eic for eic, target in targets.items() if target.endpoint.upper() == endpoint), None
    )


async def _set_target(
    channel: Channel[EndpointTarget],
    section: str,
    node: Node,
    by: Principal,
    eic: str,
    target: EndpointTarget | None,
) -> dict[str, object]:
    """Map a party to an endpoint, or remove its mapping if `target` is None.

    `section` names the section of the settings file that the channel needs. An endpoint can stand
    for only one party.
    """

    def require_unused(connection: Connection) -> None:
        other = target and party_at(channel.targets.all(connection), target.code)
        if target and other not in (None, eic):
            raise Refusal(
                ReasonCode.PARTY, f"The endpoint {target.endpoint} already stands for {other}."
            )

    def save(connection: Connection) -> None:
        # Checked again in the transaction, since another party may have got the endpoint meanwhile.
        require_unused(connection)
        channel.save_target(connection, eic, target)

    by.require(Role.OPERATOR)
    role = await role_of(node, eic)
    if target:
        if not getattr(node.settings.file, section):
            raise Refusal(
                ReasonCode.MARKET_RULE, f"This node has no such endpoint; set [{section}]."
            )
        await node.read(require_unused)
        # This completes a warning to the party: "The operator is about to ...".
        what = f"take messages from the endpoint {target.endpoint} in your name"
        await notify_of_new_access(node, by, eic, role, what)
    await node.write(save)
    await channel.journal_change(node, by, eic, target)
    return {channel.name: target}


set_amqp_target = partial(_set_target, AMQP, "amqp")
set_endpoint_folder_target = partial(_set_target, ENDPOINT_FOLDER, "endpoint_folders")


async def report_unknown_sender(node: Node, channel: str, code: str, outcome: str) -> None:
    """Log, and raise an alarm for, a message from an endpoint that is mapped to no party.

    `outcome` says what became of the message, such as "was rejected". Each channel has a single
    alarm, which names the latest sender, so that unknown senders cannot raise any number of alarms.
    """
    name = repr(code[:100]) if code else "no stated sender"
    log.warning("unknown sender", channel=channel, sender=code[:100])
    advice = "If it is a party's, map it with: tieline party endpoint"
    await set_alarm(node, f"stranger/{channel}", f"A message from {name} {outcome}. {advice}")
