"""Commands on document files. They need no node."""

from pathlib import Path

import click

from adapter.cli.options import FILE
from adapter.cli.output import plain
from adapter.documents.codec import Codec
from adapter.documents.mapping import Format
from adapter.documents.writer import Unwritable


@click.command()
@click.argument("file", type=FILE)
@click.option("--to", "dialect", type=click.Choice(["cim"]), required=True)
def convert(file: Path, dialect: str) -> None:
    """Write a document to standard output in another form."""
    codec = Codec()
    reading = codec.read(file.read_bytes())
    if reading.refusal or not reading.document:
        raise click.ClickException(plain(f"{file}: {reading.refusal}"))
    try:
        click.echo(codec.write(reading.document, Format(dialect)), nl=False)
    except Unwritable as error:
        raise click.ClickException(plain(f"{file}: {error}")) from None
