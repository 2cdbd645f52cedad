"""The companies that a node deals with: registering, admitting and excluding them.

The functions that send a document to all of a border's parties are here too.
"""

from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.amendments import CURRENT_CODES
from adapter.core.engine.events import ExclusionChanged
from adapter.core.engine.party_codes import PartyCodes
from adapter.core.engine.printables import send_memo
from adapter.core.engine.records import Record, Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import Border
from adapter.core.engine.turn import PUBLIC, Turn
from adapter.core.engine.versions import since
from adapter.core.values.codes import MarketRole, ReasonCode
from adapter.core.values.eic import eic_fault
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Document


class Party(Record, frozen=True, kw_only=True):
    """A registered trader, neighbouring TSO, auction office or auditor."""

    kind: ClassVar[str] = "party"
    eic: str
    name: str
    role: Role
    # The borders on which a trader is admitted. None means all of them.
    borders: tuple[str, ...] | None = None
    # Related companies share a group.
    group: str = ""
    excluded: bool = False

    @property
    def key(self) -> str:
        return self.eic

    def trades_on(self, border: str) -> bool:
        return self.role is Role.TRADER and (self.borders is None or border in self.borders)


class Barred(Record, frozen=True, kw_only=True):
    """A mark that the neighbour has excluded a trader, which bars it on that border here too."""

    kind: ClassVar[str] = "barred"
    border: str
    eic: str

    @property
    def key(self) -> str:
        return f"{self.border}/{self.eic}"

    @property
    def scope(self) -> str:
        return self.border


def party_of(records: Records, code: str) -> Party:
    if party := records.get(Party, code):
        return party
    raise Unknown(f"No party {code} is registered here.")


def require_admitted(records: Records, code: str, border: str, bar_excluded: bool = True) -> None:
    """Refuse a party that is not admitted as a trader on the border.

    With `bar_excluded`, also refuse a trader whom this TSO or the neighbour has excluded.
    """
    party = records.get(Party, code)
    if party is None or not party.trades_on(border):
        raise Refusal(ReasonCode.NOT_ADMITTED, f"{code} is not admitted as a trader on {border}.")
    if party.excluded and bar_excluded:
        raise Refusal(
            ReasonCode.NOT_ADMITTED, f"{code} is excluded; ask the operator to be readmitted."
        )
    if bar_excluded and records.get(Barred, f"{border}/{code}"):
        raise Refusal(ReasonCode.NOT_ADMITTED, f"{code} is excluded on {border} by the other TSO.")


def set_excluded(turn: Turn, trader: Party, excluded: bool) -> Party:
    """Store the trader as excluded or not, and emit an event if that is a change."""
    if trader.excluded != excluded:
        turn.emit(ExclusionChanged(trader.eic, excluded))
    return turn.put(replace(trader, excluded=excluded))


def announce(turn: Turn, border: Border, document: Document) -> None:
    """Send a document to the public, the neighbour and every trader of the border."""
    turn.send(document, PUBLIC)
    turn.send(document, border.neighbour, MarketRole.SYSTEM_OPERATOR)
    send_to_traders(turn, border.name, document)


def ask_operator_to_tell(turn: Turn, border: Border, subject: str, task: str) -> bool:
    """Ask the operator to pass on news for which there is no standard document.

    The node has a message of its own for such news, which only another Tieline understands. Return
    whether the caller should send that message, which depends on the neighbour's software:

    - "tieline": send it, and the operator has nothing to do.
    - "other": do not send it. An alarm gives the operator `task`.
    - "unknown": send it, and raise that alarm too.
    """
    if border.neighbour_software != "tieline":
        doubt = "" if border.neighbour_software == "other" else " unless it runs Tieline"
        turn.raise_alarm(
            f"by-hand/{subject}/{turn.entry}",
            f"No standard document tells {border.neighbour} of this{doubt}. {task}",
        )
    return border.neighbour_software != "other"


def send_to_traders(turn: Turn, border: str, document: Document) -> None:
    """Send a document to every trader that is admitted on the border."""
    for party in turn.find(Party):
        if party.trades_on(border):
            turn.send(document, party.eic, MarketRole.CAPACITY_TRADER)


def _border_names(turn: Turn, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """Return the borders' own names, as HU-HR for either HU-HR or HR-HU. Refuse unknown ones."""
    return None if names is None else tuple(turn.setup.present_border(name).name for name in names)


@since(CURRENT_CODES)
def _use_current_codes(turn: Turn, party: str) -> None:
    """Give a new party the current ENTSO-E codes, instead of those of release 0.1.0."""
    turn.put(PartyCodes(party=party, current=True))


class RegisterParty(Action, frozen=True, kw_only=True):
    """Register a trader, a neighbouring TSO, an auction office or an auditor."""

    verb: ClassVar[str] = "register-party"
    needs_reason: ClassVar[bool] = False
    eic: Text
    name: Text
    role: Role
    borders: tuple[Text, ...] | None = None
    group: Text = ""

    def apply(self, turn: Turn) -> Party:
        if fault := eic_fault(self.eic):
            raise Refusal(ReasonCode.PARTY, f"{fault}.")
        if not self.name.strip():
            raise Refusal(ReasonCode.PARTY, "The party needs a name.")
        if self.role is Role.OPERATOR or self.eic == turn.setup.eic:
            raise Refusal(
                ReasonCode.PARTY, "The operator is the node itself, and is not registered."
            )
        if turn.get(Party, self.eic):
            raise Refusal(ReasonCode.VERSION, f"{self.eic} is already registered.")
        if self.role is not Role.TSO and self.eic in (b.neighbour for b in turn.setup.borders):
            raise Refusal(
                ReasonCode.PARTY, f"{self.eic} is a neighbouring TSO; expected the role tso."
            )
        offices = {eic for border in turn.setup.borders for eic in border.allocators}
        if self.role is not Role.ALLOCATOR and self.eic in offices:
            raise Refusal(
                ReasonCode.PARTY, f"{self.eic} is an auction office; expected the role allocator."
            )
        borders = _border_names(turn, self.borders)
        _use_current_codes(turn, self.eic)
        return turn.put(
            Party(eic=self.eic, name=self.name, role=self.role, borders=borders, group=self.group)
        )


class AdmitTrader(Action, frozen=True, kw_only=True):
    """End a trader's exclusion. Its borders and its group of related companies change if given."""

    verb: ClassVar[str] = "admit-trader"
    eic: Text
    borders: tuple[Text, ...] | None = None
    group: Text | None = None

    def apply(self, turn: Turn) -> Party:
        party = trader_of(turn, self.eic)
        borders = party.borders if self.borders is None else _border_names(turn, self.borders)
        group = party.group if self.group is None else self.group
        # An exclusion by a neighbour is lifted too.
        for border in turn.setup.borders:
            if barred := turn.get(Barred, f"{border.name}/{self.eic}"):
                turn.remove(barred)
        return set_excluded(turn, replace(party, borders=borders, group=group), excluded=False)


class ExcludeTrader(Action, frozen=True, kw_only=True):
    """Bar a trader from bidding, transfer and resale. Its open bids are left out at clearing."""

    verb: ClassVar[str] = "exclude-trader"
    eic: Text

    def apply(self, turn: Turn) -> Party:
        return set_excluded(turn, trader_of(turn, self.eic), excluded=True)


class NotifyParty(Action, frozen=True, kw_only=True):
    """Send a party a signed note."""

    verb: ClassVar[str] = "notify-party"
    # The action waits only for this party's earlier messages, and holds up no other party's.
    concerns_everyone: ClassVar[bool] = False
    needs_reason: ClassVar[bool] = False
    eic: Text
    title: Text
    text: Text

    def apply(self, turn: Turn) -> dict[str, str]:
        send_memo(turn, party_of(turn, self.eic).eic, self.title, {"Note": self.text})
        return {"notified": self.eic}


def trader_of(records: Records, code: str) -> Party:
    party = party_of(records, code)
    if party.role is not Role.TRADER:
        raise Refusal(ReasonCode.PARTY, f"{code} has the role {party.role}; expected a trader.")
    return party
