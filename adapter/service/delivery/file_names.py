"""The names of the files that the node writes into a party's folder.

A name is made from a pattern such as `DEFAULT_NAMES`. Every field is filled with a code or a
number, never with text that a party wrote.
"""

import re

from adapter.archive.entry import Entry
from adapter.core.values.calendar import day_of
from adapter.core.values.codes import NET_POSITION_DOCUMENT, Kind
from adapter.core.values.messages import Document

# This gives 20270112_TPS_<EIC>_<EIC>_001_ACK.xml, say. TPS is the market's term for a trader's
# schedule. `suffix` tells the kind of document, and `ending` is the file's extension.
DEFAULT_NAMES = "{day}_TPS_{sender}_{receiver}_{version}{suffix}.{ending}"
_FIELDS = "day", "sender", "receiver", "version", "suffix", "ending", "kind", "entry", "time"
# A valid pattern consists of safe characters and `{field}`s, and does not begin with a dot.
_VALID_PATTERN = re.compile(rf"(?!\.)([A-Za-z0-9_.-]|\{{({'|'.join(_FIELDS)})\}})+")
# In characters. No field's value is longer than the `suffix` for the longest document kind.
_LONGEST_FIELD, _LONGEST_NAME = 24, 220
_REPORT_SUFFIXES = {
    Kind.ACKNOWLEDGEMENT: "_ACK",
    Kind.ANOMALY: "_ANO",
    Kind.CONFIRMATION: "_CNF_{time}",
}


def require_pattern(pattern: str) -> None:
    """Raise ValueError unless the pattern is well-formed and gives names that are short enough."""
    if not _VALID_PATTERN.fullmatch(pattern):
        fields = " ".join(f"{{{name}}}" for name in _FIELDS)
        raise ValueError(f"names: expected letters, digits, _ . - and any of {fields}")
    if len(pattern.format_map(dict.fromkeys(_FIELDS, "x" * _LONGEST_FIELD))) > _LONGEST_NAME:
        raise ValueError(f"names: expected names of at most {_LONGEST_NAME} characters")


def file_name(pattern: str, own_eic: str, entry: Entry, about: Document | None) -> str:
    """Return the file name for an outgoing entry, by filling in the pattern.

    `about` is the entry's document, or for an acknowledgement the document that it answers.
    """
    kind, time = entry.subject or entry.kind, f"{entry.stamp:%Y-%m-%dT%H-%M-%SZ}"
    suffix = "" if kind == Kind.SCHEDULE else f"_{kind.upper()}"
    if entry.document_type == NET_POSITION_DOCUMENT:
        suffix = "_NET"  # It must not pass for the finalised schedule, which has the same parties.
    sender, receiver, version = own_eic, entry.party, entry.revision
    if kind in _REPORT_SUFFIXES:
        # By market convention a report is named after the party's document that it is about.
        suffix = _REPORT_SUFFIXES[Kind(kind)].format(time=time)
        sender, receiver, version = entry.party, own_eic, _revision_answered(entry, about)
    day = about.interval.first_day if about and about.interval else day_of(entry.stamp)
    return pattern.format(
        day=f"{day:%Y%m%d}",
        sender=sender,
        receiver=receiver,
        version=f"{version:03}",
        suffix=suffix,
        ending=entry.file_name.rpartition(".")[2],
        kind=kind,
        entry=f"{entry.number:06}",
        time=time,
    ).lstrip(".")  # After an empty field, a dot could come first and hide the file.


def _revision_answered(entry: Entry, about: Document | None) -> int:
    """Return the revision of the party's document that a report answers, or 0 if unknown."""
    if about is None:
        return 0
    if entry.subject == Kind.ACKNOWLEDGEMENT:
        return about.revision
    # A report names its `source`, the document that it answers, in its header or in each series.
    revisions = (
        series.source_revision for series in about.series if series.source_party == entry.party
    )
    return about.source_revision or max(revisions, default=0)
