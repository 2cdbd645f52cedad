"""A whole node inside the test's process: real service, real database, no HTTP and no threads."""

from contextlib import ExitStack
from dataclasses import dataclass

import msgspec

from adapter.archive.entry import XML, EntryKind, Outcome, Way
from adapter.core.values.codes import Kind
from adapter.documents.codec import Codec
from adapter.service.bootstrap import open_node
from adapter.service.config.settings import load_settings
from adapter.store import journal
from adapter.store.records import StoredRecords
from tests.support.driver import NodeDriver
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
    """An acknowledgement. `codes` and `text` are those of its reasons, without the verdict."""

    accepted: bool
    codes: list
    text: str
    entry: int
    body: bytes = b""

    @classmethod
    def of(cls, accepted, entry, body):
        reasons = CODEC.read(body).document.reasons if body else ()
        return cls.giving(accepted, entry, reasons, body)

    @classmethod
    def giving(cls, accepted, entry, reasons, body=b""):
        assert not reasons or reasons[0].code == ("A01" if accepted else "A02")
        return cls(
            accepted,
            [r.code for r in reasons[1:]],
            " ".join(r.text for r in reasons[1:]),
            entry,
            body,
        )


def refusal_codes(answer):
    """Return the reason codes for which the pipeline rejected a message; none if it was accepted."""
    assert answer.accepted == (answer.refusal is None), answer
    return [reason.code for reason in answer.refusal.reasons] if answer.refusal else []


def check_all_written(database):
    """Assert that all XML that the node wrote is valid, and that no decision crashed."""
    alike = set()
    with database.read() as connection:
        for entry, body, *_ in journal.whole_log(connection):
            assert entry.kind is not EntryKind.GATE or entry.outcome is Outcome.ACCEPTED, entry
            if entry.direction is Way.OUT and entry.media_type == XML:
                # The copies of an announcement differ only in their receiver.
                if (copy := (entry.cause, entry.subject, entry.size)) not in alike:
                    assert CODEC.read(body).refusal is None
                alike.add(copy)
                assert b"The node failed on" not in body
                assert_officially_valid(body)


class Desk(NodeDriver):
    """A node in the test's process, which decides each message before the call returns."""

    def __init__(self, config, clock=None):
        self.config = config
        self.clock = clock
        self.expect_failures = False
        self.readers = self.writers = None
        # Zeros for salts, so that a test knows each CAI beforehand.
        self.entropy = bytes

    def __enter__(self):
        self.open()
        return self.register_parties()

    def __exit__(self, error, *_):
        with self._stack:
            if not (error or self.expect_failures):
                check_all_written(self.node.database)

    def open(self):
        self._stack = ExitStack()
        self.node = self._stack.enter_context(
            open_node(
                load_settings(self.config),
                self.clock,
                self.entropy,
                readers=self.readers,
                writers=self.writers,
            )
        )
        self.eic = self.node.settings.node.eic

    def close(self):
        self._stack.close()

    def restart(self):
        self.close()
        self.open()

    @property
    def now(self):
        return self.node.clock.now()

    def move_clock(self, to):
        self.node.clock.move(to)
        self._decide(self.node.itself, EntryKind.NOTE, b"{}", "move-clock")

    def _decide(self, by, *arrival):
        answer = self.node.submit(by, *arrival)
        self.node.pipeline.work()
        return answer.result()

    def offer(self, document, sender=None, signature=b""):
        """Send a document, and return its acknowledgement whether it is accepted or not."""
        by = self.principal(sender or document.sender)
        answer = self._decide(by, EntryKind.DOCUMENT, as_bytes(document), "", "", signature)
        return Ack.of(answer.accepted, answer.entry.number, answer.acknowledgement)

    def act(self, action, by=None):
        who = self.principal(by) if by else self.node.itself
        answer = self._decide(who, EntryKind.ACTION, msgspec.json.encode(action), action.verb)
        if answer.refusal:
            assert "The node failed on" not in str(answer.refusal)
            raise answer.refusal
        return answer.result

    def read(self, query, *arguments):
        with self.node.database.read() as connection:
            return query(connection, *arguments)

    def view(self, query, *arguments):
        return self.read(lambda connection: query(StoredRecords(connection), *arguments))

    stored_view = view

    def state(self):
        query = "SELECT kind, key, body FROM record WHERE kind != 'alarm'"
        return self.read(lambda c: sorted(map(tuple, c.exec_driver_sql(query))))

    def sent(self, party, *kinds, after=0):
        """Return the entries sent to a party, each with its bytes."""
        with self.node.database.read() as connection:
            entries = journal.sent_to(connection, party, after, 100_000)
            return [
                (entry, journal.content_of(connection, entry.number)[0])
                for entry in entries
                if entry.subject in kinds or not kinds
            ]

    def mail(self, party, kind, type_=""):
        wanted = [body for e, body in self.sent(party, kind) if type_ in ("", e.document_type)]
        return [CODEC.read(body).document for body in wanted]

    def outbox(self, party, after=0):
        """Return the number and bytes of each message that a push channel would carry."""
        sent = self.sent(party, after=after)
        return [
            (entry.number, body) for entry, body in sent if entry.subject != Kind.ACKNOWLEDGEMENT
        ]
