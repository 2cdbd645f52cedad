"""Anchors: checkpoints of the log that an RFC 3161 time-stamp authority has dated.

A checkpoint is the node's signed statement of the journal's first `size` entries. Each anchor is
itself journaled, as a note with the subject `ANCHOR`.
"""

import secrets
from collections.abc import Awaitable, Callable

import msgspec
from cryptography import x509
from sqlalchemy import Connection

from adapter.archive import timestamps
from adapter.archive.entry import EntryKind
from adapter.archive.timestamps import Anchor
from adapter.service.node import Node
from adapter.store import journal, search

ANCHOR = "anchor"


def anchor_covering(connection: Connection, number: int) -> Anchor | None:
    """Return the earliest anchor whose checkpoint includes entry `number`, or None."""
    later_entries = search.remaining_span(search.ALL_ENTRIES, number)
    for entry in search.find_all(connection, search.of_subject(ANCHOR), span=later_entries):
        if entry.kind is EntryKind.NOTE:
            body, _ = journal.content_of(connection, entry.number)
            if (anchor := msgspec.json.decode(body, type=Anchor)).checkpoint.size >= number:
                return anchor
    return None


def _is_anchored(connection: Connection) -> bool:
    """Whether the last anchor covers the whole log, apart from its own note."""
    last = journal.last(connection)
    return last is None or (
        last.subject == ANCHOR and anchor_covering(connection, last.number - 1) is not None
    )


async def anchor_log(
    node: Node, authority: x509.Certificate, ask: Callable[[bytes], Awaitable[bytes]]
) -> None:
    """Have the latest checkpoint time-stamped and journal the result, unless nothing is new.

    `ask` sends a request to the authority and returns its reply. Raise Unproven if that is invalid.
    """
    checkpoint = await node.read(journal.latest_checkpoint)
    if checkpoint is None or await node.read(_is_anchored):
        return
    # The reply must repeat this number. With 63 bits it fits a signed 64-bit integer.
    nonce = secrets.randbits(63)
    anchor = Anchor(checkpoint, await ask(timestamps.request_for(checkpoint, nonce)))
    timestamps.verified_time(anchor, authority, nonce)  # called only to verify the reply
    await node.note(node.itself, ANCHOR, anchor)
