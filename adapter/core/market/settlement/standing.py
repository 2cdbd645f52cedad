"""Default and its consequences. The node proposes them; only the operator carries them out."""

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
from adapter.core.market.settlement.forfeiture import forfeit, goes_by_month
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
    """It stands until all is settled, or the operator dismisses it."""

    kind: ClassVar[str] = "default"
    party: str
    causes: Sentences
    cais: tuple[str, ...]
    # Whether the exclusion is this default's doing, and so ends with it.
    excluded: bool = False
    confirmed: bool = False
    # Where default takes one month: the instalments that it has been carried out for, the
    # guarantee that must be lodged anew, and how much of the old one was forfeited and is drawn.
    instalments: tuple[str, ...] = ()
    required_cents: int = 0
    forfeited_cents: int = 0
    drawn_cents: int = 0

    @property
    def key(self) -> str:
        return self.party


def _defaulted_invoices(records: Records, party: str, today: date) -> Iterator[Invoice]:
    for invoice in open_invoices(records, party):
        rules = rules_of(records, invoice.edition)
        terms = rules.settlement if rules.is_long_term and invoice.bill.awards else None
        if terms and today > dates.last_day_before_default(terms, invoice.due):
            yield invoice


def _unpaid_months(turn: Turn, party: str) -> list[Invoice]:
    """The invoices in default under rules that take one month at a time."""
    found = _defaulted_invoices(turn, party, day_of(turn.now))
    return [one for one in found if goes_by_month(turn, one.edition)]


def _instalments(invoices: list[Invoice]) -> set[str]:
    """By what they pay for, since an invoice that is issued again has another number."""
    return {f"{line.cai}/{line.delivery.first_day}" for one in invoices for line in one.bill.awards}


def _grounds(records: Records, party: str, today: date) -> dict[str, list[str]]:
    """Each cause of default, with the CAIs that it puts at stake."""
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
    if not (grounds := _grounds(turn, party, day_of(turn.now))):
        return
    known = turn.get(Default, party) or Default(party=party, causes=(), cais=())
    cais = tuple(sorted({cai for at_stake in grounds.values() for cai in at_stake}))
    further = _instalments(_unpaid_months(turn, party)) - set(known.instalments)
    # The guarantee is short because this default took it, which is no cause of another.
    covered = known.required_cents or set(cais) <= set(known.cais)
    done = bool(known.confirmed and covered and not further)
    turn.put(replace(known, causes=tuple(grounds), cais=cais, confirmed=done))
    if not done:
        advice = "Confirm or dismiss the forfeiture of its unpaid rights and its exclusion."
        if known.instalments and further:
            advice = "It has not cured its last default, so confirming takes the rest of the year."
        turn.raise_alarm(f"default/{party}", f"{party} is in default. {' '.join(grounds)} {advice}")


def invoice_in_default(turn: Turn, number: str) -> None:
    invoice = turn.get(Invoice, number)
    assert invoice is not None
    _propose(turn, invoice.scope)


def guarantee_due(turn: Turn, subject: str) -> None:
    _propose(turn, subject.partition("/")[0])


def review(turn: Turn, event: AccountChanged) -> None:
    """A payment or a guarantee may end a default, or change what it is about."""
    default, today = turn.get(Default, event.party), day_of(turn.now)
    missing = default and lodged_cents(turn, event.party, today) < default.required_cents
    if missing and not _unpaid_months(turn, event.party):
        turn.raise_alarm(
            f"guarantee/{event.party}",
            f"{event.party} has paid, but has not restored its guarantee. If it does not, use "
            "release-rights.",
        )
    if _grounds(turn, event.party, today):
        if default or shortfall_cents(turn, event.party, today):
            _propose(turn, event.party)
        return
    if default is None:
        return
    turn.clear_alarm(f"default/{event.party}")
    if default.excluded:
        interest = (i.line.title in LATE_CHARGES for i in turn.find(Unbilled, event.party))
        owing = (
            i.is_overdue(today) or i.bill.lines[0].title is Title.INTEREST
            for i in open_invoices(turn, event.party)
        )
        causes = []
        if any(interest) or any(owing):
            causes.append("Interest or overdue invoices remain to be paid.")
        if missing:
            causes.append(f"A new guarantee of EUR {euros(default.required_cents):,} is needed.")
        if causes:
            turn.put(replace(default, causes=tuple(causes), confirmed=True))
            return
        set_excluded(turn, trader_of(turn, event.party), False)
        send_memo(turn, event.party, "Readmission", {"Cause": "All is settled."})
    turn.remove(default)


def _default_of(turn: Turn, party: str) -> Default:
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
        default, trader = _default_of(turn, self.party), trader_of(turn, self.party)
        today, months = day_of(turn.now), _unpaid_months(turn, self.party)
        owed = sum(one.open_cents for one in _defaulted_invoices(turn, self.party, today))
        lodged = lodged_cents(turn, self.party, today)
        forfeited = [
            line
            for right, hours in _at_stake(turn, default, months)
            for line in forfeit(turn, right, hours)
        ]
        if any(goes_by_month(turn, right_of(turn, cai).edition) for cai in default.cais):
            # For a monthly auction's debt, only as much is forfeited as is owed.
            yearly = any(right_of(turn, cai).contract is Contract.YEARLY for cai in default.cais)
            lower_guarantee(
                turn, self.party, taken := lodged if yearly else min(owed, lodged), today
            )
            default = replace(
                default,
                instalments=tuple(sorted({*default.instalments, *_instalments(months)})),
                required_cents=max(default.required_cents, lodged),
                forfeited_cents=default.forfeited_cents + taken,
            )
        turn.put(replace(default, confirmed=True, excluded=default.excluded or not trader.excluded))
        turn.clear_alarm(f"unpaid/{self.party}")
        set_excluded(turn, trader, True)
        claim = euros(min(owed, max(lodged, default.forfeited_cents - default.drawn_cents)))
        facts = {
            "Cause": " ".join(default.causes),
            "Forfeited": "; ".join(forfeited) or "nothing",
            "Claimed under the guarantee": f"EUR {claim:,}",
        }
        send_memo(turn, self.party, "Exclusion until all is settled", facts)
        return {"excluded": self.party, "forfeited": forfeited, "to_draw_eur": claim}


def _at_stake(turn: Turn, default: Default, months: list[Invoice]) -> Iterator[tuple[Right, Bands]]:
    """Each right with the hours that it loses: the unpaid month at first, and else all unpaid."""
    uncured = default.instalments and _instalments(months) - set(default.instalments)
    short = uncovered_awards(turn, default.party, day_of(turn.now))
    if default.required_cents or not shortfall_cents(turn, default.party, day_of(turn.now)):
        short = {}
    for right in (right_of(turn, cai) for cai in default.cais):
        hours = Bands.flat(right.period, 1)
        if goes_by_month(turn, right.edition) and not (uncured or right.cai in short):
            lines = (line for one in months for line in one.bill.awards if line.cai == right.cai)
            hours = Bands.total(Bands.flat(line.delivery, 1) for line in lines)
        yield right, hours - hours.where(right.paid)


class DrawGuarantee(Action, frozen=True, kw_only=True):
    """Record what the bank has paid under a guarantee. That is so much lower from now on."""

    verb: ClassVar[str] = "draw-guarantee"
    party: Text
    reference: Text
    day: date
    amount: Decimal

    def apply(self, turn: Turn) -> dict[str, object]:
        trader_of(turn, self.party)
        cents, default = to_cents("amount", self.amount), turn.get(Default, self.party)
        forfeited = default.forfeited_cents - default.drawn_cents if default else 0
        # The bank may have paid before the guarantee expired.
        valid = day_of(turn.now) if guarantee_on(turn, self.party, day_of(turn.now)) else self.day
        available = forfeited or lodged_cents(turn, self.party, valid)
        if turn.get(Payment, self.reference):
            raise Refusal(ReasonCode.VERSION, f"Payment {self.reference} is already recorded.")
        if not 0 < cents <= available:
            raise Refusal(
                ReasonCode.QUANTITY, f"Expected more than 0, and at most EUR {euros(available):,}."
            )
        if default and forfeited:
            turn.put(replace(default, drawn_cents=default.drawn_cents + cents))
        else:
            lower_guarantee(turn, self.party, cents, valid)
        RecordPayment(
            party=self.party, reference=self.reference, day=self.day, amount=self.amount
        ).apply(turn)
        return {"drawn_eur": euros(cents), "left_eur": euros(available - cents)}


class DismissDefault(Action, frozen=True, kw_only=True):
    """Decline a proposed default. The debt stays."""

    verb: ClassVar[str] = "dismiss-default"
    party: Text

    def apply(self, turn: Turn) -> Default:
        default = _default_of(turn, self.party)
        if default.excluded:
            passed = {*default.instalments, *_instalments(_unpaid_months(turn, self.party))}
            turn.put(replace(default, confirmed=True, instalments=tuple(sorted(passed))))
        else:
            turn.remove(default)
        return default
