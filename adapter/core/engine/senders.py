"""Who a message comes from, and whose earlier messages it may have to wait for.

Messages from different senders are decided as soon as they have been read, so a later one may
overtake an earlier one. Where that could change either outcome, the rule calls `Turn.wait_for`,
which raises `MustWait`. The message is then decided afresh once those senders' earlier messages
have been decided.

An audit checks old entries against these calls, so adding one needs an amendment.
"""

from datetime import datetime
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


class Place(Struct, frozen=True):
    """A message's place in the order of arrival. An entry without a receipt has the defaults."""

    # The number of the message's receipt, which is the journal entry that records its arrival.
    receipt: int = 0
    # The latest stamp of any message that has been decided, this one included.
    dated: datetime | None = None
    # The senders whose earlier messages are still undecided.
    ahead: frozenset[Sender] = frozenset()


class MustWait(Exception):
    """The message cannot be decided before the earlier messages of these parties."""

    def __init__(self, parties: frozenset[str]) -> None:
        self.parties = parties


NO_PLACE = Place()
