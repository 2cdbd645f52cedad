"""`tieline user`: who may log in to the portal."""

import sys
from urllib.parse import quote

import click

from adapter.cli.client import Client
from adapter.cli.options import with_client
from adapter.cli.output import market_time, print_table
from adapter.service.access.users import MAX_PASSWORD


def _read_password() -> str:
    """Ask for a password, or read it from standard input.

    It is never an option, which the shell's history and the list of processes would show.
    """
    if sys.stdin.isatty():
        return str(click.prompt("Password", hide_input=True, confirmation_prompt=True))
    try:
        # One character more than the limit is read, so that the node refuses a password that is
        # too long, and does not get a shortened one.
        password = sys.stdin.readline(MAX_PASSWORD + 1 + len("\r\n")).rstrip("\r\n")
        # Python lets bytes that are not UTF-8 through as surrogates, on which encoding fails.
        return password.encode().decode()
    except UnicodeError:
        raise click.ClickException("expected the password in UTF-8") from None


def _set_user_field(client: Client, name: str, field: str, value: object) -> None:
    client.call("PUT", f"/api/v1/users/{quote(name, safe='')}/{field}", {field: value})


@click.group()
def user() -> None:
    """Manage the portal's users. A password is asked for, or read from standard input."""


@user.command("add")
@click.argument("name")
@click.option("--party", default="", help="The EIC of the party that the user acts for.")
@click.option("--operator", is_flag=True, help="The user operates this node.")
@with_client
def add_user(client: Client, name: str, party: str, operator: bool) -> None:
    """Add a user of a party, or an operator."""
    if (party and operator) or not (party or operator):
        raise click.UsageError("expected either --party EIC or --operator")
    added = client.call(
        "POST", "/api/v1/users", {"name": name, "party": party, "password": _read_password()}
    )
    click.echo(f"{name} ({added['role']}) can log in at {client.url}/login")


@user.command("list")
@with_client
def list_users(client: Client) -> None:
    """List the users."""
    rows = (
        (
            account["name"],
            account["party"],
            account["role"],
            market_time(account["added"]),
            "disabled" if account["disabled"] else "active",
        )
        for account in client.call("GET", "/api/v1/users")["users"]
    )
    print_table(("User", "Party", "Role", "Added", "State"), rows, "There are no users yet.")


@user.command("password")
@click.argument("name")
@with_client
def set_password(client: Client, name: str) -> None:
    """Set a user's password, and end its logins."""
    _set_user_field(client, name, "password", _read_password())
    click.echo(f"The password of {name} is set.")


@user.command("disable")
@click.argument("name")
@with_client
def disable_user(client: Client, name: str) -> None:
    """End a user's logins, and refuse new ones."""
    _set_user_field(client, name, "disabled", True)
    click.echo(f"{name} is disabled.")


@user.command("enable")
@click.argument("name")
@with_client
def enable_user(client: Client, name: str) -> None:
    """Let a disabled user log in again."""
    _set_user_field(client, name, "disabled", False)
    click.echo(f"{name} is enabled.")
