"""Cutting a large XML document into small ones, each with the same header and some of the series.

A tree takes ten times the memory of its bytes, and a large one must be validated as a stream, which
is slower. The cuts are made in the bytes, without parsing, so the caller must check them.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

SLICE_BYTES = 1 << 18
# The most that may stand before the first series, and after the last.
_MAX_FRAME_BYTES = 1 << 14
# The start of the element that holds one series. An anomaly report wraps each series in an element
# of its own, which must be found even if it has attributes, or the cut would fall inside it.
_SERIES_TAG = re.compile(rb"<([\w.:-]{0,60}(?:TimeSeries(?=>)|Anomaly_MarketDocument(?=[\s>])))")
# In a comment, CDATA, a DOCTYPE or an instruction, text may look like a tag.
_NOT_A_TAG = re.compile(rb"<[!?]")
# The opening <?xml ...?>, which is the one such construct that does no harm.
_DECLARATION = re.compile(rb"[^<]*<\?xml\s[^<>]*>")


class Slice(NamedTuple):
    """A complete small document: the header, some of the series, and whatever follows the last."""

    data: bytes
    # The cut is sound only if reading finds this many series, and the same header in every slice.
    series: int
    # The byte at which its series begin in `data`.
    offset: int
    # The byte at which they begin in the whole document.
    start: int

    def on_its_lines(self, whole: bytes) -> bytes:
        """Return the slice padded with blank lines, so that its series keep their line numbers."""
        # In the whole document, the earlier slices' series lie between these two bytes.
        lines = whole.count(b"\n", self.offset, self.start)
        return self.data[: self.offset] + b"\n" * lines + self.data[self.offset :]


def slices(data: bytes, series_tag: re.Pattern[bytes] = _SERIES_TAG) -> Iterator[Slice]:
    """Yield the slices; none if the document is small, or its bytes do not show where to cut."""
    if len(data) < 4 * SLICE_BYTES or not (first := series_tag.search(data, 0, _MAX_FRAME_BYTES)):
        return
    closing = b"</%s>" % first[1]
    start, last = first.start(), data.rfind(closing, -_MAX_FRAME_BYTES)
    head, tail = data[:start], data[last + len(closing) :]
    declaration = _DECLARATION.match(head)
    # Give up if no series ends near the document's end, or if the head or the tail holds a series
    # of another name, which every slice would repeat.
    if last < start or b"TimeSeries" in head + tail:
        return
    # If a SOAP Body begins or ends among the series, slicing could bring series from outside it,
    # which no signature covers, into the document.
    if b"Envelope" in head and data.find(b"Body", start, last) >= 0:
        return
    if _has_other_than_tags(data, declaration.end() if declaration else 0):
        return
    while start <= last:
        end = data.index(closing, min(start + SLICE_BYTES, last)) + len(closing)
        yield Slice(
            head + data[start:end] + tail, data.count(closing, start, end), len(head), start
        )
        start = end


def _has_other_than_tags(data: bytes, start: int) -> bool:
    # Looking for a single byte is a hundred times faster than the pattern, and most have neither.
    has_mark = data.find(b"!", start) >= 0 or data.find(b"?", start) >= 0
    return has_mark and _NOT_A_TAG.search(data, start) is not None
