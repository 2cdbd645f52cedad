"""Default and its consequences. The node proposes them; only the operator carries them out."""

from datetime import date
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.ground.bands import Bands
from adapter.core.ground.calendar import DAY, YEARS, Interval, at, day_of
from adapter.core.ground.codes import Why
from adapter.core.ground.faults import Faults, Unknown
from adapter.core.ground.series import euros
from adapter.core.ground.wording import Sentences
from adapter.core.machinery.actions import Action, Text
from adapter.core.machinery.events import AccountChanged
from adapter.core.machinery.papers import send_memo
from adapter.core.machinery.records import Record, Records
from adapter.core.machinery.setup import rules_of
from adapter.core.machinery.turn import Turn
from adapter.core.market.auctions.model import Auction, BidSet, Phase
from adapter.core.market.parties import Party, trader_of
from adapter.core.market.rights.model import Cause, Right, move, right_of
from adapter.core.market.rights.notices import send_changes
from adapter.core.market.rights.requests import Transfer, TransferState, first_gate
from adapter.core.market.settlement import dates
from adapter.core.market.settlement.guarantees import shortfall_cents, uncovered_awards
from adapter.core.market.settlement.invoices import Invoice, open_invoices
from adapter.core.market.settlement.ledger import LATE_CHARGES, Title, Unbilled


class Default(Record, frozen=True, kw_only=True):
    """It stands until all is settled, or the operator dismisses it."""

    kind: ClassVar[str] = "default"
    party: str
    causes: Sentences
    cais: tuple[str, ...]
    # Whether the exclusion is this default's doing, and so ends with it.
    excluded: bool = False
    confirmed: bool = False

    @property
    def key(self) -> str:
        return self.party


def _grounds(records: Records, party: str, today: date) -> dict[str, list[str]]:
    """Each cause of default, with the CAIs that it puts at stake."""
    grounds = {}
    for invoice in open_invoices(records, party):
        rules = rules_of(records, invoice.edition)
        cais = [line.cai for line in invoice.bill.awards]
        terms = rules.settlement if rules.is_long_term and cais else None
        if terms and today > dates.last_day_before_default(terms, invoice.due):
            grounds[
                f"EUR {euros(invoice.open_cents):,} of {invoice.key}, due {invoice.due}, is unpaid."
            ] = cais
    if short := shortfall_cents(records, party, today):
        grounds[f"The guarantee is EUR {euros(short):,} short."] = list(
            uncovered_awards(records, party, today)
        )
    return grounds


def _propose(turn: Turn, party: str) -> None:
    if not (grounds := _grounds(turn, party, day_of(turn.now))):
        return
    known = turn.get(Default, party)
    cais = tuple(sorted({cai for at_stake in grounds.values() for cai in at_stake}))
    done = bool(known and known.confirmed and set(cais) <= set(known.cais))
    turn.put(
        Default(
            party=party,
            causes=tuple(grounds),
            cais=cais,
            excluded=bool(known and known.excluded),
            confirmed=done,
        )
    )
    if not done:
        advice = "Confirm or dismiss the forfeiture of its unpaid rights and its exclusion."
        turn.alarm(f"default/{party}", f"{party} is in default. {' '.join(grounds)} {advice}")


def invoice_in_default(turn: Turn, number: str) -> None:
    invoice = turn.get(Invoice, number)
    assert invoice is not None
    _propose(turn, invoice.scope)


def guarantee_due(turn: Turn, subject: str) -> None:
    _propose(turn, subject.partition("/")[0])


def review(turn: Turn, event: AccountChanged) -> None:
    """A payment or a guarantee may end a default, or change what it is about."""
    default, today = turn.get(Default, event.party), day_of(turn.now)
    if _grounds(turn, event.party, today):
        if default or shortfall_cents(turn, event.party, today):
            _propose(turn, event.party)
        return
    if default is None:
        return
    turn.all_clear(f"default/{event.party}")
    if default.excluded:
        interest = (i.line.title in LATE_CHARGES for i in turn.find(Unbilled, event.party))
        owing = (
            i.is_overdue(today) or i.bill.lines[0].title is Title.INTEREST
            for i in open_invoices(turn, event.party)
        )
        if any(interest) or any(owing):
            turn.put(
                replace(
                    default,
                    causes=("Interest or overdue invoices remain to be paid.",),
                    confirmed=True,
                )
            )
            return
        turn.put(replace(trader_of(turn, event.party), excluded=False))
        send_memo(turn, event.party, "Readmission", {"Cause": "All is settled."})
    turn.remove(default)


def _default_of(turn: Turn, party: str) -> Default:
    default = turn.get(Default, party)
    if default is None or default.confirmed:
        raise Unknown(f"No forfeiture or exclusion is proposed for {party}.")
    turn.all_clear(f"default/{party}")
    return default


def _forfeit(turn: Turn, right: Right) -> Bands:
    """The unpaid MW whose nomination gate is still to come. The debt for them stays."""
    ahead = Interval(max(right.period.start, at(day_of(turn.now))), right.period.end)
    while ahead.start < ahead.end and first_gate(turn, right, ahead) <= turn.now:
        ahead = Interval(at(ahead.first_day + DAY), ahead.end)
    lost = (right.mw - right.mw.where(right.paid)).within(ahead)
    if lost:
        why = "Forfeited by default; the MW go to the next auction."
        send_changes(turn, [move(turn, right, Cause.FORFEITED, -lost)], lost.span, why)
    return lost


class ConfirmDefault(Action, frozen=True, kw_only=True):
    """Carry out a proposed default: forfeit the unpaid rights, and exclude the trader."""

    verb: ClassVar[str] = "confirm-default"
    party: Text

    def apply(self, turn: Turn) -> dict[str, object]:
        default, trader = _default_of(turn, self.party), trader_of(turn, self.party)
        lost = {cai: _forfeit(turn, right_of(turn, cai)) for cai in default.cais}
        forfeited = [
            f"{cai}: {mw} MW, {when.local()}" for cai in lost for when, mw in lost[cai].runs()
        ]
        turn.put(replace(default, confirmed=True, excluded=default.excluded or not trader.excluded))
        turn.put(replace(trader, excluded=True))
        facts = {"Cause": " ".join(default.causes), "Forfeited": "; ".join(forfeited) or "nothing"}
        send_memo(turn, self.party, "Exclusion until all is settled", facts)
        return {"excluded": self.party, "forfeited": forfeited}


class DismissDefault(Action, frozen=True, kw_only=True):
    """Decline a proposed default. The debt stays."""

    verb: ClassVar[str] = "dismiss-default"
    party: Text

    def apply(self, turn: Turn) -> Default:
        default = _default_of(turn, self.party)
        turn.put(replace(default, confirmed=True)) if default.excluded else turn.remove(default)
        return default


class Deregister(Action, frozen=True, kw_only=True):
    """End a trader's admission on every border. It can still read its own archive."""

    verb: ClassVar[str] = "deregister"
    party: Text

    def apply(self, turn: Turn) -> Party:
        trader, faults = trader_of(turn, self.party), Faults()
        ahead = Interval(turn.now, at(date(YEARS[-1], 1, 1)))
        for border in turn.setup.borders:
            for right in turn.find(Right, border.name, ahead):
                if right.holder == self.party and right.mw.within(ahead):
                    faults.add(Why.CAI, f"It still holds CAI {right.cai}.")
            for auction in turn.find(Auction, border.name, ahead):
                # Sealed bids are no obstacle, or this would betray them. Clearing leaves them out.
                bids = turn.find(BidSet, auction.id) if auction.phase is Phase.CLEARED else ()
                if any(one.party == self.party and one.bids for one in bids):
                    faults.add(Why.MARKET_RULE, f"It takes part in {auction.id}.")
            for transfer in turn.find(Transfer, border.name, ahead):
                if transfer.state is TransferState.OFFERED and transfer.transferee == self.party:
                    faults.add(Why.MARKET_RULE, f"Transfer {transfer.id} to it is still open.")
        for invoice in open_invoices(turn, self.party):
            faults.add(
                Why.MARKET_RULE, f"It owes EUR {euros(invoice.open_cents):,} on {invoice.key}."
            )
        if unbilled := sum(
            max(0, i.line.cents) for i in turn.find(Unbilled, self.party) if not i.notice
        ):
            faults.add(
                Why.MARKET_RULE, f"It owes EUR {euros(unbilled):,} that is not yet invoiced."
            )
        faults.refuse_if_any()
        return turn.put(replace(trader, borders=()))
