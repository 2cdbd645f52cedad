"""Choosing the format of the documents that the node sends to each party.

A party is answered in the format (CIM, or a legacy one) that it last used itself, unless a
`Profile` fixes its formats.
"""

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
    """Return the values that `Profile.format` may have."""
    return ["cim", *sorted({str(mapping.format) for mapping in all_mappings() if mapping.legacy})]


class Profile(Struct, frozen=True, forbid_unknown_fields=True):
    """The formats in which a party wants its documents.

    `format` applies to every kind of document that exists in that format. `documents` overrides it
    for single kinds.
    """

    format: str = ""
    documents: dict[Kind, str] = {}

    def __post_init__(self) -> None:
        if self.format and self.format not in (known := profile_formats()):
            raise ValueError(f"format: expected one of {', '.join(known)}")
        for kind, name in self.documents.items():
            if not mapping_for(kind, Format.named(name)):
                versions = ", ".join(map(str, formats_of(kind)))
                raise ValueError(f"documents.{kind}: expected one of {versions}")


# `Notes` is a stored key-value table. In both of these, the key is the party.
PROFILES = Notes("format-profile", Profile)
_USED = Notes("format-used", dict[Kind, str])
# By party and kind of document, the format that follows from what the party last sent.
UsedFormats = dict[str, dict[Kind, str]]


def used_formats(connection: Connection) -> UsedFormats:
    return _USED.all(connection)


class ReplyFormats:
    """The parties' formats, as one transaction reads and updates them.

    `used` is updated in place. The decider keeps it between transactions, since nobody else changes
    the used formats.
    """

    def __init__(self, connection: Connection, used: UsedFormats) -> None:
        self._connection = connection
        self._used = used
        # The parties whose used formats have changed, and are not yet stored.
        self._changed: set[str] = set()

    @cached_property
    def _profiles(self) -> dict[str, Profile]:
        return PROFILES.all(self._connection)

    def remember(self, party: str, reading: Reading) -> None:
        """Note the formats in which to answer the party, given a document that it has sent."""
        if not (reading.document and reading.format):
            return
        kind, known = reading.document.kind, self._used.get(party, {})
        formats = answer_formats(kind, reading.format)
        schedule_format = Format.named(known.get(Kind.SCHEDULE, ""))
        if kind is Kind.STATUS_REQUEST and schedule_format.dialect == reading.format.dialect:
            # One version of the status request goes with several versions of the schedule, so the
            # party's schedule version says more about the answers that it can read.
            formats = answer_formats(Kind.SCHEDULE, schedule_format)
        # A faulty file sets only the acknowledgement's format: it proves nothing about the others.
        kinds = (formats.keys() & {Kind.ACKNOWLEDGEMENT}) if reading.refusal else formats
        wanted = {answer_kind: str(formats[answer_kind]) for answer_kind in kinds}
        is_news = (known | wanted) != known
        if is_news:
            self._used[party] = known | wanted
            self._changed.add(party)

    def flush(self) -> None:
        """Store what `remember` has noted."""
        while self._changed:
            party = self._changed.pop()
            _USED.put(self._connection, party, self._used[party])

    def format_for(self, party: str, kind: Kind) -> Format:
        """Return the format for this kind of document: the fixed one, the used one, or CIM."""
        if party == PUBLIC:
            return CIM
        profile = self._profiles.get(party)
        if profile and (fixed := profile.documents.get(kind) or profile.format):
            return Format.named(fixed)
        used = self._used.get(party, {})
        return Format.named(used[kind]) if kind in used else CIM
