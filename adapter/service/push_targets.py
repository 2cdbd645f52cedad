"""Where a party's messages are pushed to. A party without a target reads its mailbox."""

from urllib.parse import urlsplit

from msgspec import Struct
from sqlalchemy import Connection

from adapter.core.parties import Role, party_of
from adapter.service.node import Node
from adapter.service.outbox import next_owed, position_of
from adapter.service.tokens import Principal
from adapter.store.notes import Notes

CHANNEL = "push"


class PushTarget(Struct, frozen=True, forbid_unknown_fields=True):
    """For another Tieline: its /api/v1/documents, and the token that it issued to this node."""

    url: str
    token: str = ""

    def __post_init__(self) -> None:
        parts = urlsplit(self.url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.username:
            raise ValueError("url: expected an http or https address without a password")
        if not (self.token.isascii() and self.token.isprintable()):
            raise ValueError("token: expected printable ASCII")


TARGETS = Notes("push", PushTarget)


async def set_push_target(node: Node, by: Principal, eic: str, target: PushTarget | None) -> None:
    by.require(Role.OPERATOR)
    await node.view(party_of, eic)
    await (node.write(TARGETS.put, eic, target) if target else node.write(TARGETS.remove, eic))
    await node.note(by, "set-push", {"party": eic, "url": target.url if target else None})


def deliveries(connection: Connection) -> list[dict[str, object]]:
    found: list[dict[str, object]] = []
    for party, target in TARGETS.all(connection).items():
        position = position_of(connection, CHANNEL, party)
        owed = next_owed(connection, party, position.delivered)
        found.append(
            {
                "party": party,
                "channel": CHANNEL,
                "to": target.url,
                "delivered": position.delivered,
                "waiting": owed.number if owed else None,
                "attempts": position.attempts,
                "error": position.error,
            }
        )
    return found
