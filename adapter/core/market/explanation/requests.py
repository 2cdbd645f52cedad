"""Explains a request in continuous allocation: what it asked for, what was left, what it got."""

from collections.abc import Iterator
from functools import partial

from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of
from adapter.core.market.auctions.continuous import ServedRequest
from adapter.core.market.explanation.findings import (
    Finding,
    Line,
    findings_by_run,
    findings_since_auction,
)
from adapter.core.market.model.auctions import Auction
from adapter.core.values.calendar import Interval


def explain_requests(
    records: Records, auction: Auction, party: str, series_id: str, asked: Interval
) -> list[Finding]:
    """Explain the party's requests in the order in which they were served.

    With `series_id`, only the series or the document of that id is explained. Times outside
    `asked`, and those for which a series asks for nothing, are left out.
    """
    slots = auction.slots(rules_of(records, auction.edition).auction.step_minutes)
    findings: list[Finding] = []
    for request in records.find(ServedRequest, ServedRequest.scope_of(auction.id, party)):
        for index, award in enumerate(request.awards):
            if series_id in ("", award.bid.id, award.document):
                subject = f"Series {award.bid.id} of request {award.document}"
                explain_slot = partial(_explain_slot, request, index)
                findings += findings_by_run(subject, slots, asked, explain_slot)
    if findings:
        findings += findings_since_auction(records, auction.id, party, asked)
    return findings


def _explain_slot(request: ServedRequest, index: int, slot: int) -> Iterator[Line]:
    """Yield the sentences on the series `request.awards[index]` in this slot."""
    award, left = request.awards[index], request.left_mw[index][slot]
    wanted, granted = award.bid.mw[slot], award.mw[slot]
    if not wanted:
        return
    yield Line(f"It asks for {wanted} MW, and {left} MW were left when its turn came.")
    if granted < min(wanted, left):
        # The remark names the first time at which too little was left.
        yield Line(f"The series is granted in all its steps or in none. {award.remark}")
    yield Line(f"It got {granted} of {wanted} MW.", (request.entry,))
