"""Tables for a trader to fill in."""

from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import period_of, stretch
from adapter.documents.formats.mapping import Format
from adapter.documents.tables.write import write_table

# The number of empty bids, each a pair of columns, that a template has for each auction.
SPARE_BIDS = 3


def schedule_template(
    sender: str,
    receiver: str,
    day: date,
    series: Sequence[TimeSeries],
    format_: Format,
    step_minutes: int = 60,
    process: str = "",
) -> bytes:
    """Return a table for a day's schedule, in which a series without values has zeros.

    The document's id and revision are left empty, for the node to assign.
    """
    interval = Interval.of_day(day)
    zeros = (period_of(interval, stretch([0], interval.minutes // step_minutes)),)
    document = Document(
        kind=Kind.SCHEDULE,
        process=process,
        sender=sender,
        receiver=receiver,
        interval=interval,
        series=tuple(replace(trade, periods=trade.periods or zeros) for trade in series),
    )
    return write_table(document, format_, step_minutes)


def bid_template(
    id: str,
    sender: str,
    receiver: str,
    period: Interval,
    auctions: Sequence[TimeSeries],
    format_: Format,
    standing: Sequence[TimeSeries] = (),
    step_minutes: int = 60,
) -> bytes:
    """Return a table with the bids that the trader already has, and empty columns for new ones.

    `standing` holds the existing bids. `auctions` has for each auction a series without values,
    which is the pattern for its new bids.
    """
    used = {bid.id for bid in standing}
    count = len(used) + SPARE_BIDS * len(auctions)
    # New bids get the lowest numbers that no standing bid has as its id.
    free = (name for name in map(str, range(1, count + 1)) if name not in used)
    spare = [replace(auction, id=next(free)) for auction in auctions for _ in range(SPARE_BIDS)]
    document = Document(
        kind=Kind.BID,
        id=id,
        sender=sender,
        receiver=receiver,
        interval=period,
        series=(*standing, *spare),
    )
    return write_table(document, format_, step_minutes)


def request_template(
    id: str,
    sender: str,
    receiver: str,
    day: Interval,
    series: TimeSeries,
    format_: Format,
    step_minutes: int = 60,
) -> bytes:
    """Return a table for a request in continuous allocation, with zeros if `series` has no values.

    With an empty `id`, the node takes each changed copy of the table for a new request.
    """
    zeros = (period_of(day, stretch([0], day.minutes // step_minutes)),)
    document = Document(
        kind=Kind.BID,
        id=id,
        sender=sender,
        receiver=receiver,
        interval=day,
        series=(replace(series, id="1", periods=series.periods or zeros),),
    )
    return write_table(document, format_, step_minutes)
