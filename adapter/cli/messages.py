"""`tieline send`, `mailbox` and `take-back`: sending documents, and reading what the node sent."""

import base64
import json
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

import click
import msgspec

from adapter.archive.enveloped import without_signature
from adapter.cli.client import Client, Reply, reporting_errors, require_success
from adapter.cli.files import print_findings
from adapter.cli.options import FILE, with_client
from adapter.cli.output import market_time, print_table, printable
from adapter.client import trader
from adapter.client.errors import ClientError, Rejected
from adapter.client.results import Accepted
from adapter.client.retries import Retries
from adapter.client.submitting import REJECTED as REJECTED
from adapter.client.submitting import submit
from adapter.core.values.calendar import local
from adapter.core.values.messages import Reason
from adapter.documents.api import read_source
from adapter.documents.codec import Codec
from adapter.documents.review.locate import Fault

# In base64 a signature must fit one header line, which servers and proxies limit to about 8 kB.
MAX_SIGNATURE_BYTES = 6000


def _pause(seconds: float, cause: ClientError) -> None:
    click.echo(printable(f"Trying again in {seconds:g} s: {cause}"), err=True)
    time.sleep(seconds)


# Someone is waiting at the terminal, so a command gives up sooner than a program would.
_RETRIES = Retries(attempts=3, seconds=10, pause=_pause)


def trader_at(client: Client) -> trader.Client:
    """Return the library's client for the same node and caller."""
    try:
        return trader.Client(
            client.url,
            client.token,
            tls=client.tls,
            retries=_RETRIES,
            timeout_seconds=client.timeout_seconds,
        )
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def post_document(
    client: Client, body: bytes, signature: bytes = b"", route: str = "documents"
) -> tuple[Reply, tuple[Reason, ...]]:
    """Send a document, and return the reply with the reasons in its acknowledgement.

    The first reason is the verdict, and the others explain it. A rejection is returned like an
    acceptance, and any other failure raises. The document is sent again where that is safe.
    """
    with reporting_errors():
        reply = submit(client, body, _RETRIES, signature, route)
    acknowledgement = Codec().read(without_signature(reply.body)).document
    return reply, (acknowledgement.reasons if acknowledgement else ())


def _print_outcome(
    headline: str, entry: int, stamp: datetime, repeated: bool, reasons: Sequence[Reason]
) -> None:
    when = "earlier; sending the same bytes again changes nothing"
    click.echo(f"{headline} as entry {entry}, {when if repeated else f'stamped {local(stamp)}'}")
    for reason in reasons:
        click.echo(printable(f"  {reason.code} {reason.text}"))


def print_verdict(reply: Reply, reasons: tuple[Reason, ...], what: str) -> None:
    """Print the result of `post_document` under the label `what`. Exit with 1 on a rejection."""
    _print_outcome(
        f"{what}: {'rejected' if reply.status == REJECTED else 'accepted'}",
        int(reply.headers["Tieline-Entry"]),
        datetime.fromisoformat(reply.headers["Tieline-Stamp"]),
        # With this header, the node already had the same document, and repeats its first answer.
        "Tieline-Repeat" in reply.headers,
        reasons[1:],
    )
    if reply.status == REJECTED:
        raise SystemExit(1)


def print_accepted(accepted: Accepted, what: str) -> None:
    _print_outcome(
        f"{what}: accepted", accepted.entry, accepted.stamp, accepted.repeated, accepted.warnings
    )
    for note in accepted.notes:
        click.echo(printable(f"  {note}"))


@contextmanager
def printing_rejection(what: str) -> Iterator[None]:
    """If the block's document is rejected, print why under the label `what`, and exit with 1."""
    try:
        yield
    except Rejected as error:
        _print_outcome(f"{what}: rejected", error.entry, error.stamp, False, error.reasons)
        raise SystemExit(1) from None


def _read_signature(file: Path) -> bytes:
    """Return the CMS signature in a file as DER. The file may also hold it as PEM."""
    data = read_source(file)
    if data.lstrip().startswith(b"-----BEGIN"):
        lines = [line for line in data.splitlines() if b"-----" not in line]
        with suppress(ValueError):
            data = base64.b64decode(b"".join(lines))
    # DER begins with 0x30, the tag of an ASN.1 sequence.
    if not data.startswith(b"\x30") or len(data) > MAX_SIGNATURE_BYTES:
        raise click.ClickException(
            f"{file}: expected a detached CMS signature in DER or PEM, of at most "
            f"{MAX_SIGNATURE_BYTES:,} bytes"
        )
    return data


def _dry_run(client: Client, file: Path) -> None:
    """Have the node check a file without submitting it. Exit with 1 if it would be rejected."""
    trial = json.loads(
        require_success(client.request("POST", "/api/v1/dry-run", read_source(file))).body
    )
    verdict = "accepted" if trial["accepted"] else "rejected"
    click.echo(printable(f"{file}: would be {verdict}; nothing was submitted"))
    print_findings(*(msgspec.convert(trial[key], list[Fault]) for key in ("faults", "warnings")))
    for sentence in trial.get("changes", ()):  # An older node gives none.
        click.echo(printable(f"  {sentence}"))
    if not trial["accepted"]:
        raise SystemExit(1)


@click.command()
@click.argument("file", type=FILE)
@click.option("--xml", is_flag=True, help="Print the acknowledgement itself.")
@click.option("--dry-run", is_flag=True, help="Make every check, but submit nothing.")
@click.option("--signature", type=FILE, help="A detached CMS signature over the file.")
@with_client
def send(client: Client, file: Path, xml: bool, dry_run: bool, signature: Path | None) -> None:
    """Send a document: XML, CSV or xlsx. Exits with 1 if it is rejected."""
    if dry_run and (xml or signature):
        raise click.UsageError("A dry run has no acknowledgement and checks no signature.")
    if dry_run:
        _dry_run(client, file)
        return
    signed = _read_signature(signature) if signature else b""
    reply, reasons = post_document(client, read_source(file), signed)
    if not xml:
        print_verdict(reply, reasons, str(file))
        return
    click.echo(reply.body, nl=False)
    if reply.status == REJECTED:
        raise SystemExit(1)


@click.command()
@click.argument("entry", type=click.IntRange(min=1), required=False)
@click.option("--after", type=click.IntRange(min=0), default=0, help="Only entries above this one.")
@click.option(
    "--save",
    type=click.Path(file_okay=False, path_type=Path),
    help="Also write each message and its signature into this folder.",
)
@click.option(
    "--wait",
    metavar="SECONDS",
    type=click.IntRange(0, 300),
    default=0,
    help="If there is nothing new, wait up to this long for mail.",
)
@with_client
def mailbox(client: Client, entry: int | None, after: int, save: Path | None, wait: int) -> None:
    """List what the node has sent you, or print one ENTRY exactly as it was sent."""
    if entry:
        click.echo(client.fetch(f"/api/v1/archive/{entry}"), nl=False)
        return
    messages = list(client.mailbox(after, wait))
    rows = (
        (
            message["entry"],
            market_time(message["stamp"]),
            *(message[name] for name in ("kind", "type", "id")),
            *(message.get(name) for name in ("auction", "border", "day")),
        )
        for message in messages
    )
    headings = "Entry", "Stamp", "Document", "Type", "Id", "Auction", "Border", "Day"
    print_table(headings, rows, "Nothing new in the mailbox.")
    if not save:
        return
    for message in messages:
        save.mkdir(parents=True, exist_ok=True)
        number = int(message["entry"])
        path = save / Path(str(message["file"])).name  # `.name` keeps the file inside the folder.
        path.write_bytes(client.fetch(f"/api/v1/archive/{number}"))
        Path(f"{path}.p7s").write_bytes(client.fetch(f"/api/v1/archive/{number}/signature"))


@click.command("take-back")
@click.argument("file", type=FILE)
@click.option("--signature", type=FILE, help="The node's own, detached.  [default: FILE.p7s]")
@with_client
def take_back(client: Client, file: Path, signature: Path | None) -> None:
    """After a restore, hand the node a document that it had sent the neighbour in the lost time.

    Total results, a confirmed transfer, a schedule or a final confirmation then take effect again.
    """
    signed = _read_signature(signature or file.with_name(f"{file.name}.p7s"))
    reply, reasons = post_document(client, read_source(file), signed, route="take-back")
    if reply.status == REJECTED:
        raise click.ClickException(printable(" ".join(reason.text for reason in reasons[1:])))
    click.echo(f"Taken back as entry {reply.headers['Tieline-Entry']}.")
