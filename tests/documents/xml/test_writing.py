"""The writer's caches must never show in the bytes that it writes."""

import random
from concurrent.futures import ThreadPoolExecutor

from msgspec.structs import replace

from adapter.core.values.messages import Reason
from adapter.documents.codec import Codec
from adapter.documents.formats.mapping import CIM, Format
from tests.support.market import A, X, line, nomination


def any_schedule(dice):
    series = [
        replace(
            line(f"S{n}", A, X, "CAI-1", dice.choices(range(4), k=dice.choice([24, 96]))),
            reasons=(Reason("A95", dice.choice(["", "a < b", "long " * 200])),)[
                : dice.randrange(2)
            ],
            extra=dice.choice([{}, {"in_party_scheme": "A10"}]),
        )
        for n in range(dice.randrange(4))
    ]
    return nomination(A, *series), dice.choice([CIM, Format.named("ess-3.3")])


def test_a_writer_that_threads_share_writes_what_a_new_one_writes():
    dice, shared = random.Random(1), Codec()
    jobs = [any_schedule(dice) for _ in range(60)]
    with ThreadPoolExecutor(2) as pool:
        written = list(pool.map(lambda job: shared.write(*job), jobs * 2))
    assert written == [Codec().write(*job) for job in jobs] * 2
