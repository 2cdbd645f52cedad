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

# Empty pairs of columns for each auction.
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
    """A series without values gets zeros. Id and revision are left for the node to assign."""
    interval = Interval.of_day(day)
    zeros = (period_of(interval, stretch([0], interval.minutes // step_minutes)),)
    document = Document(
        kind=Kind.SCHEDULE,
        process=process,
        sender=sender,
        receiver=receiver,
        interval=interval,
        series=tuple(replace(one, periods=one.periods or zeros) for one in series),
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
) -> bytes:
    """The standing bids, then spare columns for each auction, which a series stands for."""
    used = {one.id for one in standing}
    count = len(used) + SPARE_BIDS * len(auctions)
    free = (name for name in map(str, range(1, count + 1)) if name not in used)
    spare = [replace(one, id=next(free)) for one in auctions for _ in range(SPARE_BIDS)]
    document = Document(
        kind=Kind.BID,
        id=id,
        sender=sender,
        receiver=receiver,
        interval=period,
        series=(*standing, *spare),
    )
    return write_table(document, format_)
