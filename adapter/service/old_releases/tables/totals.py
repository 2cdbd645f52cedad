"""Totals are left out, but only where they cannot be values that have slipped from their place."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal

from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import TimeSeries
from adapter.service.old_releases.tables.cells import Row, cell_name, shown, text_of
from adapter.service.old_releases.tables.numbers import Numbers


def check_row_of_totals(
    cells: Row,
    row: int,
    by_column: Mapping[int, TimeSeries],
    numbers: Numbers,
    faults: Faults,
    named: bool = False,
) -> bool:
    """A row of numbers without a time is let pass only if it adds up the others."""
    cause = (
        "that is not its column's total" if named else "its row has no time and is not the total"
    )
    for column, series in by_column.items():
        with suppress(Refusal):
            kw = numbers.read(cells[column]) * 1000
            if any(
                kw not in (sum(p.kw), Decimal(sum(p.kw) * p.step_minutes) / 60)
                for p in series.periods
            ):
                faults.add(
                    ReasonCode.POSITION,
                    f"Cell {cell_name(row, column)}: it is {shown(cells[column])}, but {cause}.",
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
    """Between commas, 7,25 is two cells, and the 25 must not pass for the row's total."""
    running = [Decimal(0)] * 2
    for index, (step, row) in enumerate(rows.items()):
        text, (mw, money, *others) = text_of(grid[row][column]), _totals_of(series, index)
        running = [running[0] + mw, running[1] + money]
        rates = (mw, money, *others, *running)
        totals = (total for rate in rates for total in (rate, rate * step.minutes / 60))
        if text.isdecimal() and not any(abs(Decimal(text) - total) < 1 for total in totals):
            faults.add(
                ReasonCode.QUANTITY,
                f"Cell {cell_name(row, column)}: {text[:20]} is not the row's total; if a "
                "decimal comma has split a number in this row, write a decimal point.",
            )


def _totals_of(series: Sequence[TimeSeries], index: int) -> list[Decimal]:
    """What people add up along a row: all MW, the money, those of a direction, or the net."""
    by_way: dict[str, Decimal] = defaultdict(Decimal)
    money = Decimal(0)
    for one in series:
        (period,) = one.periods
        mw = Decimal(period.kw[index]) / 1000
        by_way[one.out_area] += mw
        money += mw * (period.price[index] or 0) if period.price else 0
    whole = sum(by_way.values(), Decimal(0))
    return [whole, money, *by_way.values(), *(abs(2 * mw - whole) for mw in by_way.values())]
