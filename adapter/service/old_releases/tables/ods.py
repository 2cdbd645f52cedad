"""Reading OpenDocument workbooks.

A few bytes can repeat a row or cell any number of times, so sizes are checked before expanding.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from datetime import date, datetime, timedelta

from adapter.documents.limits import MAX_ROWS, Extent, require_within
from adapter.documents.unpack import damaged, zipped_names, zipped_parts
from adapter.documents.xml.parse import Element, parse, require_tags_within
from adapter.service.old_releases.tables.cells import (
    Cell,
    Note,
    Row,
    Unusable,
    cell_name,
    rectangle,
    trimmed,
)
from adapter.service.old_releases.tables.sheets import Sheet, cell_of

_OFFICE, _TABLE, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "style")
)
# A time cell's value, such as PT01H15M00S.
_DURATION = re.compile(r"PT(\d{1,3})H(\d\d?)M(\d\d?(?:\.\d+)?)S")
# Letters that a number may harmlessly be displayed with: the expected units, and an exponent's E.
_USUAL_UNITS = re.compile(r"(?i)(EUR|€)( ?/ ?MWh)?|\bMW\b|(?<=\d)E(?=[+-]?\d)")


def is_ods(data: bytes) -> bool:
    return "content.xml" in zipped_names(data)


def read_ods(data: bytes, max_bytes: int, extent: Extent) -> list[Sheet]:
    """Return the workbook's sheets. `extent` holds the limits on the sender's document."""
    content = zipped_parts(data, max_bytes, ("content.xml",))["content.xml"]
    require_tags_within(extent, content)
    # `faithful` keeps the white space, which is part of a cell's text.
    root, reader = parse(content, max_bytes, faithful=True), _Reader(extent)
    # The names of the styles that hide a sheet.
    hidden = {
        style.get(f"{_STYLE}name")
        for style in root.iter(f"{_STYLE}style")
        if any(properties.get(f"{_TABLE}display") == "false" for properties in style)
    }
    try:
        return [
            reader.sheet(table, table.get(f"{_TABLE}style-name", "") in hidden)
            for table in root.iterfind(f"{_OFFICE}body/{_OFFICE}spreadsheet/{_TABLE}table")
        ]
    except (ValueError, OverflowError) as error:
        raise damaged(error) from None


def _repeats(element: Element, what: str) -> int:
    """Return how often a row or cell is repeated. `what` is "rows" or "columns"."""
    if (count := int(element.get(f"{_TABLE}number-{what}-repeated", "1")[:10])) < 1:
        raise ValueError(f"{what} are repeated {count} times")
    return count


def _shown(element: Element) -> str:
    """Return the text that a cell or comment displays."""
    paragraphs = element.iterchildren("{*}p")
    # Repeated spaces, tabs and line breaks are stored as empty elements.
    for gap in element.iter("{*}s", "{*}tab", "{*}line-break"):
        gap.text = " "
    return trimmed(" ".join("".join(paragraph.itertext()) for paragraph in paragraphs))


class _Reader:
    def __init__(self, extent: Extent) -> None:
        # `_area` counts the cells, empty ones included, of the sheets that have been read so far.
        self._extent, self._area = extent, 0

    def _require_room(self, height: int, width: int) -> None:
        require_within(height, MAX_ROWS, "rows")
        self._extent.require_workbook_cells(self._area + height * width)

    def sheet(self, table: Element, hidden: bool) -> Sheet:
        rows: list[Row] = []
        notes: dict[str, Note] = {}
        # `height` counts all rows so far, even the empty ones that have not been added to `rows`.
        height = width = 0
        for element in table.iter(f"{_TABLE}table-row"):
            count, row = _repeats(element, "rows"), self._row(element, height, notes)
            if row:
                self._require_room(height + count, width := max(width, len(row)))
                # Empty rows are made only once a filled row follows them.
                rows += [[] for _ in range(height - len(rows))] + [list(row) for _ in range(count)]
            height += count
        self._area += len(rows) * width
        return Sheet(table.get(f"{_TABLE}name", ""), rectangle(rows), list(notes.values()), hidden)

    def _row(self, element: Element, number: int, notes: dict[str, Note]) -> Row:
        """Return a row up to its last filled cell. Add its comments and odd formats to `notes`.

        `number` is the row's index, from 0. A format is odd if it displays words beside a number.
        `notes` is keyed by wording, so that the same words are noted only once.
        """
        row: Row = []
        column = 0
        # A covered cell is one that a merged cell hides.
        for stored in element.iterchildren(f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell"):
            count, displayed = _repeats(stored, "columns"), _shown(stored)
            for comment in stored.iterchildren(f"{_OFFICE}annotation"):
                text = _shown(comment)
                notes.setdefault(text, Note(f"The comment on {cell_name(number, column)}", text))
            if (cell := _cell(stored, displayed)) != "":
                self._require_room(1, column + count)
                row += [""] * (column - len(row)) + [cell] * count
            # A number format may display a word such as kW beside the number, which changes its
            # meaning. So if a numeric cell (one with the attribute `value`) displays more than
            # digits, separators, signs and the usual units, that is noted for a later check.
            words = re.sub(r"[\d\s.,'+\u2212-]", "", _USUAL_UNITS.sub("", displayed))
            if (
                words
                and stored.get(f"{_OFFICE}value") is not None
                and not isinstance(cell, Unusable)
            ):
                notes.setdefault(words, Note("A number format", displayed))
            column += count
        return row


def _cell(stored: Element, displayed: str) -> Cell:
    """Return the value of the cell element `stored`, which displays the text `displayed`."""
    kind = stored.get(f"{_OFFICE}value-type")
    # A failed formula is marked by an attribute in the spreadsheet program's own namespace.
    if "error" in stored.attrib.values():
        return Unusable(f"the error {displayed[:20]}")
    if kind in ("float", "percentage", "currency"):
        return cell_of(float(stored.get(f"{_OFFICE}value", "")[:40]))
    if kind == "date":
        stated = stored.get(f"{_OFFICE}date-value", "")[:40]
        return datetime.fromisoformat(stated) if "T" in stated else date.fromisoformat(stated)
    if kind == "time" and (found := _DURATION.fullmatch(stored.get(f"{_OFFICE}time-value", ""))):
        return timedelta(hours=int(found[1]), minutes=int(found[2]), seconds=float(found[3]))
    if stored.get(f"{_TABLE}formula") and kind is None:
        return Unusable("a formula with no stored value")
    return displayed
