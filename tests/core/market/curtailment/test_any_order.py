"""Auctions, transfers, curtailments and a slow link in any order, against the orders given."""

import random
from contextlib import suppress
from datetime import date

import pytest

from adapter.core.market.curtailment import orders
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Session
from adapter.core.values.calendar import HOUR, Interval
from adapter.core.values.faults import Refusal
from tests.support import long_term as lt
from tests.support.market import HR, HU, A, B, C, D, E, bids, capacity, line, nomination, span

DELIVERY, DAILY = date(2027, 2, 10), "HU-HR-D-20270210"
DAY, NTC, PARTIES = span(DELIVERY), 200, (A, B, C, D, E)


class Play:
    def __init__(self, both, seed):
        self.both, self.dice, self.limits = both, random.Random(seed), []
        self.sides = (both.home, "HU-HR", HU), (both.abroad, "HR-HU", HR)

    def some_hours(self):
        first = self.dice.randrange(4)
        return range(first, self.dice.randint(first + 1, 4))

    def period(self, steps):
        return Interval(DAY.start + HOUR * steps.start, DAY.start + HOUR * steps.stop)

    def curtail(self):
        node, steps, mw = (
            self.dice.choice(self.sides)[0],
            self.some_hours(),
            self.dice.randint(20, 190),
        )
        during = self.period(steps)
        order = orders.Curtail(
            direction="HU-HR", start=during.start, end=during.end, to_mw=mw, reason="Ice."
        )
        with suppress(Refusal):
            self.limits.append((node, node.act(order).get("curtailment"), steps, mw))

    def lift(self):
        if self.limits:
            node, number, *_ = self.limits.pop(self.dice.randrange(len(self.limits)))
            node.act(orders.LiftCurtailment(curtailment=number, reason="Mended."))

    def dispose(self):
        office = self.both.home
        right = self.dice.choice(
            [right for right in office.find(Right, "HU-HR", DAY) if right.is_long_term]
        )
        terms = self.dice.randint(1, 20), self.period(self.some_hours())
        options, to = {"cai": right.cai, "contract": right.contract}, self.dice.choice(PARTIES)
        if to == right.holder:
            office.offer(lt.resale(to, *terms, **options))
        elif office.offer(lt.offer(right.holder, to, *terms, **options)).accepted:
            office.offer(lt.confirm(right.holder, to, *terms, **options))

    def flip_the_link(self):
        self.both.up = not self.both.up
        self.both.deliver()

    def meddle(self):
        for _ in range(self.dice.randint(0, 3)):
            self.dice.choice(
                [self.curtail] * 3 + [self.dispose] * 3 + [self.flip_the_link] * 3 + [self.lift]
            )()
            self.both.deliver()

    def settle(self):
        self.both.up = True
        self.both.deliver()
        here, there = (
            {
                right.cai: right.mw.within(DAY)
                for right in node.find(Right, name, DAY)
                if right.mw.within(DAY)
            }
            for node, name, _ in self.sides
        )
        assert here == there

    def nominate_all(self, long_term):
        """Twice what is held, so that only the rights limit what is confirmed."""
        rights = [
            right
            for right in self.both.home.find(Right, "HU-HR", DAY)
            if right.is_long_term == long_term
        ]
        for party in {right.holder for right in rights}:
            own = (right for right in rights if right.holder == party)
            lines = [
                line(r.cai, party, party, r.cai, 2 * NTC, DELIVERY, contract=r.contract)
                for r in own
            ]
            for node, _, zone in self.sides:
                process = "A12" if long_term else "A01"
                node.send(
                    nomination(party, *lines, day=DELIVERY, process=process, id=process, to=zone)
                )


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 24))]
)
def test_nothing_flows_beyond_the_ntc_or_a_limit_in_force(link, seed):
    rulebook, abroad = (lt.AUSTRIAN, lt.ROMANIAN)[seed % 2], ["hu-hr-daily"] * (seed // 2 % 2)
    both = link(rulebook, "hu-hr-daily", abroad=abroad, start=lt.DECEMBER)
    play, office = Play(both, seed), both.home
    daily_office, zone = (both.abroad, HR) if abroad else (office, HU)
    for node in both.home, both.abroad:
        lt.partner_up(node, *PARTIES)
    lt.sell_the_year(office)
    both.at(lt.jan(4), "09:00")
    lt.schedule_february(office)
    office.send(capacity(50, lt.FEBRUARY))
    daily_office.send(capacity(NTC, DELIVERY, ntc=True, sender=zone, to=zone))
    play.meddle()
    both.at(lt.jan(8), "09:00")
    for party, price in (D, 4), (E, 3):
        office.send(lt.band(party, (30, price), auction=lt.MONTHLY, period=lt.FEBRUARY))
    for moment in (lt.jan(8), "10:00"), (lt.jan(8), "13:00"), (lt.jan(9), "18:00"):
        both.at(*moment)
        play.meddle()
    play.settle()
    play.nominate_all(long_term=True)
    both.at(date(2027, 2, 9), "08:30")
    both.at("09:10")
    play.meddle()
    on_offer = list(daily_office.get(Auction, DAILY).offer.steps(DAY, 60))
    daily_office.offer(bids(E, (on_offer, 1), auction=DAILY, period=DELIVERY, to=zone))
    for clock in "09:50", "11:00":
        both.at(clock)
        play.meddle()
    play.settle()
    play.nominate_all(long_term=False)
    both.at("15:00")
    play.meddle()
    play.settle()

    flows = [
        sorted(
            (flow.trade, flow.mw)
            for session in node.find(Session, name, DAY)
            for flow in session.confirmed
        )
        for node, name, _ in play.sides
    ]
    assert flows[0] == flows[1]
    totals = [sum(hour) for hour in zip(*(mw for _, mw in flows[0]), strict=True)]
    assert totals[23] >= 150 and max(totals) <= NTC
    for *_, steps, mw in play.limits:
        assert max(totals[steps.start : steps.stop]) <= mw
    assert not [
        name for node, *_ in play.sides for name in node.alarms() if name.startswith("limit/")
    ]
