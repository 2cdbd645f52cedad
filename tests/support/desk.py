"""A whole node inside the test's process: real service, real SQLite, no HTTP and no threads."""

from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime

import msgspec

from adapter.archive.entry import XML, EntryKind, Outcome, Way
from adapter.core.calendar import day_of
from adapter.core.codes import Kind
from adapter.core.parties import Party, RegisterParty, Role
from adapter.core.setup import setup_of
from adapter.core.turn import Alarm
from adapter.documents.codec import Codec
from adapter.service.access.tokens import Principal
from adapter.service.bootstrap import open_node
from adapter.service.config.settings import load_settings
from adapter.store import journal
from adapter.store.records import StoredRecords
from tests.support.market import A, B, C, D, E, mw, when
from tests.support.reference import assert_officially_valid

CODEC = Codec()


def as_bytes(document):
    if isinstance(document, bytes):
        return document
    body = CODEC.write(document)
    assert_officially_valid(body)
    return body


@dataclass
class Ack:
    accepted: bool
    codes: list
    text: str
    entry: int
    body: bytes

    @classmethod
    def of(cls, accepted, entry, body):
        reasons = CODEC.read(body).document.reasons if body else ()
        assert not body or reasons[0].code == ("A01" if accepted else "A02")
        return cls(
            accepted,
            [r.code for r in reasons[1:]],
            " ".join(r.text for r in reasons[1:]),
            entry,
            body,
        )


def check_all_written(database):
    """Every test ends with this: all that the node wrote is valid, and no decision crashed."""
    alike = set()
    with database.read() as connection:
        for entry, body, _, _ in journal.whole_log(connection):
            assert entry.kind is not EntryKind.GATE or entry.outcome is Outcome.ACCEPTED, entry
            if entry.direction is Way.OUT and entry.media_type == XML:
                # The copies of an announcement differ only in their receiver.
                if (copy := (entry.cause, entry.subject, entry.size)) not in alike:
                    assert CODEC.read(body).refusal is None
                alike.add(copy)
                assert b"failed while deciding" not in body
                assert_officially_valid(body)


class Desk:
    def __init__(self, config, clock=None):
        self.config = config
        self.clock = clock
        self.expect_failures = False
        # Zeros for salts, so that a test knows each CAI beforehand.
        self.entropy = bytes

    def __enter__(self):
        self.open()
        for code in A, B, C, D, E:
            self.act(RegisterParty(eic=code, name=f"Trader {code[3]}", role=Role.TRADER))
        for border in self.view(setup_of).borders:
            self.act(RegisterParty(eic=border.neighbour, name="Neighbour", role=Role.TSO))
        return self

    def __exit__(self, error, *_):
        with self._stack:
            if not (error or self.expect_failures):
                check_all_written(self.node.database)

    def open(self):
        self._stack = ExitStack()
        self.node = self._stack.enter_context(
            open_node(load_settings(self.config), self.clock, self.entropy)
        )
        self.eic = self.node.settings.node.eic

    def restart(self):
        self._stack.close()
        self.open()

    @property
    def now(self):
        return self.node.clock.now()

    def at(self, moment, clock=None):
        """An instant; or a day and a time; or only a time, of the present day."""
        if isinstance(moment, str):
            moment, clock = day_of(self.now), moment
        self.node.clock.move(
            moment if isinstance(moment, datetime) else when(moment, clock or "00:00")
        )
        self._decide(self.node.itself, EntryKind.NOTE, b"{}", "move-clock")

    def principal(self, eic):
        return Principal(
            eic, Role.OPERATOR if eic == self.eic else self.get(Party, eic).role, "test"
        )

    def _decide(self, by, *arrival):
        answer = self.node.submit(by, *arrival)
        self.node.pipeline.work()
        return answer.result()

    def offer(self, document, sender=None):
        """Send a document, whatever comes of it."""
        by = self.principal(sender or document.sender)
        answer = self._decide(by, EntryKind.DOCUMENT, as_bytes(document))
        return Ack.of(answer.accepted, answer.entry.number, answer.acknowledgement)

    def send(self, document, sender=None):
        ack = self.offer(document, sender)
        assert ack.accepted, ack.text
        return ack

    def refuse(self, document, *expected, sender=None):
        """The document is rejected for exactly these codes, and no record changes."""
        before = self.state()
        ack = self.offer(document, sender)
        assert (ack.accepted, set(ack.codes)) == (False, set(expected)), ack.text
        assert self.state() == before
        return ack.text

    def act(self, action, by=None):
        who = self.principal(by) if by else self.node.itself
        answer = self._decide(who, EntryKind.ACTION, msgspec.json.encode(action), action.verb)
        if answer.refusal:
            assert "failed while deciding" not in str(answer.refusal)
            raise answer.refusal
        return answer.result

    def read(self, query, *arguments):
        with self.node.database.read() as connection:
            return query(connection, *arguments)

    def view(self, query, *arguments):
        return self.read(lambda connection: query(StoredRecords(connection), *arguments))

    def get(self, kind, key):
        return self.view(lambda records: records.get(kind, key))

    def find(self, kind, scope="", during=None):
        return self.view(lambda records: records.find(kind, scope, during))

    def state(self):
        return self.read(
            lambda c: sorted(map(tuple, c.exec_driver_sql("SELECT kind, key, body FROM record")))
        )

    def alarms(self):
        return [alarm.id for alarm in self.find(Alarm)]

    def sent(self, party, after=0):
        """Entries with their bytes."""
        with self.node.database.read() as connection:
            entries = journal.sent_to(connection, party, after, 100_000)
            return [(entry, journal.content_of(connection, entry.number)[0]) for entry in entries]

    def mail(self, party, kind, type_=""):
        wanted = [
            body
            for e, body in self.sent(party)
            if e.subject == kind and type_ in ("", e.document_type)
        ]
        return [CODEC.read(body).document for body in wanted]

    def result(self, party, auction):
        """The series of a party's allocation result."""
        documents = self.mail(party, Kind.ALLOCATION_RESULT)
        return [one for document in documents for one in document.series if one.auction == auction]

    def won(self, party, auction):
        return [sum(step) for step in zip(*map(mw, self.result(party, auction)), strict=True)]

    def cai(self, party, auction):
        return self.result(party, auction)[0].cai

    def confirmed(self, party):
        """MW by series id in the party's latest final confirmation; None if it has none."""
        finals = self.mail(party, Kind.CONFIRMATION, "A08")
        return {one.id: mw(one) for one in finals[-1].series} if finals else None


class Link:
    """Two nodes, and the line between them, which a test can cut."""

    def __init__(self, home, abroad):
        self.home, self.abroad = home, abroad
        self.up = True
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
        """Deliver what waits in one direction. Each document must be accepted."""
        waiting = source.sent(target.eic, self._delivered[source])
        by, answers = target.principal(source.eic), []
        for entry, body in waiting:
            self._delivered[source] = entry.number
            if entry.subject != Kind.ACKNOWLEDGEMENT:
                answers.append(target.node.submit(by, EntryKind.DOCUMENT, body))
        target.node.pipeline.work()
        assert [
            str(answer.result().refusal) for answer in answers if not answer.result().accepted
        ] == []
        return len(waiting)
