"""Parsing a file into a document, as an earlier release did.

This module keeps only the order in which those releases took the steps of reading. The XML helpers
that carry the steps out are the current ones. The amendments in the given conventions tell which
release to follow:

- `UNWRAPPING`: a document is also read out of a zip file, a SOAP body or a compressed payload.
- `EVERY_CELL`: a table's every cell is understood, warned of or refused.
- `FIRST_FAULTS`: a very large document is read only up to its first faults, and one with too many
  attributes or namespaces on an element is refused.
- `FEW_PARTS`: the number of a trader's periods and reasons (its *parts*) is limited.

`context.extent` is the number of series that the sender may have, from which other limits follow.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import msgspec

from adapter.core.engine.amendments import (
    EVERY_CELL,
    FEW_PARTS,
    FIRST_FAULTS,
    UNWRAPPING,
    Amendment,
)
from adapter.core.engine.conventions import Conventions
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Reason, TimeSeries
from adapter.documents.context import Context, Reading
from adapter.documents.formats.mapping import Mapping
from adapter.documents.unpack import GZIP_MARK, is_xml, one_file_in, unpacked
from adapter.documents.xml.folding import Folded, fold
from adapter.documents.xml.names import leaving_no_names
from adapter.documents.xml.parse import (
    Element,
    count_tags,
    parse,
    require_few_tags,
    require_plain_elements,
    require_tags_within,
)
from adapter.documents.xml.periods import Budget
from adapter.documents.xml.read import Reader
from adapter.documents.xml.recognise import recognise
from adapter.documents.xml.slices import slices
from adapter.documents.xml.validate.schema import Validator
from adapter.documents.xml.wrappings import (
    compressed_in,
    is_compressed,
    is_message,
    out_of_soap,
    unwrapped,
)
from adapter.service.old_releases.tables.read import read_table

# The series are counted as the root's children, less this allowance for the header's elements.
_MAX_OTHER_CHILDREN = 1000
# A faulty document above this size in bytes is not read again as a whole to list all its faults.
_MAX_READ_TWICE = 4 << 20
# The start tag of a series, such as <ScheduleTimeSeries>, at which these releases cut a large
# document into slices. The current reader's pattern also knows an anomaly report's series wrapper.
_SERIES_TAG = re.compile(rb"<([\w.:-]{0,60}TimeSeries)>")


class OldReader:
    def __init__(self, conventions: Conventions, official_schemas: Path | None) -> None:
        self._amendments = conventions.amendments
        self._codes = conventions.codes
        self._validator = Validator(official_schemas)
        self._readers: dict[Mapping, Reader] = {}

    def _amended(self, amendment: Amendment) -> bool:
        return amendment.name in self._amendments

    def read(self, data: bytes, context: Context) -> Reading:
        """Read XML, CSV or a workbook, each also in gzip or zip. Bad input never raises."""
        try:
            # This calls `_read_plain` on a thread that is replaced now and then, since lxml never
            # frees the element names that a thread has parsed.
            reading = leaving_no_names(self._read_plain, unpacked(data, context.max_bytes), context)
        except Refusal as refusal:
            reading = Reading(None, None, refusal)  # It has no document and no format.
        if context.received:
            # A table that states no time of creation gets that of its arrival.
            reading = reading.received_at(context.received)
        return replace(reading, gzipped=True) if data.startswith(GZIP_MARK) else reading

    def _read_plain(self, data: bytes, context: Context) -> Reading:
        """Read a file from which any gzip has been removed."""
        # Only one wrapping is removed: `is_inner` says that the file has come out of one already.
        unwraps = self._amended(UNWRAPPING) and not context.is_inner
        if unwraps and (inner := one_file_in(data, context.max_bytes)) is not None:
            reading = self.read(inner, replace(context, is_inner=True))
            # `gzipped` and `wrapping` describe the outer file, whatever was inside it.
            return replace(reading, gzipped=False, wrapping="zip")
        if not is_xml(data):
            return read_table(data, context, self._amended(EVERY_CELL))
        require_tags_within(context.extent, data)
        return self._read_in_slices(data, context) or self._read_xml(
            data, context, Budget(context.extent)
        )

    def _read_in_slices(self, data: bytes, context: Context) -> Reading | None:
        """Read a large XML document a few series at a time, to save memory.

        Return None if it is not sliced or anything is wrong. The caller then reads it as a whole,
        which names the fault and its line.
        """
        first_header, budget = None, Budget(context.extent)
        series: list[TimeSeries] = []
        for part in slices(data, _SERIES_TAG):
            try:
                if first_header is None:  # At the first slice, check the whole document's size.
                    require_few_tags(data, context.max_bytes)
                reading = self._read_xml(part.data, context, budget)
            except Refusal:
                return None
            document = reading.document
            if reading.refusal and len(data) > _MAX_READ_TWICE and self._amended(FIRST_FAULTS):
                # `on_its_lines` pads the slice so that its lines are numbered as in the whole.
                return self._first_faults(part.on_its_lines(data), context, reading)
            # `part.series` is how many series were counted in the slice's bytes when it was cut.
            if reading.refusal or not document or len(document.series) != part.series:
                return None
            # Every slice repeats the document's header, which must read the same in all.
            header = replace(reading, document=msgspec.structs.replace(document, series=()))
            first_header = first_header or header
            series += document.series
            if header != first_header or len(series) > context.extent.series:
                return None
        if not (first_header and first_header.document):
            return None
        return replace(
            first_header, document=msgspec.structs.replace(first_header.document, series=(*series,))
        )

    def _first_faults(self, part: bytes, context: Context, found: Reading) -> Reading:
        """Refuse a large document with only the faults of its first faulty slice, `part`.

        `found` is the refused reading of that slice. The slice is read again, with a fresh budget,
        to get the right line numbers. If it now passes, it had only exceeded a limit together with
        the earlier slices, and the refusal in `found` is used.
        """
        again = self._read_tree(part, context, Budget(context.extent))
        refusal = again.refusal or found.refusal
        assert refusal is not None
        first, *more = refusal.reasons
        rest = Reason(
            ReasonCode.INFORMATION, "The document is large, so later faults are not listed."
        )
        return replace(found, refusal=Refusal(first.code, first.text, *more, rest), salvaged=())

    def _read_xml(self, data: bytes, context: Context, budget: Budget) -> Reading:
        """Read XML in the fast *folded* form, which skips runs of like points, or else in full.

        After any fault the original bytes are read in full, so that its line can be reported.
        `budget` counts the values and parts against their limits.
        """
        require_few_tags(data, context.max_bytes)
        # If the folded attempt fails, what it has counted is undone.
        spent = budget.values, budget.parts
        if folded := fold(data):
            with suppress(Refusal):
                reading = self._read_tree(folded.data, context, budget, folded)
                # `is_unfolded` says that the reader has put every skipped run of points back.
                if folded.is_unfolded and not reading.refusal:
                    return reading
        budget.values, budget.parts = spent
        return self._read_tree(data, context, budget)

    def _read_tree(
        self, data: bytes, context: Context, budget: Budget, folded: Folded | None = None
    ) -> Reading:
        """Parse XML, take it out of any SOAP envelope or message wrapper, and read it."""
        unwraps = self._amended(UNWRAPPING) and not context.is_inner
        # The `faithful` parser allows very long texts, which only a compressed payload needs.
        outer = parse(data, context.max_bytes, faithful=unwraps and is_compressed(data))
        if self._amended(FIRST_FAULTS):
            require_plain_elements(outer, data)  # Limits each element's attributes and namespaces.
        # Every release took a document out of an IEC 61968-100 message, which `unwrapped` does.
        if not unwraps:
            return self._read_root(unwrapped(outer), data, context, budget, folded)
        root = out_of_soap(outer)
        if (packed := compressed_in(root)) is not None:
            reading = self.read(packed, replace(context, is_inner=True))
        else:
            reading = self._read_root(unwrapped(root), data, context, budget, folded)
        wrapped = root is not outer or is_message(root)
        return replace(reading, gzipped=False, wrapping="xml") if wrapped else reading

    def _read_root(
        self, root: Element, data: bytes, context: Context, budget: Budget, folded: Folded | None
    ) -> Reading:
        """Recognise, validate and read the document. Of a faulty one, keep what can be read."""
        mapping = recognise(root)
        if mapping not in self._readers:
            self._readers[mapping] = Reader(mapping, self._codes.get(mapping.kind, {}))
        reader = self._readers[mapping]
        series: tuple[TimeSeries, ...] = ()
        try:
            context.extent.require(len(root) - _MAX_OTHER_CHILDREN, "series")
            # `extent.setting` is set if a setting limits this sender's series, as for a trader.
            if context.extent.setting and self._amended(FEW_PARTS):
                budget.spend_parts(reader.count_parts(root))
            self._validator.check(mapping, root, count_tags(data))
            faults = Faults()
            document = reader.read(root, faults, budget, folded)
            series = document.series
            faults.refuse_if_any()
            return Reading(document, mapping.format)
        except Refusal as refusal:
            return Reading(reader.header(root), mapping.format, refusal, salvaged=series)
