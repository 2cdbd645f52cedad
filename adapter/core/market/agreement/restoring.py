"""Going on after a restore. What may have been decided in the lost time waits for the operator."""

from hashlib import sha256
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.actions import Action, Instant, Text
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.lost_time import SKIPPED, LostTime
from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.schedules import LAST_INTERMEDIATE_REVISION
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.sessions import Session
from adapter.core.market.parties import tell_traders
from adapter.core.market.rights.notices import rights_document
from adapter.core.values.calendar import DAY, Interval, day_of, local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Unknown
from adapter.core.values.messages import LAST_REVISION, Reason

RESTORED = "This node was restored from a backup"
_OF_SESSIONS = GateKind.NOMINATION_GATE, GateKind.CUT_OFF, GateKind.FINAL_MATCH
_HELD = (
    GateKind.BIDS_CLOSE,
    *_OF_SESSIONS,
    GateKind.BILLING,
    GateKind.DEFAULT,
    GateKind.GUARANTEE_DUE,
)


class HeldGate(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "held_gate"
    gate: Gate
    released: bool = False

    @property
    def key(self) -> str:
        return self.gate.key


class Resume(Action, frozen=True, kw_only=True):
    """The node's first entry after a restore, before any gate that it has missed."""

    verb: ClassVar[str] = "resume-after-restore"
    roles: ClassVar[tuple[str, ...]] = ()
    needs_reason: ClassVar[bool] = False
    since: Instant
    until: Instant

    def apply(self, turn: Turn) -> None:
        mark = sha256(turn.salt + self.until.isoformat().encode()).hexdigest()[:6]
        turn.put(LostTime(since=self.since, until=self.until, mark=mark))
        lost = f"from {local(self.since)} to {local(self.until)}"
        turn.raise_alarm(
            "restored",
            f"The node was restored, and has lost all that happened {lost}. Follow the runbook, "
            "then clear this alarm.",
        )
        text = (
            f"{RESTORED} and has lost every message {lost}, even if it was acknowledged. Send "
            f"those again. Entries are numbered anew: read your mailbox on after {turn.entry - 1}."
        )
        for border in turn.setup.borders:
            # A trader's system expects ENTSO-E documents, and none is made for this.
            day, why = (
                Interval.of_day(day_of(self.until) + DAY),
                [Reason(ReasonCode.INFORMATION, text)],
            )
            tell_traders(turn, border.name, rights_document(turn, border.name, day, (), why))
            ahead = Interval(self.since, self.until + DAY * 1000)
            for auction in turn.find(
                Auction, border.name, ahead, lambda a: a.office and a.is_undecided
            ):
                turn.put(replace(auction, revision=min(auction.revision + SKIPPED, LAST_REVISION)))
            for session in turn.find(Session, border.name, ahead, lambda s: s.gate <= self.until):
                skipped = min(session.revision + SKIPPED, LAST_INTERMEDIATE_REVISION)
                turn.put(replace(session, revision=max(session.revision, skipped)))
        turn.schedule(GateKind.CATCH_UP, "", turn.now)


def holds_back(turn: Turn, gate: Gate) -> bool:
    """Whether the gate is to have no effect just now."""
    lost = turn.get(LostTime, "") if gate.step in _HELD else None
    if lost is None:
        return False
    auction = turn.get(Auction, gate.subject) if gate.step is GateKind.BIDS_CLOSE else None
    session = turn.get(Session, gate.subject) if gate.step in _OF_SESSIONS else None
    held = turn.get(HeldGate, gate.key)
    if held and held.released:
        turn.remove(held)
        return auction is not None and not auction.is_undecided
    # While corrections are still open, the parties and the neighbour can mend what was lost.
    due = session.cut_off if session and gate.step is GateKind.NOMINATION_GATE else gate.due
    if not held and due > lost.until:
        return False
    if about := auction or session:
        turn.tag(about.border, about.span, auction.id if auction else "")
    turn.put(held or HeldGate(gate=gate))
    turn.raise_alarm(
        f"held/{gate.key}",
        f"The gate {gate.key} fell in the time that the restore has lost, and waits. Take back "
        "what the node had signed, or use release-gates to decide it on what is here.",
    )
    return True


def forget_held(turn: Turn, step: GateKind, subject: str) -> None:
    if held := turn.get(HeldGate, f"{step}/{subject}"):
        turn.remove(held)
        turn.clear_alarm(f"held/{held.key}")


class ReleaseGates(Action, frozen=True, kw_only=True):
    """Let the gates that a restore has held take effect: all, or one auction's or session's."""

    verb: ClassVar[str] = "release-gates"
    subject: Text = ""

    def apply(self, turn: Turn) -> dict[str, list[str]]:
        waiting = turn.find(HeldGate, having=lambda one: self.subject in ("", one.gate.subject))
        if not waiting:
            raise Unknown(f"No gate {f'of {self.subject} ' if self.subject else ''}is held.")
        for held in waiting:
            turn.put(replace(held, released=True))
            turn.clear_alarm(f"held/{held.key}")
            turn.schedule(held.gate.step, held.gate.subject, turn.now)
        turn.schedule(GateKind.CATCH_UP, "", turn.now)
        return {"released": [held.key for held in waiting]}
