"""Cuts that this node has worked out: made here, and stated to the neighbour."""

from collections.abc import Sequence

from msgspec.structs import replace

from adapter.core.engine.events import Curtailed
from adapter.core.engine.setup import Matching
from adapter.core.engine.turn import Turn
from adapter.core.market.curtailment.effects import carry_out, publish
from adapter.core.market.curtailment.plan import Cut
from adapter.core.market.curtailment.wire import limit_reasons
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Trade
from adapter.core.market.parties import tell_by_hand
from adapter.core.market.rights.notices import right_series, rights_document
from adapter.core.values import codes
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, MarketRole
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import period_of_bands


def cut(turn: Turn, notice: Curtailment, cuts: Sequence[Cut], first: bool = True) -> None:
    """With `first` the curtailment is new; else these are MW that have come under it since."""
    series = [_series(turn, notice, one) for one in cuts]
    reasons = notice.reasons if first else notice.reasons[:1]
    document = rights_document(turn, notice.border, notice.period, series, reasons)
    if cuts:
        _tell_neighbour(turn, notice, document)
    else:
        state_limit(turn, notice, f"Tell it of the limit on {notice.direction.name}.")
    if first:
        publish(turn, notice)
    carry_out(turn, notice, document.series)
    cais = {one.stake.of.cai for one in cuts if not isinstance(one.stake.of, Auction)}
    turn.emit(Curtailed(notice.key, tuple(sorted(cais))))


def limit_document(turn: Turn, notice: Curtailment) -> Document:
    """Without A70, since release 0.1.0 takes no curtailment that has no series."""
    reasons = [notice.reasons[1], *limit_reasons(notice)]
    return rights_document(turn, notice.border, notice.period, (), reasons)


def state_limit(turn: Turn, notice: Curtailment, task: str) -> None:
    border = turn.setup.border(notice.border)
    if tell_by_hand(turn, border, f"{border.name}-{notice.period.first_day:%Y%m%d}", task):
        turn.send(limit_document(turn, notice), border.neighbour, MarketRole.SYSTEM_OPERATOR)


def _tell_neighbour(turn: Turn, notice: Curtailment, document: Document) -> None:
    """Only the series of rights are what any system expects in a rights document."""
    border = turn.setup.border(notice.border)
    plain = tuple(one for one in document.series if one.business == Business.TO_BE_NOMINATED)
    if len(plain) < len(document.series):
        schedules = any(one.business == Business.NOMINATED for one in document.series)
        task = {
            Matching.HERE: "the revised final confirmation has the values",
            Matching.NEIGHBOUR: "ask it for a final confirmation with the curtailed values",
        }.get(border.matching, "have it cut its schedules alike")
        task = (
            f"Tell it that {notice.direction.name} is curtailed for {notice.period.local()}; "
            f"{task if schedules else 'the unsold offer is cut too'}."
        )
        subject = f"{border.name}-{notice.period.first_day:%Y%m%d}"
        if not tell_by_hand(turn, border, subject, task):
            document = replace(document, series=plain)
    if border.neighbour_software != "other":
        document = replace(document, reasons=(*document.reasons, *limit_reasons(notice)))
    if document.series:
        turn.send(document, border.neighbour, MarketRole.SYSTEM_OPERATOR)


def _series(turn: Turn, notice: Curtailment, cut: Cut) -> TimeSeries:
    """What is left, over the time in which anything is cut."""
    of, lost = cut.stake.of, cut.lost
    if isinstance(of, Right):
        return right_series(of, lost.span, of.mw - lost)
    if isinstance(of, Trade):
        return schedule_series(notice, of, lost.span, cut.left)
    # A rights series must name a holder and a CAI.
    return replace(
        _along(notice, lost.span, cut.left),
        business=Business.OFFERED,
        holder=turn.setup.eic,
        cai=of.id,
        auction=of.id,
        contract=of.horizon.contract,
    )


def schedule_series(notice: Curtailment, trade: Trade, during: Interval, left: Bands) -> TimeSeries:
    """A rights series has no other room for a trade's parties."""
    return replace(
        _along(notice, during, left),
        business=Business.NOMINATED,
        holder=trade.out_party,
        transferee=trade.in_party,
        cai=trade.cai,
        contract=trade.contract,
    )


def _along(notice: Curtailment, during: Interval, mw: Bands) -> TimeSeries:
    way = notice.direction
    periods = (period_of_bands(during, mw),)
    return TimeSeries(
        out_area=way.out_area, in_area=way.in_area, unit=codes.MEGAWATT, periods=periods
    )
