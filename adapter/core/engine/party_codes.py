"""The codes in which each party writes and is written to. The rules know only their own."""

from collections.abc import Mapping
from typing import ClassVar, TypeVar

from msgspec.structs import replace

from adapter.core.engine.records import Record
from adapter.core.values.codes import Business, Kind, MarketRole
from adapter.core.values.messages import Document, Reason, TimeSeries

Coded = TypeVar("Coded", Document, TimeSeries)
# By field, the code that takes the place of each other.
Table = Mapping[str, Mapping[str, str]]
DOCUMENT_FIELDS = "type", "process", "sender_role", "receiver_role", "subject_role", "status"
SERIES_FIELDS = "business", "aggregation", "contract"
FIELDS = (*DOCUMENT_FIELDS, *SERIES_FIELDS, "classification", "code")
# What release 0.1.0 wrote in a rights document.
_FIRST_RIGHTS: Table = {
    "business": {Business.TO_BE_NOMINATED: Business.RIGHTS},
    "sender_role": {MarketRole.CAPACITY_ALLOCATOR: MarketRole.SYSTEM_OPERATOR},
}


class PartyCodes(Record, frozen=True, kw_only=True):
    """A party without this record keeps the codes of release 0.1.0."""

    kind: ClassVar[str] = "party_codes"
    party: str
    current: bool = False
    # By kind of document, the party's code for each of Tieline's.
    own: dict[Kind, dict[str, dict[str, str]]] = {}

    @property
    def key(self) -> str:
        return self.party

    def written(self, document: Document) -> Document:
        if document.kind is Kind.RIGHTS and not self.current:
            document = _translated(document, _FIRST_RIGHTS)
        return _translated(document, self.own.get(document.kind, {}))

    def read(self, document: Document) -> Document:
        table = self.own.get(document.kind, {})
        back = {name: {theirs: ours for ours, theirs in one.items()} for name, one in table.items()}
        return _translated(document, back)


def _translated(document: Document, table: Table) -> Document:
    if not table:
        return document
    series = []
    for one in document.series:
        periods = tuple(
            replace(period, notes=tuple((n, _reason(reason, table)) for n, reason in period.notes))
            for period in one.periods
        )
        series.append(replace(_fields(one, SERIES_FIELDS, table), periods=periods))
    extra = {k: table[k].get(str(v), v) if k in table else v for k, v in document.extra.items()}
    return replace(_fields(document, DOCUMENT_FIELDS, table), series=tuple(series), extra=extra)


def _fields(coded: Coded, names: tuple[str, ...], table: Table) -> Coded:
    old = {name: getattr(coded, name) for name in names if name in table}
    new = {name: table[name].get(code, code) for name, code in old.items()}
    return replace(coded, reasons=tuple(_reason(one, table) for one in coded.reasons), **new)


def _reason(reason: Reason, table: Table) -> Reason:
    return Reason(table.get("code", {}).get(reason.code, reason.code), reason.text)
