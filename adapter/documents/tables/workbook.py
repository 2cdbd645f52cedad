"""Excel workbooks. Calamine reads the values, once the parts are known to be within limits."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from math import isfinite
from posixpath import basename

from lxml import etree
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from adapter.core.ground.codes import Why
from adapter.core.ground.faults import Refusal
from adapter.documents.limits import (
    BYTES_PER_TAG,
    CELLS_A_SERIES,
    MAX_ROWS,
    MAX_WORKBOOK_PARTS,
    Extent,
    require_within,
)
from adapter.documents.tables.cells import Cell, Grid, Unusable, trimmed
from adapter.documents.tables.labels import field_of
from adapter.documents.xml.parse import Element, count_tags, parse, require_tags_within

_REFERENCE = re.compile(r"([A-Za-z]{1,3})([1-9][0-9]{0,6})")
_NO_VALUE = Unusable("a formula with no stored value (open the file in Excel and save it again)")
# Sizes that a file claims for itself, and that calamine would reserve memory for.
_CLAIMS = ("uniqueCount", "count")
Faulty = dict[tuple[int, int], Unusable]


def read_workbook(data: bytes, max_bytes: int, extent: Extent) -> Grid:
    """The one visible sheet that holds a table."""
    unpacked = _parts(data, max_bytes)
    require_tags_within(extent, *unpacked.values())
    parts = {name: parse(part, max_bytes) for name, part in unpacked.items()}
    if "xl/workbook.xml" not in parts:
        raise Refusal(
            Why.UNREADABLE, "This zip file is no xlsx workbook; expected XML, CSV, xlsx or gzip."
        )
    faulty = _inspect(parts, max_bytes, extent)
    sheets = {name: rows for name, rows in _visible_sheets(parts) if rows}
    tables = [name for name, rows in sheets.items() if _has_labels(rows)]
    if len(tables) > 1:
        names = " and ".join(repr(name[:31]) for name in tables[:2])
        raise Refusal(Why.UNREADABLE, f"The sheets {names} both hold a table; expected one.")
    if not tables:
        return Grid([])
    rows = [[_cell(value) for value in row] for row in sheets[tables[0]]]
    for (row, column), cell in faulty.get(tables[0], {}).items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = cell
    width = max(map(len, rows))
    return Grid([row + [""] * (width - len(row)) for row in rows])


def _parts(data: bytes, max_bytes: int) -> dict[str, bytes]:
    parts, size = {}, 0
    require_within(data.count(b"PK\x01\x02"), MAX_WORKBOOK_PARTS, "parts")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for info in archive.infolist():
                if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise zipfile.BadZipFile("it is not packed as Excel packs it")
                if info.filename.endswith((".xml", ".rels")):
                    with archive.open(info) as part:
                        parts[info.filename] = part.read(max_bytes - size + 1)
                    size += len(parts[info.filename])
                    require_within(size, max_bytes, "bytes once it is unpacked")
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise _damaged(error) from None
    tags = sum(map(count_tags, parts.values()))
    require_within(tags, max_bytes // BYTES_PER_TAG, "tags and attributes")
    return parts


def _damaged(cause: object) -> Refusal:
    return Refusal(Why.UNREADABLE, f"The workbook is damaged or cut short: {str(cause)[:200]}.")


def _inspect(parts: dict[str, Element], max_bytes: int, extent: Extent) -> dict[str, Faulty]:
    """The unusable cells by sheet name, which calamine would give as empty or as 0.

    It also fills the whole rectangle up to the farthest cell, with a copy of each shared text, and
    ends the process if memory runs out. So that is measured here first.
    """
    book = parts["xl/workbook.xml"]
    # Libraries that write formulas without working them out store 0, and ask for this.
    stale = any(one.get("fullCalcOnLoad") in ("1", "true") for one in book.iter("{*}calcPr"))
    by_part: dict[str, Faulty] = {}
    area = shared = longest = 0
    for name, root in parts.items():
        lengths = (sum(map(len, text.itertext())) for text in root.iter("{*}si"))
        longest = max(longest, max(lengths, default=0))
        faulty, height, width = by_part.setdefault(basename(name), {}), 0, 0
        for row, column, cell in _filled_cells(root):
            height, width = max(height, row + 1), max(width, column + 1)
            shared += cell.get("t") == "s"
            if unusable := _unusable(cell, stale):
                faulty[row, column] = unusable
        area += height * width
        require_within(height, MAX_ROWS, "rows")
        extent.require(area, "cells, counting the empty ones up to the last", CELLS_A_SERIES)
    require_within(shared * longest, 8 * max_bytes, "characters in its cells")
    links = parts.get("xl/_rels/workbook.xml.rels", ())
    targets = {link.get("Id"): basename(link.get("Target", "")) for link in links}
    named = [
        (sheet.get("name", ""), targets.get(value, ""))
        for sheet in book.iter("{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    ]
    if len({part for _, part in named}) < len(named):
        raise _damaged("two sheets share their cells")
    return {name: by_part.get(part, {}) for name, part in named}


def _filled_cells(root: Element) -> Iterator[tuple[int, int, Element]]:
    """A row or cell that states no place follows the one before."""
    row = column = -1
    for element in root.iter("{*}row", "{*}c") if root.find(".//{*}sheetData") is not None else ():
        stated, is_row = element.get("r"), str(element.tag).endswith("row")
        found = _REFERENCE.fullmatch(f"A{stated}" if is_row else stated) if stated else None
        if stated is not None and not found:
            raise _damaged(f"{stated[:20]!r} is no place in a sheet")
        if is_row:
            row, column = int(found[2]) - 1 if found else row + 1, -1
            continue
        column = _column_number(found[1]) if found else column + 1
        if len(element):
            yield int(found[2]) - 1 if found else max(row, 0), column, element


def _column_number(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1


def _unusable(cell: Element, stale: bool) -> Unusable | None:
    if cell.get("t") == "e":
        return Unusable(f"the error {(cell.findtext('{*}v') or '')[:20]}")
    if not str(cell[0].tag).endswith("f"):
        return None
    value = cell.findtext("{*}v")
    missing = value is None or (value == "" and cell.get("t") != "str")
    return _NO_VALUE if missing or (stale and value == "0") else None


def _visible_sheets(parts: dict[str, Element]) -> list[tuple[str, Sequence[Sequence[object]]]]:
    # Packed again, so that calamine sees only what has been inspected.
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, root in parts.items():
            etree.strip_attributes(root, *_CLAIMS)
            etree.strip_elements(root, "{*}dimension")
            archive.writestr(name, etree.tostring(root, encoding="utf-8"))
    packed.seek(0)
    try:
        book = CalamineWorkbook.from_filelike(packed)
        return [
            (sheet.name, book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False))
            for sheet in book.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
        ]
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise _damaged(error) from None


def _has_labels(rows: Sequence[Sequence[object]]) -> bool:
    firsts = (next((value for value in row if value != ""), "") for row in rows)
    fields = {field_of(first) for first in firsts if isinstance(first, str)}
    return bool(fields & {(True, "cai"), (True, "auction"), (True, "out_area")})


def _cell(value: object) -> Cell:
    if isinstance(value, float | int) and not isinstance(value, bool) and isfinite(value):
        # The 15 digits that Excel itself shows: 0.1 + 0.2 is 0.3.
        return Decimal(f"{value:.15g}")
    if isinstance(value, datetime | date | time | timedelta):
        return value
    return trimmed(str(value))


def write_workbook(name: str, rows: Sequence[Sequence[object]], head: int) -> bytes:
    """The first `head` rows are text. The same rows always give the same bytes."""
    import xlsxwriter  # slow to import, and a node seldom needs it

    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})
        sheet = book.add_worksheet(name)
        # Formatted as text, so that Excel makes no date or number of what is typed there.
        label = book.add_format({"bold": True, "num_format": "@"})
        text = book.add_format({"num_format": "@"})
        sheet.set_column(0, max(map(len, rows)) - 1, 29)
        sheet.freeze_panes(0, 1)
        for number, row in enumerate(rows):
            for column, value in enumerate(row):
                style = label if column == 0 or number == head - 1 else text
                if isinstance(value, Decimal):
                    sheet.write_number(number, column, float(value))
                elif value:
                    sheet.write_string(number, column, str(value), style)
                elif number < head:
                    sheet.write_blank(number, column, None, style)
    return out.getvalue()
