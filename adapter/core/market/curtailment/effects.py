"""Carrying a curtailment out. Both TSOs do so from the same series, and only ever lower values.

The order in which two crossing curtailments arrive therefore makes no difference.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from adapter.core.engine.amendments import STANDING_LIMITS
from adapter.core.engine.events import RightsChanged
from adapter.core.engine.setup import Border
from adapter.core.engine.turn import PUBLIC, Turn
from adapter.core.engine.versions import since
from adapter.core.market.auctions.announcements import announce_auction
from adapter.core.market.auctions.closing import cancel
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Cause, Right, move
from adapter.core.market.model.sessions import Ceiling, Session, Trade, session_id
from adapter.core.market.model.timetable import daily_auction
from adapter.core.market.parties import Party
from adapter.core.market.rights.compensation import compensate
from adapter.core.market.rights.mirror import stated_hours
from adapter.core.market.rights.notices import rights_document, send_rights
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, Contract, DocumentType, Kind, MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.core.values.series import MAX_MW, extent, mw_bands


def carry_out(turn: Turn, notice: Curtailment, series: Sequence[TimeSeries]) -> list[Right]:
    """Lower everything to the values in the series. Returns the rights that changed."""
    border = turn.setup.border(notice.border)
    rights, scheduled = [], set()
    for one in series:
        if one.business == Business.OFFERED:
            _withdraw_offer(turn, notice, one)
        elif one.business == Business.NOMINATED:
            scheduled.update(_lower_schedule(turn, notice, one))
        elif right := _lower_right(turn, notice, one):
            rights.append(right)
    send_rights(turn, rights, notice.period, notice.reasons)
    for party in sorted(scheduled):
        if turn.get(Party, party):
            document = rights_document(turn, border.name, notice.period, (), notice.reasons)
            turn.send(document, party, MarketRole.CAPACITY_TRADER)
    for one in series:
        if one.business != Business.OFFERED and one.contract != Contract.DAILY:
            _suspend_daily_auctions(turn, border, notice, extent(one))
    return rights


def publish(turn: Turn, notice: Curtailment) -> None:
    _announce(turn, turn.put(notice), notice.period, notice.reasons)


def publish_end(turn: Turn, notice: Curtailment, hours: Bands) -> None:
    for when, _ in hours.runs():
        text = f"The curtailment of {notice.direction.name} is lifted for {when.local()}."
        _announce(turn, notice, when, why := (Reason(ReasonCode.INFORMATION, text),))
        for office in turn.setup.border(notice.border).allocators:
            document = rights_document(turn, notice.border, when, (), why)
            turn.send(document, office, MarketRole.CAPACITY_ALLOCATOR)


def _announce(turn: Turn, notice: Curtailment, during: Interval, why: tuple[Reason, ...]) -> None:
    turn.tag(notice.border, during)
    way = notice.direction
    series = TimeSeries(
        id="1",
        business=Business.OUTAGE,
        out_area=way.out_area,
        in_area=way.in_area,
        reasons=why,
    )
    document = Document(
        kind=Kind.PUBLICATION, type=DocumentType.CAPACITY, interval=during, series=(series,)
    )
    turn.send(document, PUBLIC)


def _excess(held: Bands, series: TimeSeries) -> Bands:
    return (held.where(stated_hours(series)) - mw_bands(series)).positive()


def _lower_right(turn: Turn, notice: Curtailment, series: TimeSeries) -> Right | None:
    right = turn.get(Right, series.cai)
    if right is None or right.direction != notice.direction:
        raise Refusal(
            ReasonCode.CAI, f"Series {series.id}: no CAI {series.cai} runs {notice.direction.name}."
        )
    if not (cut := _excess(right.mw, series)):
        return None
    compensate(turn, right, *((NOTHING, cut) if notice.force_majeure else (cut, NOTHING)))
    return move(turn, replace(right, withheld=right.withheld + cut), Cause.CURTAILED, -cut)


def _withdraw_offer(turn: Turn, notice: Curtailment, series: TimeSeries) -> None:
    auction = turn.get(Auction, series.auction)
    if auction is None or auction.direction != notice.direction:
        return
    if cut := _excess(auction.offer - auction.sold, series):
        if _is_excused(turn, notice, auction):
            auction = replace(auction, excused=auction.excused + cut)
        auction = turn.put(
            replace(auction, offer=auction.offer - cut, withdrawn=auction.withdrawn + cut)
        )
        if auction.office and auction.phase is Phase.OFFERED:
            announce_auction(turn, auction, f"The offer is curtailed. {notice.reason}")


@since(STANDING_LIMITS, before=False)
def _is_excused(turn: Turn, notice: Curtailment, auction: Auction) -> bool:
    """Whether the auction's winners will lose the curtailed MW under force majeure."""
    return notice.force_majeure and auction.horizon.is_long_term


def _lower_schedule(turn: Turn, notice: Curtailment, series: TimeSeries) -> list[str]:
    """Returns the parties on this side whom it concerns."""
    way, long_term = notice.direction, series.contract != Contract.DAILY
    trade = Trade(
        way.out_area, way.in_area, series.holder, series.transferee, series.contract, series.cai
    )
    during = extent(series)
    session = turn.get(Session, session_id(notice.border, during.first_day, long_term))
    if session is None or not session.span.covers(during):
        raise Refusal(
            ReasonCode.INTERVAL,
            f"Series {series.id}: there is no such schedule for {during.local()}.",
        )
    elsewhere = Bands.flat(session.span, MAX_MW) - stated_hours(series) * Bands.flat(during, MAX_MW)
    mw = mw_bands(series) + elsewhere
    ceiling = Ceiling(trade, mw.steps(session.span, mw.step_minutes), notice.force_majeure)
    if ceiling in session.ceilings:
        return []
    turn.put(replace(session, ceilings=(*session.ceilings, ceiling)))
    turn.emit(RightsChanged(notice.border, session.span, long_term))
    right = turn.get(Right, trade.cai)
    return [trade.party_in(turn.setup.area), *([right.holder] if right else [])]


def _suspend_daily_auctions(
    turn: Turn, border: Border, notice: Curtailment, during: Interval
) -> None:
    if not (
        border.long_term and turn.rules(border.long_term.edition).curtailment.suspends_daily_auction
    ):
        return
    for day in during.days():
        auction = daily_auction(turn, border, notice.direction, day)
        if (
            auction
            and auction.office
            and auction.is_undecided
            and turn.now < auction.deadlines["closes"]
        ):
            cancel(turn, auction, "It is suspended, since long-term rights are curtailed.")
