"""Recovers what a restore from a backup has lost, from documents that the node itself signed.

The operator gets such a document from its receiver and hands it in, which is called *taking it
back*. The node's signature has been checked before these rules run. They rebuild the auction
results, the transfer or the intraday grants that the document reports.
"""

from decimal import Decimal

from msgspec.structs import replace

from adapter.core.engine.gates import GateKind
from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.senders import Sender
from adapter.core.engine.turn import Turn
from adapter.core.market.agreement.catching_up import ask_again
from adapter.core.market.agreement.rejections import end_dispute
from adapter.core.market.agreement.restoring import drop_held_gate
from adapter.core.market.auctions.closing import allocate, void_bids
from adapter.core.market.auctions.continuous import add_grant
from adapter.core.market.auctions.intraday_offer import follow_capacity
from adapter.core.market.auctions.results import send_publication
from adapter.core.market.model.auctions import Auction, Dispute, Phase
from adapter.core.market.model.bids import Award, Bid, Bidder, BidSet, Result
from adapter.core.market.model.rights import Cause, Movement, Right, record_movement, right_of
from adapter.core.market.model.timetable import DEADLINE_GATES, find_auction
from adapter.core.market.rights.mirror import stated_hours
from adapter.core.market.rights.money import MoneyEvent, MoneyKind, record_money
from adapter.core.market.rights.notices import send_changes, send_rights
from adapter.core.market.settlement.guarantees import RequiredCover
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval, day_of, local
from adapter.core.values.codes import Contract, DocumentType, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import KW_PER_MW, Document, TimeSeries
from adapter.core.values.series import coarsen, column, extent, mw_bands


def require_lost(turn: Turn, document: Document) -> None:
    """Refuse a document unless it is newer than the backup from which the node was restored.

    Otherwise an old document could be taken back in order to undo what has happened since.
    """
    if not (lost := turn.get(LostTime, "")):
        raise Refusal(
            ReasonCode.MARKET_RULE, "This node was never restored, so it has lost nothing."
        )
    if document.created is None or document.created < lost.since:
        raise Refusal(
            ReasonCode.INTERVAL,
            f"It dates from before {local(lost.since)}, up to which nothing was lost.",
        )


def take_back_results(turn: Turn, _: Sender, document: Document) -> None:
    """Restore an auction's bids, result and rights from its total results document.

    They replace the outcome of any clearing since the restore.
    """
    # An auction without bids has no series, and the document names it in a separate list.
    no_bids = document.extra.get("no_bids", ())
    assert isinstance(no_bids, tuple)
    name = document.series[0].auction if document.series else no_bids[0]["auction"]
    auction = find_auction(turn, name)
    turn.tag(auction.border, auction.period, name)
    held_by_this_node = auction.office
    if not held_by_this_node or document.interval != auction.period:
        raise Refusal(
            ReasonCode.INTERVAL,
            f"{name} is not held here for that period; send its capacity again.",
        )
    result = _read_result(turn, auction, document.series)
    _undo_clearing(turn, auction)
    _restore_bids(turn, result, document.series)
    sold = Bands.of(auction.period, result.total_mw())
    # The restore may have lost the offer too, so the offer is raised to at least what was sold.
    # But a long-term offer may rightly be lower during maintenance, when rights are reduced to fit
    # it. Such an offer is kept if its peak covers the sale, so that the rights are reduced again.
    keep_offer = auction.horizon.is_long_term and auction.offer.peak >= sold.peak
    offer = auction.offer if keep_offer else Bands.combine(max, auction.offer, sold)
    # Results that were sent are final, so the auction counts as cleared whatever its phase was.
    auction = turn.put(replace(auction, phase=Phase.CLEARED, offer=offer))
    turn.unschedule(name, *DEADLINE_GATES.values())
    turn.clear_alarm(f"capacity/{name}")  # That alarm says that there is no capacity to offer.
    # A restored node holds back the gates that it has missed. With the result recovered, the gate
    # that closes the bidding is no longer needed.
    drop_held_gate(turn, GateKind.BIDS_CLOSE, name)
    # The neighbour already has these results: the document is the one that it was sent.
    allocate(turn, auction, turn.put(result), to_neighbour=False)
    send_publication(turn, auction, result)
    # There is a dispute if the neighbour has rejected the results that have just been replaced.
    if dispute := turn.get(Dispute, name):
        end_dispute(turn, dispute)
    _compare_with_neighbour(turn, auction.border, auction.period)


def _compare_with_neighbour(turn: Turn, border: str, period: Interval) -> None:
    """Ask the neighbour what it holds for the period's first day, or today if that is later."""
    ask_again(turn, turn.setup.border(border), max(period.first_day, day_of(turn.now)))


def _read_result(turn: Turn, auction: Auction, all_series: tuple[TimeSeries, ...]) -> Result:
    """Rebuild the auction's result from the series of its total results, one for each bid."""
    # A slot is an interval that is cleared by itself: a step of the day, or a whole month or year.
    count = len(auction.slots(turn.rules(auction.edition).auction.step_minutes))

    def by_slot(series: TimeSeries, field: str, factor: Decimal) -> tuple[int, ...]:
        """Return one field of the series' points, with a value for each slot, times `factor`."""
        values = column(series, auction.period, lambda period: getattr(period, field))
        return tuple(int(value * factor) for value in coarsen(values, count))

    to_mw, to_cents, awards = Decimal(1) / KW_PER_MW, Decimal(100), []
    # A series has the bid in `second_kw` and `second_price`, and its outcome in `kw` and `price`.
    for series in all_series:
        asked = by_slot(series, "second_kw", to_mw)
        # For each slot, a bid has the number of the receipt that ranks it in a tie. Those numbers
        # are lost, so this entry's number stands in for them.
        entries = (turn.entry,) * count
        bid = Bid(series.source_series, asked, by_slot(series, "second_price", to_cents), entries)
        awards.append(
            Award(
                party=series.source_party,
                document=series.source_document,
                revision=series.source_revision,
                bid=bid,
                admitted_mw=asked,
                mw=by_slot(series, "kw", to_mw),
                remark="Taken back after a restore.",
            )
        )
    return Result(
        auction=auction.id,
        entry=turn.entry,
        price_cents=by_slot(all_series[0], "price", to_cents) if all_series else (0,) * count,
        requested_mw=tuple(sum(award.bid.mw[slot] for award in awards) for slot in range(count)),
        awards=tuple(awards),
    )


def _undo_clearing(turn: Turn, auction: Auction) -> None:
    """Remove the auction's bids, and the rights and debts from any clearing since the restore.

    Refuses if one of those rights has since been transferred, resold or curtailed.
    """
    rights = turn.find(Right, auction.border, auction.period, lambda r: r.auction == auction.id)
    for right in rights:
        causes = {movement.cause for movement in turn.find(Movement, right.cai)}
        if not causes <= {Cause.WON, Cause.MAINTENANCE, Cause.ADJUSTED}:
            raise Refusal(
                ReasonCode.MARKET_RULE,
                f"CAI {right.cai} has since been transferred, resold or curtailed, so its "
                "results can no longer be replaced.",
            )
    rights_by_cai = {right.cai: right for right in rights}
    for event in turn.find(
        MoneyEvent, auction.border, auction.period, lambda e: e.cai in rights_by_cai
    ):
        # The charge for an award is cancelled by the same charge for negative MW.
        if event.motive is MoneyKind.AWARD:
            record_money(
                turn, MoneyKind.AWARD, rights_by_cai[event.cai], -event.mw, event.price_cents
            )
        # The trader's guarantee need not cover the award any more.
        if cover := turn.get(RequiredCover, event.id):
            turn.remove(cover)
    emptied = [
        record_movement(turn, right, Cause.ADJUSTED, -right.mw) for right in rights if right.mw
    ]
    send_rights(turn, emptied, auction.period, f"The results of {auction.id} are replaced.")
    void_bids(turn, auction)


def _restore_bids(turn: Turn, result: Result, all_series: tuple[TimeSeries, ...]) -> None:
    """Store the bidders and their bids as the result shows them, with their original CAIs."""
    cais = {series.source_party: series.cai for series in all_series}
    for party, awards in result.by_party().items():
        documents = {award.document: award.revision for award in awards}
        turn.put(
            Bidder(
                auction=result.auction,
                party=party,
                salt=b"",  # The salt is lost, but it serves only to derive the CAI.
                documents=tuple(documents),
                cai=cais[party],
            )
        )
        for name, revision in documents.items():
            bids = tuple(award.bid for award in awards if award.document == name)
            turn.put(
                BidSet(
                    auction=result.auction,
                    party=party,
                    document=name,
                    revision=revision,
                    entry=turn.entry,
                    bids=bids,
                    checked=True,  # The original clearing has checked them against the offer.
                )
            )


def take_back_rights(turn: Turn, _: Sender, document: Document) -> None:
    """Repeat the grants or the transfer that a rights document reported to the neighbour."""
    is_curtailment = document.has_reason(ReasonCode.CURTAILMENT)
    contracts = {series.contract for series in document.series}
    if contracts == {Contract.INTRADAY} and not is_curtailment:
        for series in document.series:
            _take_back_grants(turn, series)
    else:
        _take_back_transfer(turn, document)


def _take_back_grants(turn: Turn, series: TimeSeries) -> None:
    """Raise a right from continuous allocation to the MW that the series states for it."""
    auction = find_auction(turn, series.auction)
    if not (auction.continuous and auction.office):
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"{auction.id} is no continuous allocation of this node; take back its results.",
        )
    turn.tag(auction.border, auction.period, auction.id)
    right = turn.get(Right, series.cai)
    # MW that have been curtailed since are `withheld`, and must not come back.
    lost = (mw_bands(series) - (right.mw + right.withheld if right else NOTHING)).positive()
    if not turn.get(Bidder, Bidder.key_of(auction.id, series.holder)):
        # The salt is lost, but it serves only to derive the CAI, which later grants must keep.
        turn.put(Bidder(auction=auction.id, party=series.holder, salt=b"", cai=series.cai))
    if lost:
        right = add_grant(turn, auction, series.cai, series.holder, lost)
        send_changes(turn, [right], auction.period, "Taken back after a restore.")
        follow_capacity(turn, turn.setup.border(auction.border), auction.period)
    _compare_with_neighbour(turn, auction.border, auction.period)


def _take_back_transfer(turn: Turn, document: Document) -> None:
    """Repeat a confirmed transfer from the document that reported it to the neighbour.

    Its first series is the right that gave the MW, and its second is the new right.
    """
    if document.type != DocumentType.TRANSFER_APPROVED or len(document.series) != 2:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            "Of rights documents, only the neighbour's copy of a confirmed transfer (A20) or of "
            "an intraday grant can be taken back. Curtail or resell again instead.",
        )
    given, taken = document.series
    old, mw = right_of(turn, given.cai), mw_bands(taken)
    if turn.get(Right, taken.cai):
        raise Refusal(ReasonCode.VERSION, f"CAI {taken.cai} is already known here.")
    if (mw - old.mw).positive():
        raise Refusal(
            ReasonCode.QUANTITY, f"CAI {old.cai} no longer holds the MW that were transferred."
        )
    # `paid` is 1 in the hours that are paid for. Only such hours can be transferred, so all of the
    # new right's hours are marked, even if the restore has lost the payment.
    paid = Bands.combine(max, old.paid, stated_hours(taken))
    new = replace(
        old, cai=taken.cai, holder=taken.holder, previous_cai=old.cai, period=extent(taken)
    )
    # It starts empty, and gets its MW by the movement below.
    new = replace(new, mw=NOTHING, withheld=NOTHING, paid=paid, movements=0)
    rights = [
        record_movement(turn, old, Cause.TRANSFERRED, -mw, new.cai),
        record_movement(turn, new, Cause.TRANSFERRED, mw, old.cai),
    ]
    send_rights(turn, rights, mw.span, document.reasons, DocumentType.TRANSFER_APPROVED)
    _compare_with_neighbour(turn, old.border, mw.span)
