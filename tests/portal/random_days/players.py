"""Traders and an operator who do random things around one delivery day, at both TSOs of a border.

A and B win rights at HU. Each is its own partner at HR, and A also trades with C there.
"""

from contextlib import suppress
from datetime import timedelta
from itertools import count

from msgspec.structs import replace

from adapter.core.market.auctions.actions import ScheduleAuction
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.explanation.position import position_of, trade_in
from adapter.core.market.rights.payment import MarkPaid
from adapter.core.market.standing_orders import SetDefaultNomination
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.faults import Refusal
from adapter.documents.formats.mapping import CSV
from adapter.documents.tables.write import write_table
from tests.support import long_term
from tests.support.intraday import request
from tests.support.market import (
    EXPORT,
    HR,
    HU,
    IMPORT,
    A,
    B,
    C,
    bids,
    cai_for,
    capacity,
    line,
    nomination,
    when,
)

OWN_PROCESS = {"long_term": "A12", "daily": "A01", "intraday": "A19"}


class Players:
    def __init__(self, both, day, random):
        self.both, self.day, self.random, self.span = both, day, random, Interval.of_day(day)
        self._serial = count(1)
        # Some traders keep one document for all timeframes.
        self._one_document = {trader: random.random() < 0.3 for trader in (A, B, C)}

    def position(self, node, trader, step_minutes=60):
        return node.view(position_of, trader, self.day, node.now, step_minutes)

    def timetable(self, with_long_term):
        """Yield each time at which the clock stops, with what must then be done first."""
        day, eve = self.day, self.day - DAY
        for trader in A, A, A, B:
            self._set_default(None, trader)
        if with_long_term:
            yield when(day - DAY * 4, "09:00"), self._schedule_the_month
            yield when(day - DAY * 3, "09:00"), self._bid_for_the_month
            yield when(day - DAY * 3, "19:00"), self._transfer
            for clock in "07:00", "08:10", "08:40":
                yield when(eve, clock), None
        yield when(eve, "08:50"), self._state_capacity
        yield when(eve, "09:10"), self._bid_for_the_day
        for clock in "11:00", "14:40", "15:00", "15:40":
            yield when(eve, clock), None
        yield when(eve, "18:10"), self._request
        # Each of these lies in a window's correction cycle, or just behind it.
        for minutes in -40, -20, 20, 50, 80, 200, 260, 24 * 60:
            yield self.span.start + timedelta(minutes=minutes), None

    def act(self):
        """Do one random thing. Return the node and the trader that it concerns most."""
        deeds = {self._nominate: 9, self._set_default: 2, self._curtail: 1.5, self._request: 1}
        node = self.random.choice([self.both.home, self.both.abroad])
        trader = self.random.choice([A, A, B] + [C] * (node is self.both.abroad))
        self.random.choices(list(deeds), list(deeds.values()))[0](node, trader)
        self.both.deliver()
        return node, trader

    def _schedule_the_month(self):
        office, month = self.both.home, Interval.of_month(self.day)
        dates = dict.fromkeys(("closes", "results"), self.day - DAY * 3)
        dates |= {"offer": self.day - DAY * 4, "delivery": self.day}
        office.act(ScheduleAuction(border="HU-HR", product="monthly", reason="agreed", **dates))
        office.send(capacity(80, month))

    def _bid_for_the_month(self):
        month = {"auction": f"HU-HR-M-{self.day:%Y%m%d}", "period": Interval.of_month(self.day)}
        for trader in A, B:
            self.both.home.send(bids(trader, (30, 2), **month))

    def _transfer(self):
        cai = cai_for(f"HU-HR-M-{self.day:%Y%m%d}", B)
        self.both.home.act(MarkPaid(cai=cai, reason="paid in advance"))
        mw = self.random.choice([10, 30])
        for step in long_term.offer, long_term.confirm:
            # A curtailment may have left too little to transfer.
            self.both.home.offer(step(B, A, mw, self.day, cai=cai, contract="A03"))

    def _state_capacity(self):
        for way in EXPORT, IMPORT:
            self.both.home.send(capacity(250, self.day, way, ntc=True))

    def _bid_for_the_day(self):
        for trader, name, way in (A, "HU-HR", EXPORT), (A, "HR-HU", IMPORT), (B, "HU-HR", EXPORT):
            mw = [self.random.choice([0, 20, 30, 30]) for _ in self.span.split(60)]
            auction = f"{name}-D-{self.day:%Y%m%d}"
            # A curtailment may have lowered the offer below the bid.
            self.both.home.offer(bids(trader, (mw, 1), auction=auction, period=self.day, way=way))

    def _request(self, _node=None, trader=A):
        first = self.random.randrange(4)
        mw = dict.fromkeys(range(first, first + self.random.randint(2, 5)), 20)
        auction = f"HU-HR-I-{self.day:%Y%m%d}"
        self.both.home.offer(request(trader, mw, auction=auction, day=self.day))

    def _set_default(self, _node, trader):
        order = {
            "direction": self.random.choice(["HU-HR", "HU-HR", "HR-HU"]),
            "rights": self.random.choice(["monthly", "daily", "intraday"]),
            "first_day": self.day,
            "last_day": self.day,
        }
        for node in self.both.home, self.both.abroad:
            mw = self.random.choice([None, None, 10])
            with suppress(Refusal):  # The border may have no long-term rights.
                node.act(SetDefaultNomination(party=trader, partner=trader, mw=mw, **order), trader)

    def _curtail(self, *_):
        hours = self.span.split(60)
        first = self.random.randrange(6)
        cut = {"start": hours[first].start, "end": hours[first + self.random.randrange(3)].end}
        to_mw = self.random.choice([0, 25, 60, 90])
        with suppress(Refusal):  # The hours may be over.
            self.both.home.act(
                Curtail(direction="HU-HR", to_mw=to_mw, emergency=True, reason="Storm.", **cut)
            )

    def _nominate(self, node, trader):
        """Change some steps of one trade, after which the partner may do the same."""
        if not (trades := [t for t in self.position(node, trader, 15).trades if t.has_right]):
            return
        still_open = [trade for trade in trades if any(step.is_open for step in trade.shown)]
        chosen = self.random.choice(still_open if still_open and self._mostly() else trades)
        trade, mw = trade_in(chosen), self._other_values(chosen)
        if (node, trader, trade.out_area) == (self.both.home, A, HU.area) and not self._mostly():
            trade = replace(trade, in_party=C)
        self._send(node, trader, trade, mw)
        self.both.deliver()
        if self.random.random() < 0.7:
            other, zone = (self.both.abroad, HR) if node is self.both.home else (self.both.home, HU)
            self._send(other, trade.party_in(zone.area), trade, mw)

    def _mostly(self):
        return self.random.random() < 0.8

    def _send(self, node, trader, trade, mw):
        """Nominate these MW for a trade. The node must accept that exactly if it is open."""
        trades = node.view(position_of, trader, self.day, node.now, 15, [trade]).trades
        (chosen,) = (found for found in trades if trade_in(found) == trade)
        # A closed step may come back as it was confirmed, which would be no change.
        steps = list(zip(chosen.steps, mw, strict=True))
        mw = [step.nominated_mw or 0 if new == step.confirmed_mw else new for step, new in steps]
        changed = [s for s, new in steps if new not in (s.nominated_mw or 0, s.confirmed_mw)]
        usual = "A17" if self._one_document[trader] else OWN_PROCESS[chosen.timeframe]
        process = chosen.process or usual
        lines = [
            self._line(chosen.series if chosen.document else f"S{next(self._serial)}", chosen, mw)
        ]
        lines += (
            self._line(other.series, other, [step.nominated_mw for step in other.steps])
            for other in trades
            if other.process == process and other is not chosen
        )
        to = HU if node is self.both.home else HR
        document = nomination(trader, *lines, day=self.day, process=process, to=to)
        # Like a spreadsheet, it leaves the id and the revision to the node.
        ack = node.offer(write_table(replace(document, id="", revision=0), CSV), trader)
        if changed:
            assert ack.accepted == all(step.is_open for step in changed), ack.text

    def _other_values(self, trade):
        """Return the proposed correction, the whole right, or the trade with a few other steps."""
        old = [step.nominated_mw or 0 for step in trade.steps]
        if trade.correction and self.random.random() < 0.5:
            corrections = (step.correction_mw for step in trade.steps)
            return [was if mw is None else mw for was, mw in zip(old, corrections, strict=True)]
        if not trade.series and self._mostly():
            return [step.right_mw if step.is_open else 0 for step in trade.steps]
        first, length = self.random.randrange(6) * 4, self.random.choice([4, 4, 8, 1])
        return old[:first] + [self.random.choice([0, 7, 13, 45])] * length + old[first + length :]

    def _line(self, name, trade, mw):
        way = trade.out_area, trade.in_area
        return line(
            name, trade.out_party, trade.in_party, trade.cai, mw, self.day, way, trade.contract
        )
