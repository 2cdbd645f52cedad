"""Handles rejected documents between this node and a neighbouring TSO or an auction office.

The operator gets the alarm `rejected/...` if the other side has rejected a document from here, and
`refused/...` if this node has rejected one of theirs.
"""

from collections.abc import Iterator
from typing import ClassVar

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.amendments import EVERY_REJECTION
from adapter.core.engine.lost_time import SKIPPED_REVISIONS
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.market.agreement.older_neighbour import note_too_old
from adapter.core.market.auctions.results import TOTAL_RESULT_PREFIX
from adapter.core.market.matching.cycle import match
from adapter.core.market.matching.exchange import closing_acknowledged
from adapter.core.market.matching.intraday.sending import send_day_again
from adapter.core.market.matching.schedules import send_again
from adapter.core.market.model.auctions import Auction, Dispute
from adapter.core.market.model.sessions import (
    SCHEDULE_PREFIX,
    IntradayDay,
    NeighbourSchedule,
    Session,
    stored_session,
    windows_of,
)
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Document, Reason

# The most characters in an alarm's text.
MAX_TEXT = 2000
# These codes say only whether a document was accepted, and not why.
_VERDICTS = ReasonCode.ACCEPTED, ReasonCode.REJECTED, ReasonCode.PARTLY_REJECTED


def receive_acknowledgement(turn: Turn, sender: Sender, document: Document) -> None:
    """Act on the acknowledgement of a document that this node sent. A trader's is ignored."""
    if sender.role is Role.TRADER:
        return
    accepted = document.has_reason(ReasonCode.ACCEPTED) and not (
        document.has_reason(ReasonCode.REJECTED)
        or document.has_reason(ReasonCode.PARTLY_REJECTED)
        # An acknowledgement lists only the series that have faults.
        or document.series
    )
    if accepted:
        _handle_acceptance(turn, sender, document)
    elif not note_too_old(turn, sender, document):
        _handle_rejection(turn, sender, document)


def _handle_acceptance(turn: Turn, sender: Sender, document: Document) -> None:
    """If the neighbour has accepted the latest schedule, clear the alarms about earlier ones."""
    name, revision = document.source_document, document.source_revision
    session = _session_of(turn, sender, name)
    # An acknowledgement that states no revision (0) is taken to mean the latest.
    if session and revision in (0, session.revision):
        prefix = f"rejected/{sender.eic}/{name}/"
        for alarm in turn.find(Alarm, having=lambda alarm: alarm.id.startswith(prefix)):
            turn.remove(alarm)
        # If that was the schedule sent at the cut-off, the session may now be ready to confirm.
        for closed in _closed_sessions(turn, session):
            closing_acknowledged(turn, closed)


def _closed_sessions(turn: Turn, session: Session) -> list[Session]:
    """Return the sessions that a schedule may have closed: its own, or its day's windows."""
    if not isinstance(session, IntradayDay):
        return [session]
    theirs = turn.get(NeighbourSchedule, session.id)
    # Only a schedule that came ahead of its date needs this node's own to be acknowledged.
    return windows_of(turn, session) if theirs and theirs.dated else []


@changed_by(EVERY_REJECTION)
def _handle_rejection(turn: Turn, sender: Sender, document: Document) -> None:
    """Raise an alarm about a document that the other side has rejected in whole or in part.

    A schedule that was rejected for its revision number is also sent again. If the neighbour has
    rejected auction results, a `Dispute` is stored.
    """
    name, reasons = document.source_document or "a document", list(_reasons(document))
    verdict = "rejected" if document.has_reason(ReasonCode.REJECTED) else "did not wholly accept"
    revision = f", revision {document.source_revision}" if document.source_revision else ""
    causes = " ".join(
        f"{reason.code} {reason.text}".strip()
        for reason in reasons
        if reason.text or reason.code not in _VERDICTS
    )
    session = _session_of(turn, sender, name)
    # An intraday schedule is sent in every window, and its rejections share one alarm.
    occasion = "day" if isinstance(session, IntradayDay) else turn.entry
    turn.raise_alarm(
        f"rejected/{sender.eic}/{name}/{occasion}",
        f"{sender.eic} {verdict} {name}{revision}: {causes or 'it gave no cause.'}"[:MAX_TEXT],
    )
    # An acknowledgement that states no revision (0) is taken to mean the latest.
    latest = session and document.source_revision in (0, session.revision)
    if session and latest and any(reason.code == ReasonCode.VERSION for reason in reasons):
        # This node once sent a higher revision, and has forgotten it in a restore from a backup.
        # The neighbour does not say how high, so each attempt at least doubles the revision number.
        # `send_again` skips fewer if the number would come close to the highest allowed.
        turn.tag(session.border, session.span)
        skipping = max(SKIPPED_REVISIONS, session.revision)
        if isinstance(session, IntradayDay):
            send_day_again(turn, session, skipping)
        else:
            send_again(turn, session, skipping)
    auction = (
        turn.get(Auction, name.removeprefix(TOTAL_RESULT_PREFIX))
        if name.startswith(TOTAL_RESULT_PREFIX)
        else None
    )
    # Only this node's own results (`office` is true if it holds the auction) can be disputed, and
    # only by the neighbour on the auction's border.
    if auction and auction.office and turn.setup.border(auction.border).neighbour == sender.eic:
        turn.tag(auction.border, auction.period, auction.id)
        turn.put(Dispute(auction=auction.id, border=auction.border, period=auction.period))


def _reasons(document: Document) -> Iterator[Reason]:
    """Yield all reasons in an acknowledgement: for the document, its series and its intervals."""
    yield from document.reasons
    for series in document.series:
        # A series is listed only if it has a fault, so one without a reason counts as rejected.
        for reason in series.reasons or [Reason(ReasonCode.REJECTED)]:
            yield Reason(reason.code, f"(series {series.id}) {reason.text}".strip())
    # The model keeps the faults of single intervals in `extra`, under "errors".
    for extra in document.extra, *(series.extra for series in document.series):
        errors = extra.get("errors", ())
        assert isinstance(errors, tuple)
        for error in errors:
            when = error["interval"].local()
            yield from (
                Reason(reason.code, f"({when}) {reason.text}".strip())
                for reason in error["reasons"]
            )


def _session_of(turn: Turn, sender: Sender, document_id: str) -> Session | None:
    """Return the session whose schedule has this document id, if it was sent to this sender."""
    if not document_id.startswith(SCHEDULE_PREFIX):
        return None
    session = stored_session(turn, document_id.removeprefix(SCHEDULE_PREFIX))
    shared_borders = (
        border.name for border in turn.setup.borders if border.neighbour == sender.eic
    )
    return session if session and session.border in shared_borders else None


@since(EVERY_REJECTION)
def note_refusal(turn: Turn, sender: Sender, document: Document | None, refusal: Refusal) -> None:
    """Raise an alarm if the refused document came from a TSO or an auction office.

    The sender's software may tell nobody, and go on as if the document had been accepted.
    """
    if sender.is_peer:
        name = document.id if document else ""
        what = f"{document.kind.label} document {name}" if document else "message"
        text = f"The {what} from {sender.eic} was rejected here, as entry {turn.entry}: {refusal}"
        turn.raise_alarm(f"refused/{sender.eic}/{name}", text[:MAX_TEXT])


def note_acceptance(turn: Turn, sender: Sender, document: Document) -> None:
    """Clear the alarm about a refused document once one with the same id is accepted."""
    if sender.is_peer and document.id:
        turn.clear_alarm(f"refused/{sender.eic}/{document.id}")


def end_dispute(turn: Turn, dispute: Dispute) -> None:
    """Remove the dispute and its alarms, and match the sessions that it has held up."""
    turn.remove(dispute)
    # The alarms' ids are "rejected/<sender>/<id of the results document>/<entry>".
    results_id = f"/{TOTAL_RESULT_PREFIX}{dispute.auction}/"
    for alarm in turn.find(
        Alarm, having=lambda alarm: alarm.id.startswith("rejected/") and results_id in alarm.id
    ):
        turn.remove(alarm)
    for session in turn.find(Session, dispute.border, dispute.period):
        match(turn, session)


class UpholdResults(Action, frozen=True, kw_only=True):
    """Let nominations be confirmed again, once the neighbour agrees to results that it rejected."""

    verb: ClassVar[str] = "uphold-results"
    auction: Text

    def apply(self, turn: Turn) -> dict[str, str]:
        if not (dispute := turn.get(Dispute, self.auction)):
            raise Unknown(f"The neighbour has rejected no results of {self.auction}.")
        turn.tag(dispute.border, dispute.period, dispute.auction)
        end_dispute(turn, dispute)
        return {"upheld": dispute.auction}


@_handle_rejection.superseded
def _rejected_with_one_alarm_per_tso(turn: Turn, sender: Sender, document: Document) -> None:
    """Only raise an alarm, one for each TSO, and only if it has rejected a whole document."""
    if sender.role is Role.TSO and document.has_reason(ReasonCode.REJECTED):
        text = f"{sender.eic} rejected {document.source_document}."
        turn.raise_alarm(f"rejected/{sender.eic}", text)
