"""The results of an audit, or of replaying the day in a bundle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from adapter.core.engine.amendments import Amendment

# A sentence lists at most this many entry numbers.
MAX_NAMED = 20


class Difference(NamedTuple):
    """Something that the node did or stored which does not follow from the journal and rules.

    `what` names records and reason codes but never values, which might be those of a sealed bid.
    `entry` is 0 if the difference belongs to no single entry.
    """

    entry: int
    what: str

    def __str__(self) -> str:
        return f"entry {self.entry} {self.what}" if self.entry else self.what


@dataclass
class Findings:
    """Everything that a replay has found. Only `differences` are faults."""

    differences: list[Difference] = field(default_factory=list)
    # For each later correction to the rules, the entries that it would have changed. They were
    # decided rightly under the rules of their time.
    corrected: dict[Amendment, list[int]] = field(default_factory=dict)
    # The entries whose bytes this release parses differently, by the release that decided them.
    read_differently: dict[str, list[int]] = field(default_factory=dict)
    # What could not be checked, and why.
    caveats: list[str] = field(default_factory=list)
    # How many decisions and outgoing documents were checked.
    decisions: int = 0
    documents: int = 0
    # Entries of the day that a bundle leaves out as sealed.
    sealed: list[int] = field(default_factory=list)
    # The auctions and the matching sessions that a bundle's replay cleared and matched again.
    cleared: set[str] = field(default_factory=set)
    matched: set[str] = field(default_factory=set)

    def remarks(self) -> Iterator[str]:
        """Yield a sentence for each caveat, correction and difference, to show to the user."""
        yield from (f"Not checked: {caveat}" for caveat in self.caveats)
        for amendment, numbers in self.corrected.items():
            yield (
                f"A correction would decide {entries_named(numbers)} differently: "
                f"{amendment.name} ({amendment.summary}). What the node did followed the rules of "
                "its time, and stands."
            )
        for release, numbers in self.read_differently.items():
            yield (
                f"Not checked: Release {release} read {entries_named(numbers)} differently from "
                "this release. A corrected reader would explain that. To be sure, run this check "
                f"with release {release}."
            )
        yield from (f"Difference: {difference}." for difference in self.differences)


def entries_named(numbers: Sequence[int]) -> str:
    """Return "entry 7" or "entries 7, 9", and shorten a long list."""
    more = f" and {len(numbers) - MAX_NAMED} more" if len(numbers) > MAX_NAMED else ""
    listed = ", ".join(map(str, numbers[:MAX_NAMED]))
    return f"{'entry' if len(numbers) == 1 else 'entries'} {listed}{more}"
