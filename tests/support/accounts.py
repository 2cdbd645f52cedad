"""Running up a trader's debt, paying it, and reading its invoices and credit notes."""

import json
from datetime import date
from decimal import Decimal

from adapter.core.market.auctions.actions import AnnounceFallback
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.settlement.accounts import SetIssuer
from adapter.core.market.settlement.payments import RecordPayment
from adapter.core.values.calendar import day_of
from adapter.service.views import accounts
from tests.support.harmonised import SHADOW_RULES
from tests.support.market import A, E, bids, capacity

# Invented, with correct check digits.
ISSUER = SetIssuer(
    address="1 Example Street",
    vat_number="HU99999982",
    vat_percent=Decimal(27),
    iban="HU88 9999 9999 9999 9999 9999 9999",
)


def invoices_and_notes(node, party, *kinds):
    """Return the JSON of the invoices and credit notes sent to a party, or of the given kinds."""
    wanted = kinds or ("invoice", "credit_note")
    return [json.loads(body) for entry, body in node.sent(party, *wanted) if entry.format == "json"]


def billed(node, party, *kinds):
    """Return the issue date, due date and net EUR of each invoice and credit note."""
    return [
        (document["issued"], document["due"], document["net_eur"])
        for document in invoices_and_notes(node, party, *kinds)
    ]


def balance(node, party):
    (found,) = node.stored_view(accounts.balances, node.principal(party), day_of(node.now))
    return found


def pay(node, party, amount, reference="ref-1", day=None, invoice=""):
    return node.act(
        RecordPayment(
            reference=reference,
            party=party,
            day=day or day_of(node.now),
            amount=Decimal(amount),
            invoice=invoice,
        )
    )


def curtail(node, during, **amount):
    node.act(
        Curtail(direction="HU-HR", start=during.start, end=during.end, reason="an outage", **amount)
    )


def win(office, rulebook, held_on, day, asked, price, party=A):
    """Let the party win the whole offer of a daily or shadow auction, at its own price.

    E's small bid makes demand exceed the offer, without which the price would be 0.
    """
    shadow = "shadow" in rulebook
    auction = f"HU-HR-{'S' if shadow else 'D'}-{day:%Y%m%d}"
    office.at(day - date.resolution if shadow else held_on, "09:30")
    office.send(capacity(asked, day))
    office.send(bids(party, (asked, price), auction=auction, period=day))
    office.send(bids(E, (1, "0.01"), auction=auction, period=day))
    office.act(AnnounceFallback(auction=auction)) if shadow else office.at("10:00")


def run_up_four_invoices(office):
    """A gets four invoices of EUR 304.80, and pays the first three."""
    office.act(ISSUER)
    for month in 2, 4, 5, 6:
        win(office, SHADOW_RULES, day := date(2027, month, 2), day, 10, 1)
    office.at(date(2027, 7, 19), "09:00")
    pay(office, A, "914.40")
    return office
