"""The order in which messages and gates were decided before the journal had receipts.

The order was by stamp, with one exception. While several auctions that had closed together were
being cleared, release 0.2 let a trader's later document go between them, if no clearing could
depend on it.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

from datetime import datetime, timedelta

from adapter.archive.entry import Entry, EntryKind
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import rules_of
from adapter.core.market.model.timetable import find_auction
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind


def is_too_early(records: Records, entry: Entry, first: Gate) -> bool:
    """Whether the entry should have waited for `first`, the earliest gate yet to fire."""
    # A document's entry has the kind of document as its subject.
    kind = entry.subject if entry.kind is EntryKind.DOCUMENT else ""
    return first.due < entry.stamp and not _may_pass(records, first, entry.role, kind, entry.stamp)


def _may_pass(records: Records, first: Gate, role: str, kind: str, stamp: datetime) -> bool:
    """Whether a document with this stamp may be decided before the gates that are due by then."""
    if role != Role.TRADER or kind not in (Kind.SCHEDULE, Kind.STATUS_REQUEST, Kind.BID):
        return False
    # All gates that are due from the first one's deadline up to and including the stamp.
    due = records.find(Gate, "", Interval(first.due, stamp + timedelta.resolution))
    if any(gate.step is not GateKind.BIDS_CLOSE for gate in due):
        return False
    # Only a bid can affect these clearings, so for any other document the set below is empty. A bid
    # for one of the closed auctions is too late anyway. But a bid for another auction would use up
    # the trader's credit, and so could change a clearing that has a credit limit.
    editions = {find_auction(records, gate.subject).edition for gate in due if kind == Kind.BID}
    return not any(rules_of(records, edition).auction.credit_limit for edition in editions)
