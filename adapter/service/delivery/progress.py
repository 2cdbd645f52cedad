"""How far delivery to one recipient has come, and what each attempt makes of that. No I/O.

Messages go in order. One that keeps failing is set aside, so that the next can be tried. If that
fails too, the recipient is down, and all go in order once it is back. If it arrives, the fault lies
with the one message, which is then tried now and again and holds up nothing.
"""

from datetime import datetime
from enum import Enum, auto

from msgspec import Struct
from msgspec.structs import replace

from adapter.archive.entry import Entry
from adapter.core.values.codes import Kind

ATTEMPTS_IN_ORDER = 3
MAX_TROUBLED = 100
# These have no revision, so one that came after a later one would undo it.
_ONLY_IN_ORDER = Kind.RIGHTS, Kind.CONFIRMATION, Kind.ANOMALY


class Fault(Enum):
    # Nothing would get through just now.
    RECIPIENT = auto()
    # It may lie with the recipient, or with this message.
    UNCLEAR = auto()
    # The same bytes will never be taken.
    MESSAGE = auto()


class Undelivered(Exception):
    """The recipient does not have the message. With `only`, all but these addresses have it."""

    def __init__(
        self,
        error: str,
        fault: Fault = Fault.RECIPIENT,
        wait_seconds: float = 0,
        only: tuple[str, ...] = (),
    ) -> None:
        super().__init__(error)
        self.fault, self.wait_seconds, self.only = fault, wait_seconds, only


class Aside(Struct, frozen=True, kw_only=True):
    entry: int
    subject: str
    document: str
    revision: int
    error: str
    attempts: int
    only: tuple[str, ...] = ()
    # It has been tried since the last attempt at a later message.
    tried: bool = True
    # A later message has had an answer.
    overtaken: bool = False
    # It has failed even so.
    at_fault: bool = False
    given_up: bool = False

    @property
    def in_line(self) -> bool:
        return not (self.at_fault or self.given_up)


class Position(Struct, frozen=True):
    """Every entry up to `delivered` has arrived, or is among those set `aside`."""

    delivered: int = 0
    attempts: int = 0
    error: str = ""
    failing_since: datetime | None = None
    aside: tuple[Aside, ...] = ()
    # For a recipient that fetches by type: each kind that has arrived further than `delivered`.
    ahead: dict[str, int] = {}

    @property
    def troubled(self) -> list[Aside]:
        return [one for one in self.aside if not one.in_line]

    @property
    def retried(self) -> list[Aside]:
        return [one for one in self.aside if one.at_fault and not one.given_up]

    def next_aside(self, retry_is_due: bool) -> Aside | None:
        """The one to try before the next that is owed, if any."""
        first = next((one for one in self.aside if one.in_line), None)
        if first and not first.tried:
            return first
        return (
            min(self.retried, key=lambda one: one.attempts, default=None) if retry_is_due else None
        )

    def after_aside(self, tried: Aside, failure: Undelivered | None) -> "Position":
        if failure is None:
            return replace(self, aside=tuple(one for one in self.aside if one != tried))
        down = failure.fault is Fault.RECIPIENT
        again = replace(
            tried,
            error=str(failure),
            attempts=tried.attempts + 1,
            only=failure.only or tried.only,
            tried=not down,
            at_fault=tried.at_fault or bool(failure.only) or (tried.overtaken and not down),
            given_up=failure.fault is Fault.MESSAGE,
        )
        return replace(self, aside=tuple(again if one == tried else one for one in self.aside))

    def after(
        self, entry: Entry, failure: Undelivered | None, more_owed: bool, now: datetime
    ) -> "Position":
        """An attempt at the next that is owed."""
        aside = [replace(one, tried=False) for one in self.aside]
        if failure is None or failure.only or failure.fault is Fault.MESSAGE:
            aside = [replace(one, overtaken=True) for one in aside]
            if failure is None:
                aside = [_behind(one, entry) for one in aside if not _is_replaced(one, entry)]
            else:
                given_up = failure.fault is Fault.MESSAGE
                aside.append(
                    replace(self._set_aside(entry, failure), at_fault=True, given_up=given_up)
                )
            return Position(entry.number, aside=_bounded(aside))
        failing = Position(
            self.delivered, self.attempts + 1, str(failure), self.failing_since or now
        )
        if failure.fault is Fault.UNCLEAR and more_owed and failing.attempts >= ATTEMPTS_IN_ORDER:
            aside.append(self._set_aside(entry, failure))
            failing = replace(failing, delivered=entry.number)
        return replace(failing, aside=tuple(aside))

    def failed_later(self, entry: Entry, error: str) -> "Position":
        """Whoever took the message on says that it has not arrived."""
        failed = replace(self._set_aside(entry, Undelivered(error)), at_fault=True, given_up=True)
        return replace(self, aside=_bounded([*self.arrived_later(entry).aside, failed]))

    def arrived_later(self, entry: Entry) -> "Position":
        return replace(self, aside=tuple(one for one in self.aside if one.entry != entry.number))

    def beside(self, old: "Position", meanwhile: "Position") -> "Position":
        """This one follows from `old`. What another has changed in that meanwhile goes first."""
        changed = {one.entry for one in set(old.aside) ^ set(meanwhile.aside)}
        own = [one for one in self.aside if one.entry not in changed]
        theirs = [one for one in meanwhile.aside if one.entry in changed]
        return replace(self, aside=tuple(sorted(own + theirs, key=lambda one: one.entry)))

    def revived(self) -> "Position":
        """What was given up is tried once more, in order."""
        fresh = {"tried": False, "overtaken": True, "at_fault": False, "given_up": False}
        return replace(
            self, aside=tuple(one if one.in_line else replace(one, **fresh) for one in self.aside)
        )

    def _set_aside(self, entry: Entry, failure: Undelivered) -> Aside:
        return Aside(
            entry=entry.number,
            subject=entry.subject,
            document=entry.document_id,
            revision=entry.revision,
            error=str(failure),
            attempts=1,
            only=failure.only,
        )


def _is_replaced(one: Aside, by: Entry) -> bool:
    return (one.subject, one.document) == (
        by.subject,
        by.document_id,
    ) and one.revision < by.revision


def _behind(one: Aside, arrived: Entry) -> Aside:
    stale = one.subject == arrived.subject and one.subject in _ONLY_IN_ORDER and not one.only
    return replace(one, given_up=True) if stale else one


def _bounded(aside: list[Aside]) -> tuple[Aside, ...]:
    """The oldest are forgotten. Each has raised its alarm, and stays in the mailbox."""
    surplus = {one.entry for one in [a for a in aside if not a.in_line][:-MAX_TROUBLED]}
    return tuple(one for one in aside if one.entry not in surplus)
