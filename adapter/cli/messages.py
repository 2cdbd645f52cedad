"""A party's commands: sending documents and reading its mailbox."""

from pathlib import Path

import click

from adapter.cli.client import Client, Reply, succeeded
from adapter.cli.options import FILE, with_client
from adapter.cli.output import market_time, plain, print_table
from adapter.core.messages import Reason
from adapter.documents.codec import Codec

REJECTED = 422


def post_document(client: Client, body: bytes) -> tuple[Reply, tuple[Reason, ...]]:
    """The reply, and the reasons of its acknowledgement."""
    reply = client.request("POST", "/api/v1/documents", body)
    if reply.status != REJECTED:
        succeeded(reply)
    acknowledgement = Codec().read(reply.body).document
    return reply, acknowledgement.reasons if acknowledgement else ()


@click.command()
@click.argument("file", type=FILE)
@click.option("--xml", is_flag=True, help="Print the acknowledgement itself.")
@with_client
def send(client: Client, file: Path, xml: bool) -> None:
    """Send a document. Exits with 1 if it is rejected."""
    reply, reasons = post_document(client, file.read_bytes())
    if xml:
        click.echo(reply.body, nl=False)
    else:
        verdict = "rejected" if reply.status == REJECTED else "accepted"
        when = f"stamped {market_time(reply.headers['Tieline-Stamp'])}"
        if "Tieline-Repeat" in reply.headers:
            when = "earlier; sending the same bytes again changes nothing"
        click.echo(f"{file}: {verdict} as entry {reply.headers['Tieline-Entry']}, {when}")
        for reason in reasons[1:]:
            click.echo(plain(f"  {reason.code} {reason.text}"))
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
