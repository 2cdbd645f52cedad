"""Reading Excel's older xls workbooks.

This uses xlrd. The library that reads xlsx, calamine, could read xls too, but its use of memory on
such a file cannot be bounded.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import io
from datetime import datetime, time, timedelta
from typing import Any

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.limits import CELLS_A_SERIES, MAX_ROWS, Extent, require_within
from adapter.documents.unpack import damaged
from adapter.service.old_releases.tables.cells import (
    Cell,
    Note,
    Unusable,
    cell_name,
    rectangle,
    trimmed,
)
from adapter.service.old_releases.tables.sheets import Sheet, cell_of, format_note

_DAY_SECONDS = 86_400


def read_xls(data: bytes, extent: Extent) -> list[Sheet]:
    """Return the workbook's sheets. `extent` sets the limits on its size for this sender."""
    import xlrd  # a node seldom needs it

    # xlrd reads the whole file before its cells can be counted, so its size is limited first, to 30
    # bytes for each cell that is allowed.
    extent.require(len(data), "bytes of xls", 30 * CELLS_A_SERIES)
    # Load the number formats, do not pad short rows, and keep xlrd's warnings off standard output.
    options = {"formatting_info": True, "ragged_rows": True, "logfile": io.StringIO()}
    try:
        book, area = xlrd.open_workbook(file_contents=data, **options), 0
        for sheet in book.sheets():
            require_within(sheet.nrows, MAX_ROWS, "rows")
            area += sheet.nrows * sheet.ncols
        extent.require_workbook_cells(area)
        return [_sheet(book, sheet) for sheet in book.sheets()]
    except Refusal:
        raise
    except Exception as error:  # xlrd raises all kinds of errors on damaged bytes
        # A workbook with a password has a stream whose name begins "Encrypt", in UTF-16.
        if b"E\0n\0c\0r\0y\0p\0t" in data or "encrypted" in str(error):
            raise Refusal(
                ReasonCode.UNREADABLE, "The workbook has a password; save it without."
            ) from None
        raise damaged(str(error) or type(error).__name__) from None


def _sheet(book: Any, sheet: Any) -> Sheet:
    """Return an xlrd sheet's cells, with its notes.

    A note is text outside the cells that may change their meaning, and so is checked later: a
    comment, or a number format that displays words, a sign or a scale.
    """
    import xlrd

    # The indexes of the cell formats ("XF records") that the sheet's numbers use.
    styles = set()

    def cell(stored: Any) -> Cell:
        if stored.ctype == xlrd.XL_CELL_ERROR:
            return Unusable(f"the error {xlrd.error_text_from_code.get(stored.value, '')}")
        if stored.ctype == xlrd.XL_CELL_DATE:
            return _moment(xlrd.xldate_as_datetime(stored.value, book.datemode), stored.value)
        if stored.ctype == xlrd.XL_CELL_NUMBER:
            styles.add(stored.xf_index)
        return cell_of(bool(stored.value) if stored.ctype == xlrd.XL_CELL_BOOLEAN else stored.value)

    rows = rectangle([[cell(stored) for stored in row] for row in sheet.get_rows()])
    # The number formats of those styles, such as 0.00 or 0 "kW".
    codes = sorted({book.format_map[book.xf_list[n].format_key].format_str or "" for n in styles})
    notes = [note for code in codes for note in format_note(code)]
    for place, note in sorted(sheet.cell_note_map.items()):
        notes.append(Note(f"The comment on {cell_name(*place)}", trimmed(note.text)))
    return Sheet(sheet.name, rows, notes, hidden=bool(sheet.visibility))


def _moment(stated: datetime, days: float) -> Cell:
    """Return the cell for a date or time, which Excel stores as a number of `days`.

    Up to one day it is a time of day. At midnight it is a bare date.
    """
    if days <= 1:
        return timedelta(seconds=round(days * _DAY_SECONDS))
    return stated.date() if stated.time() == time.min else stated
