"""The steps and checks that the harmonised rulebooks add: credit, standing orders and prices."""

from collections import Counter, defaultdict
from decimal import Decimal

import msgspec

from adapter.archive.entry import EntryKind
from adapter.core.engine.senders import Role
from adapter.core.market.model.bids import Result
from adapter.core.market.rights.money import MoneyEvent
from adapter.core.market.settlement.guarantees import RecordGuarantee
from adapter.core.market.standing_orders import Offer, SetDefaultBid, SetDefaultNomination
from adapter.core.values.calendar import DAY, HOUR, MINUTE
from adapter.documents import drafts
from adapter.service.callers.tokens import Principal
from tests.simulation.credit import check_credit
from tests.simulation.model import QUARTER, require
from tests.simulation.players import TRADERS
from tests.support.desk import CODEC
from tests.support.market import HR, HU, A, C, span, when

# In EUR. It is so small that the credit limit drops some of the trader's bids.
SMALL_GUARANTEE = 1500


def plan_harmonised(players, days):
    dice, now, border = players.dice, players.world.now, players.border
    office = HU if border.daily.office else HR
    for party in TRADERS:
        amount = SMALL_GUARANTEE if party == C else 10**8
        players.act(office, RecordGuarantee(party=party, amount=Decimal(amount)), safely=True)
        for way in border.directions:
            offer = Offer((dice.randint(1, 30),), (Decimal(dice.randint(0, 4)),))
            bid = SetDefaultBid(party=party, direction=way.name, bids=(offer,))
            players.plan(now + HOUR, _order, players, office, bid)
            for rights in "daily", "monthly", "yearly":
                nomination = SetDefaultNomination(
                    party=party,
                    direction=way.name,
                    rights=rights,
                    partner=party,
                    first_day=days[0],
                    last_day=days[-1],
                    mw=dice.choice([None, 5]),
                )
                for zone in HU, HR:
                    players.plan(now + HOUR, _order, players, zone, nomination)
    for day in days if border.long_term else ():
        for zone in HU, HR, dice.choice([HU, HR]):
            came = when(day - DAY, "06:00") + MINUTE * dice.randrange(2000)
            players.plan(came, _hand_in_prices, players, zone, day)
    # One trader never nominates, so that its standing orders are used.
    kept = (
        planned
        for planned in players.agenda
        if planned[2] != players.nominate or planned[3][1] != A
    )
    players.agenda = [(planned[0], n, *planned[2:]) for n, planned in enumerate(kept)]


def _order(players, zone, action):
    machine, body = players.machines[zone], msgspec.json.encode(action)
    by = Principal(action.party, Role.TRADER, "simulated")
    players.on_answer(
        machine, action.party, body, machine.decide(by, EntryKind.ACTION, body, action.verb)
    )


def _hand_in_prices(players, zone, day):
    prices = [players.dice.randint(-5, 20) for _ in range(span(day).minutes // 15)]
    created = players.world.now.replace(microsecond=0)
    players.send(
        HU, drafts.day_ahead_prices("P", HU.tso, zone.area, span(day), prices, created=created)
    )


def check_harmonised(model, players, journals):
    _check_remuneration(model, players, journals)
    if players.border.daily.edition.startswith("harmonised-daily"):
        office = players.machines[HU if players.border.daily.office else HR]
        check_credit(
            model,
            journals[office.eic],
            lambda auction: players.view(office, lambda records: records.get(Result, auction)),
        )


def _check_remuneration(model, players, journals):
    """Check that unused MW are paid at the latest prices, in whatever order those came."""
    long_term = players.border.long_term
    if not (long_term and long_term.edition.startswith("harmonised")):
        return
    zones, auctions = {}, {}
    for log in journals.values():
        for entry, body in log:
            if entry.subject != "publication" or entry.outcome not in ("accepted", "sent"):
                continue
            for series in CODEC.read(body).document.series:
                if series.business == "A62":
                    zones.setdefault(series.in_area, {}).update(_cents(series))
                elif series.business == "B05" and series.contract == "A01":
                    auctions.setdefault(series.out_area, {}).update(_cents(series))
    paid, unused = defaultdict(Counter), defaultdict(Counter)
    home = players.machines[HU]
    for event in players.view(home, lambda records: records.find(MoneyEvent, "HU-HR")):
        for step in model.played.split(15) if event.motive == "uiosi" else ():
            mw = event.mw.at(step.start)
            unused[event.cai][step.start] += mw
            paid[event.cai][step.start] += mw * event.price_cents.at(step.start)
    for right in players.rights(HU, model.played):
        way = right.direction
        for start, mw in unused[right.cai].items():
            spread = max(0, zones[way.in_area][start] - zones[way.out_area][start])
            price = auctions.get(way.out_area, {}).get(start, spread)
            require(
                paid[right.cai][start] == mw * price,
                "unused MW get the day's price",
                right.cai,
                start,
            )
            require(
                0 <= mw <= right.mw.at(start), "no more is unused than is held", right.cai, start
            )
            model.checked["remunerated quarter-hours"] += bool(mw)


def _cents(series):
    return {
        period.start + QUARTER * n: int(period.price[n * 15 // period.step_minutes] * 100)
        for period in series.periods
        for n in range(period.interval.minutes // 15)
    }
