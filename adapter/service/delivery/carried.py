"""Messages that another network has carried here, and that it may bring more than once."""

from hashlib import sha256

from sqlalchemy import Connection

from adapter.service.callers.tokens import Principal
from adapter.service.node import Node
from adapter.store import inbox, search

MAX_ID = 100


def actor_for(message_id: str, otherwise: str, body: bytes | None = None) -> str:
    """The journal keeps a message's id as its actor. Other bytes under it are another message."""
    if len(message_id) > MAX_ID or not (message_id.isascii() and message_id.isprintable()):
        message_id = sha256(message_id.encode(errors="replace")).hexdigest()
    mark = "" if body is None else f"#{sha256(body).hexdigest()[:12]}"
    return search.CARRIED + message_id + mark if message_id else otherwise


def is_taken(connection: Connection, party: str, actor: str) -> bool:
    if not actor.startswith(search.CARRIED):
        return False
    journaled = search.find(connection, [search.of_carried(party, actor)], limit=1).entries
    return bool(journaled) or inbox.has_from(connection, party, actor)


async def has_taken(node: Node, sender: Principal) -> bool:
    if not sender.actor.startswith(search.CARRIED):
        return False
    return await node.read(is_taken, sender.party, sender.actor)
