"""The action that sets which ENTSO-E codes a party uses. `engine.party_codes` applies them.

Some parties' systems expect other codes than Tieline's, such as another document type. Each party
can therefore have its `own` replacements.
"""

import re
from typing import Annotated, ClassVar, Literal

from msgspec import Meta
from msgspec.structs import replace

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.party_codes import FIELDS, PartyCodes
from adapter.core.engine.printables import FORMS
from adapter.core.engine.turn import Turn
from adapter.core.market.parties import party_of
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal

# KIND.FIELD:OURS=THEIRS. For example, rights.type:A23=A27 says that where Tieline has A23 as the
# type of a rights document, the party has A27.
_REPLACEMENT = re.compile(r"(\w+)\.(\w+):([A-Z][A-Z0-9]{2})=([A-Z][A-Z0-9]{2})")
# The kinds of ENTSO-E document. FORMS lists the other kinds, such as invoices, which have no codes.
_KINDS = [kind for kind in Kind if kind not in FORMS]


class SetCodes(Action, frozen=True, kw_only=True):
    """Set a party's codes, in place of its earlier ones. Write `own` like rights.type:A23=A27."""

    verb: ClassVar[str] = "set-codes"
    concerns_everyone: ClassVar[bool] = False
    needs_reason: ClassVar[bool] = False
    eic: Text
    # Whether the party gets the current codes or those of release 0.1.0, apart from its `own`.
    usual: Literal["current", "0.1.0"] = "current"
    own: Annotated[tuple[Text, ...], Meta(max_length=200)] = ()

    def apply(self, turn: Turn) -> PartyCodes:
        if self.eic != turn.setup.eic:
            # This refuses an unknown party. The operator has codes too, but is not registered.
            party_of(turn, self.eic)
        own: dict[Kind, dict[str, dict[str, str]]] = {}
        for text in self.own:
            found = _REPLACEMENT.fullmatch(text)
            if not found or found[1] not in _KINDS or found[2] not in FIELDS:
                raise Refusal(
                    ReasonCode.MARKET_RULE,
                    f"{text!r}: expected KIND.FIELD:OURS=THEIRS, with a kind among "
                    f"{', '.join(_KINDS)}, and a field among {', '.join(FIELDS)}.",
                )
            kind, field, ours, theirs = found.groups()
            table = own.setdefault(Kind(kind), {}).setdefault(field, {})
            if ours in table or theirs in table.values():
                raise Refusal(
                    ReasonCode.MARKET_RULE, f"{text!r}: each code may stand for only one other."
                )
            table[ours] = theirs
        return turn.put(replace(turn.codes_of(self.eic), current=self.usual == "current", own=own))
