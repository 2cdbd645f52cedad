"""Reading a CSV file or a workbook into the model."""

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.context import Context, Reading
from adapter.documents.formats.mapping import CSV, ODS, XLS, XLSX
from adapter.documents.tables.delimited import read_csv
from adapter.documents.tables.layouts import to_standard_layout
from adapter.documents.tables.ods import is_ods, read_ods
from adapter.documents.tables.sheets import choose_table
from adapter.documents.tables.table import TableReader
from adapter.documents.tables.workbook import read_workbook
from adapter.documents.tables.xls import read_xls
from adapter.documents.unpack import OLD_EXCEL_MARK, ZIP_MARK


def read_table(data: bytes, context: Context) -> Reading:
    """Return the reading of a CSV, xlsx, xls or ods file.

    Raise `Refusal` only if the file cannot be recognised as a schedule, bids or capacity. Other
    faults are in the reading's `refusal`.
    """
    if not data.strip():
        raise Refusal(ReasonCode.UNREADABLE, "The message is empty; expected XML, CSV or xlsx.")
    # `extent` is the number of series that the sender may have, which also limits the cells.
    limits = context.max_bytes, context.extent
    if data.startswith(OLD_EXCEL_MARK):
        grid, format_ = choose_table(read_xls(data, context.extent)), XLS
    elif not data.startswith(ZIP_MARK):
        grid, format_ = read_csv(data, context.extent), CSV
    elif is_ods(data):
        grid, format_ = choose_table(read_ods(data, *limits)), ODS
    else:
        grid, format_ = choose_table(read_workbook(data, *limits)), XLSX
    # A list, or a table with its hours across, is first rearranged to have a row for each step.
    return TableReader(to_standard_layout(grid, context.extent), context).reading(format_)
