"""A curtailment as the neighbour reports it."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from adapter.core.engine.amendments import STANDING_LIMITS
from adapter.core.engine.events import LimitChanged
from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.senders import Sender
from adapter.core.engine.setup import Border, Direction
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.market.curtailment.effects import carry_out, publish, publish_end
from adapter.core.market.curtailment.wire import causes_in, read_limit, reported_curtailment
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.curtailments import MAX_DAYS, Curtailment, curtailments_along
from adapter.core.market.model.node_notices import (
    LIMIT,
)
from adapter.core.market.model.rights import Right, right_of
from adapter.core.market.rights.mirror import stated_hours
from adapter.core.market.rights.notices import right_series, rights_document, tell_neighbour_of
from adapter.core.values.bands import NOTHING, Bands, scaled
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import Business, MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import extent, mw_bands


def follow_limit(turn: Turn, sender: Sender, document: Document) -> Curtailment:
    """It may be stated any number of times. Hours that were once lifted stay so."""
    stated = read_limit(turn, document)
    if sender.eic != turn.setup.border(stated.border).neighbour:
        raise Refusal(ReasonCode.SENDER, f"{sender.eic} is no TSO of {stated.border}.")
    turn.tag(stated.border, stated.period)
    turn.emit(LimitChanged(stated.border, stated.period))
    for known in curtailments_along(turn, stated.border, stated.direction, stated.period):
        if known.origin == stated.origin:
            lifted = Bands.combine(max, known.lifted, stated.lifted.within(known.period))
            if newly := lifted - known.lifted:
                publish_end(turn, known, newly)
            return turn.put(replace(known, lifted=lifted))
    publish(turn, stated)
    return stated


@changed_by(STANDING_LIMITS)
def follow_curtailment(turn: Turn, sender: Sender, document: Document) -> None:
    """Carry out the neighbour's cuts, also on transfers and results that it had not heard of."""
    border, direction = _curtailed_direction(turn, sender, document)
    if LIMIT.find_in(document):
        notice = follow_limit(turn, sender, document)
    else:
        notice = _from_its_cuts(turn, border, direction, document)
    # What a restored node is told is the present state, with every transfer in it.
    restated = document.has_reason(ReasonCode.RIGHT_STATUS)
    series = document.series if restated else _through_transfers(turn, notice, document)
    awarded = _crossed_results(turn, document)
    fitted = [cut for offer, sold in awarded for cut in _to_fit(sold, offer)]
    _carry_out_and_echo(turn, border, notice, [*series, *fitted])
    for _, sold in awarded:
        now = [right_of(turn, right.cai) for right in sold]
        tell_neighbour_of(turn, now, notice.period, "As they stand after your curtailment.")
    turn.emit(LimitChanged(border.name, notice.period))


def _curtailed_direction(
    turn: Turn, sender: Sender, document: Document
) -> tuple[Border, Direction]:
    """Return the one direction of all its series. The sender must be that border's neighbour."""
    headings = {turn.setup.crossing(one.id, one.out_area, one.in_area) for one in document.series}
    if len(headings) != 1:
        raise Refusal(ReasonCode.AREA, "A curtailment must have series, all in one direction.")
    ((border, direction),) = headings
    if sender.eic != border.neighbour:
        raise Refusal(ReasonCode.SENDER, f"{sender.eic} is no TSO of {border.name}.")
    return border, direction


def _carry_out_and_echo(
    turn: Turn, border: Border, notice: Curtailment, series: Sequence[TimeSeries]
) -> None:
    """Carry out the cuts, and tell the neighbour what is left of the rights that are kept here."""
    # The neighbour's cut may have crossed a transfer from here, which would raise its copy again.
    if ours := [right for right in carry_out(turn, notice, series) if right.office]:
        stated = [right_series(right, notice.period) for right in ours]
        echo = rights_document(turn, border.name, notice.period, stated, notice.reasons[:1])
        turn.send(echo, border.neighbour, MarketRole.SYSTEM_OPERATOR)


def _crossed_results(turn: Turn, document: Document) -> list[tuple[TimeSeries, list[Right]]]:
    """Each long-term offer that it cuts though the results are out, with the rights sold there."""
    found = []
    for series in (one for one in document.series if one.business == Business.OFFERED):
        auction = turn.get(Auction, series.auction)
        if auction and auction.office and auction.horizon.is_long_term:
            rights = turn.find(Right, auction.border, extent(series))
            if sold := [one for one in rights if one.auction == auction.id]:
                found.append((series, sold))
    return found


def _to_fit(rights: Sequence[Right], left: TimeSeries) -> Iterator[TimeSeries]:
    """What each keeps, so that together they have no more than the series states."""
    hours = stated_hours(left)
    total = Bands.total(one.mw for one in rights).where(hours)
    for one in rights:
        if lost := one.mw.where(hours) - scaled(one.mw, mw_bands(left).at_most(total), total):
            yield replace(right_series(one, lost.span, one.mw - lost), id=left.id)


def _from_its_cuts(
    turn: Turn, border: Border, direction: Direction, document: Document
) -> Curtailment:
    spans = [extent(series) for series in document.series]
    period = Interval(min(span.start for span in spans), max(span.end for span in spans))
    causes = causes_in(document)
    notice = reported_curtailment(turn, border, direction, period, causes or document.reasons)
    if notice.period.end - notice.period.start > DAY * MAX_DAYS:
        raise Refusal(ReasonCode.INTERVAL, f"A curtailment covers at most {MAX_DAYS} days.")
    # A restored node asks for what it may have lost, and so hears of some a second time.
    known = turn.find(Curtailment, border.name, notice.period) if turn.get(LostTime, "") else []
    again = any(one.direction == direction and one.period.covers(notice.period) for one in known)
    restated = again and document.has_reason(ReasonCode.RIGHT_STATUS)
    if (causes or _may_omit_the_cause(turn, border)) and not restated:
        publish(turn, notice)
    return notice


@since(STANDING_LIMITS, before=False)
def _may_omit_the_cause(turn: Turn, border: Border) -> bool:
    """Whether the neighbour's cuts are a new curtailment even if they name no cause.

    A Tieline names none only when it echoes what a curtailment from here has left.
    """
    return border.neighbour_software != "tieline"


def _through_transfers(turn: Turn, notice: Curtailment, document: Document) -> list[TimeSeries]:
    """A Tieline cuts all rights of a kind, so one that it leaves out came by a transfer that it had
    not heard of. That shares what is left to the right that it came from."""
    named = {one.cai for one in document.series}
    heirs = turn.find(
        Right,
        notice.border,
        notice.period,
        lambda one: one.office and one.previous_cai and one.cai not in named,
    )
    follows = turn.setup.border(notice.border).neighbour_software == "tieline"
    found = []
    for series in document.series:
        family = list(_heirs_of(series.cai, heirs))
        right = (
            turn.get(Right, series.cai)
            if family and series.business != Business.NOMINATED
            else None
        )
        hours, left = stated_hours(series), mw_bands(series)
        total = Bands.total(one.mw for one in (right, *family)).where(hours) if right else NOTHING
        if not (right and any(one.mw.where((total - left).positive()) for one in family)):
            found.append(series)
        elif follows:
            found += _to_fit([right, *family], series)
        else:
            found.append(series)
            turn.raise_alarm(
                f"crossed/{series.cai}/{turn.entry}",
                f"{document.sender} has curtailed CAI {series.cai} for {extent(series).local()}, "
                f"but not {', '.join(one.cai for one in family[:10])}, transferred from it. Ask "
                "whether it knew of that, and curtail the rest here if it did not.",
            )
    return found


def _heirs_of(cai: str, candidates: list[Right]) -> Iterator[Right]:
    waiting = [cai]
    while waiting:
        source = waiting.pop()
        for heir in (one for one in candidates if one.previous_cai == source):
            waiting.append(heir.cai)
            yield heir


@follow_curtailment.superseded
def _follow_only_the_cuts(turn: Turn, sender: Sender, document: Document) -> None:
    border, direction = _curtailed_direction(turn, sender, document)
    notice = _from_its_cuts(turn, border, direction, document)
    _carry_out_and_echo(turn, border, notice, document.series)
    turn.emit(LimitChanged(border.name, notice.period))
