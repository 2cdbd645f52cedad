"""Translation between the ENTSO-E codes that Tieline uses and those that a party uses.

Systems differ in, for example, the business type that they give to a right. A document is
translated when it arrives and when it is sent, so the rules see only Tieline's codes.
"""

from collections.abc import Mapping
from typing import ClassVar, TypeVar

from msgspec.structs import replace

from adapter.core.engine.records import Record
from adapter.core.values.codes import Business, Kind, MarketRole
from adapter.core.values.messages import Document, Reason, TimeSeries

Coded = TypeVar("Coded", Document, TimeSeries)
# A translation: for each field, a mapping from a code to its replacement.
Table = Mapping[str, Mapping[str, str]]
DOCUMENT_FIELDS = "type", "process", "sender_role", "receiver_role", "subject_role", "status"
SERIES_FIELDS = "business", "aggregation", "contract"
# All fields that can be translated. "classification" is in a document's `extra`, the dict of its
# rarer fields, and "code" is the code of a reason.
FIELDS = (*DOCUMENT_FIELDS, *SERIES_FIELDS, "classification", "code")
# The translation of a rights document to the codes that release 0.1.0 wrote.
_RIGHTS_CODES_OF_0_1_0: Table = {
    "business": {Business.TO_BE_NOMINATED: Business.RIGHTS},
    "sender_role": {MarketRole.CAPACITY_ALLOCATOR: MarketRole.SYSTEM_OPERATOR},
}


class PartyCodes(Record, frozen=True, kw_only=True):
    """The codes that one party uses.

    Release 0.1.0 wrote other codes in rights documents than Tieline does today. A party keeps
    getting those unless `current` is set.
    """

    kind: ClassVar[str] = "party_codes"
    party: str
    current: bool = False
    # `own[kind of document][field][Tieline's code]` is the party's code.
    own: dict[Kind, dict[str, dict[str, str]]] = {}

    @property
    def key(self) -> str:
        return self.party

    def to_party(self, document: Document) -> Document:
        """Return an outgoing document, translated to the party's codes."""
        if document.kind is Kind.RIGHTS and not self.current:
            document = _translated(document, _RIGHTS_CODES_OF_0_1_0)
        return _translated(document, self.own.get(document.kind, {}))

    def from_party(self, document: Document) -> Document:
        """Return an incoming document, translated from the party's codes to Tieline's."""
        table = self.own.get(document.kind, {})
        inverse = {
            name: {theirs: ours for ours, theirs in codes.items()} for name, codes in table.items()
        }
        return _translated(document, inverse)


def _translated(document: Document, table: Table) -> Document:
    if not table:
        return document
    all_series = []
    for series in document.series:
        # A period's `notes` are the reasons that are given for single time steps.
        periods = tuple(
            replace(
                period,
                notes=tuple(
                    (step, _translated_reason(reason, table)) for step, reason in period.notes
                ),
            )
            for period in series.periods
        )
        all_series.append(
            replace(_translated_fields(series, SERIES_FIELDS, table), periods=periods)
        )
    extra = {
        name: table[name].get(str(value), value) if name in table else value
        for name, value in document.extra.items()
    }
    return replace(
        _translated_fields(document, DOCUMENT_FIELDS, table), series=tuple(all_series), extra=extra
    )


def _translated_fields(coded: Coded, names: tuple[str, ...], table: Table) -> Coded:
    """Return a document or series with the named fields and its reason codes translated."""
    old = {name: getattr(coded, name) for name in names if name in table}
    new = {name: table[name].get(code, code) for name, code in old.items()}
    return replace(
        coded, reasons=tuple(_translated_reason(reason, table) for reason in coded.reasons), **new
    )


def _translated_reason(reason: Reason, table: Table) -> Reason:
    return Reason(table.get("code", {}).get(reason.code, reason.code), reason.text)
