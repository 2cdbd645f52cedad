"""What a table says in words of its zone, its period and its prices."""

import re
from collections.abc import Iterator, Sequence

from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Reason
from adapter.documents.tables import headings, labels
from adapter.documents.tables.cells import Grid, cell_name, column_name, shown, text_of
from adapter.documents.tables.header import period_at
from adapter.documents.tables.outline import Outline
from adapter.documents.tables.timing import weekdays_in

_BY_THE_HOUR = re.compile(r"(?i)MWh|/ ?h\b|hour")


def zone_texts(outline: Outline, grid: Grid) -> Iterator[tuple[str, str]]:
    """All that may state a zone, each with its place."""
    for row in (*outline.headings, *outline.footnotes, *outline.totals):
        yield (
            f"Row {row + 1}",
            ", ".join(text_of(cell) for cell in outline.rows[row] if cell != ""),
        )
    for name, (row, at) in outline.header.items():
        cells = outline.rows[row][at + (name != "zone") :]
        if name != "created" and (text := ", ".join(text_of(cell) for cell in cells if cell != "")):
            yield f"Row {row + 1}", f"time zone {text}" if name == "zone" else text
    yield from ((f"Row {row + 1}", text_of(cell)) for row, _, cell in outline.remarks)
    noted = [
        n
        for n in range(outline.first_column, len(outline.rows[0]))
        if any(map(labels.is_remark, outline.above(n)))
    ]
    for step in outline.steps:
        own = re.findall(r"(?i)\bees?t\b", step.text)[:1]
        yield from (
            (f"Row {step.number + 1}", text)
            for text in (*own, *(text_of(outline.rows[step.number][n]) for n in noted))
            if text
        )
    yield from ((note.where, note.text) for note in grid.notes)


def check_one_period(
    outline: Outline, columns: Sequence[int], period: Interval, faults: Faults
) -> None:
    """Every cell that states a period must state this one."""
    places = [
        outline.header[name] for name in ("day", "period", "matching") if name in outline.header
    ]
    places += [(outline.fields["interval"], n) for n in columns if outline.said_of(n, "interval")]
    for row, column in {outline.rows[row][n]: (row, n) for row, n in places}.values():
        cell = outline.rows[row][column]
        weekdays = {period.first_day.weekday(), period.last_day.weekday()}
        with faults.collecting():
            if (
                period_at(outline, row, column, period) != period
                or weekdays_in(text_of(cell)) - weekdays
            ):
                raise Refusal(
                    ReasonCode.INTERVAL,
                    f"Cell {cell_name(row, column)}: it is {shown(cell)}, but the table is for "
                    f"{period.local()}.",
                )


def check_price_unit(
    outline: Outline, column: int, period: Interval, faults: Faults
) -> list[Reason]:
    """Returns any warning. For an hour, EUR/MW is EUR/MWh; for a month it is 700 times that."""
    text = " ".join(map(text_of, outline.above(column)))
    in_cells = {outline.rows[step.number][column] for step in outline.steps}
    if _BY_THE_HOUR.search(text) or any(_BY_THE_HOUR.search(text_of(one)) for one in in_cells):
        return []
    where, banded = f"Column {column_name(column)}", outline.steps[0].when.whole
    if "mw" in headings.words_of(text) and (banded or period.end - period.start > 2 * DAY):
        faults.add(ReasonCode.MARKET_RULE, f"{where} is priced by MW; expected {labels.PRICE}.")
    elif banded:
        return [Reason(ReasonCode.INFORMATION, f"{where} is read as {labels.PRICE}.")]
    return []
