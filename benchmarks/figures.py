"""Collecting the figures of several runs, and printing their medians."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median

# By what was measured and the template for its numbers: the numbers of each run.
_runs: defaultdict[tuple[str, str], list[tuple[float, ...]]] = defaultdict(list)


def report(what: str, template: str = "", *numbers: float) -> None:
    """Note one run's numbers, which fill the braces in `template`."""
    _runs[what, template].append(numbers)


@contextmanager
def timed(what: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    report(what, "{:.2f} s", time.perf_counter() - started)


def print_medians(with_each_run: bool) -> None:
    """Print the median of each number that was reported since the last call.

    A ratio is worked out within each run, so its median need not be that of the other medians.
    """
    for (what, template), runs in _runs.items():
        medians = map(median, zip(*runs, strict=True))
        print(f"  {what:<70} {template.format(*medians)}", flush=True)
        for number, numbers in enumerate(runs if with_each_run else (), 1):
            print(f"  {f'run {number}':>68}   {template.format(*numbers)}", flush=True)
    _runs.clear()
