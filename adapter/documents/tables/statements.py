"""Gathering and checking what a table's text says about its time zone, period and unit of price.

An `Outline` holds the table's `rows`, and says which of them are what. Its `header` gives the row
and column of each of the document's values, such as the day. Its `fields` give the row of each of
the series' fields. Its `steps` are the rows of values, one for each time step.
"""

import re
from collections.abc import Iterator, Sequence

from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Reason
from adapter.documents.tables import headings, labels
from adapter.documents.tables.cells import Grid, cell_name, column_name, quoted, text_of
from adapter.documents.tables.header import period_at
from adapter.documents.tables.outline import Outline
from adapter.documents.tables.placing import weekdays_in

# Signs that a price is for an hour, as in "EUR/MWh", "EUR/MW/h" or "per hour".
_BY_THE_HOUR = re.compile(r"(?i)MWh|/ ?h\b|hour")


def zone_texts(outline: Outline, grid: Grid) -> Iterator[tuple[str, str]]:
    """Yield the place and the text of everything in the table that may name a time zone."""
    for row in (*outline.headings, *outline.footnotes, *outline.totals):
        yield (
            f"Row {row + 1}",
            ", ".join(text_of(cell) for cell in outline.rows[row] if cell != ""),
        )
    for name, (row, at) in outline.header.items():
        # The Time zone row's value counts. In other header rows, only what follows the value does.
        first_cell = at if name == "zone" else at + 1
        cells = outline.rows[row][first_cell:]
        # The zone of the document's creation time says nothing about that of the time steps.
        if name != "created" and (text := ", ".join(text_of(cell) for cell in cells if cell != "")):
            yield f"Row {row + 1}", f"time zone {text}" if name == "zone" else text
    yield from ((f"Row {row + 1}", text_of(cell)) for row, _, cell in outline.remarks)
    remark_columns = [
        n
        for n in range(outline.first_column, len(outline.rows[0]))
        if any(map(labels.is_remark, outline.headings_above(n)))
    ]
    for step in outline.steps:
        # A CET or UTC beside a row's time is read as part of that time. EET or EEST is not, and
        # counts as a statement about the whole table.
        eet = re.findall(r"(?i)\bees?t\b", step.text)[:1]
        yield from (
            (f"Row {step.number + 1}", text)
            for text in (*eet, *(text_of(outline.rows[step.number][n]) for n in remark_columns))
            if text
        )
    yield from ((note.where, note.text) for note in grid.notes)


def check_one_period(
    outline: Outline, columns: Sequence[int], period: Interval, intraday: bool, faults: Faults
) -> None:
    """Add a fault for each cell that states another period than `period`.

    `columns` are those of the series, each of which may state its own interval.
    """
    # "matching" is a schedule's matching period, which only an `intraday` one may narrow.
    names = ("day", "period") if intraday else ("day", "period", "matching")
    places = [outline.header[name] for name in names if name in outline.header]
    places += [
        (outline.fields["interval"], n) for n in columns if outline.series_cell(n, "interval")
    ]
    # Cells with the same content are checked only once.
    for row, column in {outline.rows[row][n]: (row, n) for row, n in places}.values():
        cell = outline.rows[row][column]
        weekdays = {period.first_day.weekday(), period.last_day.weekday()}
        with faults.collecting():
            # A date such as 01/02/2027 has two meanings, of which `period_at` prefers `period`.
            stated = period_at(outline, row, column, period)
            if stated != period or not weekdays_in(text_of(cell)) <= weekdays:
                raise Refusal(
                    ReasonCode.INTERVAL,
                    f"Cell {cell_name(row, column)}: it is {quoted(cell)}, but the table is for "
                    f"{period.local()}.",
                )


def check_price_unit(
    outline: Outline, column: int, period: Interval, faults: Faults
) -> list[Reason]:
    """Check that a column of prices is per MWh, and return a warning if that is only assumed.

    For one hour EUR/MW is the same as EUR/MWh, but for a month it is some 700 times as much. So a
    long period that is priced by MW is a fault.
    """
    text = " ".join(map(text_of, outline.headings_above(column)))
    in_cells = {outline.rows[step.number][column] for step in outline.steps}
    if _BY_THE_HOUR.search(text) or any(_BY_THE_HOUR.search(text_of(cell)) for cell in in_cells):
        return []
    where = f"Column {column_name(column)}"
    # Whether a single row, labelled "Whole period" or the like, stands in place of the time steps.
    is_one_row = outline.steps[0].when.whole
    # The bound is two days because a single day may have 25 hours.
    is_long_period = period.end - period.start > 2 * DAY
    if "mw" in headings.words_of(text) and (is_one_row or is_long_period):
        faults.add(ReasonCode.MARKET_RULE, f"{where} is priced by MW; expected {labels.PRICE}.")
    elif is_one_row:
        return [Reason(ReasonCode.INFORMATION, f"{where} is read as {labels.PRICE}.")]
    return []
