"""What is checked on every document, whatever it holds, and how it is acknowledged."""

from collections import Counter
from collections.abc import Iterator, Sequence

from adapter.core.ground.codes import DocumentType, Kind, MarketRole, Why
from adapter.core.ground.eic import eic_fault
from adapter.core.ground.faults import MAX_FAULTS, Faults
from adapter.core.ground.messages import Document, Reason
from adapter.core.machinery.senders import Role, Sender
from adapter.core.machinery.setup import Setup
from adapter.core.machinery.turn import Turn

_NOMINATORS = (
    MarketRole.TRADE_RESPONSIBLE,
    MarketRole.BALANCE_RESPONSIBLE,
    MarketRole.INTERCONNECTION_TRADE_RESPONSIBLE,
)
_TSO_ROLES = (MarketRole.SYSTEM_OPERATOR, MarketRole.CAPACITY_ALLOCATOR)


def market_roles(sender: Sender, kind: Kind | None) -> tuple[MarketRole, ...]:
    """The roles in which this sender may send such a document."""
    if sender.role is not Role.TRADER:
        return _TSO_ROLES
    return _NOMINATORS if kind is Kind.SCHEDULE else (MarketRole.CAPACITY_TRADER, *_NOMINATORS)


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


def check_address(setup: Setup, sender: Sender, document: Document) -> None:
    """Refuse at once a document that is not from its sender or not for this node."""
    faults = Faults()
    roles = market_roles(sender, document.kind)
    if document.sender != sender.eic:
        faults.add(Why.SENDER, f"The document is from {document.sender}, but {sender.eic} sent it.")
    elif document.sender_role not in roles:
        faults.add(
            Why.SENDER,
            f"The sender's role is {document.sender_role}; expected {' or '.join(roles)}.",
        )
    unaddressed = document.kind in (Kind.PUBLICATION, Kind.AUCTION_SPECIFICATION)
    if document.receiver != setup.eic and (document.receiver or not unaddressed):
        faults.add(Why.RECEIVER, f"The document is for {document.receiver}; this is {setup.eic}.")
    faults.refuse_if_any()


def check_codes(setup: Setup, document: Document, faults: Faults) -> None:
    for reason in eic_faults(document):
        faults.add(reason.code, reason.text)
    if document.domain and not setup.is_domain(document.domain):
        faults.add(
            Why.AREA,
            f"The domain is {document.domain}; expected {setup.area}, a neighbouring area or a "
            "border's code.",
        )
    for name, count in Counter(one.id for one in document.series).items():
        if count > 1:
            faults.add(Why.SERIES_CONFLICT, f"{count} series have the id {name}; expected one.")


def acknowledge(
    turn: Turn, sender: Sender, document: Document | None, accepted: bool, reasons: Sequence[Reason]
) -> None:
    """Put the acknowledgement at the head of the turn's mail."""
    verdict = Reason(Why.ACCEPTED, "Accepted.")
    if not accepted:
        verdict = Reason(Why.REJECTED, "Rejected as a whole; nothing has changed.")
    # Codes are echoed only if known, or the answer to a bad document could itself be invalid.
    roles = market_roles(sender, None)
    role = document.sender_role if document and document.sender_role in roles else roles[0]
    echo: dict[str, object] = {}
    if document and document.type in tuple(DocumentType):
        echo["source_type"] = document.type
    if document and document.created:
        echo["source_created"] = document.created
    acknowledgement = Document(
        kind=Kind.ACKNOWLEDGEMENT,
        id=f"ACK-{turn.entry}",
        source_document=document.id if document else "",
        source_revision=document.revision if document else 0,
        reasons=(verdict, *reasons[: MAX_FAULTS + 1]),
        extra=echo,
    )
    turn.send(acknowledgement, sender.eic, role)
    turn.mail.insert(0, turn.mail.pop())
