"""A trader's default: an unpaid long-term invoice, or a guarantee that is too small.

The node only proposes a default, by an alarm. If the operator confirms it, the trader forfeits
unpaid rights and is excluded until all is settled. Under some rulebooks a default takes one month
at a time: at first only the unpaid month and the guarantee, and the rest of the year if the trader
misses a further instalment.
"""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.events import AccountChanged
from adapter.core.engine.printables import send_memo
from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import rules_of
from adapter.core.engine.turn import Turn
from adapter.core.market.model.rights import Right, right_of
from adapter.core.market.parties import set_excluded, trader_of
from adapter.core.market.settlement import dates
from adapter.core.market.settlement.accounts import to_cents
from adapter.core.market.settlement.forfeiture import defaults_by_month, forfeit
from adapter.core.market.settlement.guarantees import (
    guarantee_on,
    lodged_cents,
    lower_guarantee,
    shortfall_cents,
    uncovered_awards,
)
from adapter.core.market.settlement.invoices import Invoice, open_invoices
from adapter.core.market.settlement.ledger import LATE_CHARGES, Title, Unbilled
from adapter.core.market.settlement.payments import Payment, RecordPayment
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import day_of
from adapter.core.values.codes import Contract, ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.series import euros
from adapter.core.values.wording import Sentences


class Default(Record, frozen=True, kw_only=True):
    """A proposed or confirmed default. It stands until all is settled or it is dismissed."""

    kind: ClassVar[str] = "default"
    party: str
    causes: Sentences
    # The rights that the trader stands to lose.
    cais: tuple[str, ...]
    # True if this default caused the trader's exclusion, which then ends with it.
    excluded: bool = False
    # False while a proposal waits for the operator's decision.
    confirmed: bool = False
    # The remaining fields are for rulebooks under which a default takes one month at a time.
    # The unpaid instalments that the operator has already decided on, as "CAI/first day".
    instalments: tuple[str, ...] = ()
    # The guarantee that the trader must lodge again to be readmitted.
    required_cents: int = 0
    # How much of the old guarantee is forfeited, and how much of that the bank has paid.
    forfeited_cents: int = 0
    drawn_cents: int = 0

    @property
    def key(self) -> str:
        return self.party

    @property
    def took_guarantee(self) -> bool:
        """Whether confirming this default forfeited a guarantee, which the trader must restore."""
        return bool(self.required_cents)

    @property
    def undrawn_cents(self) -> int:
        """The part of the forfeited guarantee that the bank has yet to pay."""
        return self.forfeited_cents - self.drawn_cents


def _defaulted_invoices(records: Records, party: str, today: date) -> Iterator[Invoice]:
    """Yield the trader's open invoices for long-term capacity that are late enough for default."""
    for invoice in open_invoices(records, party):
        rules = rules_of(records, invoice.edition)
        # `awards` are the invoice's lines for capacity won in an auction.
        terms = rules.settlement if rules.is_long_term and invoice.bill.awards else None
        if terms and today > dates.last_day_before_default(terms, invoice.due):
            yield invoice


def _defaulted_by_month(turn: Turn, party: str) -> list[Invoice]:
    """Return the invoices in default whose rulebook takes one month at a time."""
    found = _defaulted_invoices(turn, party, day_of(turn.now))
    return [invoice for invoice in found if defaults_by_month(turn, invoice.edition)]


def _instalment_keys(invoices: list[Invoice]) -> set[str]:
    """Return "CAI/first day" for each instalment on these invoices.

    Invoice numbers would not do as keys, since an invoice that is issued again gets a new number.
    """
    return {
        f"{line.cai}/{line.delivery.first_day}"
        for invoice in invoices
        for line in invoice.bill.awards
    }


def _causes_of_default(records: Records, party: str, today: date) -> dict[str, list[str]]:
    """Return a sentence for each cause of default, mapped to the CAIs that it puts at risk."""
    grounds = {}
    for invoice in _defaulted_invoices(records, party, today):
        cause = f"EUR {euros(invoice.open_cents):,} of {invoice.key}, due {invoice.due}, is unpaid."
        grounds[cause] = [line.cai for line in invoice.bill.awards]
    if short := shortfall_cents(records, party, today):
        grounds[f"The guarantee is EUR {euros(short):,} short."] = list(
            uncovered_awards(records, party, today)
        )
    return grounds


def _propose(turn: Turn, party: str) -> None:
    """Record any causes of default, and raise an alarm if any awaits the operator's decision."""
    if not (grounds := _causes_of_default(turn, party, day_of(turn.now))):
        return
    known = turn.get(Default, party) or Default(party=party, causes=(), cais=())
    cais = tuple(sorted({cai for at_risk in grounds.values() for cai in at_risk}))
    # A confirmed default is proposed again only if further instalments or rights are at stake.
    unpaid_instalments = _instalment_keys(_defaulted_by_month(turn, party))
    further_instalments = unpaid_instalments - set(known.instalments)
    # A default that took the guarantee has itself caused a shortfall, which puts every right that
    # the guarantee secured into `cais`. So after such a default, no right counts as a further one.
    no_further_rights = known.took_guarantee or set(cais) <= set(known.cais)
    decided = bool(known.confirmed and no_further_rights and not further_instalments)
    turn.put(replace(known, causes=tuple(grounds), cais=cais, confirmed=decided))
    if not decided:
        advice = "Confirm or dismiss the forfeiture of its unpaid rights and its exclusion."
        if known.instalments and further_instalments:
            advice = "It has not cured its last default, so confirming takes the rest of the year."
        turn.raise_alarm(f"default/{party}", f"{party} is in default. {' '.join(grounds)} {advice}")


def propose_for_invoice(turn: Turn, invoice_number: str) -> None:
    """Check the trader for default, since the last day to pay this invoice has passed."""
    invoice = turn.get(Invoice, invoice_number)
    assert invoice is not None
    _propose(turn, invoice.trader)


def propose_for_guarantee(turn: Turn, subject: str) -> None:
    """Check a trader for default, since its guarantee has expired or was due to be topped up.

    `subject` is "trader/day".
    """
    _propose(turn, subject.partition("/")[0])


def review_default(turn: Turn, event: AccountChanged) -> None:
    """Update or end a trader's default after a payment or a change to its guarantee."""
    default, today = turn.get(Default, event.party), day_of(turn.now)
    guarantee_missing = default and lodged_cents(turn, event.party, today) < default.required_cents
    # The alarm is for a trader that has paid its overdue instalments, but still lacks a guarantee.
    if guarantee_missing and not _defaulted_by_month(turn, event.party):
        turn.raise_alarm(
            f"guarantee/{event.party}",
            f"{event.party} has paid, but has not restored its guarantee. If it does not, use "
            "release-rights.",
        )
    if _causes_of_default(turn, event.party, today):
        # Update a known default, or propose one for a guarantee that is too small. A new default
        # for an unpaid invoice is left to the gate that calls `propose_for_invoice`.
        if default or shortfall_cents(turn, event.party, today):
            _propose(turn, event.party)
        return
    if default is None:
        return
    turn.clear_alarm(f"default/{event.party}")
    if default.excluded:
        # The causes are gone, but readmission also needs arrears paid and the guarantee restored.
        unbilled_charges = (
            item.line.title in LATE_CHARGES for item in turn.find(Unbilled, event.party)
        )
        # An invoice for interest, as its first line shows, must be paid even if it is not yet due.
        arrears = (
            invoice.is_overdue(today) or invoice.bill.lines[0].title is Title.INTEREST
            for invoice in open_invoices(turn, event.party)
        )
        causes = []
        if any(unbilled_charges) or any(arrears):
            causes.append("Interest or overdue invoices remain to be paid.")
        if guarantee_missing:
            causes.append(f"A new guarantee of EUR {euros(default.required_cents):,} is needed.")
        if causes:
            turn.put(replace(default, causes=tuple(causes), confirmed=True))
            return
        set_excluded(turn, trader_of(turn, event.party), excluded=False)
        send_memo(turn, event.party, "Readmission", {"Cause": "All is settled."})
    turn.remove(default)


def _take_proposal(turn: Turn, party: str) -> Default:
    """Return the default that waits for the operator's decision, and clear its alarm."""
    default = turn.get(Default, party)
    if default is None or default.confirmed:
        raise Unknown(f"No forfeiture or exclusion is proposed for {party}.")
    turn.clear_alarm(f"default/{party}")
    return default


class ConfirmDefault(Action, frozen=True, kw_only=True):
    """Carry out a proposed default: forfeit the unpaid rights, and exclude the trader."""

    verb: ClassVar[str] = "confirm-default"
    party: Text

    def apply(self, turn: Turn) -> dict[str, object]:
        default, trader = _take_proposal(turn, self.party), trader_of(turn, self.party)
        today, unpaid_invoices = day_of(turn.now), _defaulted_by_month(turn, self.party)
        owed = sum(invoice.open_cents for invoice in _defaulted_invoices(turn, self.party, today))
        lodged = lodged_cents(turn, self.party, today)
        forfeited = [
            line
            for right, hours in _hours_to_forfeit(turn, default, unpaid_invoices)
            for line in forfeit(turn, right, hours)
        ]
        if any(defaults_by_month(turn, right_of(turn, cai).edition) for cai in default.cais):
            # A yearly right costs the whole guarantee, and a monthly one only as much as is owed.
            yearly = any(right_of(turn, cai).contract is Contract.YEARLY for cai in default.cais)
            taken = lodged if yearly else min(owed, lodged)
            lower_guarantee(turn, self.party, taken, today)
            default = replace(
                default,
                instalments=tuple(
                    sorted({*default.instalments, *_instalment_keys(unpaid_invoices)})
                ),
                required_cents=max(default.required_cents, lodged),
                forfeited_cents=default.forfeited_cents + taken,
            )
        # An exclusion that already stands for another reason must not end with this default.
        causes_exclusion = default.excluded or not trader.excluded
        turn.put(replace(default, confirmed=True, excluded=causes_exclusion))
        # This alarm warned that the trader could still nominate an unpaid right.
        turn.clear_alarm(f"unpaid/{self.party}")
        set_excluded(turn, trader, excluded=True)
        # The bank is asked for the debt, as far as the guarantee goes. A guarantee that an earlier
        # confirmation forfeited is no longer in `lodged`, but can still be drawn.
        claim = euros(min(owed, max(lodged, default.undrawn_cents)))
        facts = {
            "Cause": " ".join(default.causes),
            "Forfeited": "; ".join(forfeited) or "nothing",
            "Claimed under the guarantee": f"EUR {claim:,}",
        }
        send_memo(turn, self.party, "Exclusion until all is settled", facts)
        return {"excluded": self.party, "forfeited": forfeited, "to_draw_eur": claim}


def _hours_to_forfeit(
    turn: Turn, default: Default, unpaid_invoices: list[Invoice]
) -> Iterator[tuple[Right, Bands]]:
    """Yield each right in default, with bands of 1s for the hours that it forfeits.

    As a rule those are all its unpaid hours. Where a default takes one month at a time, they are
    only the months on `unpaid_invoices`. But even there a right loses all if the default is
    uncured, or if the guarantee that secures the right is too small.
    """
    # The default is uncured if the trader has missed a further instalment since the last decision.
    uncured = default.instalments and _instalment_keys(unpaid_invoices) - set(default.instalments)
    today = day_of(turn.now)
    # The CAIs of the yearly rights that are not fully paid, and so need the guarantee.
    needing_guarantee = uncovered_awards(turn, default.party, today)
    # A guarantee that this default has itself taken does not count as too small.
    guarantee_too_small = not default.took_guarantee and shortfall_cents(turn, default.party, today)
    for right in (right_of(turn, cai) for cai in default.cais):
        hours = Bands.flat(right.period, 1)
        loses_all = uncured or (guarantee_too_small and right.cai in needing_guarantee)
        if defaults_by_month(turn, right.edition) and not loses_all:
            lines = (
                line
                for invoice in unpaid_invoices
                for line in invoice.bill.awards
                if line.cai == right.cai
            )
            hours = Bands.total(Bands.flat(line.delivery, 1) for line in lines)
        paid_hours = hours.where(right.paid)
        yield right, hours - paid_hours


class DrawGuarantee(Action, frozen=True, kw_only=True):
    """Record what the bank has paid under a guarantee, and lower the guarantee by that amount."""

    verb: ClassVar[str] = "draw-guarantee"
    party: Text
    reference: Text
    day: date
    amount: Decimal

    def apply(self, turn: Turn) -> dict[str, object]:
        trader_of(turn, self.party)  # This refuses a party that is no trader.
        cents, default = to_cents("amount", self.amount), turn.get(Default, self.party)
        undrawn = default.undrawn_cents if default else 0
        # If the guarantee has expired by today, go by the day on which the bank paid.
        today = day_of(turn.now)
        guarantee_day = today if guarantee_on(turn, self.party, today) else self.day
        # The payment counts against a forfeited guarantee while any of that is undrawn.
        available = undrawn or lodged_cents(turn, self.party, guarantee_day)
        if turn.get(Payment, self.reference):
            raise Refusal(ReasonCode.VERSION, f"Payment {self.reference} is already recorded.")
        if not 0 < cents <= available:
            raise Refusal(
                ReasonCode.QUANTITY, f"Expected more than 0, and at most EUR {euros(available):,}."
            )
        # A forfeited amount was already taken off the guarantee when the default was confirmed.
        if default and undrawn:
            turn.put(replace(default, drawn_cents=default.drawn_cents + cents))
        else:
            lower_guarantee(turn, self.party, cents, guarantee_day)
        RecordPayment(
            party=self.party, reference=self.reference, day=self.day, amount=self.amount
        ).apply(turn)
        return {"drawn_eur": euros(cents), "left_eur": euros(available - cents)}


class DismissDefault(Action, frozen=True, kw_only=True):
    """Decline a proposed default. The debt stays."""

    verb: ClassVar[str] = "dismiss-default"
    party: Text

    def apply(self, turn: Turn) -> Default:
        default = _take_proposal(turn, self.party)
        if default.excluded:
            # An earlier, confirmed default still stands. Only the new proposal is dismissed.
            decided = {
                *default.instalments,
                *_instalment_keys(_defaulted_by_month(turn, self.party)),
            }
            turn.put(replace(default, confirmed=True, instalments=tuple(sorted(decided))))
        else:
            turn.remove(default)
        return default
