"""Resumes the market after a restore from a backup.

The *lost time* runs from the backup to the restore. A gate that fell in it may already have been
decided, with messages that are now lost. So such a gate is *held*: it has no effect until the
operator releases it. The operator may instead *take back* the gate's outcome, by getting the
documents that the node signed at the time from their receivers, and handing them to the node.
"""

from datetime import datetime
from hashlib import sha256
from itertools import product
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.actions import Action, Instant, Text
from adapter.core.engine.amendments import RELEASE_WHEN_DUE, TOO_LATE_TO_SELL
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.lost_time import SKIPPED_REVISIONS, LostTime
from adapter.core.engine.records import Record
from adapter.core.engine.setup import Border
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.market.auctions.closing import missed_nomination_gate
from adapter.core.market.auctions.late_capacity import update_held_offer
from adapter.core.market.matching.confirming import WAITING_GATES
from adapter.core.market.matching.schedules import LAST_INTERMEDIATE_REVISION
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.sessions import (
    MAX_WINDOWS,
    WINDOW_ID,
    IntradayDay,
    Session,
    last_moment,
)
from adapter.core.market.model.timetable import find_auction, intraday_auctions, store_auction
from adapter.core.market.rights.notices import send_news
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import DAY, Interval, day_of, local
from adapter.core.values.faults import Unknown
from adapter.core.values.messages import LAST_REVISION

RESTORED = "This node was restored from a backup"
_SESSION_GATES = (
    GateKind.NOMINATION_GATE,
    GateKind.CUT_OFF,
    GateKind.FINAL_MATCH,
    GateKind.LAST_MOMENT,
)
_GATES_TO_HOLD = (
    GateKind.BIDS_CLOSE,
    *_SESSION_GATES,
    GateKind.BILLING,
    GateKind.DEFAULT,  # An unpaid invoice goes into default.
    GateKind.GUARANTEE_DUE,
)
# Far enough ahead to include every auction and session that can be stored yet.
_FAR_AHEAD = DAY * 1000


class HeldGate(Record, frozen=True, kw_only=True):
    """A gate that fell in the lost time, and waits for the operator."""

    kind: ClassVar[str] = "held_gate"
    gate: Gate
    # Whether the operator has released it, so that it takes effect when it next fires.
    released: bool = False

    @property
    def key(self) -> str:
        return self.gate.key


class Resume(Action, frozen=True, kw_only=True):
    """Record the lost time, and tell the operator and the traders of it.

    This is the node's first entry after a restore, before any gate that it has missed.
    """

    verb: ClassVar[str] = "resume-after-restore"
    # Nobody may request it; the node submits it by itself.
    roles: ClassVar[tuple[str, ...]] = ()
    needs_reason: ClassVar[bool] = False
    since: Instant
    until: Instant

    def apply(self, turn: Turn) -> None:
        # Entry numbers are used again after a restore, and document ids are made from them. This
        # suffix keeps the new ids apart from the lost ones.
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
            send_news(turn, border.name, Interval.of_day(day_of(self.until) + DAY), text)
            self._skip_revisions(turn, border.name)
            self._suspend_allocation(turn, border)
        _schedule_catch_up(turn)

    def _skip_revisions(self, turn: Turn, border: str) -> None:
        """Skip the revision numbers that the node may have sent in the lost time.

        Two kinds of document are concerned: the announcement of an auction that this node holds
        (`auction.office`), and the schedule that it sends the neighbour once a session's gate has
        passed.
        """
        ahead = Interval(self.since, self.until + _FAR_AHEAD)
        for auction in turn.find(Auction, border, ahead, lambda a: a.office and a.is_undecided):
            skipped = min(auction.revision + SKIPPED_REVISIONS, LAST_REVISION)
            turn.put(replace(auction, revision=skipped))
        for session in turn.find(
            Session, border, ahead, lambda s: s.gate <= self.until and not s.window
        ):
            # The revisions above `LAST_INTERMEDIATE_REVISION` are reserved for schedules sent from
            # the cut-off on, so the skip stops there. A revision already above it is not lowered.
            skipped = min(session.revision + SKIPPED_REVISIONS, LAST_INTERMEDIATE_REVISION)
            turn.put(replace(session, revision=max(session.revision, skipped)))
        for day in turn.find(IntradayDay, border, ahead):
            skipped = min(day.revision + SKIPPED_REVISIONS, LAST_REVISION - 2 * MAX_WINDOWS)
            turn.put(replace(day, revision=max(day.revision, skipped)))

    def _suspend_allocation(self, turn: Turn, border: Border) -> None:
        """Suspend each continuous auction that was open, since it would grant its lost MW again."""
        today = day_of(self.until)
        for direction, day in product(border.directions, (today, today + DAY)):
            for auction in intraday_auctions(turn, border, direction, day):
                opens, closes = auction.deadlines["opens"], auction.deadlines["closes"]
                is_open = auction.is_undecided and opens <= self.until < closes
                if not (auction.continuous and auction.office and is_open):
                    continue
                stopped = replace(
                    auction, suspended=Bands.flat(auction.period, 1), offer=auction.sold
                )
                store_auction(turn, stopped)
                turn.schedule(GateKind.OFFER, auction.id, opens)
                turn.raise_alarm(
                    f"suspended/{auction.id}",
                    f"{auction.id} is suspended, since the restore may have lost grants. Take back "
                    "the rights documents that the neighbour got, then use resume-allocation.",
                )


def _schedule_catch_up(turn: Turn) -> None:
    """Set the gate at which the node asks its neighbours what it has missed."""
    turn.schedule(GateKind.CATCH_UP, subject="", due=turn.now)


def hold_if_lost(turn: Turn, gate: Gate) -> bool:
    """Hold the gate if it fell in the lost time, and return whether its rule must be skipped."""
    if gate.step in (GateKind.PUBLIC_RESULTS, GateKind.RESULTS):
        return _hold_late_results(turn, gate)
    # A gate's `step` is its kind, and its `subject` is the id of what it is for. There is at most
    # one `LostTime`, under the empty key.
    lost = turn.get(LostTime, "") if gate.step in _GATES_TO_HOLD else None
    if lost is None:
        return False
    auction = turn.get(Auction, gate.subject) if gate.step is GateKind.BIDS_CLOSE else None
    session = turn.get(Session, gate.subject) if gate.step in _SESSION_GATES else None
    held = turn.get(HeldGate, gate.key)
    # Delivery does not wait, so an intraday window is held no longer than until its last moment.
    release_at = last_moment(turn, session) if session and session.window else None
    if held and (held.released or (release_at and lost.until < release_at <= turn.now)):
        turn.remove(held)
        if release_at:
            _clear_unless_held(turn, _held_alarm(gate))
        if auction:
            update_held_offer(turn, auction)
        # A released gate's rule is skipped only if it would close an auction that has been decided
        # in the meantime.
        return auction is not None and not auction.is_undecided
    # A nomination gate is held only if its cut-off was lost too. Otherwise the parties and the
    # neighbour can still send corrections for what was lost.
    due = session.cut_off if session and gate.step is GateKind.NOMINATION_GATE else gate.due
    # A window's released cut-off sets its later gates for that same instant, which may be the very
    # end of the lost time.
    follows_release = release_at and gate.step in WAITING_GATES and due == lost.until
    if not held and (due > lost.until or follows_release):
        return False  # The ordinary case: it is due after the lost time, and was never held.
    if subject := auction or session:
        # File the entry under its border and days, for searches.
        turn.tag(subject.border, subject.span, auction.id if auction else "")
    if release_at and release_at > lost.until:
        turn.schedule(gate.step, gate.subject, release_at)
    _hold(turn, held or HeldGate(gate=gate))
    return True


@since(TOO_LATE_TO_SELL, result_before=False)
def _hold_late_results(turn: Turn, gate: Gate) -> bool:
    """Hold long-term results of the lost time that it is now too late to nominate.

    They stand if they went out then, and must be cancelled if the node was already down. Only the
    operator can find out which.
    """
    if (lost := turn.get(LostTime, "")) is None:
        return False
    auction = find_auction(turn, gate.subject)
    is_pending = auction.phase is Phase.CLEARED
    if held := turn.get(HeldGate, gate.key):  # It fires again only once it is released.
        turn.remove(held)
        return not is_pending
    if not (is_pending and gate.due <= lost.until and missed_nomination_gate(turn, auction)):
        return False
    turn.tag(auction.border, auction.period, auction.id)
    _hold(turn, HeldGate(gate=gate))
    return True


def _hold(turn: Turn, held: HeldGate) -> None:
    gate = turn.put(held).gate
    turn.raise_alarm(
        _held_alarm(gate),
        f"The gate {gate.key} fell in the time that the restore has lost, and waits. Take back "
        "what the node had signed, or use release-gates to decide it on what is here.",
    )


def _day_of_window(gate: Gate) -> str:
    """Return the id of the intraday day if the gate is a window's, and else ""."""
    match = WINDOW_ID.fullmatch(gate.subject)
    return match["day"] if match else ""


def _held_alarm(gate: Gate) -> str:
    """Return the name of a held gate's alarm. The windows of one day share theirs."""
    day = _day_of_window(gate)
    return f"held/{GateKind.CUT_OFF}/{day}" if day else f"held/{gate.key}"


def _clear_unless_held(turn: Turn, alarm: str) -> None:
    """Clear the alarm, unless another gate that has it is still held."""
    if not turn.find(
        HeldGate, having=lambda held: not held.released and _held_alarm(held.gate) == alarm
    ):
        turn.clear_alarm(alarm)


def drop_held_gate(turn: Turn, step: GateKind, subject: str) -> None:
    """Drop a held gate and its alarm, because the gate's outcome has been recovered."""
    if held := turn.get(HeldGate, f"{step}/{subject}"):
        turn.remove(held)
        turn.clear_alarm(f"held/{held.key}")


class ReleaseGates(Action, frozen=True, kw_only=True):
    """Let the gates that a restore has held take effect: all, or those of one subject."""

    verb: ClassVar[str] = "release-gates"
    # The id of an auction or a session, or of an intraday day for all its windows.
    subject: Text = ""

    def apply(self, turn: Turn) -> dict[str, list[str]]:
        waiting = turn.find(
            HeldGate,
            having=lambda held: self.subject in ("", held.gate.subject, _day_of_window(held.gate)),
        )
        if not waiting:
            raise Unknown(f"No gate {f'of {self.subject} ' if self.subject else ''}is held.")
        for held in waiting:
            turn.put(replace(held, released=True))
            turn.schedule(held.gate.step, held.gate.subject, _release_time(turn, held))
        for alarm in dict.fromkeys(_held_alarm(held.gate) for held in waiting):
            _clear_unless_held(turn, alarm)
        _schedule_catch_up(turn)
        return {"released": [held.key for held in waiting]}


@changed_by(RELEASE_WHEN_DUE)
def _release_time(turn: Turn, held: HeldGate) -> datetime:
    """Return when a released gate fires: now, unless it was postponed while it was held."""
    # Of all held gates, only a session's can be postponed, by a notice from the neighbour.
    session = turn.get(Session, held.gate.subject) if held.gate.step in _SESSION_GATES else None
    if session is None:
        return turn.now
    is_nomination_gate = held.gate.step is GateKind.NOMINATION_GATE
    return max(turn.now, session.gate if is_nomination_gate else session.cut_off)


@_release_time.superseded
def _release_at_once(turn: Turn, held: HeldGate) -> datetime:
    """Fire it now, even if it was postponed."""
    return turn.now
