"""`tieline archive`: verifying and auditing the whole archive, its checkpoints and its keys.

The *archive* is the journal with its signatures. A *checkpoint* is a node's signed statement of its
journal's length and Merkle root. A node also keeps the last checkpoint seen from each neighbour, to
notice if that neighbour rewrites its journal.
"""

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
from adapter.cli.output import print_json, printable
from adapter.cli.proof_files import read_certificate_file, read_checkpoint_file
from adapter.cli.search import search, thread
from adapter.core.values.calendar import local
from adapter.service.bootstrap import open_database
from adapter.service.config.node_keys import rotate_node_keys
from adapter.service.config.settings import Settings, load_settings
from adapter.service.deciding.restores import begins_with
from adapter.service.disputes.archive import verify_archive
from adapter.service.replay.audit import Audit
from adapter.service.replay.decisions import LaterRelease
from adapter.service.replay.rereading import offline_message_io
from adapter.store.database import Database
from adapter.store.prover import declared_forks


@click.group(commands=[search, thread])
def archive() -> None:
    """Search and check the archive."""


@contextmanager
def _open_for_checking(settings: Settings) -> Iterator[Database]:
    """Open the database without migrating it, and turn each fault found into a command's error."""
    try:
        with open_database(settings) as database:
            database.read_unmigrated()  # Makes an earlier release's tables readable as they are.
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
    checkpoints = {path: read_checkpoint_file(path) for path in earlier}
    for path, saved in checkpoints.items():
        if saved.origin != settings.node.eic:
            raise click.ClickException(f"{path} is from {saved.origin}, not {settings.node.eic}.")
    with _open_for_checking(settings) as database:
        trusted = read_certificate_file(certificate) if certificate else None
        latest = verify_archive(database, certificate=trusted)
        with database.read() as connection:
            forks = declared_forks(connection)
            missed = [p for p, saved in checkpoints.items() if not begins_with(connection, saved)]
        lost = [p for p in missed if any(fork.explains(checkpoints[p]) for fork in forks.values())]
        if forged := [checkpoints[path] for path in missed if path not in lost]:
            verify_archive(database, forged)  # This raises, and names the first entry that differs.
    click.echo(f"The archive is whole: {latest.size} entries, root {latest.root.hex()}.")
    for number, fork in forks.items():
        click.echo(
            f"Entry {number} declares a fork: the database went back to entry {fork.kept}, and "
            f"lost the time from {local(fork.since)} to {local(fork.until)}."
        )
    for path, saved in checkpoints.items():
        if path not in lost:
            click.echo(f"It begins with the {saved.size} entries that {path} commits to.")
    if lost:
        names = ", ".join(map(str, lost))
        raise click.ClickException(f"It does not continue {names}, of the time declared lost.")


@archive.command()
@config_option
@click.option("--day", type=DAY, help="Compare only what concerns this delivery day.")
def audit(config: Path, day: date | None) -> None:
    """Decide the journal again. Exits with 1, naming each difference from what was stored."""
    settings = load_settings(config)
    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, disable=not console.is_terminal)
    with _open_for_checking(settings) as database, database.read() as connection, bar:
        replay = Audit(connection, offline_message_io(settings.node.eic, settings), day)
        if not replay.length:
            raise click.ClickException(f"The archive holds nothing for {day or 'any day'}.")
        task = bar.add_task("Deciding again", total=replay.length)
        findings = replay.run(lambda number: bar.update(task, completed=number))
    for remark in findings.remarks():
        click.echo(printable(remark))
    summary = (
        f"{findings.decisions} entries decided again and {findings.documents} documents compared"
    )
    if findings.differences:
        raise click.ClickException(f"{summary}; differences: {len(findings.differences)}.")
    click.echo(f"{summary}: no difference.")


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
    # A certificate that the settings name is the operator's own, and is not replaced.
    also = "" if settings.file.archive.certificate else " and the self-signed certificate"
    click.echo(f"Replaced the checkpoint key{also}. Restart the node to put that in force.")
