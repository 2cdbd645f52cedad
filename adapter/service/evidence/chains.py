"""That a bundle leaves no entry of its day out: each trace names the one before it."""

from collections.abc import Mapping
from datetime import date, datetime

from adapter.archive.bundle import Manifest
from adapter.archive.entry import Entry
from adapter.archive.trace import Trace
from adapter.core.values.calendar import HOUR, Interval
from adapter.service.deciding.filing import chains_of_day
from adapter.service.evidence.known import BESIDE_A_BID, SEALABLE
from adapter.service.replay.findings import Difference

# How far the end of a day can move with the zone's rules, and more.
_MARGIN = HOUR * 3


def closes_the_day(trace: Trace, day: date) -> bool:
    return chains_of_day("", day)[0] in trace.closes


def is_over(day: date, now: datetime) -> bool:
    return now >= Interval.of_day(day).end + _MARGIN


def broken_chains(
    manifest: Manifest, traces: Mapping[int, Trace], shown: Mapping[int, Entry]
) -> tuple[dict[int, tuple[str, ...]], list[Difference]]:
    """The seal of each link that is there as a trace alone, and what is missing."""
    day, chains = manifest.day, chains_of_day(manifest.border, manifest.day)
    sealed, missing = {}, set[int]()
    for number, trace in traces.items():
        links = trace.follows | trace.closes if closes_the_day(trace, day) else trace.follows
        missing.update(n for chain, n in links.items() if chain in chains and n not in traces)
        if number not in shown and not trace.follows.keys().isdisjoint(chains):
            if trace.seal and all(kind in SEALABLE + BESIDE_A_BID for kind, _ in trace.wrote):
                sealed[number] = trace.seal
            else:
                missing.add(number)
    broken = [Difference(n, "belongs to the day, but is left out") for n in sorted(missing - {0})]
    evening = Interval.of_day(day).end - _MARGIN
    traced_then = any(entry.stamp < evening and n in traces for n, entry in shown.items())
    closed = any(closes_the_day(trace, day) for trace in traces.values())
    if traced_then and is_over(day, manifest.checkpoint.at) and not closed:
        broken.append(Difference(0, "the trace that closes the day's chains is left out"))
    return sealed, broken
