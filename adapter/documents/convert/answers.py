"""Choosing the format in which a party is answered, and writing an answer in that format.

A format is a dialect (CIM, or the *legacy* ESS and ECAN) with a version. `CIM` alone means the
default version for each kind of document. A `Mapping` is one kind's XML layout in one format.
"""

from functools import cache
from hashlib import sha256

import msgspec
from msgspec.structs import replace

from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document
from adapter.core.values.sections import Section
from adapter.documents.codec import Codec
from adapter.documents.convert.narrow_layouts import fit_to_mapping
from adapter.documents.formats.mapping import CIM, Format, Mapping, mapping_for
from adapter.documents.xml.write import Unwritable
from adapter.shipped import shipped


class _Rule(Section, frozen=True, kw_only=True):
    """The entry in mappings/answers.toml for one kind of document that a party may send."""

    # The kinds of document that the party then gets in the format that it used.
    follow: tuple[Kind, ...]
    # By the format that it used: the kinds that it gets in another format, and that format.
    exceptions: dict[str, dict[Kind, str]] = msgspec.field(default={}, name="except")


@cache
def _rules() -> dict[Kind, _Rule]:
    text = (shipped("mappings") / "answers.toml").read_bytes()
    return msgspec.toml.decode(text, type=dict[Kind, _Rule])


@cache
def answer_formats(sent: Kind, used: Format) -> dict[Kind, Format]:
    """Return the format for each kind of answer to a party that sent this kind in this format."""
    rule, mapping = _rules().get(sent), mapping_for(sent, used)
    if rule is None or mapping is None:
        return {}
    # A party that uses CIM's default version gets each answer in that answer's own default version.
    usual = CIM if mapping.is_default and not mapping.legacy else used
    named = {kind: Format.named(name) for kind, name in rule.exceptions.get(str(used), {}).items()}
    wanted = {kind: named.get(kind, usual) for kind in rule.follow}
    return {
        kind: format_ if mapping_for(kind, format_) else CIM for kind, format_ in wanted.items()
    }


def write_answer(codec: Codec, document: Document, wanted: Format) -> tuple[bytes, Format]:
    """Return the document's bytes and their format: the wanted one if it fits, or else CIM."""
    mapping = mapping_for(document.kind, wanted) if wanted != CIM else None
    if mapping:
        try:
            answer = fit_to_mapping(_with_short_foreign_ids(document, mapping), mapping)
            return codec.write(answer, mapping.format), mapping.format
        except Unwritable:
            pass  # Fall back on CIM.
    mapping = mapping_for(document.kind, CIM)
    assert mapping is not None, "every kind of document exists in CIM"
    return codec.write(fit_to_mapping(document, mapping)), mapping.format


def _with_short_foreign_ids(document: Document, mapping: Mapping) -> Document:
    """Return an anomaly report with the counterpart's ids shortened to fit the format.

    Such a report quotes series from the receiver's documents and from its counterpart's. The
    receiver only displays the counterpart's ids, so it is safe to change them. Its own ids stay as
    they are, and so does any other kind of document.
    """
    # The document's first field is its id, and all ids of a format have the same length.
    length = mapping.blocks["document"][0].length
    if document.kind is not Kind.ANOMALY or length is None:
        return document

    def short(text: str) -> str:
        suffix = "~" + sha256(text.encode()).hexdigest()[:6]
        return text if len(text) <= length else text[: length - len(suffix)] + suffix

    shortened = (
        series
        if series.source_party == document.receiver
        else replace(series, id=short(series.id), source_document=short(series.source_document))
        for series in document.series
    )
    return replace(document, series=tuple(shortened))
