"""What comes of deciding entries again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from adapter.core.engine.amendments import Amendment

MAX_NAMED = 20


class Difference(NamedTuple):
    """Names places and reason codes, never values: they might be those of a sealed bid."""

    entry: int
    what: str

    def __str__(self) -> str:
        return f"entry {self.entry} {self.what}" if self.entry else self.what


@dataclass
class Findings:
    differences: list[Difference] = field(default_factory=list)
    # The entries that were rightly decided then, and that a later correction would change.
    corrected: dict[Amendment, list[int]] = field(default_factory=dict)
    # By the release that decided them, the entries that this release reads differently.
    read_differently: dict[str, list[int]] = field(default_factory=dict)
    # What could not be checked, and why.
    caveats: list[str] = field(default_factory=list)
    decisions: int = 0
    documents: int = 0
    # Entries of the day that a bundle leaves out as sealed.
    sealed: list[int] = field(default_factory=list)
    cleared: set[str] = field(default_factory=set)
    matched: set[str] = field(default_factory=set)

    def remarks(self) -> Iterator[str]:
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
    more = f" and {len(numbers) - MAX_NAMED} more" if len(numbers) > MAX_NAMED else ""
    listed = ", ".join(map(str, numbers[:MAX_NAMED]))
    return f"{'entry' if len(numbers) == 1 else 'entries'} {listed}{more}"
