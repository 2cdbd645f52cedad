"""Carries out on this node ("follows") a curtailment that the neighbouring TSO has ordered.

The neighbour's document has the *cuts*: series that say how many MW are left of a right, an offer
or a confirmed schedule. A Tieline also states the *limit*: the most that the direction may carry.

The document may have *crossed* a transfer or auction results: the neighbour sent it before they
arrived from this node. It then names rights or offers whose MW have passed to other rights, and
those rights are cut as well.

`office` is true of an auction or a right if this node is its office, and false of a mere copy.
"""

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
from adapter.core.market.curtailment.limit_notices import (
    causes_in,
    read_limit,
    reported_curtailment,
    without_padding,
)
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.curtailments import MAX_DAYS, Curtailment, curtailments_along
from adapter.core.market.model.node_notices import (
    LIMIT,
)
from adapter.core.market.model.rights import Right, right_of
from adapter.core.market.rights.mirror import stated_hours
from adapter.core.market.rights.notices import (
    right_series,
    rights_document,
    send_rights_to_neighbour,
)
from adapter.core.values.bands import Bands, scaled
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import Business, MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import extent, mw_bands


def follow_limit(turn: Turn, sender: Sender, document: Document) -> Curtailment:
    """Store the limit that the neighbour states, or update it if it is known, and return it.

    A limit may be stated any number of times. Hours that were once lifted stay lifted.
    """
    stated = read_limit(turn, document)
    if sender.eic != turn.setup.border(stated.border).neighbour:
        raise Refusal(ReasonCode.SENDER, f"{sender.eic} is no TSO of {stated.border}.")
    turn.tag(stated.border, stated.period)
    turn.emit(LimitChanged(stated.border, stated.period))
    for known in curtailments_along(turn, stated.border, stated.direction, stated.period):
        # `origin` is the id by which both nodes know a curtailment.
        if known.origin == stated.origin:
            # `lifted` is 1 in each lifted hour, so `max` gives the hours that either has lifted.
            lifted = Bands.combine(max, known.lifted, stated.lifted.within(known.period))
            if newly_lifted := lifted - known.lifted:
                publish_end(turn, known, newly_lifted)
            return turn.put(replace(known, lifted=lifted))
    stated = without_padding(turn, stated)
    publish(turn, stated)
    return stated


@changed_by(STANDING_LIMITS)
def follow_curtailment(turn: Turn, sender: Sender, document: Document) -> None:
    """Carry out the neighbour's cuts, also on rights from crossed transfers or results."""
    border, direction = _curtailed_direction(turn, sender, document)
    if LIMIT.find_in(document):
        curtailment = follow_limit(turn, sender, document)
    else:
        curtailment = _curtailment_from_cuts(turn, border, direction, document)
    # After a restore from a backup, this node asks what it has missed. The neighbour's answer has
    # the reason RIGHT_STATUS, and gives the present state, which allows for every transfer already.
    restated = document.has_reason(ReasonCode.RIGHT_STATUS)
    series = document.series if restated else _through_transfers(turn, curtailment, document)
    sold_offers = _crossed_results(turn, document)
    winners_cuts = [cut for offer, sold in sold_offers for cut in _pro_rata_cuts(sold, offer)]
    _carry_out_and_echo(turn, border, curtailment, [*series, *winners_cuts])
    for _, sold in sold_offers:
        after_cuts = [right_of(turn, right.cai) for right in sold]
        send_rights_to_neighbour(
            turn, after_cuts, curtailment.period, "As they stand after your curtailment."
        )
    turn.emit(LimitChanged(border.name, curtailment.period))


def _curtailed_direction(
    turn: Turn, sender: Sender, document: Document
) -> tuple[Border, Direction]:
    """Return the border and direction that all series share. The sender must be its neighbour."""
    directions = {
        turn.setup.direction_between(series.id, series.out_area, series.in_area)
        for series in document.series
    }
    if len(directions) != 1:
        raise Refusal(ReasonCode.AREA, "A curtailment must have series, all in one direction.")
    ((border, direction),) = directions
    if sender.eic != border.neighbour:
        raise Refusal(ReasonCode.SENDER, f"{sender.eic} is no TSO of {border.name}.")
    return border, direction


def _carry_out_and_echo(
    turn: Turn, border: Border, curtailment: Curtailment, series: Sequence[TimeSeries]
) -> None:
    """Carry out the cuts, and send the neighbour an *echo* of what this office's rights keep."""
    # A transfer from here may still be on its way with the uncut MW, and would raise the
    # neighbour's copy again. The echo arrives after the transfer, and corrects the copy.
    if ours := [right for right in carry_out(turn, curtailment, series) if right.office]:
        stated = [right_series(right, curtailment.period) for right in ours]
        # The echo names no cause, or else the neighbour would take it for a new curtailment.
        what_is_curtailed, _cause = curtailment.reasons
        echo = rights_document(turn, border.name, curtailment.period, stated, (what_is_curtailed,))
        turn.send(echo, border.neighbour, MarketRole.SYSTEM_OPERATOR)


def _crossed_results(turn: Turn, document: Document) -> list[tuple[TimeSeries, list[Right]]]:
    """Return each series that cuts a long-term offer which is already sold, and the rights sold."""
    found = []
    for series in (stated for stated in document.series if stated.business == Business.OFFERED):
        auction = turn.get(Auction, series.auction)
        if auction and auction.office and auction.horizon.is_long_term:
            rights = turn.find(Right, auction.border, extent(series))
            if sold := [right for right in rights if right.auction == auction.id]:
                found.append((series, sold))
    return found


def _pro_rata_cuts(rights: Sequence[Right], left: TimeSeries) -> Iterator[TimeSeries]:
    """Yield a cut for each right that must shrink, so that together they fit the MW of `left`."""
    hours = stated_hours(left)
    total = Bands.total(right.mw for right in rights).where(hours)
    for right in rights:
        new_total = mw_bands(left).at_most(total)
        kept = scaled(right.mw, numerator=new_total, denominator=total)
        if lost := right.mw.where(hours) - kept:
            # Unlike `kept`, this has the right's full MW in any hours that `left` does not state.
            remaining = right.mw - lost
            yield replace(right_series(right, during=lost.span, mw=remaining), id=left.id)


def _curtailment_from_cuts(
    turn: Turn, border: Border, direction: Direction, document: Document
) -> Curtailment:
    """Return the curtailment of a document that states no limit, and publish it if it is new."""
    spans = [extent(series) for series in document.series]
    period = Interval(min(span.start for span in spans), max(span.end for span in spans))
    causes = causes_in(document)
    curtailment = reported_curtailment(turn, border, direction, period, causes or document.reasons)
    if curtailment.period.end - curtailment.period.start > DAY * MAX_DAYS:
        raise Refusal(ReasonCode.INTERVAL, f"A curtailment covers at most {MAX_DAYS} days.")
    # A node that was restored from a backup asks for what it may have lost, and so hears of some
    # curtailments twice. The neighbour's answer has the reason RIGHT_STATUS.
    was_restored = turn.get(LostTime, "") is not None
    known = turn.find(Curtailment, border.name, curtailment.period) if was_restored else []
    is_known = any(
        other.direction == direction and other.period.covers(curtailment.period) for other in known
    )
    heard_before = is_known and document.has_reason(ReasonCode.RIGHT_STATUS)
    is_order = bool(causes) or _may_omit_the_cause(turn, border)  # If not, it is only an echo.
    if is_order and not heard_before:
        publish(turn, curtailment)
    return curtailment


@since(STANDING_LIMITS, result_before=False)
def _may_omit_the_cause(turn: Turn, border: Border) -> bool:
    """Whether the neighbour's cuts are a new curtailment even if they name no cause.

    A Tieline names none only when it echoes what a curtailment from here has left.
    """
    return border.neighbour_software != "tieline"


def _through_transfers(
    turn: Turn, curtailment: Curtailment, document: Document
) -> list[TimeSeries]:
    """Return the document's series, sharing each cut with any rights transferred from the cut one.

    A Tieline cuts all the rights of one horizon together, such as all yearly ones. So if the
    document leaves out a transferred right, the neighbour had not heard of the transfer. The MW
    that the cut leaves to the original right are then shared between the two rights. Other software
    may have left the right out on purpose, so then the operator gets an alarm instead.
    """
    named = {series.cai for series in document.series}
    transferred = turn.find(
        Right,
        curtailment.border,
        curtailment.period,
        lambda other: other.office and other.previous_cai and other.cai not in named,
    )
    from_tieline = turn.setup.border(curtailment.border).neighbour_software == "tieline"
    found = []
    for series in document.series:
        descendants = list(_transferred_from(series.cai, transferred))
        cuts_a_schedule = series.business == Business.NOMINATED
        right = turn.get(Right, series.cai) if descendants and not cuts_a_schedule else None
        hours, left = stated_hours(series), mw_bands(series)
        if not right:
            found.append(series)
            continue
        total = Bands.total(member.mw for member in (right, *descendants)).where(hours)
        excess = (total - left).positive()
        # The cut concerns the descendants if they hold MW at a time when the total is too high.
        concerns_descendants = any(member.mw.where(excess) for member in descendants)
        if not concerns_descendants:
            found.append(series)
        elif from_tieline:
            found += _pro_rata_cuts([right, *descendants], series)
        else:
            found.append(series)
            turn.raise_alarm(
                f"crossed/{series.cai}/{turn.entry}",
                f"{document.sender} has curtailed CAI {series.cai} for {extent(series).local()}, "
                f"but not {', '.join(member.cai for member in descendants[:10])}, transferred from "
                "it. Ask whether it knew of that, and curtail the rest here if it did not.",
            )
    return found


def _transferred_from(cai: str, candidates: list[Right]) -> Iterator[Right]:
    """Yield the candidates that stem from this CAI, by one transfer or by a chain of them."""
    waiting = [cai]
    while waiting:
        source = waiting.pop()
        for right in (candidate for candidate in candidates if candidate.previous_cai == source):
            waiting.append(right.cai)
            yield right


@follow_curtailment.superseded
def _follow_only_the_cuts(turn: Turn, sender: Sender, document: Document) -> None:
    """Carry out the series as they are, with no limit and no regard for crossing documents."""
    border, direction = _curtailed_direction(turn, sender, document)
    curtailment = _curtailment_from_cuts(turn, border, direction, document)
    _carry_out_and_echo(turn, border, curtailment, document.series)
    turn.emit(LimitChanged(border.name, curtailment.period))
