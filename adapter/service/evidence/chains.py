"""Checking that an auditor's bundle leaves out no entry of its day.

Each decided entry has a *trace*, which lists the kinds and digests of the records that it wrote.
Under `follows`, the trace also names the previous entry about the same border and day, and these
links form a *chain*. A day has several chains, since an entry may be about its whole month, or
about no particular border. The trace of the gate at midnight *closes* the day by naming the last
entry on each of them.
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
    borderless_chain, *_ = chains_of_day(border="", day=day)
    return borderless_chain in trace.closes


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
        links = (trace.follows | trace.closes) if closes_the_day(trace, day) else trace.follows
        missing.update(
            linked for chain, linked in links.items() if chain in chains and linked not in traces
        )
        is_on_a_chain = any(chain in trace.follows for chain in chains)
        if is_on_a_chain and number not in shown:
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
    # Release 0.1.0 wrote no traces. But a node that wrote any before the day ended must also have
    # closed the day with one, if the bundle's checkpoint was signed after that.
    before_midnight = Interval.of_day(day).end - _MARGIN
    had_traces_that_day = any(
        entry.stamp < before_midnight and entry_number in traces
        for entry_number, entry in shown.items()
    )
    closed = any(closes_the_day(trace, day) for trace in traces.values())
    if had_traces_that_day and is_over(day, manifest.checkpoint.at) and not closed:
        broken.append(
            Difference(entry=0, what="the trace that closes the day's chains is left out")
        )
    return sealed, broken
