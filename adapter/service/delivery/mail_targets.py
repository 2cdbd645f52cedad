"""The e-mail channel: each party's addresses, and which journal entries are mailed to them."""

from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.archive.entry import Entry
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.engine.turn import Alarm
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.config.channel_settings import require_mail_address
from adapter.service.delivery.notices import NOTICED_KINDS
from adapter.service.delivery.outbox import Channel, first_outgoing, set_position
from adapter.service.delivery.progress import Position
from adapter.service.node import Node
from adapter.store import journal
from adapter.store.notes import Notes
from adapter.store.records import StoredRecords
from adapter.store.tables import entry

CHANNEL = "email"


class MailTarget(Struct, frozen=True, forbid_unknown_fields=True):
    addresses: Annotated[tuple[str, ...], Meta(min_length=1, max_length=10)]
    # For the operator's own target: whether finalised schedules are mailed as well as alarms.
    finalised: bool = False

    def __post_init__(self) -> None:
        for address in self.addresses:
            require_mail_address("addresses", address)

    def describe(self) -> dict[str, object]:
        return {"to": ", ".join(self.addresses), "addresses": self.addresses}


def _next_to_mail(connection: Connection, party: str, after: int) -> Entry | None:
    """Return the first entry after entry number `after` that may call for an e-mail to the party.

    For the operator, that is an entry which raised an alarm that is still active or, if wanted, a
    finalised schedule. For any other party it is an outgoing document of the `NOTICED_KINDS`.
    """
    records = StoredRecords(connection)
    if party != setup_of(records).eic:
        return first_outgoing(connection, party, after, entry.c.subject.in_(NOTICED_KINDS))
    numbers = [alarm.entry for alarm in records.find(Alarm) if alarm.entry > after]
    target = EMAIL.targets.get(connection, party)
    if (
        target
        and target.finalised
        and (sent := first_outgoing(connection, party, after, entry.c.subject == Kind.SCHEDULE))
    ):
        numbers.append(sent.number)
    return journal.get(connection, min(numbers)) if numbers else None


EMAIL = Channel(
    name=CHANNEL,
    targets=Notes(CHANNEL, MailTarget),
    owed=_next_to_mail,
    # An attempt may be made for only some of a target's addresses.
    with_addresses=lambda target, addresses: replace(target, addresses=addresses),
)


async def set_mail_target(
    node: Node, by: Principal, eic: str, target: MailTarget | None
) -> dict[str, object]:
    """Set a party's e-mail addresses, or remove them if `target` is None.

    Addresses that are set for the node's own EIC are the operator's, and get the alarms.
    """
    by.require(Role.OPERATOR)
    role = await role_of(node, eic)
    if target and not node.settings.file.mail:
        raise Refusal(
            ReasonCode.MARKET_RULE, "This node sends no e-mail; add [mail] to its settings."
        )

    def save(connection: Connection) -> None:
        if target is None:
            EMAIL.targets.remove(connection, eic)
            return
        last = journal.last(connection)
        if last and role is not Role.OPERATOR and not EMAIL.targets.get(connection, eic):
            # A new recipient starts at the end of the journal, since old warnings would mislead.
            # The operator is the exception, as it is mailed only the alarms that are still active.
            set_position(connection, CHANNEL, eic, Position(last.number))
        EMAIL.targets.put(connection, eic, target)

    await node.write(save)
    await node.note(
        by, EMAIL.change_subject, {"party": eic} | (target.describe() if target else {"to": None})
    )
    return {CHANNEL: target}
