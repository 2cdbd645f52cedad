"""A trader's intraday documents from a few figures: a request, or a change to some hours."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction, setup_of
from adapter.core.market.explanation.position import position_of, trade_in
from adapter.core.market.matching.partners import registered_partner
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Right, right_of, rights_along
from adapter.core.market.model.sessions import Line
from adapter.core.market.model.timetable import find_auction, intraday_auctions
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Document
from adapter.core.values.series import zeros
from adapter.core.values.timeframes import Timeframe
from adapter.documents import drafts
from adapter.service.drafting.nominations import (
    draft_revision,
    intraday_schedule,
    standing_lines,
    trade_for_cai,
    unused_ids,
    with_mw,
)


def draft_request(
    records: Records, trader: str, auction_id: str, mw: Bands, name: str, now: datetime
) -> Document:
    """Return a request for these MW in a continuous auction. `name` must be a new document id."""
    auction, setup = find_auction(records, auction_id), setup_of(records)
    if not auction.continuous:
        raise Refusal(ReasonCode.MARKET_RULE, f"{auction.id} takes bids with prices, not requests.")
    day, direction = auction.period, auction.direction
    _require_within(mw, day)
    series = drafts.bid_series(
        "1",
        auction.id,
        direction.out_area,
        direction.in_area,
        day,
        mw.steps(day, mw.step_minutes),
        price=0,
    )
    domain = setup.border(auction.border).domain
    return drafts.bids(
        name, trader, setup.eic, day, [series], domain=domain, created=now.replace(microsecond=0)
    )


def draft_flat_request(
    records: Records,
    trader: str,
    direction: str,
    during: Interval,
    mw: int,
    name: str,
    now: datetime,
) -> Document:
    """Return a request for the same MW throughout a part of one day, in the named direction."""
    border, resolved = _intraday_direction(records, direction)
    auctions = intraday_auctions(records, border, resolved, during.first_day)
    selling = [auction for auction in auctions if auction.period.overlaps(during)]
    if not (selling and selling[0].continuous):
        names = " and ".join(auction.id for auction in selling) or "none of them"
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"{border.name} takes bids in rounds, not requests; {during.local()} is sold in "
            f"{names}.",
        )
    return draft_request(records, trader, selling[0].id, Bands.flat(during, mw), name, now)


def draft_hours(
    records: Records, trader: str, changes: Mapping[Trade, Bands], hours: Bands, now: datetime
) -> Document:
    """Return the next revision of the trader's intraday schedule, with new MW in some hours.

    `hours` is 1 in those hours, which must lie in one day. There, each trade in `changes` gets the
    given MW. All other values stay as they are nominated, also by default.
    """
    if not hours:
        raise Refusal(ReasonCode.INTERVAL, "Expected at least one hour to nominate.")
    day = Interval.of_day(hours.span.first_day)
    _require_within(hours, day)
    current = intraday_schedule(records, trader, day.first_day)
    books = {(right_of(records, trade.cai).border, Timeframe.INTRADAY) for trade in changes}
    lines = standing_lines(position_of(records, trader, day.first_day, now), current, books)
    ids = unused_ids(line.id for line in lines.values())
    for trade, mw in changes.items():
        # `draft_revision` gives each series its real version.
        line = lines.get(trade) or Line(next(ids), version=0, trade=trade, mw=zeros(day))
        lines[trade] = with_mw(line, day, mw, hours)
    return draft_revision(records, current, list(lines.values()), now)


def draft_flat_nomination(
    records: Records,
    trader: str,
    direction: str,
    during: Interval,
    mw: int,
    now: datetime,
    partner: str = "",
    cais: Sequence[str] = (),
) -> Document:
    """Return the trader's next schedule, with the same MW to one partner in a part of one day.

    Each step goes under the one right that covers it, among `cais` or else the trader's own. The
    partner is by default the registered one, or else the trader itself.
    """
    border, resolved = _intraday_direction(records, direction)
    partner = partner or registered_partner(records, border.name, trader, during)
    rights = rights_along(records, border.name, resolved, during, Timeframe.INTRADAY)
    if cais:
        # This refuses a rival's CAI as it does an unknown one, before anything is said about it.
        named = [right_of(records, trade_for_cai(records, trader, partner, c).cai) for c in cais]
        if unfit := [right.cai for right in named if right not in rights]:
            raise Refusal(
                ReasonCode.CAI,
                f"CAI {unfit[0]} is no intraday right {resolved.name} for {during.local()}.",
            )
    trades = {
        trade_for_cai(records, trader, partner, right.cai): right
        for right in rights
        if (right.cai in cais if cais else right.holder == trader)
    }
    hours = Bands.flat(during, 1)
    position = position_of(records, trader, during.first_day, now)
    nominated = {trade_in(trade) for trade in position.trades if trade.series}
    # A series that exists is set to 0 in the steps that its right does not get.
    changes = dict.fromkeys(trades.keys() & nominated, NOTHING)
    if mw:
        steps = _steps_by_trade(trades, hours, are_named=bool(cais))
        changes |= {trade: Bands.flat(during, mw).where(own) for trade, own in steps.items() if own}
    elif not changes:
        raise Refusal(
            ReasonCode.CAI,
            f"You have no series with {partner} to withdraw for {during.local()}. For a partner's "
            "right, name its CAI.",
        )
    return draft_hours(records, trader, changes, hours, now)


def _steps_by_trade(
    trades: Mapping[Trade, Right], hours: Bands, are_named: bool
) -> dict[Trade, Bands]:
    """Return the hours that each trade's right covers. Refuse unless each has exactly one right.

    A right that the trader has named covers its whole period, and any other the steps in which it
    has MW, or had before a curtailment.
    """
    steps = {
        trade: hours.within(right.period) if are_named else hours.where(right.mw + right.withheld)
        for trade, right in trades.items()
    }
    covered = Bands.total(steps.values())
    for when, _ in hours.outside(covered).runs():
        lack = "No CAI that you name is" if are_named else "You hold no intraday right"
        raise Refusal(
            ReasonCode.CAI,
            f"{lack} for {when.local()} in this direction. For a partner's right, name the partner "
            "and its CAI.",
        )
    for when, _ in (covered - hours).runs():
        names = " and ".join(trade.cai for trade, own in steps.items() if own.within(when))
        raise Refusal(ReasonCode.CAI, f"{when.local()} lies under {names}; name one CAI.")
    return steps


def _intraday_direction(records: Records, name: str) -> tuple[Border, Direction]:
    border, direction = setup_of(records).direction_named(name)
    if border.intraday is None:
        raise Unknown(f"{border.name} has no intraday rulebook.")
    return border, direction


def _require_within(mw: Bands, day: Interval) -> None:
    if mw and not day.covers(mw.span):
        raise Refusal(ReasonCode.INTERVAL, f"{mw.span.local()} does not lie within {day.local()}.")
