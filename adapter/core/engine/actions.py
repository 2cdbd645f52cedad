"""The base class of actions, and the types of their fields.

An action is a request that is not a market document, such as the operator's order to move a gate.
Each is defined beside the rules that it invokes. Its route, command and form are derived from its
fields, and its docstring is shown to users as help.
"""

from datetime import UTC, date, datetime
from typing import Annotated, ClassVar

from msgspec import Meta, Struct
from msgspec.structs import force_setattr

from adapter.core.engine.turn import Turn
from adapter.core.values.calendar import YEARS
from adapter.core.values.series import MAX_MW

# Only characters that XML can carry, since these texts end up in documents.
_PRINTABLE = r"\A[^\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ufffe\uffff]*\Z"
Text = Annotated[str, Meta(max_length=300, pattern=_PRINTABLE)]
Megawatts = Annotated[int, Meta(ge=0, le=MAX_MW)]
Prose = Annotated[str, Meta(max_length=10_000, pattern=_PRINTABLE)]
Instant = Annotated[datetime, Meta(tz=True)]


class Action(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A request that is journaled with who made it and why, and decided like a document."""

    # The action's name in its route and command, such as "move-gate".
    verb: ClassVar[str]
    # Who may request it.
    roles: ClassVar[tuple[str, ...]] = ("operator",)
    needs_reason: ClassVar[bool] = True
    # If true, an operator's action is decided in order of arrival with all other messages. If
    # false, it keeps that order only with the messages of the party in its field `eic`, if it has
    # one. Never change this from false to true for an existing action: an audit would then find
    # that old entries were decided out of order.
    concerns_everyone: ClassVar[bool] = True
    reason: Text = ""

    def __post_init__(self) -> None:
        if self.needs_reason and not self.reason.strip():
            raise ValueError("reason: expected a few words on why, for the journal")
        for name in self.__struct_fields__:
            value = getattr(self, name)
            if isinstance(value, date) and value.year not in YEARS:
                raise ValueError(f"{name}: expected a year from {YEARS[0]} to {YEARS[-1]}")
            if isinstance(value, datetime):
                # Documents state times to the second, and both TSOs must mean the same one.
                force_setattr(self, name, value.astimezone(UTC).replace(microsecond=0))

    def apply(self, turn: Turn) -> object:
        """Carry out the action and return the result for its caller, or raise a refusal."""
        raise NotImplementedError
