"""Transfers: the holder offers MW, and the transferee confirms in time and gets a new CAI.

Under a rulebook's "hourly" regime any whole hours can be transferred. Under its "weekly" regime
only whole *transfer periods* can: weeks from Monday to Sunday, split at the end of a month.
"""

from datetime import date, datetime
from itertools import pairwise

from msgspec.structs import replace

from adapter.core.engine.gates import GateKind
from adapter.core.engine.turn import Turn
from adapter.core.market.model.rights import Cause, Right, cai_for, record_movement
from adapter.core.market.parties import require_admitted
from adapter.core.market.rights.notices import right_series, rights_document, send_changes
from adapter.core.market.rights.requests import (
    Transfer,
    TransferState,
    check_available,
    check_in_time,
    days_before,
    first_gate,
    open_offers,
    requested_right_and_mw,
)
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import DAY, HOUR, Interval, at, local
from adapter.core.values.codes import Business, DocumentType, MarketRole, ReasonCode, Status
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Reason, TimeSeries
from adapter.core.values.rulebook import Rulebook
from adapter.core.values.series import mw_bands


def _begins_transfer_period(day: date) -> bool:
    return day.weekday() == 0 or day.day == 1


def transfer_periods(during: Interval) -> list[Interval]:
    """Split whole months into the transfer periods of the weekly regime."""
    starts = [at(day) for day in during.days() if _begins_transfer_period(day)]
    return [Interval(start, end) for start, end in pairwise([*starts, during.end])]


def offer_transfer(turn: Turn, sender: str, series: TimeSeries) -> None:
    """Check and store a holder's offer, and tell both traders when it expires."""
    right, mw = requested_right_and_mw(turn, sender, series)
    rules, label = turn.rules(right.edition), f"Series {series.id}"
    if rules.transfer is None:
        raise Refusal(
            ReasonCode.MARKET_RULE, f"{label}: under {rules.name}, rights cannot be transferred."
        )
    if series.transferee in ("", sender):
        raise Refusal(ReasonCode.PARTY, f"{label} must name another trader as the transferee.")
    faults = Faults()
    with faults.collecting():
        require_admitted(turn, series.transferee, right.border)
    if rules.transfer.regime == "weekly":
        _check_whole_periods(label, mw, faults)
    # An offer ends at the rulebook's deadline, or at the first nomination gate for its MW.
    expires = min(_deadline(turn, rules, mw.span.first_day), first_gate(turn, right, mw.span))
    check_in_time(turn, label, expires, faults)
    check_available(turn, label, right, mw, faults)
    faults.refuse_if_any()
    if (hours := rules.transfer.confirm_within_hours) and rules.transfer.regime == "hourly":
        expires = min(expires, turn.now + HOUR * hours)
    # One document may hold several offers, so an id has the entry's number and then a count.
    stored_in_this_turn = turn.changes.get(Transfer, ())
    number = len(stored_in_this_turn) + 1
    transfer = Transfer(
        id=f"T-{turn.entry}-{number}",
        border=right.border,
        cai=right.cai,
        transferor=sender,
        transferee=series.transferee,
        mw=mw,
        expires=expires,
    )
    turn.schedule(GateKind.TRANSFER_EXPIRY, transfer.id, expires)
    _tell_both(turn, turn.put(transfer), f"The transferee must confirm before {local(expires)}.")


def _deadline(turn: Turn, rules: Rulebook, first_day: date) -> datetime:
    """Return the rulebook's deadline for a transfer that begins on `first_day`."""
    assert rules.transfer is not None
    if rules.transfer.regime == "weekly":
        last_day = turn.calendar(rules).shift(first_day, -rules.transfer.weekly_working_days_ahead)
        return at(last_day + DAY)  # The midnight at which `last_day` ends.
    return days_before(first_day, rules.transfer.days_ahead, rules.transfer.by)


def _check_whole_periods(label: str, mw: Bands, faults: Faults) -> None:
    """Check that the MW are constant within each transfer period."""
    months = Interval(
        Interval.of_month(mw.span.first_day).start, Interval.of_month(mw.span.last_day).end
    )
    for period in transfer_periods(months):
        if len(list(mw.runs(period))) > 1:
            faults.add(
                ReasonCode.INTERVAL,
                f"{label} changes within the transfer period {period.local()}; expected constant "
                "MW for each whole week, split at month ends.",
            )


def _find_offer(turn: Turn, sender: str, series: TimeSeries) -> tuple[Right, Transfer]:
    """Return the open offer that a confirmation or cancellation is about, with its right.

    The series must repeat the offer's CAI, traders and MW. The sender must be one of those traders.
    """
    right, mw = turn.get(Right, series.cai), mw_bands(series)
    offers = open_offers(turn, right, mw.span) if right and mw else []
    if right and sender in (right.holder, series.transferee):
        # An offer, its confirmation and its withdrawal must be decided in the order of arrival.
        turn.wait_for([right.holder, *(offer.transferee for offer in offers)])
    for transfer in sorted(offers, key=lambda offer: offer.expires):
        parties = transfer.transferor, transfer.transferee
        if (
            right
            and (series.holder, series.transferee) == parties
            and sender in parties
            and transfer.mw == mw
        ):
            turn.tag(right.border, mw.span, cai=right.cai)
            return right, transfer
    # No open offer fits. If the sender is merely too late, say so.
    found = turn.find(Transfer, right.border, mw.span) if right and mw else []
    alike = [transfer for transfer in found if transfer.cai == series.cai and transfer.mw == mw]
    for transfer in alike:
        if transfer.transferee == sender and transfer.state is TransferState.EXPIRED:
            raise Refusal(
                ReasonCode.GATE,
                f"Series {series.id}: the offer expired at {local(transfer.expires)}.",
            )
    for transfer in alike:
        parties = transfer.transferor, transfer.transferee
        if sender in parties and (series.holder, series.transferee) == parties:
            raise Refusal(
                ReasonCode.CAI,
                f"Series {series.id}: transfer {transfer.id} is already {transfer.state}, so it "
                "can no longer be confirmed, declined or withdrawn.",
            )
    raise Refusal(
        ReasonCode.CAI,
        f"Series {series.id} fits no open offer of a transfer. An answer must repeat the offer's "
        "CAI, holder, transferee and MW.",
    )


def confirm_transfer(turn: Turn, sender: str, series: TimeSeries) -> None:
    """Move the offered MW to a new right that belongs to the transferee."""
    right, transfer = _find_offer(turn, sender, series)
    if sender != transfer.transferee:
        raise Refusal(
            ReasonCode.SENDER, f"Series {series.id}: only the transferee can confirm a transfer."
        )
    mw, label = transfer.mw, f"Series {series.id}"
    faults = Faults()
    for party in transfer.transferor, transfer.transferee:
        with faults.collecting():
            require_admitted(turn, party, right.border)
    # Since the offer, a gate may have been moved or the right curtailed.
    check_in_time(turn, label, first_gate(turn, right, mw.span), faults)
    missing_mw = (mw - right.mw).positive()
    for when, _ in missing_mw.runs():
        faults.add(
            ReasonCode.QUANTITY,
            f"{label}, {when.local()}: the transferor no longer holds these MW.",
        )
    faults.refuse_if_any()
    # A right's MW are the sum of its recorded changes, its *movements*. So the new right starts
    # empty, and gets its MW below. The `withheld` MW, which the right has lost but which no
    # long-term auction may sell again, stay on record with the old right.
    new = replace(
        right,
        cai=cai_for(right.auction, transfer.id, turn.salt),
        holder=sender,
        previous_cai=right.cai,
        period=mw.span,
        mw=NOTHING,
        withheld=NOTHING,
        movements=0,
    )
    old = record_movement(turn, right, Cause.TRANSFERRED, -mw, new.cai)
    new = record_movement(turn, new, Cause.TRANSFERRED, mw, old.cai)
    _end_offer(turn, replace(transfer, new_cai=new.cai), TransferState.CONFIRMED)
    explanation = f"Transfer {transfer.id} from CAI {old.cai} to CAI {new.cai} is confirmed."
    send_changes(turn, [old, new], mw.span, explanation, DocumentType.TRANSFER_APPROVED)


def cancel_transfer(turn: Turn, sender: str, series: TimeSeries) -> None:
    """End an open offer that the transferor withdraws or the transferee declines."""
    _, transfer = _find_offer(turn, sender, series)
    _tell_both(turn, _end_offer(turn, transfer, TransferState.CANCELLED), f"Cancelled by {sender}.")


def expire_transfer(turn: Turn, transfer_id: str) -> None:
    """End an offer that was not confirmed in time."""
    transfer = turn.get(Transfer, transfer_id)
    assert transfer is not None
    turn.tag(transfer.border, transfer.span, cai=transfer.cai)
    explanation = "It was not confirmed in time; the right stays with the transferor."
    _tell_both(turn, _end_offer(turn, transfer, TransferState.EXPIRED), explanation)


def _end_offer(turn: Turn, transfer: Transfer, state: TransferState) -> Transfer:
    """Store the transfer in its final state, and remove the gate at which it would expire."""
    turn.unschedule(transfer.id, GateKind.TRANSFER_EXPIRY)
    return turn.put(replace(transfer, state=state))


def _tell_both(turn: Turn, transfer: Transfer, text: str) -> None:
    """Tell both traders that the transfer is offered, cancelled or expired."""
    right = turn.get(Right, transfer.cai)
    assert right is not None
    series = replace(
        right_series(right, transfer.span, transfer.mw),
        id=transfer.id,
        business=Business.TRANSFER,
        transferee=transfer.transferee,
    )
    reasons = [
        Reason(ReasonCode.RIGHT_STATUS, f"Transfer {transfer.id} is {transfer.state}. {text}")
    ]
    document = rights_document(
        turn, right.border, transfer.span, [series], reasons, DocumentType.TRANSFER_NOTIFIED
    )
    status = Status.INTERMEDIATE if transfer.state is TransferState.OFFERED else Status.CANCELLED
    for party in transfer.transferor, transfer.transferee:
        turn.send(replace(document, status=status), party, MarketRole.CAPACITY_TRADER)
