"""One seeded intraday run: two nodes play a scenario, and the model judges the outcome."""

import random
from collections import Counter, defaultdict
from contextlib import ExitStack
from datetime import timedelta
from decimal import Decimal

from adapter.cli.demo.sandbox import border_settings, write_settings
from adapter.core.engine.turn import Alarm
from adapter.core.market.matching.intraday.outage import Outage
from adapter.core.market.model.sessions import Session
from adapter.core.market.settlement.guarantees import RecordGuarantee
from adapter.core.values.calendar import Interval
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import stretch
from tests.simulation.faults import Machine, Wire, World, deliver_all, end_faults, pass_time
from tests.simulation.intraday.history import History, trade_of
from tests.simulation.intraday.model import IntradayModel, Outcome
from tests.simulation.intraday.operators import Operators
from tests.simulation.intraday.scenario import DAY, MINUTE, ROUNDS, quarters_between
from tests.simulation.intraday.traders import BORDER_AT, Traders
from tests.simulation.model import Model
from tests.simulation.players import TRADERS, Players
from tests.simulation.run import ABROAD, check_archive
from tests.support.market import HR, HU, when

# Longer than the slowest reading.
_SETTLING = timedelta(seconds=9)
_LINK_FAULTS = 0.02


def simulate_intraday(folder, scenario):
    """Return a tally of what went wrong and of what was checked. Raise Violation."""
    with ExitStack() as stack:
        run = Run(folder, scenario, stack)
        run.plan()
        run.play()
        run.check()
    return Counter({"intraday days": scenario.days}) + run.world.faults + run.model.checked


class Run:
    """The two nodes of a scenario. They get the intraday rulebook on the day before the first."""

    def __init__(self, folder, scenario, stack):
        self.folder, self.scenario = folder, scenario
        first, count = scenario.first_day, len(scenario.day_ahead)
        begins = (first - DAY, first - DAY * 5, first.replace(day=1) - DAY * 14)[count]
        self.world = World(when(begins), random.Random(scenario.seed))
        self.played = Interval(when(first), when(first + DAY * scenario.days))
        self.model = Model(self.played, may_disagree=not scenario.is_calm)
        self._daily_office = self.world.dice.choice([HU, HR])
        self._rulebook = scenario.write_rulebook(folder)
        self.machines = [
            stack.enter_context(
                Machine(self._settings(zone, not count), self.world, scenario.crashes)
            )
            for zone in (HU, HR)
        ]
        chance = _LINK_FAULTS * scenario.bad_link
        self.wires = [
            Wire(*ends, self.world, chance, self.model.answered)
            for ends in (self.machines, self.machines[::-1])
        ]
        self.players = Players(*self.machines, self.world, self.model.answered)
        self._ever_raised = {machine.eic: set() for machine in self.machines}

    def _settings(self, zone, with_intraday):
        scenario, other = self.scenario, HR if zone == HU else HU
        offices = dict(zip(scenario.day_ahead[::-1], (self._daily_office, HU), strict=False))
        if with_intraday:
            offices[self._rulebook] = scenario.office_zone
        allocates = [name for name, office in offices.items() if office == zone]
        border = border_settings(zone, other, list(offices), allocates)
        if scenario.matching != "both":
            border["matching"] = scenario.matching if zone == HU else ABROAD[scenario.matching]
        return write_settings(self.folder / zone.name, zone, [border], None)

    def plan(self):
        scenario, players, dice = self.scenario, self.players, self.world.dice
        traders, operators = Traders(players, scenario), Operators(players, scenario, self.wires)
        self._plan_day_ahead()
        traders.plan_standing_orders(when(scenario.first_day - DAY, "17:00"))
        all_busy = []
        for day in scenario.played_days:
            all_busy += (busy := self._busy_windows(day))
            traders.plan_day(day, busy)
            operators.plan_day(day, busy)
        for _ in range(dice.randint(1, 2) * scenario.bad_link):
            operators.plan_dead_link(all_busy)
        if scenario.restore:
            operators.plan_restore(all_busy, self.folder / "backup", traders)
        deadlines = {
            moment
            for window in scenario.all_windows()
            for moment in (window.gate, window.cut_off, window.cut_off + MINUTE * 5)
        }
        if scenario.rulebook == ROUNDS:
            deadlines |= {r.closes for day in scenario.played_days for r in scenario.rounds(day)}
        for moment in sorted({*deadlines, *operators.moved_deadlines}):
            players.plan(moment, self._look_at_alarms)

    def _plan_day_ahead(self):
        scenario, players = self.scenario, self.players
        month = scenario.first_day.replace(day=1)
        players.register(month)
        for zone in HU, HR:
            for party in TRADERS:
                guarantee = RecordGuarantee(party=party, amount=Decimal(10**8))
                players.act(zone, guarantee, safely=True)
        if len(scenario.day_ahead) == 2:
            players.plan_long_term_auction(month)
        if scenario.day_ahead:
            for day in scenario.played_days:
                players.plan_day(day)
            players.plan(when(scenario.first_day - DAY, "07:00"), self._add_intraday)
        self._plan_day_before()

    def _plan_day_before(self):
        """Wake the nodes every hour of the day before, so that its day-ahead sessions end."""
        moment = when(self.scenario.first_day - DAY)
        for minutes in range(0, 24 * 60, 60):
            self.players.plan(moment + MINUTE * minutes, self._look_at_alarms)

    def _add_intraday(self):
        for zone, machine in self.players.machines.items():
            machine.restart_with(self._settings(zone, with_intraday=True))

    def _busy_windows(self, day):
        """Return windows in a row from the start of the day, where the clocks change, and some others."""
        windows, dice = self.scenario.windows(day), self.world.dice
        count = min(self.scenario.busy_windows, len(windows))
        first = dice.choice([0, 6 if self.scenario.window_minutes == 15 else 0])
        chosen = {*windows[first : first + count // 2], windows[-1]}
        others = [window for window in windows if window not in chosen]
        return sorted({*chosen, *dice.sample(others, k=max(0, count - len(chosen)))})

    def play(self):
        for moment, _, step, arguments in sorted(self.players.agenda):
            if moment - self.world.now > _SETTLING:
                self._pass_time(self.world.now + _SETTLING)
            self._pass_time(moment)
            step(*arguments)
        ends = max(self.world.now, self.played.end) + MINUTE
        end_faults(self.world, ends, self.machines, self.wires)
        self._look_at_alarms()

    def _pass_time(self, until):
        if self.scenario.bad_link:
            pass_time(self.world, until, self.machines, self.wires)
            return
        self.world.now = max(self.world.now, until)
        for machine in self.machines:
            machine.wake()
        deliver_all(self.wires)

    def _alarms(self, machine):
        return {alarm.id for alarm in self.players.view(machine, lambda r: r.find(Alarm))}

    def _look_at_alarms(self):
        for machine in self.machines:
            self._ever_raised[machine.eic] |= self._alarms(machine)

    def check(self):
        outcomes = [self._outcome(*pair) for pair in self.players.machines.items()]
        IntradayModel(self.scenario, outcomes, self.model.checked).check()
        for number, machine in enumerate(self.machines):
            # The nodes take turns with the evidence, which costs as much as the audit.
            days = self.scenario.played_days[(number + self.scenario.seed) % 2 :: 2]
            log = check_archive(self.model, machine, days)
            if not machine.lost:
                self.model.nothing_acknowledged_is_lost(self.model.answers[machine.eic], log)

    def _outcome(self, zone, machine):
        border, view = BORDER_AT[zone], self.players.view
        recorded, windows = defaultdict(dict), set()
        for session in view(machine, lambda records: records.find(Session, border, self.played)):
            if session.phase is SessionPhase.CONFIRMED:
                quarters = quarters_between(session.span.start, session.span.end)
                windows |= {session.span.start} if session.window else set()
                for flow in session.confirmed:
                    mw = stretch(flow.mw, len(quarters))
                    recorded[trade_of(flow.trade)].update(zip(quarters, mw, strict=True))
        alarms, outage = self._alarms(machine), view(machine, lambda r: r.get(Outage, border))
        alone = outage.hours.runs() if outage and f"neighbour/{border}-I" in alarms else ()
        return Outcome(
            zone=zone.name,
            history=History(machine.eic, machine.journal()),
            lost=History(machine.eic, machine.lost) if machine.lost else None,
            recorded=dict(recorded),
            confirmed_windows=windows,
            alarms=alarms,
            ever_raised=self._ever_raised[machine.eic],
            confirmed_alone={
                q for hours, _ in alone for q in quarters_between(hours.start, hours.end)
            },
        )
