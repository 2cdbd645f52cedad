"""Other ways to lay a table out, turned into the one with a column for each series."""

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
    filled,
    rectangle,
    text_of,
)
from adapter.documents.tables.headings import plain_price

Place = tuple[int, int]
# A cell, with where the file has it.
Placed = tuple[Cell, Place | None]
_NOTHING: Placed = "", None
_SEARCHED_ROWS, _FEWEST_STEPS = 60, 23
_PLACE = re.compile(
    r"\b([Cc]ell) ([A-Z]{1,3})([0-9]+)\b|\b([Rr]ow) ([0-9]+)\b|\b([Cc]olumn) ([A-Z]{1,3})\b"
)


def upright(grid: Grid, extent: Extent) -> Grid:
    top = [list(map(plain_price, row)) for row in grid.rows[:_SEARCHED_ROWS]]
    grid = replace(grid, rows=[*top, *grid.rows[_SEARCHED_ROWS:]])
    for number, row in enumerate(top):
        if _heads_a_list(grid.rows, number):
            return _assembled(grid, number, *_by_series(grid.rows, number, extent), sparse=True)
        if _has_hours_across(grid.rows, number):
            turned: list[list[Placed]] = [
                [
                    (grid.rows[r][c], (r, c))
                    for r in range(number, len(grid.rows))
                    if filled(grid.rows[r])
                ]
                for c in range(len(row))
            ]
            return _assembled(grid, number, turned, [])
    return grid


def _is_step(cell: Cell) -> bool:
    return cell != "" and bool((when := vocabulary.when([cell])) and when.is_step)


def _has_hours_across(rows: list[Row], number: int) -> bool:
    """Numbered series look like hours too, but then the rows begin with the times."""
    row = rows[number]
    at = filled(row)
    if not _FEWEST_STEPS < len(at) <= 130 or _is_step(row[at[0]]):
        return False
    named = sum(bool(vocabulary.field_of(row[column])) for column in at[:30])
    if len({row[column] for column in at if _is_step(row[column])}) < _FEWEST_STEPS:
        return False
    firsts = [
        one[columns[0]] for one in rows[number + 1 : number + 200] if (columns := filled(one))
    ]
    return named > 1 or not any(_is_step(one) or _of_series(one) for one in firsts)


def _of_series(cell: Cell) -> bool:
    field = vocabulary.field_of(cell)
    return bool(field and field[0])


def _role(heading: Cell) -> str:
    field = vocabulary.field_of(heading)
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
    """One row for each series and step, below a heading that names a field and the quantity."""
    cells = [rows[number][column] for column in filled(rows[number])]
    if not 3 <= len(cells) <= 40 or not all(isinstance(cell, str) for cell in cells):
        return False
    roles = Counter(map(_role, cells))
    return (
        roles["quantity"] == 1 >= roles["price"]
        and bool(roles["time"])
        and any(map(_of_series, cells))
    )


def _by_series(rows: list[Row], top: int, extent: Extent) -> tuple[list[list[Placed]], list[Note]]:
    roles = {column: _role(rows[top][column]) for column in range(len(rows[top]))}
    times, values, keys = (
        [column for wanted in names for column, role in roles.items() if role == wanted]
        for names in (["time"], ["quantity", "price"], ["field", "other"])
    )
    has_ids = any(vocabulary.field_of(rows[top][column]) == (True, "id") for column in keys)
    # A step that comes again is another bid, unless bids have ids or it is the repeated hour.
    series: dict[tuple[object, ...], dict[tuple[object, ...], int]] = {}
    steps: dict[tuple[object, ...], int] = {}
    seen, notes, below = Counter[tuple[object, ...]](), list[Note](), list[int]()
    for number, row in enumerate(rows[top + 1 :], top + 1):
        when = tuple(row[column] for column in times)
        if all(cell == "" for cell in when) or any(labels.is_total(cell) for cell in row):
            below += [number] * bool(filled(row))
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

    firsts, gap = (
        [next(iter(own.values())) for own in series.values()],
        [_NOTHING] * (len(times) - 1),
    )
    none: list[Placed] = [("0", None), _NOTHING] if len(values) == 2 else [_NOTHING]
    turned = [
        [
            *at(top, [key]),
            *gap,
            *(one for n in firsts for one in [*at(n, [key]), _NOTHING][: len(values)]),
        ]
        for key in keys
    ]
    turned.append(at(top, times) + at(top, values) * len(series))
    turned += [
        at(first, times)
        + [
            one
            for own in series.values()
            for one in (at(own[step], values) if step in own else none)
        ]
        for step, first in steps.items()
    ]
    for number in below:
        if any(rows[number][c] != "" for c in values) and not any(
            map(labels.is_total, rows[number])
        ):
            raise Refusal(ReasonCode.POSITION, f"Row {number + 1} has a value, but no time.")
        total = next((n for n, cell in enumerate(rows[number]) if labels.is_total(cell)), None)
        if total is not None and len(series) == 1:
            turned.append([*at(number, [total]), *gap, *at(number, values)])
        elif total is not None:
            notes.append(Note(f"Line {number + 1}", " ".join(map(text_of, rows[number])).strip()))
        else:
            label, *said = at(number, filled(rows[number]))
            turned.insert(0, [label, *gap, *said])
    return turned, notes


def _assembled(
    grid: Grid, top: int, turned: list[list[Placed]], notes: list[Note], sparse: bool = False
) -> Grid:
    """What the rows above the heading say of the series holds for all of them."""
    heading = next(
        (row for row in turned if sparse and any(_role(c) == "quantity" for c, _ in row)), []
    )
    columns = [n for n, (cell, _) in enumerate(heading) if _role(cell) == "quantity"]
    columns = columns or [n for n in range(1, max(map(len, turned))) if not any(
        labels.is_price(row[n][0]) for row in turned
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
    whole = above + turned
    origins = {(r, c): at for r, row in enumerate(whole) for c, (_, at) in enumerate(row) if at}
    rows = rectangle([[cell for cell, _ in row] for row in whole])
    return replace(grid, rows=rows, origins=origins, notes=(*grid.notes, *notes), sparse=sparse)


def _column(letters: str) -> int:
    return sum(26**n * (ord(letter) - 64) for n, letter in enumerate(reversed(letters))) - 1


def relocated(reason: Reason, grid: Grid) -> Reason:
    """With the places that it names as the file has them."""

    def origin(found: re.Match[str]) -> str:
        if found[1]:
            places = [(int(found[3]) - 1, _column(found[2]))]
        elif found[4]:
            places = [(int(found[5]) - 1, column) for column in range(20)]
        else:
            places = [(row, _column(found[7])) for row in range(len(grid.rows))]
        filled_ = (one for one in places if one in grid.origins and grid.rows[one[0]][one[1]] != "")
        place = grid.origins.get(next(filled_, places[0]))
        if place is None:
            return "a step without a row" if found[1] else found[0]
        return f"{'Cell' if found[0][0].isupper() else 'cell'} {cell_name(*place)}"

    return Reason(reason.code, _PLACE.sub(origin, reason.text)) if grid.origins else reason
