"""Building the documents that parties send, with the usual codes filled in."""

from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from adapter.core.values import codes
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, DocumentType, Kind, MarketRole, Process
from adapter.core.values.messages import Document, Period, TimeSeries
from adapter.core.values.series import kilowatts

Megawatts = int | Sequence[int]
Price = int | str | Decimal


def _period(during: Interval, mw: Megawatts, price: Price | Sequence[Price] = ()) -> Period:
    """Return a period with these MW and, if any are given, prices.

    A list divides the period into equal steps, one for each value. A single value holds in every
    step. If neither MW nor price is a list, the steps are hours.
    """
    lists = [values for values in (mw, price) if isinstance(values, list | tuple) and values]
    count = len(lists[0]) if lists else during.minutes // 60
    quantities = [mw] * count if isinstance(mw, int) else mw
    prices = [price] * count if isinstance(price, int | str | Decimal) else price
    if during.minutes % count or len(quantities) != count or len(prices) not in (0, count):
        raise ValueError(f"{count} values do not fit {during}, or MW and prices differ in number")
    step = during.minutes // count
    return Period(during.start, step, kilowatts(quantities), tuple(map(Decimal, prices)))


def _document(series: Iterable[TimeSeries], created: datetime | None, **header: Any) -> Document:
    """Return a document with these series and header fields.

    By default it is created now, and its domain is the out area of its first series.
    """
    series = tuple(series)
    header["domain"] = header.get("domain") or (series[0].out_area if series else "")
    return Document(
        series=series, created=created or datetime.now(UTC).replace(microsecond=0), **header
    )


def capacity_series(
    out_area: str, in_area: str, during: Interval, mw: Megawatts, *, ntc: bool = False
) -> TimeSeries:
    """Return a series of offered capacity.

    With `ntc`, it is the net transfer capacity, from which the node computes the offer.
    """
    return TimeSeries(
        business=Business.NTC if ntc else Business.OFFERED,
        product=codes.ACTIVE_POWER,
        out_area=out_area,
        in_area=in_area,
        unit=codes.MEGAWATT,
        periods=(_period(during, mw),),
    )


def capacity(
    id: str,
    sender: str,
    receiver: str,
    series: Sequence[TimeSeries],
    *,
    revision: int = 1,
    created: datetime | None = None,
) -> Document:
    """Return a TSO's capacity document, with its series numbered from 1."""
    return _document(
        (replace(unnumbered, id=str(n)) for n, unnumbered in enumerate(series, 1)),
        created,
        kind=Kind.CAPACITY,
        id=id,
        revision=revision,
        type=DocumentType.CAPACITY,
        process=Process.CAPACITY_ALLOCATION,
        sender=sender,
        sender_role=MarketRole.SYSTEM_OPERATOR,
        receiver=receiver,
        receiver_role=MarketRole.CAPACITY_ALLOCATOR,
        interval=_span(series),
    )


def _span(series: Sequence[TimeSeries]) -> Interval:
    """Return the interval from the earliest start to the latest end of the series."""
    periods = [period.interval for time_series in series for period in time_series.periods]
    return Interval(min(p.start for p in periods), max(p.end for p in periods))


def bid_series(
    id: str,
    auction: str,
    out_area: str,
    in_area: str,
    during: Interval,
    mw: Megawatts,
    price: Price | Sequence[Price],
) -> TimeSeries:
    """Return a divisible bid. Prices are in EUR per MW and hour."""
    return TimeSeries(
        id=id,
        auction=auction,
        business=Business.BID,
        out_area=out_area,
        in_area=in_area,
        unit=codes.MEGAWATT,
        currency=codes.EURO,
        price_unit=codes.MEGAWATT_HOUR,
        periods=(_period(during, mw, price),),
        extra={"block": codes.NO, "divisible": codes.YES},
    )


def bids(
    id: str,
    sender: str,
    receiver: str,
    during: Interval,
    series: Iterable[TimeSeries],
    *,
    revision: int = 1,
    domain: str = "",
    created: datetime | None = None,
) -> Document:
    """Return a trader's bid document, made of series from `bid_series`."""
    return _document(
        series,
        created,
        kind=Kind.BID,
        id=id,
        revision=revision,
        type=DocumentType.BID,
        sender=sender,
        sender_role=MarketRole.CAPACITY_TRADER,
        receiver=receiver,
        receiver_role=MarketRole.CAPACITY_ALLOCATOR,
        subject=sender,
        subject_role=MarketRole.CAPACITY_TRADER,
        interval=during,
        domain=domain,
    )


def schedule_series(
    id: str,
    out_area: str,
    in_area: str,
    out_party: str,
    in_party: str,
    cai: str,
    day: date,
    mw: Megawatts,
    *,
    contract: str = codes.Contract.DAILY,
) -> TimeSeries:
    """Return a day's cross-border trade under the capacity right that `cai` identifies."""
    return TimeSeries(
        id=id,
        business=Business.EXTERNAL_TRADE,
        product=codes.ACTIVE_POWER,
        aggregation=codes.Aggregation.AGREEMENT,
        out_area=out_area,
        in_area=in_area,
        out_party=out_party,
        in_party=in_party,
        contract=contract,
        cai=cai,
        unit=codes.MEGAWATT,
        periods=(_period(Interval.of_day(day), mw),),
    )


def nomination(
    id: str,
    sender: str,
    receiver: str,
    day: date,
    series: Iterable[TimeSeries],
    *,
    revision: int = 1,
    process: str = Process.DAY_AHEAD,
    domain: str = "",
    created: datetime | None = None,
) -> Document:
    """Return a trader's schedule for a day.

    A series that states no version gets the document's revision as its version.
    """
    return _document(
        (replace(trade, version=trade.version or revision) for trade in series),
        created,
        kind=Kind.SCHEDULE,
        id=id,
        revision=revision,
        type=DocumentType.NOMINATION,
        process=process,
        sender=sender,
        sender_role=MarketRole.BALANCE_RESPONSIBLE,
        receiver=receiver,
        receiver_role=MarketRole.SYSTEM_OPERATOR,
        interval=Interval.of_day(day),
        domain=domain,
        extra={"classification": codes.Classification.DETAIL},
    )


def rights_request(
    id: str,
    type_: DocumentType,
    sender: str,
    receiver: str,
    right: TimeSeries,
    during: Interval,
    mw: Megawatts,
    *,
    transferee: str = "",
    created: datetime | None = None,
) -> Document:
    """Return a transfer, its confirmation or a resale, as `type_` says.

    `right` is the series of a rights document that describes the right concerned. A resale has no
    `transferee`, since its MW are released to the auction office.
    """
    series = TimeSeries(
        id="1",
        business=Business.TRANSFER if transferee else Business.RELEASED,
        out_area=right.out_area,
        in_area=right.in_area,
        holder=right.holder,
        transferee=transferee,
        cai=right.cai,
        contract=right.contract,
        unit=codes.MEGAWATT,
        periods=(_period(during, mw),),
    )
    return _document(
        [series],
        created,
        kind=Kind.RIGHTS,
        id=id,
        revision=1,
        type=type_,
        sender=sender,
        sender_role=MarketRole.CAPACITY_TRADER,
        receiver=receiver,
        receiver_role=MarketRole.CAPACITY_ALLOCATOR,
        interval=during,
        status=codes.Status.FINAL,
    )


def day_ahead_prices(
    id: str,
    sender: str,
    zone: str,
    during: Interval,
    prices: Price | Sequence[Price],
    *,
    created: datetime | None = None,
) -> Document:
    """Return a document of one bidding zone's prices in EUR/MWh.

    It stands in for a file from the ENTSO-E Transparency Platform.
    """
    series = TimeSeries(
        id="1",
        business=Business.SPOT_PRICE,
        out_area=zone,
        in_area=zone,
        currency=codes.EURO,
        price_unit=codes.MEGAWATT_HOUR,
        # `_period` needs MW, which prices do not have, so they are taken out again.
        periods=(replace(_period(during, 0, prices), kw=()),),
    )
    return _document(
        [series],
        created,
        kind=Kind.PUBLICATION,
        id=id,
        revision=1,
        type=codes.PRICE_DOCUMENT,
        sender=sender,
        sender_role=MarketRole.SYSTEM_OPERATOR,
        interval=during,
    )
