"""Public results in the shape of the ENTSO-E Transparency Platform's answers."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction, rules_of, setup_of
from adapter.core.market.auctions.announcements import describe
from adapter.core.market.auctions.ntc import ntc
from adapter.core.market.explanation import flows
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.rights.money import amount_cents
from adapter.core.values import codes
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, Contract, Kind, MarketRole
from adapter.core.values.messages import Document, Period, Reason, TimeSeries
from adapter.core.values.series import period_of, period_of_bands
from adapter.service.public.results import public_result

# The business types of each document type; the first is the default.
OFFERINGS: dict[str, tuple[Business, ...]] = {
    "A31": (Business.OFFERED,),
    "A25": (Business.ALLOCATED, Business.REQUESTED, Business.REVENUE),
    "A26": (Business.NOMINATED,),
    "A09": (Business.EXTERNAL_TRADE,),
    "A61": (Business.NTC,),
}
# How far ahead an NTC was stated, by the contract type that asks for it.
_AHEAD: dict[str, Horizon] = {Contract.MONTHLY: Horizon.MONTHLY, Contract.YEARLY: Horizon.YEARLY}
_UNSPECIFIED_ERROR = "999"
_INFORMATION_RECEIVER = "A33"


class Question(NamedTuple):
    type: str
    business: Business
    out_area: str
    in_area: str
    during: Interval
    contract: str = ""


def answer(records: Records, question: Question, now: datetime) -> Document:
    series = [
        replace(one, business=question.business, out_area=way.out_area, in_area=way.in_area)
        for border in setup_of(records).borders
        for way in border.directions
        if (way.out_area, way.in_area) == (question.out_area, question.in_area)
        for one in _series(records, border, way, question)
    ]
    if not series:
        return apology(records, f"No matching data found for {question.during}.", now)
    series.sort(key=lambda one: (one.contract, one.periods[0].start))
    numbered = tuple(replace(one, id=str(n)) for n, one in enumerate(series, 1))
    document = Document(
        kind=Kind.PUBLICATION,
        revision=1,
        type=question.type,
        interval=question.during,
        series=numbered,
    )
    return _from_this_node(records, document, now)


def apology(records: Records, text: str, now: datetime) -> Document:
    document = Document(kind=Kind.ACKNOWLEDGEMENT, reasons=(Reason(_UNSPECIFIED_ERROR, text),))
    return _from_this_node(records, document, now)


def _from_this_node(records: Records, document: Document, now: datetime) -> Document:
    eic = setup_of(records).eic
    return replace(
        document,
        id=f"PUB-{now:%Y%m%d%H%M%S}",
        sender=eic,
        sender_role=MarketRole.SYSTEM_OPERATOR,
        receiver=eic,
        receiver_role=_INFORMATION_RECEIVER,
        created=now.replace(microsecond=0),
    )


def _series(
    records: Records, border: Border, way: Direction, question: Question
) -> Iterator[TimeSeries]:
    if question.business in (Business.NOMINATED, Business.EXTERNAL_TRADE, Business.NTC):
        yield from _by_day(records, border, way, question)
        return
    for auction in records.find(Auction, border.name, question.during):
        contract = auction.horizon.contract
        wanted = auction.direction == way and question.contract in ("", contract)
        if wanted and (period := _figures(records, auction, question)):
            yield TimeSeries(
                auction=auction.id[:35],
                contract=contract,
                unit=codes.MEGAWATT if period.kw else "",
                currency=codes.EURO if period.price else "",
                price_unit=codes.MEGAWATT_HOUR if period.price and period.kw else "",
                periods=(period,),
                extra=describe(auction),
            )


def _figures(records: Records, auction: Auction, question: Question) -> Period | None:
    """Only what the auction's rulebook has made public by now."""
    during = question.during.common(auction.period)
    if question.business is Business.OFFERED:
        offered = auction.phase not in (Phase.SCHEDULED, Phase.CANCELLED)
        return period_of_bands(during, auction.offer) if offered else None
    if (result := public_result(records, auction)) is None:
        return None
    rules = rules_of(records, auction.edition).auction
    public, mw = rules.publish, result.all_payable_mw(auction, rules)
    cents = Bands.of(auction.period, result.price_cents)
    if question.business is Business.REQUESTED:
        requested = Bands.of(auction.period, result.requested_mw)
        return period_of_bands(during, requested) if "requested" in public else None
    if question.business is Business.ALLOCATED:
        price = cents if "price" in public else None
        return period_of_bands(during, mw, price) if "allocated" in public else None
    if "income" not in public and not {"allocated", "price"} <= set(public):
        return None
    step = min(mw.step_minutes, cents.step_minutes)
    # One step's income depends only on its MW and price, so each pair is worked out once.
    first = during.split(step)[0]
    pairs = list(zip(mw.steps(during, step), cents.steps(during, step), strict=True))
    income = {
        pair: amount_cents(*(Bands.flat(first, value) for value in pair)) for pair in set(pairs)
    }
    return period_of(during, (), [income[pair] for pair in pairs])


def _by_day(
    records: Records, border: Border, way: Direction, question: Question
) -> Iterator[TimeSeries]:
    """The NTC; or the total of the confirmed schedules, long-term and daily together."""
    for day in question.during.days():
        if question.business is Business.NTC:
            mw = ntc(records, border, way, day, _AHEAD.get(question.contract, Horizon.DAILY))
        else:
            mw = flows.confirmed(records, border, way, day)
        if mw is not None:
            during = question.during.common(Interval.of_day(day))
            yield TimeSeries(unit=codes.MEGAWATT, periods=(period_of_bands(during, mw),))
