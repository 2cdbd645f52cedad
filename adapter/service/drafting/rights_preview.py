"""What a transfer or a resale would change, party by party, as a dry run's decision shows it."""

from collections.abc import Iterator
from datetime import datetime

from msgspec import Struct

from adapter.core.decide import Decision
from adapter.core.engine.records import Records, new_records
from adapter.core.engine.setup import rules_of
from adapter.core.market.model.rights import Right, right_of
from adapter.core.market.rights.money import amount_cents
from adapter.core.market.rights.requests import Transfer, TransferState
from adapter.core.market.rights.resale import Resale
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.codes import ReasonCode
from adapter.core.values.messages import Reason
from adapter.core.values.series import euros


class MwChange(Struct, frozen=True):
    """The MW that one party would gain, or lose if they are negative, in one period."""

    party: str
    start: datetime
    end: datetime
    mw: int
    # What the right has before and after. Of another party's right, these are None.
    before: int | None
    after: int | None


class RightsPreview(Struct, frozen=True):
    """The MW that a rights document would move, and sentences on when and for what money."""

    changes: tuple[MwChange, ...]
    terms: tuple[str, ...]


def preview_rights(records: Records, decision: Decision, sender: str) -> RightsPreview:
    """Return what the decision would change. An offer counts as if it were confirmed."""
    changes: list[MwChange] = []
    terms: list[str] = []
    # By CAI, what is left of a right, since several series may draw on the same one.
    left: dict[str, Bands] = {}

    def give_up(right: Right, mw: Bands) -> None:
        before = left.get(right.cai, right.mw)
        changes.extend(_changes(right.holder, -mw, before if right.holder == sender else None))
        left[right.cai] = before - mw

    for transfer in new_records(decision.changes, Transfer):
        if transfer.state is TransferState.CANCELLED:
            terms.append("The offer ends, and its MW are no longer set aside.")
            continue
        give_up(right_of(records, transfer.cai), transfer.mw)
        # The transferee gets a new right, which has nothing before.
        before = NOTHING if transfer.transferee == sender else None
        changes.extend(_changes(transfer.transferee, transfer.mw, before))
        if transfer.state is TransferState.OFFERED:
            terms.append("The MW move once the transferee confirms. Until then they are set aside.")
        terms.append("No money changes here: the duty to pay for the right does not move with it.")
    for resale in new_records(decision.changes, Resale):
        right = right_of(records, resale.cai)
        give_up(right, resale.mw)
        terms += ["A resale cannot be taken back.", _proceeds(records, right, resale)]
    return RightsPreview(tuple(changes), tuple(dict.fromkeys(terms)))


def _changes(party: str, mw: Bands, held: Bands | None) -> Iterator[MwChange]:
    for whole, gain in mw.runs():
        if held is None:
            yield MwChange(party, whole.start, whole.end, gain, None, None)
            continue
        for when, before in held.runs(whole):
            yield MwChange(party, when.start, when.end, gain, before, before + gain)


def _proceeds(records: Records, right: Right, resale: Resale) -> str:
    rules = rules_of(records, right.edition).resale
    cost = euros(amount_cents(resale.mw, right.price_cents))
    price = f"You are paid the price of the {'monthly' if resale.monthly else 'daily'} auction"
    if rules and rules.capped:
        return f"{price}, but at most what these MW cost: EUR {cost:,} before VAT."
    return f"{price}, which may be more or less than what these MW cost: EUR {cost:,} before VAT."


def repeat_warnings(records: Records, decision: Decision) -> Iterator[Reason]:
    """Warn of each offer or resale that equals an earlier one, since it would move the MW again."""
    for offer in new_records(decision.changes, Transfer):
        is_new = offer.state is TransferState.OFFERED
        for old in records.find(Transfer, offer.border, offer.span) if is_new else ():
            stands = old.state in (TransferState.OFFERED, TransferState.CONFIRMED)
            is_equal = (old.cai, old.transferee, old.mw) == (offer.cai, offer.transferee, offer.mw)
            if stands and is_equal:
                yield _repeat(f"An equal transfer is already {old.state}, as {old.id}.")
    for resale in new_records(decision.changes, Resale):
        for earlier in records.find(Resale, resale.border, resale.span):
            if (earlier.cai, earlier.mw) == (resale.cai, resale.mw):
                yield _repeat(f"An equal resale has already been made, as {earlier.id}.")


def _repeat(text: str) -> Reason:
    return Reason(ReasonCode.INFORMATION, f"{text} This one gives up as many MW again.")
