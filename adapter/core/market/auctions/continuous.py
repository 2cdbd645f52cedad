"""Continuous allocation: serves each request for intraday capacity as it comes.

A request is a bid document without prices. Its series are served in order, each in all its steps or
in none, unless the rulebook allows a part. What a trader is granted in one auction adds up under
one CAI.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.records import Record
from adapter.core.engine.revisions import Submission, slot_of
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.stamps import stamp_against
from adapter.core.engine.turn import Turn
from adapter.core.market.auctions.admission import check_direction, require_held_here, why_closed
from adapter.core.market.auctions.bid_form import check_header
from adapter.core.market.auctions.granting import grant
from adapter.core.market.auctions.request_form import (
    EMPTY_FAULT,
    mixed_fault,
    requested_mw,
    revision_fault,
)
from adapter.core.market.auctions.results import send_request_result
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import Award, Bid, Bidder, cai_of, salt_for
from adapter.core.market.model.intraday_ids import round_of
from adapter.core.market.model.rights import Cause, Right, record_movement
from adapter.core.market.model.sessions import intraday_rules
from adapter.core.market.model.timetable import find_auction, left_to_allocate, open_hours
from adapter.core.market.parties import require_admitted
from adapter.core.market.rights.notices import send_changes
from adapter.core.market.settlement.guarantees import require_guarantee
from adapter.core.values import codes
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import MINUTE
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import equal_runs


class ServedRequest(Record, frozen=True, kw_only=True):
    """The outcome of one request in one auction."""

    kind: ClassVar[str] = "served_request"
    auction: str
    party: str
    entry: int
    # For each series: what it asked for and got, and what was left just before it was served.
    awards: tuple[Award, ...]
    left_mw: tuple[tuple[int, ...], ...]

    @property
    def key(self) -> str:
        return f"{self.scope}/{self.entry:012}"

    @property
    def scope(self) -> str:
        return self.scope_of(self.auction, self.party)

    @staticmethod
    def scope_of(auction: str, party: str) -> str:
        return f"{auction}/{party}"


def is_request(turn: Turn, document: Document) -> bool:
    """Whether a bid document is for a continuous auction, or has the id of one that was."""
    earlier = turn.get(Submission, slot_of(document)) if document.id else None
    for name in {
        *(series.auction for series in document.series),
        *(earlier.subjects if earlier else ()),
    }:
        if round_of(name) is not None:
            with suppress(Refusal):
                if find_auction(turn, name).continuous:
                    return True
    return False


def receive_request(turn: Turn, sender: Sender, document: Document) -> None:
    """Check a request and serve it, or refuse it whole with all its faults."""
    # Any earlier message that is still being read may be a request too, or change the capacity.
    turn.wait_for_role(*Role)
    faults = Faults()
    check_header(sender.eic, document, faults)
    # A CSV file or spreadsheet may have no id, and is then a new request.
    document = replace(document, id=document.id or turn.new_id(f"REQ-{turn.entry}"))
    if turn.get(Submission, slot_of(document)) or document.revision > 1:
        faults.add(*revision_fault(document))
    by_auction: dict[str, tuple[Auction, list[Bid]]] = {}
    for series in document.series:
        with faults.collecting():
            if series.auction not in by_auction:
                by_auction[series.auction] = _open_auction(turn, sender, series), []
            auction, bids = by_auction[series.auction]
            bids.append(_read_request(turn, auction, series))
    faults.refuse_if_any()
    if not any(any(bid.mw) for _, bids in by_auction.values() for bid in bids):
        raise Refusal(*EMPTY_FAULT)
    turn.put(
        Submission(
            slot=slot_of(document), document=document.id, revision=1, subjects=tuple(by_auction)
        )
    )
    for auction, bids in by_auction.values():
        _serve(turn, auction, document, bids)


def _open_auction(turn: Turn, sender: Sender, series: TimeSeries) -> Auction:
    """Return the series' auction. Refuse unless it takes requests from this trader now."""
    auction = find_auction(turn, series.auction)
    turn.tag(auction.border, auction.period, auction.id)
    if not auction.continuous:
        raise Refusal(*mixed_fault(series))
    require_held_here(turn, auction)
    require_admitted(turn, sender.eic, auction.border)
    require_guarantee(turn, sender.eic, auction)
    if closed := why_closed(turn, auction):
        raise Refusal(ReasonCode.GATE, closed)
    return auction


def _read_request(turn: Turn, auction: Auction, series: TimeSeries) -> Bid:
    """Check one series, which may cover any part of the day, and return it as a bid."""
    label, day, faults = f"Series {series.id}", auction.period, Faults()
    check_direction(auction, series, faults)
    mw = requested_mw(series, day, faults)
    step = turn.rules(auction.edition).auction.step_minutes
    if mw.step_minutes < step:
        raise Refusal(
            ReasonCode.RESOLUTION,
            f"{label} changes within a product; expected one MW for each whole hour.",
        )
    if late := mw.outside(Bands.flat(open_hours(turn, auction, turn.now), 1)):
        rules = intraday_rules(turn, auction.edition)
        minutes = rules.closes_minutes
        last = max(w.start for w in rules.windows(day.first_day) if w.start < late.span.end)
        raise Refusal(
            ReasonCode.GATE,
            f"{label} asks for {late.span.local()}, but a window closes {minutes} minutes before "
            f"it starts; this came at {stamp_against(turn.now, last - MINUTE * minutes)}.",
        )
    steps = mw.steps(day, step)
    return Bid(
        series.id, steps, price_cents=(0,) * len(steps), entries=(turn.receipt,) * len(steps)
    )


def _serve(turn: Turn, auction: Auction, document: Document, bids: Sequence[Bid]) -> None:
    """Grant what fits of each bid in turn, and send the result and the right."""
    party, rules = document.sender, turn.rules(auction.edition)
    allows_part = intraday_rules(turn, auction.edition).partial
    # A trader can ask for all or nothing, even where the rulebook allows a part.
    indivisible = {
        series.id
        for series in document.series
        if series.extra.get("divisible") == codes.NO or series.extra.get("block") == codes.YES
    }
    left = left_to_allocate(turn, auction, turn.now)
    left = left.lowest_by_step(auction.period, rules.auction.step_minutes)
    awards, left_before, granted = [], [], NOTHING
    for bid in bids:
        free = (left - granted).steps(auction.period, rules.auction.step_minutes)
        mw = tuple(map(min, bid.mw, free))
        remark = _shortfall(auction, bid.mw, free)
        if remark and (bid.id in indivisible or not allows_part):
            mw = (0,) * len(mw)
        awards.append(Award(party, document.id, 1, bid, bid.mw, mw, remark))
        left_before.append(free)
        granted += Bands.of(auction.period, mw)
    turn.put(
        ServedRequest(
            auction=auction.id,
            party=party,
            entry=turn.entry,
            awards=tuple(awards),
            left_mw=tuple(left_before),
        )
    )
    cai = _cai(turn, auction, party)
    send_request_result(turn, auction, awards, cai)
    if granted:
        right = add_grant(turn, auction, cai, party, granted)
        send_changes(turn, [right], auction.period, f"Allocated in auction {auction.id}.")


def add_grant(turn: Turn, auction: Auction, cai: str, holder: str, mw: Bands) -> Right:
    """Add the MW to the holder's right, which is made if need be, and count them as sold."""
    turn.put(replace(auction, sold=auction.sold + mw))
    if right := turn.get(Right, cai):
        return record_movement(turn, right, Cause.WON, mw)
    return grant(turn, auction, cai, holder, mw, price=NOTHING, sold=mw)


def _cai(turn: Turn, auction: Auction, party: str) -> str:
    """Return the trader's one CAI in the auction, which its first request fixes."""
    if not turn.get(Bidder, Bidder.key_of(auction.id, party)):
        turn.put(Bidder(auction=auction.id, party=party, salt=salt_for(auction.id, turn.salt)))
    return cai_of(turn, auction.id, party)


def _shortfall(auction: Auction, asked: Sequence[int], free: Sequence[int]) -> str:
    """Describe the first time at which less is left than was asked for, or return ""."""
    for when, (mw, left) in equal_runs(auction.period, list(zip(asked, free, strict=True))):
        if mw > left:
            return f"{when.local()}: {mw} MW asked for, {left} MW left."
    return ""
