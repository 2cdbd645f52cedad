"""The check on revisions: a document replaces an earlier one only if its revision is higher."""

from typing import ClassVar

from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import LAST_REVISION, Document

# The warning with which a document is accepted if there is nothing in it to store.
NOTHING_NEW = "This repeats what stands, so nothing has changed."


class Submission(Record, frozen=True, kw_only=True):
    """The last accepted revision of a sender's document."""

    kind: ClassVar[str] = "submission"
    # The key that all revisions of the document share: usually its sender, kind and id. A
    # schedule's has the day and process type in place of the id, so that a sender can have only one
    # schedule for each day and process type.
    slot: str
    document: str
    revision: int
    # The ids of the auctions or sessions in which the document has bids or nominations.
    subjects: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return self.slot


def slot_of(document: Document) -> str:
    """Return the key that all revisions of this document share."""
    return f"{document.sender}/{document.kind}/{document.id}"


def next_revision(last: Submission | None, document: Document) -> int:
    """Return the document's revision, or refuse the document if it cannot follow `last`.

    A document that states no revision gets the next number.
    """
    accepted = last.revision if last else 0
    revision = document.revision or accepted + 1
    # Only a schedule's id can differ, since its slot does not contain the id.
    if last and document.id and document.id != last.document:
        raise Refusal(
            ReasonCode.VERSION,
            f"Document id {document.id} is new; expected {last.document}, "
            "the id already used for this day and process type.",
        )
    if not accepted < revision <= LAST_REVISION:
        raise Refusal(
            ReasonCode.VERSION,
            f"Revision {revision} of {document.id or 'the document'} is not accepted; expected one "
            f"above {accepted}, the last accepted, and at most {LAST_REVISION}.",
        )
    return revision


def accept_revision(turn: Turn, document: Document) -> int:
    """Check the document's revision, store it as the last accepted one, and return it."""
    slot = slot_of(document)
    revision = next_revision(turn.get(Submission, slot), document)
    turn.put(Submission(slot=slot, document=document.id, revision=revision))
    return revision
