"""A message's place among the others, and how a rule asks for the order of receipts.

Messages of different senders are decided as soon as they have been read, so a later one may go
first. Where that could change what the earlier one gets, the rule calls `Turn.wait_for`. The turn
is then thrown away, and taken again once those senders' earlier messages have been decided.

An audit holds old entries to these calls, so a new one needs an amendment.
"""

from datetime import datetime

from msgspec import Struct

from adapter.core.engine.senders import Sender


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
