"""A large XML document as several small ones, each with the same header and some of the series.

A tree takes ten times the memory of its bytes, and a large one must be validated the slow way.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

SLICE_BYTES = 1 << 18
_MAX_FRAME_BYTES = 1 << 14
_FIRST_SERIES = re.compile(rb"<([\w.:-]{0,60}TimeSeries)>")
# In a comment, CDATA, a DOCTYPE or an instruction, text may look like a tag.
_NOT_A_TAG = re.compile(rb"<[!?]")
_DECLARATION = re.compile(rb"[^<]*<\?xml\s[^<>]*>")


class Slice(NamedTuple):
    data: bytes
    # The cut is sound only if reading finds this many series, and the same header in every slice.
    series: int
    # Where its series begin, in itself and in the whole document.
    offset: int
    start: int

    def on_its_lines(self, whole: bytes) -> bytes:
        """With blank lines in place of the series before it."""
        lines = whole.count(b"\n", self.offset, self.start)
        return self.data[: self.offset] + b"\n" * lines + self.data[self.offset :]


def slices(data: bytes) -> Iterator[Slice]:
    """None at all where the document is small, or its bytes alone do not show where to cut."""
    if len(data) < 4 * SLICE_BYTES or not (
        first := _FIRST_SERIES.search(data, 0, _MAX_FRAME_BYTES)
    ):
        return
    closing = b"</%s>" % first[1]
    start, last = first.start(), data.rfind(closing, -_MAX_FRAME_BYTES)
    head, tail = data[:start], data[last + len(closing) :]
    declaration = _DECLARATION.match(head)
    if last < start or b"TimeSeries" in head + tail:
        return
    # The series must not reach out of a SOAP Body, where no signature would cover them.
    if b"Envelope" in head and data.find(b"Body", start, last) >= 0:
        return
    if _NOT_A_TAG.search(data, declaration.end() if declaration else 0):
        return
    while start <= last:
        end = data.index(closing, min(start + SLICE_BYTES, last)) + len(closing)
        yield Slice(
            head + data[start:end] + tail, data.count(closing, start, end), len(head), start
        )
        start = end
