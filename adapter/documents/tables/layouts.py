"""Rearranging other layouts of a table into the standard one, with a column for each series.

The standard layout starts with a row for each field, such as the CAI, labelled in its first cell.
Then come the column headings, and a row for each time step. A bid has two columns: MW and price.

Two other layouts are known. In one the hours run across, with a row for each series. The other is a
*list*, with a row for each series and time step. Each cell's place in the file is remembered, so
that faults can name it.
"""

import re
from collections import Counter
from dataclasses import replace

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Reason
from adapter.documents.limits import CELLS_A_SERIES, Extent
from adapter.documents.tables import headings, labels, vocabulary
from adapter.documents.tables.cells import (
    Cell,
    Grid,
    Note,
    Row,
    cell_name,
    column_number,
    filled_columns,
    rectangle,
    text_of,
)
from adapter.documents.tables.headings import normalise_price_heading
from adapter.documents.tables.labels import series_field

# A row and a column, counted from 0.
Place = tuple[int, int]
# A cell with its place in the file, or with None if it is made up here.
_TracedCell = tuple[Cell, Place | None]
# What identifies a series or a time step in a list.
_Key = tuple[object, ...]
_NOTHING: _TracedCell = "", None
# The heading of another layout must lie within this many rows from the top.
_SEARCHED_ROWS = 60
# A day has from 23 hours to 100 quarter-hours, and some columns of labels may stand beside them.
_FEWEST_STEPS, _MOST_COLUMNS_ACROSS = 23, 130
# To recognise a heading: how many of its cells, and how many rows below it, are examined.
_LABEL_COLUMNS, _ROWS_BELOW = 30, 200
# When a fault names a row, this many of the row's columns are searched for a filled cell.
_FIRST_COLUMNS = 20
# A list's heading has at least a time, a quantity and a field.
_FEWEST_LIST_COLUMNS, _MOST_LIST_COLUMNS = 3, 40
# How the sentence of a fault names a place: "cell B2", "row 2" or "column B".
_PLACE = re.compile(
    r"\b(?P<cell>[Cc]ell) (?P<cell_column>[A-Z]{1,3})(?P<cell_row>[0-9]+)\b"
    r"|\b[Rr]ow (?P<row>[0-9]+)\b|\b[Cc]olumn (?P<column>[A-Z]{1,3})\b"
)


def to_standard_layout(grid: Grid, extent: Extent) -> Grid:
    """Return the grid in the standard layout, which it may have already.

    `extent` is the limit on the number of series.
    """
    top = [list(map(normalise_price_heading, row)) for row in grid.rows[:_SEARCHED_ROWS]]
    grid = replace(grid, rows=[*top, *grid.rows[_SEARCHED_ROWS:]])
    for number in range(len(top)):
        if _heads_a_list(grid.rows, number):
            rearranged, notes = _pivot_list(grid.rows, number, extent)
            return _build_grid(grid, number, rearranged, notes, is_list=True)
        if _has_hours_across(grid.rows, number):
            return _build_grid(grid, number, _transpose(grid.rows, number), notes=[])
    return grid


def _transpose(rows: list[Row], top: int) -> list[list[_TracedCell]]:
    """Return the rows from `top` on with rows and columns swapped, leaving out empty rows."""
    numbers = [number for number in range(top, len(rows)) if filled_columns(rows[number])]
    return [
        [(rows[number][column], (number, column)) for number in numbers]
        for column in range(len(rows[top]))
    ]


def _is_step(cell: Cell) -> bool:
    """Whether the cell names a time step."""
    return cell != "" and bool((when := vocabulary.time_of([cell])) and when.is_step)


def _has_hours_across(rows: list[Row], number: int) -> bool:
    """Whether this row heads a table whose time steps run from left to right."""
    row = rows[number]
    columns = filled_columns(row)
    # Such a row starts with a label, and then has a whole day's steps.
    has_day_width = 1 + _FEWEST_STEPS <= len(columns) <= _MOST_COLUMNS_ACROSS
    if not has_day_width or _is_step(row[columns[0]]):
        return False
    if len({row[column] for column in columns if _is_step(row[column])}) < _FEWEST_STEPS:
        return False
    # In the standard layout, a row of series that are numbered 1, 2, 3 looks like hours too. Such a
    # row has at most one label, and some row below it begins with a time or with a series' field.
    label_count = sum(bool(vocabulary.field_of(row[column])) for column in columns[:_LABEL_COLUMNS])
    first_cells = [
        lower[used[0]]
        for lower in rows[number + 1 : number + _ROWS_BELOW]
        if (used := filled_columns(lower))
    ]
    is_standard_layout = label_count <= 1 and any(
        _is_step(cell) or _of_series(cell) for cell in first_cells
    )
    return not is_standard_layout


def _of_series(cell: Cell) -> bool:
    """Whether the cell is the label of a field that each series has."""
    field = vocabulary.field_of(cell)
    return bool(field and field.of_series)


def _role(heading: Cell) -> str:
    """Return what a list's column holds: time, field, price, remark, quantity or other."""
    field = vocabulary.field_of(heading)
    if field in vocabulary.TIME_FIELDS:
        return "time"
    if field:
        return "field"
    if labels.is_price(heading):
        return "price"
    if labels.is_remark(heading):
        return "remark"
    if headings.is_of_quantity(heading):
        return "quantity"
    return "time" if headings.is_of_time(heading) else "other"


def _heads_a_list(rows: list[Row], number: int) -> bool:
    """Whether the row heads a list: it names a time, one quantity and a field of the series."""
    cells = [rows[number][column] for column in filled_columns(rows[number])]
    has_list_width = _FEWEST_LIST_COLUMNS <= len(cells) <= _MOST_LIST_COLUMNS
    if not has_list_width or not all(isinstance(cell, str) for cell in cells):
        return False
    roles = Counter(map(_role, cells))
    return (
        roles["quantity"] == 1
        and roles["price"] <= 1
        and bool(roles["time"])
        and any(map(_of_series, cells))
    )


def _pivot_list(
    rows: list[Row], top: int, extent: Extent
) -> tuple[list[list[_TracedCell]], list[Note]]:
    """Turn the list whose heading is row `top` into rows of the standard layout.

    Also return the list's remarks, and the totals that cannot be checked, as notes.
    """
    roles = {column: _role(heading) for column, heading in enumerate(rows[top])}

    def columns_for(*wanted: str) -> list[int]:
        return [column for name in wanted for column, role in roles.items() if role == name]

    def cells_at(number: int, columns: list[int]) -> list[_TracedCell]:
        return [(rows[number][column], (number, column)) for column in columns]

    time_columns, remark_columns = columns_for("time"), columns_for("remark")
    value_columns = columns_for("quantity", "price")
    # Rows that agree in these columns belong to one series.
    key_columns = columns_for("field", "other")
    priced = len(value_columns) == 2
    has_ids = any(vocabulary.field_of(rows[top][n]) == series_field("id") for n in key_columns)
    # Two rows may have the same key and the same time. In a list of bids without ids, the second is
    # a further bid. In any other list it is a further step: the hour that is repeated in autumn.
    repeat_is_a_bid = priced and not has_ids

    # A series is identified by (key, nth_bid), and a step by (when, nth_step). Both numbers are 1,
    # except in such a repeated row, where one of them is 2, then 3, and so on.
    series: dict[_Key, dict[_Key, int]] = {}  # For each series, the row number of each step.
    steps: dict[_Key, int] = {}  # For each step, the first row that has it.
    seen = Counter[_Key]()  # How many rows so far have each key and time.
    notes: list[Note] = []
    other_rows: list[int] = []  # Totals, and rows without a time.
    for number, row in enumerate(rows[top + 1 :], top + 1):
        when = tuple(row[column] for column in time_columns)
        if all(cell == "" for cell in when) or any(labels.is_total(cell) for cell in row):
            if filled_columns(row):
                other_rows.append(number)
            continue
        key = tuple(row[column] for column in key_columns)
        seen[key, when] += 1
        nth_bid, nth_step = (seen[key, when], 1) if repeat_is_a_bid else (1, seen[key, when])
        series.setdefault((key, nth_bid), {})[when, nth_step] = number
        steps.setdefault((when, nth_step), number)
        notes += [
            Note(f"The remark in {cell_name(number, column)}", text_of(row[column]))
            for column in remark_columns
            if row[column] != ""
        ]
    extent.require(len(series), "series")
    extent.require(
        len(series) * len(steps), "cells, counting those of steps without a row", CELLS_A_SERIES
    )

    # First comes a row for each key column, then the column headings, then a row for each step.
    pivoted: list[list[_TracedCell]] = []
    first_rows = [next(iter(own_steps.values())) for own_steps in series.values()]
    # A field's row has its label in the first time column, and its values in the columns of MW.
    # These empty cells fill the other time columns and the columns of prices.
    after_label = [_NOTHING] * (len(time_columns) - 1)
    above_price = [_NOTHING] if priced else []
    for column in key_columns:
        new_row = cells_at(top, [column]) + after_label
        for number in first_rows:
            new_row += cells_at(number, [column]) + above_price
        pivoted.append(new_row)
    pivoted.append(cells_at(top, time_columns) + cells_at(top, value_columns) * len(series))
    # A bid without a row for a step asks for 0 MW. In a schedule the gap is a fault.
    no_values: list[_TracedCell] = [("0", None), _NOTHING] if priced else [_NOTHING]
    for step, number in steps.items():
        new_row = cells_at(number, time_columns)
        for own_steps in series.values():
            new_row += cells_at(own_steps[step], value_columns) if step in own_steps else no_values
        pivoted.append(new_row)

    for number in other_rows:
        row = rows[number]
        total = next((column for column, cell in enumerate(row) if labels.is_total(cell)), None)
        if total is None:
            if any(row[column] != "" for column in value_columns):
                raise Refusal(ReasonCode.POSITION, f"Row {number + 1} has a value, but no time.")
            # The row holds only words, so it joins the titles and header rows at the top.
            label, *rest = cells_at(number, filled_columns(row))
            pivoted.insert(0, [label, *after_label, *rest])
        elif len(series) == 1:
            # A total can be checked only if there is just one series that it can belong to.
            pivoted.append(
                cells_at(number, [total]) + after_label + cells_at(number, value_columns)
            )
        else:
            # The number is already the file's. `with_file_places` would change it after "Row".
            notes.append(Note(f"Line {number + 1}", " ".join(map(text_of, row)).strip()))
    return pivoted, notes


def _build_grid(
    grid: Grid,
    top: int,
    rearranged: list[list[_TracedCell]],
    notes: list[Note],
    is_list: bool = False,
) -> Grid:
    """Return a grid of the file's rows above `top`, followed by the rearranged rows.

    A row above `top` that gives one value for a field of the series, such as the auction, holds for
    every series. So that value is copied into each column of MW.
    """
    mw_columns = _mw_columns(rearranged, is_list)
    above: list[list[_TracedCell]] = []
    for number, row in enumerate(grid.rows[:top]):
        cells: list[_TracedCell] = [
            (row[column], (number, column)) for column in filled_columns(row)
        ]
        if len(cells) == 2 and _of_series(cells[0][0]) and mw_columns:
            label, value = cells
            columns = range(1, mw_columns[-1] + 1)
            cells = [label, *(value if column in mw_columns else _NOTHING for column in columns)]
        above.append(cells)
    whole = above + rearranged
    origins = {
        (number, column): origin
        for number, row in enumerate(whole)
        for column, (_, origin) in enumerate(row)
        if origin
    }
    rows = rectangle([[cell for cell, _ in row] for row in whole])
    return replace(grid, rows=rows, origins=origins, notes=(*grid.notes, *notes), sparse=is_list)


def _mw_columns(rows: list[list[_TracedCell]], is_list: bool) -> list[int]:
    """Return the columns of MW.

    In a pivoted list they are those with a quantity's heading. Otherwise they are all but the first
    column and the prices.
    """
    if is_list:
        for row in rows:
            if columns := [n for n, (cell, _) in enumerate(row) if _role(cell) == "quantity"]:
                return columns
    width = max(map(len, rows))
    return [n for n in range(1, width) if not any(labels.is_price(row[n][0]) for row in rows)]


def with_file_places(reason: Reason, grid: Grid) -> Reason:
    """Return the reason with its cells, rows and columns named as they are in the file."""

    def origin(found: re.Match[str]) -> str:
        # A row or column may be scattered in the file, so its first filled cell stands for it.
        if found["cell"]:
            places = [(int(found["cell_row"]) - 1, column_number(found["cell_column"]))]
        elif found["row"]:
            places = [(int(found["row"]) - 1, column) for column in range(_FIRST_COLUMNS)]
        else:
            places = [(row, column_number(found["column"])) for row in range(len(grid.rows))]
        in_file = (
            (row, column)
            for row, column in places
            if (row, column) in grid.origins and grid.rows[row][column] != ""
        )
        # If none of `places` is filled, the first will do, though it may not exist in the file.
        place = grid.origins.get(next(in_file, places[0]))
        if place is None:
            # The file has no such cell: it was made up for a step that a list's series lacks.
            return "a step without a row" if found["cell"] else found[0]
        return f"{'Cell' if found[0][0].isupper() else 'cell'} {cell_name(*place)}"

    return Reason(reason.code, _PLACE.sub(origin, reason.text)) if grid.origins else reason
