"""The methods with which a test drives one node, and a link that joins two of them."""

from datetime import datetime
from functools import partial

from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.engine.turn import Alarm
from adapter.core.market.parties import Party, RegisterParty
from adapter.core.values.calendar import day_of
from adapter.core.values.codes import Kind
from adapter.service.callers.tokens import Principal
from tests.support.market import A, B, C, D, E, mw, when


class NodeDriver:
    """The shared base of `Desk`, which is a whole node, and `BareCore`, which is only its rules.

    A subclass supplies `offer`, `act`, `move_clock`, `view`, `state`, `mail` and `outbox`.
    """

    def register_parties(self):
        """Register the traders A to E, and the neighbouring TSO of each border."""
        for code in A, B, C, D, E:
            self.act(RegisterParty(eic=code, name=f"Trader {code[3]}", role=Role.TRADER))
        for border in self.view(setup_of).borders:
            self.act(RegisterParty(eic=border.neighbour, name="Neighbour", role=Role.TSO))
        return self

    def at(self, moment, clock=None):
        """Move the clock to an instant, to a day and a time, or to a time of the present day."""
        if isinstance(moment, str):
            moment, clock = day_of(self.now), moment
        self.move_clock(moment if isinstance(moment, datetime) else when(moment, clock or "00:00"))

    def principal(self, eic):
        return Principal(
            eic, Role.OPERATOR if eic == self.eic else self.get(Party, eic).role, "test"
        )

    def send(self, document, sender=None):
        """Send a document, and assert that it is accepted."""
        ack = self.offer(document, sender)
        assert ack.accepted, ack.text
        return ack

    def refuse(self, document, *expected, sender=None):
        """Assert that a document is rejected for exactly these codes, and return the reasons' text.

        No record may change, except for alarms.
        """
        before = self.state()
        ack = self.offer(document, sender)
        assert (ack.accepted, set(ack.codes)) == (False, set(expected)), ack.text
        assert self.state() == before
        return ack.text

    def get(self, kind, key):
        return self.view(lambda records: records.get(kind, key))

    def find(self, kind, scope="", during=None):
        return self.view(lambda records: records.find(kind, scope, during))

    def alarms(self):
        return [alarm.id for alarm in self.find(Alarm)]

    def result(self, party, auction):
        """Return the series of a party's allocation result."""
        documents = self.mail(party, Kind.ALLOCATION_RESULT)
        return [
            series
            for document in documents
            for series in document.series
            if series.auction == auction
        ]

    def won(self, party, auction):
        """Return the MW that a party has won in each time step."""
        return [sum(step) for step in zip(*map(mw, self.result(party, auction)), strict=True)]

    def cai(self, party, auction):
        return self.result(party, auction)[0].cai

    def confirmed(self, party):
        """Return the MW by series id in the party's latest final confirmation, or None."""
        finals = self.mail(party, Kind.CONFIRMATION, "A08")
        return {series.id: mw(series) for series in finals[-1].series} if finals else None


class Link:
    """Two nodes that exchange their messages, until a test sets `up` to False."""

    def __init__(self, home, abroad):
        self.home, self.abroad = home, abroad
        self.up = self.strict = True
        self._delivered = {home: 0, abroad: 0}

    def at(self, *moment):
        self.deliver()
        self.home.at(*moment)
        self.abroad.at(*moment)
        self.deliver()

    def deliver(self):
        while self.up and self.carry(self.home, self.abroad) + self.carry(self.abroad, self.home):
            pass

    def carry(self, source, target):
        """Deliver the messages that wait in one direction, and return their number.

        While `strict`, each must be accepted. Otherwise its acknowledgement is carried back.
        """
        waiting = source.outbox(target.eic, self._delivered[source])
        for number, document in waiting:
            self._delivered[source] = number
            ack = (target.send if self.strict else target.offer)(document, source.eic)
            if ack.body and not self.strict:
                source.send(ack.body, target.eic)
        return len(waiting)

    def mark(self, node):
        """Return a function that rewinds the node's outbox to this point, as a restore does."""
        self.deliver()
        return partial(self._delivered.__setitem__, node, self._delivered[node])
