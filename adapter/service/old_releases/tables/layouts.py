"""Rearranging other layouts of a table into the standard one, with a column for each series.

The standard layout starts with a row for each field, such as the CAI, labelled in its first cell.
Then come the column headings, and a row for each time step. A bid has two columns: MW and price.

Two other layouts are known. In one the hours run across, with a row for each series. The other is a
*list*, with a row for each series and time step. Each cell's place in the file is remembered, so
that faults can name it.

`CURRENT` is the vocabulary of labels and times. Its `field_of` gives a label's field as a pair:
whether each series has that field (True) or the whole document (False), and the field's name.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from collections import Counter
from dataclasses import replace

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Reason
from adapter.documents.limits import CELLS_A_SERIES, Extent
from adapter.service.old_releases.tables import headings, labels
from adapter.service.old_releases.tables.cells import (
    Cell,
    Grid,
    Note,
    Row,
    cell_name,
    filled,
    rectangle,
    text_of,
)
from adapter.service.old_releases.tables.headings import plain_price
from adapter.service.old_releases.tables.vocabulary import CURRENT

# A row and a column, counted from 0.
Place = tuple[int, int]
# A cell with its place in the file, or with None if it is made up here.
Placed = tuple[Cell, Place | None]
_NOTHING: Placed = "", None
# The rows that are searched for a heading, and the fewest time steps in a day (in spring).
_SEARCHED_ROWS, _FEWEST_STEPS = 60, 23
# A place that a fault names: "cell B2" (groups 1 to 3), "row 2" (4 and 5) or "column B" (6 and 7).
_PLACE = re.compile(
    r"\b([Cc]ell) ([A-Z]{1,3})([0-9]+)\b|\b([Rr]ow) ([0-9]+)\b|\b([Cc]olumn) ([A-Z]{1,3})\b"
)


def upright(grid: Grid, extent: Extent) -> Grid:
    """Return the grid in the standard layout, rearranged if it has one of the other two."""
    # `plain_price` rewrites headings such as "Bid price" so that they are recognised as prices.
    top = [list(map(plain_price, row)) for row in grid.rows[:_SEARCHED_ROWS]]
    grid = replace(grid, rows=[*top, *grid.rows[_SEARCHED_ROWS:]])
    for number, row in enumerate(top):
        if _heads_a_list(grid.rows, number):
            return _assembled(grid, number, *_by_series(grid.rows, number, extent), sparse=True)
        if _has_hours_across(grid.rows, number):
            transposed: list[list[Placed]] = [
                [
                    (grid.rows[r][c], (r, c))
                    for r in range(number, len(grid.rows))
                    if filled(grid.rows[r])
                ]
                for c in range(len(row))
            ]
            return _assembled(grid, number, transposed, [])
    return grid


def _is_step(cell: Cell) -> bool:
    """Whether the cell names a time step."""
    return cell != "" and bool((when := CURRENT.when([cell])) and when.is_step)


def _has_hours_across(rows: list[Row], number: int) -> bool:
    """Whether row `number` lists the time steps, so that each row below it is a series.

    In the standard layout, a row that numbers the series 1 to 24 looks like hours too. But there
    the rows below begin with times.
    """
    row = rows[number]
    filled_columns = filled(row)
    # A row of time steps starts with a label. It has at most 130 cells: 30 labels, and the 100
    # quarter-hours of the longest day.
    if not _FEWEST_STEPS < len(filled_columns) <= 130 or _is_step(row[filled_columns[0]]):
        return False
    label_count = sum(bool(CURRENT.field_of(row[column])) for column in filled_columns[:30])
    if len({row[column] for column in filled_columns if _is_step(row[column])}) < _FEWEST_STEPS:
        return False
    # The first filled cell of each of the next 199 rows.
    first_cells = [
        below[columns[0]] for below in rows[number + 1 : number + 200] if (columns := filled(below))
    ]
    # The hours run across if this row has several labels, since a row of series' numbers has only
    # one. They also do if no row below starts with a time or a field's label, as rows of the
    # standard layout would.
    return label_count > 1 or not any(_is_step(cell) or _of_series(cell) for cell in first_cells)


def _of_series(cell: Cell) -> bool:
    """Whether the cell is the label of a field of each series."""
    field = CURRENT.field_of(cell)
    return bool(field and field[0])


def _role(heading: Cell) -> str:
    """Return what a list's column holds: time, field, price, remark, quantity or other."""
    field = CURRENT.field_of(heading)
    if field in ((False, "day"), (False, "period"), (True, "interval")):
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
    """Whether row `number` heads a list: it names a series' field, a time and one quantity."""
    cells = [rows[number][column] for column in filled(rows[number])]
    # A row of more than 40 cells is not taken for a list's heading.
    if not 3 <= len(cells) <= 40 or not all(isinstance(cell, str) for cell in cells):
        return False
    roles = Counter(map(_role, cells))
    # Exactly one quantity, and at most one price.
    return (
        roles["quantity"] == 1 >= roles["price"]
        and bool(roles["time"])
        and any(map(_of_series, cells))
    )


def _by_series(rows: list[Row], top: int, extent: Extent) -> tuple[list[list[Placed]], list[Note]]:
    """Return the list whose heading is row `top` as standard rows, and its remarks as notes."""
    roles = {column: _role(rows[top][column]) for column in range(len(rows[top]))}
    # Three lists of columns. `values` has the column of MW and then any column of prices, so
    # `len(values) == 2` means bids. Rows that agree in the `keys` belong to one series.
    times, values, keys = (
        [column for wanted in names for column, role in roles.items() if role == wanted]
        for names in (["time"], ["quantity", "price"], ["field", "other"])
    )
    has_ids = any(CURRENT.field_of(rows[top][column]) == (True, "id") for column in keys)
    # `series` holds each series' row number for each step, and `steps` each step's first row.
    # A series is identified by (key, n) and a step by (time, n), where n is normally 1. A second
    # row with the same key and time has n = 2 in one of the two:
    # - in the series, if these are bids without ids (`stacked`): the row is of another bid;
    # - otherwise in the step: the row is for the hour that is repeated in autumn.
    series: dict[tuple[object, ...], dict[tuple[object, ...], int]] = {}
    steps: dict[tuple[object, ...], int] = {}
    seen, notes, other_rows = Counter[tuple[object, ...]](), list[Note](), list[int]()
    for number, row in enumerate(rows[top + 1 :], top + 1):
        when = tuple(row[column] for column in times)
        if all(cell == "" for cell in when) or any(labels.is_total(cell) for cell in row):
            other_rows += [number] * bool(filled(row))  # an empty row is dropped
            continue
        key = tuple(row[column] for column in keys)
        seen[key, when] += 1
        stacked = len(values) == 2 and not has_ids
        step = (when, 1 if stacked else seen[key, when])
        series.setdefault((key, seen[key, when] if stacked else 1), {})[step] = number
        steps.setdefault(step, number)
        remarks = (c for c, role in roles.items() if role == "remark" and row[c] != "")
        notes += [Note(f"The remark in {cell_name(number, c)}", text_of(row[c])) for c in remarks]
    extent.require(len(series), "series")
    extent.require(
        len(series) * len(steps), "cells, counting those of steps without a row", CELLS_A_SERIES
    )

    def at(number: int, columns: list[int]) -> list[Placed]:
        return [(rows[number][column], (number, column)) for column in columns]

    # `first_rows` has the number of each series' first row. A label goes into the first time
    # column, and `gap` is the empty cells for the other time columns.
    first_rows, gap = (
        [next(iter(rows_by_step.values())) for rows_by_step in series.values()],
        [_NOTHING] * (len(times) - 1),
    )
    # A bid without a row for a step asks for 0 MW. A schedule gets an empty cell, which is a fault.
    absent: list[Placed] = [("0", None), _NOTHING] if len(values) == 2 else [_NOTHING]
    # First come the rows for the series' fields, then the headings, and then a row for each step.
    # In a field's row, each series gets the pair [value, empty cell], for its columns of MW and
    # price. Without prices, the slice cuts the pair down to the value.
    rearranged = [
        [
            *at(top, [key]),
            *gap,
            *(placed for n in first_rows for placed in [*at(n, [key]), _NOTHING][: len(values)]),
        ]
        for key in keys
    ]
    rearranged.append(at(top, times) + at(top, values) * len(series))
    rearranged += [
        at(first, times)
        + [
            placed
            for rows_by_step in series.values()
            for placed in (at(rows_by_step[step], values) if step in rows_by_step else absent)
        ]
        for step, first in steps.items()
    ]
    # Each of `other_rows` is a total or has no time. A total can be checked only if there is just
    # one series, and otherwise becomes a note. Any other row is refused if it has MW or a price,
    # and otherwise goes to the top as a further header row.
    for number in other_rows:
        if any(rows[number][c] != "" for c in values) and not any(
            map(labels.is_total, rows[number])
        ):
            raise Refusal(ReasonCode.POSITION, f"Row {number + 1} has a value, but no time.")
        total = next((n for n, cell in enumerate(rows[number]) if labels.is_total(cell)), None)
        if total is not None and len(series) == 1:
            rearranged.append([*at(number, [total]), *gap, *at(number, values)])
        elif total is not None:
            notes.append(Note(f"Line {number + 1}", " ".join(map(text_of, rows[number])).strip()))
        else:
            label, *rest = at(number, filled(rows[number]))
            rearranged.insert(0, [label, *gap, *rest])
    return rearranged, notes


def _assembled(
    grid: Grid, top: int, rearranged: list[list[Placed]], notes: list[Note], sparse: bool = False
) -> Grid:
    """Return a grid of the rows above row `top`, followed by the rearranged rows.

    A field of the series that is stated once above the heading is copied into every series' column.
    """
    # Find the columns of MW. In a list (`sparse`) they are headed as quantities.
    heading = next(
        (row for row in rearranged if sparse and any(_role(c) == "quantity" for c, _ in row)), []
    )
    columns = [n for n, (cell, _) in enumerate(heading) if _role(cell) == "quantity"]
    # With the hours across, `heading` is empty. Take every column after the first in which no cell
    # is a heading of prices.
    columns = columns or [n for n in range(1, max(map(len, rearranged))) if not any(
        labels.is_price(row[n][0]) for row in rearranged
    )]  # fmt: skip
    above: list[list[Placed]] = []
    for number, row in enumerate(grid.rows[:top]):
        cells: list[Placed] = [(row[column], (number, column)) for column in filled(row)]
        if len(cells) == 2 and _of_series(cells[0][0]) and columns:
            cells = [
                cells[0],
                *(cells[1] if n in columns else _NOTHING for n in range(1, columns[-1] + 1)),
            ]
        above.append(cells)
    whole = above + rearranged
    origins = {
        (r, c): place for r, row in enumerate(whole) for c, (_, place) in enumerate(row) if place
    }
    rows = rectangle([[cell for cell, _ in row] for row in whole])
    return replace(grid, rows=rows, origins=origins, notes=(*grid.notes, *notes), sparse=sparse)


def _column(letters: str) -> int:
    """Return the number of the column with these letters, with A as 0."""
    # The letters are digits to the base 26, with A (code 65) as 1.
    return sum(26**n * (ord(letter) - 64) for n, letter in enumerate(reversed(letters))) - 1


def relocated(reason: Reason, grid: Grid) -> Reason:
    """Return the reason with each place that it names changed to that cell's place in the file."""

    def origin(found: re.Match[str]) -> str:
        # The cells of a rearranged row or column may come from all over the file, so its first
        # filled cell is named instead. In a row, the first 20 columns are searched for that.
        if found[1]:
            places = [(int(found[3]) - 1, _column(found[2]))]
        elif found[4]:
            places = [(int(found[5]) - 1, column) for column in range(20)]
        else:
            places = [(row, _column(found[7])) for row in range(len(grid.rows))]
        filled_ = (
            place_
            for place_ in places
            if place_ in grid.origins and grid.rows[place_[0]][place_[1]] != ""
        )
        place = grid.origins.get(next(filled_, places[0]))
        if place is None:
            # The file has no such cell: it was made up for a step that a list's series lacks.
            return "a step without a row" if found[1] else found[0]
        return f"{'Cell' if found[0][0].isupper() else 'cell'} {cell_name(*place)}"

    return Reason(reason.code, _PLACE.sub(origin, reason.text)) if grid.origins else reason
