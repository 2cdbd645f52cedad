"""The list of all delivery channels, the status of each party's deliveries, and resending.

A party's *target* is its address on a channel. Its *position* there says how far delivery has come,
and the outgoing entries beyond that are *owed* to it.

A message that keeps failing is *set aside*, in `position.aside`, so that later ones can go. It is
still retried unless it is *given up*, after which only `resend` revives it. The recipient may just
be down, so a message set aside counts as *undeliverable* only once it has failed although the
recipient was up, or has been given up.
"""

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
    """A channel that the operator can set up for a party, through the API or the portal."""

    channel: Channel[Any]
    # The struct that holds a party's address and options on this channel.
    target: type
    # Sets a party's target, or removes it if given None. Returns the reply for the operator.
    set_target: Callable[[Node, Principal, str, Any], Awaitable[dict[str, object]]]
    # What the channel does for the party, as a phrase for page titles and API summaries.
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
    # By MADES a party fetches its messages itself, asking for one business type at a time. So its
    # target is no address, but the name of the business type for each kind of document.
    Choice(MADES, MadesTarget, set_mades_target, "name the types that it fetches by MADES"),
)
CHANNELS: dict[str, Channel[Any]] = {choice.channel.name: choice.channel for choice in CHOICES}
# A party may also fetch its messages one by one with the IEC 62325-504 request `Queue=NEXT`. Its
# first such request gives it this channel, so the operator has nothing to set up.
CHANNELS[QUEUE.name] = QUEUE


class Delivery(Struct, frozen=True):
    """The status of delivery to one party on one channel, as the operator sees it."""

    party: str
    channel: str
    to: str
    # The number of the journal entry that delivery has reached.
    delivered: int
    # The number of the oldest entry that is still to be sent or retried, if any.
    waiting: int | None
    # That entry's stamp.
    waiting_since: datetime | None
    # The failed attempts since the recipient last answered.
    attempts: int
    error: str
    failing_since: datetime | None
    # Whether a message has failed and is still being retried.
    stuck: bool
    # Only the undeliverable ones among the entries set aside. They do not hold up later entries.
    set_aside: tuple[int, ...]
    # True if the party fetches its messages itself, so that waiting messages are no fault.
    fetched: bool


def _delivery_status(
    connection: Connection, channel: Channel[Any], party: str, target: Any
) -> Delivery:
    position = position_of(connection, channel.name, party)
    next_owed = channel.owed(connection, party, position.delivered)
    still_retried = [message for message in position.aside if not message.given_up]
    # The oldest entry is shown as waiting, and one that was set aside is older than any owed one.
    waiting = journal.get(connection, still_retried[0].entry) if still_retried else next_owed
    # The position's own error is shown, or else that of the last message set aside.
    errors = [position.error, *(message.error for message in reversed(position.aside))]
    return Delivery(
        party=party,
        channel=channel.name,
        to=target.describe()["to"],
        delivered=position.delivered,
        waiting=waiting.number if waiting else None,
        waiting_since=waiting.stamp if waiting else None,
        attempts=position.attempts,
        error=next(filter(None, errors), ""),
        failing_since=position.failing_since,
        stuck=bool(still_retried or (waiting and position.attempts)),
        set_aside=tuple(message.entry for message in position.undeliverable),
        fetched=channel in (MADES, QUEUE),
    )


def all_deliveries(connection: Connection) -> list[Delivery]:
    """Return the status of delivery for every party that has a target, on every channel."""
    return [
        _delivery_status(connection, channel, party, target)
        for channel in CHANNELS.values()
        for party, target in channel.targets.all(connection).items()
    ]


async def list_deliveries(node: Node, by: Principal) -> list[Delivery]:
    """Return `all_deliveries`, provided that the caller is the operator."""
    by.require(Role.OPERATOR)
    return await node.read(all_deliveries)


async def channels_of(node: Node, by: Principal, eic: str) -> dict[str, dict[str, object] | None]:
    """Return the party's target on each channel, or None, by channel name and without secrets.

    A party may ask for its own targets, and the operator for anyone's.
    """
    if by.party != eic:
        by.require(Role.OPERATOR)
    await role_of(node, eic)  # Refuses an unknown party.

    def query(connection: Connection) -> dict[str, dict[str, object] | None]:
        targets = {name: channel.targets.get(connection, eic) for name, channel in CHANNELS.items()}
        return {name: target.describe() if target else None for name, target in targets.items()}

    return await node.read(query)


async def resend(
    node: Node, by: Principal, eic: str, channel_name: str, first: int | None = None
) -> Delivery:
    """Retry delivery to a party at once, including the messages that were given up.

    With `first`, delivery starts again at that entry instead, which repeats or skips messages.
    """
    by.require(Role.OPERATOR)

    def move_position(connection: Connection) -> Delivery:
        channel = CHANNELS.get(channel_name)
        if channel is None or not (target := channel.targets.get(connection, eic)):
            raise Unknown(f"Nothing is delivered to {eic} by {channel_name}.")
        if first is not None:
            last = journal.last(connection)
            if not (last and 1 <= first <= last.number + 1):
                raise Unknown(f"There is no entry {first}.")
            set_position(connection, channel_name, eic, Position(delivered=first - 1))
        else:
            set_position(
                connection, channel_name, eic, position_of(connection, channel_name, eic).revived()
            )
        return _delivery_status(connection, channel, eic, target)

    delivery = await node.write(move_position)
    # The channel's dispatcher sees this note in the journal, and wakes the tasks that deliver.
    await node.note(by, RESEND, {"party": eic, "channel": channel_name, "first": first})
    return delivery
