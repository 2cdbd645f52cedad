"""What the traders do during the day: they request, bid, nominate, revise and correct."""

from decimal import Decimal
from functools import partial

import msgspec
from msgspec.structs import replace

from adapter.archive.entry import EntryKind
from adapter.core.engine.senders import Role
from adapter.core.market.matching.intraday.day import DayView
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import IntradayDay, Nomination
from adapter.core.market.standing_orders import Offer, SetDefaultBid, SetDefaultNomination
from adapter.core.values.calendar import Interval
from adapter.core.values.series import coarsen, stretch
from adapter.service.callers.tokens import Principal
from tests.simulation.intraday.scenario import CONTINUOUS, MINUTE, quarters_of
from tests.simulation.players import TRADERS
from tests.support.market import EXPORT, HR, HU, IMPORT, A, C, bids, line, nomination, span

WAYS = {"HU-HR": EXPORT, "HR-HU": IMPORT}
BORDER_AT = {HU: "HU-HR", HR: "HR-HU"}


class Traders:
    """The intraday steps of the traders, which go on the agenda of `players`.

    A leaves standing orders and nominates only late in the day. C repeats its other timeframes.
    """

    def __init__(self, players, scenario):
        self.players, self.scenario, self.dice = players, scenario, players.dice
        self.office = scenario.office_zone
        # What the two parties of a trade have agreed, by the trade and the start of a step.
        self._agreed = {}
        # The last schedule that each trader has sent, by zone, trader and day.
        self._last_sent = {}

    def plan_standing_orders(self, moment):
        days = self.scenario.played_days
        for direction in WAYS:
            terms = {"party": A, "direction": direction, "rights": "intraday"}
            for zone in HU, HR:
                mw = self.dice.choice([None, 5])
                order = SetDefaultNomination(
                    partner=A, first_day=days[0], last_day=days[-1], mw=mw, **terms
                )
                self.players.plan(moment, self._order, zone, order)
            if self.scenario.rulebook != CONTINUOUS and self.dice.random() < 0.5:
                offer = Offer((self.dice.randint(1, 20),), (Decimal(2),))
                order = SetDefaultBid(bids=(offer,), **terms)
                self.players.plan(moment, self._order, self.office, order)

    def plan_day(self, day, busy):
        """Plan the allocation and the nominations of the `busy` windows."""
        players, dice = self.players, self.dice
        if self.scenario.rulebook == CONTINUOUS:
            self._plan_requests(day, busy)
        else:
            self._plan_bids(day)
        late = dice.choice([*busy[len(busy) // 2 :], None])
        for window in busy:
            awake = TRADERS if late and window.start >= late.start else TRADERS[1:]
            for zone in HU, HR:
                for party in awake:
                    nominate = partial(self.nominate, zone, party, window)
                    if dice.random() < 0.8:
                        players.plan(players.time_before(window.gate, 14), nominate)
                    if dice.random() < 0.3:
                        players.plan(players.time_before(window.cut_off, 14), nominate, True)

    def _plan_requests(self, day, busy):
        players, dice = self.players, self.dice
        opens = self.scenario.requests_open(day)
        # These race for the same window at the opening.
        players.rush(opens + MINUTE / 90, partial(self.request, dice.choice(busy), "HU-HR"))
        for window in busy:
            for party in dice.sample(TRADERS, k=dice.randint(1, 2)):
                moment = players.time_before(window.closes, dice.choice([20, 240]))
                players.plan(moment, self.request, window, self._direction(), party)
            if players.world.happens("rush of requests", 0.15):
                players.rush(window.closes, partial(self.request, window, self._direction()))

    def _plan_bids(self, day):
        for round_ in self.scenario.rounds(day):
            for direction in WAYS:
                for party in self.dice.sample(TRADERS, k=3 if direction == "HU-HR" else 1):
                    moment = self.players.time_before(round_.closes, 29)
                    self.players.plan(moment, self.bid, day, round_, direction, party)

    def _direction(self):
        return self.dice.choice(["HU-HR", "HU-HR", "HR-HU"])

    def _order(self, zone, action):
        machine, body = self.players.machines[zone], msgspec.json.encode(action)
        by = Principal(action.party, Role.TRADER, "simulated")
        answer = machine.decide(by, EntryKind.ACTION, body, action.verb)
        self.players.on_answer(machine, action.party, body, answer)

    def _steps(self, start, end):
        """Return the start of each product step in that time."""
        step = MINUTE * self.scenario.step_minutes
        return [start + step * n for n in range((end - start) // step)]

    def request(self, window, direction, party):
        """Ask for one or two series that begin with the window, and may run on for some hours."""
        dice, day = self.dice, span(window.day)
        offers = []
        for _ in range(dice.randint(1, 2)):
            end = window.end + MINUTE * 60 * dice.choice([0, 0, 1, 3])
            mw = [
                dice.choice([5, 12, 30]) if window.start <= start < end else 0
                for start in self._steps(day.start, day.end)
            ]
            offers.append((mw, 0))
        terms = {
            "auction": f"{direction}-I-{window.day:%Y%m%d}",
            "id": f"REQ-{self.players.revision('request')}",
        }
        document = bids(party, *offers, period=day, way=WAYS[direction], to=self.office, **terms)
        self.players.send(self.office, document)

    def bid(self, day, round_, direction, party):
        dice, name = self.dice, f"{direction}-I{round_.number}-{day:%Y%m%d}"
        period = dice.choice([Interval(round_.start, round_.end), span(day)])
        steps = self._steps(period.start, period.end)
        offers = [
            (
                [dice.randint(0, 28) * (round_.start <= start < round_.end) for start in steps],
                dice.randint(0, 4),
            )
            for _ in range(2)
        ]
        terms = {"auction": name, "period": period, "way": WAYS[direction], "to": self.office}
        self.players.send(self.office, bids(party, *offers, **terms))

    def nominate(self, zone, party, window, correcting=False):
        """Revise the day's schedule: set the window and some later ones, or correct the window."""
        dice, day, quarters = self.dice, window.day, quarters_of(window.day)
        ids, values = self._accepted(zone, party, day)
        for trade in self._trades(zone, party, day):
            values.setdefault(trade, [0] * len(quarters))
        if not values:
            return
        end = window.end + MINUTE * 60 * (0 if correcting else dice.choice([0, 1, 2]))
        steps = [n for n, start in enumerate(quarters) if window.start <= start < end]
        corrected = dice.choice(sorted(values))
        for trade, mw in values.items():
            if not correcting:
                self._set(trade, mw, steps, quarters)
            elif trade == corrected:
                self._correct(zone, trade, mw, steps, window.day)
        if self.players.world.happens("closed steps restated as confirmed", 0.4):
            self._restate(zone, day, values)
        if steps[0] > 8 and self.players.world.happens("closed step changed", 0.04):
            values[corrected][dice.randrange(steps[0] - 8)] += 1
        lines = [
            _series(ids.get(trade, f"S-{trade.series_id}"), trade, mw, day)
            for trade, mw in values.items()
        ]
        process = "A18" if party == C else "A19"
        if party == C:
            lines += self._other_timeframes(zone, party, day)
        document = nomination(party, *lines, day=day, process=process, to=zone, id="ID")
        self._send(zone, document, day)

    def send_again(self, zone):
        """Repeat each last schedule, as a restored node asks."""
        for (its_zone, _, day), document in list(self._last_sent.items()):
            if its_zone == zone and self.players.world.now < span(day).end:
                self._send(zone, document, day)

    def _send(self, zone, document, day):
        key = zone, document.sender, day
        revision = self.players.revision("intraday", *key)
        series = tuple(replace(series, version=revision) for series in document.series)
        self._last_sent[key] = replace(document, revision=revision, series=series)
        self.players.send(zone, self._last_sent[key])

    def _set(self, trade, mw, steps, quarters):
        """Put the agreed MW in these steps, but now and then others."""
        dice, size = self.dice, self.scenario.step_minutes // 15
        own = dice.choice([None] * 4 + [0, 9, 50])
        for n in steps:
            agreed = self._agreed.setdefault(
                (trade, quarters[n - n % size]), dice.choice([0, 3, 3, 7, 7, 20])
            )
            mw[n] = agreed if own is None else own
        if dice.random() < 0.1:
            mw[dice.choice(steps)] += 1

    def _correct(self, zone, trade, mw, steps, day):
        """Take the partner's values, or sometimes any, whether or not there is a mismatch."""
        other = HR if zone == HU else HU
        theirs = self._accepted(other, trade.party_in(other.area), day)[1].get(trade)
        careless = self.dice.random() < 0.2
        for n in steps:
            mw[n] = 4 if careless else theirs[n] if theirs else 0

    def _restate(self, zone, day, values):
        def restate(records):
            if stored := records.get(IntradayDay, f"{BORDER_AT[zone]}-I-{day:%Y%m%d}"):
                view = DayView(records, stored)
                for trade, mw in values.items():
                    mw[:] = view.as_confirmed(trade, tuple(mw))

        self.players.view(self.players.machines[zone], restate)

    def _nominations(self, zone, party, letter, day):
        book = f"{BORDER_AT[zone]}-{letter}-{day:%Y%m%d}"
        found = self.players.view(
            self.players.machines[zone], lambda records: records.find(Nomination, book)
        )
        return [stored for stored in found if stored.party == party]

    def _accepted(self, zone, party, day):
        """Look up the trader's own series ids, and its MW by quarter-hour, as the portal shows them."""
        ids, values = {}, {}
        for stored in self._nominations(zone, party, "I", day):
            for accepted in stored.lines:
                values[accepted.trade] = list(stretch(accepted.mw, len(quarters_of(day))))
                if not stored.by_default and accepted.id != accepted.trade.series_id:
                    ids[accepted.trade] = accepted.id
        return ids, values

    def _other_timeframes(self, zone, party, day):
        return [
            _series(accepted.id, accepted.trade, accepted.mw, day)
            for letter in "LD"
            for stored in self._nominations(zone, party, letter, day)
            if stored.process != "A18"
            for accepted in stored.lines
        ]

    def _trades(self, zone, party, day):
        """Yield the party's trades at this node. A holder trades with itself and with one other."""
        for right in self.players.rights(zone, span(day)):
            way = right.direction.out_area, right.direction.in_area
            partners = {right.holder, TRADERS[TRADERS.index(right.holder) - 1]}
            for partner in sorted(partners) if right.contract == "A07" else ():
                if (right.holder, partner)[zone == HR] == party:
                    pair = (right.holder, partner)[:: 1 if way == EXPORT else -1]
                    yield Trade(*way, *pair, "A07", right.cai)


def _series(name, trade, mw, day):
    hours = span(day).minutes // 60
    way, values = (trade.out_area, trade.in_area), list(coarsen(tuple(mw), hours))
    return line(name, trade.out_party, trade.in_party, trade.cai, values, day, way, trade.contract)
