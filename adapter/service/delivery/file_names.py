"""What an outgoing file is called. Every part is a code or a number, never a party's text."""

import re

from adapter.archive.entry import Entry
from adapter.core.values.calendar import day_of
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document

DEFAULT_NAMES = "{day}_TPS_{sender}_{receiver}_{version}{suffix}.{ending}"
_FIELDS = "day", "sender", "receiver", "version", "suffix", "ending", "kind", "entry", "time"
_PATTERN = re.compile(rf"(?!\.)([A-Za-z0-9_.-]|\{{({'|'.join(_FIELDS)})\}})+")
# The longest value of a field is a suffix with the longest kind.
_LONGEST_FIELD, _LONGEST_NAME = 24, 220
_REPORTS = {Kind.ACKNOWLEDGEMENT: "_ACK", Kind.ANOMALY: "_ANO", Kind.CONFIRMATION: "_CNF_{time}"}


def require_pattern(names: str) -> None:
    if not _PATTERN.fullmatch(names):
        fields = " ".join(f"{{{name}}}" for name in _FIELDS)
        raise ValueError(f"names: expected letters, digits, _ . - and any of {fields}")
    if len(names.format_map(dict.fromkeys(_FIELDS, "x" * _LONGEST_FIELD))) > _LONGEST_NAME:
        raise ValueError(f"names: expected names of at most {_LONGEST_NAME} characters")


def file_name(names: str, own_eic: str, entry: Entry, about: Document | None) -> str:
    """`about` is the entry's document, or for an acknowledgement the one that it answers."""
    kind, time = entry.subject or entry.kind, f"{entry.stamp:%Y-%m-%dT%H-%M-%SZ}"
    suffix = "" if kind == Kind.SCHEDULE else f"_{kind.upper()}"
    sender, receiver, version = own_eic, entry.party, entry.revision
    if kind in _REPORTS:
        # By custom a report bears the name of the schedule that it is about.
        suffix = _REPORTS[Kind(kind)].format(time=time)
        sender, receiver, version = entry.party, own_eic, _revision_answered(entry, about)
    day = about.interval.first_day if about and about.interval else day_of(entry.stamp)
    return names.format(
        day=f"{day:%Y%m%d}",
        sender=sender,
        receiver=receiver,
        version=f"{version:03}",
        suffix=suffix,
        ending=entry.file_name.rpartition(".")[2],
        kind=kind,
        entry=f"{entry.number:06}",
        time=time,
    ).lstrip(".")


def _revision_answered(entry: Entry, about: Document | None) -> int:
    if about is None:
        return 0
    if entry.subject == Kind.ACKNOWLEDGEMENT:
        return about.revision
    own = (one.source_revision for one in about.series if one.source_party == entry.party)
    return about.source_revision or max(own, default=0)
