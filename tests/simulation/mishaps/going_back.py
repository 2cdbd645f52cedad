"""A node's database goes back: under the running node, or with its whole data folder."""

import shutil
from functools import partial

from adapter.core.values.calendar import MINUTE
from adapter.service.disputes.own_log import compare_with
from tests.simulation import run
from tests.simulation.model import require
from tests.support.desk import CODEC
from tests.support.going_back import LocalWitness, copy_database, put_database_back


def simulate(folder, seed, days):
    return run.simulate(folder, seed, days, rough=True, mishap=partial(GoingBack, folder, seed))


class GoingBack:
    """Even seeds fail over to a standby that lags, and odd ones put a snapshot back."""

    def __init__(self, folder, seed, players, model):
        self._copy, self._is_failover, self._model = folder / "copy", seed % 2 == 0, model
        dice, machines = players.dice, list(players.machines.values())
        self._machine, self._neighbour = dice.sample(machines, 2)
        for machine, other in machines, machines[::-1]:
            machine.on_taking_lead = partial(_compare_with, other)
        gate = players.some_gate(dice.choice(list(model.played.days())))
        players.plan(gate - MINUTE * dice.randint(1, 120), self._take_copy)
        players.plan(gate + MINUTE * dice.randint(1, 120), self._go_back)

    def _take_copy(self):
        machine = self._machine
        machine.wake()
        self._kept = len(machine.journal())
        if self._is_failover:
            copy_database(machine.node, self._copy)
        else:
            machine.stop()
            shutil.copytree(machine.settings.data, self._copy)
            machine.wake()

    def _go_back(self):
        machine = self._machine
        machine.settle()
        machine.lost += (log := machine.journal())
        self._lost = log[self._kept :]
        signed = {body for entry, body in self._lost if entry.direction == "out"}
        is_held_abroad = any(
            entry.direction == "in" and entry.signature_digest and body in signed
            for entry, body in self._neighbour.journal()
        )
        # Nothing can show that a snapshot is old if the neighbour has got nothing since.
        self._can_be_known = bool(self._lost) if self._is_failover else is_held_abroad
        if self._is_failover:
            put_database_back(machine.node, self._copy)
            machine.run(lambda node: node.pipeline.advance(), safely=True)
        else:
            machine.stop()
            shutil.rmtree(machine.settings.data)
            shutil.copytree(self._copy, machine.settings.data)
            machine.wake()
        machine.world.faults["failover" if self._is_failover else "snapshot put back"] += 1

    def check(self):
        if not self._can_be_known:
            return
        since = self._machine.journal()[self._kept :]
        first = next((e for e, _ in since if e.kind in ("gate", "action", "document")), None)
        require(
            first and first.subject == "resume-after-restore",
            "a loss is declared before anything more is decided",
            first,
        )
        twice = _cleared(self._lost) & _cleared(since)
        require(not twice, "no auction is sold twice", twice)
        if self._is_failover:
            reused = [e.number for e, _ in since[: len(self._lost)] if e.subject != "lost-entry"]
            require(not reused, "no entry number is signed twice", reused[:3])
        self._model.checked["declared losses"] += 1


def _compare_with(neighbour, node):
    if neighbour.node:
        compare_with(node, neighbour.eic, LocalWitness(neighbour.node, node.settings.node.eic))


def _cleared(log):
    """Return the auctions whose results went out in these entries."""
    results = (body for e, body in log if (e.direction, e.subject) == ("out", "total_result"))
    return {series.auction for body in results for series in CODEC.read(body).document.series}
