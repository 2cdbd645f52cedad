"""`make bench` runs all of them; `python -m benchmarks intake rush --engine sqlite` runs some."""

import tempfile
from contextlib import nullcontext
from itertools import product
from pathlib import Path

import click

from benchmarks import (
    archive,
    corrections,
    cut_off,
    evidence,
    figures,
    flood,
    gate,
    intake,
    intraday,
    isolation,
    large_node,
    market,
    reading,
    rush,
)
from tests.support.postgres import Server

BENCHMARKS = {
    module.__name__.rpartition(".")[2]: module
    for module in (
        reading,
        intake,
        rush,
        isolation,
        flood,
        gate,
        corrections,
        cut_off,
        intraday,
        archive,
        evidence,
        large_node,
    )
}
ENGINES = "sqlite", "postgresql"


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--scale", "scales", type=float, multiple=True, default=(1,), show_default=True)
@click.option("--engine", "engines", type=click.Choice(ENGINES), multiple=True, default=ENGINES)
@click.option("--runs", type=click.IntRange(1), default=3, show_default=True)
@click.option("--each", is_flag=True, help="Print each run's figures below their median.")
def bench(
    names: tuple[str, ...],
    scales: tuple[float, ...],
    engines: tuple[str, ...],
    runs: int,
    each: bool,
) -> None:
    for engine, name, scale in product(engines, names or BENCHMARKS, scales):
        click.echo(f"\n{name} on {engine}, at {scale:.0%} of full size: median of {runs}")
        for _ in range(runs):
            with (
                Server(synced=True) if engine == "postgresql" else nullcontext() as server,
                tempfile.TemporaryDirectory() as folder,
            ):
                market.POSTGRES.set(server)
                BENCHMARKS[name].run(Path(folder), scale)
        figures.print_medians(each)


bench()
