"""Answering queries for public results in the format of the ENTSO-E Transparency Platform."""

from collections.abc import Iterator
from datetime import datetime
from itertools import takewhile
from typing import NamedTuple

from msgspec.structs import replace

from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction, rules_of, setup_of
from adapter.core.market.auctions.announcements import auction_type_fields
from adapter.core.market.auctions.ntc import ntc_and_hours
from adapter.core.market.explanation.flows import BorderDay
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.intraday_ids import round_of
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import hours_of, total_flow
from adapter.core.market.rights.money import amount_cents
from adapter.core.values import codes
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, Contract, Kind, MarketRole
from adapter.core.values.messages import Document, Period, Reason, TimeSeries
from adapter.core.values.series import period_of, period_of_bands
from adapter.core.values.timeframes import DAY_AHEAD, Timeframe
from adapter.service.public.results import public_result

# The business type of the capacity that earlier auctions have allocated. No market rule uses it.
ALREADY_ALLOCATED = "A29"
# The document types that can be asked for, each with its business types, the default one first.
BUSINESS_TYPES: dict[str, tuple[str, ...]] = {
    "A31": (Business.OFFERED,),  # Agreed capacity
    "A25": (Business.ALLOCATED, Business.REQUESTED, Business.REVENUE),  # Allocation results
    "A26": (Business.NOMINATED, ALREADY_ALLOCATED),  # Capacity document
    "A09": (Business.EXTERNAL_TRADE,),  # Finalised schedule
    "A61": (Business.NTC,),  # Estimated net transfer capacity
}
# A query for the NTC says by its contract type how far ahead the value was stated. No NTC is stated
# for any other type, such as the week ahead.
_NTC_HORIZONS: dict[str, Horizon] = {
    "": Horizon.DAILY,
    Contract.DAILY: Horizon.DAILY,
    Contract.INTRADAY: Horizon.INTRADAY,
    Contract.MONTHLY: Horizon.MONTHLY,
    Contract.YEARLY: Horizon.YEARLY,
}
_IN_ORDER_OF_SALE = Contract.YEARLY, Contract.MONTHLY, Contract.DAILY, Contract.INTRADAY
# ENTSO-E's reason code and market role, as the platform uses them in its answers.
_UNSPECIFIED_ERROR = "999"
_INFORMATION_RECEIVER = "A33"
# The longest auction id that fits every version of the publication document.
_MAX_ID_LENGTH = 35


class TransparencyQuery(NamedTuple):
    """The parameters of a request to the platform's API."""

    # The document type, such as "A25".
    type: str
    business: str
    out_area: str
    in_area: str
    during: Interval
    # The contract type, or empty for all.
    contract: str = ""
    # The number of an intraday round, or None for all. Other auctions have none, and ignore it.
    sequence: int | None = None


def answer_query(records: Records, query: TransparencyQuery, now: datetime) -> Document:
    """Return a publication document, or an acknowledgement which says that there is no data."""
    series = [
        replace(
            found, business=query.business, out_area=direction.out_area, in_area=direction.in_area
        )
        for border in setup_of(records).all_borders
        for direction in border.directions
        if (direction.out_area, direction.in_area) == (query.out_area, query.in_area)
        for found in _series(records, border, direction, query)
    ]
    if not series:
        return error_document(records, f"No matching data found for {query.during}.", now)
    series.sort(key=lambda found: (found.contract, found.periods[0].start))
    numbered = tuple(replace(found, id=str(n)) for n, found in enumerate(series, 1))
    document = Document(
        kind=Kind.PUBLICATION,
        revision=1,
        type=query.type,
        interval=query.during,
        series=numbered,
    )
    return _with_header(records, document, now)


def error_document(records: Records, text: str, now: datetime) -> Document:
    """Return the acknowledgement with which the platform reports an error."""
    document = Document(kind=Kind.ACKNOWLEDGEMENT, reasons=(Reason(_UNSPECIFIED_ERROR, text),))
    return _with_header(records, document, now)


def _with_header(records: Records, document: Document, now: datetime) -> Document:
    eic = setup_of(records).eic
    return replace(
        document,
        id=f"PUB-{now:%Y%m%d%H%M%S}",
        sender=eic,
        sender_role=MarketRole.SYSTEM_OPERATOR,
        receiver=eic,  # The header needs a receiver, but whoever asks is anonymous.
        receiver_role=_INFORMATION_RECEIVER,
        created=now.replace(microsecond=0),
    )


def _series(
    records: Records, border: Border, direction: Direction, query: TransparencyQuery
) -> Iterator[TimeSeries]:
    if query.business in (Business.NOMINATED, Business.EXTERNAL_TRADE, Business.NTC):
        return _daily_series(records, border, direction, query)
    if query.business == ALREADY_ALLOCATED:
        return _already_allocated(records, border, direction, query)
    return _auction_series(records, border, direction, query)


def _is_offered(auction: Auction) -> bool:
    return auction.phase not in (Phase.SCHEDULED, Phase.CANCELLED)


def _already_allocated(
    records: Records, border: Border, direction: Direction, query: TransparencyQuery
) -> Iterator[TimeSeries]:
    """Yield the MW of the rights that were sold before the auctions of the query's contract type.

    The figure is given for the hours of each such auction, once its offer is out. Without a
    contract type, all rights and all auctions count.
    """
    hours = Bands.highest(
        Bands.flat(auction.period, 1)
        for auction in records.find(Auction, border.name, query.during)
        if auction.direction == direction
        and query.contract in ("", auction.horizon.contract)
        and _is_offered(auction)
    )
    earlier = set(takewhile(lambda contract: contract != query.contract, _IN_ORDER_OF_SALE))
    rights = records.find(
        Right,
        border.name,
        query.during,
        lambda right: right.direction == direction and right.contract in earlier,
    )
    # A total would reveal what a rulebook keeps secret, and a part of it would be wrong.
    secret = Bands.highest(
        Bands.flat(right.period, 1) for right in rights if not _is_public(records, right)
    )
    mw = Bands.total(right.mw for right in rights)
    for during, _ in hours.outside(secret).within(query.during).runs():
        period = period_of_bands(during, mw)
        yield TimeSeries(contract=query.contract, unit=codes.MEGAWATT, periods=(period,))


def _is_public(records: Records, right: Right) -> bool:
    """Whether the MW that the right's auction has allocated have been published by now."""
    if records.get(Gate, f"{GateKind.PUBLIC_RESULTS}/{right.auction}"):
        return False
    is_continuous = round_of(right.auction) == 0
    return is_continuous or "allocated" in rules_of(records, right.edition).auction.publish


def _auction_series(
    records: Records, border: Border, direction: Direction, query: TransparencyQuery
) -> Iterator[TimeSeries]:
    for auction in records.find(Auction, border.name, query.during):
        contract = auction.horizon.contract
        wanted = auction.direction == direction and query.contract in ("", contract)
        number = round_of(auction.id)
        in_sequence = number is None or query.sequence in (None, number)
        if wanted and in_sequence and (period := _auction_period(records, auction, query)):
            yield TimeSeries(
                auction=auction.id[:_MAX_ID_LENGTH],
                contract=contract,
                # `kw` and `price` hold the period's quantities and amounts; either may be empty.
                unit=codes.MEGAWATT if period.kw else "",
                currency=codes.EURO if period.price else "",
                # A price without MW is a revenue, which is in EUR and not per MWh.
                price_unit=codes.MEGAWATT_HOUR if period.price and period.kw else "",
                periods=(period,),
                extra=auction_type_fields(auction) | ({"sequence": number} if number else {}),
            )


def _auction_period(records: Records, auction: Auction, query: TransparencyQuery) -> Period | None:
    """Return the auction's values for the query, or None unless they are public by now."""
    during = query.during.common(auction.period)
    offered = _is_offered(auction)
    if query.business == Business.OFFERED:
        # For continuous allocation the platform gives what is left, or was left in the end.
        offer = auction.unsold if auction.continuous else auction.offer
        return period_of_bands(during, offer) if offered else None
    if auction.continuous:
        is_known = offered and auction.office and query.business == Business.ALLOCATED
        return period_of_bands(during, auction.sold) if is_known else None
    if (result := public_result(records, auction)) is None:
        return None
    rules = rules_of(records, auction.edition).auction
    # The names of the figures that the rulebook makes public.
    public = rules.publish
    # The MW that were won, scaled down wherever a long-term offer is reduced, as for maintenance.
    mw = result.all_payable_mw(auction, rules)
    cents = Bands.of(auction.period, result.price_cents)
    if query.business == Business.REQUESTED:
        requested = Bands.of(auction.period, result.requested_mw)
        return period_of_bands(during, requested) if "requested" in public else None
    if query.business == Business.ALLOCATED:
        price = cents if "price" in public else None
        return period_of_bands(during, mw, price) if "allocated" in public else None
    # Any other query is for the revenue, which the rulebook calls "income". Even if that is not
    # listed, it is public when it can be worked out from the allocated MW and the price.
    revenue_is_public = "income" in public or ("allocated" in public and "price" in public)
    return _revenue_period(during, mw, cents) if revenue_is_public else None


def _revenue_period(during: Interval, mw: Bands, cents: Bands) -> Period:
    """Return the revenue in each time step: its MW times its price times its length."""
    step = min(mw.step_minutes, cents.step_minutes)
    # All steps are equally long, so each distinct pair of MW and price is worked out only once,
    # with the first step standing in for all of them.
    first_step = during.split(step)[0]
    pairs = list(zip(mw.steps(during, step), cents.steps(during, step), strict=True))
    income = {
        (step_mw, step_cents): amount_cents(
            Bands.flat(first_step, step_mw), Bands.flat(first_step, step_cents)
        )
        for step_mw, step_cents in set(pairs)
    }
    return period_of(during, mw=(), cents=[income[pair] for pair in pairs])


def _daily_series(
    records: Records, border: Border, direction: Direction, query: TransparencyQuery
) -> Iterator[TimeSeries]:
    """Yield the NTC or the total of the confirmed schedules, for each day as far as it is known."""
    for day in query.during.days():
        if query.business == Business.NTC:
            if not (ahead := _NTC_HORIZONS.get(query.contract)):
                return
            mw, hours = ntc_and_hours(records, border, direction, day, ahead)
        else:
            # On the platform, the daily contract type asks for all that was scheduled a day ahead.
            timeframes = DAY_AHEAD if query.contract == Contract.DAILY else tuple(Timeframe)
            sessions = BorderDay(records, border, day).confirmed(timeframes)
            mw, hours = total_flow(sessions, direction), hours_of(sessions)
        for during, _ in hours.within(query.during).runs():
            yield TimeSeries(unit=codes.MEGAWATT, periods=(period_of_bands(during, mw),))
