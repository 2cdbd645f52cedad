"""Who is told by e-mail when something needs a person's attention."""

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
from adapter.service.delivery.outbox import Channel, first_sent, set_position
from adapter.service.delivery.progress import Position
from adapter.service.node import Node
from adapter.store import journal
from adapter.store.notes import Notes
from adapter.store.records import StoredRecords
from adapter.store.tables import entry

CHANNEL = "email"


class MailTarget(Struct, frozen=True, forbid_unknown_fields=True):
    addresses: Annotated[tuple[str, ...], Meta(min_length=1, max_length=10)]
    # Whether the operator also gets its finalised schedules this way.
    finalised: bool = False

    def __post_init__(self) -> None:
        for address in self.addresses:
            require_mail_address("addresses", address)

    def shown(self) -> dict[str, object]:
        return {"to": ", ".join(self.addresses), "addresses": self.addresses}


def _owed(connection: Connection, party: str, after: int) -> Entry | None:
    """For the operator, the next entry that raised an alarm which stands, or is a schedule."""
    records = StoredRecords(connection)
    if party != setup_of(records).eic:
        return first_sent(connection, party, after, entry.c.subject.in_(NOTICED_KINDS))
    raised = [alarm.entry for alarm in records.find(Alarm) if alarm.entry > after]
    target = EMAIL.targets.get(connection, party)
    if (
        target
        and target.finalised
        and (sent := first_sent(connection, party, after, entry.c.subject == Kind.SCHEDULE))
    ):
        raised.append(sent.number)
    return journal.get(connection, min(raised)) if raised else None


EMAIL = Channel(
    CHANNEL, Notes(CHANNEL, MailTarget), _owed, lambda one, only: replace(one, addresses=only)
)


async def set_mail_target(
    node: Node, by: Principal, eic: str, target: MailTarget | None
) -> dict[str, object]:
    """Under the node's own code, the addresses get the alarms."""
    by.require(Role.OPERATOR)
    role = await role_of(node, eic)
    if target and not node.settings.file.mail:
        raise Refusal(
            ReasonCode.MARKET_RULE, "This node sends no e-mail; add [mail] to its settings."
        )

    def keep(connection: Connection) -> None:
        if target is None:
            EMAIL.targets.remove(connection, eic)
            return
        last = journal.last(connection)
        if last and role is not Role.OPERATOR and not EMAIL.targets.get(connection, eic):
            # Yesterday's warning would only mislead.
            set_position(connection, CHANNEL, eic, Position(last.number))
        EMAIL.targets.put(connection, eic, target)

    await node.write(keep)
    await node.note(by, EMAIL.change, {"party": eic} | (target.shown() if target else {"to": None}))
    return {CHANNEL: target}
