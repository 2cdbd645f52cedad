"""Carries out a curtailment: lowers offers, rights and schedules, and publishes it.

A curtailment is stated as time series, each with the MW that are left of one offer, right or
confirmed schedule. Both TSOs work from the same series, and only ever lower values. So if both
curtail at once, the order in which the two curtailments arrive makes no difference.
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
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Cause, Right, record_movement
from adapter.core.market.model.sessions import (
    Ceiling,
    IntradayDay,
    Session,
    session_id,
    stored_session,
    windows_of,
)
from adapter.core.market.model.timetable import daily_auction
from adapter.core.market.parties import Party
from adapter.core.market.rights.compensation import compensate
from adapter.core.market.rights.mirror import stated_hours
from adapter.core.market.rights.notices import rights_document, send_rights
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, DocumentType, Kind, MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.core.values.series import MAX_MW, extent, mw_bands
from adapter.core.values.timeframes import Timeframe


def carry_out(
    turn: Turn, curtailment: Curtailment, all_series: Sequence[TimeSeries]
) -> list[Right]:
    """Lower everything to the values in the series, and return the rights that changed.

    The parties concerned are told. A series' business type says whether it is of an offer, a
    confirmed schedule or a right.
    """
    border = turn.setup.border(curtailment.border)
    # The rights that were lowered, and the parties whose schedules were.
    rights, parties = [], set()
    for series in all_series:
        if series.business == Business.OFFERED:
            _withdraw_offer(turn, curtailment, series)
        elif series.business == Business.NOMINATED:
            parties.update(_lower_schedule(turn, curtailment, series))
        elif right := _lower_right(turn, curtailment, series):
            rights.append(right)
    send_rights(turn, rights, curtailment.period, curtailment.reasons)
    for party in sorted(parties):
        # A party that is registered here gets a rights document that only gives the reasons.
        if turn.get(Party, party):
            document = rights_document(
                turn, border.name, curtailment.period, series=(), reasons=curtailment.reasons
            )
            turn.send(document, party, MarketRole.CAPACITY_TRADER)
    for series in all_series:
        is_right_or_schedule = series.business != Business.OFFERED
        if is_right_or_schedule and Timeframe.of(series.contract) is Timeframe.LONG_TERM:
            _suspend_daily_auctions(turn, border, curtailment, extent(series))
    return rights


def publish(turn: Turn, curtailment: Curtailment) -> None:
    """Store the curtailment, and announce it to the public."""
    _announce(turn, turn.put(curtailment), curtailment.period, curtailment.reasons)


def publish_end(turn: Turn, curtailment: Curtailment, hours: Bands) -> None:
    """Tell the public and any third-party auction offices that these hours are lifted."""
    for when, _ in hours.runs():
        text = f"The curtailment of {curtailment.direction.name} is lifted for {when.local()}."
        reasons = (Reason(ReasonCode.INFORMATION, text),)
        _announce(turn, curtailment, when, reasons)
        for office in turn.setup.border(curtailment.border).allocators:
            document = rights_document(turn, curtailment.border, when, series=(), reasons=reasons)
            turn.send(document, office, MarketRole.CAPACITY_ALLOCATOR)


def _announce(
    turn: Turn, curtailment: Curtailment, during: Interval, reasons: tuple[Reason, ...]
) -> None:
    turn.tag(curtailment.border, during)
    direction = curtailment.direction
    series = TimeSeries(
        id="1",
        business=Business.OUTAGE,
        out_area=direction.out_area,
        in_area=direction.in_area,
        reasons=reasons,
    )
    document = Document(
        kind=Kind.PUBLICATION, type=DocumentType.CAPACITY, interval=during, series=(series,)
    )
    turn.send(document, PUBLIC)


def _excess(held: Bands, series: TimeSeries) -> Bands:
    """Return the MW by which `held` is above the series, in the hours that the series covers."""
    return (held.where(stated_hours(series)) - mw_bands(series)).positive()


def _lower_right(turn: Turn, curtailment: Curtailment, series: TimeSeries) -> Right | None:
    """Lower a right to the series, with compensation. Return it, or None if it already fits."""
    right = turn.get(Right, series.cai)
    if right is None or right.direction != curtailment.direction:
        raise Refusal(
            ReasonCode.CAI,
            f"Series {series.id}: no CAI {series.cai} runs {curtailment.direction.name}.",
        )
    if not (cut := _excess(right.mw, series)):
        return None
    # MW that are lost to force majeure are called `excused`, and are compensated by other rules.
    if curtailment.force_majeure:
        compensate(turn, right, cut=NOTHING, excused=cut)
    else:
        compensate(turn, right, cut)
    # The movement lowers the right by `cut`. Adding `cut` to `withheld` keeps a long-term auction
    # from selling those MW again.
    return record_movement(
        turn, replace(right, withheld=right.withheld + cut), Cause.CURTAILED, -cut
    )


def _withdraw_offer(turn: Turn, curtailment: Curtailment, series: TimeSeries) -> None:
    """Lower the unsold part of an auction's offer to the series."""
    auction = turn.get(Auction, series.auction)
    if auction is None or auction.direction != curtailment.direction:
        return
    if cut := _excess(auction.offer - auction.sold, series):
        # `withdrawn` sums up all that curtailments have taken from the offer, and `excused` the
        # part of it that was due to force majeure.
        if _is_excused(turn, curtailment, auction):
            auction = replace(auction, excused=auction.excused + cut)
        auction = turn.put(
            replace(auction, offer=auction.offer - cut, withdrawn=auction.withdrawn + cut)
        )
        # `office` says that this node holds the auction.
        if auction.office and auction.phase is Phase.OFFERED:
            announce_auction(turn, auction, f"The offer is curtailed. {curtailment.reason}")


@since(STANDING_LIMITS, result_before=False)
def _is_excused(turn: Turn, curtailment: Curtailment, auction: Auction) -> bool:
    """Whether MW that are cut from the auction's offer count as lost to force majeure.

    That decides the compensation if the winners' rights must later be cut to fit the offer. Before
    the amendment, the answer is always False.
    """
    return curtailment.force_majeure and auction.horizon.is_long_term


def _lower_schedule(turn: Turn, curtailment: Curtailment, series: TimeSeries) -> list[str]:
    """Put a ceiling on a confirmed trade, and return the parties that must be told of it."""
    direction, timeframe = curtailment.direction, Timeframe.of(series.contract)
    # A rights series has no fields for a trade's two parties, so they go as holder and transferee.
    trade = Trade(
        out_area=direction.out_area,
        in_area=direction.in_area,
        out_party=series.holder,
        in_party=series.transferee,
        contract=series.contract,
        cai=series.cai,
    )
    during = extent(series)
    session = _stored_session_at(turn, curtailment.border, timeframe, during)
    if session is None or not session.span.covers(during):
        raise Refusal(
            ReasonCode.INTERVAL,
            f"Series {series.id}: there is no such schedule for {during.local()}.",
        )
    # The ceiling is the most MW that the trade may keep: the series' MW in the hours that it
    # states, and elsewhere MAX_MW, which cuts nothing.
    in_stated_hours = stated_hours(series) * Bands.flat(during, MAX_MW)
    elsewhere = Bands.flat(session.span, MAX_MW) - in_stated_hours
    mw = mw_bands(series) + elsewhere
    ceiling = Ceiling(trade, mw.steps(session.span, mw.step_minutes), curtailment.force_majeure)
    if ceiling in session.ceilings:
        return []
    turn.put(replace(session, ceilings=(*session.ceilings, ceiling)))
    # No right has changed, but this event has the session matched again, under the new ceiling.
    turn.emit(RightsChanged(curtailment.border, session.span, timeframe))
    right = turn.get(Right, trade.cai)
    # The party on this side of the border, and the holder of the right, who may be another.
    return [trade.party_in(turn.setup.area), *([right.holder] if right else [])]


def _stored_session_at(
    turn: Turn, border: str, timeframe: Timeframe, during: Interval
) -> Session | None:
    """Return the stored session of that timeframe in which `during` starts."""
    session = stored_session(turn, session_id(border, during.first_day, timeframe))
    if isinstance(session, IntradayDay):
        return next(iter(windows_of(turn, session, during)), None)
    return session


def _suspend_daily_auctions(
    turn: Turn, border: Border, curtailment: Curtailment, during: Interval
) -> None:
    """Cancel this node's open daily auctions for `during`, if the long-term rulebook demands it."""
    if not (
        border.long_term and turn.rules(border.long_term.edition).curtailment.suspends_daily_auction
    ):
        return
    for day in during.days():
        auction = daily_auction(turn, border, curtailment.direction, day)
        if (
            auction
            and auction.office
            and auction.is_undecided
            and turn.now < auction.deadlines["closes"]
        ):
            cancel(turn, auction, "It is suspended, since long-term rights are curtailed.")
