"""The limits on a document's size. Each is well above real use.

A constant such as `CELLS_A_SERIES` is an allowance per series. Multiplied by the number of series
that the sender may have, it limits the document as a whole.
"""

from typing import NamedTuple

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal

MEBIBYTE = 1 << 20
# A control area schedule of 5,000 quarter-hourly series has about 35 MB.
MAX_BYTES = 64 * MEBIBYTE
# A trader's day of 500 quarter-hourly series has about 4 MB.
MAX_TRADER_BYTES = 16 * MEBIBYTE
# Tags and attributes cost far more memory than their bytes, so their number is limited too. A
# document may have one for every so many bytes of its size limit.
BYTES_PER_TAG = 12
# The XML parser's own limit on nesting. A document needs 8 levels at most.
MAX_DEPTH = 256
# The attributes on one element, and the namespaces in scope at one element. The time to explain a
# schema fault or to canonicalise for a signature grows with the square of these numbers.
MAX_ATTRIBUTES = MAX_NAMESPACES = 32
MAX_SERIES = 10_000
# Time steps once they are filled in: curve type A03 omits each point that repeats the one before,
# and a step of several hours counts once for each hour.
STEPS_A_SERIES = 400
CELLS_A_SERIES = 100
# Tags and attributes, of an XML document or of the XML inside a workbook.
TAGS_A_SERIES = 650
# Periods and reasons. Each takes as long to read as a day of points. They are counted only for a
# sender whose number of series is limited by one of the node's settings, as a trader's is.
PARTS_A_SERIES = 8
# For such a sender, this replaces `CELLS_A_SERIES` in a workbook, whose cells take about twice as
# long to read as those of CSV.
WORKBOOK_CELLS_A_SERIES = 60
MAX_PERIOD_DAYS = 3 * 366
# A table's rows times its columns.
MAX_CELLS = MAX_SERIES * CELLS_A_SERIES
# A year has 35,136 quarter-hours at most.
MAX_ROWS = 40_000
# The files in a zip file, such as an xlsx workbook.
MAX_WORKBOOK_PARTS = 1000


def require_within(count: int, limit: int, what: str) -> None:
    """Refuse the document if `count` exceeds `limit`. `what` names the things counted."""
    if count > limit:
        raise Refusal(
            ReasonCode.UNREADABLE, f"The document has more than {limit:,} {what}, the limit."
        )


class Extent(NamedTuple):
    """The number of series that a sender's document may have, from which other limits follow.

    `setting` names the node's setting that gives the number; it is empty for the built-in limit.
    """

    series: int = MAX_SERIES
    setting: str = ""

    def require(self, count: int, what: str, a_series: int = 1) -> None:
        """Refuse the document if `count` exceeds the allowed series times `a_series`.

        `a_series` is the allowance per series, and `what` names the things counted.
        """
        if self.setting and count > self.series * a_series:
            raise Refusal(
                ReasonCode.UNREADABLE,
                f"The document has more than {self.series * a_series:,} {what}, the limit by the "
                f"node's setting {self.setting}.",
            )
        # Without a setting the check is the same, but its message names none.
        require_within(count, self.series * a_series, what)

    def require_workbook_cells(self, area: int) -> None:
        """Refuse a workbook if `area`, the rows times columns of all its sheets, is too large."""
        each = WORKBOOK_CELLS_A_SERIES if self.setting else CELLS_A_SERIES
        self.require(area, "cells, counting the empty ones up to the last", each)
