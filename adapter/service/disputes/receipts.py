"""Handing out signed proof of the log: the latest checkpoint, and a receipt for any entry.

A `Receipt` here is a proof for a party to keep, and not the journal entry that records an arrival.
"""

from typing import NamedTuple

import msgspec
from sqlalchemy import Connection

from adapter.archive.entry import Entry
from adapter.archive.forks import HeadWithForks
from adapter.archive.proofs import Receipt
from adapter.service.callers.tokens import Principal
from adapter.service.disputes import archive
from adapter.service.node import Node
from adapter.store.prover import Prover


class SignedReceipt(NamedTuple):
    """A `Receipt` as JSON, with a detached CMS signature.

    The JSON is proof by itself. The signature is for those who can only verify with openssl.
    """

    body: bytes
    signature: bytes


async def head(node: Node, since: int = 0) -> HeadWithForks:
    """Return the latest checkpoint, with proof that it continues the log of `since` entries."""
    return await node.read(lambda connection: Prover(connection).head_with_forks(since))


async def receipt(node: Node, who: Principal, number: int) -> SignedReceipt:
    """Return signed proof that entry `number` is in the log.

    The proof is made on request, so that taking in messages never waits for it. The entry itself
    was already signed, by the checkpoint of its commit.
    """

    def query(connection: Connection) -> tuple[Entry, SignedReceipt]:
        entry = archive.readable_entry(connection, who, number, node.clock.now())
        prover = Prover(connection)
        proof = Receipt(
            entry=entry.number,
            stamp=entry.stamp,
            party=entry.party,
            outcome=entry.outcome,
            sha256=entry.digest.hex(),
            included=prover.included(entry),
            checkpoint=prover.checkpoint,
            keys=prover.head().keys,
        )
        body = msgspec.json.format(msgspec.json.encode(proof)) + b"\n"
        return entry, SignedReceipt(body, node.keys.sign(body))

    entry, signed = await node.read(query)
    # If the entry is another party's message, journal that the caller was shown it.
    await archive.record_look(node, who, "receipt", [entry])
    return signed
