"""The command's entry point. A subcommand's module is imported only when it is used."""

from importlib import import_module

import click

from adapter.discovery import modules_of
from adapter.service.errors import CannotStart

COMMANDS = {
    "accounts": "accounts",
    "action": "actions",
    "alarms": "market",
    "archive": "archive",
    "clock": "market",
    "complaint": "complaints",
    "convert": "files",
    "deliveries": "parties",
    "demo": "demo.command",
    "init": "node",
    "mailbox": "messages",
    "party": "parties",
    "rights": "rights",
    "send": "messages",
    "serve": "node",
    "show": "files",
    "template": "templates",
    "validate": "files",
    "timetable": "market",
    "token": "parties",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self._known())

    def _known(self) -> dict[str, click.Command]:
        listed = {
            name: getattr(import_module(f"adapter.cli.{m}"), name) for name, m in COMMANDS.items()
        }
        found = (c for m in modules_of("adapter.cli") for c in getattr(m, "COMMANDS_HERE", ()))
        return listed | {command.name: command for command in found}

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return self._known().get(cmd_name)
        command: click.Command = getattr(
            import_module(f"adapter.cli.{COMMANDS[cmd_name]}"), cmd_name
        )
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
