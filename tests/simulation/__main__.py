"""`make soak`, or one seed again: `python -m tests.simulation --first-seed 7 --seeds 1`."""

import logging
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click
import structlog

from tests.simulation.run import BORDERS, HARMONISED, simulate


def one_run(seed, days, crashes, **modes):
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    with tempfile.TemporaryDirectory() as folder:
        try:
            return simulate(Path(folder), seed, days, crashes, **modes), ""
        except AssertionError as error:
            return Counter(), str(error) or repr(error)


@click.command()
@click.option("--first-seed", default=0)
@click.option("--seeds", default=100)
@click.option("--days", default=10, help="Delivery days for each seed.")
@click.option(
    "--crashes", default=0.02, help="The chance for each step; 1 fails every write in turn."
)
@click.option("--rough", is_flag=True, help="Add restores, refusals and wrongly dated schedules.")
@click.option("--matching", type=click.Choice(["both", "here", "neighbour"]), default="both")
@click.option("--harmonised", is_flag=True, help="Play the harmonised rulebooks.")
def soak(first_seed, seeds, days, crashes, harmonised, **modes):
    modes["borders"] = HARMONISED if harmonised else BORDERS
    total, failed, numbers = Counter(), 0, range(first_seed, first_seed + seeds)
    with ProcessPoolExecutor() as pool:
        for seed, (tally, fault) in zip(
            numbers,
            pool.map(
                partial(one_run, days=days, crashes=crashes, **modes),
                numbers,
            ),
            strict=True,
        ):
            click.echo(f"seed {seed}: {fault or 'ok'}")
            total, failed = total + tally, failed + bool(fault)
    for name, count in sorted(total.items()):
        click.echo(f"{count:>9,} {name}")
    raise SystemExit(f"{failed} of {seeds} seeds failed" if failed else 0)


if __name__ == "__main__":
    soak()
