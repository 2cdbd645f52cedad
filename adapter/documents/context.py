"""What reading a file starts from, and what it gives."""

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
    """What is known of a file from outside. A table takes from it what it does not state."""

    sender: str = ""
    receiver: str = ""
    from_tso: bool = False
    received: datetime | None = None
    # The out area and in area of each direction, such as HU-HR.
    directions: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    # The receiver's own area.
    home: str = ""
    max_bytes: int = MAX_BYTES
    extent: Extent = field(default_factory=Extent)
    # A file that has been taken out of another may hold no further one.
    is_inner: bool = False


@dataclass(frozen=True)
class Layout:
    """Where a table has its values. Rows and columns count from 0."""

    # By series id; a bid's price is in the next column.
    columns: Mapping[str, int]
    rows: Mapping[Interval, int]
    # Where the file has each of these cells, if it is laid out otherwise.
    origins: Mapping[tuple[int, int], tuple[int, int]] = field(default_factory=dict)


@dataclass(frozen=True)
class Reading:
    """If there is a refusal, `document` holds as much of the header as could be read."""

    document: Document | None
    format: Format | None = None
    refusal: Refusal | None = None
    # What was assumed or passed over in order to read the file.
    warnings: tuple[Reason, ...] = ()
    # The series of a refused file as far as they could be read, for finding its other faults.
    salvaged: tuple[TimeSeries, ...] = ()
    layout: Layout | None = None
    gzipped: bool = False
    # What else the document came in, if anything.
    wrapping: Literal["", "xml", "zip"] = ""

    @property
    def whole(self) -> Document | None:
        """The document with every series that could be read, even if it is refused."""
        if self.document and self.salvaged:
            return replace(self.document, series=self.salvaged)
        return self.document

    def received_at(self, stamp: datetime) -> "Reading":
        """A table that does not say when it was made is dated by its arrival."""
        if self.format not in TABLES or self.document is None or self.document.created:
            return self
        dated = replace(self.document, created=stamp.replace(microsecond=0))
        return dataclasses.replace(self, document=dated)
