"""Refuses a change of settings that would strand rights, bids or anything else that is in use.

A border is its two areas. Its name is part of the ids of its auctions and rights, so it can change
only while nothing has been done under it.
"""

from collections.abc import Iterator
from itertools import product

from adapter.core.engine.amendments import SETTINGS_CHECKED
from adapter.core.engine.setup import Border, Setup
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.auctions.default_bids import DefaultBid
from adapter.core.market.auctions.stated_capacity import IntradayCapacity, StatedCapacity
from adapter.core.market.configuration.changes import office_of
from adapter.core.market.configuration.replanning import has_begun, time_ahead
from adapter.core.market.matching.default_nominations import DefaultNomination
from adapter.core.market.matching.partners import Partnership
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import session_for
from adapter.core.market.model.timetable import long_term_auction
from adapter.core.market.parties import Party
from adapter.core.values.calendar import day_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults
from adapter.core.values.timeframes import DAY_AHEAD, Timeframe

# The records that someone has made under a border's name, and that are filed under that name.
_USES = Right, StatedCapacity, IntradayCapacity, Curtailment, Partnership, DefaultNomination


@since(SETTINGS_CHECKED, result_before=())
def former_borders(turn: Turn, old: Setup, new: Setup) -> tuple[Border, ...]:
    """Return the used borders that the new setup lacks. Refuse it, with all causes, if unsound."""
    faults, former = Faults(), []
    by_area = {border.neighbour_area: border for border in new.borders}
    for before in (*old.former_borders, *old.borders):
        after = by_area.get(before.neighbour_area)
        if after and after.name == before.name:
            checks = _stranded, _foreign_rights, _late_partnerships, _fixed_dates
            causes = [cause for check in checks for cause in check(turn, before, after)]
        elif before in old.former_borders or _was_used(turn, before):
            causes = list(_taken_names(before, new)) or list(_stranded(turn, before, None))
            former.append(before)
        else:
            causes = []
        for cause in causes:
            faults.add(ReasonCode.MARKET_RULE, cause)
    faults.refuse_if_any()
    return tuple(former)


def _was_used(turn: Turn, border: Border) -> bool:
    """Whether anything but the node's own planning has happened under the border's name."""
    default_bids = (
        turn.find(DefaultBid, DefaultBid.scope_of(direction.name, timeframe))
        for direction, timeframe in product(border.directions, Timeframe)
    )
    return bool(
        any(turn.find(kind, border.name) for kind in _USES)
        or any(has_begun(turn, auction) for auction in turn.find(Auction, border.name))
        or any(default_bids)
        or turn.find(Party, having=lambda party: border.name in (party.borders or ()))
    )


def _taken_names(used: Border, new: Setup) -> Iterator[str]:
    """Yield a cause if the new setup parts a used border's name from its areas."""
    names = {direction.name for direction in used.directions}
    for border in new.borders:
        if border.neighbour_area == used.neighbour_area:
            yield (
                f"The border with {used.neighbour_area} is in use as {used.name}, and cannot be "
                f"renamed {border.name}: its auctions and rights bear that name."
            )
        elif border.name in names:
            yield (
                f"The neighbour_area of {border.name} cannot change: that name is in use for the "
                f"border with {used.neighbour_area}."
            )


def _stranded(turn: Turn, before: Border, after: Border | None) -> Iterator[str]:
    """Yield a cause for each timeframe that would lose its office or its neighbour while in use."""
    for timeframe, regime in before.regimes.items():
        if after is None:
            change = f"{before.name} cannot go"
        elif after.regime(timeframe) is None:
            if timeframe is Timeframe.INTRADAY and regime.office:
                continue  # Its auctions are cancelled, and a day with rights keeps its rules.
            change = f"{before.name} cannot lose its {timeframe.label} rulebook"
        elif after.neighbour != before.neighbour:
            change = f"The neighbour of {before.name} cannot change from {before.neighbour}"
        elif (office := office_of(before, timeframe)) != office_of(after, timeframe):
            change = f"The {timeframe.label} office of {before.name} must stay {office}"
        else:
            continue
        if use := _use_ahead(turn, before, timeframe):
            yield f"{change} while {use}."


def _use_ahead(turn: Turn, border: Border, timeframe: Timeframe) -> str:
    """Say which rights or which auction of the timeframe still need the border as it is, if any."""
    ahead = time_ahead(turn)
    if rights := turn.find(Right, border.name, ahead, lambda right: right.timeframe is timeframe):
        last_day = max(right.period.last_day for right in rights)
        return f"{timeframe.label} rights are held, until the end of {last_day}"
    for auction in turn.find(Auction, border.name, ahead):
        is_open = auction.phase not in (Phase.PUBLISHED, Phase.CANCELLED)
        # Continuous allocation is always open, and is cancelled when the node stops holding it.
        is_relevant = is_open and auction.timeframe is timeframe and not auction.continuous
        if is_relevant and has_begun(turn, auction):
            return f"{auction.id} is under way"
    return ""


def _foreign_rights(turn: Turn, before: Border, after: Border) -> Iterator[str]:
    """Yield a cause for each added rulebook whose office did not sell the rights still held."""
    for right in turn.find(Right, after.name, time_ahead(turn)):
        regime = after.regime(right.timeframe)
        if regime and not before.regime(right.timeframe) and regime.office != right.office:
            yield (
                f"The {right.timeframe.label} office of {after.name} cannot be "
                f"{office_of(after, right.timeframe)} while another office's rights are held."
            )


def _late_partnerships(turn: Turn, before: Border, after: Border) -> Iterator[str]:
    """Yield a cause if sold rights could be nominated only with a partnership from now on.

    A partnership must be registered before its month, so their holders could not comply.
    """
    for timeframe in DAY_AHEAD:
        if _binds_partners(turn, before, timeframe) or not _binds_partners(turn, after, timeframe):
            continue
        for right in turn.find(Right, after.name, time_ahead(turn)):
            session = session_for(turn, before, right.period.last_day, timeframe)
            if right.timeframe is timeframe and session and turn.now < session.cut_off:
                yield (
                    f"{after.name} cannot ask for 1:1 partners while {timeframe.label} rights that "
                    "were sold without them can still be nominated."
                )


def _binds_partners(turn: Turn, border: Border, timeframe: Timeframe) -> bool:
    """Whether the border's long-term rulebook demands partnerships in this timeframe."""
    regime = border.regime(timeframe)
    if not (border.long_term and regime):
        return False
    long_term, own = (turn.rules(r.edition).nomination for r in (border.long_term, regime))
    follows = own.partners != "1:X" or long_term.partners_bind_daily
    return follows and long_term.partners == "1:1"


def _fixed_dates(turn: Turn, before: Border, after: Border) -> Iterator[str]:
    """Yield a cause for each new line of the calendar whose auction is offered on other dates."""
    if not (after.long_term and after.long_term.office):
        return
    for dates in (dates for dates in after.calendar if dates not in before.calendar):
        for direction in after.directions:
            auction = turn.get(Auction, long_term_auction(turn, after, direction, dates).id)
            if not (auction and auction.phase is Phase.OFFERED):
                continue
            days = day_of(auction.deadlines["closes"]), day_of(auction.deadlines["results"])
            if days != (dates.closes, dates.results):
                yield f"{auction.id} has its offer, so only move-auction can change its dates."
