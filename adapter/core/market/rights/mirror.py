"""Keeping this node's copy of the rights that another auction office has in its register."""

from msgspec.structs import replace

from adapter.core.engine.senders import Sender
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.rights import Cause, Right, record_movement
from adapter.core.market.rights.notices import send_rights
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract, DocumentType, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import extent, mw_bands, price_bands
from adapter.core.values.timeframes import Timeframe

_CAUSES: dict[str, Cause] = {
    DocumentType.TRANSFER_APPROVED: Cause.TRANSFERRED,
    DocumentType.RESALE: Cause.RESOLD,
}


def stated_hours(series: TimeSeries) -> Bands:
    """Return 1 for all times for which the series states a value, even 0 MW."""
    return Bands.total(Bands.flat(period.interval, 1) for period in series.periods)


def follow_register(turn: Turn, sender: Sender, document: Document) -> None:
    """Update the copies to what the office's rights document states, and tell the holders.

    Each series states the MW that are held, not a change, so a repeated document changes nothing.
    """
    changed: dict[str, Right] = {}
    for series in document.series:
        right = copy_of_right(turn, sender, series)
        difference = mw_bands(series) - right.mw.where(stated_hours(series))
        # Unless this is a transfer or a resale, a right's first MW count as won, as does each grant
        # that adds to an intraday right. Any other change is an adjustment.
        is_grant = right.timeframe is Timeframe.INTRADAY and difference == difference.positive()
        is_won = is_grant or not right.movements
        cause = _CAUSES.get(document.type, Cause.WON if is_won else Cause.ADJUSTED)
        # The other side of a transfer is this right's successor, or else its predecessor.
        successors = (other.cai for other in document.series if other.previous_cai == right.cai)
        counterpart = next(successors, series.previous_cai) if cause is Cause.TRANSFERRED else ""
        if difference:
            changed[right.cai] = record_movement(turn, right, cause, difference, counterpart)
            _count_as_sold(turn, right, difference.positive())
    reasons = [reason for reason in document.reasons if reason.code == ReasonCode.RIGHT_STATUS]
    type_ = DocumentType(document.type) if document.type in _CAUSES else DocumentType.ALLOCATIONS
    for right in changed.values():
        during = next(extent(series) for series in document.series if series.cai == right.cai)
        send_rights(turn, [right], during, reasons or "Stated by the auction office.", type_)


def _count_as_sold(turn: Turn, right: Right, granted: Bands) -> None:
    """Take a grant from what is left in the copy of a continuous auction."""
    auction = turn.get(Auction, right.auction) if right.timeframe is Timeframe.INTRADAY else None
    if auction and auction.continuous and not auction.office:
        turn.put(replace(auction, sold=auction.sold + granted))


def copy_of_right(turn: Turn, sender: Sender, series: TimeSeries) -> Right:
    """Return the copy of the right that a series is about, extended to the series' period.

    An unknown CAI gives a new right with 0 MW. Nothing is stored. Refuse unless the sender is the
    right's auction office.
    """
    border, direction = turn.setup.direction_between(series.id, series.out_area, series.in_area)
    known_contract = series.contract in tuple(Contract)
    timeframe = Timeframe.of(series.contract)
    regime = border.regime(timeframe) if known_contract else None
    if regime is None or sender.eic != border.external_office(timeframe):
        raise Refusal(
            ReasonCode.SENDER,
            f"Series {series.id}: {sender.eic} is not the auction office for contract type "
            f"{series.contract} on {border.name}.",
        )
    period, right = extent(series), turn.get(Right, series.cai)
    if right is None:
        return Right(
            cai=series.cai,
            border=border.name,
            direction=direction,
            contract=Contract(series.contract),
            holder=series.holder,
            auction=series.auction,
            edition=regime.edition,
            office=False,
            period=period,
            price_cents=price_bands(series),
            previous_cai=series.previous_cai,
        )
    stated = series.holder, direction, series.contract
    # With `right.office`, the right is in this node's own register, and so is no copy.
    if right.office or (right.holder, right.direction, right.contract) != stated:
        raise Refusal(
            ReasonCode.CAI, f"Series {series.id}: CAI {series.cai} belongs to another right."
        )
    extended = Interval(min(period.start, right.period.start), max(period.end, right.period.end))
    return replace(right, period=extended)
