"""The node's signed word on its log: checkpoints, and a receipt for any entry."""

from typing import NamedTuple

import msgspec
from sqlalchemy import Connection

from adapter.archive.entry import Entry
from adapter.archive.proofs import Head, Receipt
from adapter.service.callers.tokens import Principal
from adapter.service.disputes import archive
from adapter.service.node import Node
from adapter.store.prover import Prover


class SignedReceipt(NamedTuple):
    """The JSON is proof by itself. The CMS signature is for those who only have openssl."""

    body: bytes
    signature: bytes


async def head(node: Node, since: int = 0) -> Head:
    return await node.read(lambda connection: Prover(connection).head(since))


async def receipt(node: Node, who: Principal, number: int) -> SignedReceipt:
    """Made on request, so intake never waits for one. Its commit has already signed the entry."""

    def query(connection: Connection) -> tuple[Entry, SignedReceipt]:
        entry = archive.readable(connection, who, number, node.clock.now())
        prover = Prover(connection)
        stated = Receipt(
            entry=entry.number,
            stamp=entry.stamp,
            party=entry.party,
            outcome=entry.outcome,
            sha256=entry.digest.hex(),
            included=prover.included(entry),
            checkpoint=prover.checkpoint,
            keys=prover.head().keys,
        )
        body = msgspec.json.format(msgspec.json.encode(stated)) + b"\n"
        return entry, SignedReceipt(body, node.keys.sign(body))

    entry, signed = await node.read(query)
    await archive.record_look(node, who, "receipt", [entry])
    return signed
