"""The format in which a party is answered, and making an answer fit it."""

from functools import cache
from hashlib import sha256

import msgspec
from msgspec.structs import replace

from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document
from adapter.core.values.rulebook import Section
from adapter.documents.codec import Codec
from adapter.documents.convert.narrow_layouts import fitted
from adapter.documents.formats.mapping import CIM, Format, Mapping, mapping_for
from adapter.documents.xml.write import Unwritable
from adapter.shipped import shipped


class _Rule(Section, frozen=True, kw_only=True):
    follow: tuple[Kind, ...]
    exceptions: dict[str, dict[Kind, str]] = msgspec.field(default={}, name="except")


@cache
def _rules() -> dict[Kind, _Rule]:
    text = (shipped("mappings") / "answers.toml").read_bytes()
    return msgspec.toml.decode(text, type=dict[Kind, _Rule])


@cache
def answer_formats(sent: Kind, used: Format) -> dict[Kind, Format]:
    """The format of each kind of document that follows from one that a party sent."""
    rule, mapping = _rules().get(sent), mapping_for(sent, used)
    if rule is None or mapping is None:
        return {}
    usual = CIM if mapping.is_default and not mapping.legacy else used
    named = {kind: Format.named(name) for kind, name in rule.exceptions.get(str(used), {}).items()}
    wanted = {kind: named.get(kind, usual) for kind in rule.follow}
    return {kind: one if mapping_for(kind, one) else CIM for kind, one in wanted.items()}


def write_answer(codec: Codec, document: Document, wanted: Format) -> tuple[bytes, Format]:
    """In the format wanted if the document fits it, and otherwise in the default one."""
    mapping = mapping_for(document.kind, wanted) if wanted != CIM else None
    if mapping:
        try:
            answer = fitted(_with_short_quotes(document, mapping), mapping)
            return codec.write(answer, mapping.format), mapping.format
        except Unwritable:
            pass
    mapping = mapping_for(document.kind, CIM)
    assert mapping is not None, "every kind of document exists in CIM"
    return codec.write(fitted(document, mapping)), mapping.format


def _with_short_quotes(document: Document, mapping: Mapping) -> Document:
    """An anomaly report quotes the other side's ids, which its receiver only displays."""
    length = mapping.blocks["document"][0].length
    if document.kind is not Kind.ANOMALY or length is None:
        return document

    def short(text: str) -> str:
        digest = sha256(text.encode()).hexdigest()[:6]
        return text if len(text) <= length else f"{text[: length - 7]}~{digest}"

    series = (
        one
        if one.source_party == document.receiver
        else replace(one, id=short(one.id), source_document=short(one.source_document))
        for one in document.series
    )
    return replace(document, series=tuple(series))
