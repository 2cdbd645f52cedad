"""What an explanation is made of, and the parts that bids and series share."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.market.model.rights import Cause, Movement
from adapter.core.values.calendar import Interval

_CAUSES = {
    Cause.WON: "the auction",
    Cause.MAINTENANCE: "announced maintenance",
    Cause.TRANSFERRED: "a transfer",
    Cause.RESOLD: "a resale",
    Cause.CURTAILED: "a curtailment",
    Cause.FORFEITED: "forfeit",
    Cause.ADJUSTED: "the auction office's statement",
}
MAX_RUNS = 5


class Line(Struct, frozen=True):
    """One sentence, and the journal entries that bear it out."""

    text: str
    entries: tuple[int, ...] = ()


class Finding(Struct, frozen=True):
    subject: str
    lines: tuple[Line, ...]


def by_stretch(
    subject: str, steps: list[Interval], asked: Interval, tell: Callable[[int], Iterable[Line]]
) -> Iterator[Finding]:
    """One finding for each run of steps in the time asked about that have the same story."""
    told = [(step, tuple(tell(n))) for n, step in enumerate(steps) if step.overlaps(asked)]
    for lines, members in groupby(told, lambda pair: pair[1]):
        run = [step for step, _ in members]
        yield Finding(f"{subject}, {Interval(run[0].start, run[-1].end).local()}", lines)


def movements(
    records: Records, cai: str, during: Interval, causes: Iterable[Cause]
) -> Iterator[Line]:
    """How a right changed in that time."""
    wanted = set(causes)
    for movement in records.find(Movement, cai, during):
        runs = list(movement.mw.within(during).runs()) if movement.cause in wanted else []
        for when, mw in runs[:MAX_RUNS]:
            part = "" if when == during else f" for {when.local()}"
            change = f"{'gained' if mw > 0 else 'lost'} {abs(mw)} MW{part}"
            yield Line(f"CAI {cai} {change} by {_CAUSES[movement.cause]}.", (movement.entry,))
        if len(runs) > MAX_RUNS:
            more = f"So did {len(runs) - MAX_RUNS} more periods; ask about one hour to see them."
            yield Line(more, (movement.entry,))
