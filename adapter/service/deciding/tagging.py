"""The tags and chains under which journal entries are indexed.

A *tag* names something that an entry is about, such as a border, a day or an auction; searches go
by tags. A *chain* is the sequence of all decisions about one border and one day or month. Each
decision has a *trace*, a statement of what it wrote, which also names the previous decision in each
of its chains. So an evidence bundle can prove that it leaves none out.
"""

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

# The prefixes of the tags for a border, and for a day or a month.
_BORDER = tag("border", "")
_PERIODS = tag("day", ""), tag("month", "")


def entry_fields_of(document: Document | None) -> dict[str, Any]:
    """Return the fields of a journal entry that come from its document's header."""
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


def tags_of_outgoing(records: Records, decision: Decision) -> list[frozenset[str]]:
    """Return the tags for each of the decision's outgoing documents.

    An acknowledgement, or a document with no tags of its own, gets the decision's tags.
    """
    borders = {name for name in decision.tags if name.startswith(_BORDER)}
    tag_sets: list[frozenset[str]] = []
    previous = None
    for document in decision.outgoing:
        if previous and _is_broadcast(previous, document):
            tag_sets.append(tag_sets[-1])
            continue
        tags = tags_of(records, None if document.kind is Kind.ACKNOWLEDGEMENT else document)
        if tags and not document.series:
            # Without series, a notice does not say which border it is about.
            tags |= borders
        tag_sets.append(tags or decision.tags)
        previous = document
    return tag_sets


def _is_broadcast(first: Document, second: Document) -> bool:
    """Whether two documents bring the same series to different parties, and so share their tags."""
    same_series = bool(first.series) and first.series is second.series
    return same_series and (first.kind, first.interval) == (second.kind, second.interval)


def chains_of(changes: Changes, tag_sets: Iterable[frozenset[str]]) -> list[str]:
    """Return the chains that a decision belongs to, given its own and its documents' tags.

    A chain's name is a border, a slash and the tag of a day or month. The border is empty if the
    tags name none. A change of conventions also belongs to the conventions' chain.
    """
    chains = {CONVENTIONS_CHAIN} if Conventions in changes else set()
    for tags in set(tag_sets):
        borders = [name.removeprefix(_BORDER) for name in tags if name.startswith(_BORDER)] or [""]
        chains.update(
            f"{border}/{period}"
            for period in tags
            if period.startswith(_PERIODS)
            for border in borders
        )
    return sorted(chains)


def chains_of_day(border: str, day: date) -> list[str]:
    """Return the chains that together hold every decision about a border's day.

    Those are the chains of the day and of its month, each with this border and with no border. The
    chain of that very border and day comes first.
    """
    return [f"{name}/{period}" for name in (border, "") for period in tags_of_day(day)]


def chains_closed_by(records: Records, gate: Gate) -> list[str]:
    """Return the previous day's chains if this is the midnight gate, and otherwise none.

    That gate's trace states the last entry in each of these chains.
    """
    if gate.step is not GateKind.PLAN:  # The midnight gate, which plans the coming days.
        return []
    day = day_of(gate.due) - DAY
    return sorted(
        {chain for border in setup_of(records).borders for chain in chains_of_day(border.name, day)}
    )


def chain_tag(chain: str) -> str:
    return tag("chain", chain)
