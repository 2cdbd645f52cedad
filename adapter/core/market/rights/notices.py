"""Building and sending the rights documents that tell holders and the neighbour what is held."""

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from adapter.core.engine.turn import Turn
from adapter.core.market.model.rights import Right
from adapter.core.market.parties import Party, send_to_traders
from adapter.core.values import codes
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import (
    Business,
    DocumentType,
    Kind,
    MarketRole,
    ReasonCode,
    Status,
)
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.core.values.series import period_of_bands
from adapter.core.values.timeframes import Timeframe


def right_series(right: Right, during: Interval, mw: Bands | None = None) -> TimeSeries:
    """Build the series for a right's MW during that time, or for `mw` instead if given."""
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
    border_name: str,
    during: Interval,
    series: Iterable[TimeSeries],
    reasons: Sequence[Reason],
    type_: DocumentType = DocumentType.ALLOCATIONS,
) -> Document:
    """Build a rights document without a receiver. Series that have no id are numbered."""
    border, series = turn.setup.border(border_name), tuple(series)
    # The EIC of each series' auction office, or "" where that is this node.
    offices = {border.external_office(Timeframe.of(item.contract)) for item in series}
    # If this node is the office for all series, it sends in that role, unless the document reports
    # a curtailment, which is a matter for the TSO. An empty role means that of a TSO.
    as_office = offices == {""} and all(reason.code != ReasonCode.CURTAILMENT for reason in reasons)
    return Document(
        kind=Kind.RIGHTS,
        type=type_,
        sender_role=MarketRole.CAPACITY_ALLOCATOR if as_office else "",
        interval=during,
        domain=border.domain,
        status=Status.FINAL,
        series=tuple(replace(item, id=item.id or str(n)) for n, item in enumerate(series, 1)),
        reasons=tuple(reasons),
    )


def send_news(turn: Turn, border: str, day: Interval, text: str) -> None:
    """Tell the border's traders something for which there is no ENTSO-E document.

    Their systems expect such documents, so it goes out as the reason of an empty rights document.
    """
    reasons = [Reason(ReasonCode.INFORMATION, text)]
    send_to_traders(turn, border, rights_document(turn, border, day, series=(), reasons=reasons))


def send_rights(
    turn: Turn,
    rights: Iterable[Right],
    during: Interval,
    explanation: str | Sequence[Reason],
    type_: DocumentType = DocumentType.ALLOCATIONS,
) -> None:
    """Tell each holder that is registered at this node what it holds under these rights.

    The rights must all be on one border. `explanation` is a sentence, or the reasons to send.
    """
    reasons = (
        [Reason(ReasonCode.RIGHT_STATUS, explanation)]
        if isinstance(explanation, str)
        else explanation
    )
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
    explanation: str,
    type_: DocumentType = DocumentType.ALLOCATIONS,
) -> None:
    """Send changed rights to their holders, and to the neighbouring TSO for its copy of them."""
    send_rights(turn, rights, during, explanation, type_)
    send_rights_to_neighbour(turn, rights, during, explanation, type_)


def send_rights_to_neighbour(
    turn: Turn,
    rights: Sequence[Right],
    during: Interval,
    explanation: str,
    type_: DocumentType = DocumentType.ALLOCATIONS,
) -> None:
    """Send the neighbouring TSO the present MW of these rights, which are all on one border."""
    reasons = [Reason(ReasonCode.RIGHT_STATUS, explanation)]
    border = turn.setup.border(rights[0].border)
    series = [right_series(right, during) for right in rights]
    document = rights_document(turn, border.name, during, series, reasons, type_)
    turn.send(document, border.neighbour, MarketRole.SYSTEM_OPERATOR)
