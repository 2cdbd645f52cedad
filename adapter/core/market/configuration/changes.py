"""Says in words how two setups differ, and from when each difference holds."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Setup, rules_of
from adapter.core.market.model.sessions import Session
from adapter.core.values.calendar import local
from adapter.core.values.timeframes import Timeframe

# The settings of a border that hold at once, and that only the operator need know of.
_PLAIN_SETTINGS = "neighbour", "code", "price_area", "neighbour_price_area", "neighbour_software"


class Change(NamedTuple):
    """One difference between two setups, in a few sentences."""

    text: str
    border: str = ""
    concerns_traders: bool = False


def office_of(border: Border, timeframe: Timeframe) -> str:
    """Name the auction office of one of the border's timeframes."""
    return border.external_office(timeframe) or "this node"


def between(records: Records, old: Setup, new: Setup, begun: Sequence[Session]) -> Iterator[Change]:
    """Yield each difference. `begun` has the sessions that keep their old rules."""
    if old.name != new.name:
        yield Change(f"The node's name becomes {new.name}, also on the invoices to come.")
    if old.almanac != new.almanac:
        yield Change("The holidays or clock changes differ, for all that has not begun.")
    present = {border.neighbour_area: border for border in new.borders}
    for before in old.borders:
        if before in new.former_borders:
            text = f"{before.name} is closed. Its evidence stays available."
            yield Change(text, before.name, concerns_traders=True)
        elif (after := present.get(before.neighbour_area)) and after.name == before.name:
            yield from _of_border(records, before, present.pop(before.neighbour_area), begun)
        else:
            yield Change(
                f"{before.name}, with {before.neighbour_area}, was never used and is dropped."
            )
    for added in present.values():
        yield Change(f"{added.name} is added, with {added.neighbour_area} of {added.neighbour}.")


def _of_border(
    records: Records, before: Border, after: Border, begun: Sequence[Session]
) -> Iterator[Change]:
    name = after.name
    for setting in _PLAIN_SETTINGS:
        if (value := getattr(after, setting)) != getattr(before, setting):
            yield Change(f"{name}: {setting} becomes {value or 'unset'}.")
    for timeframe in Timeframe:
        old, new, label = before.regime(timeframe), after.regime(timeframe), timeframe.label
        if not (old and new):
            if old or new:
                verb = "gets its" if new else "no longer has its"
                yield Change(f"{name} {verb} {label} rulebook.", name, concerns_traders=not new)
            continue
        if (office := office_of(after, timeframe)) != office_of(before, timeframe):
            text = f"The {label} auction office of {name} becomes {office}."
            yield Change(text, name, concerns_traders=True)
        if (mode := after.matching_of(timeframe)) is not before.matching_of(timeframe):
            yield Change(
                f"{name}: {label} matching becomes '{mode}', for the days whose gate is still to "
                "come. The neighbour must change at the same time."
            )
        if differing := _differing_rules(records, old.edition, new.edition):
            kept = [s for s in begun if (s.border, s.timeframe) == (name, timeframe)]
            text = f"The {label} rules of {name} change. {_kept(kept)} New: {differing}."
            yield Change(text, name, concerns_traders=True)
        elif old.edition != new.edition:
            yield Change(f"{name}: the {label} rulebook has a new text, with the same rules.")
    for line in (line for line in after.calendar if line not in before.calendar):
        yield Change(
            f"{name}: the {line.product} auction for {line.delivery} closes {line.closes}."
        )
    planned = {(line.product, line.delivery) for line in after.calendar}
    for line in (line for line in before.calendar if (line.product, line.delivery) not in planned):
        yield Change(
            f"{name}: the {line.product} auction for {line.delivery} leaves the calendar. It is "
            "still held if it has been announced, unless cancel-auction ends it."
        )


def _kept(sessions: Sequence[Session]) -> str:
    """Say what stays under the old rules."""
    if not sessions:
        return "What has begun keeps the old ones."
    last = max(sessions, key=lambda session: session.day)
    return (
        f"What has begun keeps the old ones: nominations for {last.day} still close at "
        f"{local(last.gate)}."
    )


def _differing_rules(records: Records, old_edition: str, new_edition: str) -> str:
    """List the settings in which two rulebooks differ, those of nomination first."""
    old, new = (
        dict(_flatten(msgspec.to_builtins(rules_of(records, edition))))
        for edition in (old_edition, new_edition)
    )
    keys = [key for key in old | new if old.get(key) != new.get(key)]
    # A document may have room for only the start of the list.
    keys.sort(key=lambda key: not key.startswith(("nomination.", "intraday.")))
    return "; ".join(
        f"{key} is {_shown(new.get(key))} in place of {_shown(old.get(key))}"
        for key in keys
        if key not in ("name", "title")
    )


def _flatten(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yield each value of a TOML table and of its inner tables, under its dotted key."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _shown(value: object) -> str:
    return "unset" if value is None else msgspec.json.encode(value).decode().strip('"')
