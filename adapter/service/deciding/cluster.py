"""The pipeline of one daemon among several.

Each stamps its own arrivals and hands them in, stating the instant up to which it has. The leader
decides only up to the earliest of those instants, so no gate overtakes a message that another
daemon still holds.
"""

import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime

import psycopg
import structlog
from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from adapter.service.callers.tokens import TOKENS_CHANGED
from adapter.service.clock import Clock, SandboxClock
from adapter.service.deciding.batch import Committed
from adapter.service.deciding.decider import Decider
from adapter.service.deciding.pipeline import Pipeline
from adapter.service.deciding.presence import Presence, Seat
from adapter.service.deciding.relay import decode_answer, encode_answer
from adapter.service.errors import Unavailable
from adapter.store import inbox, members
from adapter.store.inbox import Arrival
from adapter.store.postgres import Postgres

log = structlog.get_logger()
# From a follower to the leader; and from the leader, when it has answers or waits for the others.
HANDED_IN, ROLL_CALL = "handed-in", "roll-call"
TICK_SECONDS = 1
_CUT_OFF = "This daemon is cut off from the database just now."


def _member_of(ticket: str) -> int | None:
    member, dot, _ = ticket.partition(".")
    return int(member) if dot else None


class _Term:
    """One member's time as the leader. It opens and closes each deciding transaction."""

    def __init__(self, database: Postgres, member: int) -> None:
        self._database = database
        self.member = member
        self._handed_in: dict[int, datetime] = {}
        self._called_for: datetime | None = None

    def open(self, connection: Connection) -> datetime:
        self._handed_in = members.fence(connection, self.member)
        return min(self._handed_in.values())

    def close(self, connection: Connection, done: Committed) -> None:
        others = self._handed_in.keys() - {self.member}
        if not others:
            return
        answers = [
            (member, ticket, encode_answer(answer))
            for ticket, answer in done.answers.items()
            if (member := _member_of(ticket)) is not None and member in others
        ]
        members.leave_answers(connection, answers)
        wanted = [inbox.stamps(connection)[1]]
        if done.next_gate and done.next_gate.due <= self._handed_in[self.member]:
            wanted.append(done.next_gate.due)
        until = max(filter(None, wanted), default=None)
        held_back = until and until > min(self._handed_in.values()) and until != self._called_for
        if answers or held_back:
            self._called_for = until
            self._database.announce(connection, ROLL_CALL)


class ClusterPipeline(Pipeline):
    def __init__(
        self,
        database: Postgres,
        decider: Decider,
        clock: Clock,
        since: datetime,
        presence: Presence,
        reload_tokens: Callable[[], None],
    ) -> None:
        super().__init__(database, decider, clock, since)
        self._postgres = database
        self._presence = presence
        self._reload_tokens = reload_tokens
        self._seat: Seat | None = None
        self._term: _Term | None = None
        self._left = threading.Event()
        presence.on_change = self._reseat

    def join(self) -> None:
        self._presence.start()

    @property
    def term(self) -> int | None:
        seat = self._seat
        return seat.member if seat and seat.leads else None

    @property
    def ready(self) -> bool:
        return self.healthy and self._seat is not None and not self._presence.overdue

    def _reseat(self, seat: Seat | None) -> None:
        if seat:
            self._catch_up(seat.floor)
        with self._lock:
            self._seat = seat
            self._horizon = max(self._horizon, seat.floor if seat else self._horizon)
        if seat is None:
            # A gate may have fired without what is in hand, so those stamps are void.
            self._give_up(_CUT_OFF)
        self.wake()

    def _catch_up(self, latest: datetime) -> bool:
        """Never stamp before what another member has reached. True if that was ahead of us."""
        with self._lock:
            ahead = latest > max(self._last_stamp, self._clock.now())
            self._last_stamp = max(self._last_stamp, latest)
            if isinstance(self._clock, SandboxClock):
                self._clock.reach(latest)
        return ahead

    def _ticket(self) -> str:
        if self._seat is None or self._presence.overdue:
            raise Unavailable(_CUT_OFF)
        return f"{self._seat.member}.{secrets.token_hex(8)}"

    def _goes_on(self) -> bool:
        # A leader that is stopping leaves the others' messages to its successor.
        return not self._stopping or bool(self._senders)

    def _worth_keeping(self, arrivals: list[Arrival]) -> list[Arrival]:
        """None, since the other daemons may go on and fire a gate without them."""
        return []

    def _record(self, arrivals: list[Arrival], horizon: datetime) -> Committed:
        if not (self.healthy or arrivals):
            self._probe()
        with self._seated() as seat:
            arrivals = [
                arrival for arrival in arrivals if _member_of(arrival.ticket) == seat.member
            ]
            # The leader records its own arrivals itself, before it decides anything.
            passed_on = [] if seat.leads else arrivals
            collected = self._hand_in(seat, passed_on, max(horizon, seat.floor))
            if self._term and not (seat.leads and self._term.member == seat.member):
                self._term = None
                self._decider.forget()
            if not seat.leads:
                return collected
            self._answer(collected)
            self._term = self._term or _Term(self._postgres, seat.member)
            return self._decider.record(arrivals, horizon, self._term)

    def _decide(self, horizon: datetime) -> Committed:
        with self._seated():
            assert self._term is not None, "the decider has nothing to decide outside a term"
            return self._decider.decide(horizon, self._term)

    @contextmanager
    def _seated(self) -> Iterator[Seat]:
        """Raises Unavailable unless this daemon is a member throughout."""
        seat = self._seat
        if seat is None:
            raise Unavailable(_CUT_OFF)
        try:
            yield seat
        except Exception as error:
            if self._thread:
                # The fault may be this daemon's alone, so another gets its turn.
                self._presence.resign(seat.member)
            if isinstance(error, members.Expelled):
                raise Unavailable(_CUT_OFF) from None
            raise

    def _hand_in(self, seat: Seat, arrivals: list[Arrival], horizon: datetime) -> Committed:
        # Without the writers' lock: intake goes on while the leader decides, or is frozen.
        with self._postgres.engine.begin() as connection:
            latest = members.hand_in(connection, seat.member, horizon)
            if arrivals:
                inbox.add(connection, arrivals)
            else:
                connection.exec_driver_sql("SET LOCAL synchronous_commit = off")
            answers = members.collect_answers(connection, seat.member)
            if not seat.leads:
                self._postgres.announce(connection, HANDED_IN)
        if self._catch_up(latest):
            self.wake()
        return Committed({ticket: decode_answer(body) for ticket, body in answers.items()})

    def start(self) -> None:
        super().start()
        threading.Thread(target=self._listen, name="announcements", daemon=True).start()

    def _listen(self) -> None:
        while not self._left.is_set():
            try:
                self._follow_announcements()
            except (psycopg.Error, SQLAlchemyError):
                # The presence thread reports a lost database.
                self._tick()
                self._left.wait(TICK_SECONDS / 4)

    def _follow_announcements(self) -> None:
        for count, topic in enumerate(self._postgres.announcements(TICK_SECONDS)):
            if self._left.is_set():
                return
            # At first too, for whatever was announced while nobody listened.
            if topic == TOKENS_CHANGED or count == 0:
                self._reload_tokens()
            if not topic:
                self._tick()
            elif topic == (ROLL_CALL if self.term is None else HANDED_IN):
                self.wake()

    def _tick(self) -> None:
        if self._presence.overdue:
            self._give_up(_CUT_OFF)
        self.wake()

    def stop(self) -> None:
        super().stop()
        self._left.set()
        self._presence.stop()
