"""Checking a table's totals before they are left out.

A total that does not add up may be a value that has slipped from its place, so it is a fault.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal

from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import TimeSeries
from adapter.documents.tables.cells import Row, cell_name, quoted, text_of
from adapter.documents.tables.numbers import Numbers


def check_row_of_totals(
    cells: Row,
    row: int,
    by_column: Mapping[int, TimeSeries],
    numbers: Numbers,
    faults: Faults,
    named: bool = False,
) -> bool:
    """Add a fault unless each number in the row is its column's sum, in MW or in MWh.

    `named` says that the row is labelled Total. Otherwise it is a row with numbers but no label or
    time, which is accepted only as a total. Return whether the row passed.
    """
    cause = (
        "that is not its column's total" if named else "its row has no time and is not the total"
    )
    for column, series in by_column.items():
        # `numbers.read` refuses a cell that is no number. That cannot be a value, so it is skipped.
        with suppress(Refusal):
            kw = numbers.read(cells[column]) * 1000
            if any(
                kw not in (sum(p.kw), Decimal(sum(p.kw) * p.step_minutes) / 60)
                for p in series.periods
            ):
                faults.add(
                    ReasonCode.POSITION,
                    f"Cell {cell_name(row, column)}: it is {quoted(cells[column])}, but {cause}.",
                )
                return False
    return True


def check_column_of_totals(
    grid: Sequence[Row],
    column: int,
    series: Sequence[TimeSeries],
    rows: Mapping[Interval, int],
    faults: Faults,
) -> None:
    """Add a fault for each whole number in the column that is no total of its row.

    In a comma-separated file 7,25 is two cells, so the 25 can slip into the column of totals. Any
    plausible total is accepted, rounded either way: per hour or per step, of the row or running.
    """
    running_mw = running_money = Decimal(0)
    for index, (step, row) in enumerate(rows.items()):
        text = text_of(grid[row][column])
        mw, money, *others = _totals_of(series, index)
        running_mw, running_money = running_mw + mw, running_money + money
        rates = (mw, money, *others, running_mw, running_money)
        totals = (total for rate in rates for total in (rate, rate * step.minutes / 60))
        if text.isdecimal() and not any(abs(Decimal(text) - total) < 1 for total in totals):
            faults.add(
                ReasonCode.QUANTITY,
                f"Cell {cell_name(row, column)}: {text[:20]} is not the row's total; if a "
                "decimal comma has split a number in this row, write a decimal point.",
            )


def _totals_of(series: Sequence[TimeSeries], index: int) -> list[Decimal]:
    """Return the sums that people make along the row of step `index`.

    They are all MW, the money (MW times price), each direction's MW, and each direction's net MW.
    """
    by_out_area: dict[str, Decimal] = defaultdict(Decimal)
    money = Decimal(0)
    for trade in series:
        (period,) = trade.periods
        mw = Decimal(period.kw[index]) / 1000
        by_out_area[trade.out_area] += mw
        money += mw * (period.price[index] or 0) if period.price else 0
    whole = sum(by_out_area.values(), Decimal(0))
    return [
        whole,
        money,
        *by_out_area.values(),
        # The net is one direction's MW less the rest, which is mw - (whole - mw).
        *(abs(2 * mw - whole) for mw in by_out_area.values()),
    ]
