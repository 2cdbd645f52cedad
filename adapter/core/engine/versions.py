"""Decorators that choose the version of a rule by the amendments in force.

A decorated rule is written as it holds today. Its first argument is the turn, or the records, from
which the amendments are read. A rule that did not exist before its amendment is marked `since`:

    @since(SERIES_LIMIT)
    def take_room(turn, ...): ...

A rule that decided otherwise before is marked `changed_by`. Its old version stands at the end of
the module, runs only for entries from before the amendment, and is never corrected:

    @changed_by(STANDING_LIMITS)
    def offer_within_limits(turn, ...): ...

    @offer_within_limits.superseded
    def _offer_without_limits(turn, ...): ...
"""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar, cast

from adapter.core.engine.amendments import Amendment
from adapter.core.engine.conventions import conventions_of
from adapter.core.engine.records import Records
from adapter.core.engine.turn import Turn

P = ParamSpec("P")
T = TypeVar("T")


class AmendedRule(Generic[P, T]):
    """A rule in two versions. A call goes to the one that is in force."""

    _superseded: Callable[P, T]

    def __init__(self, amendment: Amendment, current: Callable[P, T]) -> None:
        update_wrapper(self, current)
        self._amendment, self._current = amendment, current

    def superseded(self, old: Callable[P, T]) -> Callable[P, T]:
        """Register the version that held before the amendment."""
        self._superseded = old
        return old

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T:
        amended = _is_amended(cast(Records, args[0]), self._amendment)
        return (self._current if amended else self._superseded)(*args, **kwargs)


def changed_by(amendment: Amendment) -> Callable[[Callable[P, T]], AmendedRule[P, T]]:
    """Mark a rule whose old version is registered with its `superseded` decorator."""
    return lambda current: AmendedRule(amendment, current)


def since(
    amendment: Amendment, result_before: Any = None
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Mark a rule that, before the amendment, does nothing and returns `result_before`."""

    def decorate(current: Callable[P, T]) -> Callable[P, T]:
        rule = AmendedRule(amendment, current)
        rule.superseded(lambda *args, **kwargs: result_before)
        return rule

    return decorate


def _is_amended(records: Records, amendment: Amendment) -> bool:
    # A turn also notes each amendment that is not in force, so that an audit can try the entry with
    # it. Read-only queries call some rules too, and pass plain records in place of a turn.
    if isinstance(records, Turn):
        return records.amended(amendment)
    return amendment.name in conventions_of(records).amendments
