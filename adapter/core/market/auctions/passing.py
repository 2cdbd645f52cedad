"""What may be decided while auctions that have closed still wait to be cleared.

Many auctions close at one instant, and clearing them all takes seconds. A gate takes effect as of
its deadline whenever it fires, so a later document may go first if no clearing can depend on it.
"""

from datetime import datetime, timedelta

from adapter.core.ground.calendar import Interval
from adapter.core.ground.codes import Kind
from adapter.core.machinery.gates import Gate, Step
from adapter.core.machinery.records import Records
from adapter.core.machinery.senders import Role
from adapter.core.machinery.setup import rules_of
from adapter.core.market.auctions.timetable import find_auction


def may_pass(records: Records, first: Gate, role: str, kind: str, stamp: datetime) -> bool:
    """Whether a document with this stamp may be decided before `first` and all else that is due."""
    if role != Role.TRADER or kind not in (Kind.SCHEDULE, Kind.STATUS_REQUEST, Kind.BID):
        return False
    due = records.find(Gate, "", Interval(first.due, stamp + timedelta.resolution))
    if any(gate.step is not Step.BIDS_CLOSE for gate in due):
        return False
    # A bid for these is refused by its stamp. But one for another auction would use up credit.
    editions = {find_auction(records, gate.subject).edition for gate in due if kind == Kind.BID}
    return not any(rules_of(records, edition).auction.credit_limit for edition in editions)
