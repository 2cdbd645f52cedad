"""After a restore: documents that the node itself signed in the lost time take effect again."""

from collections.abc import Iterator
from decimal import Decimal

from msgspec.structs import replace

from adapter.core.engine.gates import GateKind
from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.senders import Sender
from adapter.core.engine.turn import Turn
from adapter.core.market.agreement.catching_up import ask_again
from adapter.core.market.agreement.rejections import end_dispute
from adapter.core.market.agreement.restoring import forget_held
from adapter.core.market.auctions.closing import allocate, void_bids
from adapter.core.market.auctions.results import send_publication
from adapter.core.market.matching.cycle import advance, match
from adapter.core.market.matching.lines import delivery_day, read_line
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.matching.phases import SessionEvent
from adapter.core.market.matching.schedules import send_again
from adapter.core.market.model.auctions import Auction, Dispute, Phase
from adapter.core.market.model.bids import Award, Bid, Bidder, BidSet, Result
from adapter.core.market.model.rights import Cause, Movement, Right, move, right_of
from adapter.core.market.model.sessions import (
    Line,
    NeighbourSchedule,
    Nomination,
    Session,
    SessionPhase,
    Trade,
    keep_session,
    session_for,
)
from adapter.core.market.model.timetable import STEPS, find_auction
from adapter.core.market.rights.mirror import stated_hours
from adapter.core.market.rights.money import MoneyEvent, MoneyKind, record_money
from adapter.core.market.rights.notices import send_rights
from adapter.core.market.settlement.guarantees import Cover
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval, day_of, local
from adapter.core.values.codes import Contract, DocumentType, MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import KW_PER_MW, Document, TimeSeries
from adapter.core.values.series import coarsen, column, extent, mw_bands


def require_lost(turn: Turn, document: Document) -> None:
    """Or this would be a way to undo what has happened since."""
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
    no_bids = document.extra.get("no_bids", ())
    assert isinstance(no_bids, tuple)
    name = document.series[0].auction if document.series else no_bids[0]["auction"]
    auction = find_auction(turn, name)
    turn.tag(auction.border, auction.period, name)
    if not auction.office or document.interval != auction.period:
        raise Refusal(
            ReasonCode.INTERVAL,
            f"{name} is not held here for that period; send its capacity again.",
        )
    result = _result(turn, auction, document.series)
    _undo(turn, auction)
    _restore_bids(turn, result, document.series)
    sold = Bands.of(auction.period, result.total_mw())
    # A long-term offer is lower in its maintenance periods, and the rights shrink there again.
    banded = auction.horizon.is_long_term and auction.offer.peak >= sold.peak
    offer = auction.offer if banded else Bands.combine(max, auction.offer, sold)
    # They are as final as the day they were sent, whatever has become of the auction since.
    auction = turn.put(replace(auction, phase=Phase.CLEARED, offer=offer))
    turn.unschedule(name, *STEPS.values())
    turn.clear_alarm(f"capacity/{name}")
    forget_held(turn, GateKind.BIDS_CLOSE, name)
    allocate(turn, auction, turn.put(result), abroad=False)
    send_publication(turn, auction, result)
    if dispute := turn.get(Dispute, name):
        end_dispute(turn, dispute)
    ask_again(
        turn, turn.setup.border(auction.border), max(auction.period.first_day, day_of(turn.now))
    )


def _result(turn: Turn, auction: Auction, series: tuple[TimeSeries, ...]) -> Result:
    count = len(auction.slots(turn.rules(auction.edition).auction.step_minutes))

    def by_slot(one: TimeSeries, field: str, unit: Decimal) -> tuple[int, ...]:
        values = column(one, auction.period, lambda period: getattr(period, field))
        return tuple(int(value * unit) for value in coarsen(values, count))

    mw, cents, awards = Decimal(1) / KW_PER_MW, Decimal(100), []
    for one in series:
        asked, entries = by_slot(one, "second_kw", mw), (turn.entry,) * count
        bid = Bid(one.source_series, asked, by_slot(one, "second_price", cents), entries)
        source = one.source_party, one.source_document, one.source_revision
        awards.append(
            Award(*source, bid, asked, by_slot(one, "kw", mw), "Taken back after a restore.")
        )
    return Result(
        auction=auction.id,
        entry=turn.entry,
        price_cents=by_slot(series[0], "price", cents) if series else (0,) * count,
        requested_mw=tuple(sum(award.bid.mw[slot] for award in awards) for slot in range(count)),
        awards=tuple(awards),
    )


def _undo(turn: Turn, auction: Auction) -> None:
    """If it was cleared again without the lost bids, those rights and debts go."""
    rights = turn.find(Right, auction.border, auction.period, lambda r: r.auction == auction.id)
    for right in rights:
        causes = {one.cause for one in turn.find(Movement, right.cai)}
        if not causes <= {Cause.WON, Cause.MAINTENANCE, Cause.ADJUSTED}:
            raise Refusal(
                ReasonCode.MARKET_RULE,
                f"CAI {right.cai} has since been transferred, resold or curtailed, so its "
                "results can no longer be replaced.",
            )
    cais = {right.cai: right for right in rights}
    for award in turn.find(MoneyEvent, auction.border, auction.period, lambda e: e.cai in cais):
        if award.motive is MoneyKind.AWARD:
            record_money(turn, MoneyKind.AWARD, cais[award.cai], -award.mw, award.price_cents)
        if cover := turn.get(Cover, award.id):
            turn.remove(cover)
    emptied = [move(turn, right, Cause.ADJUSTED, -right.mw) for right in rights if right.mw]
    send_rights(turn, emptied, auction.period, f"The results of {auction.id} are replaced.")
    void_bids(turn, auction)


def _restore_bids(turn: Turn, result: Result, series: tuple[TimeSeries, ...]) -> None:
    cais = {one.source_party: one.cai for one in series}
    for party, awards in result.by_party().items():
        documents = {award.document: award.revision for award in awards}
        turn.put(
            Bidder(
                auction=result.auction,
                party=party,
                salt=b"",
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
                    checked=True,
                )
            )


def take_back_transfer(turn: Turn, _: Sender, document: Document) -> None:
    """What the neighbour was told of a confirmed transfer: the old right, and then the new one."""
    if document.type != DocumentType.TRANSFER_APPROVED or len(document.series) != 2:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            "Of rights documents, only the neighbour's copy of a confirmed transfer (A20) can be "
            "taken back. Curtail or resell again instead.",
        )
    given, taken = document.series
    old, mw = right_of(turn, given.cai), mw_bands(taken)
    if turn.get(Right, taken.cai):
        raise Refusal(ReasonCode.VERSION, f"CAI {taken.cai} is already known here.")
    if (mw - old.mw).positive():
        raise Refusal(
            ReasonCode.QUANTITY, f"CAI {old.cai} no longer holds the MW that were transferred."
        )
    paid = Bands.combine(max, old.paid, stated_hours(taken))
    new = replace(
        old, cai=taken.cai, holder=taken.holder, previous_cai=old.cai, period=extent(taken)
    )
    new = replace(new, mw=NOTHING, withheld=NOTHING, paid=paid, movements=0)
    rights = [
        move(turn, old, Cause.TRANSFERRED, -mw, new.cai),
        move(turn, new, Cause.TRANSFERRED, mw, old.cai),
    ]
    send_rights(turn, rights, mw.span, document.reasons, DocumentType.TRANSFER_APPROVED)
    ask_again(turn, turn.setup.border(old.border), max(mw.span.first_day, day_of(turn.now)))


def take_back_schedule(turn: Turn, _: Sender, document: Document) -> None:
    """This side's nominations become the values that the neighbour was sent, or was confirmed."""
    sent = DocumentType.CONTROL_AREA_SCHEDULE, DocumentType.FINAL_CONFIRMATION
    borders = [one for one in turn.setup.borders if one.neighbour == document.receiver]
    if document.type not in sent or not borders or not document.series:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            "Expected a schedule (A04) or a final confirmation (A08) with series, as the "
            "neighbour got it.",
        )
    day, first = delivery_day(document.interval), document.series[0]
    border, _direction = turn.setup.crossing(first.id, first.out_area, first.in_area)
    lines = [read_line(one, Interval.of_day(day)) for one in document.series]
    for long_term in sorted({line.trade.contract != Contract.DAILY for line in lines}):
        session = session_for(turn, border, day, long_term)
        assert session is not None, "the node wrote the document for it"
        turn.tag(session.border, session.span)
        session = turn.get(Session, session.id) or keep_session(turn, session)
        own = [line for line in lines if (line.trade.contract != Contract.DAILY) == long_term]
        for nomination in list(_nominations(turn, session, {line.trade: line for line in own})):
            turn.put(nomination)
        if document.type == DocumentType.FINAL_CONFIRMATION:
            turn.put(_as_confirmed(turn, session, document, own))
        session = turn.put(replace(session, revision=max(session.revision, document.revision)))
        if session.phase is SessionPhase.CORRECTING and turn.now < session.cut_off:
            advance(turn, session, SessionEvent.CORRECTION)
        elif session.phase is not SessionPhase.CORRECTING:
            send_again(turn, session)
            match(turn, turn.get(Session, session.id) or session)


def _as_confirmed(
    turn: Turn, session: Session, document: Document, lines: list[Line]
) -> NeighbourSchedule:
    """The neighbour's schedule of that time is lost too, and was at least this."""
    return NeighbourSchedule(
        session=session.id,
        party=document.receiver,
        role=document.receiver_role,
        process=document.process,
        document=document.source_document,
        revision=document.source_revision,
        entry=turn.entry,
        created=turn.now,
        lines=tuple(lines),
    )


def _nominations(turn: Turn, session: Session, sent: dict[Trade, Line]) -> Iterator[Nomination]:
    board = MatchView(turn, session)
    added: dict[str, list[Line]] = {}
    for trade in (trade for trade in sent if trade not in board.ours):
        line = replace(sent[trade], id=trade.series_id, version=1)
        added.setdefault(trade.party_in(turn.setup.area), []).append(line)
    for one in board.nominations:
        kept = [
            replace(line, mw=sent[line.trade].mw if line.trade in sent else (0,) * len(line.mw))
            for line in one.lines
        ]
        yield replace(one, entry=turn.entry, lines=(*kept, *added.pop(one.party, ())))
    for party, lines in added.items():
        yield Nomination(
            session=session.id,
            party=party,
            role=MarketRole.BALANCE_RESPONSIBLE,
            process=session.process,
            document=f"RESTORED-{session.day:%Y%m%d}",
            revision=1,
            entry=turn.entry,
            created=turn.now,
            lines=tuple(lines),
        )
