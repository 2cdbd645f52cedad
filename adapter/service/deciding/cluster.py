"""The pipeline of one daemon among several that share a PostgreSQL database.

Each daemon (a *member*) stamps its own arrivals and *hands them in*: it puts them into the inbox
table, and states the time up to which it has done so. Only the leader decides, and only up to the
time that all members have reached, so no gate overtakes a message that another daemon still holds.
The leader leaves the answers for the others (the *followers*) in a table, where they collect them.

A *ticket* is the id by which an answer finds the sender that waits for it. The *horizon* is the
time before which this daemon will give no more stamps. A member's *floor* is the time up to which
the cluster may have decided before it joined. Attributes and methods that are not defined here,
such as `_lock` and `wake`, are those of `Pipeline`.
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
from adapter.service.deciding.decider import Decider
from adapter.service.deciding.heartbeat import Heartbeat, MemberStatus
from adapter.service.deciding.pipeline import Pipeline
from adapter.service.deciding.relay import decode_answer, encode_answer
from adapter.service.deciding.results import BatchResult
from adapter.service.errors import Unavailable
from adapter.store import inbox, members
from adapter.store.inbox import Arrival
from adapter.store.postgres import Postgres

log = structlog.get_logger()
# The notification by which a follower tells the leader that it has handed in.
HANDED_IN = "handed-in"
# The notification by which the leader asks the followers to hand in and to collect their answers.
ROLL_CALL = "roll-call"
# The notification that there is new mail. The recipients' EICs follow it, each after a space. It
# names none if there are more than MAX_NAMED, since a notification holds only 8,000 bytes.
MAIL = "mail"
MAX_NAMED = 200
# A daemon hands in at least this often, even if it is not asked.
TICK_SECONDS = 1
_CUT_OFF = "This daemon is cut off from the database just now."


def _member_of(ticket: str) -> int | None:
    """Return the id of the member that issued a ticket; None if it was issued outside a cluster."""
    member, dot, _ = ticket.partition(".")
    return int(member) if dot else None


class _LeaderTerm:
    """One member's time as the leader. The decider calls `open` and `close` in each transaction."""

    def __init__(self, database: Postgres, member: int) -> None:
        self._database = database
        self.member = member
        # By member, the time up to which it had handed in when the transaction began.
        self._handed_in: dict[int, datetime] = {}
        # The time up to which the last roll call needed all to hand in. It is kept so that the same
        # roll call is not sent twice.
        self._called_for: datetime | None = None

    def open(self, connection: Connection) -> datetime:
        """Check that this member leads, and return the time up to which all have handed in."""
        self._handed_in = members.fence(connection, self.member)
        return min(self._handed_in.values())

    def close(self, connection: Connection, result: BatchResult) -> None:
        """Store the followers' answers, announce mail, and send a roll call if they must act."""
        others = self._handed_in.keys() - {self.member}
        if not others:
            return
        if result.recipients:
            named = result.recipients if len(result.recipients) <= MAX_NAMED else ()
            self._database.announce(connection, " ".join((MAIL, *named)))
        answers = [
            (member, ticket, encode_answer(answer))
            for ticket, answer in result.answers.items()
            if (member := _member_of(ticket)) is not None and member in others
        ]
        members.store_answers(connection, answers)
        # To go on, the leader needs all members to hand in up to the newest arrival in the inbox,
        # and up to the next gate if the leader's own time has reached it.
        _, newest_stamp = inbox.stamp_range(connection)
        wanted = [newest_stamp]
        if result.next_gate and result.next_gate.due <= self._handed_in[self.member]:
            wanted.append(result.next_gate.due)
        until = max(filter(None, wanted), default=None)
        someone_is_behind = until and until > min(self._handed_in.values())
        if answers or (someone_is_behind and until != self._called_for):
            self._called_for = until
            self._database.announce(connection, ROLL_CALL)


class ClusterPipeline(Pipeline):
    """A pipeline that decides while its daemon leads, and otherwise hands in to the leader."""

    def __init__(
        self,
        database: Postgres,
        decider: Decider,
        clock: Clock,
        since: datetime,
        heartbeat: Heartbeat,
        reload_tokens: Callable[[], None],
    ) -> None:
        super().__init__(database, decider, clock, since)
        self._postgres = database
        self._heartbeat = heartbeat
        self._reload_tokens = reload_tokens
        # None while this daemon is not a member.
        self._status: MemberStatus | None = None
        self._term: _LeaderTerm | None = None
        # The member id under which this daemon last compared the log with the one it had seen.
        self._compared_as: int | None = None
        self._stopped = threading.Event()
        heartbeat.on_change = self._on_status_change

    def join(self) -> None:
        """Join the cluster, and raise if that fails."""
        self._heartbeat.start()

    @property
    def term(self) -> int | None:
        """This daemon's member id while it leads, or else None. The id is new at each joining."""
        status = self._status
        return status.member if status and status.leads else None

    @property
    def ready(self) -> bool:
        return self.healthy and self._status is not None and not self._heartbeat.overdue

    def _on_status_change(self, status: MemberStatus | None) -> None:
        """Adopt this daemon's new status in the cluster. None means that it has been cut off."""
        if status:
            self._catch_up(status.floor)
        with self._lock:
            self._status = status
            if status:
                self._horizon = max(self._horizon, status.floor)
        if status is None:
            # The others no longer wait for this daemon, and may fire a gate that its queued
            # arrivals precede. Those cannot keep their stamps, so their senders get an error.
            self._fail_senders(_CUT_OFF)
        self.wake()

    def _catch_up(self, latest: datetime) -> bool:
        """Ensure that no further stamp precedes `latest`, which another member has reached.

        Return whether `latest` was ahead of this daemon's time.
        """
        with self._lock:
            ahead = latest > max(self._last_stamp, self._clock.now())
            self._last_stamp = max(self._last_stamp, latest)
            if isinstance(self._clock, SandboxClock):
                self._clock.catch_up_to(latest)
        return ahead

    def _new_ticket(self) -> str:
        """Return a new ticket that names this member. Raise Unavailable while it is cut off."""
        if self._status is None or self._heartbeat.overdue:
            raise Unavailable(_CUT_OFF)
        return f"{self._status.member}.{secrets.token_hex(8)}"

    def _should_continue(self) -> bool:
        # A daemon that is stopping goes on only while its own senders wait for answers. It leaves
        # the others' messages to the next leader.
        return not self._stopping or bool(self._senders)

    def _arrivals_to_retry(self, arrivals: list[Arrival]) -> list[Arrival]:
        """Keep no arrival, since the other daemons may go on and fire a gate without them."""
        return []

    def _record(self, arrivals: list[Arrival], horizon: datetime) -> BatchResult:
        """Hand in the arrivals as a follower; as the leader, record them and those in the inbox."""
        if not (self.healthy or arrivals):
            self._probe()  # With nothing to write, only a test write shows whether a fault lasts.
        with self._as_member() as status:
            # A daemon that was cut off rejoins under a new id. Arrivals from before that are
            # dropped, since the cluster may have decided beyond their stamps.
            arrivals = [
                arrival for arrival in arrivals if _member_of(arrival.ticket) == status.member
            ]
            if status.member != self._compared_as:
                self._compare_log()
                self._compared_as = status.member
            # The leader records its own arrivals itself, before it decides anything.
            passed_on = [] if status.leads else arrivals
            collected = self._hand_in(status, passed_on, max(horizon, status.floor))
            if self._term and (not status.leads or self._term.member != status.member):
                # This daemon has lost the lead or has rejoined. Another may have decided meanwhile,
                # so the decider's cache is stale.
                self._term = None
                self._decider.drop_cache()
            if not status.leads:
                return collected
            self._send_answers(collected)  # Any that the previous leader left for this daemon.
            if self._term is None:
                self.on_taking_lead()
                self._term = _LeaderTerm(self._postgres, status.member)
            return self._decider.record(arrivals, horizon, self._term)

    def _compare_log(self) -> None:
        """Report a loss if the database that this daemon has joined lacks what it has seen."""
        memory = self._decider.memory
        with self._postgres.read() as connection:
            has_gone_back = memory.is_ahead_of(connection)
        # Only then is the write lock taken, which a frozen leader may hold.
        if has_gone_back:
            with self._postgres.write() as connection:
                memory.compare(connection)

    def _decide(self, horizon: datetime) -> BatchResult:
        with self._as_member():
            assert self._term is not None, "the decider has nothing to decide outside a term"
            return self._decider.decide(horizon, self._term)

    @contextmanager
    def _as_member(self) -> Iterator[MemberStatus]:
        """Yield this daemon's status; raise Unavailable unless it stays a member throughout."""
        status = self._status
        if status is None:
            raise Unavailable(_CUT_OFF)
        try:
            yield status
        except Exception as error:
            if self._thread:  # The pipeline's thread, which exists once `start` has been called.
                # The fault may be this daemon's alone, so it rejoins and lets another one lead.
                self._heartbeat.resign(status.member)
            if isinstance(error, members.Expelled):
                raise Unavailable(_CUT_OFF) from None
            raise

    def _hand_in(
        self, status: MemberStatus, arrivals: list[Arrival], horizon: datetime
    ) -> BatchResult:
        """Put the arrivals into the inbox, and state that all before `horizon` are handed in.

        The result holds only the answers that the leader has left for this member.
        """
        # Unlike `Database.write`, this transaction does not take the database's write lock. So a
        # member can hand in while the leader holds that lock, even if the leader is frozen.
        with self._postgres.engine.begin() as connection:
            latest = members.hand_in(connection, status.member, horizon)
            if arrivals:
                inbox.add(connection, arrivals)
            else:
                # With no arrival to make durable, the commit need not wait for the disk.
                connection.exec_driver_sql("SET LOCAL synchronous_commit = off")
            answers = members.collect_answers(connection, status.member)
            if not status.leads:
                self._postgres.announce(connection, HANDED_IN)
                # This comes after the answers, so that the checkpoint covers all of them.
                self._decider.memory.follow(connection)
        if self._catch_up(latest):
            self.wake()  # Hand in again up to the new time, which the leader may be waiting for.
        return BatchResult({ticket: decode_answer(body) for ticket, body in answers.items()})

    def start(self) -> None:
        super().start()
        threading.Thread(target=self._listen, name="announcements", daemon=True).start()

    def _listen(self) -> None:
        """Handle the other daemons' notifications until `stop`, reconnecting after any failure."""
        while not self._stopped.is_set():
            try:
                self._handle_announcements()
            except (psycopg.Error, SQLAlchemyError):
                # The error is not logged here, since the heartbeat thread reports a lost database.
                self._tick()
                self._stopped.wait(TICK_SECONDS / 4)

    def _handle_announcements(self) -> None:
        """Act on each notification as it comes. An empty topic is the periodic tick."""
        for count, topic in enumerate(self._postgres.announcements(TICK_SECONDS)):
            if self._stopped.is_set():
                return
            # Tokens are also reloaded on connecting, since a change may have been missed before.
            if topic == TOKENS_CHANGED or count == 0:
                self._reload_tokens()
            name, *recipients = topic.split(" ")
            # Mail, too, may have been missed before connecting.
            if name == MAIL or count == 0:
                self.on_mail(recipients or None)
            is_follower = self.term is None
            awaited = ROLL_CALL if is_follower else HANDED_IN
            if not topic:
                self._tick()
            elif topic == awaited:
                self.wake()

    def _tick(self) -> None:
        """Wake the pipeline, first failing the waiting senders if the heartbeat is overdue."""
        if self._heartbeat.overdue:
            self._fail_senders(_CUT_OFF)
        self.wake()

    def stop(self) -> None:
        super().stop()
        self._stopped.set()
        self._heartbeat.stop()
