"""A whole node between a TSO and two offices that run other software."""

from datetime import timedelta

from adapter.cli.demo.sandbox import invented_eic
from adapter.core.engine.senders import Role
from adapter.core.market.parties import RegisterParty
from adapter.service.deciding.reply_formats import Profile
from adapter.service.delivery.formats import set_profile
from tests.support.disputed import ask
from tests.support.foreign.office import ForeignOffice
from tests.support.foreign.tso import ForeignTso
from tests.support.foreign.wire import Trade, read
from tests.support.long_term import ROMANIAN, variant
from tests.support.market import EXPORT, HR, HU, MONDAY, TUESDAY, A, B, X, Y, line, nomination, when
from tests.support.reference import assert_officially_valid

LONG_TERM_OFFICE, DAILY_OFFICE = invented_eic("office-lt"), invented_eic("office-d")
YEARLY = Trade(*EXPORT, A, X, "A04", "10001_Y27")
DAILY = Trade(*EXPORT, B, Y, "A01", "20002_D270112")
INTRADAY_OFFICE = invented_eic("office-id")
INTRADAY = Trade(*EXPORT, A, X, "A07", "30003_I270112")
CONTINUOUS, ROUNDS = "intraday-continuous", "intraday-auctions"


def flat(mw):
    return [mw] * 24


def by_hour(values, hours=24):
    """Return the values of a day's first hours, from the MW by the index of the hour."""
    return [values.get(hour, 0) for hour in range(hours)]


def process_of(trade):
    return {"A01": "A01", "A07": "A19"}.get(trade.contract, "A12")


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


class IntradayBorder(ForeignBorder):
    """The same neighbour, with one office for the daily rights and another for the intraday ones.

    `intraday` is the rulebook, or None for a border without one. `daily_matching` is the daily
    mode, if it differs. With `allocates`, the node itself is the intraday office. It starts at
    14:00 on the day before, or at the time `starts_at` of the delivery day.
    """

    def __init__(
        self,
        desk,
        matching,
        dialect="cim",
        intraday=CONTINUOUS,
        daily_matching=None,
        allocates=False,
        day=TUESDAY,
        starts_at=None,
    ):
        modes = {"ro-hu-shadow": daily_matching or matching} | (
            {intraday: matching} if intraday else {}
        )
        offices = dict(zip(modes, (DAILY_OFFICE, INTRADAY_OFFICE), strict=False))
        if allocates:
            del offices[intraday]
        settings = {"matching": modes, "neighbour_software": "other", "allocator": offices}
        start = when(day, starts_at) if starts_at else when(day - timedelta(days=1), "14:00")
        self.node = desk(
            *modes, allocates=[intraday] if allocates else [], border=settings, start=start
        )
        for office in offices.values():
            self.node.act(RegisterParty(eic=office, name="Office", role=Role.ALLOCATOR))
        if dialect == "ess":
            ask(self.node, set_profile, HU.tso, HR.tso, Profile(format="ess-3.3"))
        self.tso = ForeignTso(HR.tso, HR.area, HU.tso, day, dialect)
        self.daily_office, self.office = (
            ForeignOffice(eic, HU.tso, EXPORT, day) for eic in (DAILY_OFFICE, INTRADAY_OFFICE)
        )
        self.day, self._daily_matching = day, modes["ro-hu-shadow"]
        self._carried, self._revisions = 0, {}

    def at(self, clock):
        """Move to a time of the delivery day, and return what the neighbour got on the way."""
        self.node.at(self.day, clock)
        return self.carry()

    def confirm_daily(self, mw):
        """Play the day before, on which both sides nominate `mw` under `DAILY`."""
        node, tso = self.node, self.tso
        self.grant(DAILY, flat(mw))
        self.nominate(DAILY, mw)
        tso.nominate("A01", DAILY, flat(mw))
        node.at("14:30")
        if self._daily_matching == "here":
            self.receive_from_neighbour(tso.schedule("A01", node.now))
        node.at("15:35")
        self.carry()
        if self._daily_matching == "neighbour":
            self.receive_from_neighbour(tso.confirmation("A01", node.now))
        assert node.confirmed(B) == {"s": flat(mw)}

    def grant(self, trade, mw, why=()):
        if trade.contract != "A07":
            return super().grant(trade, mw, why)
        self.tso.rights[trade.cai] = mw
        held = {trade.cai: (trade.out_party, mw)}
        return self.receive_from_office(self.office.rights(self.node.now, "A07", held, why))

    def nominate(self, trade, mw):
        party, day = trade.out_party, self.day
        revision = self._revisions[trade] = self._revisions.get(trade, 0) + 1
        series = line("s", party, trade.in_party, trade.cai, mw, day, contract=trade.contract)
        return self.node.send(
            nomination(party, series, day=day, revision=revision, process=process_of(trade))
        )

    def receive_from_office(self, body, sender=INTRADAY_OFFICE):
        assert_officially_valid(body)
        return self.node.send(body, sender)

    def sent_to(self, party):
        """Return all that the node has sent to a party, as other software parses it."""
        return [read(body) for _, body in self.node.outbox(party)]

    def final(self, party=A):
        """Return the MW of the one series in a trader's last final confirmation, or None."""
        return (self.node.confirmed(party) or {}).get("s")
