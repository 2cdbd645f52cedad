"""Checking that an auditor's bundle leaves out no entry of its day.

Each entry's trace names the previous entry about the same border and day, which forms a *chain*.
The trace of the gate at midnight *closes* the day by naming the last entry on each chain.
"""

from collections.abc import Mapping
from datetime import date, datetime

from adapter.archive.bundle import Manifest
from adapter.archive.entry import Entry
from adapter.archive.trace import Trace
from adapter.core.values.calendar import HOUR, Interval
from adapter.service.deciding.tagging import chains_of_day
from adapter.service.evidence.known_records import SEALABLE_KINDS, SIDE_EFFECT_KINDS
from adapter.service.replay.findings import Difference

# The verifier's time-zone rules may differ from the node's. This is more than the end of a day
# could move because of that.
_MARGIN = HOUR * 3


def closes_the_day(trace: Trace, day: date) -> bool:
    """Whether this is the trace of the gate that closed the day's chains."""
    # Every closing trace lists the day's chain for entries that name no border.
    return chains_of_day("", day)[0] in trace.closes


def is_over(day: date, now: datetime) -> bool:
    """Whether the day has ended, under any time-zone rules."""
    return now >= Interval.of_day(day).end + _MARGIN


def broken_chains(
    manifest: Manifest, traces: Mapping[int, Trace], shown: Mapping[int, Entry]
) -> tuple[dict[int, tuple[str, ...]], list[Difference]]:
    """Follow the day's chains, and return the sealed entries on them and the gaps in them.

    `shown` holds the day's entries in the bundle. A sealed entry appears only as its trace, and is
    returned by number with the auctions that it is sealed for.
    """
    day, chains = manifest.day, chains_of_day(manifest.border, manifest.day)
    sealed, missing = {}, set[int]()
    for number, trace in traces.items():
        links = trace.follows | trace.closes if closes_the_day(trace, day) else trace.follows
        missing.update(
            linked for chain, linked in links.items() if chain in chains and linked not in traces
        )
        if number not in shown and not trace.follows.keys().isdisjoint(chains):
            # Only a sealed entry may be left out, and only if it wrote no more than a bid can.
            if trace.seal and all(
                kind in SEALABLE_KINDS + SIDE_EFFECT_KINDS for kind, _ in trace.wrote
            ):
                sealed[number] = trace.seal
            else:
                missing.add(number)
    # A link to entry 0 marks the start of a chain.
    broken = [
        Difference(gap, "belongs to the day, but is left out") for gap in sorted(missing - {0})
    ]
    # If the node wrote traces before the day ended, it must also have closed the day with one.
    before_midnight = Interval.of_day(day).end - _MARGIN
    had_traces_that_day = any(
        entry.stamp < before_midnight and entry_number in traces
        for entry_number, entry in shown.items()
    )
    closed = any(closes_the_day(trace, day) for trace in traces.values())
    if had_traces_that_day and is_over(day, manifest.checkpoint.at) and not closed:
        broken.append(Difference(0, "the trace that closes the day's chains is left out"))
    return sealed, broken
