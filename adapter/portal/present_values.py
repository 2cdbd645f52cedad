"""The values that an operator's action would replace, as they are now."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import asdict

from adapter.core.engine.party_codes import PartyCodes
from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import setup_of
from adapter.core.market.auctions.actions import MoveAuction, PostponeAuction
from adapter.core.market.code_tables import SetCodes
from adapter.core.market.curtailment.orders import ShortenCurtailment
from adapter.core.market.matching.actions import MoveGate, Rights, named_session
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.timetable import find_auction
from adapter.core.market.parties import AdmitTrader, Party
from adapter.core.market.settlement.accounts import Customer, Issuer, SetCustomer, SetIssuer
from adapter.core.market.signing import SetCertificates, SetEnvelope, SigningTerms
from adapter.core.values.faults import Refusal
from adapter.portal.forms import read_as, read_day, read_time

# The deadline that is moved unless the operator chooses another.
USUAL_DEADLINE = "closes"


class PresentValues(NamedTuple):
    # What the action is about, such as a session or a party. Empty while the form does not say.
    subject: str
    # By the name of the field that replaces each. Empty if nothing is stored yet.
    values: Mapping[str, object]


_Reader = Callable[[Records, Mapping[str, str]], PresentValues]
NOTHING_REPLACED = PresentValues("", {})


class _RightsChoice(Struct):
    """The field "rights" of an action on a session, with the action's default."""

    rights: Rights = "daily"


def _of_session(records: Records, form: Mapping[str, str]) -> PresentValues:
    border, day = setup_of(records).border(form["border"]), read_day("day", form["day"])
    rights = read_as(_RightsChoice, {"rights": form["rights"]}).rights
    window = read_time("window", form["window"], day) if form["window"] else None
    session = named_session(records, border, day, rights, window)
    return PresentValues(session.id, {"gate": session.gate, "cut_off": session.cut_off})


def _of_deadline(field: str) -> _Reader:
    """Return the reader of the auction's deadline that `field` replaces."""

    def read(records: Records, form: Mapping[str, str]) -> PresentValues:
        auction, chosen = find_auction(records, form["auction"]), form.get("deadline")
        for name, when in auction.deadlines.items():
            if name == (chosen or USUAL_DEADLINE):
                return PresentValues(f"{auction.id}/{name}", {field: when})
        return NOTHING_REPLACED

    return read


def _of_curtailment(records: Records, form: Mapping[str, str]) -> PresentValues:
    # A curtailment's key is its entry number, padded to 12 digits.
    if not (curtailment := records.get(Curtailment, form["curtailment"].zfill(12))):
        return NOTHING_REPLACED
    if not curtailment.hours:
        return PresentValues(curtailment.key, {})
    in_force = curtailment.hours.span
    return PresentValues(curtailment.key, {"start": in_force.start, "end": in_force.end})


def _of_codes(records: Records, form: Mapping[str, str]) -> PresentValues:
    if not (codes := records.get(PartyCodes, form["eic"])):
        return PresentValues(form["eic"], {})
    own = tuple(
        f"{kind}.{field}:{ours}={theirs}"
        for kind, table in codes.own.items()
        for field, pairs in table.items()
        for ours, theirs in pairs.items()
    )
    return PresentValues(codes.key, {"usual": "current" if codes.current else "0.1.0", "own": own})


def _of_record(kind: type[Record]) -> _Reader:
    """Return the reader of a record whose fields have the same names as the action's."""

    def read(records: Records, form: Mapping[str, str]) -> PresentValues:
        # A party's record has its EIC as key. The issuer of invoices, the TSO itself, has none.
        record = records.get(kind, form.get("eic", ""))
        stored = asdict(record) if record else {}
        values = {name: value for name, value in stored.items() if name in form and name != "eic"}
        return PresentValues(form.get("eic", kind.kind), values)

    return read


_READERS: dict[str, _Reader] = {
    MoveGate.verb: _of_session,
    MoveAuction.verb: _of_deadline("to"),
    PostponeAuction.verb: _of_deadline("closes"),
    ShortenCurtailment.verb: _of_curtailment,
    SetCodes.verb: _of_codes,
    AdmitTrader.verb: _of_record(Party),
    SetCustomer.verb: _of_record(Customer),
    SetIssuer.verb: _of_record(Issuer),
    SetCertificates.verb: _of_record(SigningTerms),
    SetEnvelope.verb: _of_record(SigningTerms),
}


def present_values(records: Records, verb: str, form: Mapping[str, str]) -> PresentValues:
    """Return what the action would replace. `form` holds the text that is entered so far."""
    try:
        return _READERS[verb](records, form) if verb in _READERS else NOTHING_REPLACED
    except Refusal:
        return NOTHING_REPLACED
