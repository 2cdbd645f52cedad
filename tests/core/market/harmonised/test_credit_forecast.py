"""The forecast, the warning and the cut at the gate agree, with each other and with a model."""

import random
from collections import Counter
from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import count, product
from typing import NamedTuple

import pytest
from msgspec.structs import replace

from adapter.cli.demo.sandbox import border_settings
from adapter.core.market.auctions.actions import CancelAuction, MoveAuction, ScheduleAuction
from adapter.core.market.model.bids import Result
from adapter.core.market.settlement.guarantees import RecordGuarantee
from adapter.core.market.standing_orders import Offer, SetDefaultBid
from adapter.core.values.calendar import Interval, day_of
from adapter.service.views.credit import credit
from tests.support.accounts import ISSUER
from tests.support.bare_core import BareCore
from tests.support.credit_model import cut, plus_vat, within_offer, worst_cost
from tests.support.harmonised import DAILY_RULES, LONG_TERM_RULES
from tests.support.long_term import jan, variant
from tests.support.market import HR, HU, RO, A, B, bids, capacity, when

WAYS = {f"{a.name}-{b.name}": (a.area, b.area) for a, b in ((HU, HR), (HR, HU), (HU, RO), (RO, HU))}
THURSDAY, FRIDAY, FEBRUARY = jan(14), jan(15), Interval.of_month(date(2027, 2, 1))
OFFER_MW = 60


class Sale(NamedTuple):
    """An auction, as the model knows it."""

    id: str
    way: str
    period: Interval
    opens: object
    closes: object

    @property
    def is_daily(self):
        return "-D-" in self.id

    def steps(self, offers):
        """Turn bids into time steps. Each bid is (MW, cents until noon, cents from noon)."""
        halves = [1] * 12 + [2] * 12 if self.is_daily else [1]
        return [[(offer[0], offer[half]) for offer in offers] for half in halves]


class Model:
    """One trader's credit, by the words of the rule."""

    def __init__(self, vat):
        self.vat, self.guarantee, self.until, self.owed = vat, 0, None, 0
        # `owed` is before VAT. `invoiced` includes it, rounded on each invoice.
        self.invoiced = 0
        self.undecided = {}
        # The bids by auction and document, and the default bids. Each keeps the order of priority.
        self.own, self.defaults = {}, {}
        # The row of each long-term auction that is cleared, until its results are out.
        self.awaited = {}

    def claims(self, now):
        for name, documents in self.own.items():
            sale = self.undecided[name]
            yield sale, sale.steps([bid for offers in documents.values() for bid in offers]), False
        by_default = []
        for rank, (way, offers) in enumerate(self.defaults.items()):
            free = [
                sale
                for sale in self.undecided.values()
                if sale.is_daily and sale.way == way and sale.id not in self.own
            ]
            closes = min(sale.closes for sale in free)
            by_default += [(closes, rank, sale, offers) for sale in free if sale.closes == closes]
        for *_, sale, offers in sorted(by_default):
            steps = sale.steps(offers)
            yield sale, within_offer(steps, [OFFER_MW] * 24) if sale.opens <= now else steps, True

    def forecast(self, now):
        """By auction: what the bids may cost, their limit, what fits, those bids, and if default."""
        rows, debts = {}, self.invoiced + plus_vat(self.owed, self.vat)

        def left_on(day):
            valid = self.until is None or day <= self.until
            return max(0, self.guarantee * valid - debts - sum(row[2] for row in rows.values()))

        for name, (whole, _, *cut_at_gate) in self.awaited.items():
            rows[name] = whole, left_on(day_of(now)), *cut_at_gate
        for sale, steps, by_default in self.claims(now):
            hours = 1 if sale.is_daily else Fraction(sale.period.minutes, 60)

            def cost(steps, hours=hours):
                return plus_vat(worst_cost(steps, hours), self.vat)

            limit = left_on(day_of(sale.closes))
            kept = cut(steps, limit, cost)
            rows[sale.id] = cost(steps), limit, cost(kept), kept, by_default
        return rows


class Play:
    """Two days of trader A's random doings. On Friday, three days are auctioned at once."""

    def __init__(self, office, seed):
        self.office, self.dice = office, random.Random(seed)
        self.model, self.seen = Model(vat=27 * (seed % 2)), Counter()
        self.revisions = count(1)
        if self.model.vat:
            office.act(ISSUER)
        office.act(RecordGuarantee(party=B, amount=Decimal(10**7)))
        self.lodge()
        held = {15: 14, 16: 15, 17: 15, 18: 15, 19: 18, 20: 19}
        for way, (day, on) in product(WAYS, held.items()):
            times = when(jan(on), "09:00"), when(jan(on), "09:30")
            self.add(Sale(f"{way}-D-202701{day}", way, Interval.of_day(jan(day)), *times))
        dates = {"offer": THURSDAY, "closes": THURSDAY, "results": FRIDAY}
        month = {"product": "monthly", "delivery": FEBRUARY.first_day}
        office.act(ScheduleAuction(border="HU-HR", reason="agreed", **month, **dates))
        for way in "HU-HR", "HR-HU":
            times = when(THURSDAY, "12:00"), when(THURSDAY, "14:00")
            self.add(Sale(f"{way}-M-20270201", way, FEBRUARY, *times))

    def add(self, sale):
        self.model.undecided[sale.id] = sale
        stated = capacity(OFFER_MW, sale.period, WAYS[sale.way])
        self.office.send(replace(stated, id=sale.id))

    def open_sales(self):
        return [sale for sale in self.model.undecided.values() if sale.opens <= self.office.now]

    def offers(self, most_mw, prices=(0, 50, 133, 400, 901)):
        pick = self.dice.choice
        number = pick([1, 2, 3])
        return [(self.dice.randint(1, most_mw), pick(prices), pick(prices)) for _ in range(number)]

    def lodge(self):
        model = self.model
        model.guarantee = self.dice.choice([1_000, 3_000, 9_000]) * 100 + model.owed
        today = day_of(self.office.now)
        model.until = today if self.dice.random() < 0.15 else None
        amount = Decimal(model.guarantee) / 100
        self.office.act(RecordGuarantee(party=A, amount=amount, until=model.until))

    def document(self, party, sale, offers, name):
        priced = [
            (offer[0], [Decimal(step[n][1]) / 100 for step in sale.steps(offers)])
            for n, offer in enumerate(offers)
        ]
        terms = {"auction": sale.id, "period": sale.period, "way": WAYS[sale.way]}
        return bids(party, *priced, id=f"{name}-{sale.id}", revision=next(self.revisions), **terms)

    def bid(self):
        """Send a new document, revise one, or withdraw its bids."""
        if not (sales := self.open_sales()):
            return
        model, sale, name = self.model, self.dice.choice(sales), self.dice.choice("XXY")
        withdraws = model.own.get(sale.id, {}).get(name) and self.dice.random() < 0.4
        offers = self.offers(10) if sale.is_daily else self.offers(10, (0, 5, 20, 61))
        before = model.forecast(self.office.now)
        model.own.setdefault(sale.id, {})[name] = offers = [] if withdraws else offers
        codes = self.office.send(self.document(A, sale, offers, name)).codes
        self.check_warning("A10" in codes, before, lambda auction: auction == sale.id)
        self.seen["withdrawals"] += bool(withdraws)

    def set_default(self):
        model, way = self.model, self.dice.choice(list(WAYS))
        before = model.forecast(self.office.now)
        withdraws = model.defaults.pop(way, None) and self.dice.random() < 0.3
        if offers := [] if withdraws else self.offers(self.dice.choice([20, 70])):
            model.defaults[way] = offers
        hourly = tuple(
            Offer((mw,), (Decimal(early) / 100,) * 12 + (Decimal(late) / 100,) * 12)
            for mw, early, late in offers
        )
        result = self.office.act(SetDefaultBid(party=A, direction=way, bids=hourly), A)
        if offers:
            self.check_warning(
                "warnings" in result,
                before,
                lambda auction: auction.startswith(f"{way}-D") and auction not in model.own,
            )

    def check_warning(self, warned, before, is_entered):
        """A warning comes if what was entered does not fit, or takes the credit of other bids."""
        after = self.model.forecast(self.office.now)
        excess = any(row[0] > row[2] for name, row in after.items() if is_entered(name))
        displaces = any(
            name in before and row[2] < before[name][2] and not is_entered(name)
            for name, row in after.items()
        )
        assert warned == (excess or displaces)
        self.seen["warnings"] += excess
        self.seen["displacements"] += displaces and not excess

    def rival_bids(self):
        """B takes nearly all at a cent, so that A has to pay for what it wins."""
        if sales := self.open_sales():
            sale = self.dice.choice(sales)
            self.office.send(self.document(B, sale, [(OFFER_MW, 1, 1)], "B"))

    def intervene(self):
        """The operator cancels a daily auction, or lets it close later than the others."""
        if not (sales := [sale for sale in self.open_sales() if sale.is_daily]):
            return
        sale = self.dice.choice(sales)
        if self.dice.random() < 0.3:
            self.office.act(CancelAuction(auction=sale.id, reason="an outage"))
            del self.model.undecided[sale.id]
            self.model.own.pop(sale.id, None)
        else:
            to = when(day_of(self.office.now), "09:50")
            self.office.act(MoveAuction(auction=sale.id, deadline="closes", to=to, reason="late"))
            self.model.undecided[sale.id] = sale._replace(closes=to)

    def check_forecast(self):
        office = self.office
        shown = office.view(credit, office.principal(A), day_of(office.now))["auctions"]
        keys = "may_cost_eur", "limit_eur", "covered_eur"
        assert {
            row["auction"]: (*(row[key] * 100 for key in keys), row["fits"], row["by_default"])
            for row in shown
        } == {
            name: (cost, limit, covered, cost == covered, by_default)
            for name, (cost, limit, covered, _, by_default) in self.model.forecast(
                office.now
            ).items()
            if cost
        }

    def go_to(self, moment):
        """Pass any gates at that moment, and hold their cuts to the forecast from before them."""
        model = self.model
        forecast = model.forecast(self.office.now)
        self.office.at(moment)
        closing = [sale for sale in model.undecided.values() if sale.closes <= moment]
        place = {name: n for n, name in enumerate(forecast)}
        for sale in sorted(closing, key=lambda sale: place.get(sale.id, 0)):
            del model.undecided[sale.id]
            documents = model.own.pop(sale.id, {})
            if sale.id not in forecast:
                continue
            cost, limit, covered, kept, by_default = forecast[sale.id]
            awards = self.office.get(Result, sale.id).by_party().get(A, [])
            awards.sort(key=lambda award: by_default or list(documents).index(award.document[0]))
            admitted = [[award.admitted_mw[n] for award in awards] for n in range(len(kept))]
            assert admitted == [[mw for mw, _ in step] for step in kept], sale.id
            self.seen["default" if by_default else "own", cost <= limit, covered > 0] += 1
            if sale.is_daily:
                model.owed += self.won_cents(sale.id, hours=1)
            else:
                model.awaited[sale.id] = forecast[sale.id]
        if moment == when(FRIDAY, "18:00"):
            # February's invoices are out, so the month is billed with its results.
            won = sum(self.won_cents(name, FEBRUARY.minutes // 60) for name in model.awaited)
            model.invoiced += plus_vat(won, model.vat)
            model.awaited = {}

    def won_cents(self, auction, hours):
        result = self.office.get(Result, auction)
        steps = zip(result.total_mw(A), result.price_cents, strict=True)
        return hours * sum(mw * cents for mw, cents in steps)

    def run(self):
        deeds = [self.bid] * 6 + [self.set_default] * 3 + [self.rival_bids] * 2
        deeds += [self.lodge, self.intervene]
        times = "08:30", "09:00", "09:30", "09:50", "12:00", "14:00", "18:00"
        for day, clock in product((THURSDAY, FRIDAY), times):
            self.go_to(when(day, clock))
            self.check_forecast()
            for deed in self.dice.choices(deeds, k=8 if clock in ("09:00", "12:00") else 1):
                deed()
                self.check_forecast()
        return self.seen


@pytest.mark.parametrize(
    "seeds", [range(4), pytest.param(range(4, 30), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_the_forecast_the_warning_and_the_gate_agree(configure, tmp_path, seeds):
    daily = variant(tmp_path, DAILY_RULES, "[auction]", '[auction]\nheld = "working_days"')
    second = border_settings(HU, RO, [daily], [daily])
    config = configure(daily, LONG_TERM_RULES, start=when(THURSDAY, "08:00"), more=[second])
    seen = sum((Play(BareCore(config), seed).run() for seed in seeds), Counter())
    # Own and default bids have each fitted, been cut in part, and been dropped whole.
    cuts = product(("own", "default"), ((True, True), (False, True), (False, False)))
    wanted = [(kind, *cut) for kind, cut in cuts] + ["warnings", "displacements", "withdrawals"]
    assert [case for case in wanted if not seen[case]] == []
