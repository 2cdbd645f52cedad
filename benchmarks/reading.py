"""Reading a 20-series, 96-point schedule, against bare lxml and against xmlschema's decoder."""

import random
import timeit
from collections.abc import Callable
from datetime import date

import xmlschema
from lxml import etree

from adapter.cli.demo.sandbox import Zone, invented_eic
from adapter.documents import drafts
from adapter.documents.codec import Codec
from adapter.shipped import shipped

SCHEMA = str(shipped("schemas") / "cim/schedule-5.2.xsd")


def schedule() -> bytes:
    values, sender, day = random.Random(1), invented_eic("a"), date(2027, 1, 12)
    areas = Zone("HU").area, Zone("HR").area
    series = [
        drafts.schedule_series(
            str(n),
            *areas,
            sender,
            invented_eic(f"b{n}"),
            "CAI",
            day,
            values.choices(range(300), k=96),
        )
        for n in range(20)
    ]
    return Codec().write(drafts.nomination("NOM", sender, Zone("HU").tso, day, series))


def best_seconds(*works: Callable[[], object], rounds: int = 15, number: int = 20) -> list[float]:
    """The rounds are interleaved, so that a busy moment slows all alike."""
    times = [[timeit.timeit(work, number=number) / number for work in works] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def run() -> None:
    xml, codec = schedule(), Codec()
    schema, decoder = etree.XMLSchema(file=SCHEMA), xmlschema.XMLSchema(SCHEMA)
    bare, ours = best_seconds(
        lambda: schema.assertValid(etree.fromstring(xml)), lambda: codec.read(xml)
    )
    (decoded,) = best_seconds(lambda: decoder.decode(xml.decode()), rounds=3, number=1)
    print(f"bare lxml parse and validation {bare * 1e3:.2f} ms")
    print(f"read into the model {ours * 1e3:.2f} ms ({ours / bare:.2f} times bare)")
    print(f"xmlschema's decoder {decoded * 1e3:.0f} ms ({decoded / ours:.0f} times ours)")
