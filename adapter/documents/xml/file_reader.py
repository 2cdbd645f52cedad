"""Reading an XML file: one fast attempt and, if anything is amiss, one plain pass.

The fast attempt saves memory by cutting a large document into *slices*, each a small document with
the same header and some of the series (`slices.py`). It saves time by *folding*: each run of points
that are spelled alike is replaced by a placeholder before the parsing, and its values are put back
afterwards (`folding.py`). Both shift the lines, so the fast attempt cannot say where a fault lies.
The plain pass reads the bytes as they came, and names each fault with its line.

`context.extent` is the limit on a document's series, from which its other limits follow. A `Budget`
counts how much of those limits has been used.
"""

from collections.abc import Callable
from collections.abc import Mapping as Table
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import msgspec

from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Reason, TimeSeries
from adapter.documents.context import Context, Reading
from adapter.documents.formats.mapping import Mapping
from adapter.documents.limits import MEBIBYTE
from adapter.documents.xml.folding import Folded, fold
from adapter.documents.xml.parse import (
    Element,
    count_tags,
    parse,
    require_few_tags,
    require_plain_elements,
    require_tags_within,
)
from adapter.documents.xml.periods import Budget
from adapter.documents.xml.read import Codes, Reader
from adapter.documents.xml.recognise import recognise
from adapter.documents.xml.slices import Slice, slices
from adapter.documents.xml.validate.schema import Validator
from adapter.documents.xml.wrappings import (
    compressed_in,
    is_compressed,
    is_message,
    out_of_soap,
    unwrapped,
)

# A sound root element has fewer children than this besides its series. So a document whose root has
# more children than this plus the limit on series can be refused before any series is read.
_MAX_OTHER_CHILDREN = 1000
# Above this size the plain pass reads only the first faulty slice, since the whole tree would
# occupy a worker process for too long.
_MAX_BYTES_FOR_ALL_FAULTS = 4 * MEBIBYTE


class _Result(NamedTuple):
    """The reading of a file or a slice, and what it and all earlier slices used of the limits."""

    reading: Reading
    spent: Budget


class _FaultySlice(NamedTuple):
    """The first refused slice of a document that is too large to be read again as a whole."""

    part: Slice
    reading: Reading


class XmlFileReader:
    """A reader of XML files in every known format. Threads may share it.

    `read_packed` reads a file that an IEC 61968-100 message carries in base64, which need not be
    XML.
    """

    def __init__(
        self,
        official_schemas: Path | None,
        codes: Table[Kind, Codes],
        read_packed: Callable[[bytes, Context], Reading],
    ) -> None:
        self._validator = Validator(official_schemas)
        self._codes = codes
        self._read_packed = read_packed
        self._tree_readers: dict[Mapping, Reader] = {}

    def read(self, data: bytes, context: Context) -> Reading:
        """Return the reading of the file.

        Call this only inside `leaving_no_names`, which runs it on a thread that is replaced from
        time to time to free lxml's memory. A fault that is found before the kind of document is
        known is raised as a `Refusal`.
        """
        # The number of tags is limited both by the series allowed and by the bytes allowed.
        require_tags_within(context.extent, data)
        require_few_tags(data, context.max_bytes)
        attempt = self._try_fast(data, context)
        if isinstance(attempt, Reading):
            return attempt
        if isinstance(attempt, _FaultySlice):
            return self._name_faults_of_slice(attempt, data, context)
        return self._read_tree(data, context, Budget(context.extent)).reading

    def _try_fast(self, data: bytes, context: Context) -> Reading | _FaultySlice | None:
        """Return the reading of a sound document, or the faulty slice of a very large one.

        None means that the plain pass must read the whole file, which may yet prove sound.
        """
        if sliced := self._read_slices(data, context):
            return sliced
        folded = self._read_folded(data, context, Budget(context.extent))
        return folded.reading if folded else None

    def _read_slices(self, data: bytes, context: Context) -> Reading | _FaultySlice | None:
        """Read the slices in turn and join their series. The result is as for `_try_fast`."""
        header: Reading | None = None
        series: list[TimeSeries] = []
        spent = Budget(context.extent)
        for part in slices(data):
            try:
                # Even sound points cannot always be folded. Only this slice is then parsed in full,
                # which takes far less memory than the plain pass over the whole document.
                folded = self._read_folded(part.data, context, spent)
                reading, spent = folded or self._read_tree(part.data, context, spent)
            except Refusal:
                return None
            if reading.refusal:
                is_very_large = len(data) > _MAX_BYTES_FOR_ALL_FAULTS
                return _FaultySlice(part, reading) if is_very_large else None
            # The slice was cut out without parsing. The cut is right only if reading finds as many
            # series as were counted while cutting, which is `part.series`.
            if not reading.document or len(reading.document.series) != part.series:
                return None
            # A reading without its series is its header, which must be the same in every slice.
            header = header or _with_series(reading, ())
            series += reading.document.series
            if _with_series(reading, ()) != header or len(series) > context.extent.series:
                return None
        return _with_series(header, tuple(series)) if header else None

    def _read_folded(self, data: bytes, context: Context, spent: Budget) -> _Result | None:
        """Read a file or a slice with its points folded. Return None unless that fully succeeds."""
        if folded := fold(data):
            with suppress(Refusal):
                result = self._read_tree(folded.data, context, spent, folded)
                # `is_unfolded` says that the reader has put back every run of points.
                if folded.is_unfolded and not result.reading.refusal:
                    return result
        return None

    def _name_faults_of_slice(self, faulty: _FaultySlice, data: bytes, context: Context) -> Reading:
        """Return the document's refusal, with the faults of this one slice.

        The slice is read again, padded with blank lines so that its series have the same line
        numbers as in the file.
        """
        alone = self._read_tree(faulty.part.on_its_lines(data), context, Budget(context.extent))
        # If the slice is sound by itself, it was refused because the slices together exceed a
        # limit, and that first refusal stands.
        refusal = alone.reading.refusal or faulty.reading.refusal
        assert refusal is not None
        first, *more = refusal.reasons
        notice = Reason(
            ReasonCode.INFORMATION, "The document is large, so later faults are not listed."
        )
        refusal = Refusal(first.code, first.text, *more, notice)
        # `salvaged` should hold the readable series of the whole file, so this slice's are dropped.
        return replace(faulty.reading, refusal=refusal, salvaged=())

    def _read_tree(
        self, data: bytes, context: Context, spent: Budget, folded: Folded | None = None
    ) -> _Result:
        """Parse the bytes, take the document out of any wrapping, and read it.

        `spent` is what earlier slices have used of the limits, and is not changed. If the bytes
        are folded, `folded` holds the points that were taken out.
        """
        budget = replace(spent)  # a copy
        # A message may carry a packed file as one long base64 text, which only the `faithful`
        # parser accepts. Only the outermost file needs that parser: an inner one, which itself came
        # out of a zip or a message, is not unpacked any further.
        has_huge_text = not context.is_inner and is_compressed(data)
        outer = parse(data, context.max_bytes, faithful=has_huge_text)
        require_plain_elements(outer, data)
        if context.is_inner:
            reading = self._read_document(unwrapped(outer), data, context, budget, folded)
            return _Result(reading, budget)
        root = out_of_soap(outer)
        if (packed := compressed_in(root)) is not None:
            reading = self._read_packed(packed, replace(context, is_inner=True))
        else:
            reading = self._read_document(unwrapped(root), data, context, budget, folded)
        was_in_soap = root is not outer
        if was_in_soap or is_message(root):
            # `gzipped` and `wrapping` describe the outermost file, not a file packed inside it.
            reading = replace(reading, gzipped=False, wrapping="xml")
        return _Result(reading, budget)

    def _read_document(
        self, root: Element, data: bytes, context: Context, budget: Budget, folded: Folded | None
    ) -> Reading:
        """Recognise, validate and read a document's root element, and charge `budget` for it."""
        mapping = recognise(root)
        if mapping not in self._tree_readers:
            self._tree_readers[mapping] = Reader(mapping, self._codes.get(mapping.kind, {}))
        reader = self._tree_readers[mapping]
        series: tuple[TimeSeries, ...] = ()
        try:
            context.extent.require(len(root) - _MAX_OTHER_CHILDREN, "series")
            # `extent.setting` names the node's setting that limits this sender, or is empty under
            # the built-in limit. Only under a setting does the budget also count the parts that are
            # slow to read, such as periods and reasons.
            if context.extent.setting:
                budget.spend_parts(reader.count_parts(root))
            self._validator.check(mapping, root, count_tags(data))
            faults = Faults()
            document = reader.read(root, faults, budget, folded)
            series = document.series
            faults.refuse_if_any()
            return Reading(document, mapping.format)
        except Refusal as refusal:
            return Reading(reader.header(root), mapping.format, refusal, salvaged=series)


def _with_series(reading: Reading, series: tuple[TimeSeries, ...]) -> Reading:
    assert reading.document is not None
    return replace(reading, document=msgspec.structs.replace(reading.document, series=series))
