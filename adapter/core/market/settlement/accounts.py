"""The billing details of the TSO and of each trader, and the VAT that follows from them."""

import re
from decimal import ROUND_HALF_UP, Decimal
from typing import ClassVar

from stdnum import iban
from stdnum.eu import vat

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.gates import GateKind
from adapter.core.engine.records import Record, Records
from adapter.core.engine.turn import Turn
from adapter.core.market.parties import trader_of
from adapter.core.values.calendar import day_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal

MAX_EUR = 10**12
# The id of the alarm that stands while invoices wait for the issuer's details.
NO_ISSUER_ALARM = "issuer"


def to_cents(label: str, euros: Decimal) -> int:
    """Convert EUR to cents. Refuse fractions of a cent and absurd amounts, naming `label`."""
    if not (euros.is_finite() and abs(euros) < MAX_EUR and euros == round(euros, 2)):
        raise Refusal(
            ReasonCode.QUANTITY, f"{label}: expected EUR with at most two decimals, got {euros}."
        )
    return int(euros * 100)


def round_cents(cents: Decimal) -> int:
    """Round to whole cents, with half a cent going away from zero."""
    return int(cents.to_integral_value(ROUND_HALF_UP))


class Issuer(Record, frozen=True, kw_only=True):
    """The details of this TSO that appear on its invoices. There is only one such record."""

    kind: ClassVar[str] = "issuer"
    address: str
    vat_number: str
    vat_percent: Decimal
    iban: str

    @property
    def key(self) -> str:
        return ""


class Customer(Record, frozen=True, kw_only=True):
    """The details of a trader that appear on its invoices."""

    kind: ClassVar[str] = "customer"
    eic: str
    address: str = ""
    vat_number: str = ""

    @property
    def key(self) -> str:
        return self.eic


def _member_state(vat_number: str) -> str:
    """Return the country code of an EU member state's VAT number, or "" for any other number."""
    # Greek numbers begin with EL. XI is Northern Ireland, which the library lists as a member.
    state = vat_number[:2].replace("EL", "GR")
    return state if state.lower() in vat.MEMBER_STATES - {"xi"} else ""


def is_reverse_charge(issuer: Issuer, customer: Customer) -> bool:
    """Whether the customer accounts for the VAT itself, being in another EU member state."""
    ours, theirs = _member_state(issuer.vat_number), _member_state(customer.vat_number)
    return bool(ours and theirs) and ours != theirs


def with_vat(records: Records, party: str, net: int) -> int:
    """Return a net amount in cents plus this trader's VAT, which is 0 until an `Issuer` is set."""
    issuer, customer = records.get(Issuer, ""), records.get(Customer, party) or Customer(eic=party)
    if issuer is None or is_reverse_charge(issuer, customer):
        return net
    return net + round_cents(net * issuer.vat_percent / 100)


def _checked_vat_number(text: str) -> str:
    """Return a VAT number without separators, and refuse it if it is malformed.

    Check digits are tested only for EU numbers. Whether a number is registered cannot be tested
    here.
    """
    number = re.sub(r"[\s.-]", "", text).upper()
    # A country code and up to 20 more characters, as in HU12345678. Some countries use +, * or /.
    if number and not re.fullmatch(r"[A-Z]{2}[0-9A-Z+*/]{2,20}", number):
        raise Refusal(
            ReasonCode.PARTY, f"vat_number: expected it to begin with a country code, got {text}."
        )
    if _member_state(number) and not vat.is_valid(number):
        raise Refusal(ReasonCode.PARTY, f"vat_number: {text} is not a valid EU VAT number.")
    return number


class SetIssuer(Action, frozen=True, kw_only=True):
    """State this TSO's details and VAT rate. No invoice is issued without them."""

    verb: ClassVar[str] = "set-issuer"
    needs_reason: ClassVar[bool] = False
    address: Text
    vat_number: Text
    vat_percent: Decimal
    iban: Text

    def apply(self, turn: Turn) -> Issuer:
        # The rate is no amount, but `to_cents` serves to refuse more than two decimals in it too.
        hundredths_of_a_percent = to_cents("vat_percent", self.vat_percent)
        if not 0 <= hundredths_of_a_percent <= 100 * 100:
            raise Refusal(ReasonCode.QUANTITY, "vat_percent: expected a rate from 0 to 100.")
        # The IBAN's format and check digits are tested, but not a country's own further rules.
        if not iban.is_valid(self.iban, check_country=False):
            raise Refusal(ReasonCode.PARTY, f"iban: {self.iban} is not a valid IBAN.")
        turn.clear_alarm(NO_ISSUER_ALARM)
        # Bill at once whatever has been waiting for these details. There is one billing gate for
        # each subject, so this one has "/waiting" in its subject to leave the regular one in place.
        turn.schedule(GateKind.BILLING, f"{day_of(turn.now)}/waiting", turn.now)
        return turn.put(
            Issuer(
                address=self.address,
                vat_number=_checked_vat_number(self.vat_number),
                vat_percent=self.vat_percent,
                iban=iban.format(self.iban),
            )
        )


class SetCustomer(Action, frozen=True, kw_only=True):
    """State a trader's address and VAT number, for its invoices from now on."""

    verb: ClassVar[str] = "set-customer"
    concerns_everyone: ClassVar[bool] = False
    needs_reason: ClassVar[bool] = False
    eic: Text
    address: Text
    vat_number: Text = ""

    def apply(self, turn: Turn) -> Customer:
        trader_of(turn, self.eic)  # Refuses a party that is no trader.
        number = _checked_vat_number(self.vat_number)
        return turn.put(Customer(eic=self.eic, address=self.address, vat_number=number))
