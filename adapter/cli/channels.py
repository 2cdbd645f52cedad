"""The `tieline party` subcommands that set how a party's messages are delivered.

Importing this module adds them to the `party` group of `parties.py`. So `main.py` takes the group
from here, where it is complete.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from adapter.cli.client import Client
from adapter.cli.options import FILE, read_pem_certificates, with_client
from adapter.cli.output import print_json
from adapter.cli.parties import party, party_path
from adapter.core.values.codes import Kind

F = TypeVar("F", bound=Callable[..., Any])


def _server_options(command: F) -> F:
    """Add the options for authenticating with a party's own server."""
    for option in (
        click.option(
            "--present-certificate", is_flag=True, help="Present tls.push_certificate to it."
        ),
        click.option(
            "--their-ca-file", type=FILE, help="Who vouches for its server, if no public CA."
        ),
        click.option(
            "--their-token-file", type=FILE, help="Holds the token that the party issued to us."
        ),
    ):
        command = option(command)
    return command


def _server_target(
    to: str | None,
    off: bool,
    their_token_file: Path | None,
    their_ca_file: Path | None,
    present_certificate: bool,
) -> dict[str, object] | None:
    """Return the API's description of a party's server, or None if the channel is turned off.

    `to` is the server's URL. The last three arguments are the options of `_server_options`.
    """
    if bool(to) == off:
        raise click.UsageError("Give either --to or --off.")
    secret = their_token_file.read_text("utf-8-sig", "replace").strip() if their_token_file else ""
    ca = "".join(read_pem_certificates(their_ca_file)) if their_ca_file else ""
    if off:
        return None
    return {"url": to, "token": secret, "ca": ca, "client_certificate": present_certificate}


def _type_options(command: F) -> F:
    """Add the options that name the ECP or MADES business type for each kind of document."""
    # A business type is the label under which the network carries a message. --type sets it for one
    # kind of document, and --default-type for all other kinds. Without either, it is the kind's
    # name in capitals, such as ALLOCATION-RESULT.
    for option in (
        click.option(
            "--default-type", help="For other kinds.  [default: such as ALLOCATION-RESULT]"
        ),
        click.option(
            "--type",
            "types",
            multiple=True,
            metavar="KIND=TYPE",
            help="Such as schedule=SCHED; may be repeated.",
        ),
    ):
        command = option(command)
    return command


def _business_types(types: tuple[str, ...], default_type: str | None) -> dict[str, object]:
    """Parse the options of `_type_options` into the API's fields."""
    pairs = [text.partition("=") for text in types]
    known = [kind.value for kind in Kind]
    for kind, separator, _ in pairs:
        if not separator or kind not in known:
            raise click.BadParameter(
                f"expected KIND=TYPE, with one of {', '.join(known)}", param_hint="--type"
            )
    return {"types": {kind: name for kind, _, name in pairs}, "default_type": default_type}


def _set_channel(client: Client, eic: str, channel: str, target: object) -> Any:
    """Set a party's channel to `target`, or remove it if that is None. Return the API's reply."""
    return client.call("DELETE" if target is None else "PUT", party_path(eic, channel), target)


@party.command("push")
@click.argument("eic")
@click.option("--to", help="Where to post the party's messages.")
@_server_options
@click.option("--off", is_flag=True, help="Stop pushing; the party reads its mailbox.")
@with_client
def push(client: Client, eic: str, **server: Any) -> None:
    """Push a party's messages to it over HTTPS."""
    url = _set_channel(client, eic, "push", _server_target(**server))["url"]
    click.echo(f"Messages for {eic} " + (f"go to {url}." if url else "wait in its mailbox."))


# In this command's help, "it" is the party, and "ours" are the files that this node writes.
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
    if folders := _set_channel(client, eic, "folder", None if off else given)["folder"]:
        click.echo(
            f"{eic} leaves files in {folders['inbound']} and finds ours in {folders['outbound']}."
        )
    else:
        click.echo(f"The folders of {eic} are no longer used.")


# If `eic` is the node's own, the addresses are the operator's. They get the alarms and, with
# --finalised, the TSO's finalised schedules as well.
@party.command("email")
@click.argument("eic")
@click.option("--to", multiple=True, help="An address; may be repeated.")
@click.option("--off", is_flag=True, help="Stop sending notices.")
@click.option("--finalised", is_flag=True, help="For your own TSO: mail finalised schedules too.")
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


# ECP is ENTSO-E's messaging network, and EDX a layer on top of it. Each member connects through a
# program called an endpoint. The node reaches its own TSO's endpoint by AMQP or by folders, as set
# under [amqp] or [endpoint_folders].
@party.command("endpoint")
@click.argument("eic")
@click.option("--code", help="Its endpoint's code; on EDX also CODE@SERVICE.")
@click.option("--folders", is_flag=True, help="Through [endpoint_folders], and not [amqp].")
@_type_options
@click.option("--off", is_flag=True, help="Stop using the endpoint for it.")
@with_client
def endpoint(
    client: Client, eic: str, code: str | None, folders: bool, off: bool, **types: Any
) -> None:
    """Exchange a party's messages over ECP or EDX, through the TSO's own endpoint."""
    if bool(code) == off:
        raise click.UsageError("Give either --code or --off.")
    target = None if off else {"code": code, **_business_types(**types)}
    _set_channel(client, eic, "endpoint-folder" if folders else "amqp", target)
    click.echo(f"{eic} is " + ("no longer reached that way." if off else f"the endpoint {code}."))


# The node sends to the party's service by the standard's operation Put, and polls that service for
# the messages that the party sends. The service numbers those, and calls such a number a code.
# Without --after, polling begins with the messages of the last day.
@party.command("504")
@click.argument("eic")
@click.option("--to", help="The address of its IEC 62325-504 service.")
@_server_options
@click.option(
    "--poll-seconds", type=float, default=5, show_default=True, help="With 0, nothing is fetched."
)
@click.option("--after", type=int, help="Poll from this code on.  [default: the last day's]")
@click.option("--off", is_flag=True, help="Stop using its service.")
@with_client
def iec_504(
    client: Client, eic: str, poll_seconds: float, after: int | None, **server: Any
) -> None:
    """Put a party's messages to its IEC 62325-504 service, and poll that for its own."""
    if target := _server_target(**server):
        target |= {"poll_seconds": poll_seconds, "after": after}
    url = _set_channel(client, eic, "504", target)["url"]
    click.echo(f"Messages for {eic} " + (f"are put to {url}." if url else "wait in its mailbox."))


@party.command("mades")
@click.argument("eic")
@_type_options
@click.option("--off", is_flag=True, help="Forget its types, and stop listing it in deliveries.")
@with_client
def mades(client: Client, eic: str, off: bool, **types: Any) -> None:
    """Name the business types under which a party fetches its messages by MADES."""
    _set_channel(client, eic, "mades", None if off else _business_types(**types))
    click.echo(f"{eic} fetches by MADES under " + ("the usual types." if off else "these types."))
