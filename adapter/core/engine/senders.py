"""Who an entry comes from."""

from enum import StrEnum

from msgspec import Struct


class Role(StrEnum):
    TRADER = "trader"
    TSO = "tso"
    # An auction office that is neither of the two TSOs.
    ALLOCATOR = "allocator"
    AUDITOR = "auditor"
    OPERATOR = "operator"


class Sender(Struct, frozen=True):
    """Who a channel has proved the sender to be. The operator has the node's own code."""

    eic: str
    role: Role
    # The operator hands back a document that the node is proved to have signed.
    taking_back: bool = False

    @property
    def is_peer(self) -> bool:
        """One whose records must agree with this node's."""
        return self.role in (Role.TSO, Role.ALLOCATOR)
