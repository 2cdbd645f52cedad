"""`make bench` runs all of them; `python -m benchmarks intake rush` runs some."""

import tempfile
from pathlib import Path

import click

from benchmarks import archive, cut_off, evidence, gate, intake, isolation, reading, rush

BENCHMARKS = {
    module.__name__.rpartition(".")[2]: module
    for module in (reading, intake, rush, isolation, gate, cut_off, archive, evidence)
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--scale", "scales", type=float, multiple=True, default=(0.1, 1), show_default=True)
def bench(names: tuple[str, ...], scales: tuple[float, ...]) -> None:
    for name in names or BENCHMARKS:
        for scale in scales:
            click.echo(f"\n{name}, at {scale:.0%} of full size")
            with tempfile.TemporaryDirectory() as folder:
                BENCHMARKS[name].run(Path(folder), scale)


bench()
