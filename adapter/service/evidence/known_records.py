"""The records that the verifier of a bundle knows so far, and the rules for accepting more.

The verifier decides the day's entries again. It learns records from those decisions, and from the
bundle, which discloses the other records that they read.

A record's *writer* is the number of the entry that wrote it. That entry's *trace* lists the digests
of what it wrote, and so *proves* the record. Release 0.1.0 kept no traces, so its records are
unproved, and have the writer `INHERITED` (0).
"""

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
from adapter.core.market.settlement.credit_limit import Commitment
from adapter.store.records import Row, StoredRecords, changes_in
from adapter.store.traces import INHERITED

# The kinds of record that hold a sealed bid, and so the only ones that a bundle may leave out.
SEALABLE_KINDS = BidSet.kind, Bidder.kind, Submission.kind, Commitment.kind
# The other kinds that a sealed entry can write. The first bid in an auction may store the auction
# and its gates, and a TSO's rejected message raises an alarm.
SIDE_EFFECT_KINDS = Auction.kind, Gate.kind, Alarm.kind
# Records of these kinds are written only by entries of their own day. A bundle holds all those
# entries, so its replay produces these records itself.
_DAY_KINDS = BidSet, Result, Nomination, NeighbourSchedule


def row_in(record: DisclosedRecord) -> Row:
    return Row(record.kind, record.key, body=record.body.encode() if record.body else None)


def changes_of(records: Iterable[DisclosedRecord]) -> Changes:
    return changes_in(map(row_in, records))


class KnownRecords(StoredRecords):
    """A scratch store of records that also remembers which entry wrote each."""

    def __init__(self, scratch: Connection, border: str, day: date, untraced_sealed: bool) -> None:
        """`untraced_sealed` says that the bundle leaves out a sealed bid that has no trace."""
        super().__init__(scratch)
        self._untraced_sealed = untraced_sealed
        home, _, abroad = map(re.escape, border.partition("-"))
        # Matches the keys for this border and day, in either direction, such as HU-HR-D-20270112.
        self._day_key = re.compile(f"({home}-{abroad}|{abroad}-{home})-.-{day:%Y%m%d}")
        self._writers: dict[tuple[str, str], int] = {}

    def writer(self, kind: type[Record], key: str) -> int:
        return self._writers.get((kind.kind, key), INHERITED)

    def learn(self, changes: Changes, writer: int) -> None:
        """Apply the changes, and remember `writer` as the entry that made them."""
        self.apply(changes)
        for kind, changed in changes.items():
            self._writers.update({(kind.kind, key): writer for key in changed})

    def may_learn(self, kind: type[Record], key: str, writer: int) -> bool:
        """Whether a record that is said to come from `writer` may replace the known one.

        A proved record must be newer than the known one. An unproved record never replaces a proved
        one. Nor does it replace one that the replay of this day has produced. The exception is a
        bundle that leaves out a sealed bid without a trace: that bid may have changed the record.
        """
        if writer != INHERITED or self.writer(kind, key) != INHERITED:
            return writer > self.writer(kind, key)
        belongs_to_day = kind in _DAY_KINDS and self._day_key.match(key)
        if not belongs_to_day or self._untraced_sealed:
            return True
        return not self.get(kind, key)
