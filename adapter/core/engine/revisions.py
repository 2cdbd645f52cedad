"""A document replaces an earlier one of the same id only with a higher revision."""

from typing import ClassVar

from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import LAST_REVISION, Document


class Submission(Record, frozen=True, kw_only=True):
    """The last accepted revision of a sender's document, and the auctions or sessions it feeds."""

    kind: ClassVar[str] = "submission"
    slot: str
    document: str
    revision: int
    subjects: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return self.slot


def slot_of(document: Document) -> str:
    return f"{document.sender}/{document.kind}/{document.id}"


def next_revision(last: Submission | None, document: Document) -> int:
    """The document's revision if it may follow `last`; a file that states none gets the next."""
    accepted = last.revision if last else 0
    revision = document.revision or accepted + 1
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
    slot = slot_of(document)
    revision = next_revision(turn.get(Submission, slot), document)
    turn.put(Submission(slot=slot, document=document.id, revision=revision))
    return revision
