"""The limit that each curtailment sets, in MW and hours, and the one sentence that describes it."""

from collections.abc import Iterable
from datetime import datetime

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.engine.setup import setup_of
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval

# A limit that takes more values than this is described by its lowest and its highest.
MAX_VALUES_NAMED = 3


class Limit(Struct, frozen=True):
    """One curtailment as it stands, after any shortening or lifting."""

    curtailment: Curtailment
    # Such as "HU-HR is curtailed to 30 MW for 2027-01-12 17:00-19:00 CET."
    text: str
    # Whether any of its hours in force are not over yet.
    in_force: bool
    # Whether this node's operator can shorten or lift it. The neighbour's are the neighbour's.
    can_be_lifted: bool


def limits(records: Records, border: str, during: Interval, now: datetime) -> list[Limit]:
    """Return the border's curtailments during that time. Lifted ones count, as their cuts stay."""
    return [limit_of(records, found, now) for found in records.find(Curtailment, border, during)]


def limit_of(records: Records, curtailment: Curtailment, now: datetime) -> Limit:
    hours = curtailment.hours
    in_force = bool(hours) and now < hours.span.end
    is_ours = not curtailment.origin or curtailment.origin.startswith(setup_of(records).eic)
    return Limit(curtailment, _describe(curtailment, in_force), in_force, in_force and is_ours)


def periods_in_force(curtailment: Curtailment) -> list[tuple[Interval, int | None]]:
    """Return the periods that have not been lifted, each with the most MW that may flow in it.

    The MW are None where the curtailment sets no ceiling, or this node does not know it.
    """
    capped, ceiling = curtailment.capped, curtailment.ceiling or NOTHING
    return [
        (period, mw if capped.at(period.start) else None)
        for not_lifted, _ in curtailment.hours.runs()
        for period, mw in ceiling.runs(not_lifted)
    ]


def _describe(curtailment: Curtailment, in_force: bool) -> str:
    subject = f"{curtailment.direction.name} {'is' if in_force else 'was'} curtailed"
    if not curtailment.hours:
        period = curtailment.period.local()
        return f"{subject} for {period}. The limit is lifted, but what it has cut stays cut."
    periods = periods_in_force(curtailment)
    ceilings = [(period, mw) for period, mw in periods if mw is not None]
    parts = [f"to {mw} MW for {period.local()}" for period, mw in ceilings]
    if len(parts) > MAX_VALUES_NAMED:
        values = [mw for _, mw in ceilings]
        low, high = min(values), max(values)
        amount = f"{low}" if low == high else f"between {low} and {high}"
        parts = [f"to {amount} MW {_for(curtailment.capped)}"]
    if uncapped := curtailment.hours - curtailment.capped:
        amount = "" if curtailment.by_mw is None else f"by {curtailment.by_mw} MW "
        parts.append(f"{amount}{_for(uncapped)}")
    text = f"{subject} {_listed(parts)}."
    if curtailment.lifted:
        text += f" The limit is lifted {_for(curtailment.lifted)}, but what it has cut stays cut."
    return text


def _for(hours: Bands) -> str:
    """Name a set of hours, as in "for 2027-01-12 17:00-19:00 CET"."""
    periods = [period.local() for period, _ in hours.runs()]
    if len(periods) > MAX_VALUES_NAMED:
        return f"for parts of {hours.span.local()}"
    return f"for {_listed(periods)}"


def _listed(parts: Iterable[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last
