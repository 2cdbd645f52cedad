"""The command's entry point. A subcommand's module is imported only when it is used."""

from importlib import import_module

import click

from adapter.service.errors import CannotStart

# Each command's module, and after a colon its name there if that differs.
COMMANDS = {
    "accounts": "accounts",
    "action": "actions",
    "alarms": "market",
    "archive": "archive",
    "backup": "operations",
    "capacity": "capacity",
    "clock": "market",
    "complaint": "complaints",
    "convert": "files",
    "db": "operations",
    "deliveries": "parties",
    "demo": "demo.command",
    "evidence": "disputes",
    "explain": "disputes",
    "format": "profiles:party_format",
    "init": "node",
    "mailbox": "messages",
    "party": "parties",
    "receipt": "disputes",
    "resend": "operations",
    "restore": "operations",
    "rights": "rights",
    "send": "messages",
    "serve": "node",
    "show": "files",
    "signing": "signing",
    "status": "operations",
    "template": "templates",
    "timetable": "market",
    "token": "parties",
    "user": "users",
    "validate": "files",
    "verify": "verify",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module, _, name = COMMANDS[cmd_name].partition(":")
        command: click.Command = getattr(import_module(f"adapter.cli.{module}"), name or cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except CannotStart as error:
            raise click.ClickException(str(error)) from None
        except OSError as error:
            if error.filename is None:
                raise
            raise click.ClickException(f"{error.filename}: {error.strerror}") from None


@click.group("tieline", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="tieline")
def main() -> None:
    """Cross-border capacity auctions, schedule matching and a signed archive."""
