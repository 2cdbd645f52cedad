"""A third-party office whose revisions reach one TSO only, or the second one late.

Both TSOs match. At the end, the alarm `differs/...` must stand at both for exactly those days and
timeframes in which their traders were told different MW.
"""

import random
from collections import Counter, defaultdict
from contextlib import ExitStack
from itertools import product

from adapter.archive.entry import EntryKind
from adapter.cli.demo.sandbox import border_settings, invented_eic, write_settings
from adapter.core.engine.senders import Role
from adapter.core.engine.turn import Alarm
from adapter.core.market.agreement.restoring import ReleaseGates
from adapter.core.market.matching.actions import ConfirmWithoutNeighbour
from adapter.core.market.model.sessions import session_at
from adapter.core.market.parties import RegisterParty
from adapter.core.values.calendar import DAY, HOUR, MINUTE, Interval, day_of
from adapter.core.values.timeframes import Timeframe
from adapter.service.callers.tokens import Principal
from tests.simulation.faults import Machine, Wire, World, end_faults, pass_time
from tests.simulation.model import Model, require, trade_of
from tests.simulation.players import TRADERS, WHY, Players
from tests.simulation.run import FIRST_DAYS, check_archive
from tests.support.desk import CODEC
from tests.support.foreign.office import ForeignOffice
from tests.support.market import EXPORT, HR, HU, line, nomination, span, when

OFFICE = invented_eic("office")
BORDERS = (
    ("hu-hr-daily",),
    ("harmonised-long-term", "harmonised-daily"),
    ("intraday-continuous",),
)
CONTRACTS = {Timeframe.LONG_TERM: "A03", Timeframe.DAILY: "A01", Timeframe.INTRADAY: "A07"}
CURTAILED = "A70"


def simulate(folder, seed, days):
    """Return a tally of what went wrong and of what was checked. Raise Violation."""
    rulebooks, first = BORDERS[seed % len(BORDERS)], FIRST_DAYS[seed % len(FIRST_DAYS)]
    world = World(when(first - DAY * 5), random.Random(seed))
    model = ComparingModel(Interval(when(first), when(first + DAY * days)), may_disagree=True)
    with ExitStack() as stack:
        machines = []
        for zone, other in (HU, HR), (HR, HU):
            border = border_settings(zone, other, rulebooks, ()) | {"allocator": OFFICE}
            config = write_settings(folder / zone.name, zone, [border], None)
            machines.append(stack.enter_context(Machine(config, world, 0.02)))
        wires = [Wire(*ends, world, 0.08, model.answered) for ends in (machines, machines[::-1])]
        players = OfficePlayers(*machines, world, model.answered)
        players.register(first.replace(day=1))
        for day in model.played.days():
            players.plan_day(day)
        if players.border.daily and world.dice.random() < 0.5:
            players.plan_restore(model.played.last_day, folder / "backup")
        for moment, _, step, arguments in sorted(players.agenda):
            pass_time(world, moment, machines, wires)
            step(*arguments)
        # The second hour lets the nodes' patience with a difference run out.
        for hours in 1, 2:
            end_faults(world, model.played.end + HOUR * hours, machines, wires)
        journals = [check_archive(model, machine, [first]) for machine in machines]
        alarms = [players.view(m, lambda records: records.find(Alarm)) for m in machines]
        model.an_alarm_stands_exactly_where_the_values_differ(journals, alarms)
    return Counter(days=days) + world.faults + model.checked


class DayOffice(ForeignOffice):
    """An office whose documents have an id for each day."""

    def _head(self, name, *rest, **options):
        return super()._head(f"{name}_{self.span[0]}", *rest, **options)


class OfficePlayers(Players):
    """The office, which gives each trader a right for each day and timeframe, and the traders."""

    def register(self, month):
        super().register(month)
        for zone in HU, HR:
            office = RegisterParty(eic=OFFICE, name="Office", role=Role.ALLOCATOR)
            self.act(zone, office, safely=True)
        self._writers, self._held = {}, {}

    def plan_day(self, day):
        dice, home = self.dice, self.machines[HU]
        for zone in HU, HR:
            self._writers[zone, day] = DayOffice(OFFICE, zone.tso, EXPORT, day)
        for timeframe in self.border.regimes:
            session = self.view(home, session_at, self.border, timeframe, when(day))
            self._held[day, timeframe] = {party: [30] * self._hours(day) for party in TRADERS}
            for zone in HU, HR:
                self.plan(session.gate - HOUR * 4, self.state_rights, zone, day, timeframe)
                for party in TRADERS:
                    moment = session.gate - MINUTE * dice.randint(1, 90)
                    self.plan(moment, self.nominate, zone, party, day, timeframe)
            until = when(day, "20:00") if session.window else session.cut_off + HOUR * 5
            for _ in range(dice.randint(1, 3)):
                self._plan_revision(self._between(session.gate - HOUR * 2, until), day, timeframe)
            if dice.random() < 0.5:
                self.plan(self._between(session.cut_off, until), self.curtail, day)
            if not session.window:
                moment = session.cut_off + MINUTE * 11
                self.plan(moment, self.give_up_waiting, dice.choice([HU, HR]), day, timeframe)
            # Both nodes get to see the cut-offs, and the time after them.
            for step in Interval(session.cut_off, session.cut_off + DAY).split(60):
                self.plan(step.start + MINUTE, lambda: None)

    def _hours(self, day):
        return span(day).minutes // 60

    def _between(self, start, end):
        return (start + (end - start) * self.dice.random()).replace(microsecond=0)

    def _plan_revision(self, moment, day, timeframe):
        first, second = self.dice.sample([HU, HR], 2)
        why = [CURTAILED] if self.dice.random() < 0.3 else []
        self.plan(moment, self.revise, day, timeframe)
        self.plan(moment, self.state_rights, first, day, timeframe, why)
        if not self.world.happens("revision for one TSO", 0.4):
            delay = MINUTE * self.dice.choice([0, 1, 30])
            self.plan(moment + delay, self.state_rights, second, day, timeframe, why)

    def plan_restore(self, day, path):
        """One node loses an hour or two after the day's last cut-off."""
        session = self.view(self.machines[HU], session_at, self.border, Timeframe.DAILY, when(day))
        zone, taken = self.dice.choice([HU, HR]), session.cut_off + MINUTE * 20
        restored = taken + MINUTE * self.dice.randint(60, 120)
        self.plan(taken, self.machines[zone].back_up, path)
        self.plan(restored, self.machines[zone].restore, path)
        self.plan(restored + MINUTE, self.act, zone, ReleaseGates(**WHY))

    def revise(self, day, timeframe):
        mw = self._held[day, timeframe][self.dice.choice(TRADERS)]
        first, lower = self.dice.randrange(len(mw)), self.dice.randint(0, 25)
        mw[first:] = [min(value, lower) for value in mw[first:]]

    def state_rights(self, zone, day, timeframe, why=()):
        held = {
            self._cai(party, day, timeframe): (party, mw)
            for party, mw in self._held[day, timeframe].items()
        }
        now, machine = self.world.now.replace(microsecond=0), self.machines[zone]
        body = self._writers[zone, day].rights(now, CONTRACTS[timeframe], held, why)
        by = Principal(OFFICE, Role.ALLOCATOR, "simulated")
        answer = machine.decide(by, EntryKind.DOCUMENT, body)
        require(answer.accepted, "the office's documents are accepted", answer.refusal)
        self.on_answer(machine, OFFICE, body, answer)

    def _cai(self, party, day, timeframe):
        return f"{timeframe.letter}-{day:%Y%m%d}-{party[3]}"

    def nominate(self, zone, party, day, timeframe):
        mw = [self.dice.choice([20, 30, 30])] * (self._hours(day) * self.dice.choice([1, 4]))
        cai = self._cai(party, day, timeframe)
        series = line("1", party, party, cai, mw, day, contract=CONTRACTS[timeframe])
        options = {"day": day, "to": zone, "process": timeframe.process}
        self.send(zone, nomination(party, series, id=cai, **options))

    def give_up_waiting(self, zone, day, timeframe):
        """The node refuses this unless it still waits for the neighbour."""
        border = self.machines[zone].settings.file.borders[0].name
        self.act(zone, ConfirmWithoutNeighbour(border=border, day=day, rights=timeframe, **WHY))


class ComparingModel(Model):
    def told(self, log):
        """Return the MW that a node has last confirmed, by day and timeframe, as `D-20270112`."""
        letters = {contract: timeframe.letter for timeframe, contract in CONTRACTS.items()}
        found = defaultdict(Counter)
        for entry, body in log:
            if (entry.direction, entry.subject, entry.document_type) == (
                "out",
                "confirmation",
                "A08",
            ):
                for series in CODEC.read(body).document.series:
                    for start, mw in self.quarters(series).items():
                        name = f"{letters[series.contract]}-{day_of(start):%Y%m%d}"
                        found[name][trade_of(series), start] = mw
        return found

    def an_alarm_stands_exactly_where_the_values_differ(self, journals, alarms):
        here, there = map(self.told, journals)
        differing = {name for name in {*here, *there} if +here[name] != +there[name]}
        self.checked["differences under an alarm"] += len(differing)
        self.checked["agreements"] += len({*here, *there} - differing)
        for standing, name in product(alarms, differing):
            require(
                any(a.id.startswith("differs/") and a.id.endswith(name) for a in standing),
                "both TSOs confirm the same values, or an alarm stands",
                name,
            )
        for alarm in (alarm for standing in alarms for alarm in standing):
            if alarm.id.startswith(("differs/", "comparing/")):
                require(alarm.id.endswith(tuple(differing)), "no alarm stands falsely", alarm.text)
