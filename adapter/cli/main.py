"""The command's entry point. A subcommand's module is imported only when it is used."""

from importlib import import_module

import click

from adapter.service.errors import CannotStart

# The commands under the headings of `tieline --help`. Each has its module in this package and its
# summary. The module is written as "module:function" if the function has another name.
SECTIONS = {
    "Files (no node needed)": {
        "validate": ("files", "List every fault of a document."),
        "show": ("files", "Print a document as a table in market time."),
        "convert": ("files", "Write a document in another format."),
        "template": ("templates", "Write a table to fill in with bids or a schedule."),
        "capacity": ("capacity", "Write a capacity document."),
        "clear": ("clearing:clear_auction", "Clear an auction from bid files."),
    },
    "Traders": {
        "send": ("messages", "Send a document, and show its acknowledgement."),
        "bid": ("trading", "Bid the same MW and price for every hour."),
        "nominate": ("trading", "Nominate the same MW for every hour."),
        "intraday": ("intraday", "See what is left, request it, and nominate some hours."),
        "position": ("position", "Show your rights, nominations and confirmed MW for a day."),
        "mailbox": ("messages", "List or print what the node has sent you."),
        "timetable": ("market", "Show the gates of a delivery day."),
        "rights": ("rights", "List, transfer and resell rights."),
        "default": ("standing_orders", "Set default bids and default nominations."),
        "credit": ("accounts", "Show your credit limit, and what your bids may cost."),
        "accounts": ("accounts", "Show balances, statements, invoices and income."),
        "format": ("formats:party_format", "Show or fix the formats that a party is sent."),
        "signing": ("signing", "Show or set the signatures that a party uses."),
    },
    "Operators": {
        "alarms": ("market", "Show what needs attention."),
        "flows": ("market", "Show a border's day, from capacity to net flow."),
        "net-position": ("intraday:net_position", "Show the control area's net position."),
        "action": ("actions", "Move a gate, curtail, announce fallback, and the rest."),
        "party": ("channels", "Register parties, and set their channels."),
        "token": ("parties", "Issue, list and revoke tokens."),
        "user": ("users", "Manage the portal's users."),
        "deliveries": ("parties", "Show how far delivery to each party has come."),
        "resend": ("operations", "Deliver to a party again."),
    },
    "Disputes": {
        "explain": ("disputes", "Say why a bid or a series got what it got."),
        "archive": ("archive", "Search, verify and audit the archive."),
        "receipt": ("disputes", "Save signed proof that a message is in the log."),
        "evidence": ("disputes", "Save the evidence for one border and day."),
        "verify": ("verify", "Check evidence or a receipt, without the node."),
        "complaint": ("complaints", "File and list complaints."),
    },
    "Running a node": {
        "demo": ("demo.command", "Play a border with real nodes on this machine."),
        "init": ("node", "Write a commented starter configuration."),
        "serve": ("node", "Run the node."),
        "invite": ("joining", "Invite the neighbour's node to join this one."),
        "join": ("joining", "Accept the neighbour's invitation."),
        "status": ("operations", "Say whether the node takes messages."),
        "clock": ("market", "Show the node's time, or move a sandbox clock."),
        "backup": ("operations", "Write all of the node's data into one file."),
        "restore": ("operations", "Fill an empty node from a backup."),
        "take-back": ("messages:take_back", "After a restore, take back what the node had signed."),
        "db": ("operations", "Move the node's data to PostgreSQL."),
    },
}
COMMANDS = {name: module for section in SECTIONS.values() for name, (module, _) in section.items()}


class _LazyGroup(click.Group):
    """The top-level group, which prints its help from `SECTIONS` without importing any command."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for heading, commands in SECTIONS.items():
            with formatter.section(heading):
                formatter.write_dl(
                    [(name.ljust(width), text) for name, (_, text) in commands.items()]
                )

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module, _, name = COMMANDS[cmd_name].partition(":")
        command: click.Command = getattr(import_module(f"adapter.cli.{module}"), name or cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> object:
        """Run a command, and report bad settings or an unusable file without a traceback."""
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
