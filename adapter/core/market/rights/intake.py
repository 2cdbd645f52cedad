"""Receiving a trader's request to transfer or resell rights, or to confirm or cancel a transfer."""

from collections.abc import Callable

from adapter.core.engine.revisions import Submission, accept_revision, slot_of
from adapter.core.engine.senders import Sender
from adapter.core.engine.turn import Turn
from adapter.core.market.rights.resale import resell
from adapter.core.market.rights.transfers import cancel_transfer, confirm_transfer, offer_transfer
from adapter.core.values.codes import DocumentType, ReasonCode, Status
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, TimeSeries

MAX_SERIES = 100
# The handler for each document type, and for whether the document is a cancellation. A handler
# takes the turn, the sender's EIC and one series.
_HANDLERS: dict[tuple[str, bool], Callable[[Turn, str, TimeSeries], None]] = {
    (DocumentType.TRANSFER_NOTIFIED, False): offer_transfer,
    (DocumentType.TRANSFER_NOTIFIED, True): cancel_transfer,
    (DocumentType.TRANSFER_APPROVED, False): confirm_transfer,
    (DocumentType.TRANSFER_APPROVED, True): cancel_transfer,
    (DocumentType.RESALE, False): resell,
}


def is_cancellation(document: Document) -> bool:
    return document.status in (Status.CANCELLED, Status.WITHDRAWN)


def handler_for(document: Document) -> Callable[[Turn, str, TimeSeries], None]:
    """Return the handler for the document's series. Refuse a wrong type or number of series."""
    handler = _HANDLERS.get((document.type, is_cancellation(document)))
    if handler is None:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"The document has type {document.type} and status {document.status}; expected A21 "
            "(transfer), A20 (its confirmation) or A19 (a resale, which cannot be cancelled).",
        )
    if not 0 < len(document.series) <= MAX_SERIES:
        raise Refusal(ReasonCode.MARKET_RULE, f"Expected from 1 to {MAX_SERIES} series.")
    return handler


def receive_request(turn: Turn, sender: Sender, document: Document) -> None:
    """Carry out the request in each series, or refuse the document with all its faults."""
    handler = handler_for(document)
    # A stored `Submission` shows that a document with this id has been accepted. The trader would
    # mean a higher revision as a correction, but it would give the MW away a second time. So only a
    # cancellation may reuse a document id.
    if not is_cancellation(document) and turn.get(Submission, slot_of(document)):
        raise Refusal(
            ReasonCode.VERSION, f"Document {document.id} has taken effect; expected a new id."
        )
    accept_revision(turn, document)
    faults = Faults()
    for series in document.series:
        with faults.collecting():
            handler(turn, sender.eic, series)
    faults.refuse_if_any()
