"""The market's state is a set of immutable records; this is all the core knows of their keeping."""

from collections.abc import Callable, Iterable, Iterator
from typing import ClassVar, Protocol, TypeVar

from msgspec import Struct

from adapter.core.values.calendar import Interval


class Record(Struct, frozen=True, kw_only=True):
    """Stored as JSON under `kind`. Released data must stay readable: add fields with defaults."""

    kind: ClassVar[str]

    @property
    def key(self) -> str:
        raise NotImplementedError

    @property
    def scope(self) -> str:
        """What the record is listed under. It never changes."""
        return ""

    @property
    def span(self) -> Interval | None:
        """The time that the record is about, if it is looked up by time."""
        return None


R = TypeVar("R", bound=Record)
# By kind and key; None removes the record.
Changes = dict[type[Record], dict[str, Record | None]]


class Records(Protocol):
    def get(self, kind: type[R], key: str) -> R | None: ...

    def prefetch(self, kind: type[Record], keys: Iterable[str]) -> None:
        """Name records that are about to be asked for, so that a store can fetch them together."""

    def find(
        self,
        kind: type[R],
        scope: str = "",
        during: Interval | None = None,
        having: Callable[[R], object] | None = None,
    ) -> list[R]:
        """The records of one scope in key order, or those of them whose span overlaps `during`.

        Evidence carries what a decision was given, so `having` keeps old records out of it.
        """


def belongs(record: Record, scope: str, during: Interval | None) -> bool:
    if record.scope != scope:
        return False
    return during is None or (record.span is not None and record.span.overlaps(during))


class Draft:
    """Records with changes on top that are not yet kept."""

    def __init__(self, base: Records | None = None) -> None:
        self._base = base
        self.changes: Changes = {}

    def get(self, kind: type[R], key: str) -> R | None:
        changed = self.changes.get(kind, {})
        if key in changed:
            record = changed[key]
            return record if isinstance(record, kind) else None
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
        kept = self._base.find(kind, scope, during, having) if self._base else []
        if not (changed := self.changes.get(kind)):
            return kept
        new = [r for r in changed.values() if isinstance(r, kind) and belongs(r, scope, during)]
        return sorted(
            [r for r in kept if r.key not in changed] + [*filter(having, new)], key=lambda r: r.key
        )

    def put(self, record: R) -> R:
        self.changes.setdefault(type(record), {})[record.key] = record
        return record

    def remove(self, record: Record) -> None:
        self.changes.setdefault(type(record), {})[record.key] = None

    def apply(self, changes: Changes) -> None:
        for kind, changed in changes.items():
            self.changes.setdefault(kind, {}).update(changed)


def kinds(base: type[Record] = Record) -> Iterator[type[Record]]:
    """Every kind of record that has been defined."""
    for one in base.__subclasses__():
        yield one
        yield from kinds(one)
