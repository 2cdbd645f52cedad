"""The operator's commands for parties, tokens and deliveries."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

import click

from adapter.cli.client import Client
from adapter.cli.options import FILE, with_client
from adapter.cli.output import market_time, print_table


def _show_token(issued: dict[str, Any]) -> None:
    """Only the token goes to standard output, so that it can be redirected into a file."""
    click.echo(f"Token {issued['token_id']} for {issued['eic']}; it is shown only once:", err=True)
    click.echo(issued["token"])


@click.group()
def party() -> None:
    """Register and list the parties of a running node."""


@party.command("add")
@click.argument("eic")
@click.option("--name", required=True)
@click.option(
    "--role", type=click.Choice(["trader", "tso", "auditor"]), default="trader", show_default=True
)
@click.option("--border", "borders", multiple=True, help="Admit it only here; may be repeated.")
@click.option("--group", default="", help="Related companies share a group.")
@with_client
def add_party(client: Client, borders: tuple[str, ...], **fields: str) -> None:
    """Register a party and print its first token."""
    _show_token(client.call("POST", "/api/v1/parties", {**fields, "borders": borders or None}))


@party.command("list")
@with_client
def list_parties(client: Client) -> None:
    """List the registered parties."""
    rows = (
        (
            p["eic"],
            p["name"],
            p["role"],
            "all" if p["borders"] is None else " ".join(p["borders"]),
            p["group"],
            "excluded" if p["excluded"] else "",
        )
        for p in client.call("GET", "/api/v1/parties")["parties"]
    )
    empty = "No parties yet. Register one with: tieline party add EIC --name NAME"
    print_table(("EIC", "Name", "Role", "Borders", "Group", "Standing"), rows, empty)


@party.command("push")
@click.argument("eic")
@click.option("--to", help="Where to post the party's messages.")
@click.option("--their-token-file", type=FILE, help="Holds the token that the party issued to us.")
@click.option("--off", is_flag=True, help="Stop pushing; the party reads its mailbox.")
@with_client
def push(
    client: Client, eic: str, to: str | None, their_token_file: Path | None, off: bool
) -> None:
    """Push a party's messages to it over HTTP."""
    if bool(to) == off:
        raise click.UsageError("Give either --to or --off.")
    path = f"/api/v1/parties/{quote(eic, safe='')}/push"
    secret = their_token_file.read_text("utf-8-sig", "replace").strip() if their_token_file else ""
    client.call("PUT", path, {"url": to, "token": secret}) if to else client.call("DELETE", path)
    click.echo(f"Messages for {eic} " + (f"go to {to}." if to else "wait in its mailbox."))


@click.group()
def token() -> None:
    """Issue, list and revoke tokens."""


@token.command("issue")
@click.argument("eic")
@with_client
def issue_token(client: Client, eic: str) -> None:
    """Print a further token for a party, or for the operator under the node's own code."""
    _show_token(client.call("POST", f"/api/v1/parties/{quote(eic, safe='')}/tokens"))


@token.command("list")
@with_client
def list_tokens(client: Client) -> None:
    """List all tokens, without their secrets."""
    rows = (
        (
            t["id"],
            t["party"],
            t["role"],
            market_time(t["issued"]),
            t["revoked"] and market_time(t["revoked"]),
        )
        for t in client.call("GET", "/api/v1/tokens")["tokens"]
    )
    print_table(("Id", "Party", "Role", "Issued", "Revoked"), rows)


@token.command("revoke")
@click.argument("token_id", metavar="ID")
@with_client
def revoke_token(client: Client, token_id: str) -> None:
    """Revoke a token at once."""
    revoked = client.call("DELETE", f"/api/v1/tokens/{quote(token_id, safe='')}")
    click.echo(f"Token {revoked['id']} of {revoked['party']} is revoked.")


@click.command()
@with_client
def deliveries(client: Client) -> None:
    """Show how far delivery to each party has come."""
    keys = ("party", "channel", "to", "delivered", "waiting", "attempts", "error")
    rows = (
        [one[key] for key in keys] for one in client.call("GET", "/api/v1/deliveries")["deliveries"]
    )
    print_table([key.title() for key in keys], rows, "Every party reads its mailbox.")
