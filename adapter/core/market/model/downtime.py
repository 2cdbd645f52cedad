"""Keeps the alarm `downtime`, which lists what was lost because gates fired late.

Gates fire late after the node was down, or when the operator releases those held by a restore.
The alarm grows with each loss, and stands until the operator clears it.
"""

from datetime import datetime
from enum import StrEnum
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.actions import Action, Instant
from adapter.core.engine.late_start import LateStart
from adapter.core.engine.records import Record
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.values.calendar import HOUR, MINUTE, local

ALARM = "downtime"
# What is decided later than this was missed in a downtime, and not just held up by a backlog.
LONGEST_BACKLOG = MINUTE * 10
# The most auctions, sessions or invoices that the alarm names of each kind of loss.
MAX_NAMED = 20
# Losses that are noted within this time of each other come from the same start of the node.
_ONE_START = HOUR


class Loss(StrEnum):
    """What a late gate can cost."""

    AUCTION = "auction"
    RESULTS = "results"
    NOMINATIONS = "nominations"
    INVOICE = "invoice"


_HEADINGS = {
    Loss.AUCTION: "Auctions cancelled, since their rights could no longer be nominated",
    Loss.RESULTS: "Auctions with late results, whose winners had less time to nominate",
    Loss.NOMINATIONS: "Sessions that closed meanwhile, whose holders may have been unable to "
    "nominate and still owe the price",
    Loss.INVOICE: "Invoices issued late, with later due dates",
}


class Downtime(Record, frozen=True, kw_only=True):
    """The losses since the alarm rose."""

    kind: ClassVar[str] = "downtime"
    # The first deadline that was missed at a cost.
    since: datetime
    # When the latest of the gates fired.
    until: datetime
    # For each kind of loss, how many there are, and the ids of the first ones.
    counts: dict[Loss, int] = {}
    named: dict[Loss, tuple[str, ...]] = {}

    @property
    def key(self) -> str:
        return ""


class NoteLateStart(Action, frozen=True, kw_only=True):
    """Record when the node took up messages that had waited through a downtime."""

    verb: ClassVar[str] = "note-late-start"
    # Nobody may request it; the node submits it by itself.
    roles: ClassVar[tuple[str, ...]] = ()
    needs_reason: ClassVar[bool] = False
    at: Instant

    def apply(self, turn: Turn) -> None:
        turn.put(LateStart(at=self.at))


def was_missed(turn: Turn) -> bool:
    """Whether the entry takes effect so late that the node must have been down."""
    return turn.actual_time > turn.now + LONGEST_BACKLOG


def note_loss(turn: Turn, loss: Loss, name: str, missed: datetime) -> None:
    """Add an auction, session or invoice to the alarm. `missed` is the deadline that it had."""
    alarm, now = turn.get(Alarm, ALARM), turn.actual_time
    before = (alarm and turn.get(Downtime, "")) or Downtime(since=missed, until=now)
    downtime = turn.put(
        Downtime(
            since=min(before.since, missed),
            until=now,
            counts=before.counts | {loss: before.counts.get(loss, 0) + 1},
            named=before.named | {loss: (*before.named.get(loss, ()), name)[:MAX_NAMED]},
        )
    )
    lists = " ".join(
        f"{heading} ({count}): {', '.join(downtime.named[kind])}"
        f"{' and more' if count > MAX_NAMED else ''}."
        for kind, heading in _HEADINGS.items()
        if (count := downtime.counts.get(kind))
    )
    text = (
        f"Deadlines from {local(downtime.since)} on took effect as late as {local(now)}, because "
        f"the node was down or held them after a restore. {lists} Follow the runbook, then clear "
        "this alarm."
    )
    if alarm and now - before.until < _ONE_START:
        # The alarm keeps its entry, so the operator need not acknowledge each loss.
        turn.put(replace(alarm, text=text))
    else:
        turn.put(Alarm(id=ALARM, text=text, raised=now, entry=turn.entry))
