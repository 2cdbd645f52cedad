"""What a document is called on the ECP network and in MADES. The two sides agree on that."""

from typing import Annotated

from msgspec import Meta, Struct

from adapter.core.values.codes import Kind

# An underscore would split a field of the endpoint's file names.
MessageType = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9-]{1,100}\Z")]


class Typed(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    types: dict[Kind, MessageType] = {}
    # For every other kind. Without it each has its own name, such as ALLOCATION-RESULT.
    default_type: MessageType | None = None

    def type_of(self, kind: str) -> str:
        named = next((name for one, name in self.types.items() if one == kind), None)
        return named or self.default_type or kind.upper().replace("_", "-")

    def shown(self) -> dict[str, object]:
        return {"types": self.types, "default_type": self.default_type}
