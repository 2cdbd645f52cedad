"""The market rules alone, with the methods of a `Desk`, but no XML, database, keys or journal."""

from types import SimpleNamespace

import msgspec

from adapter.core.decide import (
    Moment,
    decide_action,
    decide_conventions,
    decide_document,
    decide_gate,
)
from adapter.core.engine import gates
from adapter.core.engine.conventions import conventions_of
from adapter.core.engine.gates import Gate
from adapter.core.engine.records import belongs
from adapter.core.engine.senders import Sender
from adapter.core.engine.setup import Edition
from adapter.core.engine.turn import Alarm
from adapter.core.values.codes import Kind
from adapter.documents.formats.mapping import CIM
from adapter.service.config.market import market_configuration
from adapter.service.config.settings import load_settings
from adapter.service.deciding.message_io import MessageIO
from adapter.store import amounts
from adapter.store.records import StoredRecords
from adapter.store.scratch import scratch_database
from tests.support.desk import Ack
from tests.support.driver import NodeDriver


class MemoryRecords:
    """The core's records, kept in dictionaries."""

    def __init__(self):
        self.by_kind = {}

    def get(self, kind, key):
        return self.by_kind.get(kind, {}).get(key)

    def prefetch(self, kind, keys):
        pass

    def find(self, kind, scope="", during=None, having=None):
        found = (
            record
            for record in self.by_kind.get(kind, {}).values()
            if belongs(record, scope, during)
        )
        return sorted(filter(having, found), key=lambda record: record.key)

    def apply(self, changes):
        for kind, changed in changes.items():
            held = self.by_kind.setdefault(kind, {})
            for key, record in changed.items():
                if record is None:
                    held.pop(key, None)
                else:
                    held[key] = record


class BareCore(NodeDriver):
    """A fast stand-in for a `Desk`, which calls the core's decisions directly."""

    def __init__(self, config):
        self.config = config
        self.records = MemoryRecords()
        self._entry, self._mail = 0, []
        settings = load_settings(config)
        self.eic, self.now = settings.node.eic, settings.sandbox_start
        self.restart()
        self.register_parties()

    def restart(self):
        settings = load_settings(self.config)
        configuration, conventions = market_configuration(settings, self.records.find(Edition))
        self._decide(decide_conventions, conventions)
        self.act(configuration)

    def _decide(self, decide, *what):
        self._entry += 1
        # Zeros for salts, so that a test knows each CAI beforehand.
        decision = decide(Moment(self.records, self.now, self._entry, bytes(16)), *what)
        self.records.apply(decision.changes)
        self._mail += decision.outgoing
        return decision

    def move_clock(self, to):
        assert to >= self.now
        while (gate := gates.first(self.records.by_kind[Gate].values())).due <= to:
            self.now = max(self.now, gate.due)
            self._decide(decide_gate, gate)
        self.now = to

    def offer(self, document, sender=None):
        """Send a document, and return its acknowledgement whether it is accepted or not."""
        by = self.principal(sender or document.sender)
        decision = self._decide(decide_document, Sender(by.party, by.role), document)
        answered = decision.outgoing and decision.outgoing[0].kind is Kind.ACKNOWLEDGEMENT
        reasons = decision.outgoing[0].reasons if answered else ()
        ack = Ack.giving(not decision.refusal, self._entry, reasons)
        self.move_clock(self.now)
        return ack

    def act(self, action, by=None):
        # A round trip through JSON, so that an action that a node would not read fails here too.
        action = msgspec.json.decode(msgspec.json.encode(action), type=type(action))
        decision = self._decide(decide_action, action)
        if decision.refusal:
            raise decision.refusal
        self.move_clock(self.now)
        return decision.result

    def view(self, query, *arguments):
        return query(self.records, *arguments)

    def stored_view(self, query, *arguments):
        """Run a query that needs the store, on a copy of the records."""
        with scratch_database() as connection:
            StoredRecords(connection).apply(self.records.by_kind)
            amounts.put(connection, amounts.amounts_in(self.records.by_kind))
            return query(StoredRecords(connection), *arguments)

    def state(self):
        return {
            kind: dict(held)
            for kind, held in self.records.by_kind.items()
            if held and kind is not Alarm
        }

    def mail(self, party, kind, type_=""):
        wanted = (
            message for message in self._mail if (message.receiver, message.kind) == (party, kind)
        )
        return [message for message in wanted if type_ in ("", message.type)]

    def outbox(self, party, after=0):
        numbered = enumerate(self._mail[after:], after + 1)
        return [
            (n, message)
            for n, message in numbered
            if message.receiver == party and message.kind is not Kind.ACKNOWLEDGEMENT
        ]

    def sent(self, party, *kinds):
        """Yield the party's documents with their bytes, which are written only for this call."""
        writer = MessageIO(self.eic, conventions_of(self.records))
        for message in self._mail:
            if message.receiver == party and (message.kind in kinds or not kinds):
                written = writer.write(message, CIM)
                entry = SimpleNamespace(
                    subject=message.kind, format=written.format, media_type=written.media_type
                )
                yield entry, written.body
