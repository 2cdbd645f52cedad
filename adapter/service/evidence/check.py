"""Verifying a bundle with nothing but a certificate: its proofs, its rulebooks and its results."""

from typing import NamedTuple

from cryptography import x509

from adapter.archive.bundle import FIRST_FORMAT, Bundle
from adapter.archive.entry import Entry, EntryKind
from adapter.archive.proofs import Unproven, decode
from adapter.core.engine.conventions import Conventions
from adapter.core.market.planning import Configuration
from adapter.service.config.settings import Settings
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.evidence.day_replay import DayReplay
from adapter.service.old_releases import untraced
from adapter.service.replay.decisions import LaterRelease
from adapter.service.replay.findings import Difference, Findings
from adapter.service.replay.order_check import Ahead, check_part
from adapter.service.replay.rereading import offline
from adapter.store.scratch import scratch_database


class Verdict(NamedTuple):
    entries: int
    withheld: list[int]
    # None for a party's bundle, which lacks the others' bids.
    replayed: Findings | None


def check_bundle(
    bundle: Bundle, certificate: x509.Certificate, settings: Settings | None = None
) -> Verdict:
    """Raises Unproven or Damage unless the bundle is genuine. Its results may still differ."""
    bundle.check(certificate)
    manifest, configurations, withheld = bundle.manifest, [], []
    for entry, part in bundle.entries():
        if part == "withheld":
            withheld.append(entry.number)
        elif entry.kind is EntryKind.CONFIGURATION:
            body = bundle.content_of(entry, part)[0]
            configurations.append(decode(body, Configuration, f"entry {entry.number}"))
    if not configurations:
        raise Unproven("it holds no configuration")
    texts = {edition.text.encode() for one in configurations for edition in one.editions}
    for name in manifest.files:
        if name.startswith("rulebooks/") and bundle.read(name) not in texts:
            raise Unproven(f"{name} is no rulebook that the journal holds")
    ahead, disorder = _order_in(bundle)
    if disorder:
        raise Unproven(str(disorder[0]))
    replayed = None
    if not manifest.party:
        reader = offline(manifest.checkpoint.origin, settings)
        try:
            replayed = _replayed(bundle, reader, configurations, ahead)
        except LaterRelease as error:
            raise Unproven(str(error)) from None
    return Verdict(len(manifest.entries), withheld, replayed)


def _order_in(bundle: Bundle) -> tuple[dict[int, Ahead], list[Difference]]:
    parts = dict(bundle.entries())

    def body_of(entry: Entry) -> bytes:
        return b"" if parts[entry] == "withheld" else bundle.content_of(entry, parts[entry])[0]

    return check_part(parts, bundle.receipts(), body_of)


def _replayed(
    bundle: Bundle,
    reader: Correspondence,
    configurations: list[Configuration],
    ahead: dict[int, Ahead],
) -> Findings:
    def attempt(assumed: Conventions | None) -> Findings:
        with scratch_database() as scratch:
            return DayReplay(bundle, scratch, reader, ahead).run(assumed)

    if bundle.manifest.format != FIRST_FORMAT:
        return attempt(None)
    stamps = [entry.stamp for entry, _ in bundle.entries()]
    editions = [edition for one in configurations for edition in one.editions]
    try:
        years = range(stamps[0].year, stamps[-1].year + 1)
        possible = untraced.possible(reader.conventions, editions, years)
    except NotImplementedError as error:
        raise Unproven(f"its configuration is not valid: {error}") from None
    return untraced.best(attempt, lambda found: not found.differences, possible)
