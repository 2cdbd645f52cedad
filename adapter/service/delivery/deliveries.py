"""Each party's channels, how far delivery on them has come, and sending again."""

from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import Any, NamedTuple

from msgspec import Struct
from sqlalchemy import Connection

from adapter.core.engine.senders import Role
from adapter.core.values.faults import Unknown
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.dispatch import RESEND
from adapter.service.delivery.endpoint_targets import (
    AMQP,
    ENDPOINT_FOLDER,
    EndpointTarget,
    set_amqp_target,
    set_endpoint_folder_target,
)
from adapter.service.delivery.fetching import MADES, QUEUE, MadesTarget, set_mades_target
from adapter.service.delivery.folder_targets import FOLDER, FolderTarget, set_folder_target
from adapter.service.delivery.iec_targets import IEC, IecTarget, set_iec_target
from adapter.service.delivery.mail_targets import EMAIL, MailTarget, set_mail_target
from adapter.service.delivery.outbox import Channel, position_of, set_position
from adapter.service.delivery.progress import Position
from adapter.service.delivery.push_targets import PUSH, PushTarget, set_push_target
from adapter.service.node import Node
from adapter.store import journal


class Choice(NamedTuple):
    """A channel as the operator sets it for a party. `adopt` gives what the operator is told."""

    channel: Channel[Any]
    target: type
    adopt: Callable[[Node, Principal, str, Any], Awaitable[dict[str, object]]]
    purpose: str


CHOICES = (
    Choice(PUSH, PushTarget, set_push_target, "push its messages over HTTP"),
    Choice(FOLDER, FolderTarget, set_folder_target, "exchange files through folders"),
    Choice(EMAIL, MailTarget, set_mail_target, "send it notices by e-mail"),
    Choice(AMQP, EndpointTarget, set_amqp_target, "exchange messages over ECP or EDX by AMQP"),
    Choice(
        ENDPOINT_FOLDER,
        EndpointTarget,
        set_endpoint_folder_target,
        "exchange messages through the endpoint's folders",
    ),
    Choice(IEC, IecTarget, set_iec_target, "put to and poll its IEC 62325-504 service"),
    Choice(MADES, MadesTarget, set_mades_target, "name the types that it fetches by MADES"),
)
CHANNELS: dict[str, Channel[Any]] = {one.channel.name: one.channel for one in CHOICES}
CHANNELS[QUEUE.name] = QUEUE


class Delivery(Struct, frozen=True):
    party: str
    channel: str
    to: str
    # The last entry that was delivered, and the next that is owed.
    delivered: int
    waiting: int | None
    waiting_since: datetime | None
    attempts: int
    error: str
    failing_since: datetime | None
    stuck: bool
    # Entries that the recipient does not take, and that hold up no other.
    set_aside: tuple[int, ...]
    # The party comes for its messages, whenever it likes.
    fetched: bool


def _delivery(connection: Connection, channel: Channel[Any], party: str, target: Any) -> Delivery:
    position = position_of(connection, channel.name, party)
    owed = channel.owed(connection, party, position.delivered)
    pending = [one for one in position.aside if not one.given_up]
    owed = journal.get(connection, pending[0].entry) if pending else owed
    errors = [position.error, *(one.error for one in reversed(position.aside))]
    return Delivery(
        party=party,
        channel=channel.name,
        to=target.shown()["to"],
        delivered=position.delivered,
        waiting=owed.number if owed else None,
        waiting_since=owed.stamp if owed else None,
        attempts=position.attempts,
        error=next(filter(None, errors), ""),
        failing_since=position.failing_since,
        stuck=bool(pending or (owed and position.attempts)),
        set_aside=tuple(one.entry for one in position.troubled),
        fetched=channel in (MADES, QUEUE),
    )


def all_deliveries(connection: Connection) -> list[Delivery]:
    return [
        _delivery(connection, channel, party, target)
        for channel in CHANNELS.values()
        for party, target in channel.targets.all(connection).items()
    ]


async def deliveries(node: Node, by: Principal) -> list[Delivery]:
    by.require(Role.OPERATOR)
    return await node.read(all_deliveries)


async def channels_of(node: Node, by: Principal, eic: str) -> dict[str, dict[str, object] | None]:
    """By the channel's name, and without any secret. A party may ask for its own."""
    if by.party != eic:
        by.require(Role.OPERATOR)
    await role_of(node, eic)

    def query(connection: Connection) -> dict[str, dict[str, object] | None]:
        targets = {name: one.targets.get(connection, eic) for name, one in CHANNELS.items()}
        return {name: target.shown() if target else None for name, target in targets.items()}

    return await node.read(query)


async def resend(
    node: Node, by: Principal, eic: str, channel: str, first: int | None = None
) -> Delivery:
    """Try again at once, even what was refused; or from entry `first` on, to repeat or skip."""
    by.require(Role.OPERATOR)

    def move(connection: Connection) -> Delivery:
        way = CHANNELS.get(channel)
        if way is None or not (target := way.targets.get(connection, eic)):
            raise Unknown(f"Nothing is delivered to {eic} by {channel}.")
        if first is not None:
            last = journal.last(connection)
            if not (last and 1 <= first <= last.number + 1):
                raise Unknown(f"There is no entry {first}.")
            set_position(connection, channel, eic, Position(first - 1))
        else:
            set_position(connection, channel, eic, position_of(connection, channel, eic).revived())
        return _delivery(connection, way, eic, target)

    delivery = await node.write(move)
    await node.note(by, RESEND, {"party": eic, "channel": channel, "first": first})
    return delivery
