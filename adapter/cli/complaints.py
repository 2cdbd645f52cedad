"""`tieline complaint`: filing a complaint, and listing complaints with their state."""

from pathlib import Path

import click

from adapter.cli.client import Client
from adapter.cli.options import DAY, FILE, with_client
from adapter.cli.output import print_table


@click.group()
def complaint() -> None:
    """File and list complaints. The operator answers with `tieline action answer-complaint`."""


@complaint.command("file")
@click.option("--border", required=True)
@click.option(
    "--rights",
    type=click.Choice(["daily", "long_term", "intraday"]),
    default="daily",
    show_default=True,
)
@click.option("--day", type=DAY, required=True, help="The day of the event or document.")
@click.option("--contact", required=True, help="A name, with e-mail address and telephone.")
@click.option("--subject", required=True)
@click.option("--description", required=True)
@click.option("--entry", "entries", type=int, multiple=True, help="A journal entry, as evidence.")
@click.option("--attach", type=FILE, multiple=True, help="A file, as evidence.")
@with_client
def file_complaint(client: Client, attach: tuple[Path, ...], **fields: object) -> None:
    """File a complaint. A signed receipt comes to your mailbox."""
    attachments = [{"name": path.name, "content": path.read_bytes()} for path in attach]
    filed = client.call("POST", "/api/v1/complaints", {**fields, "attachments": attachments})
    click.echo(f"Filed as {filed['id']}, entry {filed['entry']}.")


@complaint.command("list")
@with_client
def list_complaints(client: Client) -> None:
    """List your complaints. The operator sees all."""
    keys = "id", "party", "day", "subject", "state", "escalates_after", "answer"
    rows = (
        [filed[key] for key in keys]
        for filed in client.call("GET", "/api/v1/complaints")["complaints"]
    )
    print_table([key.replace("_", " ").capitalize() for key in keys], rows, "No complaints.")
