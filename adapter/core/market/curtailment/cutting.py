"""Applying the cuts that this node has planned, and stating them to the neighbour.

A `Cut` reduces its `use.of`, which is an auction's offer, a right or a confirmed trade. Besides its
cuts, a curtailment *stands* as a limit on its direction's MW until it is lifted. A curtailment's
two `reasons` are for documents, and say what is curtailed and why.

If the neighbour may not understand a message, the operator gets a *task* to pass the news on. In a
task's text, "it" is the neighbour.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from adapter.core.engine.events import Curtailed
from adapter.core.engine.setup import Matching
from adapter.core.engine.turn import Turn
from adapter.core.market.curtailment.effects import carry_out, publish
from adapter.core.market.curtailment.limit_notices import limit_reasons
from adapter.core.market.curtailment.plan import Cut
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Right
from adapter.core.market.parties import ask_operator_to_tell
from adapter.core.market.rights.notices import right_series, rights_document
from adapter.core.values import codes
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, MarketRole
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import period_of_bands
from adapter.core.values.timeframes import Timeframe


def apply_cuts(
    turn: Turn, curtailment: Curtailment, cuts: Sequence[Cut], first: bool = True
) -> None:
    """Send the cuts to the neighbour, and carry them out here.

    With `first` the curtailment is new, and is published. Without it, these are further cuts under
    a standing curtailment, because its limit has been exceeded since it was ordered.
    """
    series = [_series(turn, curtailment, planned) for planned in cuts]
    what, why = curtailment.reasons
    reasons = (what, why) if first else (what,)
    document = rights_document(turn, curtailment.border, curtailment.period, series, reasons)
    if cuts:
        _tell_neighbour(turn, curtailment, document)
    else:
        state_limit(turn, curtailment, f"Tell it of the limit on {curtailment.direction.name}.")
    if first:
        publish(turn, curtailment)
    carry_out(turn, curtailment, document.series)
    cais = {planned.use.of.cai for planned in cuts if not isinstance(planned.use.of, Auction)}
    turn.emit(Curtailed(curtailment.key, tuple(sorted(cais))))


def limit_document(turn: Turn, curtailment: Curtailment) -> Document:
    """Return a rights document without series that states only the curtailment's limit.

    It lacks the reason code for a curtailment, A70, because release 0.1.0 refuses a curtailment
    that has no series.
    """
    _what, why = curtailment.reasons
    reasons = [why, *limit_reasons(curtailment)]
    return rights_document(turn, curtailment.border, curtailment.period, (), reasons)


def state_limit(turn: Turn, curtailment: Curtailment, task: str) -> None:
    """Send the neighbour the limit, unless it is known to run other software than Tieline.

    The operator is given `task`, unless the neighbour is known to run Tieline.
    """
    border = turn.setup.border(curtailment.border)
    subject = f"{border.name}-{curtailment.period.first_day:%Y%m%d}"
    may_run_tieline = ask_operator_to_tell(turn, border, subject, task)
    if may_run_tieline:
        turn.send(limit_document(turn, curtailment), border.neighbour, MarketRole.SYSTEM_OPERATOR)


def _tell_neighbour(turn: Turn, curtailment: Curtailment, document: Document) -> None:
    """Send the neighbour as much of the curtailment as its software understands.

    Any software reads the series that cut rights. Only Tieline reads the limit, and the series that
    cut offers or schedules. If the neighbour may run other software, the operator is asked to pass
    on the cuts of offers and schedules.
    """
    border = turn.setup.border(curtailment.border)
    # The business type TO_BE_NOMINATED marks a right's series, and NOMINATED a schedule's.
    of_rights = tuple(
        series for series in document.series if series.business == Business.TO_BE_NOMINATED
    )
    if len(of_rights) < len(document.series):
        cuts_schedules = any(series.business == Business.NOMINATED for series in document.series)
        # What the operator must do depends on which TSO matches: this one, the neighbour or both.
        about_schedules = {
            Matching.HERE: "the revised final confirmation has the values",
            Matching.NEIGHBOUR: "ask it for a final confirmation with the curtailed values",
        }.get(
            border.matching_of(Timeframe.of(document.series[-1].contract)),
            "have it cut its schedules alike",
        )
        task = (
            f"Tell it that {curtailment.direction.name} is curtailed for "
            f"{curtailment.period.local()}; "
            f"{about_schedules if cuts_schedules else 'the unsold offer is cut too'}."
        )
        subject = f"{border.name}-{curtailment.period.first_day:%Y%m%d}"
        may_run_tieline = ask_operator_to_tell(turn, border, subject, task)
        if not may_run_tieline:
            document = replace(document, series=of_rights)
    if border.neighbour_software != "other":  # It may run Tieline, so add the limit.
        document = replace(document, reasons=(*document.reasons, *limit_reasons(curtailment)))
    if document.series:
        turn.send(document, border.neighbour, MarketRole.SYSTEM_OPERATOR)


def _series(turn: Turn, curtailment: Curtailment, cut: Cut) -> TimeSeries:
    """Return the series with what a cut leaves, over the time in which anything is cut."""
    target, lost = cut.use.of, cut.lost
    if isinstance(target, Right):
        # `cut.left` will not do: it omits the right's MW on days whose nominations are confirmed.
        return right_series(target, lost.span, target.mw - lost)
    if isinstance(target, Trade):
        return schedule_series(curtailment, target, lost.span, cut.left)
    # An offer has no holder or CAI, but the schema demands both. This TSO and the auction stand in.
    return replace(
        _bare_series(curtailment, lost.span, cut.left),
        business=Business.OFFERED,
        holder=turn.setup.eic,
        cai=target.id,
        auction=target.id,
        contract=target.horizon.contract,
    )


def schedule_series(
    curtailment: Curtailment, trade: Trade, during: Interval, left: Bands
) -> TimeSeries:
    """Return the series with what is left of a confirmed trade.

    A rights series has no fields for a trade's two parties, so they go as holder and transferee.
    """
    return replace(
        _bare_series(curtailment, during, left),
        business=Business.NOMINATED,
        holder=trade.out_party,
        transferee=trade.in_party,
        cai=trade.cai,
        contract=trade.contract,
    )


def _bare_series(curtailment: Curtailment, during: Interval, mw: Bands) -> TimeSeries:
    """Return a series with only the curtailed direction and these MW."""
    direction = curtailment.direction
    periods = (period_of_bands(during, mw),)
    return TimeSeries(
        out_area=direction.out_area, in_area=direction.in_area, unit=codes.MEGAWATT, periods=periods
    )
