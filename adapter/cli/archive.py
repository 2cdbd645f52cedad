"""Commands on the archive."""

from pathlib import Path

import click
from sqlalchemy.exc import DatabaseError

from adapter.archive.verifier import Damage
from adapter.cli.options import config_option
from adapter.service.archive import verify_archive
from adapter.service.bootstrap import open_database
from adapter.service.settings import load_settings


@click.group()
def archive() -> None:
    """Check the archive."""


@archive.command()
@config_option
def verify(config: Path) -> None:
    """Check every entry, signature and checkpoint. Exits with 1, naming the first bad entry."""
    try:
        with open_database(load_settings(config)) as database:
            checkpoint = verify_archive(database)
    except Damage as damage:
        raise click.ClickException(f"The archive is damaged: {damage}.") from None
    except DatabaseError as error:
        raise click.ClickException(f"The database cannot be read: {error.orig}.") from None
    click.echo(f"The archive is whole: {checkpoint.size} entries, root {checkpoint.root.hex()}.")
