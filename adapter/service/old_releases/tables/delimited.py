"""Reading CSV files in whichever encoding and delimiter they were saved.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import csv
import io
import re
from collections.abc import Sequence

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Reason
from adapter.documents.limits import CELLS_A_SERIES, MAX_ROWS, Extent, require_within
from adapter.documents.unpack import decoded, unicode_encoding
from adapter.service.old_releases.tables.cells import Grid, Row, trimmed
from adapter.service.old_releases.tables.vocabulary import FIRST, Vocabulary

DELIMITERS = ",;\t|"
_SAMPLE_LINES = 200
# A spreadsheet would run text that begins like this as a formula, so Tieline writes an apostrophe
# before it. The apostrophe is listed so that text which really begins with one reads back the same.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
# In windows-1251 these bytes are the Cyrillic letters. Latin text rarely has four of them in a row.
_CYRILLIC_WORD = re.compile(rb"[\xc0-\xff]{4}")


def read_csv(data: bytes, extent: Extent, vocabulary: Vocabulary) -> Grid:
    """Return the file's cells, split by the delimiter under which the most labels are found.

    `extent` limits the sender's number of series, and so the cells, to `CELLS_A_SERIES` for each.
    `vocabulary` has the labels, such as "Sender", that the release knew.
    """
    text, warnings = text_of_file(data)
    if "\x00" in text:
        raise Refusal(ReasonCode.UNREADABLE, "The file is not text; expected XML, CSV or xlsx.")
    require_within(max(text.count("\n"), text.count("\r")), MAX_ROWS, "lines")
    sample = re.split(r"\r\n?|\n", text, maxsplit=_SAMPLE_LINES)[:_SAMPLE_LINES]
    delimiter = max(DELIMITERS, key=lambda candidate: _labels_found(sample, candidate, vocabulary))
    # The size is checked twice: roughly before parsing, and exactly before short rows are padded.
    extent.require(text.count(delimiter), "cells", CELLS_A_SERIES)
    lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows: list[Row] = [[_unguarded(trimmed(cell)) for cell in line] for line in lines]
    except csv.Error as error:
        raise Refusal(
            ReasonCode.UNREADABLE, f"Line {lines.line_num} is not CSV: {error}."
        ) from None
    width = max(map(len, rows), default=0)
    extent.require(width * len(rows), "cells", CELLS_A_SERIES)
    for row in rows:
        row += [""] * (width - len(row))
    # The second argument is the decimal mark: a point if commas separate the cells, else unknown.
    return Grid(rows, "." if delimiter == "," else "", warnings)


def text_of_file(data: bytes) -> tuple[str, tuple[Reason, ...]]:
    """Return the file's text, with a warning if its encoding had to be guessed."""
    if encoding := unicode_encoding(data):
        return decoded(data, encoding), ()
    try:
        return data.decode(), ()
    except UnicodeDecodeError:
        # Labels, codes and numbers are the same in every code page; only names can be affected.
        encoding = "windows-1251" if _CYRILLIC_WORD.search(data) else "windows-1250"
        advice = f"The file is not UTF-8 and is read as {encoding}; check accented letters in ids."
        return data.decode(encoding, "replace"), (Reason(ReasonCode.INFORMATION, advice),)


def _labels_found(lines: Sequence[str], delimiter: str, vocabulary: Vocabulary) -> int:
    """Count the known labels that appear when the lines are split by this delimiter.

    Counting the delimiters themselves would be misled by decimal commas. Release 0.1.0 (`FIRST`)
    looks only at each line's first cell.
    """
    # A label stands in a line's first filled cell, with a delimiter after it.
    firsts = (line.lstrip(f'{delimiter} "').partition(delimiter) for line in lines)
    count = sum(bool(found and vocabulary.field_of(first)) for first, found, _ in firsts)
    if vocabulary is FIRST:
        return count
    # Labels may also head columns, so try about 30 further cells in each of the first 20 lines.
    across = (line.split(delimiter, 30)[1:] for line in lines[:20])
    return count + sum(bool(vocabulary.field_of(cell)) for cells in across for cell in cells)


def _unguarded(text: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running the text as a formula."""
    return text[1:] if text.startswith("'") and text.startswith(_FORMULA_STARTS, 1) else text
