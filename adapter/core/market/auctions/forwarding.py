"""Passes the operator's capacity on to the offices that sell it, and restates it after a restore.

An office rejects a document as a whole if one of its auctions has closed. So figures that come too
late travel apart from the others, and cannot take those down with them.
"""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from adapter.core.engine.amendments import NTC_AT_EITHER_NODE
from adapter.core.engine.setup import Border, Direction
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.auctions.sales import Sale, sale_of
from adapter.core.market.auctions.stated_capacity import Capacity, StatedCapacity
from adapter.core.market.model.auctions import Phase
from adapter.core.values import codes
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import Business, DocumentType, Kind, MarketRole, Process, ReasonCode
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import period_of_bands
from adapter.core.values.timeframes import Timeframe

# The start of the id of a document that gives a restored neighbour this TSO's figures again.
RESTATED_PREFIX = "RESTATED-"
# Far enough ahead to include next year's figures.
_AHEAD = DAY * 800


class Forwarding:
    """The series of one document of the operator that other auction offices need, by office."""

    def __init__(self) -> None:
        self._in_time: dict[str, list[TimeSeries]] = {}
        self._late: dict[str, list[TimeSeries]] = {}
        self._closed: list[Sale] = []

    def add(self, office: str, series: TimeSeries) -> None:
        self._in_time.setdefault(office, []).append(series)

    def add_for_neighbour(
        self, turn: Turn, series: TimeSeries, mw: Bands, sales: Sequence[Sale]
    ) -> None:
        """Add what a series states for these auctions of the neighbour's.

        Call this before the figures are stored, since it compares them with the earlier ones.
        """
        border, direction = turn.setup.direction_between(series.id, series.out_area, series.in_area)
        final = series.business != Business.NTC
        feeds_intraday = not final and _sells_intraday(border)
        is_all = sum(sale.period.minutes for sale in sales) == _extent([series]).minutes
        if is_all and all(sale.is_open(turn) for sale in sales):
            self.add(border.neighbour, series)
            return
        for sale in sales:
            # Several days are divided into single ones. A run of them that happened to be a
            # calendar month would be taken for a monthly figure.
            is_whole = is_all and len(sales) == 1
            part = series if is_whole else _series(direction, series.business, sale.period, mw)
            if sale.is_open(turn):
                self.add(border.neighbour, part)
                continue
            last = turn.get(Capacity, f"{sale.id}/{turn.setup.eic}")
            is_new = not last or (last.final, last.mw) != (final, mw.within(sale.period))
            if is_new:
                self._closed.append(sale)
            # Only the office knows for certain that it has not postponed the auction.
            if (is_new or feeds_intraday) and turn.now < sale.period.end:
                self._late.setdefault(border.neighbour, []).append(part)

    def send(self, turn: Turn, original: Document) -> None:
        """Send each office its series.

        The document keeps its id and revision, so that a later revision replaces it there too.
        """
        for office in self._in_time | self._late:
            first, *others = filter(None, (self._in_time.get(office), self._late.get(office)))
            domain = _domain_for(turn, office, original)
            document = replace(
                _document(first, domain),
                id=original.id,
                revision=original.revision,
                type=original.type or DocumentType.CAPACITY,
                process=original.process or Process.CAPACITY_ALLOCATION,
            )
            turn.send(document, office, MarketRole.CAPACITY_ALLOCATOR)
            for late in others:
                turn.send(_document(late, domain), office, MarketRole.CAPACITY_ALLOCATOR)
            turn.warn(ReasonCode.INFORMATION, f"It is passed on to the auction office, {office}.")
        if names := list(dict.fromkeys(sale.id for sale in self._closed)):
            more = f" and {len(names) - 1} more" if len(names) > 1 else ""
            turn.warn(
                ReasonCode.GATE,
                f"Bidding has closed in {names[0]}{more}. The figure is kept here, but is too late "
                "for that offer. Only a curtailment takes back what was sold.",
            )


def _sells_intraday(border: Border) -> bool:
    """Whether the neighbour is the intraday office, which starts from each day's NTC."""
    return border.external_office(Timeframe.INTRADAY) == border.neighbour


def _domain_for(turn: Turn, office: str, original: Document) -> str:
    """Return the domain of the document for an office."""
    # The operator's document may cover several borders, and name one that a neighbour lacks.
    shared = [border for border in turn.setup.borders if border.neighbour == office]
    known = {code for b in shared for code in (b.area, b.neighbour_area, b.domain)}
    if shared and original.domain not in known and turn.amended(NTC_AT_EITHER_NODE):
        return turn.setup.area
    return original.domain or turn.setup.area


def _extent(all_series: Sequence[TimeSeries]) -> Interval:
    periods = [period.interval for series in all_series for period in series.periods]
    return Interval(min(period.start for period in periods), max(period.end for period in periods))


def _series(direction: Direction, business: str, period: Interval, mw: Bands) -> TimeSeries:
    return TimeSeries(
        id=f"{direction.name}-{business}-{period.first_day:%Y%m%d}",
        business=business,
        out_area=direction.out_area,
        in_area=direction.in_area,
        periods=(period_of_bands(period, mw),),
    )


def _document(all_series: Sequence[TimeSeries], domain: str) -> Document:
    """Return a capacity document without an id, with only what an office needs of each series."""
    return Document(
        kind=Kind.CAPACITY,
        type=DocumentType.CAPACITY,
        process=Process.CAPACITY_ALLOCATION,
        interval=_extent(all_series),
        domain=domain,
        series=tuple(
            TimeSeries(
                id=series.id,
                business=series.business,
                product=codes.ACTIVE_POWER,
                out_area=series.out_area,
                in_area=series.in_area,
                unit=codes.MEGAWATT,
                auction=series.auction,
                periods=series.periods,
            )
            for series in all_series
        ),
    )


@since(NTC_AT_EITHER_NODE, result_before=())
def restated_capacity(turn: Turn, border: Border, day: Interval) -> Iterator[Document]:
    """Yield the documents that give a restored neighbour this TSO's figures from this day on.

    Each long-term auction has its own, and so have the open and the closed daily ones, because an
    earlier release rejects a document as a whole for one auction that it cannot use it for.
    """
    if day.end <= turn.now:
        return
    groups: dict[object, list[TimeSeries]] = {}
    own = turn.find(
        StatedCapacity,
        border.name,
        Interval(day.start, day.start + _AHEAD),
        lambda stated: stated.sender == turn.setup.eic,
    )
    for stated in sorted(own, key=lambda stated: stated.key):
        sale = sale_of(turn, border, stated.direction, stated.horizon, stated.first_day)
        if _is_needed(turn, border, stated, sale):
            business = Business.OFFERED if stated.final else Business.NTC
            group = sale.id if stated.horizon.is_long_term else sale.is_open(turn)
            series = _series(stated.direction, business, stated.span, stated.mw)
            groups.setdefault(group, []).append(series)
    for number, all_series in enumerate(groups.values(), len(turn.outgoing) + 1):
        name = turn.new_id(f"{RESTATED_PREFIX}{turn.entry}-{number}")
        yield replace(_document(all_series, border.domain), id=name)


def _is_needed(turn: Turn, border: Border, stated: StatedCapacity, sale: Sale) -> bool:
    """Whether the neighbour has a use for one of this TSO's figures."""
    is_daily = not stated.horizon.is_long_term
    if is_daily and not stated.final and _sells_intraday(border):
        return True
    if sale.held_here or border.external_office(stated.horizon.timeframe) != border.neighbour:
        return False
    last = turn.get(Capacity, f"{sale.id}/{stated.sender}")
    if stated.final and last and not last.final:
        return False  # An NTC has replaced this offer.
    # A day's NTC also serves the neighbour's curtailments, so it is of use after its auction.
    is_sold = sale.auction and sale.auction.phase is Phase.PUBLISHED
    return is_daily or sale.is_open(turn) or bool(sale.auction and not is_sold)
