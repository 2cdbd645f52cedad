"""Operators restart their nodes with slips in the settings, and both move the nomination gates."""

import json
import re
from contextlib import suppress
from datetime import datetime
from functools import partial

from adapter.cli.demo.sandbox import invented_eic
from adapter.core.values.calendar import DAY, HOUR, MINUTE, day_of
from adapter.service.config.rulebooks import shipped_rulebooks
from adapter.service.config.settings import load_settings
from adapter.service.errors import CannotStart
from tests.simulation import run
from tests.simulation.model import require
from tests.simulation.players import TRADERS
from tests.support.desk import CODEC
from tests.support.market import HU

# Each slip is a pattern in the settings, and what it is replaced by.
SLIPS = (
    (r'name = "(H[UR]-H[UR])"', r'name = "\1V"'),
    (r"allocates = .*", "allocates = []"),
    (r"rulebooks = (.*)\nallocates = .*", r"rulebooks = \1\nallocates = \1"),
    (r"neighbour = .*", f'neighbour = "{invented_eic("other")}"'),
)


def simulate(folder, seed, days):
    return run.simulate(folder, seed, days, mishap=partial(ChangedSettings, folder))


class ChangedSettings:
    """Every other promise must hold as if nothing had happened."""

    def __init__(self, folder, players, model):
        self._folder, self._model, self._world = folder, model, players.world
        self._machines, dice = list(players.machines.values()), players.dice
        days = list(model.played.days())
        self._players = players
        # The TSOs that have started with a slip, and those that then knew of no rights.
        self._slipped, self._slipped_without_rights = set(), set()
        model.is_rightly_rejected = self._is_sent_by_a_slip
        self._sessions = [session for day in days for session in players.sessions(day)]
        for slip in SLIPS * 2:
            moment = players.some_gate(dice.choice(days)) - MINUTE * dice.randint(1, 300)
            players.plan(moment, self._slip, dice.choice(list(players.machines)), slip)
        moved_at = players.sessions(days[0])[-1].gate - MINUTE * dice.randint(31, 90)
        players.plan(moved_at, self._move_gates)

    def _slip(self, zone, slip):
        """Start with the slip, which may be refused, and at once with the right settings again."""
        machine = self._players.machines[zone]
        right, wrong = machine.settings.path, machine.settings.path.with_name("slip.toml")
        wrong.write_text(re.sub(*slip, right.read_text()))
        machine.settle()
        rights = self._players.rights(zone)
        chance, machine.crash_chance = machine.crash_chance, 0
        with suppress(CannotStart):
            self._world.faults["slip in the settings"] += 1
            machine.restart_with(wrong)
            self._world.faults["slip that started"] += 1
            self._slipped.add(machine.eic)
            if not rights:
                self._slipped_without_rights.add(machine.eic)
        machine.stop()
        machine.settings, machine.crash_chance = load_settings(right), chance
        machine.wake()

    def _is_sent_by_a_slip(self, body, answer):
        """Whether a rejected document follows from a slip that could start, and changes no MW.

        That is capacity for a neighbour that was named the office without its knowledge, or the
        empty schedule of a border without rights, sent again under the wrong name.
        """
        document = CODEC.read(body).document
        if document.id.startswith("RESTATED-"):
            codes = {reason.code for reason in answer.refusal.reasons}
            return document.sender in self._slipped and codes == {"A53"}
        is_renamed = re.match("CAS-H[UR]-H[UR]V-", document.id)
        return (
            document.sender in self._slipped_without_rights and is_renamed and not document.series
        )

    def _move_gates(self):
        """Both TSOs edit their rulebooks, so that nominations close half an hour earlier."""

        def earlier(found):
            return f"gate_at = {datetime.strptime(found[1], '%H:%M:%S') - HOUR / 2:%H:%M:%S}"

        # The sessions with rights whose gate is so near that a new one would be no notice at all.
        self._sold = [
            session
            for session in self._sessions
            if day_of(session.gate) <= day_of(self._world.now) + DAY
            and any(
                right.timeframe is session.timeframe
                for right in self._players.rights(HU, session.span)
            )
        ]
        for machine in self._machines:
            config = machine.settings.path
            for name in machine.settings.file.borders[0].rulebooks:
                text = re.sub(r"gate_at = (\S+)", earlier, shipped_rulebooks()[name].read_text())
                config.with_name(f"{name}.toml").write_text(text)
                config.write_text(config.read_text().replace(f'"{name}"', f'"{name}.toml"'))
            machine.restart_with(config)
        self._world.faults["gates moved by a rulebook"] += 1

    def check(self):
        for machine in self._machines:
            log = machine.journal()
            told = {
                entry.party
                for entry, body in log
                if entry.subject == "rights"
                and any("gate_at" in reason.text for reason in CODEC.read(body).document.reasons)
            }
            fired = {}
            for entry, body in log:
                if entry.subject in ("nomination_gate", "cut_off"):
                    due = datetime.fromisoformat(json.loads(body)["due"])
                    fired.setdefault(entry.document_id.replace("HR-HU", "HU-HR"), due)
            for session in self._sessions:
                require(due := fired.get(session.id), "no gate is missed", session.id)
                if due != session.gate:
                    require(session not in self._sold, "sold rights keep their gate", session.id)
                    require(told >= set(TRADERS), "a new gate is announced", session.id)
                    self._model.checked["announced gates"] += 1
