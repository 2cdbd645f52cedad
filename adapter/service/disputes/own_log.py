"""Comparing this node's own log with what a neighbouring Tieline has seen it sign.

If the whole data folder goes back, as with a snapshot, nothing on this machine remembers the lost
time. The neighbour does: it holds the last checkpoint that it witnessed, and the documents that it
was sent. Only this node's own signatures count, so that a neighbour cannot feign a loss.
"""

from collections.abc import Iterator, Sequence
from hashlib import sha256
from itertools import islice
from typing import NamedTuple, Protocol

from adapter.archive import cms
from adapter.archive.checkpoint import Checkpoint
from adapter.archive.forks import LostDocument
from adapter.archive.keys import KeyStatement
from adapter.archive.senders import certificate_of
from adapter.documents.codec import Codec
from adapter.service.deciding.restores import begins_with, is_declared_lost, report_loss
from adapter.service.node import Node
from adapter.store import journal
from adapter.store.prover import stated_keys

# How many of the latest documents a neighbour is asked to list.
DOCUMENTS_COMPARED = 100
# How many lost documents are kept as evidence. One of them is enough.
_MAX_LOST = 3


class HeldDocument(NamedTuple):
    """A document that a neighbour has received from this node, as its archive lists it."""

    # Its number in the neighbour's journal.
    entry: int
    id: str
    digest: bytes


class Witness(Protocol):
    """What a neighbouring Tieline holds of this node's. Each method raises if it cannot say."""

    def checkpoint(self) -> Checkpoint | None:
        """Return the last checkpoint of this node's that it has seen, if any."""

    def documents(self) -> Sequence[HeldDocument]:
        """List the last `DOCUMENTS_COMPARED` documents that it has received, newest first."""

    def signature(self, entry: int) -> bytes:
        """Return the detached signature that came with a document, or b"" if none did."""

    def body(self, entry: int) -> bytes:
        """Return a document's bytes."""


def compare_with(node: Node, eic: str, witness: Witness) -> None:
    """Report a loss if the neighbour holds something signed here that the log lacks.

    This blocks, and holds no transaction open while it asks the neighbour.
    """
    seen, held = witness.checkpoint(), witness.documents()
    with node.database.read() as connection:
        keys = [node.keys.statement, *stated_keys(connection).values()]
        is_ours = seen and any(seen.is_signed_by(key.checkpoint_key) for key in keys)
        checkpoints = [seen] if seen and is_ours and not begins_with(connection, seen) else []
        missing = [
            document
            for document in held
            if not journal.was_sent(connection, document.digest, document.id)
        ]
        # If the checkpoint already proves a loss, few documents are tried. A new leader waits only
        # briefly for this comparison before it fires its gates.
        if any(not is_declared_lost(connection, lost.at) for lost in checkpoints):
            missing = missing[:_MAX_LOST]
    fetched = list(islice(_signed_here(eic, witness, missing, keys), _MAX_LOST))
    with node.database.read() as connection:
        # The neighbour's list proves nothing, so the log is searched again, for the fetched bytes.
        documents = [
            lost
            for lost in fetched
            if not is_declared_lost(connection, lost.created)
            and not journal.was_sent(connection, bytes.fromhex(lost.sha256))
        ]
    if not (checkpoints or documents):
        return
    with node.database.write() as connection:
        # The decider may have declared the loss meanwhile, on other evidence.
        checkpoints = [lost for lost in checkpoints if not is_declared_lost(connection, lost.at)]
        documents = [lost for lost in documents if not is_declared_lost(connection, lost.created)]
        times = [*(lost.at for lost in checkpoints), *(lost.created for lost in documents)]
        if times:
            report_loss(connection, min(times), checkpoints, documents)
    node.pipeline.wake()


def _signed_here(
    eic: str, witness: Witness, missing: Sequence[HeldDocument], keys: Sequence[KeyStatement]
) -> Iterator[LostDocument]:
    """Fetch the documents in turn, and yield those that bear this node's signature and a date."""
    certificates = [certificate_of(key.certificate) for key in keys]
    for held in missing:
        if not (signature := witness.signature(held.entry)):
            continue  # It may have been dropped on the way, as by a proxy.
        body = witness.body(held.entry)
        if any(cms.is_signed_by(body, signature, certificate) for certificate in certificates):
            document = Codec().read(body).document
            if document and document.created:
                yield LostDocument(eic, sha256(body).hexdigest(), document.created)
