"""`tieline party`, `token` and `deliveries`: the operator's commands for parties.

`channels.py` adds the subcommands of `party` that set a party's channels.
"""

from pathlib import Path
from typing import Any
from urllib.parse import quote

import click

from adapter.cli.client import Client
from adapter.cli.options import FILE, read_pem_certificates, with_client
from adapter.cli.output import market_time, print_table


def party_path(eic: str, resource: str) -> str:
    """Return the API path of one of a party's resources, such as its "tokens"."""
    return f"/api/v1/parties/{quote(eic, safe='')}/{resource}"


def _show_token(issued: dict[str, Any]) -> None:
    """Print a new token. Only the token goes to standard output, so that it can be redirected."""
    click.echo(f"Token {issued['token_id']} for {issued['eic']}; it is shown only once:", err=True)
    click.echo(issued["token"])


@click.group()
def party() -> None:
    """Register and list the parties of a running node."""


@party.command("add")
@click.argument("eic")
@click.option("--name", required=True)
@click.option(
    "--role",
    type=click.Choice(["trader", "tso", "allocator", "auditor"]),
    default="trader",
    show_default=True,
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
            registered["eic"],
            registered["name"],
            registered["role"],
            "all" if registered["borders"] is None else " ".join(registered["borders"]),
            registered["group"],
            "excluded" if registered["excluded"] else "",
        )
        for registered in client.call("GET", "/api/v1/parties")["parties"]
    )
    empty = "No parties yet. Register one with: tieline party add EIC --name NAME"
    print_table(("EIC", "Name", "Role", "Borders", "Group", "Standing"), rows, empty)


@party.command("certificate")
@click.argument("eic")
@click.argument("file", type=FILE)
@with_client
def enrol_certificate(client: Client, eic: str, file: Path) -> None:
    """Let the TLS client certificate in FILE stand for a party, as a token does."""
    pem = read_pem_certificates(file)[0]
    name = client.call("POST", party_path(eic, "certificates"), {"certificate": pem})["token_id"]
    click.echo(f"The certificate stands for {eic}. To end that: tieline token revoke {name}")


@click.group()
def token() -> None:
    """Issue, list and revoke tokens."""


@token.command("issue")
@click.argument("eic")
@with_client
def issue_token(client: Client, eic: str) -> None:
    """Print a further token for a party. With the node's own EIC, it is one for the operator."""
    _show_token(client.call("POST", party_path(eic, "tokens")))


@token.command("list")
@with_client
def list_tokens(client: Client) -> None:
    """List all tokens and client certificates, without their secrets."""
    rows = (
        (
            issued["id"],
            issued["kind"],
            issued["party"],
            issued["role"],
            market_time(issued["issued"]),
            issued["revoked"] and market_time(issued["revoked"]),
        )
        for issued in client.call("GET", "/api/v1/tokens")["tokens"]
    )
    print_table(("Id", "Kind", "Party", "Role", "Issued", "Revoked"), rows)


@token.command("revoke")
@click.argument("token_id", metavar="ID")
@with_client
def revoke_token(client: Client, token_id: str) -> None:
    """Revoke a token at once."""
    revoked = client.call("DELETE", f"/api/v1/tokens/{quote(token_id, safe='')}")
    click.echo(f"Token {revoked['id']} of {revoked['party']} is revoked.")


@click.command()
@click.option("--stuck", "only_stuck", is_flag=True, help="Only those whose last attempt failed.")
@with_client
def deliveries(client: Client, only_stuck: bool) -> None:
    """Show how far delivery to each party has come."""
    # "delivered" is the number of the journal entry that delivery has reached, and "waiting" that
    # of the next one to be sent. "set_aside" lists the entries that could not be delivered, and
    # were skipped so that later ones could go. `--stuck` also shows deliveries with such entries.
    keys = ("party", "channel", "to", "delivered", "waiting", "attempts", "error")
    rows = (
        [
            *(delivery[key] for key in keys),
            delivery["failing_since"] and market_time(delivery["failing_since"]),
            ", ".join(map(str, delivery["set_aside"])),
        ]
        for delivery in client.call("GET", "/api/v1/deliveries")["deliveries"]
        if not only_stuck or delivery["stuck"] or delivery["set_aside"]
    )
    # `empty` is shown if there are no rows. A party for which no channel is set has no row, since
    # it fetches its messages itself, from its *mailbox* on the node.
    empty = "No delivery is stuck." if only_stuck else "Every party reads its mailbox."
    headings = (
        "Party",
        "Channel",
        "To",
        "Delivered up to",
        "Next entry",
        "Attempts",
        "Error",
        "Failing since",
        "Set aside",
    )
    print_table(headings, rows, empty)
