"""Recognising a message that a broker, a folder or a polled service brings more than once.

The id that the message has on its channel is journaled in the entry's `actor` field, which
otherwise names the token or user who sent it. A duplicate is found by searching for that actor.
"""

from hashlib import sha256

from sqlalchemy import Connection

from adapter.service.callers.tokens import Principal
from adapter.service.node import Node
from adapter.store import inbox, search

MAX_ID_LENGTH = 100


def actor_for(message_id: str, default: str, body: bytes | None = None) -> str:
    """Return the actor under which the message with this id is journaled.

    An empty id gives `default`, and a long or unprintable id is replaced by its hash. A short hash
    of `body` is appended, so that different bytes under the same id count as another message.
    """
    if len(message_id) > MAX_ID_LENGTH or not (message_id.isascii() and message_id.isprintable()):
        message_id = sha256(message_id.encode(errors="replace")).hexdigest()
    body_hash = "" if body is None else f"#{sha256(body).hexdigest()[:12]}"
    return search.EXTERNAL_ID_PREFIX + message_id + body_hash if message_id else default


def is_received(connection: Connection, party: str, actor: str) -> bool:
    """Whether the party's message with this actor is in the journal, or waits in the inbox.

    Always False for an actor that was not made from a message id.
    """
    if not actor.startswith(search.EXTERNAL_ID_PREFIX):
        return False
    journaled = search.find(connection, [search.of_external_id(party, actor)], limit=1).entries
    return bool(journaled) or inbox.has_from(connection, party, actor)


async def check_received(node: Node, sender: Principal) -> bool:
    """Run `is_received` off the event loop, for the message that `sender.actor` identifies."""
    if not sender.actor.startswith(search.EXTERNAL_ID_PREFIX):
        return False
    return await node.read(is_received, sender.party, sender.actor)
