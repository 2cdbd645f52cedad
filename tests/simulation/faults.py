"""What goes wrong: clocks that disagree, nodes that crash, and a link that misbehaves."""

import random
from collections import Counter
from contextlib import ExitStack
from datetime import timedelta

from sqlalchemy import Engine, event

from adapter.archive.entry import EntryKind
from adapter.core.machinery.senders import Role
from adapter.service.bootstrap import open_node
from adapter.service.callers.tokens import Principal
from adapter.service.config.settings import load_settings
from adapter.service.delivery.outbox import POSITIONS, Position, next_owed, position_of
from adapter.store import journal


class Crash(BaseException):
    """Not an Exception, so that nothing in the node can catch it and carry on."""


class Time:
    """True time, and the seeded dice and tally of faults that everything shares."""

    def __init__(self, now, dice):
        self.now, self.dice = now, dice
        self.faults = Counter()

    def happens(self, fault, chance):
        hit = self.dice.random() < chance
        self.faults[fault] += hit
        return hit


class SkewedClock:
    def __init__(self, time):
        self._time, self.skew = time, timedelta()

    def now(self):
        return self._time.now + self.skew


class Machine:
    """A node that can lose power before any write or commit, and then starts again."""

    def __init__(self, config, time, crash_chance):
        self.settings, self.time, self.crash_chance = load_settings(config), time, crash_chance
        self.clock, self.eic = SkewedClock(time), self.settings.node.eic
        self.node, self._stack, self._fuse = None, ExitStack(), None
        self._salts = random.Random(self.eic).randbytes

    def __enter__(self):
        for moment in "before_cursor_execute", "commit":
            event.listen(Engine, moment, self._before_write)
        self.run(lambda node: None, safely=True)
        return self

    def __exit__(self, *_):
        for moment in "before_cursor_execute", "commit":
            event.remove(Engine, moment, self._before_write)
        self._stack.close()

    def _before_write(self, connection, cursor=None, statement="COMMIT", *_):
        if self._fuse is not None and statement.startswith(
            ("INSERT", "UPDATE", "DELETE", "COMMIT")
        ):
            self._fuse -= 1
            if self._fuse < 0:
                self.time.faults[f"crash before {' '.join(statement.split()[:3:2]).lower()}"] += 1
                self._fuse = None
                raise Crash

    def run(self, work, safely=False):
        """Try until it is done, as a client would. With a chance of 1, every write fails in turn."""
        dice, every = self.time.dice, self.crash_chance == 1
        for attempt in range(10_000):
            if not safely and (every or dice.random() < self.crash_chance):
                self._fuse = attempt if every else dice.randrange(14)
            try:
                if self.node is None:
                    self.node = self._stack.enter_context(
                        open_node(self.settings, self.clock, self._salts)
                    )
                result = work(self.node)
                if self._fuse == 0:
                    self.time.faults["crash before the reply"] += 1
                    raise Crash
                return result
            except Crash:
                self._fuse = self.node = None
                self._stack.close()
            finally:
                self._fuse = None
        raise AssertionError("the node makes no progress")

    def decide(self, by, *arrival, safely=False):
        def work(node):
            answer = node.submit(by, *arrival)
            node.pipeline.work()
            return answer.result()

        return self.run(work, safely)

    def wake(self):
        self.run(lambda node: node.pipeline.work())

    def read(self, query, *arguments):
        with self.node.database.read() as connection:
            return query(connection, *arguments)


class Wire:
    """One direction of the link. The sender's side of it is the real outbox."""

    def __init__(self, source, target, time, chance, on_answer):
        self.source, self.target, self.time, self.chance = source, target, time, chance
        self.on_answer = on_answer
        self.down_until = time.now
        self.stray = []

    def pump(self):
        """Deliver what can be delivered now. Returns whether anything arrived."""
        time, arrived = self.time, False
        if time.happens("link down", self.chance / 8):
            self.down_until = time.now + timedelta(minutes=time.dice.choice([1, 20, 90, 300]))
        while time.now >= self.down_until:
            if self.stray and time.happens("reordered", 0.3):
                self._arrive(self.stray.pop(time.dice.randrange(len(self.stray))))
            position = self.source.read(position_of, "push", self.target.eic)
            entry = self.source.read(next_owed, self.target.eic, position.delivered)
            if entry is None or time.happens("dropped", self.chance):
                break
            body = self.source.read(journal.content_of, entry.number)[0]
            if time.happens("delayed", self.chance):
                self.stray.append(body)
                break
            self._arrive(body)
            arrived = True
            if not time.happens("repeated", self.chance):
                self.source.run(lambda node, entry=entry: self._advance(node, entry))
        return arrived

    def _arrive(self, body):
        by = Principal(self.source.eic, Role.TSO, "link")
        self.on_answer(
            self.target, by.party, body, self.target.decide(by, EntryKind.DOCUMENT, body)
        )

    def _advance(self, node, entry):
        with node.database.write() as connection:
            POSITIONS.put(connection, f"push/{self.target.eic}", Position(entry.number))
