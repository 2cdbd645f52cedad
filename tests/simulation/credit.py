"""The promise on credit limits, worked out from the journal of the node that sells the days."""

import json
from collections import Counter, defaultdict
from decimal import Decimal
from itertools import chain

from tests.simulation.model import require
from tests.support.credit_model import cut, plus_vat, within_offer, worst_cost
from tests.support.desk import CODEC


def _hourly(series):
    """Return a series' MW and price in cents for each hour."""
    return [
        (period.kw[n] // 1000, int((period.price[n] or 0) * 100) if period.price else 0)
        for period in series.periods
        for n in range(0, period.count, 60 // period.step_minutes)
    ]


class CreditModel:
    """Follows a journal. Both directions of a day close together, and no other auction is open."""

    def __init__(self):
        self.vat, self.guarantee, self.paid, self.won = 0, {}, Counter(), Counter()
        # By trader, in the order of priority: its bids by auction and document, and its defaults.
        self.own, self.defaults = defaultdict(dict), defaultdict(dict)
        self.offers, self.references, self.invoiced = {}, set(), set()
        self.days, self.expected = set(), {}

    def follow(self, entry, body):
        if entry.kind == "action" and entry.outcome == "accepted":
            self._act(entry.subject, json.loads(body))
        elif entry.subject == "bids_close":
            self._close(entry.document_id.rpartition("-")[2])
        elif entry.subject in ("invoice", "credit_note"):
            self.invoiced.add(entry.party)
        elif (entry.subject, entry.outcome) == ("bid", "accepted"):
            document = CODEC.read(body).document
            documents = self.own[entry.party].setdefault(document.series[0].auction, {})
            documents[document.id] = list(map(_hourly, document.series))
        elif (entry.subject, entry.direction) == ("auction_specification", "out"):
            (series,) = CODEC.read(body).document.series
            self.offers[series.id] = [mw for mw, _ in _hourly(series)]
        elif (entry.subject, entry.direction) == ("allocation_result", "out"):
            hours = (hour for s in CODEC.read(body).document.series for hour in _hourly(s))
            self.won[entry.party] += sum(mw * cents for mw, cents in hours)

    def _act(self, verb, fields):
        if verb == "set-issuer":
            self.vat = int(fields["vat_percent"])
        elif verb == "record-guarantee":
            self.guarantee[fields["party"]] = int(Decimal(fields["amount"]) * 100)
        elif verb == "record-payment" and fields["reference"] not in self.references:
            self.references.add(fields["reference"])
            self.paid[fields["party"]] += int(Decimal(fields["amount"]) * 100)
        elif verb == "set-default-bid":
            orders, (bid,) = self.defaults[fields["party"]], fields["bids"]
            orders.pop(fields["direction"], None)
            orders[fields["direction"]] = bid["mw"][0], int(Decimal(bid["price"][0]) * 100)

    def _close(self, day):
        """Share out each trader's credit at the first of the day's two gates."""
        if day in self.days:
            return
        self.days.add(day)

        def cost(steps):
            return plus_vat(worst_cost(steps), self.vat)

        # An invoice nets compensation, which this model does not follow.
        for party in self.guarantee.keys() - self.invoiced:
            left = self.guarantee[party] + self.paid[party] - plus_vat(self.won[party], self.vat)
            for auction, steps in self._claims(party, day).items():
                kept = cut(steps, max(0, left), cost)
                left -= cost(kept)
                self.expected[auction, party] = kept, kept != steps

    def _claims(self, party, day):
        claims = {
            auction: [list(step) for step in zip(*chain(*documents.values()), strict=True)]
            for auction, documents in self.own[party].items()
            if auction.endswith(day)
        }
        for direction, bid in self.defaults[party].items():
            auction = f"{direction}-D-{day}"
            if auction not in claims and (offer := self.offers.get(auction)):
                claims[auction] = within_offer([[bid]] * len(offer), offer)
        return claims


def check_credit(model, log, result_of):
    """`result_of` returns an auction's result, which has the MW that took part in the clearing."""
    credit = CreditModel()
    for entry, body in log:
        credit.follow(entry, body)
    for (auction, party), (kept, was_cut) in credit.expected.items():
        if result := result_of(auction):
            admitted = [award.admitted_mw for award in result.awards if award.party == party]
            require(
                list(map(sum, zip(*admitted, strict=True)))
                == [sum(mw for mw, _ in step) for step in kept],
                "credit goes to auctions in the order of the first bids",
                auction,
                party,
            )
            model.checked["credit limits"] += 1
            model.checked["bids cut for credit"] += was_cut
