"""Drafts of a trader's transfer, resale or answer to a transfer, to be sent like any document."""

import secrets
from datetime import datetime
from typing import Literal

from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.core.engine.records import Records
from adapter.core.engine.setup import setup_of
from adapter.core.market.model.rights import Right, right_of
from adapter.core.market.rights.notices import right_series
from adapter.core.market.rights.requests import Transfer, TransferState
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import DAY, HOUR, Interval, local
from adapter.core.values.codes import DocumentType, ReasonCode, Status
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Document
from adapter.core.values.series import period_of_bands
from adapter.documents import drafts
from adapter.store import journal, traces
from adapter.store.records import StoredRecords

MAX_DAYS = 366


def _draft(
    records: Records,
    sender: str,
    type_: DocumentType,
    right: Right,
    mw: Bands,
    transferee: str,
    now: datetime,
) -> Document:
    """Return a rights document of this type for `mw` of the right, under a new random id."""
    name = f"{type_}-{now:%Y%m%d}-{secrets.token_hex(6)}"
    series = right_series(right, right.period)
    document = drafts.rights_request(
        name,
        type_,
        sender,
        setup_of(records).eic,
        series,
        during=mw.span,
        mw=0,  # A placeholder, since this takes a constant and our MW may vary over time.
        transferee=transferee,
        created=now.replace(microsecond=0),
    )
    with_mw = replace(document.series[0], periods=(period_of_bands(mw.span, mw),))
    return replace(document, series=(with_mw,))


def draft_transfer_or_resale(
    records: Records,
    holder: str,
    cai: str,
    during: Interval,
    mw: int,
    transferee: str,
    now: datetime,
) -> Document:
    """Return a transfer of constant MW to `transferee`, or a resale if `transferee` is empty."""
    right = records.get(Right, cai)
    if right is None or right.holder != holder:
        raise Unknown(f"There is no right with CAI {cai} for you.")
    if (
        mw < 1
        or not during.is_whole_hours
        or not HOUR <= during.end - during.start <= DAY * MAX_DAYS
    ):
        raise Refusal(
            ReasonCode.INTERVAL, f"Expected at least 1 MW for whole hours, up to {MAX_DAYS} days."
        )
    type_ = DocumentType.TRANSFER_NOTIFIED if transferee else DocumentType.RESALE
    return _draft(records, holder, type_, right, Bands.flat(during, mw), transferee, now)


def draft_answer(
    records: Records,
    party: str,
    transfer_id: str,
    answer: Literal["confirm", "cancel"],
    now: datetime,
) -> Document:
    """Return the document that confirms or cancels a transfer that has been offered."""
    transfer = records.get(Transfer, transfer_id)
    if transfer is None or party not in (transfer.transferor, transfer.transferee):
        raise Unknown(f"There is no transfer {transfer_id} for you.")
    # Both answers have this type of document. A cancellation differs only in its status.
    right, type_ = right_of(records, transfer.cai), DocumentType.TRANSFER_APPROVED
    document = _draft(records, party, type_, right, transfer.mw, transfer.transferee, now)
    return document if answer == "confirm" else replace(document, status=Status.CANCELLED)


def draft_answer_if_open(
    connection: Connection,
    party: str,
    transfer_id: str,
    answer: Literal["confirm", "cancel"],
    now: datetime,
) -> Document:
    """Like `draft_answer`, but refuse if the offer has ended, and say how and when it did.

    An answer names no transfer, only its MW. So a late one would be taken for any equal offer.
    """
    records = StoredRecords(connection)
    document = draft_answer(records, party, transfer_id, answer, now)
    transfer = records.get(Transfer, transfer_id)
    assert transfer is not None  # `draft_answer` has refused an unknown one.
    if transfer.state is TransferState.OFFERED:
        return document
    wanted = "withdrawn" if party == transfer.transferor else "declined"
    wanted = "confirmed" if answer == "confirm" else wanted
    ending = _ending(connection, transfer)
    outcome = "nothing was sent" if wanted in ending else f"it cannot be {wanted}"
    raise Refusal(ReasonCode.VERSION, f"This transfer {ending}, so {outcome}.")


def _ending(connection: Connection, transfer: Transfer) -> str:
    """Say how an offer has ended, as in "was withdrawn at 2027-01-11 11:20 CET"."""
    if transfer.state is TransferState.EXPIRED:
        return f"expired at {local(transfer.expires)}"
    # The record does not say who ended it or when, but the entry that last wrote it does.
    number = traces.last_written_by(connection, Transfer.kind, transfer.id)
    if not (entry := journal.get(connection, number) if number else None):
        return f"was {transfer.state}"
    verb: str = transfer.state
    if transfer.state is TransferState.CANCELLED:
        verb = {transfer.transferor: "withdrawn", transfer.transferee: "declined"}.get(
            entry.party, verb
        )
    return f"was {verb} at {local(entry.stamp)}"
