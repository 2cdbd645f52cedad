"""A whole node between a TSO and two offices that run other software."""

from adapter.cli.demo.sandbox import invented_eic
from adapter.core.engine.senders import Role
from adapter.core.market.parties import RegisterParty
from tests.support.foreign.office import ForeignOffice
from tests.support.foreign.tso import ForeignTso
from tests.support.foreign.wire import Trade
from tests.support.long_term import ROMANIAN, variant
from tests.support.market import EXPORT, HR, HU, MONDAY, TUESDAY, A, B, X, Y, line, nomination, when
from tests.support.reference import assert_officially_valid

LONG_TERM_OFFICE, DAILY_OFFICE = invented_eic("office-lt"), invented_eic("office-d")
YEARLY = Trade(*EXPORT, A, X, "A04", "10001_Y27")
DAILY = Trade(*EXPORT, B, Y, "A01", "20002_D270112")


def flat(mw):
    return [mw] * 24


def process_of(trade):
    return "A01" if trade.contract == "A01" else "A12"


class ForeignBorder:
    """A `Desk` with a neighbouring TSO and two auction offices that run other software.

    Long-term nominations have their gate at 08:00 and cut-off at 08:30, daily ones at 14:30 and
    15:30.
    """

    def __init__(self, desk, folder, matching, dialect="cim", daily="ro-hu-shadow"):
        long_term = variant(
            folder,
            ROMANIAN,
            'partners = "1:1"',
            'partners = "1:X"',
            "partners_bind_daily = true",
            "",
        )
        offices = {long_term: LONG_TERM_OFFICE, daily: DAILY_OFFICE}
        settings = {"matching": matching, "neighbour_software": "other", "allocator": offices}
        self.node = desk(*offices, allocates=(), border=settings, start=when(MONDAY, "07:00"))
        for office in offices.values():
            self.node.act(RegisterParty(eic=office, name="Office", role=Role.ALLOCATOR))
        self.tso = ForeignTso(HR.tso, HR.area, HU.tso, TUESDAY, dialect)
        self.long_term_office, self.daily_office = (
            ForeignOffice(eic, HU.tso, EXPORT, TUESDAY) for eic in offices.values()
        )
        self._carried, self._revisions = 0, {}

    def grant(self, trade, mw, why=()):
        """Have the responsible office tell the node of a trade's right."""
        now, held = self.node.now, {trade.cai: (trade.out_party, mw)}
        office = self.daily_office if trade.contract == "A01" else self.long_term_office
        daily = office is self.daily_office
        body = (
            office.daily_results(now, "2.50", held)
            if daily
            else office.rights(now, "A04", held, why)
        )
        assert_officially_valid(body)
        self.tso.rights[trade.cai] = mw
        return self.node.send(body, office.eic)

    def nominate(self, trade, mw):
        party, process = trade.out_party, process_of(trade)
        revision = self._revisions[trade] = self._revisions.get(trade, 0) + 1
        series = line("s", party, trade.in_party, trade.cai, mw, contract=trade.contract)
        return self.node.send(nomination(party, series, revision=revision, process=process))

    def receive_from_neighbour(self, body):
        assert_officially_valid(body)
        return self.node.send(body, HR.tso)

    def carry(self):
        """Deliver the node's waiting messages to the neighbour, and return them as it parsed them."""
        waiting = self.node.outbox(HR.tso, self._carried)
        self._carried = waiting[-1][0] if waiting else self._carried
        return [self.tso.receive(body) for _, body in waiting]
