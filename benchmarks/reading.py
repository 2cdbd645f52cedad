"""Reading a 20-series, 96-point schedule, against bare lxml and against xmlschema's decoder."""

import timeit
from collections.abc import Callable
from pathlib import Path
from statistics import fmean

import xmlschema

from adapter.cli.demo.sandbox import invented_eic
from benchmarks.figures import report
from benchmarks.floors import bare_lxml, schema_file
from benchmarks.market import CODEC, nomination

ROUNDS = 60


def mean_seconds(*works: tuple[Callable[[], object], int]) -> list[float]:
    """Return the mean seconds of each (function, runs in a round).

    The functions take turns in each round, so that a busy moment slows all alike.
    """
    times = [
        [timeit.timeit(work, number=runs) / runs for work, runs in works] for _ in range(ROUNDS)
    ]
    return [fmean(column) for column in zip(*times, strict=True)]


def run(_: Path, scale: float) -> None:
    xml = nomination(invented_eic("a"), "HU-HR-S-20270112-K3QF7ZP2LM", count=round(20 * scale))
    assert CODEC.read(xml).refusal is None
    decoder = xmlschema.XMLSchema(schema_file())
    bare, ours, decoded = mean_seconds(
        (bare_lxml(xml), 20),
        (lambda: CODEC.read(xml), 20),
        (lambda: decoder.decode(xml.decode()), 1),
    )
    report("bare lxml parse and validation", "{:.2f} ms", bare * 1e3)
    report("read into the model", "{:.2f} ms, {:.2f} times bare", ours * 1e3, ours / bare)
    report("xmlschema's decoder", "{:.0f} ms, {:.0f} times ours", decoded * 1e3, decoded / ours)
