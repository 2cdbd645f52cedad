"""Public results in the form of JAO's API. Nothing is in it that the rulebook does not publish."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Direction, rules_of, setup_of
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.bids import Result
from adapter.core.market.model.curtailments import curtailments_along
from adapter.core.market.model.rights import Cause, Movement, rights_along
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval, market_zone
from adapter.service.public import results
from adapter.service.public.results import public_result, published

Row = dict[str, object]
HORIZONS = {"Yearly": Horizon.YEARLY, "Monthly": Horizon.MONTHLY, "Daily": Horizon.DAILY}
_NAMES = {horizon: name for name, horizon in HORIZONS.items()} | {Horizon.SHADOW: "Daily"}
_THEIR_ID = re.compile(r"([A-Z0-9]{2,6}-[A-Z0-9]{2,6})-([YMD])-[A-Z-]{10}-([0-9]{6})-01")


def corridors(records: Records) -> dict[str, Direction]:
    return {way.name: way for border in setup_of(records).borders for way in border.directions}


def _time(instant: datetime) -> str:
    return instant.astimezone(UTC).isoformat(timespec="milliseconds")


def _product(auction: Auction, slot: Interval) -> Row:
    name, hour = "BASE", "00:00-24:00"
    if not auction.horizon.is_long_term:
        start = slot.start.astimezone(market_zone())
        hours, minutes = divmod(start.hour * 60 + start.minute + slot.minutes, 60)
        quarter = f"Q{start.minute // 15 + 1}" * (slot.minutes < 60)
        name = f"B{start.hour + 1:02}{'DST' * start.fold}{quarter}"
        hour = f"{start:%H:%M}-{hours:02}:{minutes:02}{'*' * start.fold}"
    return {
        "corridorCode": auction.direction.name,
        "productIdentification": name.ljust(10, "-"),
        "productHour": hour,
    }


def auctions(
    records: Records, corridor: str, horizon: Horizon, starting: Interval, now: datetime
) -> list[Row]:
    """A daily auction that is only scheduled may be stored because of a bid, so it is left out."""
    if not (way := corridors(records).get(corridor)):
        return []

    def is_asked(one: Auction) -> bool:
        announced = one.horizon.is_long_term or one.phase is not Phase.SCHEDULED
        ours = one.office and (one.direction, one.horizon) == (way, horizon)
        return ours and announced and starting.start <= one.period.start < starting.end

    found = records.find(Auction, setup_of(records).border(corridor).name, starting, is_asked)
    return [_auction(records, one, now) for one in found]


def _auction(records: Records, auction: Auction, now: datetime) -> Row:
    public, deadlines = published(records, auction), auction.deadlines
    opened = auction.phase is Phase.OFFERED and deadlines["opens"] <= now < deadlines["closes"]
    resold = _resold(records, auction)
    outcome, products = [], []
    for n, slot in enumerate(public.slots if results.OFFERED in public.columns else ()):
        figures = {heading: values[n] for heading, values in public.columns.items()}
        offered, price = int(figures[results.OFFERED]), figures.get(results.PRICE)
        named = _product(auction, slot) | {"offeredCapacity": offered}
        back = min(offered, resold.lowest(slot))
        products.append(
            named
            | {
                "atc": offered - back,
                "resoldCapacity": back,
                "bidderPartyCount": figures.get("Bidders"),
                "winnerPartyCount": figures.get("Winners"),
            }
        )
        outcome.append(
            named
            | {
                "requestedCapacity": figures.get(results.REQUESTED),
                "allocatedCapacity": figures.get(results.ALLOCATED),
                "auctionPrice": None if price is None else float(price),
            }
        )
    return {
        "identification": auction.id,
        "horizonName": _NAMES[auction.horizon],
        "corridorCode": auction.direction.name,
        "cancelled": auction.phase is Phase.CANCELLED,
        "isBidGateOpen": opened,
        "ftroption": rules_of(records, auction.edition).nomination.financial_rights,
        "marketPeriodStart": _time(auction.period.start),
        "marketPeriodStop": _time(auction.period.end),
        "bidGateOpening": _time(deadlines["opens"]),
        "bidGateClosure": _time(deadlines["closes"]),
        "maintenances": list(_maintenances(auction)),
        "winningParties": [{"name": name} for name, _ in public.winners],
        "results": outcome if public.has_results else [],
        "products": products,
    }


def _resold(records: Records, auction: Auction) -> Bands:
    """A monthly auction takes what is resold for its whole month, and so is no longer withheld."""
    if auction.horizon is Horizon.YEARLY:
        return Bands()
    monthly = auction.horizon is Horizon.MONTHLY
    month = Interval.of_month(auction.period.first_day)
    rights = rights_along(records, auction.border, auction.direction, auction.period, True)
    return -Bands.total(
        one.mw
        for right in rights
        for one in records.find(Movement, right.cai, auction.period)
        if one.cause is Cause.RESOLD
        and (one.mw.span == month and right.contract == Horizon.YEARLY.contract) == monthly
    )


def _maintenances(auction: Auction) -> Iterator[Row]:
    runs = auction.announced.runs(auction.period) if auction.horizon.is_long_term else ()
    for when, mw in runs:
        if mw < auction.band_mw:
            yield {
                "periodStart": _time(when.start),
                "periodStop": _time(when.end),
                "reducedOfferedCapacity": mw,
            }


def _named(records: Records, name: str) -> Auction | None:
    names = [name]
    if theirs := _THEIR_ID.fullmatch(name):
        horizons = "DS" if theirs[2] == "D" else theirs[2]
        names = [f"{theirs[1]}-{one}-20{theirs[3]}" for one in horizons]
    return next(filter(None, (records.get(Auction, one) for one in names)), None)


def bids(records: Records, name: str) -> list[Row]:
    auction = _named(records, name) if name.isprintable() else None
    result = public_result(records, auction) if auction else None
    if not (auction and result):
        return []
    public = published(records, auction)
    one_by_one = "bids" in rules_of(records, auction.edition).auction.publish
    return [
        _product(auction, slot)
        | {
            "currency": "EUR",
            "quantity": mw,
            "price": cents / 100,
            "awardedQuantity": won,
            "awardedPrice": result.price_cents[n] / 100,
        }
        for n, slot in enumerate(public.slots if one_by_one or public.has_curve else ())
        for cents, mw, won in sorted(_asked(result, n, one_by_one), reverse=True)
    ]


def _asked(result: Result, slot: int, one_by_one: bool) -> list[tuple[int, int, int]]:
    """Price, MW and award: of each bid, or else of each price."""
    rows = [(a.bid.price_cents[slot], a.admitted_mw[slot], a.mw[slot]) for a in result.awards]
    rows = [row for row in rows if row[1]]
    if one_by_one:
        return rows
    asked, awarded = Counter[int](), Counter[int]()
    for cents, mw, won in rows:
        asked[cents] += mw
        awarded[cents] += won
    return [(cents, mw, awarded[cents]) for cents, mw in asked.items()]


def curtailments(records: Records, corridor: str, during: Interval) -> list[Row]:
    if not (way := corridors(records).get(corridor)):
        return []
    notices = curtailments_along(records, setup_of(records).border(corridor).name, way, during)
    return [
        {
            "corridorCode": corridor,
            "curtailmentPeriodStart": _time(one.period.start),
            "curtailmentPeriodStop": _time(one.period.end),
            "forceMajeure": one.force_majeure,
            "reason": one.reason,
        }
        for one in notices
    ]
