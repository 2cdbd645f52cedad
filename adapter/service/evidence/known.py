"""The records that whoever checks a bundle knows, and what may be added to them unproved."""

import re
from collections.abc import Iterable
from datetime import date

from sqlalchemy import Connection

from adapter.archive.bundle import DisclosedRecord
from adapter.core.engine.gates import Gate
from adapter.core.engine.records import Changes, Record
from adapter.core.engine.revisions import Submission
from adapter.core.engine.turn import Alarm
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import Bidder, BidSet, Result
from adapter.core.market.model.sessions import NeighbourSchedule, Nomination
from adapter.core.market.settlement.credit import Commitment
from adapter.store.records import Row, StoredRecords, changes_in
from adapter.store.traces import INHERITED

# What a sealed bid leaves behind, and so the only kinds that a bundle may keep closed.
SEALABLE = BidSet.kind, Bidder.kind, Submission.kind, Commitment.kind
# What else a sealed entry can write: an accepted bid, or the refusal of what a TSO sent.
BESIDE_A_BID = Auction.kind, Gate.kind, Alarm.kind
# Only entries of their own day write these, and a bundle holds all of those.
_OF_THE_DAY = BidSet, Result, Nomination, NeighbourSchedule


def row_in(held: DisclosedRecord) -> Row:
    return Row(held.kind, held.key, body=held.body.encode() if held.body else None)


def changes_of(held: Iterable[DisclosedRecord]) -> Changes:
    return changes_in(map(row_in, held))


class Known(StoredRecords):
    def __init__(self, scratch: Connection, border: str, day: date, untraced_sealed: bool) -> None:
        """`untraced_sealed` says that a bid without a trace is left out of the bundle."""
        super().__init__(scratch)
        self._untraced_sealed = untraced_sealed
        home, abroad = map(re.escape, border.partition("-")[::2])
        self._of_the_day = re.compile(f"({home}-{abroad}|{abroad}-{home})-.-{day:%Y%m%d}")
        self._writers: dict[tuple[str, str], int] = {}

    def writer(self, kind: type[Record], key: str) -> int:
        return self._writers.get((kind.kind, key), INHERITED)

    def learn(self, changes: Changes, writer: int) -> None:
        self.apply(changes)
        for kind, changed in changes.items():
            self._writers.update({(kind.kind, key): writer for key in changed})

    def may_learn(self, kind: type[Record], key: str, writer: int) -> bool:
        """Never an older state, nor the node's mere word against what the day's entries show."""
        if writer != INHERITED or self.writer(kind, key) != INHERITED:
            return writer > self.writer(kind, key)
        own = kind in _OF_THE_DAY and self._of_the_day.match(key)
        return not own or self._untraced_sealed or not self.get(kind, key)
