"""A bundle's timeline.html, which lists the day's entries for people to read. It proves nothing.

Each entry in a bundle has a `Part`. It concerns the "day", or is "withheld" (listed without its
bytes), or is "context" that the day depends on, which the page only counts. An intraday day has
hundreds of gates, so each run of them between two other entries is folded into one row.
"""

from collections.abc import Sequence
from functools import cache
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import msgspec
from sqlalchemy import Connection

from adapter.archive.bundle import Manifest, Part, path_of
from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.core.engine.setup import setup_of
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.sessions import WINDOW_ID, Session
from adapter.service.deciding.message_io import MessageIO
from adapter.service.disputes import narration
from adapter.service.evidence.selection import Selection
from adapter.store import journal
from adapter.store.records import StoredRecords

if TYPE_CHECKING:
    from jinja2 import Template


class _Row(NamedTuple):
    entry: Entry
    time: str
    title: str
    remarks: list[str]
    # The path of the entry's bytes in the bundle; empty if they are withheld.
    file: str


def _folded(rows: Sequence[_Row]) -> list[list[_Row]]:
    """Group the rows: adjacent gates of intraday windows together, and every other row alone."""

    def key(row: _Row) -> int:
        is_routine = _is_window_gate(row.entry) and row.entry.outcome is Outcome.ACCEPTED
        return -1 if is_routine else row.entry.number

    return [list(run) for _, run in groupby(rows, key)]


def _is_window_gate(entry: Entry) -> bool:
    return entry.kind is EntryKind.GATE and bool(WINDOW_ID.fullmatch(entry.document_id))


@cache
def _template() -> "Template":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("adapter.service.evidence")
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return pages.get_template("timeline.html")


def timeline(
    connection: Connection,
    message_io: MessageIO,
    manifest: Manifest,
    selection: Selection,
    rulebooks: Sequence[str],
) -> str:
    """Render the page. `rulebooks` are the paths of the rulebook files in the bundle."""
    records = StoredRecords(connection)

    def remarks(entry: Entry, part: Part) -> list[str]:
        if part == "withheld":
            return ["Its text is left out, since it may name other traders."]
        if entry.kind is EntryKind.ACTION:
            body, _ = journal.content_of(connection, entry.number)
            facts = msgspec.json.decode(body).items()
            stated = (f"{field}: {value}" for field, value in facts if value not in (None, ""))
            return ["; ".join(stated)]
        if entry.outcome is Outcome.REPEAT:
            return [f"The same bytes as entry {entry.cause}; nothing changed."]
        if _is_window_gate(entry) and (window := records.get(Session, entry.document_id)):
            return [f"For {window.span.local()}."]
        if entry.direction is not Way.IN:
            return []
        # `seal` names the auctions that the message bids in. The first ten get a remark.
        # Continuous allocation has no single gate, and a late request's rejection names its own.
        auctions = (records.get(Auction, name) for name in entry.seal[:10])
        timing = [
            f"Came {narration.against_gate(entry.stamp, auction)}."
            for auction in auctions
            if auction and not auction.continuous
        ]
        return timing + narration.why_rejected(connection, message_io, entry)

    rows = [
        _Row(
            entry,
            narration.exact_local(entry.stamp),
            narration.title(entry),
            remarks(entry, part),
            path_of(entry, part) if part == "day" else "",
        )
        for entry, part in selection.parts.values()
        if part != "context"
    ]
    return _template().render(
        node=setup_of(records),
        manifest=manifest,
        signed_at=narration.exact_local(manifest.checkpoint.at),
        rows=rows,
        groups=_folded(rows),
        context=len(selection.parts) - len(rows),
        rulebooks=rulebooks,
    )
