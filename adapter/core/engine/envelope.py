"""What is checked on every document, whatever it holds, and how it is acknowledged."""

from collections import Counter
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from adapter.core.engine.amendments import CODING_SCHEMES, DAY_AHEAD_PRICES, READ_GENEROUSLY
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.values.codes import (
    PRICE_DOCUMENT,
    Business,
    DocumentType,
    Kind,
    MarketRole,
    ReasonCode,
)
from adapter.core.values.eic import eic_fault
from adapter.core.values.faults import MAX_FAULTS, Faults
from adapter.core.values.messages import Document, Reason, TimeSeries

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
_CODED = "out_area", "in_area", "out_party", "in_party", "holder", "transferee", "source_party"
_LATER_TYPES = DocumentType.FINALISED_SCHEDULE, DocumentType.REGISTER


def trader_roles(kind: Kind | None) -> tuple[MarketRole, ...]:
    return _NOMINATORS if kind is Kind.SCHEDULE else (MarketRole.CAPACITY_TRADER, *_NOMINATORS)


def tso_roles(kind: Kind | None) -> tuple[MarketRole, ...]:
    coordinates = [MarketRole.CAPACITY_COORDINATOR] * (kind in (Kind.CAPACITY, None))
    return *_TSO_ROLES, *_FURTHER_ROLES, *coordinates


def check_role(document: Document, roles: Sequence[MarketRole], faults: Faults) -> None:
    if document.sender_role not in roles:
        faults.add(
            ReasonCode.SENDER,
            f"The sender's role is {document.sender_role}; expected {' or '.join(roles)}.",
        )


def market_roles(
    turn: Turn, sender: Sender, kind: Kind | None, stated: str
) -> tuple[MarketRole, ...]:
    """The roles in which this sender may send such a document."""
    if sender.role is Role.TRADER:
        return trader_roles(kind)
    return _TSO_ROLES if stated in _TSO_ROLES else _roles_of_other_software(turn, kind, stated)


@since(READ_GENEROUSLY, before=_TSO_ROLES)
def _roles_of_other_software(turn: Turn, kind: Kind | None, stated: str) -> tuple[MarketRole, ...]:
    """Return all roles that a TSO may use if it stated one of them, else only the usual ones."""
    return tso_roles(kind) if stated in tso_roles(kind) else _TSO_ROLES


def _codes_in(document: Document) -> Iterator[tuple[str, str, str, object]]:
    """For each party or area code: its place, a reason code, itself, and any other scheme."""
    header = {
        "sender": ("The sender", ReasonCode.PARTY),
        "receiver": ("The receiver", ReasonCode.RECEIVER),
        "subject": ("The subject party", ReasonCode.PARTY),
        "domain": ("The domain", ReasonCode.AREA),
    }
    for name, (where, why) in header.items():
        if code := getattr(document, name):
            yield where, why, code, document.extra.get(f"{name}_scheme")
    for one in document.series:
        for name in _CODED:
            code, scheme = getattr(one, name), one.extra and one.extra.get(f"{name}_scheme")
            if code and (scheme or eic_fault(code)):
                yield (
                    f"Series {one.id}",
                    ReasonCode.AREA if "area" in name else ReasonCode.PARTY,
                    code,
                    scheme,
                )


def eic_faults(document: Document) -> Iterator[Reason]:
    """Every party and area code of the document that should be a valid EIC, and is none."""
    for where, why, code, scheme in _codes_in(document):
        if not scheme and (fault := eic_fault(code)):
            yield Reason(why, f"{where}: {fault}.")


def foreign_codes(document: Document) -> Iterator[Reason]:
    """Those under another scheme. The file is sound, but a node knows only EICs."""
    for where, why, code, scheme in _codes_in(document):
        if scheme:
            yield Reason(
                why, f"{where}: {code} has the codingScheme {scheme}; a node takes A01, EIC."
            )


def double_ids(document: Document) -> Iterator[Reason]:
    # An anomaly report quotes series of several documents, and imposed ones have their own ids.
    quotes = document.kind in (Kind.ANOMALY, Kind.CONFIRMATION)
    for name, count in Counter(one.id for one in document.series).items():
        if count > 1 and not quotes:
            yield Reason(
                ReasonCode.SERIES_CONFLICT, f"{count} series have the id {name}; expected one."
            )


@since(DAY_AHEAD_PRICES, before=False)
def is_price_file(turn: Turn, sender: Sender, document: Document) -> bool:
    """The operator hands it in as it was downloaded, so it names other parties."""
    prices = (document.kind, document.type) == (Kind.PUBLICATION, PRICE_DOCUMENT)
    return prices and sender.role is Role.OPERATOR


def check_address(turn: Turn, sender: Sender, document: Document) -> None:
    """Refuse at once a document that is not from its sender or not for this node."""
    if is_price_file(turn, sender, document):
        return
    faults, setup = Faults(), turn.setup
    roles = market_roles(turn, sender, document.kind, document.sender_role)
    if document.sender != sender.eic:
        faults.add(
            ReasonCode.SENDER, f"The document is from {document.sender}, but {sender.eic} sent it."
        )
    else:
        check_role(document, roles, faults)
    unaddressed = document.kind in (Kind.PUBLICATION, Kind.AUCTION_SPECIFICATION)
    elsewhere = document.receiver != setup.eic and (document.receiver or not unaddressed)
    if elsewhere and not sender.taking_back:
        faults.add(
            ReasonCode.RECEIVER, f"The document is for {document.receiver}; this is {setup.eic}."
        )
    faults.refuse_if_any()


@changed_by(READ_GENEROUSLY)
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
    if not others:
        return document
    for one in others:
        turn.warn(
            ReasonCode.INFORMATION,
            f"Series {one.id} ({one.business}) crosses no border of this node, and is left out.",
        )
    return replace(document, series=tuple(kept))


@changed_by(CODING_SCHEMES)
def _code_faults(turn: Turn, document: Document) -> list[Reason]:
    """Return a fault for each code that is no valid EIC, or that is under another scheme."""
    return [*eic_faults(document), *foreign_codes(document)]


def check_codes(turn: Turn, document: Document, faults: Faults) -> None:
    setup = turn.setup
    for reason in _code_faults(turn, document):
        faults.add(reason.code, reason.text)
    if document.domain and not setup.is_domain(document.domain):
        faults.add(
            ReasonCode.AREA,
            f"The domain is {document.domain}; expected {setup.area}, a neighbouring area or a "
            "border's code.",
        )
    for reason in double_ids(document):
        faults.add(reason.code, reason.text)


def acknowledge(
    turn: Turn, sender: Sender, document: Document | None, accepted: bool, reasons: Sequence[Reason]
) -> None:
    """Put the acknowledgement at the head of the turn's mail."""
    verdict = Reason(ReasonCode.ACCEPTED, "Accepted.")
    if not accepted:
        verdict = Reason(ReasonCode.REJECTED, "Rejected as a whole; nothing has changed.")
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
    turn.outgoing.insert(0, turn.outgoing.pop())


@without_other_business.superseded
def _with_all_business(turn: Turn, document: Document) -> Document:
    return document


@_code_faults.superseded
def _code_faults_whatever_the_scheme(turn: Turn, document: Document) -> list[Reason]:
    return [
        Reason(reason_code, f"{place}: {fault}.")
        for place, reason_code, code, _ in _codes_in(document)
        if (fault := eic_fault(code))
    ]
