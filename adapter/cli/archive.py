"""Commands on the archive as a whole."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from urllib.parse import quote

import click
from rich.console import Console
from rich.progress import Progress
from sqlalchemy.exc import DatabaseError

from adapter.archive.proofs import Unproven
from adapter.archive.verifier import Damage
from adapter.cli.client import Client
from adapter.cli.options import DAY, FILE, config_option, with_client
from adapter.cli.output import plain, print_json
from adapter.cli.proof_files import certificate_in, checkpoint_in
from adapter.cli.search import search, thread
from adapter.service.bootstrap import open_database
from adapter.service.config.node_keys import rotate_node_keys
from adapter.service.config.settings import Settings, load_settings
from adapter.service.disputes.archive import verify_archive
from adapter.service.replay.audit import Audit
from adapter.service.replay.decisions import LaterRelease
from adapter.service.replay.rereading import offline
from adapter.store.database import Database


@click.group(commands=[search, thread])
def archive() -> None:
    """Search and check the archive."""


@contextmanager
def _examining(settings: Settings) -> Iterator[Database]:
    try:
        with open_database(settings) as database:
            database.read_unmigrated()
            yield database
    except Damage as damage:
        raise click.ClickException(f"The archive is damaged: {damage}.") from None
    except Unproven as fault:
        raise click.ClickException(f"The archive is not proven: {fault}.") from None
    except LaterRelease as error:
        raise click.ClickException(f"The archive cannot be audited: {error}.") from None
    except DatabaseError as error:
        raise click.ClickException(f"The database cannot be read: {error.orig}.") from None


@archive.command()
@config_option
@click.option(
    "--checkpoint",
    "earlier",
    type=FILE,
    multiple=True,
    help="An earlier checkpoint, receipt or bundle that the log must continue.",
)
@click.option("--certificate", type=FILE, help="A certificate that must vouch for the log's keys.")
def verify(config: Path, earlier: tuple[Path, ...], certificate: Path | None) -> None:
    """Check every entry, signature and checkpoint. Exits with 1, naming the first bad entry."""
    settings = load_settings(config)
    checkpoints = [checkpoint_in(path) for path in earlier]
    for path, one in zip(earlier, checkpoints, strict=True):
        if one.origin != settings.node.eic:
            raise click.ClickException(f"{path} is from {one.origin}, not {settings.node.eic}.")
    with _examining(settings) as database:
        trusted = certificate_in(certificate) if certificate else None
        last = verify_archive(database, checkpoints, trusted)
    click.echo(f"The archive is whole: {last.size} entries, root {last.root.hex()}.")
    for path, one in zip(earlier, checkpoints, strict=True):
        click.echo(f"It begins with the {one.size} entries that {path} commits to.")


@archive.command()
@config_option
@click.option("--day", type=DAY, help="Compare only what concerns this delivery day.")
def audit(config: Path, day: date | None) -> None:
    """Decide the journal again. Exits with 1, naming each difference from what was stored."""
    settings = load_settings(config)
    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, disable=not console.is_terminal)
    with _examining(settings) as database, database.read() as connection, bar:
        run = Audit(connection, offline(settings.node.eic, settings), day)
        if not run.length:
            raise click.ClickException(f"The archive holds nothing for {day or 'any day'}.")
        task = bar.add_task("Deciding again", total=run.length)
        found = run.run(lambda number: bar.update(task, completed=number))
    for remark in found.remarks():
        click.echo(plain(remark))
    done = f"{found.decisions} entries decided again and {found.documents} documents compared"
    if found.differences:
        raise click.ClickException(f"{done}; differences: {len(found.differences)}.")
    click.echo(f"{done}: no difference.")


@archive.command()
@click.option("--of", "neighbour", metavar="EIC", help="The last one seen from this neighbour.")
@click.option("--forget", is_flag=True, help="With --of: begin afresh with its next one.")
@with_client
def checkpoint(client: Client, neighbour: str | None, forget: bool) -> None:
    """Print the latest checkpoint. Keep it elsewhere, for `archive verify --checkpoint`."""
    if forget and not neighbour:
        raise click.UsageError("--forget needs --of.")
    owner = f"/parties/{quote(neighbour, safe='')}" if neighbour else ""
    print_json(client.call("DELETE" if forget else "GET", f"/api/v1{owner}/checkpoint"))


@archive.command("rotate-keys")
@config_option
def rotate_keys(config: Path) -> None:
    """Replace the keys that the node made itself. Old signatures stay verifiable."""
    settings = load_settings(config)
    rotate_node_keys(settings)
    also = "" if settings.file.archive.certificate else " and the self-signed certificate"
    click.echo(f"Replaced the checkpoint key{also}. Restart the node to put that in force.")
