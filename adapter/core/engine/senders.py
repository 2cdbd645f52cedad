"""Who an entry comes from."""

from enum import StrEnum

from msgspec import Struct


class Role(StrEnum):
    """What a party is to this node, which decides what it may send and see."""

    TRADER = "trader"
    # A neighbouring TSO.
    TSO = "tso"
    # An auction office that is neither of the two TSOs.
    ALLOCATOR = "allocator"
    AUDITOR = "auditor"
    # The staff of the TSO that runs this node.
    OPERATOR = "operator"


class Sender(Struct, frozen=True):
    """The authenticated sender of a message. The operator sends under the node's own EIC."""

    eic: str
    role: Role
    # True if the operator is handing back a document that the node itself signed, and then lost in
    # a restore from a backup.
    taking_back: bool = False

    @property
    def is_peer(self) -> bool:
        """Whether the sender is a TSO or auction office, whose records must match this node's."""
        return self.role in (Role.TSO, Role.ALLOCATOR)
