"""Verifying a bundle with nothing but the node's certificate: its proofs, rulebooks and results.

Each entry in a bundle has a *part*: "day", "context", or "withheld" if it comes without its bytes.
A bundle is either one party's, whom its manifest then names, or an auditor's with the whole day.
"""

from typing import NamedTuple

from cryptography import x509

from adapter.archive.bundle import FIRST_FORMAT, Bundle
from adapter.archive.entry import Entry, EntryKind
from adapter.archive.proofs import Unproven, decode
from adapter.core.engine.conventions import Conventions
from adapter.core.market.configuration.applying import Configuration
from adapter.service.config.settings import Settings
from adapter.service.deciding.message_io import MessageIO
from adapter.service.evidence.day_replay import DayReplay
from adapter.service.old_releases import untraced
from adapter.service.replay.decisions import LaterRelease
from adapter.service.replay.findings import Difference, Findings
from adapter.service.replay.order_check import SendersAhead, check_order_of_subset
from adapter.service.replay.rereading import offline_message_io
from adapter.store.scratch import scratch_database


class Verdict(NamedTuple):
    """What checking a genuine bundle has found."""

    entries: int
    # The entries that are proved without their bytes.
    withheld: list[int]
    # None for a party's bundle, which cannot be replayed without the other parties' bids.
    replayed: Findings | None


def check_bundle(
    bundle: Bundle, certificate: x509.Certificate, settings: Settings | None = None
) -> Verdict:
    """Verify a bundle, and replay it if it is an auditor's.

    Raise Unproven or Damage unless the bundle is genuine. Results that do not follow from the rules
    raise nothing, and are listed in the verdict. `settings` may name the node's official schemas.
    """
    bundle.check(certificate)
    manifest, configurations, withheld = bundle.manifest, [], []
    for entry, part in bundle.entries():
        if part == "withheld":
            withheld.append(entry.number)
        elif entry.kind is EntryKind.CONFIGURATION:
            body, *_ = bundle.content_of(entry, part)
            configurations.append(decode(body, Configuration, f"entry {entry.number}"))
    if not configurations:
        raise Unproven("it holds no configuration")
    texts = {
        edition.text.encode()
        for configuration in configurations
        for edition in configuration.editions
    }
    for name in manifest.files:
        if name.startswith("rulebooks/") and bundle.read(name) not in texts:
            raise Unproven(f"{name} is no rulebook that the journal holds")
    ahead, order_faults = _check_order(bundle)
    if order_faults:
        raise Unproven(str(order_faults[0]))
    replayed = None
    if not manifest.party:
        message_io = offline_message_io(manifest.checkpoint.origin, settings)
        try:
            replayed = _replay_day(bundle, message_io, configurations, ahead)
        except LaterRelease as error:
            raise Unproven(str(error)) from None
    return Verdict(len(manifest.entries), withheld, replayed)


def _check_order(bundle: Bundle) -> tuple[dict[int, SendersAhead], list[Difference]]:
    """Check the order of deciding, and return the senders ahead of each entry, and the faults.

    A sender is *ahead* if it had an earlier message that was still undecided. The replay needs to
    know that, since a rule may have to wait for such a message.
    """
    parts = dict(bundle.entries())

    def body_of(entry: Entry) -> bytes:
        if parts[entry] == "withheld":
            return b""
        body, *_ = bundle.content_of(entry, parts[entry])
        return body

    return check_order_of_subset(parts, bundle.receipts(), body_of)


def _replay_day(
    bundle: Bundle,
    message_io: MessageIO,
    configurations: list[Configuration],
    ahead: dict[int, SendersAhead],
) -> Findings:
    """Decide the bundle's day again, and return the findings."""

    def attempt(assumed: Conventions | None) -> Findings:
        with scratch_database() as scratch:
            return DayReplay(bundle, scratch, message_io, ahead).run(assumed)

    if bundle.manifest.format != FIRST_FORMAT:
        return attempt(assumed=None)  # The usual case: the bundle has its own conventions.
    # This bundle is from release 0.1.0, which did not journal its conventions (such as holidays).
    # Try each set that it may have had, until one gives no differences.
    stamps = [entry.stamp for entry, _ in bundle.entries()]
    editions = [edition for configuration in configurations for edition in configuration.editions]
    try:
        years = range(stamps[0].year, stamps[-1].year + 1)
        candidates = untraced.possible(message_io.conventions, editions, years)
    except NotImplementedError as error:  # A rulebook names a country with unknown holidays.
        raise Unproven(f"its configuration is not valid: {error}") from None
    return untraced.best(attempt, lambda findings: not findings.differences, candidates)
