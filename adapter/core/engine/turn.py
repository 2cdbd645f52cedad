"""The `Turn`: the transaction in which the rules decide one journal entry.

Entries are decided one at a time, each in a turn of its own. A rule gets the turn as its first
argument, and does everything through it. The turn only collects the effects: they are stored and
sent together after the rules have finished, and are thrown away if a rule raises `Refusal`.
"""

from collections.abc import Callable, Iterable
from datetime import datetime
from functools import cached_property
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.amendments import CURRENT_CODES, TOO_LATE_TO_SELL, Amendment
from adapter.core.engine.conventions import conventions_of, working_days
from adapter.core.engine.events import Event
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.late_start import LateStart
from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.party_codes import PartyCodes
from adapter.core.engine.records import Draft, Record, Records
from adapter.core.engine.senders import NO_PLACE, MustWait, Place, Role
from adapter.core.engine.setup import Setup, rules_of, setup_of
from adapter.core.engine.topics import Topics
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason
from adapter.core.values.rulebook import Rulebook
from adapter.core.values.wording import Wording
from adapter.core.values.working_days import WorkingDays

# The receiver of a document that is published for everyone.
PUBLIC = ""


class Alarm(Record, frozen=True, kw_only=True):
    """Something that the operator must look at. It stays until its cause ends or it is cleared."""

    kind: ClassVar[str] = "alarm"
    id: str
    text: Wording
    raised: datetime
    entry: int

    @property
    def key(self) -> str:
        return self.id


class Turn(Draft):
    """One entry's view of the records and the time, and all that it has caused so far.

    Rules read records with `get` and `find`, and change them with `put` and `remove`. Reads see the
    turn's own changes.
    """

    def __init__(
        self,
        records: Records,
        now: datetime,
        entry: int,
        salt: bytes = b"",
        missed: set[Amendment] | None = None,
        place: Place = NO_PLACE,
        fired: datetime | None = None,
    ) -> None:
        super().__init__(records)
        # The entry's stamp, which is when its message arrived, or a gate's deadline.
        self.now = now
        self._fired = fired or now
        # The entry's number in the journal.
        self.entry = entry
        # The number of the message's receipt, which gives the order of arrival and so breaks ties
        # between bids. An entry without a receipt, such as a gate, uses its own number.
        self.receipt = place.receipt or entry
        # The latest stamp decided so far, with which outgoing documents are dated. Messages may be
        # decided out of order, so `now` can go back from one turn to the next, but `dated` cannot.
        self.dated = place.dated or now
        # The senders whose earlier messages are still undecided.
        self.ahead = place.ahead
        # The entry's own random bytes, from which unguessable ids are made. No rival sees them.
        self.salt = salt
        # The method `amended` adds to the caller's set each amendment that it finds not to be in
        # force. An audit then tests whether those would have changed the decision.
        self._missed = set() if missed is None else missed
        self.outgoing: list[Document] = []
        # These go into the acknowledgement of an accepted document.
        self.warnings: list[Reason] = []
        self.events: list[Event] = []
        # The borders, days, auctions and CAIs under which a search will find the entry.
        self.topics = Topics()

    @cached_property
    def setup(self) -> Setup:
        """The node's own codes and its borders, as they were journaled."""
        return setup_of(self)

    @property
    def actual_time(self) -> datetime:
        """When the entry really takes effect. After a downtime, that is later than `now`.

        A rule judges what came in by `now`. It asks for this where a party must still have time to
        act on the outcome, as to nominate a right or to pay an invoice.
        """
        # `amended` is not asked here, or an audit would try every old entry with the amendment.
        may_be_noted = TOO_LATE_TO_SELL.name in conventions_of(self).amendments
        start = self.get(LateStart, "") if may_be_noted else None
        actual = max(self._fired, start.at) if start else self._fired
        return actual if actual > self.now and self.amended(TOO_LATE_TO_SELL) else self.now

    def rules(self, edition: str) -> Rulebook:
        return rules_of(self, edition)

    def calendar(self, rules: Rulebook) -> WorkingDays:
        return working_days(self, rules)

    def amended(self, amendment: Amendment) -> bool:
        """Whether the amendment is in force. If it is not, that is noted for the audit."""
        if amendment.name in conventions_of(self).amendments:
            return True
        self._missed.add(amendment)
        return False

    def send(self, document: Document, receiver: str, role: str = "") -> None:
        """Complete the document's header, and queue it for a party or for `PUBLIC`.

        `role` is the receiver's market role. The document is translated to the receiver's codes.
        """
        addressed = replace(
            document,
            id=document.id or self.next_id("TL-"),
            revision=document.revision or 1,
            sender=self.setup.eic,
            sender_role=document.sender_role or MarketRole.SYSTEM_OPERATOR,
            receiver=receiver,
            receiver_role=role,
            created=self.dated.replace(microsecond=0),
        )
        self.outgoing.append(self.codes_of(receiver).to_party(addressed))

    def next_id(self, prefix: str) -> str:
        """Return an id for the next document to be sent, from the entry's number and its own."""
        return self.new_id(f"{prefix}{self.entry}-{len(self.outgoing) + 1}")

    def new_id(self, numbered: str) -> str:
        """Return the id `numbered`, which contains an entry number, in a form that is unique.

        Entry numbers are used again after a restore from a backup. So the id then gets a suffix,
        the `mark` of the `LostTime` record that the latest restore has left.
        """
        lost = self.get(LostTime, "")  # There is at most one such record, so its key is empty.
        return f"{numbered}-{lost.mark}" if lost else numbered

    def codes_of(self, party: str) -> PartyCodes:
        """Return the ENTSO-E codes in which the party writes and is written to."""
        if codes := self.get(PartyCodes, party):
            return codes
        # A party gets its record when it is registered. One without a record was registered under
        # release 0.1.0, and keeps that release's codes: its flag `current` is false. The operator
        # is never registered, so it gets the current codes from the amendment on.
        is_operator = party == self.setup.eic
        return PartyCodes(party=party, current=is_operator and self.amended(CURRENT_CODES))

    def wait_for(self, parties: Iterable[str]) -> None:
        """Raise `MustWait` if any of these parties has an earlier message that is undecided."""
        if self.ahead and (awaited := frozenset(parties) & {sender.eic for sender in self.ahead}):
            raise MustWait(awaited)

    def wait_for_role(self, *roles: Role) -> None:
        """Raise `MustWait` if a party in one of these roles has an earlier, undecided message."""
        self.wait_for(sender.eic for sender in self.ahead if sender.role in roles)

    def warn(self, code: ReasonCode, text: str) -> None:
        """Add a warning to the acknowledgement, without refusing the document."""
        self.warnings.append(Reason(code, text))

    def emit(self, event: Event) -> None:
        """Queue an event, whose handlers run after the rule. An equal event is queued only once."""
        if event not in self.events:
            self.events.append(event)

    def schedule(self, step: GateKind, subject: str, due: datetime) -> None:
        """Set or move the gate of kind `step` for a subject, such as an auction's or session's id.

        If `due` has already passed, the gate fires next.
        """
        self.put(Gate(step=step, subject=subject, due=max(due, self.dated)))

    def unschedule(self, subject: str, *steps: GateKind) -> None:
        """Remove the subject's gates of these kinds, where they exist."""
        for step in steps:
            if gate := self.get(Gate, f"{step}/{subject}"):
                self.remove(gate)

    def raise_alarm(self, name: str, text: str) -> None:
        """Raise an alarm for the operator, replacing any of the same name."""
        self.put(Alarm(id=name, text=text, raised=self.now, entry=self.entry))

    def clear_alarm(self, name: str) -> None:
        if alarm := self.get(Alarm, name):
            self.remove(alarm)

    def raise_or_clear_alarm(self, name: str, text: str) -> None:
        """Raise the alarm if there is a text, and otherwise clear it.

        An alarm that is already raised keeps its first text and time.
        """
        if not text:
            self.clear_alarm(name)
        elif not self.get(Alarm, name):
            self.raise_alarm(name, text)

    def tag(self, border: str, during: Interval, auction: str = "", cai: str = "") -> None:
        """File the entry under these topics, for whoever searches the archive."""
        self.topics.add(border, during, auction, cai)


class RefusalWithEffect(Refusal):
    """A refusal that still changes something, such as saving the document for the operator.

    The refused turn is thrown away as usual, and `effect` is then called with a new one.
    """

    def __init__(self, code: str, text: str, effect: Callable[[Turn], None]) -> None:
        super().__init__(code, text)
        self.effect = effect
