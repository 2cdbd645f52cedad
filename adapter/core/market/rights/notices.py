"""Rights documents: what a holder, or the neighbour, is told about rights."""

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from adapter.core.engine.turn import Turn
from adapter.core.market.model.rights import Right
from adapter.core.market.parties import Party
from adapter.core.values import codes
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import (
    Business,
    Contract,
    DocumentType,
    Kind,
    MarketRole,
    ReasonCode,
    Status,
)
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.core.values.series import period_of_bands


def right_series(right: Right, during: Interval, mw: Bands | None = None) -> TimeSeries:
    """What is held under the CAI in that time, or other MW under it."""
    period = during.common(right.period)
    return TimeSeries(
        business=Business.TO_BE_NOMINATED,
        out_area=right.direction.out_area,
        in_area=right.direction.in_area,
        holder=right.holder,
        cai=right.cai,
        contract=right.contract,
        previous_cai=right.previous_cai,
        auction=right.auction,
        unit=codes.MEGAWATT,
        currency=codes.EURO,
        price_unit=codes.MEGAWATT_HOUR,
        periods=(period_of_bands(period, right.mw if mw is None else mw, right.price_cents),),
    )


def rights_document(
    turn: Turn,
    border: str,
    during: Interval,
    series: Iterable[TimeSeries],
    reasons: Sequence[Reason],
    type_: DocumentType = DocumentType.ALLOCATIONS,
) -> Document:
    crossed, series = turn.setup.border(border), tuple(series)
    offices = {crossed.office_abroad(one.contract != Contract.DAILY) for one in series}
    # A curtailment is the TSO's doing, whoever sold the rights.
    as_office = offices == {""} and all(one.code != ReasonCode.CURTAILMENT for one in reasons)
    return Document(
        kind=Kind.RIGHTS,
        type=type_,
        sender_role=MarketRole.CAPACITY_ALLOCATOR if as_office else "",
        interval=during,
        domain=crossed.domain,
        status=Status.FINAL,
        series=tuple(replace(one, id=one.id or str(n)) for n, one in enumerate(series, 1)),
        reasons=tuple(reasons),
    )


def send_rights(
    turn: Turn,
    rights: Iterable[Right],
    during: Interval,
    why: str | Sequence[Reason],
    type_: DocumentType = DocumentType.ALLOCATIONS,
) -> None:
    """Tell each holder that is registered here what it holds now. The rights share a border."""
    reasons = [Reason(ReasonCode.RIGHT_STATUS, why)] if isinstance(why, str) else why
    by_holder: dict[str, list[Right]] = {}
    for right in rights:
        by_holder.setdefault(right.holder, []).append(right)
    for holder, held in by_holder.items():
        if turn.get(Party, holder):
            series = [right_series(right, during) for right in held]
            document = rights_document(turn, held[0].border, during, series, reasons, type_)
            turn.send(document, holder, MarketRole.CAPACITY_TRADER)


def send_changes(
    turn: Turn,
    rights: Sequence[Right],
    during: Interval,
    why: str,
    type_: DocumentType = DocumentType.ALLOCATIONS,
) -> None:
    """Tell the holders, and the neighbour so that it can keep its copy of the register."""
    send_rights(turn, rights, during, why, type_)
    tell_neighbour_of(turn, rights, during, why, type_)


def tell_neighbour_of(
    turn: Turn,
    rights: Sequence[Right],
    during: Interval,
    why: str,
    type_: DocumentType = DocumentType.ALLOCATIONS,
) -> None:
    reasons, border = [Reason(ReasonCode.RIGHT_STATUS, why)], turn.setup.border(rights[0].border)
    series = [right_series(right, during) for right in rights]
    document = rights_document(turn, border.name, during, series, reasons, type_)
    turn.send(document, border.neighbour, MarketRole.SYSTEM_OPERATOR)
