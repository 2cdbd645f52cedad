"""The operator's commands for parties, tokens and deliveries."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

import click

from adapter.cli.client import Client
from adapter.cli.options import FILE, certificates_in, with_client
from adapter.cli.output import market_time, print_json, print_table


def party_path(eic: str, what: str) -> str:
    return f"/api/v1/parties/{quote(eic, safe='')}/{what}"


def _set_channel(client: Client, eic: str, channel: str, target: object) -> Any:
    return client.call("DELETE" if target is None else "PUT", party_path(eic, channel), target)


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
@click.option("--their-ca-file", type=FILE, help="Who vouches for its server, if no public CA.")
@click.option("--present-certificate", is_flag=True, help="Present tls.push_certificate to it.")
@click.option("--off", is_flag=True, help="Stop pushing; the party reads its mailbox.")
@with_client
def push(
    client: Client,
    eic: str,
    to: str | None,
    their_token_file: Path | None,
    their_ca_file: Path | None,
    present_certificate: bool,
    off: bool,
) -> None:
    """Push a party's messages to it over HTTPS."""
    if bool(to) == off:
        raise click.UsageError("Give either --to or --off.")
    secret = their_token_file.read_text("utf-8-sig", "replace").strip() if their_token_file else ""
    ca = "".join(certificates_in(their_ca_file)) if their_ca_file else ""
    target = {"url": to, "token": secret, "ca": ca, "client_certificate": present_certificate}
    url = _set_channel(client, eic, "push", None if off else target)["url"]
    click.echo(f"Messages for {eic} " + (f"go to {url}." if url else "wait in its mailbox."))


@party.command("folder")
@click.argument("eic")
@click.option("--in", "inbound", help="Where the party leaves files.  [default: EIC/in]")
@click.option("--out", "outbound", help="Where it finds ours.  [default: EIC/out]")
@click.option("--names", help="What ours are called, such as {entry}_{kind}.{ending}")
@click.option("--signatures", is_flag=True, help="Write a .p7s beside each of ours.")
@click.option("--off", is_flag=True, help="Stop using its folders; they are left as they are.")
@with_client
def folder(client: Client, eic: str, off: bool, **fields: object) -> None:
    """Exchange a party's messages through two folders below folders.root."""
    given = {name: value for name, value in fields.items() if value}
    if off and given:
        raise click.UsageError("Give --off alone.")
    if kept := _set_channel(client, eic, "folder", None if off else given)["folder"]:
        click.echo(f"{eic} leaves files in {kept['inbound']} and finds ours in {kept['outbound']}.")
    else:
        click.echo(f"The folders of {eic} are no longer used.")


@party.command("email")
@click.argument("eic")
@click.option("--to", multiple=True, help="An address; may be repeated.")
@click.option("--off", is_flag=True, help="Stop sending notices.")
@click.option("--finalised", is_flag=True, help="For the node itself: its finalised schedules too.")
@with_client
def email(client: Client, eic: str, to: tuple[str, ...], off: bool, finalised: bool) -> None:
    """Send a party notices by e-mail; or, under the node's own code, send the alarms."""
    if bool(to) == off:
        raise click.UsageError("Give either --to or --off.")
    _set_channel(client, eic, "email", None if off else {"addresses": to, "finalised": finalised})
    click.echo(f"Notices for {eic} " + (f"go to {', '.join(to)}." if to else "are off."))


@party.command("channels")
@click.argument("eic")
@with_client
def channels(client: Client, eic: str) -> None:
    """Show how a party's messages travel."""
    print_json(client.call("GET", party_path(eic, "channels")))


@party.command("certificate")
@click.argument("eic")
@click.argument("file", type=FILE)
@with_client
def enrol_certificate(client: Client, eic: str, file: Path) -> None:
    """Let the TLS client certificate in FILE stand for a party, as a token does."""
    pem = certificates_in(file)[0]
    name = client.call("POST", party_path(eic, "certificates"), {"certificate": pem})["token_id"]
    click.echo(f"The certificate stands for {eic}. To end that: tieline token revoke {name}")


@click.group()
def token() -> None:
    """Issue, list and revoke tokens."""


@token.command("issue")
@click.argument("eic")
@with_client
def issue_token(client: Client, eic: str) -> None:
    """Print a further token for a party, or for the operator under the node's own code."""
    _show_token(client.call("POST", party_path(eic, "tokens")))


@token.command("list")
@with_client
def list_tokens(client: Client) -> None:
    """List all tokens and client certificates, without their secrets."""
    rows = (
        (
            t["id"],
            t["kind"],
            t["party"],
            t["role"],
            market_time(t["issued"]),
            t["revoked"] and market_time(t["revoked"]),
        )
        for t in client.call("GET", "/api/v1/tokens")["tokens"]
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
@click.option("--stuck", is_flag=True, help="Only those whose last attempt failed.")
@with_client
def deliveries(client: Client, stuck: bool) -> None:
    """Show how far delivery to each party has come."""
    keys = ("party", "channel", "to", "delivered", "waiting", "attempts", "error")
    rows = (
        [
            *(one[key] for key in keys),
            one["failing_since"] and market_time(one["failing_since"]),
            ", ".join(map(str, one["set_aside"])),
        ]
        for one in client.call("GET", "/api/v1/deliveries")["deliveries"]
        if one["stuck"] or one["set_aside"] or not stuck
    )
    empty = "No delivery is stuck." if stuck else "Every party reads its mailbox."
    print_table([*(key.title() for key in keys), "Failing since", "Set aside"], rows, empty)
