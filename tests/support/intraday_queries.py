"""An intraday day at one node, about which the tests of queries, files and evidence ask."""

from msgspec.structs import replace

from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.standing_orders import SetDefaultNomination
from tests.support.disputed import with_auditor
from tests.support.market import (
    MONDAY,
    TUESDAY,
    A,
    X,
    bids,
    cai_for,
    capacity,
    hours,
    line,
    neighbour_schedule,
    nomination,
    when,
)

CONTINUOUS, ROUNDS = "intraday-continuous", "intraday-auctions"
FREE, SECOND = "HU-HR-I-20270112", "HU-HR-I2-20270112"
SECOND_HOURS = hours(TUESDAY, "08:00", "12:00")


def by_hour(values, elsewhere=0):
    """Return a day's 24 values from {hour: MW}."""
    return [values.get(hour, elsewhere) for hour in range(24)]


def intraday_capacity(mw):
    return replace(capacity(mw), id="INTRADAY", process="A49")


def opened(desk, rulebook=CONTINUOUS, **options):
    """Return a node with 100 MW of intraday capacity, at 18:00 on the day before delivery."""
    node = with_auditor(desk(rulebook, start=when(MONDAY, "17:00"), **options))
    node.send(intraday_capacity(100))
    node.at("18:00")
    return node


def request(party, name, *series):
    """Each series is {hour: MW}."""
    return bids(party, *((by_hour(mw), 0) for mw in series), auction=FREE, id=name)


def trade(values, party=A, auction=FREE):
    return line("s", party, X, cai_for(auction, party), by_hour(values), contract="A07")


def nominate(node, *trades, party=A, revision=1):
    return node.send(nomination(party, *trades, process="A19", id="ID", revision=revision))


def nominate_by_default(node):
    days = {"first_day": TUESDAY, "last_day": TUESDAY}
    order = SetDefaultNomination(party=A, direction="HU-HR", rights="intraday", partner=X, **days)
    node.act(order, by=A)


def neighbour_sends(node, *trades, revision=1):
    return node.send(
        neighbour_schedule(node.now, *trades, process="A19", id="THEIRS", revision=revision)
    )


def curtail(node, start, end, to_mw):
    during = hours(TUESDAY, start, end)
    node.act(
        Curtail(direction="HU-HR", start=during.start, end=during.end, to_mw=to_mw, reason="Storm")
    )


def morning(node):
    """A holds 30 MW from 08:00 to 11:00 and nominates them; its partner has 20 MW at 08:00.

    It ends at 07:30, when the window from 08:00 is confirmed and the later ones are open.
    """
    node.send(request(A, "R1", {8: 30, 9: 30, 10: 30}))
    nominate(node, trade({8: 30, 9: 30, 10: 30}))
    node.at(TUESDAY, "07:30")
    neighbour_sends(node, trade({8: 20, 9: 30, 10: 30}))
    return node
