"""Reading a 20-series, 96-point schedule, against bare lxml and against xmlschema's decoder."""

import timeit
from collections.abc import Callable
from pathlib import Path
from statistics import fmean

import xmlschema
from lxml import etree

from adapter.cli.demo.sandbox import invented_eic
from adapter.shipped import shipped
from benchmarks.market import CODEC, nomination, report

ROUNDS = 60
SCHEMA = str(shipped("schemas") / "cim/schedule-5.2.xsd")


def mean_seconds(*works: tuple[Callable[[], object], int]) -> list[float]:
    """Each with its runs in a round. Rounds alternate, so a busy moment slows all alike."""
    times = [
        [timeit.timeit(work, number=runs) / runs for work, runs in works] for _ in range(ROUNDS)
    ]
    return [fmean(column) for column in zip(*times, strict=True)]


def bare_lxml(xml: bytes) -> Callable[[], object]:
    schema = etree.XMLSchema(file=SCHEMA)
    return lambda: schema.assertValid(etree.fromstring(xml))


def run(_: Path, scale: float) -> None:
    xml = nomination(invented_eic("a"), "HU-HR-S-20270112-K3QF7ZP2LM", count=round(20 * scale))
    assert CODEC.read(xml).refusal is None
    decoder = xmlschema.XMLSchema(SCHEMA)
    bare, ours, decoded = mean_seconds(
        (bare_lxml(xml), 20),
        (lambda: CODEC.read(xml), 20),
        (lambda: decoder.decode(xml.decode()), 1),
    )
    report("bare lxml parse and validation", f"{bare * 1e3:.2f} ms")
    report("read into the model", f"{ours * 1e3:.2f} ms, {ours / bare:.2f} times bare")
    report("xmlschema's decoder", f"{decoded * 1e3:.0f} ms, {decoded / ours:.0f} times ours")
