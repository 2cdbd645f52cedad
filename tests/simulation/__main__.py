"""`make soak`, or one seed again: `python -m tests.simulation --first-seed 7 --seeds 1`."""

import gc
import logging
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from itertools import product
from pathlib import Path

import click
import structlog

from tests.simulation.intraday.run import simulate_intraday
from tests.simulation.intraday.scenario import Scenario
from tests.simulation.model import Violation
from tests.simulation.run import BORDERS, FIRST_DAYS, HARMONISED, simulate

MATCHING = "both", "here", "neighbour"
MISHAPS = "going_back", "changed_settings", "one_sided_office", "downtime"
# Runs that are not `rough` come twice, since the model can check more in them.
MIXES = list(product(MATCHING, (False, True, False), (BORDERS, HARMONISED)))


def mix_of(seed):
    """Return a seed's modes. Any 360 seeds in a row play each mix with each border and first day."""
    rounds, place = divmod(seed, len(BORDERS) * len(FIRST_DAYS))
    mix = MIXES[(rounds + place) % len(MIXES)]
    return dict(zip(("matching", "rough", "borders"), mix, strict=True))


def run_seed(seed, days, crashes, mixed, intraday, mishap, **modes):
    """Play one seed, and return its tally, or the text of its failure."""
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    # As in the daemon. Full collections are then so rare that the last run must be cleared away.
    gc.set_threshold(20_000, 20, 100)
    gc.collect()
    scenario = Scenario.of_seed(seed, days=days, crashes=crashes)
    with tempfile.TemporaryDirectory() as folder:
        try:
            if mishap:
                return import_module(f"tests.simulation.mishaps.{mishap}").simulate(
                    Path(folder), seed, days
                )
            if intraday:
                return simulate_intraday(Path(folder), scenario)
            return simulate(Path(folder), seed, days, crashes, **mix_of(seed) if mixed else modes)
        except Violation as error:
            return f"{error}, in {scenario}" if intraday else str(error)
        except Exception:
            return traceback.format_exc()


@click.command()
@click.option("--first-seed", default=0)
@click.option("--seeds", default=100)
@click.option("--days", default=10, help="Delivery days for each seed.")
@click.option(
    "--crashes", default=0.02, help="The chance for each step; 1 fails every write in turn."
)
@click.option("--rough", is_flag=True, help="Add restores, refusals and wrongly dated schedules.")
@click.option("--matching", type=click.Choice(MATCHING), default="both")
@click.option("--harmonised", is_flag=True, help="Play the harmonised rulebooks.")
@click.option("--mixed", is_flag=True, help="Let the seed choose these last three.")
@click.option("--intraday", is_flag=True, help="Play intraday days. The seed chooses all modes.")
@click.option("--mishap", type=click.Choice(MISHAPS), help="Play this mishap in each run.")
@click.option("--processes", type=click.IntRange(1), help="By default, one for each core.")
def soak(first_seed, seeds, harmonised, processes, **options):
    play = partial(run_seed, borders=HARMONISED if harmonised else BORDERS, **options)
    total, failed, numbers = Counter(), 0, range(first_seed, first_seed + seeds)
    with ProcessPoolExecutor(processes) as pool:
        for seed, outcome in zip(numbers, pool.map(play, numbers), strict=True):
            if isinstance(outcome, Counter):
                total, outcome = total + outcome, "ok"
            else:
                failed += 1
            click.echo(f"seed {seed}: {outcome}")
    for name, count in sorted(total.items()):
        click.echo(f"{count:>9,} {name}")
    raise SystemExit(f"{failed} of {seeds} seeds failed" if failed else 0)


if __name__ == "__main__":
    soak()
