"""The format in which each party is written to: the one it last used, unless one is fixed."""

from functools import cached_property

from msgspec import Struct
from sqlalchemy import Connection

from adapter.core.engine.turn import PUBLIC
from adapter.core.values.codes import Kind
from adapter.documents.context import Reading
from adapter.documents.convert.answers import answer_formats
from adapter.documents.formats.mapping import CIM, Format, all_mappings, formats_of, mapping_for
from adapter.store.notes import Notes


def profile_formats() -> list[str]:
    return ["cim", *sorted({str(one.format) for one in all_mappings() if one.legacy})]


class Profile(Struct, frozen=True, forbid_unknown_fields=True):
    """`format` holds for every kind of document that exists in it; `documents` goes before it."""

    format: str = ""
    documents: dict[Kind, str] = {}

    def __post_init__(self) -> None:
        if self.format and self.format not in (known := profile_formats()):
            raise ValueError(f"format: expected one of {', '.join(known)}")
        for kind, name in self.documents.items():
            if not mapping_for(kind, Format.named(name)):
                versions = ", ".join(map(str, formats_of(kind)))
                raise ValueError(f"documents.{kind}: expected one of {versions}")


PROFILES = Notes("format-profile", Profile)
_USED = Notes("format-used", dict[Kind, str])
Used = dict[str, dict[Kind, str]]


class Dialects:
    """Serves one transaction. The decider alone writes what is `used`, and so may keep that."""

    def __init__(self, connection: Connection, used: Used | None = None) -> None:
        self._connection = connection
        self._known: Used = {} if used is None else used

    @cached_property
    def _profiles(self) -> dict[str, Profile]:
        return PROFILES.all(self._connection)

    def _used(self, party: str) -> dict[Kind, str]:
        if party not in self._known:
            self._known[party] = _USED.get(self._connection, party) or {}
        return self._known[party]

    def remember(self, party: str, reading: Reading) -> None:
        if not (reading.document and reading.format):
            return
        kind, known = reading.document.kind, self._used(party)
        formats = answer_formats(kind, reading.format)
        schedules = Format.named(known.get(Kind.SCHEDULE, ""))
        if kind is Kind.STATUS_REQUEST and schedules.dialect == reading.format.dialect:
            # One version of the request serves several of the schedules that it asks about.
            formats = answer_formats(Kind.SCHEDULE, schedules)
        # A file that cannot be read is no sign of what else its sender can read.
        kinds = formats.keys() & {Kind.ACKNOWLEDGEMENT} if reading.refusal else formats
        wanted = {one: str(formats[one]) for one in kinds}
        if known | wanted != known:
            known.update(wanted)
            _USED.put(self._connection, party, known)

    def format_for(self, party: str, kind: Kind) -> Format:
        if party == PUBLIC:
            return CIM
        profile = self._profiles.get(party)
        if profile and (fixed := profile.documents.get(kind) or profile.format):
            return Format.named(fixed)
        used = self._used(party)
        return Format.named(used[kind]) if kind in used else CIM
