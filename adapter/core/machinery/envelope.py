"""What is checked on every document, whatever it holds, and how it is acknowledged."""

from collections import Counter
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from adapter.core.ground.codes import Business, DocumentType, Kind, MarketRole, Why
from adapter.core.ground.eic import eic_fault
from adapter.core.ground.faults import MAX_FAULTS, Faults
from adapter.core.ground.messages import Document, Reason, TimeSeries
from adapter.core.machinery.amendments import READ_GENEROUSLY
from adapter.core.machinery.senders import Role, Sender
from adapter.core.machinery.setup import Setup
from adapter.core.machinery.turn import Turn

_NOMINATORS = (
    MarketRole.TRADE_RESPONSIBLE,
    MarketRole.BALANCE_RESPONSIBLE,
    MarketRole.INTERCONNECTION_TRADE_RESPONSIBLE,
)
_TSO_ROLES = (MarketRole.SYSTEM_OPERATOR, MarketRole.CAPACITY_ALLOCATOR)


_FURTHER_ROLES = (
    MarketRole.CONTROL_AREA_OPERATOR,
    MarketRole.CONTROL_BLOCK_OPERATOR,
    MarketRole.SCHEDULING_COORDINATOR,
)
_LATER_TYPES = DocumentType.FINALISED_SCHEDULE, DocumentType.REGISTER


def market_roles(
    turn: Turn, sender: Sender, kind: Kind | None, stated: str
) -> tuple[MarketRole, ...]:
    """The roles in which this sender may send such a document."""
    if sender.role is Role.TRADER:
        return _NOMINATORS if kind is Kind.SCHEDULE else (MarketRole.CAPACITY_TRADER, *_NOMINATORS)
    further = (
        *_FURTHER_ROLES,
        *[MarketRole.CAPACITY_COORDINATOR] * (kind in (Kind.CAPACITY, None)),
    )
    return (
        (*_TSO_ROLES, *further)
        if stated in further and turn.amended(READ_GENEROUSLY)
        else _TSO_ROLES
    )


def eic_faults(document: Document) -> Iterator[Reason]:
    """Every party and area code of the document that is no valid EIC."""
    named = [
        ("The sender", Why.PARTY, document.sender),
        ("The receiver", Why.RECEIVER, document.receiver),
        ("The subject party", Why.PARTY, document.subject),
        ("The domain", Why.AREA, document.domain),
    ]
    for one in document.series:
        parties = one.out_party, one.in_party, one.holder, one.transferee, one.source_party
        for code, codes in (Why.AREA, (one.out_area, one.in_area)), (Why.PARTY, parties):
            named += [(f"Series {one.id}", code, eic) for eic in codes if eic and eic_fault(eic)]
    for where, code, eic in named:
        if eic and (fault := eic_fault(eic)):
            yield Reason(code, f"{where}: {fault}.")


def check_address(turn: Turn, sender: Sender, document: Document) -> None:
    """Refuse at once a document that is not from its sender or not for this node."""
    faults, setup = Faults(), turn.setup
    roles = market_roles(turn, sender, document.kind, document.sender_role)
    if document.sender != sender.eic:
        faults.add(Why.SENDER, f"The document is from {document.sender}, but {sender.eic} sent it.")
    elif document.sender_role not in roles:
        faults.add(
            Why.SENDER,
            f"The sender's role is {document.sender_role}; expected {' or '.join(roles)}.",
        )
    unaddressed = document.kind in (Kind.PUBLICATION, Kind.AUCTION_SPECIFICATION)
    elsewhere = document.receiver != setup.eic and (document.receiver or not unaddressed)
    if elsewhere and not sender.taking_back:
        faults.add(Why.RECEIVER, f"The document is for {document.receiver}; this is {setup.eic}.")
    faults.refuse_if_any()


def without_other_business(turn: Turn, document: Document) -> Document:
    """A schedule may also hold production, consumption and trade at home, which are for others."""
    kinds = {one.business for one in document.series}
    if document.kind is not Kind.SCHEDULE or len(kinds) < 2:
        return document
    kept: list[TimeSeries] = []
    others: list[TimeSeries] = []
    for one in document.series:
        ours = one.business == Business.EXTERNAL_TRADE or turn.setup.crosses(
            one.out_area, one.in_area
        )
        (kept if ours else others).append(one)
    if not (others and turn.amended(READ_GENEROUSLY)):
        return document
    for one in others:
        turn.warn(
            Why.INFORMATION,
            f"Series {one.id} ({one.business}) crosses no border of this node, and is left out.",
        )
    return replace(document, series=tuple(kept))


def check_codes(setup: Setup, document: Document, faults: Faults) -> None:
    for reason in eic_faults(document):
        faults.add(reason.code, reason.text)
    if document.domain and not setup.is_domain(document.domain):
        faults.add(
            Why.AREA,
            f"The domain is {document.domain}; expected {setup.area}, a neighbouring area or a "
            "border's code.",
        )
    # An anomaly report quotes series of several documents, and imposed ones have their own ids.
    quotes = document.kind in (Kind.ANOMALY, Kind.CONFIRMATION)
    for name, count in Counter(one.id for one in document.series).items():
        if count > 1 and not quotes:
            faults.add(Why.SERIES_CONFLICT, f"{count} series have the id {name}; expected one.")


def acknowledge(
    turn: Turn, sender: Sender, document: Document | None, accepted: bool, reasons: Sequence[Reason]
) -> None:
    """Put the acknowledgement at the head of the turn's mail."""
    verdict = Reason(Why.ACCEPTED, "Accepted.")
    if not accepted:
        verdict = Reason(Why.REJECTED, "Rejected as a whole; nothing has changed.")
    # Codes are echoed only if known, or the answer to a bad document could itself be invalid.
    stated, current = document.sender_role if document else "", turn.codes_of(sender.eic).current
    roles = market_roles(turn, sender, None, stated)
    addressed = document.receiver_role if document and current else ""
    echo: dict[str, object] = {}
    if (
        document
        and document.type in tuple(DocumentType)
        and (current or document.type not in _LATER_TYPES)
    ):
        echo["source_type"] = document.type
    if document and document.created:
        echo["source_created"] = document.created
    acknowledgement = Document(
        kind=Kind.ACKNOWLEDGEMENT,
        id=turn.new_id(f"ACK-{turn.entry}"),
        sender_role=addressed if addressed in tuple(MarketRole) else "",
        source_document=document.id if document else "",
        source_revision=document.revision if document else 0,
        reasons=(verdict, *reasons[: MAX_FAULTS + 1]),
        extra=echo,
    )
    turn.send(acknowledgement, sender.eic, stated if stated in roles else roles[0])
    turn.mail.insert(0, turn.mail.pop())
