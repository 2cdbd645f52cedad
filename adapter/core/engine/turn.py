"""One decision in the making. Nothing in it takes effect unless the whole of it is kept."""

from collections.abc import Callable, Iterable
from datetime import datetime
from functools import cached_property
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.amendments import CURRENT_CODES, Amendment
from adapter.core.engine.conventions import conventions_of, working_days
from adapter.core.engine.events import Event
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.order import NO_PLACE, MustWait, Place
from adapter.core.engine.party_codes import PartyCodes
from adapter.core.engine.records import Draft, Record, Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import Setup, rules_of, setup_of
from adapter.core.engine.topics import Topics
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason
from adapter.core.values.rulebook import Rulebook
from adapter.core.values.wording import Wording
from adapter.core.values.working_days import WorkingDays

PUBLIC = ""


class Alarm(Record, frozen=True, kw_only=True):
    """Something the operator must look at. It stands until its cause ends or it is cleared."""

    kind: ClassVar[str] = "alarm"
    id: str
    text: Wording
    raised: datetime
    entry: int

    @property
    def key(self) -> str:
        return self.id


class Turn(Draft):
    """The records as they stand, the time, and all that the decision has caused so far."""

    def __init__(
        self,
        records: Records,
        now: datetime,
        entry: int,
        salt: bytes = b"",
        missed: set[Amendment] | None = None,
        place: Place = NO_PLACE,
    ) -> None:
        super().__init__(records)
        self.now = now
        self.entry = entry
        # What ties go by: receipts are numbered in the order of their stamps.
        self.receipt = place.receipt or entry
        # Unlike `now` it never goes back, so that a later document is never dated earlier.
        self.dated = place.dated or now
        self.ahead = place.ahead
        # The entry's own random bytes, which no other trader ever sees.
        self.salt = salt
        # The amendments that were asked about, and are not in force.
        self._missed = set() if missed is None else missed
        self.outgoing: list[Document] = []
        self.warnings: list[Reason] = []
        self.events: list[Event] = []
        self.topics = Topics()

    @cached_property
    def setup(self) -> Setup:
        return setup_of(self)

    def rules(self, edition: str) -> Rulebook:
        return rules_of(self, edition)

    def calendar(self, rules: Rulebook) -> WorkingDays:
        return working_days(self, rules)

    def amended(self, amendment: Amendment) -> bool:
        if amendment.name in conventions_of(self).amendments:
            return True
        self._missed.add(amendment)
        return False

    def send(self, document: Document, receiver: str, role: str = "") -> None:
        """Address a document to a party, or to `PUBLIC`."""
        addressed = replace(
            document,
            id=document.id or self.new_id(f"TL-{self.entry}-{len(self.outgoing) + 1}"),
            revision=document.revision or 1,
            sender=self.setup.eic,
            sender_role=document.sender_role or MarketRole.SYSTEM_OPERATOR,
            receiver=receiver,
            receiver_role=role,
            created=self.dated.replace(microsecond=0),
        )
        self.outgoing.append(self.codes_of(receiver).written(addressed))

    def new_id(self, numbered: str) -> str:
        lost = self.get(LostTime, "")
        return f"{numbered}-{lost.mark}" if lost else numbered

    def codes_of(self, party: str) -> PartyCodes:
        if codes := self.get(PartyCodes, party):
            return codes
        itself = party == self.setup.eic
        return PartyCodes(party=party, current=itself and self.amended(CURRENT_CODES))

    def wait_for(self, parties: Iterable[str]) -> None:
        """Raises MustWait if any of these parties has an earlier message that is undecided."""
        if self.ahead and (awaited := frozenset(parties) & {sender.eic for sender in self.ahead}):
            raise MustWait(awaited)

    def wait_for_role(self, *roles: Role) -> None:
        self.wait_for(sender.eic for sender in self.ahead if sender.role in roles)

    def warn(self, code: ReasonCode, text: str) -> None:
        self.warnings.append(Reason(code, text))

    def emit(self, event: Event) -> None:
        if event not in self.events:
            self.events.append(event)

    def schedule(self, step: GateKind, subject: str, due: datetime) -> None:
        """Set or move a gate. One that is already past fires next."""
        self.put(Gate(step=step, subject=subject, due=max(due, self.dated)))

    def unschedule(self, subject: str, *steps: GateKind) -> None:
        for step in steps:
            if gate := self.get(Gate, f"{step}/{subject}"):
                self.remove(gate)

    def raise_alarm(self, name: str, text: str) -> None:
        self.put(Alarm(id=name, text=text, raised=self.now, entry=self.entry))

    def clear_alarm(self, name: str) -> None:
        if alarm := self.get(Alarm, name):
            self.remove(alarm)

    def alarm_while(self, name: str, text: str) -> None:
        """It stands, as it was first raised, for as long as there is a text."""
        if not text:
            self.clear_alarm(name)
        elif not self.get(Alarm, name):
            self.raise_alarm(name, text)

    def tag(self, border: str, during: Interval, auction: str = "", cai: str = "") -> None:
        """File the entry under these topics, for whoever searches the archive."""
        self.topics.add(border, during, auction, cai)


class Objection(Refusal):
    """A refusal that leaves something behind for the operator: `keep` gets a fresh turn."""

    def __init__(self, code: str, text: str, keep: Callable[[Turn], None]) -> None:
        super().__init__(code, text)
        self.keep = keep
