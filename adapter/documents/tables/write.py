"""Writing a schedule, bids or capacity as a table that reads back the same."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from math import gcd

from adapter.core.market.model.intraday_ids import is_continuous
from adapter.core.values.calendar import DAY, Interval, market_zone
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import has_intraday, stretch
from adapter.documents.formats.mapping import CSV, Format
from adapter.documents.formats.values import write_kw, write_price
from adapter.documents.limits import (
    CELLS_A_SERIES,
    MAX_CELLS,
    MAX_ROWS,
    WORKBOOK_CELLS_A_SERIES,
    Extent,
)
from adapter.documents.tables import labels
from adapter.documents.tables.delimited import write_csv
from adapter.documents.tables.steps import STEP_NAMES
from adapter.documents.tables.workbook import write_workbook
from adapter.documents.xml.write import Unwritable

# The series' fields that get a row even when they are empty, so that there is a place to fill in.
_ALWAYS = {
    Kind.SCHEDULE: ("id", "out_area", "in_area", "out_party", "in_party", "contract", "cai"),
    Kind.BID: ("id", "auction", "out_area", "in_area"),
    Kind.CAPACITY: ("id", "business", "out_area", "in_area"),
}
_MAX_EXCEL_COLUMNS = 16_384
# A generous allowance for the rows above the values.
_HEAD_ROWS = 50
Values = Sequence[Decimal | str]


def write_table(
    document: Document, format_: Format, step_minutes: int = 60, extent: Extent | None = None
) -> bytes:
    """Return the document as CSV or xlsx, or raise `Unwritable`.

    The steps are at most `step_minutes` long. A series without periods gets empty cells. `extent`
    has the limits of whoever is to send the table, if they are narrower than the built-in ones.
    """
    if document.interval is None or not document.series:
        raise Unwritable("a table needs a period and at least one series")
    priced = _is_priced(document)
    steps = _steps(document, document.interval, step_minutes)
    # There is a column of times, and for each series one of MW and for a bid one of prices.
    width = 1 + len(document.series) * (2 if priced else 1)
    # The table must stay within the reader's limits.
    if len(steps) + _HEAD_ROWS > min(MAX_ROWS, MAX_CELLS // width) or width > _MAX_EXCEL_COLUMNS:
        raise Unwritable(f"{len(steps):,} rows of {width:,} cells are too many for a table")
    headings = [labels.QUANTITY, labels.PRICE] if priced else [labels.QUANTITY]
    head = [
        *_header_rows(document, document.interval),
        [],
        *_series_rows(document),
        [labels.TIME, *headings * len(document.series)],
    ]
    cells_a_series = CELLS_A_SERIES if format_ == CSV else WORKBOOK_CELLS_A_SERIES
    if extent and (len(head) + len(steps)) * width > extent.series * cells_a_series:
        raise Unwritable(
            f"{len(steps):,} rows of {width:,} cells are too many for the node's setting "
            f"{extent.setting}"
        )
    columns = [column for series in document.series for column in _columns(series, steps, priced)]
    names = [_step_name(step, document.interval) for step in steps]
    rows: list[Sequence[object]] = [[*row, *[""] * (width - len(row))] for row in head]
    rows += zip(names, *columns, strict=True)
    if format_ == CSV:
        return write_csv(rows)
    return write_workbook(_title(document), rows, len(head))


def _is_priced(document: Document) -> bool:
    """Whether the table has columns of prices. Bids have, except for requests that state none."""
    return document.kind is Kind.BID and not all(
        is_continuous(series.auction)
        and all(price is None for period in series.periods for price in period.price)
        for series in document.series
    )


def _title(document: Document) -> str:
    return "Bids" if document.kind is Kind.BID else document.kind.label.capitalize()


def may_be_one_row(period: Interval) -> bool:
    """Whether the period is long enough for the single row "Whole period": over two days."""
    return period.end - period.start > 2 * DAY


def _steps(document: Document, period: Interval, step_minutes: int) -> list[Interval]:
    """Return the time step of each row.

    A period of more than two days gets a single row if all its values are constant.
    """
    periods = [part for series in document.series for part in series.periods]
    for series in document.series:
        covered = sum(part.interval.minutes for part in series.periods)
        inside = all(period.covers(part.interval) for part in series.periods)
        if series.periods and (covered != period.minutes or not inside):
            raise Unwritable(f"series {series.id} does not cover exactly {period}, as a table must")
    constant = all(
        len(series.periods) <= 1
        and all(len(set(part.kw)) <= 1 and len(set(part.price)) <= 1 for part in series.periods)
        for series in document.series
    )
    if constant and may_be_one_row(period):
        return [period]
    minutes = gcd(step_minutes, period.minutes, *(part.step_minutes for part in periods))
    if minutes not in STEP_NAMES:
        raise Unwritable(f"a table cannot have steps of {minutes} minutes")
    return period.split(minutes)


def _field_text(name: str, value: object) -> str:
    """Return a field's value as a cell's text. Some codes, such as a contract's, become words."""
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%dT%H:%M:%SZ}"
    if name in ("contract", "divisible", "block"):
        words = (word.lower() for word, code in labels.WORDS[name].items() if code == value)
        return next(words, str(value))
    return str(value or "")


def _header_rows(document: Document, period: Interval) -> Iterator[list[str]]:
    """Yield a row of label and value for each field of the document, omitting usual values."""
    # `labels` has several labels for each field, of which the first is the one to write.
    yield [labels.HEADER["kind"][0], _title(document)]
    is_one_day = period == Interval.of_day(period.first_day)
    label = labels.HEADER["day" if is_one_day else "period"][0]
    yield [label, period.local() if period.is_whole_days else str(period)]
    usual = labels.DEFAULTS[document.kind]
    for name, (label, *_) in labels.HEADER.items():
        # The kind has been written above.
        value = None if name == "kind" else getattr(document, name, None)
        if name in ("id", "revision", "sender", "receiver") or (value and value != usual.get(name)):
            yield [label, _field_text(name, value)]
    if has_intraday(document.series) and "matching" in document.extra:
        yield [labels.MATCHING_PERIOD, str(document.extra["matching"])]


def _series_rows(document: Document) -> Iterator[list[str]]:
    """Yield a row for each field of the series that is in `_ALWAYS` or differs from its default."""
    usual, priced = labels.DEFAULTS[document.kind], _is_priced(document)
    for name, (label, *_) in labels.SERIES.items():
        values = [
            getattr(series, name, None) or series.extra.get(name, "") for series in document.series
        ]
        if name in _ALWAYS[document.kind] or any(v and v != usual.get(name) for v in values):
            row = ["Bid" if priced and name == "id" else label]
            for value in values:
                row.append(_field_text(name, value))
                if priced:
                    row.append("")  # This cell is above the bid's prices.
            yield row


def _columns(series: TimeSeries, steps: Sequence[Interval], priced: bool) -> list[Values]:
    """Return the series' column of MW and, for a bid, its column of prices."""
    mw: list[Decimal | str] = []
    prices: list[Decimal | str] = []
    for period in series.periods:
        rows = period.interval.minutes // steps[0].minutes
        # If `_steps` has put a constant period into one row, the slices keep just its first value.
        kw_values, asked = period.kw[:rows], period.price[:rows] or (None,)
        # With fewer values than rows, `stretch` repeats each.
        mw += stretch([Decimal(write_kw(kw)) for kw in kw_values], rows)
        prices += stretch(["" if p is None else Decimal(write_price(p)) for p in asked], rows)
    columns = [mw, prices] if priced else [mw]
    return [column or [""] * len(steps) for column in columns]


def _step_name(step: Interval, period: Interval) -> str:
    """Return a row's time, such as 08:00-09:00, with the zone or date where that is needed.

    A table's only row is called "Whole period" instead, if it is longer than an hour.
    """
    if step == period and step.minutes > 60:
        return labels.WHOLE_PERIOD
    start = step.start.astimezone(market_zone())
    # The end is counted in minutes, so that midnight is written as 24:00.
    end = start.hour * 60 + start.minute + step.minutes
    name = f"{start:%H:%M}-{end // 60:02}:{end % 60:02}"
    # The hour that is repeated in autumn needs its zone. `fold` picks its first or second pass.
    if start.replace(fold=0).utcoffset() != start.replace(fold=1).utcoffset():
        name += f" {start:%Z}"
    return name if period.first_day == period.last_day else f"{start:%Y-%m-%d} {name}"
