"""`tieline signing`: what is agreed with a party about signatures."""

from pathlib import Path
from urllib.parse import quote

import click

from adapter.archive.certificates import as_pem
from adapter.cli.client import Client
from adapter.cli.options import FILE, with_client
from adapter.cli.output import print_json
from adapter.cli.proof_files import read_certificate_file


def _signing_path(eic: str) -> str:
    return f"/api/v1/parties/{quote(eic, safe='', errors='replace')}/signing"


@click.group()
def signing() -> None:
    """Signatures on what a party sends and receives."""


@signing.command()
@click.argument("eic")
@with_client
def show(client: Client, eic: str) -> None:
    """Show a party's certificates and choices."""
    print_json(client.call("GET", _signing_path(eic)))


@signing.command()
@click.argument("eic")
@click.argument("files", type=FILE, nargs=-1)
@click.option(
    "--required/--optional", default=None, help="Whether it must sign. Unchanged if left out."
)
@click.option("--none", is_flag=True, help="Remove its certificates.")
@with_client
def certificates(
    client: Client, eic: str, files: tuple[Path, ...], required: bool | None, none: bool
) -> None:
    """As the operator, replace the certificates under which a party signs."""
    if (files and none) or not (files or none):
        raise click.UsageError("Give the certificates' files, or --none.")
    pems = [as_pem(read_certificate_file(path)) for path in files]
    if required is None:
        # Keep the present choice, except that a party without certificates cannot be made to sign.
        required = bool(files) and client.call("GET", _signing_path(eic))["required"]
    terms = {"certificates": pems, "required": required}
    print_json(client.call("PUT", f"{_signing_path(eic)}/certificates", terms))


@signing.command()
@click.argument("eic")
@click.argument("state", type=click.Choice(["on", "off"]))
@with_client
def envelope(client: Client, eic: str, state: str) -> None:
    """Ask for an enveloped signature in each XML document that a party is sent."""
    print_json(client.call("PUT", f"{_signing_path(eic)}/envelope", {"enveloped": state == "on"}))
