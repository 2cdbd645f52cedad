"""`tieline verify`: checking evidence with no server and no database."""

from collections.abc import Iterator
from hashlib import file_digest
from pathlib import Path

import click
from cryptography import x509

from adapter.archive import timestamps
from adapter.archive.bundle import Bundle
from adapter.archive.proofs import Receipt, Unproven, decode
from adapter.archive.verifier import Damage
from adapter.cli.options import FILE
from adapter.cli.output import printable
from adapter.cli.proof_files import is_json, read_certificate_file, read_small_file
from adapter.core.values.calendar import local
from adapter.service.config.settings import load_settings
from adapter.service.disputes import narration
from adapter.service.evidence.check import check_bundle
from adapter.service.replay.findings import Findings


@click.command()
@click.argument("file", type=FILE)
@click.option(
    "--certificate", type=FILE, required=True, help="The node's, from a source that you trust."
)
@click.option("--message", type=FILE, help="For a receipt: the file that it must be for.")
@click.option("--timestamp-certificate", type=FILE, help="For a bundle: demand a time stamp.")
# Release 0.1.0 did not journal its code tables, so checking its entries may need the settings.
@click.option(
    "--config", type=FILE, help="The node's settings, for its official schemas or 0.1.0's codes."
)
def verify(
    file: Path,
    certificate: Path,
    message: Path | None,
    timestamp_certificate: Path | None,
    config: Path | None,
) -> None:
    """Check an evidence bundle or a receipt. Exits with 1, saying what does not hold."""
    trusted, is_receipt = read_certificate_file(certificate), is_json(file)
    misplaced_option = timestamp_certificate if is_receipt else message
    if misplaced_option:
        raise click.UsageError("--message is for a receipt, --timestamp-certificate for a bundle.")
    try:
        if is_receipt:
            report = _verify_receipt(file, trusted, message)
        else:
            report = _verify_bundle(file, trusted, timestamp_certificate, config)
        for line in report:
            click.echo(printable(line))
    except (Unproven, Damage) as fault:
        raise click.ClickException(printable(f"{file} does not hold: {fault}.")) from None


def _verify_receipt(file: Path, trusted: x509.Certificate, message: Path | None) -> Iterator[str]:
    """Check a receipt, and that it is for the file `message` if given. Yield the report's lines."""
    # "it" is what an error message calls the file.
    receipt = decode(read_small_file(file), Receipt, "it")
    entry = receipt.check([trusted])
    if message:
        with message.open("rb") as content:
            if file_digest(content, "sha256").digest() != entry.digest:
                raise Unproven(f"entry {entry.number} has other bytes than {message}")
    yield f"The receipt is genuine: entry {entry.number} of {receipt.checkpoint.origin}'s log."
    yield f"{narration.title(entry)}; party {entry.party or 'none'}; {entry.outcome}."
    yield f"Stamped {narration.exact_local(entry.stamp)}."
    yield f"It is for exactly {message}." if message else f"SHA-256 {entry.digest.hex()}."


def _verify_bundle(
    file: Path, trusted: x509.Certificate, authority: Path | None, config: Path | None
) -> Iterator[str]:
    """Check an evidence bundle, and yield the report's lines.

    With the certificate of a time-stamp `authority`, the bundle must have a time stamp from it.
    """
    settings = load_settings(config) if config else None
    with file.open("rb") as content:
        bundle = Bundle(content)
        verdict = check_bundle(bundle, trusted, settings)
        anchor = bundle.anchor  # The time stamp from an outside authority, if it has one.
    manifest, checkpoint = bundle.manifest, bundle.manifest.checkpoint
    if authority and anchor is None:
        raise Unproven("it has no time stamp")
    timestamped_at = (
        timestamps.verified_time(anchor, read_certificate_file(authority))
        if anchor and authority
        else None
    )
    yield (
        f"The bundle is genuine: {manifest.border}, {manifest.day}, "
        f"{f'for {manifest.party}' if manifest.party else 'the whole day'}."
    )
    yield (
        f"Its {verdict.entries} entries are in the log of {checkpoint.size} that "
        f"{checkpoint.origin} signed at {local(checkpoint.at)}."
    )
    if timestamped_at:
        yield f"The time-stamp authority saw them by {local(timestamped_at)}."
    elif anchor:
        yield "Its time stamp was not checked; that needs --timestamp-certificate."
    if verdict.withheld:
        yield f"Proven without their text: entries {', '.join(map(str, verdict.withheld))}."
    if verdict.replayed:
        yield from _report_replay(verdict.replayed)
    else:
        yield "It lacks the other parties' messages, so nothing was cleared or matched again."


def _report_replay(replayed: Findings) -> Iterator[str]:
    """Yield the report on deciding a bundle's entries again. Then raise if anything differed."""
    if replayed.sealed:
        yield f"Sealed and left out: entries {', '.join(map(str, replayed.sealed))}."
    yield f"Cleared again: {', '.join(sorted(replayed.cleared)) or 'no auction'}."
    yield f"Matched again: {'; '.join(sorted(replayed.matched)) or 'no nominations'}."
    yield from replayed.remarks()
    if replayed.differences:
        raise Unproven("what the node did does not follow from what it received")
    yield f"{replayed.decisions} decisions and {replayed.documents} documents follow the rules."
