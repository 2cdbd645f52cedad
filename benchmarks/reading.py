"""Reading a 20-series, 96-point schedule, against bare lxml and against xmlschema's decoder."""

import timeit
from collections.abc import Callable
from pathlib import Path

import xmlschema
from lxml import etree

from adapter.cli.demo.sandbox import invented_eic
from adapter.shipped import shipped
from benchmarks.market import CODEC, nomination, report

SCHEMA = str(shipped("schemas") / "cim/schedule-5.2.xsd")


def best_seconds(*works: Callable[[], object], rounds: int = 15, number: int = 20) -> list[float]:
    """The rounds are interleaved, so that a busy moment slows all alike."""
    times = [[timeit.timeit(work, number=number) / number for work in works] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def bare_lxml(xml: bytes) -> Callable[[], object]:
    schema = etree.XMLSchema(file=SCHEMA)
    return lambda: schema.assertValid(etree.fromstring(xml))


def run(_: Path, scale: float) -> None:
    xml = nomination(invented_eic("a"), "HU-HR-S-20270112-K3QF7ZP2LM", count=round(20 * scale))
    assert CODEC.read(xml).refusal is None
    decoder = xmlschema.XMLSchema(SCHEMA)
    bare, ours = best_seconds(bare_lxml(xml), lambda: CODEC.read(xml))
    (decoded,) = best_seconds(lambda: decoder.decode(xml.decode()), rounds=3, number=1)
    report("bare lxml parse and validation", f"{bare * 1e3:.2f} ms")
    report("read into the model", f"{ours * 1e3:.2f} ms, {ours / bare:.2f} times bare")
    report("xmlschema's decoder", f"{decoded * 1e3:.0f} ms, {decoded / ours:.0f} times ours")
