"""One seeded run: two nodes play some days under faults, and the model judges the outcome."""

import random
import tempfile
from collections import Counter
from contextlib import ExitStack
from datetime import date

from adapter.archive.bundle import Bundle
from adapter.cli.demo.sandbox import border_settings, write_settings
from adapter.core.engine.turn import Alarm
from adapter.core.values.calendar import DAY, Interval, day_of
from adapter.service.disputes.archive import verify_archive
from adapter.service.evidence.check import check_bundle
from adapter.service.evidence.export import write_bundle
from adapter.service.replay.audit import Audit
from adapter.service.views import accounts
from tests.simulation.faults import Machine, Wire, World, end_faults, pass_time
from tests.simulation.harmonised import check_harmonised, plan_harmonised
from tests.simulation.model import Model, require
from tests.simulation.players import TRADERS, Players
from tests.support.market import HR, HU, when

# The rulebooks of a border. HU is the auction office for the first, and HR for any second.
BORDERS = (
    ("ro-hu-shadow",),
    ("hu-hr-daily",),
    ("bg-ro-shadow",),
    ("at-hu-long-term", "hu-hr-daily"),
    ("bg-ro-long-term", "bg-ro-shadow"),
)
HARMONISED = (
    ("harmonised-daily",),
    ("harmonised-shadow",),
    ("harmonised-long-term", "harmonised-shadow"),
    ("harmonised-long-term", "harmonised-daily"),
    ("harmonised-long-term", "hu-hr-daily"),
)
# The turn of a year, both clock changes with Easter, and an ordinary month's end.
FIRST_DAYS = (date(2027, 1, 1), date(2027, 3, 27), date(2027, 10, 30), date(2027, 6, 29))
# HR's `matching` setting for each of HU's.
ABROAD = {"here": "neighbour", "neighbour": "here"}


def simulate(
    folder,
    seed,
    days,
    crashes=0.02,
    link_faults=0.08,
    rough=False,
    matching="both",
    borders=BORDERS,
    mishap=None,
):
    """Returns a tally of what went wrong and of what was checked. Raises Violation.

    A `rough` run adds restores, refusals and wrong dates. `matching` is HU's setting. `mishap` is
    called with the players and the model, plans a fault of its own in place of the restore, and
    returns an object whose `check` judges it.
    """
    rulebooks, first = borders[seed % len(borders)], FIRST_DAYS[seed % len(FIRST_DAYS)]
    month, long_term = first.replace(day=1), len(rulebooks) == 2
    world = World(when(month - DAY * 14 if long_term else first - DAY * 5), random.Random(seed))
    model = Model(Interval(when(first), when(first + DAY * days)), rough or matching != "both")
    with ExitStack() as stack:
        machines = []
        for zone, other, office in (HU, HR, rulebooks[:1]), (HR, HU, rulebooks[1:]):
            border = border_settings(zone, other, rulebooks, office)
            if matching != "both":
                border["matching"] = matching if zone == HU else ABROAD[matching]
            config = write_settings(folder / zone.name, zone, [border], None)
            machines.append(stack.enter_context(Machine(config, world, crashes)))
        wires = [
            Wire(*ends, world, link_faults, model.answered, rough)
            for ends in (machines, machines[::-1])
        ]
        players = Players(*machines, world, model.answered)
        players.register(month)
        if long_term:
            players.plan_long_term_auction(month)
        for day in model.played.days():
            players.plan_day(day)
        if borders == HARMONISED:
            plan_harmonised(players, list(model.played.days()))
        planned = mishap and mishap(players, model)
        if rough and not planned:
            players.plan_restore(world.dice.choice(list(model.played.days())), folder / "backup")
        for moment, _, step, arguments in sorted(players.agenda):
            pass_time(world, moment, machines, wires)
            step(*arguments)
        end_faults(world, when(first + DAY * (days + 7)), machines, wires)
        if planned:
            planned.check()
        _check_promises(model, players, machines, rough)
    return Counter(days=days) + world.faults + model.checked


def _check_evidence(machine, day):
    node, border = machine.node, machine.settings.file.borders[0].name
    with tempfile.TemporaryFile() as file:
        machine.read(write_bundle, node, node.itself, border, day, "", file)
        found = check_bundle(Bundle(file), node.keys.certificate).replayed
    require(not found.differences, "each day's evidence verifies", day, found.differences[:3])


def check_archive(model, machine, evidence_days):
    """Verify and audit a node's archive, check the order of deciding, and return its journal."""
    node = machine.node
    verify_archive(node.database)
    differences = machine.read(lambda c: Audit(c, node.message_io).run().differences)
    require(not differences, "the audit replay agrees", differences[:3])
    for day in evidence_days:
        _check_evidence(machine, day)
        model.checked["bundles"] += 1
    log = machine.journal()
    lost = {(entry.party, entry.stamp, body) for entry, body in machine.lost if entry.receipt}
    model.each_message_is_decided_in_its_order(set(machine.stamped) - lost, log)
    return log


def _check_promises(model, players, machines, rough):
    journals, statements = {}, {}
    for machine in machines:
        node, days = machine.node, list(model.played.days())
        # Over a long run the nodes take turns, or this would be half of its time.
        own_days = days if len(days) <= 2 else days[machines.index(machine) :: 2]
        journals[machine.eic] = check_archive(model, machine, own_days)
        if not players.border.daily.edition.startswith("harmonised"):  # those share a tie equally
            model.the_earlier_of_tied_bids_wins(journals[machine.eic])
        today = day_of(node.clock.now())
        statements[machine.eic] = [
            players.view(machine, accounts.statement, node.itself, party, today, None)
            for party in TRADERS
        ]
    alarms = [
        alarm
        for machine in machines
        for alarm in players.view(machine, lambda records: records.find(Alarm))
    ]
    if rough:
        ever_journaled = {machine.eic: machine.lost + journals[machine.eic] for machine in machines}
        model.same_values_or_an_alarm(ever_journaled, alarms)
    else:
        model.check(journals, statements, alarms)
        check_harmonised(model, players, journals)
