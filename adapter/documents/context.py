"""The input and the result of reading a file: `Context` and `Reading`."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from msgspec.structs import replace

from adapter.core.values.calendar import Interval
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.documents.formats.mapping import TABLES, Format
from adapter.documents.limits import MAX_BYTES, Extent


@dataclass(frozen=True)
class Context:
    """The facts about a file that come from outside it, and the limits that apply to it.

    A table (CSV or workbook) that omits its sender, receiver or areas takes them from here.
    """

    sender: str = ""
    receiver: str = ""
    # Whether the sender is a TSO. A schedule in a table is then a control area schedule.
    from_tso: bool = False
    received: datetime | None = None
    # The out area and in area of each direction, such as HU-HR.
    directions: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    # The receiver's own area.
    home: str = ""
    max_bytes: int = MAX_BYTES
    # The limit on the number of series, from which the limits on values and cells follow.
    extent: Extent = field(default_factory=Extent)
    # Whether the file was unpacked from a zip file or an IEC 61968-100 message. If so, it is not
    # unpacked any further.
    is_inner: bool = False


@dataclass(frozen=True)
class Layout:
    """The cells in which a table has its values, so that a fault can be traced to its cell.

    Rows and columns count from 0, in the standard layout with a column for each series.
    """

    # The column of MW by series id. A bid's price is in the next column.
    columns: Mapping[str, int]
    # The row of each time step.
    rows: Mapping[Interval, int]
    # If the file has another layout: for each (row, column), where the file has that cell.
    origins: Mapping[tuple[int, int], tuple[int, int]] = field(default_factory=dict)


@dataclass(frozen=True)
class Reading:
    """The result of reading a file: its document, or the refusal that names its faults.

    If there is a refusal, `document` holds as much of the header as could be read, or is None.
    """

    document: Document | None
    format: Format | None = None
    refusal: Refusal | None = None
    # What was assumed or passed over in order to read the file.
    warnings: tuple[Reason, ...] = ()
    # The series of a refused file as far as they could be read, for finding its other faults.
    salvaged: tuple[TimeSeries, ...] = ()
    layout: Layout | None = None
    gzipped: bool = False
    # What the document was wrapped in: a SOAP envelope or IEC message ("xml"), or a zip file.
    wrapping: Literal["", "xml", "zip"] = ""
    # For a table whose only faults are unreadable values: the document with harmless values in
    # those cells, in which a check can find the other faults. It is never decided or journaled.
    stand_in: Document | None = field(default=None, compare=False)

    @property
    def whole(self) -> Document | None:
        """The document with every series that could be read, even if it is refused."""
        if self.document and self.salvaged:
            return replace(self.document, series=self.salvaged)
        return self.document

    def received_at(self, stamp: datetime) -> "Reading":
        """Return the reading with `stamp` as its creation time, if it is a table that has none."""
        if self.format not in TABLES or self.document is None or self.document.created:
            return self
        created = stamp.replace(microsecond=0)
        return dataclasses.replace(
            self,
            document=replace(self.document, created=created),
            stand_in=self.stand_in and replace(self.stand_in, created=created),
        )
