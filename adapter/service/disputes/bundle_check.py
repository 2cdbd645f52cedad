"""Verifying a bundle with nothing but a certificate: its proofs, its rulebooks and its results."""

from collections.abc import Iterator
from typing import NamedTuple

from cryptography import x509

from adapter.archive.bundle import Bundle
from adapter.archive.entry import EntryKind
from adapter.archive.proofs import Unproven, decode
from adapter.core.market.planning import Configuration
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.disputes.day_replay import Content, DayReplay, Replayed
from adapter.service.disputes.rereading import offline_correspondence


class Verdict(NamedTuple):
    entries: int
    withheld: list[int]
    # None for a party's bundle, which lacks the others' bids.
    replayed: Replayed | None


def check_bundle(
    bundle: Bundle, certificate: x509.Certificate, correspondence: Correspondence | None = None
) -> Verdict:
    """Raises Unproven or Damage unless the bundle is genuine. Its results may still differ."""
    bundle.check(certificate)
    manifest, configurations, withheld = bundle.manifest, [], []
    for entry, part in bundle.entries():
        if part == "withheld":
            withheld.append(entry.number)
        elif entry.kind is EntryKind.CONFIGURATION:
            body, _ = bundle.content_of(entry, part)
            configurations.append(decode(body, Configuration, f"entry {entry.number}"))
    if not configurations:
        raise Unproven("it holds no configuration")
    texts = {edition.text.encode() for one in configurations for edition in one.editions}
    for name in manifest.files:
        if name.startswith("rulebooks/") and bundle.read(name) not in texts:
            raise Unproven(f"{name} is no rulebook that the journal holds")
    replayed = None
    if not manifest.party:
        try:
            reader = correspondence or offline_correspondence(configurations[-1].setup)
        except ValueError as error:
            raise Unproven(f"its configuration is not valid: {error}") from None
        replay = DayReplay(manifest.border, manifest.day, manifest.sealed)
        replayed = replay.run(_contents(bundle), reader)
    return Verdict(len(manifest.entries), withheld, replayed)


def _contents(bundle: Bundle) -> Iterator[Content]:
    for entry, part in bundle.entries():
        yield entry, part, *((b"", b"") if part == "withheld" else bundle.content_of(entry, part))
