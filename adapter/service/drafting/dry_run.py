"""Checking a document without submitting it (a dry run), and showing archived ones as tables."""

from collections.abc import Iterator
from hashlib import sha256
from typing import NamedTuple

from msgspec import Struct
from sqlalchemy import Connection

from adapter.archive.entry import EntryKind, Way
from adapter.archive.reading import decode_reading
from adapter.core.decide import Decision, Moment
from adapter.core.engine.records import Draft, Records, new_records
from adapter.core.engine.senders import Role
from adapter.core.market.auctions.continuous import ServedRequest
from adapter.core.market.auctions.credit_forecast import credit_forecast
from adapter.core.market.model.bids import BidSet, other_bid_sets
from adapter.core.market.settlement.credit_limit import Commitment
from adapter.core.values.calendar import day_of
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Reason
from adapter.core.values.series import euros
from adapter.documents.context import Reading
from adapter.documents.review.local_table import View, view_of
from adapter.documents.review.locate import Fault, beside_faulty_cells, locate_faults
from adapter.documents.review.offline_rules import check
from adapter.service.callers.tokens import Principal
from adapter.service.deciding.judging import judge
from adapter.service.deciding.repeats import is_revert
from adapter.service.disputes import archive
from adapter.service.drafting.change_preview import preview_changes
from adapter.service.drafting.rights_preview import RightsPreview, preview_rights, repeat_warnings
from adapter.service.node import SENDERS, Node
from adapter.store import journal
from adapter.store.inbox import Arrival
from adapter.store.records import StoredRecords


class DryRunResult(Struct, frozen=True):
    """The answer that a document would get. It holds only what the sender may know."""

    accepted: bool
    kind: Kind | None
    format: str
    faults: tuple[Fault, ...]
    warnings: tuple[Fault, ...]
    # The document's values, if they were asked for and could be read.
    table: View | None = None
    # What an accepted transfer, answer to a transfer, or resale would change.
    rights: RightsPreview | None = None
    # What an accepted schedule or bid document would change, in sentences.
    changes: tuple[str, ...] = ()


async def dry_run(node: Node, by: Principal, body: bytes, with_table: bool = False) -> DryRunResult:
    """Run every check of a real submission, but journal, change and send nothing."""
    by.require(*SENDERS)

    def run() -> DryRunResult:
        arrival = Arrival(
            stamp=node.clock.now(), kind=EntryKind.DOCUMENT, party=by.party, role=by.role, body=body
        )
        reading = node.message_io.read(arrival)
        with node.database.read() as connection:
            faults, warnings, rights, changes = _try_out(connection, arrival, reading)
        distinct_warnings = dict.fromkeys([*reading.warnings, *warnings])
        return DryRunResult(
            accepted=not faults,
            kind=reading.document.kind if reading.document else None,
            format=str(reading.format or ""),
            faults=faults,
            warnings=locate_faults(distinct_warnings, reading),
            table=_table(reading) if with_table else None,
            rights=rights,
            changes=changes,
        )

    return await node.run_in_background(by.party, run, len(body))


class _Trial(NamedTuple):
    faults: tuple[Fault, ...] = ()
    warnings: tuple[Reason, ...] = ()
    rights: RightsPreview | None = None
    changes: tuple[str, ...] = ()


def _next_moment(connection: Connection, arrival: Arrival) -> Moment:
    last = journal.last(connection)
    return Moment(StoredRecords(connection), arrival.stamp, last.number + 1 if last else 1)


def _acknowledged_warnings(decision: Decision) -> tuple[Reason, ...]:
    # If there is an acknowledgement, it is the first outgoing document.
    is_acknowledged = decision.outgoing and decision.outgoing[0].kind is Kind.ACKNOWLEDGEMENT
    # An acknowledgement's first reason only says "accepted". The others are warnings.
    return decision.outgoing[0].reasons[1:] if is_acknowledged else ()


def _try_out_unreadable(connection: Connection, arrival: Arrival, reading: Reading) -> _Trial:
    """Return the reader's faults, and whatever the rules find in what could be read."""
    faults = check(reading).faults
    if not reading.stand_in:
        return _Trial(faults)
    decision = judge(_next_moment(connection, arrival), arrival, Reading(reading.stand_in))
    if decision.refusal:
        further = beside_faulty_cells(decision.refusal.reasons, reading)
        return _Trial(tuple(dict.fromkeys(faults + locate_faults(further, reading))))
    return _Trial(faults, beside_faulty_cells(_acknowledged_warnings(decision), reading))


def _try_out(connection: Connection, arrival: Arrival, reading: Reading) -> _Trial:
    """Decide the document as if it had just arrived."""
    if reading.refusal:
        return _try_out_unreadable(connection, arrival, reading)
    digest = sha256(arrival.body).digest()
    # Bytes that were accepted before are a mere repeat, unless they are a *revert*: a document with
    # no revision number, sent again to undo another that was accepted in between.
    earlier = journal.first_accepted(connection, arrival.party, digest)
    if earlier and not is_revert(connection, reading, arrival.party, earlier):
        text = f"These bytes were accepted as entry {earlier}; sending them again changes nothing."
        return _Trial(warnings=(Reason(ReasonCode.INFORMATION, text),))
    moment = _next_moment(connection, arrival)
    decision = judge(moment, arrival, reading)
    if decision.refusal:
        return _Trial(locate_faults(decision.refusal.reasons, reading))
    warnings = (
        *_acknowledged_warnings(decision),
        *_other_bid_warnings(moment.records, decision),
        *_credit_notices(moment, decision),
        *_request_notices(decision),
        *repeat_warnings(moment.records, decision),
    )
    records, document, party = moment.records, reading.document, arrival.party
    if arrival.role != Role.TRADER or document is None:
        return _Trial((), warnings)
    rights = preview_rights(records, decision, party) if document.kind is Kind.RIGHTS else None
    changes = preview_changes(records, decision, document, party, moment.now)
    return _Trial((), warnings, rights, changes)


def _other_bid_warnings(records: Records, decision: Decision) -> Iterator[Reason]:
    """Warn of the trader's bids in the same auctions from its other documents.

    A trader who means to replace its bids must not add to them unawares.
    """
    for new in decision.changes.get(BidSet, {}).values():
        assert isinstance(new, BidSet)
        for other in other_bid_sets(records, new):
            if count := sum(any(bid.mw) for bid in other.bids):  # A bid of 0 MW does not count.
                text = (
                    f"Your document {other.document} has {count} more bid(s) in {new.auction}. "
                    "They stand beside these, and both can win."
                )
                yield Reason(ReasonCode.INFORMATION, text)


def _credit_notices(moment: Moment, decision: Decision) -> Iterator[Reason]:
    """Tell the trader what its bids may cost in each auction, and its credit limit for them."""
    after = Draft(moment.records)  # The records as they would be, with nothing saved.
    after.apply(decision.changes)
    # A `Commitment` records what a trader's bids in one auction may cost.
    entered = new_records(decision.changes, Commitment)
    if not entered:
        return
    covers = credit_forecast(after, entered[0].party, day_of(moment.now)).by_auction()
    for cover in (covers[new.auction] for new in entered):
        text = (
            f"Your bids in {cover.auction} may cost EUR {euros(cover.cost):,} with VAT. "
            f"Your credit limit for them is EUR {euros(cover.limit):,}."
        )
        yield Reason(ReasonCode.INFORMATION, text)


def _request_notices(decision: Decision) -> Iterator[Reason]:
    """Tell the trader what each series of its request would get now, since a request is final."""
    for request in decision.changes.get(ServedRequest, {}).values():
        assert isinstance(request, ServedRequest)
        for award in request.awards:
            share = "in full" if award.mw == award.bid.mw else "in part"
            verdict = f"be granted {share}" if any(award.mw) else "get nothing"
            text = f"As things stand, series {award.bid.id} would {verdict}. {award.remark}"
            code = ReasonCode.ABOVE_RIGHT if award.remark else ReasonCode.INFORMATION
            yield Reason(code, text.strip())


def _table(reading: Reading) -> View | None:
    """Return the document as a table, or None if it cannot be shown as one.

    `reading.whole` is the document with every series that could be read, even if it is refused.
    """
    try:
        return view_of(reading.whole) if reading.whole else None
    except Refusal:
        return None


async def entry_as_table(node: Node, who: Principal, number: int) -> View:
    """Return an archived document as a table in local time, if the caller may read it."""
    entry, body, _ = await archive.fetch(node, who, number)
    if entry.kind is not EntryKind.DOCUMENT:
        raise Refusal(ReasonCode.UNREADABLE, f"Entry {number} is no document.")
    # The role sets the limits under which a document is read. One that the node itself wrote is
    # read as the operator's.
    role = Role(entry.role) if entry.direction is Way.IN else Role.OPERATOR
    arrival = Arrival(stamp=entry.stamp, kind=entry.kind, party=entry.party, role=role, body=body)

    # The journaled reading has the values that were decided on, even if the parser has been
    # corrected since.
    journaled = await node.read(journal.reading_of, entry)

    def run() -> View:
        reading = decode_reading(journaled) if journaled else node.message_io.read(arrival)
        if reading.whole is None:
            raise reading.refusal or Refusal(
                ReasonCode.UNREADABLE, f"Entry {number} cannot be read."
            )
        return view_of(reading.whole)

    return await node.run_in_background(who.party, run, len(body))
