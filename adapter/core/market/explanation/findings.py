"""The parts of an explanation, and the helpers that explanations of bids and of series share.

A `Movement` is the record of one change to a right's MW, such as a transfer.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.market.model.bids import cai_of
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
# The most periods that are listed for one movement.
MAX_RUNS = 5


class Line(Struct, frozen=True):
    """One sentence, and the numbers of the journal entries that prove it."""

    text: str
    entries: tuple[int, ...] = ()


class Finding(Struct, frozen=True):
    """The sentences that explain one subject, such as a bid during some hours."""

    subject: str
    lines: tuple[Line, ...]


def findings_by_run(
    subject: str,
    steps: list[Interval],
    asked: Interval,
    explain_step: Callable[[int], Iterable[Line]],
) -> Iterator[Finding]:
    """Yield one finding for each run of consecutive steps that have the same explanation.

    `explain_step` gives the sentences for a step's index. Steps outside `asked`, and those without
    a sentence, are left out.
    """
    explained = [
        (step, tuple(explain_step(n))) for n, step in enumerate(steps) if step.overlaps(asked)
    ]
    for lines, members in groupby(explained, lambda pair: pair[1]):
        run = [step for step, _ in members]
        if lines:
            yield Finding(f"{subject}, {Interval(run[0].start, run[-1].end).local()}", lines)


def findings_since_auction(
    records: Records, auction: str, party: str, asked: Interval
) -> list[Finding]:
    """Return what has happened to a bidder's right since it was won, such as a curtailment."""
    cai, later_causes = cai_of(records, auction, party), set(Cause) - {Cause.WON}
    lines = tuple(describe_movements(records, cai, asked, later_causes))
    return [Finding(f"Since the auction, {asked.local()}", lines)] if lines else []


def describe_movements(
    records: Records, cai: str, during: Interval, causes: Iterable[Cause]
) -> Iterator[Line]:
    """Yield a sentence for each change to the right during that time that has one of `causes`."""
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
