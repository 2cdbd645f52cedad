"""What the operators do during the day, and how one follows the runbook after a restore."""

from itertools import product

from msgspec.structs import replace

from adapter.archive.entry import EntryKind
from adapter.core.market.agreement.restoring import ReleaseGates
from adapter.core.market.alarms import ClearAlarm
from adapter.core.market.auctions.suspension import ResumeAllocation, SuspendAllocation
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.matching.actions import MoveGate
from adapter.core.values.calendar import Interval
from adapter.store import journal
from adapter.store.inbox import TAKE_BACK
from tests.simulation.faults import deliver_all
from tests.simulation.intraday.scenario import CONTINUOUS, MINUTE
from tests.simulation.intraday.traders import BORDER_AT, WAYS
from tests.simulation.model import QUARTER, require
from tests.simulation.players import WHY
from tests.support.desk import CODEC
from tests.support.market import HR, HU, capacity, span

HOUR = MINUTE * 60


class Operators:
    """The intraday steps of both operators, which go on the agenda of `players`."""

    def __init__(self, players, scenario, wires):
        self.players, self.scenario, self.wires = players, scenario, wires
        self.dice, self.world, self.office = players.dice, players.world, scenario.office_zone
        # The deadlines that an operator has tried to set.
        self.moved_deadlines = []
        # The time, zone and document of each statement of capacity.
        self._statements = []

    def plan_day(self, day, busy):
        dice, plan = self.dice, self.players.plan
        opens = self.scenario.requests_open(day)
        # The NTC for a Sunday may have been stated on Friday, before there was an intraday office.
        has_ntc = self.scenario.day_ahead and (day.weekday() < 6 or dice.random() < 0.3)
        for direction in () if has_ntc else WAYS:
            moment = opens + MINUTE * dice.choice([-60, -60, -60, 100])
            plan(moment, self.state_capacity, self.office, direction, span(day), 60)
        for window in dice.choices(busy, k=3):
            zone, direction = dice.choice([HU, HR]), dice.choice(list(WAYS))
            moment = window.closes - MINUTE * dice.randint(1, 240)
            plan(moment, self.state_capacity, zone, direction, self._hours_from(window), 10)
        for window in dice.choices(busy, k=dice.randint(0, 1)):
            during, direction = self._hours_from(window), dice.choice(list(WAYS))
            terms = {"direction": direction, "start": during.start, "end": during.end, **WHY}
            moment = window.closes - MINUTE * dice.randint(30, 240)
            plan(moment, self.players.act, self.office, SuspendAllocation(**terms))
            if dice.random() < 0.5:
                plan(moment + MINUTE * 25, self.players.act, self.office, ResumeAllocation(**terms))
        for window in dice.choices(busy, k=dice.randint(0, 3)):
            self._plan_curtailment(window)
        for window in dice.sample(busy, k=dice.randint(0, 2)):
            self._plan_move(window)

    def plan_dead_link(self, busy):
        """The link dies for up to five hours, in one direction or in both."""
        begins = self.dice.choice(busy).gate + MINUTE * self.dice.randint(-60, 20)
        wires = self.dice.choice([self.wires, self.wires, self.wires[:1], self.wires[1:]])
        until = begins + MINUTE * self.dice.choice([40, 130, 300])
        self.players.plan(begins, self._cut_link, wires, until)

    def plan_restore(self, busy, path, traders):
        """One node loses up to three hours. Its operator follows the runbook a little later."""
        dice, plan = self.dice, self.players.plan
        zone = dice.choice([self.office, HU, HR])
        machine = self.players.machines[zone]
        taken = dice.choice(busy).gate - MINUTE * dice.randint(1, 120)
        restored = taken + MINUTE * dice.randint(10, 180)
        plan(taken, machine.back_up, path)
        plan(restored, machine.restore, path)
        plan(restored + MINUTE * dice.randint(1, 30), traders.send_again, zone)
        plan(restored + MINUTE * dice.randint(1, 30), self.follow_runbook, zone)

    def _hours_from(self, window):
        start = window.start.replace(minute=0)
        return Interval(start, min(start + HOUR * self.dice.randint(1, 4), span(window.day).end))

    def _plan_curtailment(self, window):
        """Cut some quarter-hours, at any time from hours ahead until their delivery has begun."""
        dice, plan = self.dice, self.players.plan
        start = dice.choice(window.quarters)
        order = Curtail(
            direction=dice.choice(["HU-HR", "HU-HR", "HR-HU"]),
            start=start,
            end=min(start + QUARTER * dice.randint(1, 7), span(window.day).end),
            to_mw=dice.choice([0, 4, 10, 25]),
            force_majeure=dice.random() < 0.3,
            emergency=True,
            **WHY,
        )
        moment = dice.choice(
            [
                window.closes - MINUTE * dice.randint(1, 180),
                self.players.time_before(window.cut_off, 30),
                window.cut_off + MINUTE * dice.randint(0, 6),
                start + MINUTE * dice.randint(-15, 10),
            ]
        )
        plan(moment, self.players.act, dice.choice([HU, HR]), order)
        if dice.random() < 0.2:
            plan(moment + MINUTE * dice.randint(1, 60), self.players.lift, window.day)

    def _plan_move(self, window):
        dice, zone = self.dice, self.dice.choice([HU, HR])
        gate = window.gate + MINUTE * dice.choice([-5, 0, 5, 10])
        cut_off = window.cut_off + MINUTE * dice.choice([-5, 0, 4, 8, 12])
        terms = {"border": BORDER_AT[zone], "day": window.day, "window": window.start}
        move = MoveGate(rights="intraday", gate=gate, cut_off=cut_off, **terms, **WHY)
        self.moved_deadlines += [gate, cut_off, cut_off + MINUTE * 5]
        self.players.plan(window.gate - MINUTE * dice.randint(6, 90), self.players.act, zone, move)

    def _cut_link(self, wires, until):
        self.world.faults["dead link"] += 1
        for wire in wires:
            wire.down_until = max(wire.down_until, until)

    def state_capacity(self, zone, direction, during, least_mw):
        """State an intraday NTC, or sometimes the intraday capacity itself, at the TSO's own node."""
        mw, is_ntc = self.dice.randint(least_mw, 110), self.dice.random() < 0.7
        document = capacity(mw, during, WAYS[direction], zone, zone, ntc=is_ntc)
        self._statements.append((zone, replace(document, process="A49")))
        self._state(*self._statements[-1])

    def _state(self, zone, document):
        now, name = (
            self.world.now.replace(microsecond=0),
            f"CAP-{self.players.revision('capacity')}",
        )
        self.players.send(zone, replace(document, id=name, created=now))

    def follow_runbook(self, zone):
        players, machine = self.players, self.players.machines[zone]
        deliver_all(self.wires)
        for body, signature in self._lost_documents(zone):
            arrival = EntryKind.DOCUMENT, body, "", TAKE_BACK, signature
            answer = machine.decide(machine.node.itself, *arrival)
            players.on_answer(machine, zone.tso, body, answer)
            self.world.faults["taken back"] += answer.accepted
            is_intraday = b">A07<" in body
            require(
                answer.accepted or not is_intraday,
                "what the neighbour got can be taken back",
                answer.refusal,
            )
        for statement in self._statements:
            self._state(*statement)
        deliver_all(self.wires)
        if self.scenario.rulebook == CONTINUOUS and zone == self.office:
            for day, direction in product(self.scenario.played_days, WAYS):
                whole = {"start": span(day).start, "end": span(day).end}
                players.act(zone, ResumeAllocation(direction=direction, **whole, **WHY))
        players.act(zone, ReleaseGates(**WHY))
        players.act(zone, ClearAlarm(alarm="restored", **WHY))

    def _lost_documents(self, zone):
        """Return what the runbook has the operator fetch from the neighbour, oldest first."""
        machine, other = (self.players.machines[z] for z in (zone, HR if zone == HU else HU))
        lost = {entry.digest for entry, _ in machine.lost if entry.direction == "out"}
        lost -= {entry.digest for entry, _ in machine.journal()}
        wanted = {}
        for entry, body in other.journal():
            if entry.digest in lost and entry.outcome == "accepted" and entry.receipt:
                document = CODEC.read(body).document
                if key := _place_among_lost(document):
                    # Of two documents with one key, the later replaces the earlier.
                    wanted.pop(key, None)
                    wanted[key] = other.read(journal.content_of, entry.number)
        return list(wanted.values())


def _place_among_lost(document):
    """Return a key if the document can be taken back. Only the last with each key is needed."""
    if document.kind == "total_result":
        return document.id
    if not document.series:
        return None
    first = document.series[0]
    if document.kind == "rights":
        is_grant = "-I-" in first.auction and document.type != "A27"
        return document.id if is_grant and not document.has_reason("A70") else None
    if document.type in ("A04", "A08") and document.kind in ("schedule", "confirmation"):
        return document.type, first.contract, first.periods[0].start
    return None
