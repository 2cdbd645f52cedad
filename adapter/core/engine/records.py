"""Records, which make up the market's state, and the interface through which rules read them.

A record is immutable, and is changed by putting a new one under the same key. The core knows
nothing else about storage: the `store` package implements `Records` on the database.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import ClassVar, Protocol, TypeVar

from msgspec import Struct

from adapter.core.values.calendar import Interval


class Record(Struct, frozen=True, kw_only=True):
    """The base class of all state. A record is stored as JSON under its `kind` and `key`.

    Data from earlier releases must stay readable, so a new field needs a default.
    """

    kind: ClassVar[str]

    @property
    def key(self) -> str:
        """The record's id, which is unique within its kind."""
        raise NotImplementedError

    @property
    def scope(self) -> str:
        """The group in which `Records.find` lists the record, such as its border.

        Every version of a record must have the same scope.
        """
        return ""

    @property
    def span(self) -> Interval | None:
        """The time that the record is about, if it is looked up by time."""
        return None


R = TypeVar("R", bound=Record)
# New records by kind and key. None means that the record is removed.
Changes = dict[type[Record], dict[str, Record | None]]


def new_records(changes: Changes, kind: type[R]) -> list[R]:
    """Return the records of one kind that the changes add or replace, without those removed."""
    return [record for record in changes.get(kind, {}).values() if isinstance(record, kind)]


class Records(Protocol):
    """Read access to the records."""

    def get(self, kind: type[R], key: str) -> R | None:
        """Return the record of this kind and key, or None if there is none."""

    def prefetch(self, kind: type[Record], keys: Iterable[str]) -> None:
        """Name records that are about to be asked for, so that a store can fetch them together."""

    def find(
        self,
        kind: type[R],
        scope: str = "",
        during: Interval | None = None,
        having: Callable[[R], object] | None = None,
    ) -> list[R]:
        """Return the records of one kind and scope, in key order.

        `during` keeps only those whose span overlaps it, and `having` only those that pass its
        test. An evidence bundle has to include every record that `find` returned to a decision. So
        filtering with `having`, and not afterwards, keeps irrelevant records out of the bundle.
        """


def belongs(record: Record, scope: str, during: Interval | None) -> bool:
    """Whether a `find` with this scope and time would return the record."""
    if record.scope != scope:
        return False
    return during is None or (record.span is not None and record.span.overlaps(during))


class Draft:
    """A view of the `base` records with unsaved changes on top. Reads see those changes."""

    def __init__(self, base: Records | None = None) -> None:
        self._base = base
        self.changes: Changes = {}

    @property
    def unchanged(self) -> Records:
        """The records without this draft's changes."""
        return Draft(self._base)

    def get(self, kind: type[R], key: str) -> R | None:
        changed = self.changes.get(kind, {})
        if key in changed:
            record = changed[key]
            return record if isinstance(record, kind) else None  # None if it has been removed.
        return self._base.get(kind, key) if self._base else None

    def prefetch(self, kind: type[Record], keys: Iterable[str]) -> None:
        if self._base:
            self._base.prefetch(kind, keys)

    def find(
        self,
        kind: type[R],
        scope: str = "",
        during: Interval | None = None,
        having: Callable[[R], object] | None = None,
    ) -> list[R]:
        stored = self._base.find(kind, scope, during, having) if self._base else []
        if not (changed := self.changes.get(kind)):
            return stored
        new = [r for r in changed.values() if isinstance(r, kind) and belongs(r, scope, during)]
        return sorted(
            [r for r in stored if r.key not in changed] + [*filter(having, new)],
            key=lambda r: r.key,
        )

    def put(self, record: R) -> R:
        self.changes.setdefault(type(record), {})[record.key] = record
        return record

    def remove(self, record: Record) -> None:
        self.changes.setdefault(type(record), {})[record.key] = None

    def apply(self, changes: Changes) -> None:
        """Add changes, such as those of another draft, to this draft's own."""
        for kind, changed in changes.items():
            self.changes.setdefault(kind, {}).update(changed)


def kinds(base: type[Record] = Record) -> Iterator[type[Record]]:
    """Yield every subclass of `base`, at any depth, that has a `kind` of its own."""
    for subclass in base.__subclasses__():
        if "kind" in vars(subclass):
            yield subclass
        yield from kinds(subclass)
