"""Which outgoing documents and alarms a person should hear of, and in what words."""

from collections.abc import Sequence
from typing import NamedTuple

from adapter.core.engine.turn import Alarm
from adapter.core.market.agreement.restoring import RESTORED
from adapter.core.values.codes import DocumentType, Kind, ReasonCode
from adapter.core.values.messages import Document

NOTICED_KINDS = Kind.AUCTION_SPECIFICATION, Kind.RIGHTS, Kind.CONFIRMATION, Kind.ANOMALY
MAX_LINES = 50
# One reason code serves every change to an auction, so these are told by how their text begins.
_FALLBACK = {"Warning: fallback": "Fallback warning", "Fallback is announced": "Fallback"}


class Notice(NamedTuple):
    title: str
    lines: Sequence[str]

    @property
    def text(self) -> str:
        rest = len(self.lines) - MAX_LINES
        return "\n".join([*self.lines[:MAX_LINES], *([f"And {rest} more."] if rest > 0 else [])])


def notice_of(document: Document) -> Notice | None:
    if document.kind is Kind.AUCTION_SPECIFICATION:
        return _auction_notice(document)
    if document.type == DocumentType.FINALISED_SCHEDULE and document.interval:
        title = f"Finalised schedule for {document.interval.first_day}"
        return Notice(title, [f"{document.id}, revision {document.revision}, is attached."])
    reasons = [*document.reasons, *(reason for one in document.series for reason in one.reasons)]
    if lost := [one.text for one in reasons if one.text.startswith(RESTORED)]:
        return Notice("Send your latest messages again", lost)
    if document.kind is Kind.ANOMALY:
        title = "Anomaly in your nomination"
    elif any(reason.code == ReasonCode.CURTAILMENT for reason in reasons):
        title = "Curtailment"
    else:
        return None
    day = f" for {document.interval.first_day}" if document.interval else ""
    texts = (reason.text for reason in reasons if reason.text and reason.code != ReasonCode.MATCHED)
    return Notice(title + day, list(dict.fromkeys(texts)))


def _auction_notice(document: Document) -> Notice | None:
    for one in document.series:
        for reason in one.reasons:
            title = next((t for start, t in _FALLBACK.items() if reason.text.startswith(start)), "")
            if reason.code == ReasonCode.AUCTION_CANCELLED:
                title = "Auction cancelled"
            if title:
                return Notice(f"{title}: {one.auction or one.id}", [reason.text])
    return None


def alarm_notice(alarms: Sequence[Alarm]) -> Notice | None:
    if not alarms:
        return None
    more = f" and {len(alarms) - 1} more" if len(alarms) > 1 else ""
    return Notice(f"Alarm: {alarms[0].id}{more}", [f"{one.id}: {one.text}" for one in alarms])
