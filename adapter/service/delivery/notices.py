"""Short notices for people about outgoing documents and alarms, for e-mail and the portal."""

from collections.abc import Sequence
from typing import NamedTuple

from adapter.core.engine.turn import Alarm
from adapter.core.market.agreement.restoring import RESTORED
from adapter.core.values.codes import DocumentType, Kind, ReasonCode
from adapter.core.values.messages import Document, Reason

# The kinds of document that can give rise to a notice for a party.
NOTICED_KINDS = Kind.AUCTION_SPECIFICATION, Kind.RIGHTS, Kind.CONFIRMATION, Kind.ANOMALY
MAX_LINES = 50
# Titles by the start of a reason's text. The reason code would not tell these two apart, since
# the same code is used for other changes to an auction.
_FALLBACK_TITLES = {"Warning: fallback": "Fallback warning", "Fallback is announced": "Fallback"}


class Notice(NamedTuple):
    title: str
    lines: Sequence[str]

    @property
    def text(self) -> str:
        """The lines as one text, cut off after `MAX_LINES`."""
        rest = len(self.lines) - MAX_LINES
        return "\n".join([*self.lines[:MAX_LINES], *([f"And {rest} more."] if rest > 0 else [])])


def notice_of(document: Document) -> Notice | None:
    """Return the notice for an outgoing document, or None if it needs nobody's attention."""
    if document.kind is Kind.AUCTION_SPECIFICATION:
        return _auction_notice(document)
    if document.type == DocumentType.FINALISED_SCHEDULE and document.interval:
        title = f"Finalised schedule for {document.interval.first_day}"
        return Notice(title, [f"{document.id}, revision {document.revision}, is attached."])
    reasons = [
        *document.reasons,
        *(reason for series in document.series for reason in series.reasons),
    ]
    # After a restore from a backup, the node tells each trader so in a reason that begins with
    # `RESTORED`, since it may have lost the trader's latest messages.
    if restore_texts := [reason.text for reason in reasons if reason.text.startswith(RESTORED)]:
        return Notice("Send your latest messages again", restore_texts)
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
    """Return a notice if the document cancels an auction, or announces or warns of fallback."""
    for series in document.series:
        for reason in series.reasons:
            if title := _auction_title(reason):
                return Notice(f"{title}: {series.auction or series.id}", [reason.text])
    return None


def _auction_title(reason: Reason) -> str:
    """Return the title for this news of an auction, or "" if it calls for no notice."""
    if reason.code == ReasonCode.AUCTION_CANCELLED:
        return "Auction cancelled"
    for start, title in _FALLBACK_TITLES.items():
        if reason.text.startswith(start):
            return title
    return ""


def alarm_notice(alarms: Sequence[Alarm]) -> Notice | None:
    """Return one notice that lists all the alarms, or None if there are none."""
    if not alarms:
        return None
    more = f" and {len(alarms) - 1} more" if len(alarms) > 1 else ""
    return Notice(f"Alarm: {alarms[0].id}{more}", [f"{alarm.id}: {alarm.text}" for alarm in alarms])
