"""Reading a CSV file or a workbook into a document.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.context import Context, Reading
from adapter.documents.formats.mapping import CSV, ODS, XLS, XLSX
from adapter.documents.unpack import OLD_EXCEL_MARK, ZIP_MARK
from adapter.service.old_releases.tables.delimited import read_csv
from adapter.service.old_releases.tables.layouts import upright
from adapter.service.old_releases.tables.ods import is_ods, read_ods
from adapter.service.old_releases.tables.sheets import only_table, the_table
from adapter.service.old_releases.tables.strict import StrictTable
from adapter.service.old_releases.tables.table import Table
from adapter.service.old_releases.tables.workbook import read_workbook
from adapter.service.old_releases.tables.xls import read_xls


def read_table(data: bytes, context: Context, every_cell: bool) -> Reading:
    """Read a table as release 0.2 did or, if `every_cell` is false, as release 0.1.0 did.

    `every_cell` is the amendment by which each cell must be understood, warned of or refused.

    Faults come back in the reading. Refusal is raised only if the file cannot be recognised as a
    schedule, bids or capacity.
    """
    if not data.strip():
        raise Refusal(ReasonCode.UNREADABLE, "The message is empty; expected XML, CSV or xlsx.")
    if not every_cell:
        return _as_first_released(data, context)
    # `extent` is the number of series that the sender may have, which also limits the cells.
    limits = context.max_bytes, context.extent
    # `the_table` picks the sheet with the table. A vocabulary is the labels that a release knew.
    if data.startswith(OLD_EXCEL_MARK):
        grid, format_ = the_table(read_xls(data, context.extent)), XLS
    elif not data.startswith(ZIP_MARK):
        grid, format_ = read_csv(data, context.extent, StrictTable.vocabulary), CSV
    elif is_ods(data):
        grid, format_ = the_table(read_ods(data, *limits)), ODS
    else:
        grid, format_ = the_table(read_workbook(data, *limits)), XLSX
    # `upright` turns a list, or a table with its hours across, into one with a row for each step.
    return StrictTable(upright(grid, context.extent), context).reading(format_)


def _as_first_released(data: bytes, context: Context) -> Reading:
    """Read a table as release 0.1.0 did, which knew only CSV and xlsx in the standard layout."""
    if data.startswith(OLD_EXCEL_MARK):
        raise Refusal(
            ReasonCode.UNREADABLE, "This is an old Excel file (xls); save it as plain xlsx."
        )
    if data.startswith(ZIP_MARK):
        sheets = read_workbook(data, context.max_bytes, context.extent)
        # `only_table` is this release's way of picking the sheet.
        return Table(only_table(sheets), context).reading(XLSX)
    return Table(read_csv(data, context.extent, Table.vocabulary), context).reading(CSV)
