"""Exporting the evidence for one border and day, as a zip that can be checked without the node."""

import asyncio
import tempfile
import zipfile
from contextlib import ExitStack
from datetime import date
from typing import IO, NamedTuple

from sqlalchemy import Connection

from adapter.archive import bundle
from adapter.archive.bundle import AnchorProof, BundleWriter, Manifest, ManifestEntry
from adapter.core.engine.setup import setup_of
from adapter.core.engine.topics import tag
from adapter.core.market.parties import party_of
from adapter.core.values.faults import Unknown
from adapter.service.callers.tokens import Principal
from adapter.service.disputes import archive
from adapter.service.disputes.anchors import anchor_covering
from adapter.service.evidence.selection import Selection, Selector, too_large
from adapter.service.evidence.state_files import StateFiles
from adapter.service.evidence.timeline import timeline
from adapter.service.node import Node
from adapter.store import journal, search
from adapter.store.prover import Prover
from adapter.store.records import StoredRecords

# Only two exports run at a time, so that they never take the threads that other reads need.
_EXPORTS = asyncio.Semaphore(2)


class Evidence(NamedTuple):
    """A finished bundle and its file name. The file is temporary, and is deleted on closing."""

    name: str
    file: IO[bytes]


async def evidence(node: Node, who: Principal, border: str, day: date, party: str = "") -> Evidence:
    """Export a bundle, and journal that the caller has seen the entries in it.

    A party gets its own bundle. An operator or auditor gets the whole day's, or that of `party`.
    """
    party = archive.queried_party(who, party)
    border = await node.read(_border_named, border)
    if party:
        await node.view(party_of, party)  # This refuses an unknown party.
    with ExitStack() as on_failure:
        file = on_failure.enter_context(tempfile.TemporaryFile())
        async with _EXPORTS:
            selection = await node.read(write_bundle, node, who, border, day, party, file)
        await archive.record_look(
            node, who, how="evidence", entries=(entry for entry, _ in selection.parts.values())
        )
        on_failure.pop_all()
    file.seek(0)
    return Evidence(f"evidence-{border}-{day}-{party or 'all'}.zip", file)


def _border_named(connection: Connection, name: str) -> str:
    """Return the name under which the border's entries are filed, or refuse an unknown one."""
    try:
        return setup_of(StoredRecords(connection)).border(name).name
    except Unknown:
        # The setup lacks a border that an earlier release removed, but the archive has its entries.
        if search.find(connection, [search.tagged(tag("border", name))], limit=1).entries:
            return name
        raise


def write_bundle(
    connection: Connection,
    node: Node,
    who: Principal,
    border: str,
    day: date,
    party: str,
    file: IO[bytes],
) -> Selection:
    """Write `party`'s bundle to `file`, or an auditor's if `party` is empty.

    Return the entries that went into it.
    """
    now = node.clock.now()
    selector = Selector(connection, node.message_io, who, now, border, day)
    selection = selector.of_party(party) if party else selector.whole_day()
    if not selection.parts:
        raise Unknown(f"The archive holds nothing for you on {border} for {day}.")
    prover, items, receipts = Prover(connection), [], selection.receipts(connection)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as zipped:
        writer = BundleWriter(zipped)
        # An entry's *part* says why it is in the bundle: it concerns the "day", or is "context" for
        # that day. For a "withheld" entry, the bundle holds only the proof that the entry exists.
        for entry, part in selection.parts.values():
            included = prover.included(entry)
            receipt = prover.included(receipts[entry.receipt]) if entry.receipt else None
            items.append(ManifestEntry(included.leaf, included.proof, part, receipt))
            if part != "withheld":
                body, signature = journal.content_of(connection, entry.number)
                writer.add_entry(
                    entry, part, body, signature, journal.reading_of(connection, entry)
                )
        if not party:
            # An auditor also gets the records that are needed to decide the entries again.
            StateFiles(connection, node.message_io, selection, now, border, day).add_to(
                writer, prover
            )
        rulebooks = {f"rulebooks/{edition.id}.toml": edition.text for edition in selection.editions}
        for name, text in rulebooks.items():
            writer.add_file(name, text.encode())
        manifest = Manifest(
            format=bundle.CURRENT_FORMAT,
            checkpoint=prover.checkpoint,
            keys=prover.head().keys,
            border=border,
            day=day,
            party=party,
            entries=tuple(items),
            sealed=selection.sealed,
            anchor=_add_anchor(connection, writer, prover, last=max(selection.parts)),
        )
        page = timeline(connection, node.message_io, manifest, selection, list(rulebooks))
        writer.add_file("timeline.html", page.encode())
        writer.finish(manifest, node.keys)
        if not bundle.within_limits(zipped):
            raise too_large()
    return selection


def _add_anchor(
    connection: Connection, writer: BundleWriter, prover: Prover, last: int
) -> AnchorProof | None:
    """Add the earliest anchor that covers entry `last`, and return its proof, or None.

    An *anchor* is a checkpoint with an outside authority's time stamp on it.
    """
    if (anchor := anchor_covering(connection, last)) is None:
        return None
    writer.add_file(bundle.ANCHOR_STATEMENT, anchor.checkpoint.statement())
    writer.add_file(bundle.ANCHOR_REPLY, anchor.reply)
    return AnchorProof(anchor.checkpoint, prover.consistency(anchor.checkpoint.size))
