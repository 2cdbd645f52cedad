"""What every operator action has in common. Each is defined beside the rules it invokes."""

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

    verb: ClassVar[str]
    roles: ClassVar[tuple[str, ...]] = ("operator",)
    needs_reason: ClassVar[bool] = True
    # An operator's action keeps its place among the messages that it concerns. If those are not
    # everyone's, they are the messages of the party in its field `eic`, if it has one. An audit
    # holds old entries to this, so it may be narrowed, but not widened.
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
        """Carry the action out, or raise a refusal. Returns what the caller is told."""
        raise NotImplementedError
