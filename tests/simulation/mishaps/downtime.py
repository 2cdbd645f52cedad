"""A node that is down for hours or days, while its neighbour runs on.

The nodes have real clocks, so each entry's stamp says when it was really made. The model holds the
results, cancellations, default nominations and invoices against those stamps.
"""

import json
import random
from collections import Counter
from contextlib import ExitStack
from datetime import date, timedelta
from decimal import Decimal

from adapter.cli.demo.sandbox import border_settings, write_settings
from adapter.core.engine.turn import Alarm
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.sessions import session_at
from adapter.core.market.model.timetable import intraday_auctions
from adapter.core.market.settlement.guarantees import RecordGuarantee
from adapter.core.market.standing_orders import Offer, SetDefaultBid, SetDefaultNomination
from adapter.core.values.calendar import DAY, HOUR, Interval, day_of
from adapter.core.values.timeframes import Timeframe
from adapter.service.views import accounts
from tests.simulation.faults import Machine, Wire, World, deliver_all, end_faults
from tests.simulation.model import Model, require
from tests.simulation.players import TRADERS, Players
from tests.simulation.run import check_archive
from tests.support.desk import CODEC
from tests.support.intraday import stated
from tests.support.market import HR, HU, A, capacity, when

# HU is the auction office for all of a border's rulebooks.
BORDERS = (
    ("harmonised-daily",),
    ("intraday-auctions",),
    ("harmonised-long-term", "harmonised-daily"),
    ("hu-hr-daily",),
    ("at-hu-long-term", "hu-hr-daily"),
    ("harmonised-shadow",),
)
# Each begins a month, so that a long-term auction's first nomination gate is played.
FIRST_DAYS = (date(2027, 1, 1), date(2027, 4, 1), date(2027, 7, 1), date(2027, 11, 1))
# The last invoices for the played days are issued within this time after them.
BILLING_TIME = DAY * 50


def simulate(folder, seed, days):
    """Return a tally of what went wrong and of what was checked. Raise Violation."""
    rulebooks, first = BORDERS[seed % len(BORDERS)], FIRST_DAYS[seed // 2 % len(FIRST_DAYS)]
    world = World(when(first - DAY * (14 if len(rulebooks) == 2 else 5)), random.Random(seed))
    model = DowntimeModel(Interval(when(first), when(first + DAY * days)), may_disagree=True)
    with ExitStack() as stack:
        machines = []
        for zone, other, office in (HU, HR, rulebooks), (HR, HU, ()):
            border = border_settings(zone, other, rulebooks, office)
            config = write_settings(folder / zone.name, zone, [border], None)
            machines.append(stack.enter_context(StoppingMachine(config, world, 0.02)))
        wires = [
            PatientWire(*ends, world, 0, model.answered) for ends in (machines, machines[::-1])
        ]
        players = PatientPlayers(*machines, world, model.answered)
        players.plan_all(model.played)
        for moment, _, step, arguments in sorted(players.agenda):
            world.now = max(world.now, moment)
            for machine in machines:
                machine.wake()
            deliver_all(wires)
            step(*arguments)
        # The intraday rulebook has too many gates a day to wait for its invoices.
        after = HOUR if players.border.intraday else BILLING_TIME
        end = max(world.now, model.played.end) + after
        for hours in 0, 1:
            end_faults(world, end + HOUR * hours, machines, wires)
        _check(model, players)
    return Counter(days=days) + world.faults + model.checked


def _check(model, players):
    office, machines = players.machines[HU], players.machines.values()
    journals = {m.eic: check_archive(model, m, [model.played.first_day]) for m in machines}
    alarms = {m.eic: players.view(m, lambda records: records.find(Alarm)) for m in machines}
    log, today = journals[office.eic], day_of(players.world.now)
    model.only_what_can_be_nominated_is_sold(log, players.gates(), alarms[office.eic])
    model.invoices_are_dated_when_they_go_out(log)
    for journal in journals.values():
        model.nothing_past_is_nominated_by_default(journal)
    model.same_values_or_an_alarm(journals, [alarm for own in alarms.values() for alarm in own])
    statements = [
        players.view(office, accounts.statement, office.node.itself, party, today, None)
        for party in TRADERS
    ]
    model.the_ledger_balances(log, list(sent(log, "allocation_result")), statements)


def sent(log, kind):
    """Yield each document of this kind that a node has sent, with its entry."""
    for entry, body in log:
        if (entry.direction, entry.subject) == ("out", kind):
            yield entry, CODEC.read(body).document


class StoppingMachine(Machine):
    """A node that can be switched off. Nothing reaches it then, and no gate fires."""

    is_down = False

    def switch_off(self):
        self.settle()
        self.is_down = True
        self.world.faults["downtime"] += 1

    def start(self):
        self.is_down = False
        self.stop()
        self.wake()

    def wake(self):
        if not self.is_down:
            super().wake()


class PatientWire(Wire):
    """A link that keeps its messages while either node is down."""

    def pump(self):
        return not (self.source.is_down or self.target.is_down) and super().pump()


class PatientPlayers(Players):
    """Traders with standing orders. What anyone would send to a node that is down is not sent."""

    def act(self, zone, action, safely=False):
        if not self.machines[zone].is_down:
            super().act(zone, action, safely)

    def send(self, zone, document):
        if not self.machines[zone].is_down:
            super().send(zone, document)

    def plan_all(self, played):
        days = list(played.days())
        self.register(days[0])
        self._give_standing_orders(days)
        if self.border.long_term:
            self.plan_long_term_auction(days[0])
        for day in days:
            self._plan_rounds(day) if self.border.intraday else self.plan_day(day)
            for direction in self.border.directions:
                # The capacity is stated ahead too, so that the auctions of a downtime have one.
                way = direction.out_area, direction.in_area
                self.send(HU, (stated if self.border.intraday else capacity)(50, day, way=way))
        self._plan_downtime(played)
        # A node that runs is woken at least every hour.
        for step in Interval(when(days[0] - DAY * 2), played.end).split(60):
            self.plan(step.start, lambda: None)

    def _give_standing_orders(self, days):
        timeframe = Timeframe.INTRADAY if self.border.intraday else Timeframe.DAILY
        for party in TRADERS:
            self.act(HU, RecordGuarantee(party=party, amount=Decimal(10**8)), safely=True)
            offer = Offer((self.dice.randint(20, 40),), (Decimal(self.dice.randint(1, 9)),))
            bid = SetDefaultBid(party=party, direction="HU-HR", bids=(offer,), rights=timeframe)
            self.act(HU, bid, safely=True)
        # This trader sends no schedules, so that its orders are used where the rulebook has any.
        terms = {"direction": "HU-HR", "first_day": days[0], "last_day": days[-1]}
        for zone in HU, HR:
            order = SetDefaultNomination(party=A, partner=A, rights=timeframe, **terms)
            self.act(zone, order, safely=True)

    def nominate(self, zone, party, day, long_term):
        if party != A:
            super().nominate(zone, party, day, long_term)

    def _plan_rounds(self, day):
        direction = self.border.directions[0]
        for auction in self.view(self.machines[HU], intraday_auctions, self.border, direction, day):
            moment = self.time_before(auction.deadlines["closes"], 25)
            self.plan(moment, self.bid, HU, auction.id, self.dice.choice(TRADERS))

    def _plan_downtime(self, played):
        """A node stops a little before or after an auction closes, or its results go out."""
        dice, zone = self.dice, self.dice.choice([HU, HU, HU, HR])
        deadlines = sorted({moment for moment, _, step, _ in self.agenda if step == self.bid})
        stops = dice.choice(deadlines) + timedelta(minutes=dice.choice([1, 1, 70, 200]))
        starts = stops + HOUR * dice.choice([1, 6, 20, 72])
        if stops < played.start - DAY * 6 and dice.random() < 0.7:
            starts = played.start + HOUR * dice.randint(-30, 30)
        self.plan(stops, self.machines[zone].switch_off)
        self.plan(starts, self.machines[zone].start)

    def gates(self):
        """Return the first nomination gate for the rights of each of the office's auctions."""
        home = self.machines[HU]
        return {
            auction.id: self.view(
                home, session_at, self.border, auction.timeframe, auction.period.start
            ).gate
            for auction in self.view(home, lambda records: records.find(Auction, "HU-HR"))
        }


class DowntimeModel(Model):
    def only_what_can_be_nominated_is_sold(self, log, gates, alarms):
        sold = set()
        for entry, document in sent(log, "allocation_result"):
            name = document.series[0].auction
            require(
                entry.stamp < gates[name], "only what can be nominated is sold", name, entry.stamp
            )
            sold.add(name)
        told = {}
        for entry, document in sent(log, "auction_specification"):
            (series,) = document.series
            if "too late" in series.reasons[0].text:
                require(entry.stamp >= gates[series.id], "only a late auction is lost", series.id)
                told.setdefault(series.id, set()).add(entry.party)
        for name, parties in told.items():
            require(parties >= {*TRADERS, HR.tso}, "everyone is told of a cancellation", name)
        text = "".join(alarm.text for alarm in alarms if alarm.id == "downtime")
        require(
            not told or f"nominated ({len(told)})" in text, "an alarm says what the downtime cost"
        )
        self.checked["auctions sold"] += len(sold)
        self.checked["auctions that were too late"] += len(told)

    def invoices_are_dated_when_they_go_out(self, log):
        for entry, body in log:
            if (entry.subject, entry.format) == ("invoice", "json"):
                invoice, today = json.loads(body), str(day_of(entry.stamp))
                require(
                    invoice["issued"] == today < invoice["due"],
                    "an invoice leaves time to pay",
                    invoice["issued"],
                    invoice["due"],
                    today,
                )

    def nothing_past_is_nominated_by_default(self, log):
        """A default nomination is made at the first gate of its session that fires."""
        fired = {}
        for entry, _ in log:
            if entry.kind == "gate" and entry.subject in ("nomination_gate", "cut_off"):
                fired.setdefault(entry.document_id[6:], entry.stamp)
        for _, document in sent(log, "confirmation"):
            for series in (s for s in document.series if s.id.startswith("DEFAULT-")):
                for start in +self.quarters(series):
                    day = day_of(start)
                    window = f"I-{day:%Y%m%d}-{(start - when(day)) // HOUR + 1:03}"
                    made = fired[window if series.contract == "A07" else f"D-{day:%Y%m%d}"]
                    require(made <= start, "nothing past is nominated by default", start, made)
                    self.checked["default nominations"] += 1
