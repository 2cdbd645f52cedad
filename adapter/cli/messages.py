"""`tieline send`, `mailbox` and `take-back`: sending documents, and reading what the node sent."""

import base64
import json
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import click
import msgspec

from adapter.archive.enveloped import without_signature
from adapter.cli.client import Client, Reply, require_success
from adapter.cli.files import print_findings
from adapter.cli.options import FILE, with_client
from adapter.cli.output import market_time, print_table, printable
from adapter.core.values.messages import Reason
from adapter.documents.api import read_source
from adapter.documents.codec import Codec
from adapter.documents.review.locate import Fault

REJECTED, THROTTLED = 422, 429
# When the node throttles the sender, all waits before further attempts add up to at most this.
RETRY_SECONDS = 10
# In base64 a signature must fit one header line, which servers and proxies limit to about 8 kB.
MAX_SIGNATURE_BYTES = 6000


def _retry_after(reply: Reply) -> int:
    """Return the seconds that the reply's Retry-After header asks for, and at least 1."""
    stated = reply.headers.get("Retry-After", "")
    return max(1, int(stated)) if stated.isdecimal() else 1


def post_document(
    client: Client, body: bytes, signature: bytes = b"", route: str = "documents"
) -> tuple[Reply, tuple[Reason, ...]]:
    """Send a document, and return the reply with the reasons in its acknowledgement.

    The first reason is the verdict, and the others explain it. A rejection is returned like an
    acceptance, and any other failure raises. A throttled document is sent again after a wait.
    """
    headers = {"Tieline-Signature": base64.b64encode(signature).decode()} if signature else {}
    post = partial(client.request, "POST", f"/api/v1/{route}", body, headers)
    reply, seconds_left = post(), RETRY_SECONDS
    while reply.status == THROTTLED and (seconds := _retry_after(reply)) <= seconds_left:
        click.echo(f"The node did not take it; sending it again in {seconds} s.", err=True)
        time.sleep(seconds)
        reply, seconds_left = post(), seconds_left - seconds
    # Only a rejection that was journaled has an acknowledgement to read.
    is_journaled_rejection = reply.status == REJECTED and "Tieline-Entry" in reply.headers
    if not is_journaled_rejection:
        require_success(reply)
    acknowledgement = Codec().read(without_signature(reply.body)).document
    return reply, (acknowledgement.reasons if acknowledgement else ())


def print_verdict(reply: Reply, reasons: tuple[Reason, ...], what: str) -> None:
    """Print the result of `post_document` under the label `what`. Exit with 1 on a rejection."""
    verdict = "rejected" if reply.status == REJECTED else "accepted"
    when = f"stamped {market_time(reply.headers['Tieline-Stamp'])}"
    # With this header, the node already had the same document, and repeats its first answer.
    if "Tieline-Repeat" in reply.headers:
        when = "earlier; sending the same bytes again changes nothing"
    click.echo(f"{what}: {verdict} as entry {reply.headers['Tieline-Entry']}, {when}")
    for reason in reasons[1:]:
        click.echo(printable(f"  {reason.code} {reason.text}"))
    if reply.status == REJECTED:
        raise SystemExit(1)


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
