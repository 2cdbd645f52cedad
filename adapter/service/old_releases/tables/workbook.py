"""Reading Excel's xlsx workbooks.

An xlsx file is a zip file of XML *parts*. The library calamine reads the values, but only after the
parts have been inspected here for their size, and for two things that calamine would not report:
cells with no usable value, and *notes* (text outside the cells, which may change what values mean).

In a sheet's XML, `c` is a cell. Its attributes are its place `r`, its style `s` and its type `t`,
and its children are its formula `f` and its value `v`. The type is "n" for a number, "e" for an
error, "str" for a formula's text, and "s" for a reference to a shared text, which is an `si`.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from functools import lru_cache
from posixpath import basename

from lxml import etree
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.limits import MAX_ROWS, Extent, require_within
from adapter.documents.unpack import damaged, zipped_parts
from adapter.documents.xml.parse import Element, parse, require_tags_within
from adapter.service.old_releases.tables.cells import Note, Unusable, rectangle, trimmed
from adapter.service.old_releases.tables.sheets import Sheet, cell_of, format_note

# A cell's place, such as C14. The groups are the column and the row.
_REFERENCE = re.compile(r"([A-Za-z]{1,3})([1-9][0-9]{0,6})")
_NO_VALUE = Unusable("a formula with no stored value (open the file in Excel and save it again)")
# Sizes that a file claims for itself, and that calamine would reserve memory for.
_CLAIMS = ("uniqueCount", "count")
# The unusable cells of a sheet, by row and column.
Faulty = dict[tuple[int, int], Unusable]


def read_workbook(data: bytes, max_bytes: int, extent: Extent) -> list[Sheet]:
    """Return the sheets of an xlsx file.

    `max_bytes` limits its unpacked size, and `extent` the number of its tags and cells.
    """
    unpacked = zipped_parts(data, max_bytes, (".xml", ".rels"))
    require_tags_within(extent, *unpacked.values())
    parts = {name: parse(part, max_bytes) for name, part in unpacked.items()}
    if "xl/workbook.xml" not in parts:
        raise Refusal(
            ReasonCode.UNREADABLE,
            "This zip file is no workbook; expected XML, CSV, xlsx, xls or ods.",
        )
    faulty, notes = _inspect(parts, max_bytes, extent), _notes(parts)
    sheets = []
    for name, values in _visible_sheets(parts):
        rows = [[cell_of(value) for value in row] for row in values or ()]
        # Put each unusable cell in its place, adding rows and columns where calamine gave none.
        # A sheet with no rows at all, such as a hidden one, stays empty.
        for (row, column), cell in faulty.get(name, {}).items() if rows else ():
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = cell
        sheets.append(Sheet(name, rectangle(rows), notes, hidden=values is None))
    return sheets


def _notes(parts: dict[str, Element]) -> list[Note]:
    """Return the comments, text boxes, page headers and odd number formats of all sheets."""
    notes = []
    for name, root in parts.items():
        if "comment" in name.lower():
            for comment in root.iter("{*}comment", "{*}threadedComment"):
                where = f"The comment on {comment.get('ref', '')[:10]}"
                notes.append(Note(where, trimmed(" ".join(comment.itertext()))))
        elif name.startswith("xl/drawings/"):
            boxes = (" ".join(box.itertext()) for box in root.iter("{*}txBody"))
            notes += [Note("A text box", trimmed(text)) for text in boxes if text.strip()]
        for line in root.iterfind("{*}headerFooter/*"):
            # Drop the formatting codes, such as &"Arial", &KFF0000 (a colour), &12 or &L, and the
            # date of printing. A quiet note gives no warning that it is left out of the document.
            text = re.sub(r'&("[^"]*"|K\w{6}|\d+|\w)|[\d./-]{8,}', " ", line.text or "")
            notes.append(Note("The page's header or footer", trimmed(text), quiet=True))
    if (styles := parts.get("xl/styles.xml")) is None:
        return notes
    # These two formats are built into Excel, so the file does not spell them out.
    codes = {"9": "0%", "10": "0.00%"}
    codes |= {
        format_.get("numFmtId", ""): format_.get("formatCode", "")
        for format_ in styles.iter("{*}numFmt")
    }
    # A number format is odd if it displays words, a sign or a scale, such as "kW" or thousands.
    # Excel allows a format 255 characters.
    notes_by_style = {
        str(number): style_notes
        for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if (style_notes := format_note(codes.get(style.get("numFmtId", ""), "")[:255]))
    }
    # Only the styles of cells that hold a number count. An empty cell has no children.
    cells = (
        (cell for root in parts.values() for cell in root.iter("{*}c")) if notes_by_style else ()
    )
    used = {cell.get("s", "0") for cell in cells if len(cell) and cell.get("t", "n") == "n"}
    return notes + [
        note for style in sorted(used & notes_by_style.keys()) for note in notes_by_style[style]
    ]


def _inspect(parts: dict[str, Element], max_bytes: int, extent: Extent) -> dict[str, Faulty]:
    """Check the limits on size, and return the unusable cells by sheet name.

    Calamine would give those cells as empty or as 0. Size matters because calamine fills the whole
    rectangle up to the farthest cell, copies a shared text into each cell that refers to it, and
    ends the process if memory runs out.
    """
    book = parts["xl/workbook.xml"]
    # Libraries that write formulas without calculating them store 0 as each result, and set
    # fullCalcOnLoad so that Excel calculates them on opening. Until then, the results are stale.
    stale = any(
        settings.get("fullCalcOnLoad") in ("1", "true") for settings in book.iter("{*}calcPr")
    )
    by_part: dict[str, Faulty] = {}
    # The cells in the sheets' rectangles, the cells with a shared text, and the longest such text.
    area = shared = longest = 0
    for name, root in parts.items():
        lengths = (sum(map(len, text.itertext())) for text in root.iter("{*}si"))
        longest = max(longest, max(lengths, default=0))
        faulty, height, width = by_part.setdefault(basename(name), {}), 0, 0
        has_formulas = next(root.iter("{*}f"), None) is not None
        for row, column, cell in _filled_cells(root):
            if row >= height or column >= width:
                height, width = max(height, row + 1), max(width, column + 1)
                require_within(height, MAX_ROWS, "rows")
                extent.require_workbook_cells(area + height * width)
            shared += (type_ := cell.get("t")) == "s"
            if (has_formulas or type_ == "e") and (unusable := _unusable(cell, stale)):
                faulty[row, column] = unusable
        area += height * width
    # At worst, every cell with a shared text gets a copy of the longest one. That overestimates, so
    # the limit is a generous multiple of the limit on the file's size.
    require_within(shared * longest, 8 * max_bytes, "characters in its cells")
    # The workbook names each sheet with the id of a link, and the link names the sheet's part.
    links = parts.get("xl/_rels/workbook.xml.rels", ())
    targets = {link.get("Id"): basename(link.get("Target", "")) for link in links}
    named = [
        (sheet.get("name", ""), targets.get(value, ""))
        for sheet in book.iter("{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    ]
    if len({part for _, part in named}) < len(named):
        raise damaged("two sheets share their cells")
    return {name: by_part.get(part, {}) for name, part in named}


def _filled_cells(root: Element) -> Iterator[tuple[int, int, Element]]:
    """Yield the row, column and element of each cell with content, if the part is a sheet.

    A row or cell that states no place follows the one before.
    """
    row = column = -1
    for element in root.iter("{*}row", "{*}c") if root.find(".//{*}sheetData") is not None else ():
        stated, is_row = element.get("r"), str(element.tag).endswith("row")
        # A row states only its number. With an A in front, the pattern for cells reads that too.
        found = _REFERENCE.fullmatch(f"A{stated}" if is_row else stated) if stated else None
        if stated is not None and not found:
            raise damaged(f"{stated[:20]!r} is no place in a sheet")
        if is_row:
            # Go to the stated row or else the next one, and to just before its first column.
            row, column = int(found[2]) - 1 if found else row + 1, -1
            continue
        column = _column_number(found[1]) if found else column + 1
        if len(element):  # It has a value or a formula.
            # The row is the one that the cell states, or else the current one.
            yield int(found[2]) - 1 if found else max(row, 0), column, element


@lru_cache(maxsize=4096)
def _column_number(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1


def _unusable(cell: Element, stale: bool) -> Unusable | None:
    """Return why a cell's value is unusable, or None. With `stale`, a formula's 0 is no value."""
    if cell.get("t") == "e":
        return Unusable(f"the error {(cell.findtext('{*}v') or '')[:20]}")
    if not str(cell[0].tag).endswith("f"):
        return None  # It is no formula, since `f` would be its first child.
    value = cell.findtext("{*}v")
    missing = value is None or (value == "" and cell.get("t") != "str")
    return _NO_VALUE if missing or (stale and value == "0") else None


def _visible_sheets(
    parts: dict[str, Element],
) -> list[tuple[str, Sequence[Sequence[object]] | None]]:
    """Return the name and the values of each worksheet. A hidden one has None for its values."""
    # The parts are zipped again, so that calamine sees only what has been inspected. The sizes that
    # they claim for themselves, including a sheet's `dimension`, are unchecked and so are removed.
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
            if sheet.visible == SheetVisibleEnum.Visible
            else (sheet.name, None)
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        ]
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise damaged(error) from None
