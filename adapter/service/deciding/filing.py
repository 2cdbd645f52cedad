"""What an entry is filed under: the tags that a search goes by, and the chains of its days."""

from collections.abc import Iterable
from datetime import date
from typing import Any

from adapter.archive.trace import CONVENTIONS_CHAIN
from adapter.core.decide import Decision
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.records import Changes, Records
from adapter.core.engine.setup import setup_of
from adapter.core.engine.topics import Topics, tag, tags_of_day
from adapter.core.values.calendar import DAY, day_of
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document

_BORDER, _PERIODS = tag("border", ""), (tag("day", ""), tag("month", ""))


def describe(document: Document | None) -> dict[str, Any]:
    """The fields of an entry that a document gives."""
    if document is None:
        return {}
    return {
        "subject": document.kind,
        "document_type": document.type,
        "document_id": document.id,
        "revision": document.revision,
    }


def tags_of(records: Records, document: Document | None) -> frozenset[str]:
    topics = Topics()
    if document:
        topics.add_document(document, setup_of(records))
    return frozenset(topics.tags)


def tags_of_mail(records: Records, decision: Decision) -> list[frozenset[str]]:
    borders = {one for one in decision.tags if one.startswith(_BORDER)}
    found = []
    for document in decision.outgoing:
        tags = tags_of(records, None if document.kind is Kind.ACKNOWLEDGEMENT else document)
        if tags and not document.series:
            # Without series, a notice does not say which border it is about.
            tags |= borders
        found.append(tags or decision.tags)
    return found


def chains_of(changes: Changes, tag_sets: Iterable[frozenset[str]]) -> list[str]:
    """One for each border and day or month that an entry, or anything it caused, is about."""
    chains = {CONVENTIONS_CHAIN} if Conventions in changes else set()
    for tags in set(tag_sets):
        borders = [one.removeprefix(_BORDER) for one in tags if one.startswith(_BORDER)] or [""]
        chains.update(f"{b}/{one}" for one in tags if one.startswith(_PERIODS) for b in borders)
    return sorted(chains)


def chains_of_day(border: str, day: date) -> list[str]:
    """Between them they hold every decision about that day. That of the day itself comes first."""
    return [f"{name}/{period}" for name in (border, "") for period in tags_of_day(day)]


def closed_by(records: Records, gate: Gate) -> list[str]:
    """The gate at midnight states how far the chains of the day before had come."""
    if gate.step is not GateKind.PLAN:
        return []
    day = day_of(gate.due) - DAY
    return sorted({one for b in setup_of(records).borders for one in chains_of_day(b.name, day)})


def chain_tag(chain: str) -> str:
    return tag("chain", chain)
