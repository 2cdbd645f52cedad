"""How far delivery to one recipient has come, and how each attempt changes that. No I/O.

Messages go in order, and the *owed* entry is the next one in the journal for the recipient. A
message that keeps failing is *set aside*, so that the next can be tried. If the next fails too, the
recipient is down: the messages set aside stay *in line*, and all go in order once it is back. If
the next arrives and the first still fails, the fault lies with the first message. That message is
then *undeliverable*: it is retried from time to time, and holds up nothing. A message that can
never arrive, or must no longer arrive, is *given up*, and only the operator can have it sent again.
"""

from collections.abc import Sequence
from datetime import datetime
from enum import Enum, auto

from msgspec import Struct
from msgspec.structs import replace

from adapter.archive.entry import Entry
from adapter.core.market.matching.statements import STATEMENT_PREFIX
from adapter.core.values.codes import Kind

# How often a message is tried before it may be set aside.
ATTEMPTS_IN_ORDER = 3
# How many undeliverable messages a position remembers.
MAX_UNDELIVERABLE = 100
# These kinds have no revision number, so an old document that arrived late would undo a newer one.
_ONLY_IN_ORDER = Kind.RIGHTS, Kind.CONFIRMATION, Kind.ANOMALY


class Fault(Enum):
    """What is to blame for a failed delivery."""

    # The recipient is down or busy, so no message would get through just now.
    RECIPIENT = auto()
    # Either the recipient or this message.
    UNCLEAR = auto()
    # This message: the recipient will never accept these bytes.
    MESSAGE = auto()


class Undelivered(Exception):
    """Raised by a channel when the recipient has not got the message.

    `wait_seconds` is a pause that the recipient asked for. If `only` is given, the message failed
    for only these e-mail addresses, and the others need no further attempt.
    """

    def __init__(
        self,
        error: str,
        fault: Fault = Fault.RECIPIENT,
        wait_seconds: float = 0,
        only: tuple[str, ...] = (),
    ) -> None:
        super().__init__(error)
        self.fault, self.wait_seconds, self.only = fault, wait_seconds, only


class SetAside(Struct, frozen=True, kw_only=True):
    """A message that was set aside after it failed, so that later messages can go."""

    # The journal entry's number, and the kind, id and revision of its document.
    entry: int
    subject: str
    document: str
    revision: int
    error: str
    attempts: int
    # The addresses that still lack the message. Empty means all of them.
    only: tuple[str, ...] = ()
    # False if the message is due for another attempt, which it gets once it is the first in line.
    # An attempt at a later message sets this to False, so that the two are tried alternately.
    tried: bool = True
    # Whether the recipient has answered a later message, and so is not down.
    overtaken: bool = False
    # Whether it has failed although the recipient is up, so that the message is to blame.
    at_fault: bool = False
    # Whether retrying has stopped.
    given_up: bool = False

    @property
    def in_line(self) -> bool:
        """Whether the message keeps its place in the order: it is not at fault or given up."""
        return not (self.at_fault or self.given_up)


class Position(Struct, frozen=True):
    """How far delivery to one recipient on one channel has come.

    Every owed entry up to the number `delivered` has either arrived or is listed in `aside`.
    """

    delivered: int = 0
    # The failed attempts since the recipient last answered, and the latest error.
    attempts: int = 0
    error: str = ""
    failing_since: datetime | None = None
    aside: tuple[SetAside, ...] = ()
    # A recipient that fetches by MADES asks for one kind of document at a time, so some kinds get
    # ahead of `delivered`. This maps each such kind to the last entry that the recipient confirmed.
    ahead: dict[str, int] = {}

    @property
    def undeliverable(self) -> list[SetAside]:
        """The messages set aside that are at fault or given up. They raise an alarm."""
        return [message for message in self.aside if not message.in_line]

    @property
    def being_retried(self) -> list[SetAside]:
        """The undeliverable messages that are still retried from time to time."""
        return [message for message in self.aside if message.at_fault and not message.given_up]

    def next_aside(self, retry_is_due: bool) -> SetAside | None:
        """Return the message set aside that is to be tried before the next owed entry, or None."""
        in_line = [message for message in self.aside if message.in_line]
        if in_line and not in_line[0].tried:
            return in_line[0]
        candidates = self.being_retried if retry_is_due else []
        if not candidates and self.attempts % 2 == 1:
            # If the first message in line and the owed one are both faulty, trying only those two
            # would make the recipient seem down for ever. So after every second failed attempt, one
            # of the other messages in line is tried in place of the owed one.
            candidates = in_line[1:]
        return min(candidates, key=lambda message: message.attempts, default=None)

    def after_retry(self, retried: SetAside, failure: Undelivered | None) -> "Position":
        """Return the position after retrying a message set aside. No `failure` means it arrived."""
        index = self.aside.index(retried)
        earlier, later = self.aside[:index], self.aside[index + 1 :]
        if failure is None:
            earlier = _overtaken(earlier, retried.subject, retried.document, retried.revision)
            return replace(self, aside=(*earlier, *later))
        recipient_down = failure.fault is Fault.RECIPIENT
        # The message is to blame if it failed for only some addresses, or if a later one arrived
        # and the recipient has not gone down since.
        at_fault = (
            retried.at_fault or bool(failure.only) or (retried.overtaken and not recipient_down)
        )
        updated = replace(
            retried,
            error=str(failure),
            attempts=retried.attempts + 1,
            only=failure.only or retried.only,
            # While the recipient is known to be down, this message stays the next to be tried.
            tried=not recipient_down,
            at_fault=at_fault,
            given_up=failure.fault is Fault.MESSAGE,
        )
        if retried.in_line and any(message.in_line for message in earlier):
            # It is not the first in line, so `next_aside` chose it in place of the owed entry. It
            # counts as an attempt at that entry, after which the first in line is tried again.
            aside = (replace(message, tried=False) for message in (*earlier, updated, *later))
            return replace(self, attempts=self.attempts + 1, aside=tuple(aside))
        return replace(self, aside=(*earlier, updated, *later))

    def after_attempt(
        self, entry: Entry, failure: Undelivered | None, more_owed: bool, now: datetime
    ) -> "Position":
        """Return the position after an attempt at the next owed entry.

        `failure` is None if the entry arrived. `more_owed` says whether later entries wait.
        """
        if failure is None:
            left = _overtaken(self.aside, entry.subject, entry.document_id, entry.revision)
            return Position(entry.number, aside=_bounded(left))
        aside = [replace(message, tried=False) for message in self.aside]
        if failure.only or failure.fault is Fault.MESSAGE:
            # The recipient is up: it took the message for some addresses, or refused it for good.
            # So the entry is set aside as undeliverable, and the position moves past it.
            aside = [replace(message, overtaken=True) for message in aside]
            given_up = failure.fault is Fault.MESSAGE
            aside.append(replace(self._set_aside(entry, failure), at_fault=True, given_up=given_up))
            return Position(entry.number, aside=_bounded(aside))
        failing = Position(
            self.delivered, self.attempts + 1, str(failure), self.failing_since or now
        )
        if failure.fault is Fault.UNCLEAR and more_owed and failing.attempts >= ATTEMPTS_IN_ORDER:
            aside.append(self._set_aside(entry, failure))
            failing = replace(failing, delivered=entry.number)
        return replace(failing, aside=tuple(aside))

    def failed_later(self, entry: Entry, error: str) -> "Position":
        """Return the position after the network reports that an entry failed on its way."""
        failed = replace(self._set_aside(entry, Undelivered(error)), at_fault=True, given_up=True)
        return replace(self, aside=_bounded([*self.arrived_later(entry).aside, failed]))

    def arrived_later(self, entry: Entry) -> "Position":
        """Return the position after the network reports that an entry has arrived after all."""
        return replace(
            self, aside=tuple(message for message in self.aside if message.entry != entry.number)
        )

    def merged_with(self, old: "Position", stored: "Position") -> "Position":
        """Return this position, which was derived from `old`, merged with a concurrent change.

        `stored` is what another writer has made of `old` meanwhile. Wherever that writer added,
        changed or removed a message set aside, its version wins.
        """
        changed = {message.entry for message in set(old.aside) ^ set(stored.aside)}
        ours = [message for message in self.aside if message.entry not in changed]
        theirs = [message for message in stored.aside if message.entry in changed]
        return replace(self, aside=tuple(sorted(ours + theirs, key=lambda message: message.entry)))

    def revived(self) -> "Position":
        """Return the position with all undeliverable messages put back in line for another try."""
        # With `overtaken`, one more failure while the recipient is up makes it undeliverable again.
        fresh = {"tried": False, "overtaken": True, "at_fault": False, "given_up": False}
        return replace(
            self,
            aside=tuple(
                message if message.in_line else replace(message, **fresh) for message in self.aside
            ),
        )

    def _set_aside(self, entry: Entry, failure: Undelivered) -> SetAside:
        """Return the record with which a failed entry is set aside."""
        return SetAside(
            entry=entry.number,
            subject=entry.subject,
            document=entry.document_id,
            revision=entry.revision,
            error=str(failure),
            attempts=1,
            only=failure.only,
        )


def _overtaken(
    earlier: Sequence[SetAside], subject: str, document: str, revision: int
) -> tuple[SetAside, ...]:
    """Return what becomes of the earlier messages once this later document has arrived.

    An earlier revision of it is dropped, and a message that would undo it is given up.
    """
    left = []
    for message in earlier:
        # A statement of confirmed values changes no right and is dated, so it keeps no order.
        is_statement = any(
            name.startswith(STATEMENT_PREFIX) for name in (document, message.document)
        )
        same_kind = message.subject == subject and not is_statement
        if same_kind and message.document == document and message.revision < revision:
            continue
        # A message that failed for only some addresses is not given up. Those addresses may have
        # missed the later document as well, and then there is nothing to undo.
        stale = same_kind and subject in _ONLY_IN_ORDER and not message.only
        given_up = message.given_up or stale
        left.append(replace(message, tried=False, overtaken=True, given_up=given_up))
    return tuple(left)


def _bounded(aside: Sequence[SetAside]) -> tuple[SetAside, ...]:
    """Return the messages set aside, without the oldest undeliverable ones beyond the limit.

    Each message that is dropped has raised its alarm, and stays in the recipient's mailbox.
    """
    undeliverable = [message for message in aside if not message.in_line]
    oldest_beyond_limit = undeliverable[:-MAX_UNDELIVERABLE]
    surplus = {message.entry for message in oldest_beyond_limit}
    return tuple(message for message in aside if message.entry not in surplus)
