"""`tieline backup`, `restore`, `db`, `status` and `resend`: keeping a node running."""

import json
from pathlib import Path

import click

from adapter.archive.checkpoint import Checkpoint
from adapter.cli.client import Client
from adapter.cli.options import FILE, config_option, own_client, with_client
from adapter.cli.parties import party_path
from adapter.service.config.settings import load_settings


def _verified_text(checkpoint: Checkpoint) -> str:
    """Return the sentence that reports an archive as verified up to this checkpoint."""
    return f"The archive is whole: {checkpoint.size} entries, root {checkpoint.root.hex()}."


# The names of the delivery channels, repeated here because importing them is slow. "504" stands for
# IEC 62325-504.
CHANNELS = "push", "folder", "email", "amqp", "endpoint-folder", "504", "504-queue", "mades"


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@config_option
def backup(file: Path, config: Path) -> None:
    """Write all of the node's data into FILE, whether or not it runs. The keys are not in it."""
    from adapter.service.backup import back_up

    checkpoint = back_up(load_settings(config), file)
    click.echo(f"Wrote {file}. {_verified_text(checkpoint)}")


@click.command()
@click.argument("file", type=FILE, required=False)
@click.option(
    "--in-place",
    is_flag=True,
    help="In place of FILE: the data was put back by other means, such as a snapshot.",
)
@config_option
def restore(file: Path | None, in_place: bool, config: Path) -> None:
    """Verify a backup, and fill the node's empty database from it."""
    from adapter.service import backup as backups

    if bool(file) == in_place:
        raise click.UsageError("Give either FILE or --in-place.")
    settings = load_settings(config)
    checkpoint = backups.restore(settings, file) if file else backups.restore_in_place(settings)
    done = f"Restored {file}." if file else "Marked the data as restored."
    click.echo(f"{done} {_verified_text(checkpoint)}")
    click.echo("When the node starts, see `tieline alarms` and the runbook.", err=True)
    if not (keys := settings.data / "keys").is_dir():
        click.echo(f"Put the node's keys into {keys} before you start it.")


@click.group()
def db() -> None:
    """Move the node's data to another engine."""


@db.command()
@config_option
def copy(config: Path) -> None:
    """Copy a stopped node from SQLite into the empty PostgreSQL database of node.database."""
    from adapter.service.backup import move_to_postgres

    checkpoint, old = move_to_postgres(load_settings(config))
    click.echo(f"Copied. {_verified_text(checkpoint)} The SQLite file is now {old}.")


@click.command()
@config_option
def status(config: Path) -> None:
    """Say whether this machine's daemon takes messages. Exits with 1 if it does not."""
    reply = own_client(load_settings(config)).request("GET", "/readyz")
    if reply.status != 200:
        raise click.ClickException(f"The daemon is not ready (HTTP {reply.status}); see its log.")
    # Several daemons may share one PostgreSQL database. All take messages, but only one, the
    # leader, decides them. The others "follow", ready to take over. A lone daemon is the leader.
    is_leader = json.loads(reply.body)["leader"]
    click.echo("Ready, and " + ("deciding." if is_leader else "following."))


@click.command()
@click.argument("eic")
@click.option("--channel", type=click.Choice(CHANNELS), required=True)
@click.option(
    "--from",
    "first",
    type=click.IntRange(min=1),
    help="Go on from this entry: an earlier one to repeat, a later one to skip.",
)
@with_client
def resend(client: Client, eic: str, **fields: object) -> None:
    """Try a party's delivery again at once."""
    # `fields` holds the options `channel` and `first`. The reply's "waiting" is the number of the
    # first entry that is still to be delivered, if there is one.
    waiting = client.call("POST", party_path(eic, "resend"), fields)["waiting"]
    click.echo(f"Sending from entry {waiting} on." if waiting else f"Nothing is owed to {eic}.")
