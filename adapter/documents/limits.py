"""How large a document may be. Each limit is well above real use."""

from typing import NamedTuple

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal

MEBIBYTE = 1 << 20
# A control area schedule of 5,000 quarter-hourly series has about 35 MB.
MAX_BYTES = 64 * MEBIBYTE
# A trader's day of 500 quarter-hourly series has about 4 MB.
MAX_TRADER_BYTES = 16 * MEBIBYTE
# Tags and attributes cost far more memory than their bytes: one is allowed for every so many
# bytes of the size limit.
BYTES_PER_TAG = 12
# The parser's own limit. A document needs 8 levels at most.
MAX_DEPTH = 256
# On one element, and in scope at one. Explaining and canonicalising grow with their squares.
MAX_ATTRIBUTES = MAX_NAMESPACES = 32
MAX_SERIES = 10_000
# For each series that a document may have: its values, counting what curve type A03 leaves out and
# every hour of a band; a table's cells; and the tags and attributes of XML or of a workbook.
STEPS_A_SERIES, CELLS_A_SERIES, TAGS_A_SERIES = 400, 100, 650
# Periods and reasons, where a setting limits the series. Each takes as long as a day of points.
PARTS_A_SERIES = 8
# A workbook's cell takes about twice as long to read as one of CSV.
WORKBOOK_CELLS_A_SERIES = 60
MAX_PERIOD_DAYS = 3 * 366
# A table's rows times its columns. A year has 35,136 quarter-hours at most.
MAX_CELLS = MAX_SERIES * CELLS_A_SERIES
MAX_ROWS = 40_000
MAX_WORKBOOK_PARTS = 1000


def require_within(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise Refusal(
            ReasonCode.UNREADABLE, f"The document has more than {limit:,} {what}, the limit."
        )


class Extent(NamedTuple):
    """How much one sender's document may hold, and the setting that says so, if one does."""

    series: int = MAX_SERIES
    setting: str = ""

    def require(self, count: int, what: str, a_series: int = 1) -> None:
        if self.setting and count > self.series * a_series:
            raise Refusal(
                ReasonCode.UNREADABLE,
                f"The document has more than {self.series * a_series:,} {what}, the limit by the "
                f"node's setting {self.setting}.",
            )
        require_within(count, self.series * a_series, what)

    def require_workbook_cells(self, area: int) -> None:
        each = WORKBOOK_CELLS_A_SERIES if self.setting else CELLS_A_SERIES
        self.require(area, "cells, counting the empty ones up to the last", each)
