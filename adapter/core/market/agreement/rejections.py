"""Whenever a TSO or an auction office and this node reject each other, an operator hears of it."""

from collections.abc import Iterator
from typing import ClassVar

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.amendments import EVERY_REJECTION
from adapter.core.engine.lost_time import SKIPPED
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.market.auctions.results import TOTAL_PREFIX
from adapter.core.market.matching.cycle import match
from adapter.core.market.matching.exchange import closing_acknowledged
from adapter.core.market.matching.schedules import send_again
from adapter.core.market.model.auctions import Auction, Dispute
from adapter.core.market.model.sessions import SCHEDULE_PREFIX, Session
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Document, Reason

MAX_TEXT = 2000
_VERDICTS = ReasonCode.ACCEPTED, ReasonCode.REJECTED, ReasonCode.PARTLY_REJECTED


def receive_acknowledgement(turn: Turn, sender: Sender, document: Document) -> None:
    if sender.role is Role.TRADER:
        return
    accepted = document.has_reason(ReasonCode.ACCEPTED) and not (
        document.has_reason(ReasonCode.REJECTED)
        or document.has_reason(ReasonCode.PARTLY_REJECTED)
        or document.series
    )
    if accepted:
        _accepted(turn, sender, document)
    else:
        _rejected(turn, sender, document)


def _accepted(turn: Turn, sender: Sender, document: Document) -> None:
    name, revision = document.source_document, document.source_revision
    session = _session_of(turn, sender, name)
    if session and revision in (0, session.revision):
        # The latest revision replaces all that was rejected before it.
        earlier = f"rejected/{sender.eic}/{name}/"
        for alarm in turn.find(Alarm, having=lambda one: one.id.startswith(earlier)):
            turn.remove(alarm)
        closing_acknowledged(turn, session)


@changed_by(EVERY_REJECTION)
def _rejected(turn: Turn, sender: Sender, document: Document) -> None:
    name, reasons = document.source_document or "a document", list(_reasons(document))
    how = "rejected" if document.has_reason(ReasonCode.REJECTED) else "did not wholly accept"
    revision = f", revision {document.source_revision}" if document.source_revision else ""
    causes = " ".join(
        f"{one.code} {one.text}".strip() for one in reasons if one.text or one.code not in _VERDICTS
    )
    turn.raise_alarm(
        f"rejected/{sender.eic}/{name}/{turn.entry}",
        f"{sender.eic} {how} {name}{revision}: {causes or 'it gave no cause.'}"[:MAX_TEXT],
    )
    session = _session_of(turn, sender, name)
    latest = session and document.source_revision in (0, session.revision)
    if session and latest and any(one.code == ReasonCode.VERSION for one in reasons):
        # It holds a revision that this node has lost. How high is not said, so the step doubles.
        turn.tag(session.border, session.span)
        send_again(turn, session, skipping=max(SKIPPED, session.revision))
    auction = (
        turn.get(Auction, name.removeprefix(TOTAL_PREFIX))
        if name.startswith(TOTAL_PREFIX)
        else None
    )
    if auction and auction.office and turn.setup.border(auction.border).neighbour == sender.eic:
        turn.tag(auction.border, auction.period, auction.id)
        turn.put(Dispute(auction=auction.id, border=auction.border, period=auction.period))


def _reasons(document: Document) -> Iterator[Reason]:
    yield from document.reasons
    for series in document.series:
        for reason in series.reasons or [Reason(ReasonCode.REJECTED)]:
            yield Reason(reason.code, f"(series {series.id}) {reason.text}".strip())
    for extra in document.extra, *(one.extra for one in document.series):
        errors = extra.get("errors", ())
        assert isinstance(errors, tuple)
        for error in errors:
            when = error["interval"].local()
            yield from (
                Reason(one.code, f"({when}) {one.text}".strip()) for one in error["reasons"]
            )


def _session_of(turn: Turn, sender: Sender, document: str) -> Session | None:
    """The one that this node's schedule of that id is for, if the sender is who got it."""
    if not document.startswith(SCHEDULE_PREFIX):
        return None
    session = turn.get(Session, document.removeprefix(SCHEDULE_PREFIX))
    theirs = (border.name for border in turn.setup.borders if border.neighbour == sender.eic)
    return session if session and session.border in theirs else None


@since(EVERY_REJECTION)
def note_refusal(turn: Turn, sender: Sender, document: Document | None, refusal: Refusal) -> None:
    """Its software may not tell anyone, and goes on as if the document had been taken."""
    if sender.is_peer:
        name = document.id if document else ""
        what = f"{document.kind.label} document {name}" if document else "message"
        text = f"The {what} from {sender.eic} was rejected here, as entry {turn.entry}: {refusal}"
        turn.raise_alarm(f"refused/{sender.eic}/{name}", text[:MAX_TEXT])


def note_acceptance(turn: Turn, sender: Sender, document: Document) -> None:
    if sender.is_peer and document.id:
        turn.clear_alarm(f"refused/{sender.eic}/{document.id}")


def end_dispute(turn: Turn, dispute: Dispute) -> None:
    turn.remove(dispute)
    named = f"/{TOTAL_PREFIX}{dispute.auction}/"
    for alarm in turn.find(
        Alarm, having=lambda one: one.id.startswith("rejected/") and named in one.id
    ):
        turn.remove(alarm)
    for session in turn.find(Session, dispute.border, dispute.period):
        match(turn, session)


class UpholdResults(Action, frozen=True, kw_only=True):
    """Confirm on results that the neighbour rejected, once it has agreed to them after all."""

    verb: ClassVar[str] = "uphold-results"
    auction: Text

    def apply(self, turn: Turn) -> dict[str, str]:
        if not (dispute := turn.get(Dispute, self.auction)):
            raise Unknown(f"The neighbour has rejected no results of {self.auction}.")
        turn.tag(dispute.border, dispute.period, dispute.auction)
        end_dispute(turn, dispute)
        return {"upheld": dispute.auction}


@_rejected.superseded
def _rejected_with_one_alarm_per_tso(turn: Turn, sender: Sender, document: Document) -> None:
    if sender.role is Role.TSO and document.has_reason(ReasonCode.REJECTED):
        text = f"{sender.eic} rejected {document.source_document}."
        turn.raise_alarm(f"rejected/{sender.eic}", text)
