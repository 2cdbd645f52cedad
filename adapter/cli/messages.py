"""A party's commands: sending documents and reading its mailbox."""

import base64
import json
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import click
import msgspec

from adapter.archive.enveloped import without_signature
from adapter.cli.client import Client, Reply, succeeded
from adapter.cli.files import print_findings
from adapter.cli.options import FILE, with_client
from adapter.cli.output import market_time, plain, print_table
from adapter.core.values.messages import Reason
from adapter.documents.api import contents
from adapter.documents.codec import Codec
from adapter.documents.review.locate import Fault

REJECTED, THROTTLED = 422, 429
# How long a document is offered again, when the node asks for that.
RETRY_SECONDS = 10
# In base64 it must fit one header line, and servers and proxies stop at about 8 kB.
MAX_SIGNATURE_BYTES = 6000


def _retry_after(reply: Reply) -> int:
    stated = reply.headers.get("Retry-After", "")
    return max(1, int(stated)) if stated.isdecimal() else 1


def post_document(
    client: Client, body: bytes, signature: bytes = b"", route: str = "documents"
) -> tuple[Reply, tuple[Reason, ...]]:
    """The reply, and the reasons of its acknowledgement."""
    headers = {"Tieline-Signature": base64.b64encode(signature).decode()} if signature else {}
    post = partial(client.request, "POST", f"/api/v1/{route}", body, headers)
    reply, patience = post(), RETRY_SECONDS
    while reply.status == THROTTLED and (seconds := _retry_after(reply)) <= patience:
        click.echo(f"The node did not take it; sending it again in {seconds} s.", err=True)
        time.sleep(seconds)
        reply, patience = post(), patience - seconds
    if reply.status != REJECTED or "Tieline-Entry" not in reply.headers:
        succeeded(reply)
    acknowledgement = Codec().read(without_signature(reply.body)).document
    return reply, acknowledgement.reasons if acknowledgement else ()


def report(reply: Reply, reasons: tuple[Reason, ...], what: str) -> None:
    """Exits with 1 if it is rejected."""
    verdict = "rejected" if reply.status == REJECTED else "accepted"
    when = f"stamped {market_time(reply.headers['Tieline-Stamp'])}"
    if "Tieline-Repeat" in reply.headers:
        when = "earlier; sending the same bytes again changes nothing"
    click.echo(f"{what}: {verdict} as entry {reply.headers['Tieline-Entry']}, {when}")
    for reason in reasons[1:]:
        click.echo(plain(f"  {reason.code} {reason.text}"))
    if reply.status == REJECTED:
        raise SystemExit(1)


def _signature_in(file: Path) -> bytes:
    """DER, or the PEM that `openssl cms -sign -outform PEM` writes."""
    data = contents(file)
    if data.lstrip().startswith(b"-----BEGIN"):
        lines = [line for line in data.splitlines() if b"-----" not in line]
        with suppress(ValueError):
            data = base64.b64decode(b"".join(lines))
    if not data.startswith(b"\x30") or len(data) > MAX_SIGNATURE_BYTES:
        raise click.ClickException(
            f"{file}: expected a detached CMS signature in DER or PEM, of at most "
            f"{MAX_SIGNATURE_BYTES:,} bytes"
        )
    return data


def _try_out(client: Client, file: Path) -> None:
    trial = json.loads(succeeded(client.request("POST", "/api/v1/dry-run", contents(file))).body)
    verdict = "accepted" if trial["accepted"] else "rejected"
    click.echo(plain(f"{file}: would be {verdict}; nothing was submitted"))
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
        _try_out(client, file)
        return
    signed = _signature_in(signature) if signature else b""
    reply, reasons = post_document(client, contents(file), signed)
    if not xml:
        report(reply, reasons, str(file))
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
@with_client
def mailbox(client: Client, entry: int | None, after: int, save: Path | None) -> None:
    """List what the node has sent you, or print one ENTRY exactly as it was sent."""
    if entry:
        click.echo(client.fetch(f"/api/v1/archive/{entry}"), nl=False)
        return
    messages = list(client.mailbox(after))
    rows = ((m["entry"], market_time(m["stamp"]), m["kind"], m["type"], m["id"]) for m in messages)
    print_table(("Entry", "Stamp", "Document", "Type", "Id"), rows, "Nothing new in the mailbox.")
    for message in messages if save else ():
        assert save is not None
        save.mkdir(parents=True, exist_ok=True)
        number = int(message["entry"])
        path = save / Path(str(message["file"])).name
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
    signed = _signature_in(signature or file.with_name(f"{file.name}.p7s"))
    reply, reasons = post_document(client, contents(file), signed, "take-back")
    if reply.status == REJECTED:
        raise click.ClickException(plain(" ".join(reason.text for reason in reasons[1:])))
    click.echo(f"Taken back as entry {reply.headers['Tieline-Entry']}.")
