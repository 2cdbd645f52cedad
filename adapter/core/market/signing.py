"""The terms agreed with each party on signing messages, and the actions that set them.

The terms are journaled, so that an audit can check each message against those of its time.
"""

from typing import Annotated, ClassVar

from msgspec import Meta
from msgspec.structs import replace

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.records import Record, Records
from adapter.core.engine.turn import Turn
from adapter.core.market.parties import party_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal

# Up to four PEM certificates. Several are allowed so that a party can change over without a gap.
Certificates = Annotated[tuple[Annotated[str, Meta(max_length=20_000)], ...], Meta(max_length=4)]


class SigningTerms(Record, frozen=True, kw_only=True):
    """How one party signs its messages, and how it wants this node's signed."""

    kind: ClassVar[str] = "signing_terms"
    party: str
    certificates: tuple[str, ...] = ()
    # Whether an unsigned message from the party is rejected.
    required: bool = False
    # Whether the XML documents sent to the party carry an enveloped signature.
    enveloped: bool = False

    @property
    def key(self) -> str:
        return self.party


def terms_of(records: Records, party: str) -> SigningTerms:
    """Return the party's terms, or the defaults if none are set."""
    party_of(records, party)  # refuses an unknown party
    return records.get(SigningTerms, party) or SigningTerms(party=party)


class SetCertificates(Action, frozen=True, kw_only=True):
    """State under which certificates a party signs, and whether it must."""

    verb: ClassVar[str] = "set-certificates"
    # It is decided in order with this party's messages only, and holds up nobody else's.
    concerns_everyone: ClassVar[bool] = False
    needs_reason: ClassVar[bool] = False
    eic: Text
    certificates: Certificates
    required: bool = False

    def apply(self, turn: Turn) -> SigningTerms:
        terms = terms_of(turn, self.eic)
        if self.required and not self.certificates:
            raise Refusal(
                ReasonCode.PARTY, "A party that must sign needs at least one certificate."
            )
        return turn.put(replace(terms, certificates=self.certificates, required=self.required))


class SetEnvelope(Action, frozen=True, kw_only=True):
    """Begin or end enveloped signatures on what a party is sent."""

    verb: ClassVar[str] = "set-envelope"
    concerns_everyone: ClassVar[bool] = False
    roles: ClassVar[tuple[str, ...]] = ("operator", "trader", "tso", "allocator")
    needs_reason: ClassVar[bool] = False
    eic: Text
    enveloped: bool

    def apply(self, turn: Turn) -> SigningTerms:
        return turn.put(replace(terms_of(turn, self.eic), enveloped=self.enveloped))


SIGNING_ACTIONS: dict[str, type[Action]] = {
    action.verb: action for action in (SetCertificates, SetEnvelope)
}
