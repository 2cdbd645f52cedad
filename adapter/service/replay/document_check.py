"""Checking that a document which the node sent matches the one that a replay produces.

Only what was decided is compared. Wording may differ, since any release may improve it.
"""

import csv
import re

import msgspec
from msgspec.structs import replace

from adapter.archive import enveloped
from adapter.archive.entry import Entry
from adapter.core.engine.printables import FORMS
from adapter.core.market.model.node_notices import CONFIRMED, CONFIRMED_MW, MOVED_GATES
from adapter.core.values.codes import ReasonCode
from adapter.core.values.messages import Document, Reason
from adapter.core.values.wording import without_wording
from adapter.documents.formats.mapping import Format
from adapter.documents.xml.write import Unwritable
from adapter.service.deciding.message_io import MessageIO
from adapter.service.deciding.tagging import entry_fields_of
from adapter.service.replay.rereading import arrival_of

_MARKUP = re.compile(r"<style>.*?</style>|<[^>]*>", re.DOTALL)
# An amount of money, such as -1,234.50.
_AMOUNT = re.compile(r"-?\d[\d,]*\.\d\d\b")
# Either an IBAN in groups, such as "HU42 1177 3016 1111", or a word of ten or more characters with
# a digit in it (the look-ahead), such as a date, an EIC, a CAI or a hash.
_IDENTIFIER = re.compile(r"\b[A-Z]{2}\d\d(?: \w{1,4}){3,8}\b|\b(?=[\w-]*\d)\w[\w-]{9,}")


def matches_sent(message_io: MessageIO, document: Document, sent: Entry, body: bytes) -> bool:
    """Whether the outgoing entry `sent`, with the bytes `body`, says what `document` says."""
    expected_fields = entry_fields_of(document) | {"party": document.receiver}
    if any(getattr(sent, name) != value for name, value in expected_fields.items()):
        return False
    try:
        written = message_io.write(document, Format.named(sent.format)).body
        if written == body:
            return True
        if document.kind in FORMS:  # a bill or memo, which cannot be parsed back
            return _facts(sent.format, written) == _facts(sent.format, body)
    except (Unwritable, ValueError, csv.Error):
        return False
    # The bytes differ, perhaps only in wording. So parse both, and compare what they say.
    replayed, journaled = (
        message_io.read_or_refuse(arrival_of(sent, content))
        for content in (written, enveloped.without_signature(body))
    )
    if replayed.refusal or journaled.refusal or not (replayed.document and journaled.document):
        return False
    return decided_content(replayed.document) == decided_content(journaled.document)


def decided_content(document: Document) -> object:
    """Return a value that is equal for two documents if they differ only in wording."""
    series = tuple(
        replace(time_series, reasons=_reason_codes(time_series.reasons))
        for time_series in document.series
    )
    # Moved gates and confirmed values are stated in reasons' texts, so those are not mere wording.
    forms = MOVED_GATES, CONFIRMED, CONFIRMED_MW
    notices = [match.group() for form in forms for match in form.find_in(document)]
    reduced = replace(document, series=series, reasons=_reason_codes(document.reasons))
    return without_wording(reduced), notices


def _reason_codes(reasons: tuple[Reason, ...]) -> tuple[Reason, ...]:
    """Reduce reasons to their distinct codes, without texts and without INFORMATION.

    How many sentences explain a code is a matter of wording, and so is a merely informative reason.
    """
    return tuple(
        map(Reason, sorted({reason.code for reason in reasons} - {ReasonCode.INFORMATION}))
    )


def _facts(form: str, rendered: bytes) -> object:
    """Return the content of a rendered bill or memo without its wording.

    Of JSON and CSV, that is all but each line's text. Of HTML, it is the amounts and identifiers.
    """
    if form == "json":
        bill = msgspec.json.decode(rendered, type=dict[str, object])
        lines = msgspec.convert(bill.get("lines"), list[dict[str, object]])
        return bill | {"lines": [line | {"text": ""} for line in lines]}
    text = rendered.decode("utf-8-sig")
    if form == "csv":
        return [row | {"text": ""} for row in csv.DictReader(text.splitlines(keepends=True))]
    text = _MARKUP.sub(" ", text)
    return _AMOUNT.findall(text), set(_IDENTIFIER.findall(text))
