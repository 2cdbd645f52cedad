"""What traders and operators do, as a timed agenda drawn from the seed."""

from datetime import date, timedelta
from decimal import Decimal
from functools import partial

import msgspec
from msgspec.structs import replace

from adapter.archive.entry import EntryKind
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.auctions.actions import AnnounceFallback, ScheduleAuction
from adapter.core.market.curtailment.orders import Curtail, LiftCurtailment
from adapter.core.market.matching.partners import RegisterPartnership
from adapter.core.market.model.auctions import Auction, Horizon, auction_id
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import session_for
from adapter.core.market.model.timetable import daily_auction, find_auction
from adapter.core.market.parties import RegisterParty
from adapter.core.market.rights.payment import MarkPaid
from adapter.core.market.settlement.guarantees import RecordGuarantee
from adapter.core.market.settlement.interest import RecordBaseRate
from adapter.core.market.settlement.payments import RecordPayment
from adapter.core.values.calendar import DAY, HOUR, MINUTE, Interval, add_months, day_of
from adapter.core.values.timeframes import Timeframe
from adapter.service.callers.tokens import Principal
from adapter.store.records import StoredRecords
from tests.simulation.model import TIED
from tests.support.accounts import ISSUER
from tests.support.desk import CODEC
from tests.support.long_term import confirm, offer, resale
from tests.support.market import (
    EXPORT,
    HR,
    HU,
    A,
    B,
    C,
    bids,
    capacity,
    line,
    nomination,
    span,
    when,
)

TRADERS, WHY = (A, B, C), {"reason": "simulated"}
SECOND = timedelta(seconds=1)


class Players:
    """The traders and operators of both nodes. The `plan` methods fill the `agenda`.

    Each item of the agenda is (time, number, function, arguments).
    """

    def __init__(self, home, abroad, world, on_answer):
        self.machines, self.world, self.dice, self.on_answer = (
            {HU: home, HR: abroad},
            world,
            world.dice,
            on_answer,
        )
        self.border = self.view(home, setup_of).borders[0]
        self.agenda, self.revisions, self.lines = [], {}, {}

    def view(self, machine, query, *arguments):
        return machine.read(lambda connection: query(StoredRecords(connection), *arguments))

    def plan(self, moment, step, *arguments):
        self.agenda.append((moment, len(self.agenda), step, arguments))

    def time_before(self, deadline, minutes):
        """Return a random time up to `minutes` before a deadline, often within 3 seconds of it."""
        close = self.dice.random() < 0.3
        return deadline - SECOND * (
            self.dice.randint(-3, 3) if close else self.dice.randrange(60 * minutes)
        )

    def act(self, zone, action, safely=False):
        by, body = Principal(zone.tso, Role.OPERATOR, "simulated"), msgspec.json.encode(action)
        answer = self.machines[zone].decide(by, EntryKind.ACTION, body, action.verb, safely=safely)
        self.on_answer(self.machines[zone], zone.tso, body, answer)

    def send(self, zone, document):
        """The operator waits for its answer. A trader does not."""
        party, body, machine = document.sender, CODEC.write(document), self.machines[zone]
        by = Principal(party, Role.TRADER if party in TRADERS else Role.OPERATOR, "simulated")
        on_answer = partial(self.on_answer, machine, party, body)
        if by.role is Role.TRADER:
            machine.submit(by, EntryKind.DOCUMENT, body, on_answer=on_answer)
        else:
            on_answer(machine.decide(by, EntryKind.DOCUMENT, body))

    def rush(self, deadline, step):
        """Plan a step twice for every trader, in the last second before the deadline."""
        for party in TRADERS * 2:
            self.plan(deadline - SECOND * self.dice.uniform(0.001, 1), step, party)

    def revision(self, *key):
        self.revisions[key] = self.revisions.get(key, 0) + 1
        return self.revisions[key]

    def register(self, month):
        for zone, other in (HU, HR), (HR, HU):
            actions = [RegisterParty(eic=other.tso, name="Neighbour", role=Role.TSO), ISSUER]
            actions += [
                RecordBaseRate(name=name, since=date(2020, 1, 1), percent=Decimal(3))
                for name in ("ECB", "MNB", "OENB")
            ]
            for party in TRADERS:
                actions.append(RegisterParty(eic=party, name=party, role=Role.TRADER))
                if self.border.long_term:
                    actions.append(
                        RecordGuarantee(party=party, amount=Decimal(10**8), since=date(2020, 1, 1))
                    )
                    months = {"first_month": month, "last_month": add_months(month, 2)}
                    actions.append(
                        RegisterPartnership(border="HU-HR", party=party, partner=party, **months)
                    )
            for action in actions:
                self.act(zone, action, safely=True)

    def plan_long_term_auction(self, month):
        today, horizon = (
            day_of(self.world.now),
            Horizon.YEARLY if month.month == 1 else Horizon.MONTHLY,
        )
        dates = {"offer": today + DAY, "closes": today + DAY * 2, "results": today + DAY * 2}
        self.act(
            HU,
            ScheduleAuction(
                border="HU-HR", product=horizon.name.lower(), delivery=month, **dates, **WHY
            ),
            safely=True,
        )
        for direction in self.border.directions:
            name, way = (
                auction_id(direction.name, horizon, month),
                (direction.out_area, direction.in_area),
            )
            self.send(HU, capacity(60, horizon.delivery(month), way, ntc=True))
            closes = self.view(self.machines[HU], find_auction, name).deadlines["closes"]
            for party in TRADERS:
                self.plan(self.time_before(closes, 60), self.bid, HU, name, party)
        self.plan(when(today + DAY * 3), self.mark_paid)

    def plan_day(self, day):
        home, dice = self.machines[HU], self.dice
        office = HU if self.border.daily.office else HR
        for direction in self.border.directions:
            auction = self.view(home, daily_auction, self.border, direction, day)
            offered, closes = auction.deadlines["offer"], auction.deadlines["closes"]
            way = direction.out_area, direction.in_area
            self.plan(
                offered - HOUR,
                self.send,
                office,
                capacity(dice.randint(60, 120), day, way, office, office, ntc=True),
            )
            if auction.horizon is Horizon.SHADOW:
                closes -= MINUTE * 30
                if direction == self.border.directions[0] and dice.random() < 0.85:
                    self.plan(closes, self.act, office, AnnounceFallback(auction=auction.id))
            for party in dice.choices(TRADERS, k=3):
                self.plan(self.time_before(closes, 45), self.bid, office, auction.id, party)
            if self.world.happens("rush of bids", 0.4):
                self.rush(closes, partial(self.bid_as_the_others, office, auction))
        for long_term in (True, False) if self.border.long_term else (False,):
            session = self.view(
                home,
                session_for,
                self.border,
                day,
                Timeframe.LONG_TERM if long_term else Timeframe.DAILY,
            )
            for party in TRADERS:
                for zone in HU, HR:
                    self.plan(
                        self.time_before(session.gate, 90),
                        self.nominate,
                        zone,
                        party,
                        day,
                        long_term,
                    )
                    if dice.random() < 0.4:
                        self.plan(
                            self.time_before(session.cut_off, 30),
                            self.nominate,
                            zone,
                            party,
                            day,
                            long_term,
                        )
            if self.world.happens("rush of schedules", 0.4):
                nominate = partial(
                    self.nominate, dice.choice([HU, HR]), day=day, long_term=long_term
                )
                self.rush(dice.choice([session.gate, session.cut_off]), nominate)
            if dice.random() < 0.3:
                self.plan(session.cut_off + MINUTE * dice.randint(-60, 120), self.curtail, day)
            if dice.random() < 0.4:
                # At any time before, so that offers, awards and transfers follow it.
                early = self.world.now + (session.gate - self.world.now) * dice.random() ** 0.3
                self.plan(early.replace(microsecond=0), self.curtail, day)
                if dice.random() < 0.2:
                    self.plan(session.gate - MINUTE * dice.randint(1, 600), self.lift, day)
            if long_term:
                self.plan(
                    when(day - DAY * dice.randint(3, 5), "07:00"), self.transfer_or_resell, day
                )
        if dice.random() < 0.3:
            self.plan(when(day, "16:00"), self.pay, office)

    def sessions(self, day):
        """Return the day's long-term session, if the border has one, and its daily one."""
        found = (
            self.view(self.machines[HU], session_for, self.border, day, timeframe)
            for timeframe in (Timeframe.LONG_TERM, Timeframe.DAILY)
        )
        return list(filter(None, found))

    def some_gate(self, day):
        """Return a random one of the day's closure of bids, nomination gates and cut-offs."""
        is_long_term = self.border.long_term and self.dice.random() < 0.5
        session, direction = (
            self.sessions(day)[0 if is_long_term else -1],
            self.border.directions[0],
        )
        auction = self.view(self.machines[HU], daily_auction, self.border, direction, day)
        return self.dice.choice([auction.deadlines["closes"], session.gate, session.cut_off])

    def plan_restore(self, day, path):
        """One node loses up to four hours around a gate of that day."""
        dice, zone = self.dice, self.dice.choice([HU, HR])
        taken = self.some_gate(day) - MINUTE * dice.randint(1, 120)
        self.plan(taken, self.machines[zone].back_up, path)
        self.plan(taken + MINUTE * dice.randint(10, 240), self.machines[zone].restore, path)

    def bid(self, zone, name, party):
        auction, dice = (
            self.view(self.machines[zone], lambda records: records.get(Auction, name)),
            self.dice,
        )
        if auction is None:
            return
        count = 1 if auction.horizon.is_long_term else auction.period.minutes // 60
        lowest = 0 if auction.edition.startswith("harmonised") else 1
        offers = [
            ([dice.randint(0, 24) for _ in range(count)], [dice.randint(lowest, 4)] * count)
            for _ in range(2)
        ]
        way, revision = (
            (auction.direction.out_area, auction.direction.in_area),
            self.revision(party, name),
        )
        self.send(
            zone,
            bids(
                party,
                *offers,
                auction=name,
                period=auction.period,
                way=way,
                revision=revision,
                to=zone,
            ),
        )

    def bid_as_the_others(self, zone, auction, party):
        """The same high bid from everyone, so that only the stamps tell them apart."""
        way, name = (auction.direction.out_area, auction.direction.in_area), f"{TIED}-{auction.id}"
        terms = {"auction": auction.id, "period": auction.period, "way": way, "to": zone}
        document = bids(party, (40, 9), revision=self.revision(party, name), **terms)
        self.send(zone, replace(document, id=name))

    def rights(self, zone, during=None):
        border = "HU-HR" if zone == HU else "HR-HU"
        return self.view(self.machines[zone], lambda records: records.find(Right, border, during))

    def mark_paid(self):
        for right in self.rights(HU):
            self.act(HU, MarkPaid(cai=right.cai, **WHY))

    def pairs(self, right):
        """The parties at home and abroad. Without a 1:1 rule, one right serves two trades."""
        other = TRADERS[TRADERS.index(right.holder) - 1]
        return [(right.holder, right.holder)] + (
            [] if self.border.long_term else [(right.holder, other)]
        )

    def nominate(self, zone, party, day, long_term):
        dice, lines = self.dice, self.lines.setdefault((zone, party, day, long_term), {})
        for right in self.rights(zone, span(day)):
            way = right.direction.out_area, right.direction.in_area
            for pair in self.pairs(right) if right.is_long_term == long_term else ():
                if pair[zone == HR] == party:
                    name, count = (
                        f"{right.cai}/{pair[1]}",
                        span(day).minutes // dice.choice([60, 60, 15]),
                    )
                    values = [dice.choice([7, 7, 7, 19, 45])] * count
                    lines[name] = line(
                        name,
                        *pair[:: 1 if way == EXPORT else -1],
                        right.cai,
                        values,
                        day,
                        way,
                        right.contract,
                    )
        if lines:
            options = {"day": day, "to": zone, "process": "A12" if long_term else "A01"}
            self.send(
                zone,
                nomination(
                    party,
                    *lines.values(),
                    revision=self.revision(zone, party, day, long_term),
                    **options,
                ),
            )

    def some_hours(self, day):
        first = self.dice.randrange(20)
        return Interval(
            when(day) + HOUR * first, when(day) + HOUR * (first + self.dice.randint(1, 3))
        )

    def curtail(self, day):
        during, dice = self.some_hours(day), self.dice
        order = {"to_mw": dice.randint(0, 30), "force_majeure": dice.random() < 0.3}
        if self.border.long_term and self.border.long_term.edition.startswith("harmonised"):
            order["emergency"] = dice.random() < 0.7
        self.act(
            dice.choice([HU, HR]),
            Curtail(
                direction=dice.choice(["HU-HR", "HR-HU"]),
                start=during.start,
                end=during.end,
                **order,
                **WHY,
            ),
        )

    def lift(self, day):
        zone = self.dice.choice([HU, HR])
        machine = self.machines[zone]
        border = machine.settings.file.borders[0].name
        for notice in self.view(
            machine, lambda records: records.find(Curtailment, border, span(day))
        ):
            if notice.origin.startswith(machine.eic):
                self.act(zone, LiftCurtailment(curtailment=notice.entry, **WHY))

    def transfer_or_resell(self, day):
        dice = self.dice
        for right in self.rights(HU, span(day))[:3]:
            terms = dice.randint(1, 20), self.some_hours(day)
            options = {
                "cai": right.cai,
                "contract": right.contract,
                "way": (right.direction.out_area, right.direction.in_area),
            }
            other = dice.choice([party for party in TRADERS if party != right.holder])
            steps = [
                offer(right.holder, other, *terms, **options),
                confirm(right.holder, other, *terms, **options),
            ]
            for document in (
                [resale(right.holder, *terms, **options)] if dice.random() < 0.3 else steps
            ):
                self.send(HU, replace(document, id=f"R{self.revision('request')}"))

    def pay(self, zone):
        amount, day = Decimal(self.dice.randint(1, 500_000)) / 100, day_of(self.world.now)
        self.act(
            zone,
            RecordPayment(
                reference=f"P{self.revision('payment')}",
                party=self.dice.choice(TRADERS),
                day=day,
                amount=amount,
            ),
        )
