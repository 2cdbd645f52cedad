"""Whether a document that was sent says what the rules make of its cause, in whatever words."""

import csv
import re

import msgspec
from msgspec.structs import replace

from adapter.archive import enveloped
from adapter.archive.entry import Entry
from adapter.core.engine.printables import FORMS
from adapter.core.market.model.node_notices import MOVED_GATES
from adapter.core.values.codes import ReasonCode
from adapter.core.values.messages import Document, Reason
from adapter.core.values.wording import substance
from adapter.documents.formats.mapping import Format
from adapter.documents.xml.write import Unwritable
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.deciding.filing import describe
from adapter.service.replay.rereading import arrival_of

_MARKUP = re.compile(r"<style>.*?</style>|<[^>]*>", re.DOTALL)
_AMOUNT = re.compile(r"-?\d[\d,]*\.\d\d\b")
# Account numbers, dates, and codes such as an EIC, a CAI or a hash.
_NAME = re.compile(r"\b[A-Z]{2}\d\d(?: \w{1,4}){3,8}\b|\b(?=[\w-]*\d)\w[\w-]{9,}")


def is_letter(correspondence: Correspondence, document: Document, sent: Entry, body: bytes) -> bool:
    stated = describe(document) | {"party": document.receiver}
    if any(getattr(sent, name) != value for name, value in stated.items()):
        return False
    try:
        written = correspondence.write(document, Format.named(sent.format)).body
        if written == body:
            return True
        if document.kind in FORMS:
            return _facts(sent.format, written) == _facts(sent.format, body)
    except (Unwritable, ValueError, csv.Error):
        return False
    ours, theirs = (
        correspondence.read_or_refuse(arrival_of(sent, one))
        for one in (written, enveloped.without_signature(body))
    )
    if ours.refusal or theirs.refusal or not (ours.document and theirs.document):
        return False
    return decided_in(ours.document) == decided_in(theirs.document)


def decided_in(document: Document) -> object:
    series = tuple(replace(one, reasons=_codes(one.reasons)) for one in document.series)
    gates = [notice[0] for notice in MOVED_GATES.find_in(document)]
    return substance(replace(document, series=series, reasons=_codes(document.reasons))), gates


def _codes(reasons: tuple[Reason, ...]) -> tuple[Reason, ...]:
    """How many sentences a cause takes is wording, and so is mere information."""
    return tuple(map(Reason, sorted({one.code for one in reasons} - {ReasonCode.INFORMATION})))


def _facts(form: str, paper: bytes) -> object:
    if form == "json":
        bill = msgspec.json.decode(paper, type=dict[str, object])
        lines = msgspec.convert(bill.get("lines"), list[dict[str, object]])
        return bill | {"lines": [line | {"text": ""} for line in lines]}
    text = paper.decode("utf-8-sig")
    if form == "csv":
        return [row | {"text": ""} for row in csv.DictReader(text.splitlines(keepends=True))]
    text = _MARKUP.sub(" ", text)
    return _AMOUNT.findall(text), set(_NAME.findall(text))
