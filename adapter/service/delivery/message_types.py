"""The message type under which each kind of document travels by ECP, EDX or MADES.

The node's operator and each party agree on these names, so they are part of the party's target.
"""

from typing import Annotated

from msgspec import Meta, Struct

from adapter.core.values.codes import Kind

# Underscores are not allowed, since they separate the fields in an ECP endpoint's file names.
MessageType = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9-]{1,100}\Z")]


class TypedTarget(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The base class of targets that name a message type for each kind of document."""

    types: dict[Kind, MessageType] = {}
    # The type for kinds not in `types`. If None, the kind's name, as in ALLOCATION-RESULT.
    default_type: MessageType | None = None

    def type_of(self, kind: str) -> str:
        # `kind` is any string and need not be a `Kind`, so it is compared instead of looked up.
        named = next(
            (name for listed_kind, name in self.types.items() if listed_kind == kind), None
        )
        return named or self.default_type or kind.upper().replace("_", "-")

    def describe(self) -> dict[str, object]:
        return {"types": self.types, "default_type": self.default_type}
