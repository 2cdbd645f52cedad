"""Public results in the format of the API of JAO, the Joint Allocation Office.

They contain nothing that the rulebook does not publish. A "corridor" is JAO's word for one
direction of a border, and a "product" is one time step of an auction.
"""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Direction, rules_of, setup_of
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.bids import Result
from adapter.core.market.model.curtailments import curtailments_along
from adapter.core.market.model.rights import Cause, Movement, Right, rights_along
from adapter.core.market.model.sessions import intraday_rules
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval, market_zone
from adapter.core.values.timeframes import Timeframe
from adapter.service.public import results
from adapter.service.public.results import public_auction, public_result

Row = dict[str, object]
HORIZONS = {
    "Yearly": Horizon.YEARLY,
    "Monthly": Horizon.MONTHLY,
    "Daily": Horizon.DAILY,
    "Intraday": Horizon.INTRADAY,
}
_HORIZON_NAMES = {horizon: name for name, horizon in HORIZONS.items()} | {Horizon.SHADOW: "Daily"}
# Such as HU-HR-M-BASE-------270201-01: corridor, horizon, product and first day.
_JAO_AUCTION_ID = re.compile(r"([A-Z0-9]{2,6}-[A-Z0-9]{2,6})-([YMD])-[A-Z-]{10}-([0-9]{6})-01")


def corridors(records: Records) -> dict[str, Direction]:
    return {
        direction.name: direction
        for border in setup_of(records).borders
        for direction in border.directions
    }


def horizons(records: Records) -> list[str]:
    """Return the horizons' names. Intraday is among them only if this node holds rounds."""
    regimes = (border.intraday for border in setup_of(records).borders)
    has_rounds = any(
        regime and regime.office and intraday_rules(records, regime.edition).rounds
        for regime in regimes
    )
    return [name for name in HORIZONS if has_rounds or HORIZONS[name] is not Horizon.INTRADAY]


def _time(instant: datetime) -> str:
    return instant.astimezone(UTC).isoformat(timespec="milliseconds")


def _product(auction: Auction, slot: Interval) -> Row:
    """Return the fields by which JAO names a time step.

    A long-term product is BASE. Hours are B01 to B24, with Q1 to Q4 for quarter-hours. The repeated
    hour in autumn is marked by DST in the name and by * in the times.
    """
    name, hour = "BASE", "00:00-24:00"
    if not auction.horizon.is_long_term:
        start = slot.start.astimezone(market_zone())
        # The end is counted on from the start, so that it can be 24:00 and ignores a clock change.
        end_hour, end_minute = divmod(start.hour * 60 + start.minute + slot.minutes, 60)
        quarter = f"Q{start.minute // 15 + 1}" if slot.minutes < 60 else ""
        dst, star = ("DST", "*") if start.fold else ("", "")
        name = f"B{start.hour + 1:02}{dst}{quarter}"
        hour = f"{start:%H:%M}-{end_hour:02}:{end_minute:02}{star}"
    return {
        "corridorCode": auction.direction.name,
        "productIdentification": name.ljust(10, "-"),
        "productHour": hour,
    }


def auctions(
    records: Records, corridor: str, horizon: Horizon, starting: Interval, now: datetime
) -> list[Row]:
    """Return the auctions held here for a corridor and horizon whose delivery begins in `starting`.

    A daily auction is left out until its capacity is offered. Before that, its record may exist
    only because somebody has bid, and listing the auction would reveal this. Continuous
    allocation is left out too: JAO's format has no place for it.
    """
    if not (direction := corridors(records).get(corridor)):
        return []

    def is_wanted(auction: Auction) -> bool:
        announced = auction.horizon.is_long_term or auction.phase is not Phase.SCHEDULED
        held_here = auction.office
        matches = (auction.direction, auction.horizon) == (direction, horizon)
        begins_then = starting.start <= auction.period.start < starting.end
        return held_here and matches and announced and begins_then and not auction.continuous

    border = setup_of(records).border(corridor)  # Either direction's name finds the border.
    found = records.find(Auction, border.name, starting, is_wanted)
    return [_auction(records, auction, now) for auction in found]


def _auction(records: Records, auction: Auction, now: datetime) -> Row:
    public, deadlines = public_auction(records, auction), auction.deadlines
    gate_open = auction.phase is Phase.OFFERED and deadlines["opens"] <= now < deadlines["closes"]
    resold = _resold_mw(records, auction)
    result_rows, products = [], []
    # `columns` holds the figures that are public by now: by heading, a value for each slot.
    offer_is_public = results.OFFERED in public.columns
    for n, slot in enumerate(public.slots if offer_is_public else ()):
        figures = {heading: values[n] for heading, values in public.columns.items()}
        offered, price = int(figures[results.OFFERED]), figures.get(results.PRICE)
        common = _product(auction, slot) | {"offeredCapacity": offered}
        # JAO splits the offer into resold MW and ATC. Only MW resold for the whole slot count.
        resold_mw = min(offered, resold.lowest(slot))
        products.append(
            common
            | {
                "atc": offered - resold_mw,
                "resoldCapacity": resold_mw,
                "bidderPartyCount": figures.get("Bidders"),
                "winnerPartyCount": figures.get("Winners"),
            }
        )
        result_rows.append(
            common
            | {
                "requestedCapacity": figures.get(results.REQUESTED),
                "allocatedCapacity": figures.get(results.ALLOCATED),
                "auctionPrice": None if price is None else float(price),
            }
        )
    return {
        "identification": auction.id,
        "horizonName": _HORIZON_NAMES[auction.horizon],
        "corridorCode": auction.direction.name,
        "cancelled": auction.phase is Phase.CANCELLED,
        "isBidGateOpen": gate_open,
        "ftroption": rules_of(records, auction.edition).nomination.financial_rights,
        "marketPeriodStart": _time(auction.period.start),
        "marketPeriodStop": _time(auction.period.end),
        "bidGateOpening": _time(deadlines["opens"]),
        "bidGateClosure": _time(deadlines["closes"]),
        "maintenances": list(_maintenances(auction)),
        "winningParties": [{"name": name} for name, _ in public.winners],
        "results": result_rows if public.has_results else [],
        "products": products,
    }


def _resold_mw(records: Records, auction: Auction) -> Bands:
    """Return the MW that holders of long-term rights have returned for resale in this auction.

    A yearly right that is resold for a whole month goes to that month's auction. Any other resale
    goes to the daily auctions.
    """
    if auction.horizon in (Horizon.YEARLY, Horizon.INTRADAY):
        return Bands()
    monthly = auction.horizon is Horizon.MONTHLY
    month = Interval.of_month(auction.period.first_day)
    rights = rights_along(
        records, auction.border, auction.direction, auction.period, Timeframe.LONG_TERM
    )

    def goes_to_this_auction(right: Right, resale: Movement) -> bool:
        goes_to_monthly = resale.mw.span == month and right.contract == Horizon.YEARLY.contract
        return goes_to_monthly if monthly else not goes_to_monthly

    # A movement is a change to a right's MW. A resale's is negative, hence the minus sign.
    return -Bands.total(
        movement.mw
        for right in rights
        for movement in records.find(Movement, right.cai, auction.period)
        if movement.cause is Cause.RESOLD and goes_to_this_auction(right, movement)
    )


def _maintenances(auction: Auction) -> Iterator[Row]:
    """Yield the reduction periods of a long-term auction, in which fewer MW are offered."""
    if not auction.horizon.is_long_term:
        return
    offer_before_curtailments, full_offer_mw = auction.announced, auction.band_mw
    for period, mw in offer_before_curtailments.runs(auction.period):
        if mw < full_offer_mw:
            yield {
                "periodStart": _time(period.start),
                "periodStop": _time(period.end),
                "reducedOfferedCapacity": mw,
            }


def _find_auction(records: Records, name: str) -> Auction | None:
    """Return the auction with this id, which may be in this node's form or in JAO's."""
    names = [name]
    if match := _JAO_AUCTION_ID.fullmatch(name):
        corridor, letter, yymmdd = match.groups()
        # JAO's "daily" also covers the shadow auction, which is held if market coupling fails.
        horizons = ("D", "S") if letter == "D" else (letter,)
        names = [f"{corridor}-{horizon}-20{yymmdd}" for horizon in horizons]
    return next(filter(None, (records.get(Auction, candidate) for candidate in names)), None)


def bids(records: Records, name: str) -> list[Row]:
    """Return an auction's anonymous bids, highest price first in each time step.

    The rulebook decides whether they are listed one by one, added up by price, or not at all.
    """
    # The name is anyone's input. One with control characters is no id, and is not looked up.
    auction = _find_auction(records, name) if name.isprintable() else None
    result = public_result(records, auction) if auction else None
    if not (auction and result):
        return []
    public = public_auction(records, auction)
    one_by_one = "bids" in rules_of(records, auction.edition).auction.publish
    added_up_by_price = public.has_curve
    if not (one_by_one or added_up_by_price):
        return []
    return [
        _product(auction, slot)
        | {
            "currency": "EUR",
            "quantity": mw,
            "price": cents / 100,
            "awardedQuantity": won,
            "awardedPrice": result.price_cents[n] / 100,
        }
        for n, slot in enumerate(public.slots)
        for cents, mw, won in sorted(_bid_rows(result, n, one_by_one), reverse=True)
    ]


def _bid_rows(result: Result, slot: int, one_by_one: bool) -> list[tuple[int, int, int]]:
    """Return (price in cents, MW requested, MW awarded) for each bid, or else for each price.

    `slot` is the index of the time step. The MW requested are those that were admitted to the
    clearing, after limits such as the bidder's credit limit.
    """
    rows = [
        (award.bid.price_cents[slot], award.admitted_mw[slot], award.mw[slot])
        for award in result.awards
    ]
    rows = [(cents, mw, won) for cents, mw, won in rows if mw]
    if one_by_one:
        return rows
    requested, awarded = Counter[int](), Counter[int]()
    for cents, mw, won in rows:
        requested[cents] += mw
        awarded[cents] += won
    return [(cents, mw, awarded[cents]) for cents, mw in requested.items()]


def curtailments(records: Records, corridor: str, during: Interval) -> list[Row]:
    if not (direction := corridors(records).get(corridor)):
        return []
    found = curtailments_along(records, setup_of(records).border(corridor).name, direction, during)
    return [
        {
            "corridorCode": corridor,
            "curtailmentPeriodStart": _time(curtailment.period.start),
            "curtailmentPeriodStop": _time(curtailment.period.end),
            "forceMajeure": curtailment.force_majeure,
            "reason": curtailment.reason,
        }
        for curtailment in found
    ]
