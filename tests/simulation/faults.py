"""The simulated faults: clocks that disagree, slow readers, crashes, and an unreliable link."""

import random
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import timedelta

import msgspec
from msgspec.structs import replace

from adapter.archive.entry import EntryKind
from adapter.core.engine.senders import Role
from adapter.core.market.alarms import RaiseAlarm
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document, Reason
from adapter.service import backup
from adapter.service.bootstrap import open_node
from adapter.service.callers.tokens import Principal
from adapter.service.config.settings import load_settings
from adapter.service.delivery.outbox import (
    next_owed,
    position_of,
    set_position,
    undeliverable_alarm,
)
from adapter.service.delivery.progress import Fault, Undelivered
from adapter.store import journal
from tests.simulation.model import require
from tests.support.desk import CODEC
from tests.support.readers import HeldReaders
from tests.support.statements import before_each_statement

MAX_SKEW_SECONDS = 4


class Crash(BaseException):
    """A power failure. It is no `Exception`, so that nothing in the node can catch it."""


class World:
    """The true time, the seeded random numbers (`dice`) and the tally of faults of one run."""

    def __init__(self, now, dice):
        self.now, self.dice = now, dice
        self.faults = Counter()

    def happens(self, fault, chance):
        """Decide at random whether a fault occurs, and count it if so."""
        hit = self.dice.random() < chance
        self.faults[fault] += hit
        return hit


class SkewedClock:
    """A node's clock, which differs from the true time by `skew`."""

    def __init__(self, world):
        self._world, self.skew = world, timedelta()

    def now(self):
        return self._world.now + self.skew


class SlowReaders(HeldReaders):
    """Readers that finish most documents at once, and take seconds for some."""

    def __init__(self, world):
        super().__init__()
        self._world, self._free_at, self._ready_at = world, {}, {}

    def submit(self, party, work):
        world, future = self._world, super().submit(party, work)
        seconds = world.dice.uniform(0.1, 4) if world.happens("slow reading", 0.3) else 0
        begins = max(world.now, self._free_at.get(party, world.now))
        self._free_at[party] = self._ready_at[future] = begins + timedelta(seconds=seconds)
        return future

    def read_next(self, even_early):
        job = min(self.jobs, key=lambda job: self._ready_at[job.future], default=None)
        if job and (even_early or self._ready_at[job.future] <= self._world.now):
            self.read(job.party)
            return True
        return False


@dataclass(eq=False)
class PendingMessage:
    """A message to a node whose answer its sender still awaits."""

    by: Principal
    arrival: tuple
    on_answer: object
    stamp: object = None
    # None until it is sent, and again after a crash.
    answer: object = None


class Machine:
    """A node that can lose power before any write or commit, and then starts again."""

    def __init__(self, config, world, crash_chance):
        self.settings, self.world, self.crash_chance = load_settings(config), world, crash_chance
        self.clock, self.eic = SkewedClock(world), self.settings.node.eic
        self.node, self._stack, self._writes_until_crash = None, ExitStack(), None
        # What it had sent in the time that a restore has lost.
        self.lost = []
        # The party, stamp and bytes of each message that a running node has taken.
        self.stamped, self._unanswered = [], []
        self.on_taking_lead = None
        self._salts = random.Random(self.eic).randbytes

    def __enter__(self):
        self._watching = ExitStack()
        self._watching.enter_context(before_each_statement(self._before_write))
        self.run(lambda node: None, safely=True)
        return self

    def __exit__(self, *_):
        self._watching.close()
        self._stack.close()

    def _before_write(self, statement):
        if self._writes_until_crash is not None and statement.startswith(
            ("INSERT", "UPDATE", "DELETE", "COMMIT")
        ):
            self._writes_until_crash -= 1
            if self._writes_until_crash < 0:
                self.world.faults[f"crash before {' '.join(statement.split()[:3:2]).lower()}"] += 1
                self._writes_until_crash = None
                raise Crash

    def run(self, work, safely=False):
        """Call `work` with the node, restarting it after each crash, until the call completes.

        `safely` rules out a crash. With a crash chance of 1, every write fails in turn.
        """
        dice, every = self.world.dice, self.crash_chance == 1
        for attempt in range(10_000):
            if not safely and (every or dice.random() < self.crash_chance):
                self._writes_until_crash = attempt if every else dice.randrange(14)
            try:
                if self.node is None:
                    self._readers = SlowReaders(self.world)
                    self.node = self._stack.enter_context(
                        open_node(
                            self.settings,
                            self.clock,
                            self._salts,
                            readers=self._readers,
                            on_taking_lead=self.on_taking_lead,
                        )
                    )
                result = work(self.node)
                if self._writes_until_crash == 0:
                    self.world.faults["crash before the reply"] += 1
                    raise Crash
                return result
            except Crash:
                self._writes_until_crash = None
                self.stop()
            finally:
                self._writes_until_crash = None
        raise AssertionError("the node makes no progress")

    def submit(self, by, *arrival, on_answer):
        """Send a message, and go on without its answer."""
        self._unanswered.append(PendingMessage(by, arrival, on_answer))
        self.wake()

    def decide(self, by, *arrival, safely=False):
        """Send a message, and wait for its answer."""
        answers = []
        self._unanswered.append(own := PendingMessage(by, arrival, answers.append))
        self._work(lambda: not own.answer.done(), safely)
        return answers[0]

    def wake(self):
        self._work(lambda: False)

    def settle(self):
        self._work(lambda: True)

    def _work(self, waits, safely=False):
        """Finish the readings that are due, and further ones for as long as the caller `waits`."""

        def work(node):
            fresh = [sending for sending in self._unanswered if sending.answer is None]
            for sending in fresh:
                sending.stamp, sending.answer = (
                    node.pipeline.now(),
                    node.submit(sending.by, *sending.arrival),
                )
            node.pipeline.advance()
            self.stamped += [
                (sending.by.party, sending.stamp, sending.arrival[1]) for sending in fresh
            ]
            while self._readers.read_next(even_early=waits()):
                node.pipeline.advance()

        self.run(work, safely)
        answered = [sending for sending in self._unanswered if sending.answer.done()]
        self._unanswered = [sending for sending in self._unanswered if sending not in answered]
        for sending in answered:
            refused = sending.answer.exception()
            require(not refused, "a stamped message is always decided", sending.by.party, refused)
            sending.on_answer(sending.answer.result())

    def back_up(self, path):
        self.wake()
        backup.back_up(self.settings, path)

    def stop(self):
        self.node = None
        self._stack.close()
        for sending in self._unanswered:
            sending.answer = None

    def restore(self, path):
        self.settle()
        self.lost += self.journal()
        self.stop()
        for file in self.settings.data.glob("tieline.db*"):
            file.unlink()
        backup.restore(self.settings, path)
        self.world.faults["restored"] += 1
        self.wake()

    def restart_with(self, config):
        """Stop the node, and start it with other settings."""
        self.settle()
        self.stop()
        self.settings = load_settings(config)
        self.wake()

    def journal(self):
        """Return each entry with its bytes."""
        return self.read(lambda c: [(stored.entry, stored.body) for stored in journal.whole_log(c)])

    def read(self, query, *arguments):
        with self.node.database.read() as connection:
            return query(connection, *arguments)


class Wire:
    """One direction of the link between the nodes, which delivers from the sender's real outbox."""

    def __init__(self, source, target, world, chance, on_answer, rough=False):
        self.source, self.target, self.world, self.chance = source, target, world, chance
        self.on_answer, self.rough = on_answer, rough
        self.down_until = world.now
        self.delayed, self.refused_messages = [], {}
        # The detached signature of each body that has left the source.
        self._signatures = {}

    def pump(self):
        """Deliver what can be delivered now. Returns whether anything arrived."""
        world, arrived = self.world, False
        if world.happens("link down", self.chance / 8):
            self.down_until = world.now + timedelta(minutes=world.dice.choice([1, 20, 90, 300]))
        while world.now >= self.down_until:
            if self.delayed and world.happens("reordered", 0.3):
                self._deliver(self.delayed.pop(world.dice.randrange(len(self.delayed))))
            position = self.source.read(position_of, "push", self.target.eic)
            aside = position.next_aside(retry_is_due=False)
            entry = (
                self.source.read(journal.get, aside.entry)
                if aside
                else self._owed(position.delivered)
            )
            if entry is None or world.happens("dropped", self.chance):
                break
            body, signature = self.source.read(journal.content_of, entry.number)
            self._signatures[body] = signature
            if world.happens("delayed", self.chance):
                self.delayed.append(body)
                break
            if not (failure := self._failure(entry)):
                self._return_acknowledgement(
                    self._maybe_rejection(entry) or self._deliver(self._maybe_misdated(entry, body))
                )
                arrived = True
                if world.happens("repeated", self.chance):
                    continue
            more = self._owed(entry.number) is not None
            new = (
                position.after_retry(aside, failure)
                if aside
                else position.after_attempt(entry, failure, more, world.now)
            )
            self._advance(position, new)
            if failure and not more:
                break
        return arrived

    def _owed(self, after):
        return self.source.read(next_owed, self.target.eic, after)

    def _failure(self, entry):
        """Return the failure for a message that the receiving server never takes, or None."""
        if self.rough and entry.digest not in self.refused_messages:
            self.refused_messages[entry.digest] = self.world.happens(
                "refused", 0.01
            ) and self.world.dice.choice([Fault.MESSAGE, Fault.UNCLEAR])
        return (
            Undelivered("no", fault) if (fault := self.refused_messages.get(entry.digest)) else None
        )

    def _deliver(self, body):
        by = Principal(self.source.eic, Role.TSO, "link")
        signature = self._signatures.get(body, b"")
        answer = self.target.decide(by, EntryKind.DOCUMENT, body, "", "", signature)
        self.on_answer(self.target, by.party, body, answer)
        return answer.acknowledgement

    def _return_acknowledgement(self, acknowledgement):
        by = Principal(self.target.eic, Role.TSO, "reply")
        self.source.decide(by, EntryKind.DOCUMENT, acknowledgement)

    def _maybe_rejection(self, entry):
        """Sometimes return a rejection, such as other software may send for reasons of its own."""
        if not (self.rough and self.world.happens("rejected", 0.01)):
            return None
        parties = {
            "sender": self.target.eic,
            "receiver": self.source.eic,
            "sender_role": "A04",
            "receiver_role": "A04",
        }
        verdict = Reason(self.world.dice.choice(["A02", "A03"]), "Not today.")
        quoted = {"source_document": entry.document_id, "source_revision": entry.revision}
        created = self.world.now.replace(microsecond=0)
        return CODEC.write(
            Document(
                kind=Kind.ACKNOWLEDGEMENT,
                id=f"NO-{entry.number}",
                created=created,
                reasons=(verdict,),
                **parties,
                **quoted,
            )
        )

    def _maybe_misdated(self, entry, body):
        """Sometimes date a schedule two hours late, like a system that calls its local time UTC."""
        if not (
            self.rough
            and entry.subject == Kind.SCHEDULE
            and self.world.happens("wrongly dated", 0.15)
        ):
            return body
        document = CODEC.read(body).document
        return CODEC.write(replace(document, created=document.created + timedelta(hours=2)))

    def _advance(self, old, new):
        def write(node):
            with node.database.write() as connection:
                set_position(connection, "push", self.target.eic, new)

        if len(new.undeliverable) > len(old.undeliverable):
            name, text = undeliverable_alarm("push", self.target.eic, new)
            alarm = RaiseAlarm(alarm=name, reason=text)
            self.source.decide(
                self.source.node.itself, EntryKind.ACTION, msgspec.json.encode(alarm), alarm.verb
            )
        self.source.run(write)


def pass_time(world, until, machines, wires):
    """Move time on. A node is not always woken, so that a message must sometimes fire its gates."""
    world.now = max(world.now, until)
    for machine in machines:
        if world.happens("clock set", 0.05):
            machine.clock.skew = timedelta(
                seconds=world.dice.uniform(-MAX_SKEW_SECONDS, MAX_SKEW_SECONDS)
            )
        if world.dice.random() < 0.7:
            machine.wake()
    for wire in wires:
        wire.pump()


def end_faults(world, until, machines, wires):
    """End all faults, and let the nodes finish deciding and delivering."""
    world.now = until
    for machine in machines:
        machine.crash_chance = 0
        machine.settle()
    for wire in wires:
        wire.chance, wire.down_until = 0, until
    deliver_all(wires)


def deliver_all(wires):
    while sum(wire.pump() for wire in wires):
        pass
