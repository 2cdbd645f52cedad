"""The checks that apply to every incoming document, and its acknowledgement.

They cover the sender, the receiver, the EICs of parties and areas, and the ids of the series.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from operator import attrgetter

from msgspec.structs import replace

from adapter.core.engine.amendments import (
    CODING_SCHEMES,
    DAY_AHEAD_PRICES,
    NTC_AT_EITHER_NODE,
    READ_GENEROUSLY,
)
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


# A TSO that does not run Tieline may also send in these roles.
_FURTHER_ROLES = (
    MarketRole.CONTROL_AREA_OPERATOR,
    MarketRole.CONTROL_BLOCK_OPERATOR,
    MarketRole.SCHEDULING_COORDINATOR,
)
_SERIES_EIC_FIELDS = (
    "out_area",
    "in_area",
    "out_party",
    "in_party",
    "holder",
    "transferee",
    "source_party",
)
# An acknowledgement repeats the type of the document that it answers. These two types are repeated
# only to a party that gets the current ENTSO-E codes, and not to one that gets release 0.1.0's.
_LATER_TYPES = DocumentType.FINALISED_SCHEDULE, DocumentType.REGISTER


def trader_roles(kind: Kind | None) -> tuple[MarketRole, ...]:
    """Return the market roles in which a trader may send this kind of document (None: any kind)."""
    return _NOMINATORS if kind is Kind.SCHEDULE else (MarketRole.CAPACITY_TRADER, *_NOMINATORS)


def tso_roles(kind: Kind | None) -> tuple[MarketRole, ...]:
    """Return the market roles in which a TSO may send this kind of document (None: any kind)."""
    coordinator = [MarketRole.CAPACITY_COORDINATOR] if kind in (Kind.CAPACITY, None) else []
    return *_TSO_ROLES, *_FURTHER_ROLES, *coordinator


def check_role(document: Document, roles: Sequence[MarketRole], faults: Faults) -> None:
    if document.sender_role not in roles:
        faults.add(
            ReasonCode.SENDER,
            f"The sender's role is {document.sender_role}; expected {' or '.join(roles)}.",
        )


def market_roles(
    turn: Turn, sender: Sender, kind: Kind | None, stated: str
) -> tuple[MarketRole, ...]:
    """Return the market roles in which this sender may send this kind of document.

    `stated` is the role that the document gives for its sender. Every sender that is no trader,
    such as the operator or an allocator, counts as a TSO here.
    """
    if sender.role is Role.TRADER:
        return trader_roles(kind)
    return _TSO_ROLES if stated in _TSO_ROLES else _roles_of_other_software(turn, kind, stated)


@since(READ_GENEROUSLY, result_before=_TSO_ROLES)
def _roles_of_other_software(turn: Turn, kind: Kind | None, stated: str) -> tuple[MarketRole, ...]:
    """Return the roles to accept from a TSO that has stated none of the usual `_TSO_ROLES`.

    If `stated` is not acceptable at all, only the usual roles are returned, because the refusal
    lists the result as the roles that it expected.
    """
    return tso_roles(kind) if stated in tso_roles(kind) else _TSO_ROLES


def _codes_in(document: Document) -> Iterator[tuple[str, str, str, object]]:
    """Yield the party and area codes to check, as (place, reason code, code, coding scheme).

    The place and the reason code are for reporting a fault. The scheme is empty for an EIC, since
    the readers note a code's scheme in `extra` only if it is another one. Valid EICs in series are
    skipped, since a document may have thousands.
    """
    header = {
        "sender": ("The sender", ReasonCode.PARTY),
        "receiver": ("The receiver", ReasonCode.RECEIVER),
        "subject": ("The subject party", ReasonCode.PARTY),
        "domain": ("The domain", ReasonCode.AREA),
    }
    for name, (place, reason_code) in header.items():
        if code := getattr(document, name):
            yield place, reason_code, code, document.extra.get(f"{name}_scheme")
    # A document has few distinct codes, so they are checked once, and not in each series.
    distinct = set(chain.from_iterable(map(attrgetter(*_SERIES_EIC_FIELDS), document.series)))
    any_invalid = any(map(eic_fault, distinct - {""}))
    for series in document.series:
        for name in _SERIES_EIC_FIELDS if any_invalid or series.extra else ():
            code = getattr(series, name)
            scheme = series.extra and series.extra.get(f"{name}_scheme")
            if code and (scheme or eic_fault(code)):
                yield (
                    f"Series {series.id}",
                    ReasonCode.AREA if "area" in name else ReasonCode.PARTY,
                    code,
                    scheme,
                )


def eic_faults(document: Document) -> Iterator[Reason]:
    """Yield a fault for each party or area code that should be a valid EIC, and is not."""
    for place, reason_code, code, scheme in _codes_in(document):
        if not scheme and (fault := eic_fault(code)):
            yield Reason(reason_code, f"{place}: {fault}.")


def coding_scheme_faults(document: Document) -> Iterator[Reason]:
    """Yield a fault for each code under another scheme than EIC.

    The standard allows such codes, but a node knows parties and areas only by their EICs.
    """
    for place, reason_code, code, scheme in _codes_in(document):
        if scheme:
            yield Reason(
                reason_code,
                f"{place}: {code} has the codingScheme {scheme}; a node takes A01, EIC.",
            )


def duplicate_id_faults(document: Document) -> Iterator[Reason]:
    """Yield a fault for each id that several series share."""
    # An anomaly report quotes series from several documents, and a confirmation adds series that
    # the TSO imposes under ids of its own. In both, ids may therefore repeat.
    may_repeat = document.kind in (Kind.ANOMALY, Kind.CONFIRMATION)
    for name, count in Counter(series.id for series in document.series).items():
        if count > 1 and not may_repeat:
            yield Reason(
                ReasonCode.SERIES_CONFLICT, f"{count} series have the id {name}; expected one."
            )


@since(DAY_AHEAD_PRICES, result_before=False)
def is_price_file(turn: Turn, sender: Sender, document: Document) -> bool:
    """Whether the document is a file of day-ahead prices from the operator.

    The operator submits it as it was downloaded, so it names another sender and receiver.
    """
    prices = (document.kind, document.type) == (Kind.PUBLICATION, PRICE_DOCUMENT)
    return prices and sender.role is Role.OPERATOR


def check_address(turn: Turn, sender: Sender, document: Document) -> None:
    """Refuse a document with the wrong sender or sender's role, or that is not for this node."""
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
    needs_no_receiver = document.kind in (Kind.PUBLICATION, Kind.AUCTION_SPECIFICATION)
    is_for_anyone = needs_no_receiver and not document.receiver
    is_for_us = document.receiver == setup.eic or is_for_anyone
    # After a restore, the operator may hand back a document that this node had sent to another.
    if not (is_for_us or sender.taking_back or _is_to_pass_on(turn, sender, document)):
        faults.add(
            ReasonCode.RECEIVER, f"The document is for {document.receiver}; this is {setup.eic}."
        )
    faults.refuse_if_any()


def _is_to_pass_on(turn: Turn, sender: Sender, document: Document) -> bool:
    """Whether this is the operator's capacity, addressed to a neighbour that is an office."""
    is_own_capacity = sender.role is Role.OPERATOR and document.kind is Kind.CAPACITY
    is_for_office = any(
        border.neighbour == document.receiver == border.external_office(timeframe)
        for border in turn.setup.borders
        for timeframe in border.regimes
    )
    return is_own_capacity and is_for_office and turn.amended(NTC_AT_EITHER_NODE)


@changed_by(READ_GENEROUSLY)
def without_other_business(turn: Turn, document: Document) -> Document:
    """Return a schedule without the series that concern no border here, and warn of each.

    A party may send one schedule that also holds its production, consumption and domestic trade. A
    schedule with a single business type, and any other document, is returned unchanged.
    """
    business_types = {series.business for series in document.series}
    if document.kind is not Kind.SCHEDULE or len(business_types) < 2:
        return document
    kept: list[TimeSeries] = []
    others: list[TimeSeries] = []
    for series in document.series:
        external = series.business == Business.EXTERNAL_TRADE
        if external or turn.setup.crosses(series.out_area, series.in_area):
            kept.append(series)
        else:
            others.append(series)
    if not others:
        return document
    for series in others:
        turn.warn(
            ReasonCode.INFORMATION,
            f"Series {series.id} ({series.business}) crosses no border of this node, and is "
            "left out.",
        )
    return replace(document, series=tuple(kept))


@changed_by(CODING_SCHEMES)
def _code_faults(turn: Turn, document: Document) -> list[Reason]:
    """Return a fault for each code that is no valid EIC, or that is under another scheme."""
    return [*eic_faults(document), *coding_scheme_faults(document)]


def check_codes(turn: Turn, document: Document, faults: Faults) -> None:
    """Add a fault for each invalid party or area code, an unknown domain, and each repeated id."""
    setup = turn.setup
    for reason in _code_faults(turn, document):
        faults.add(reason.code, reason.text)
    if document.domain and not setup.is_domain(document.domain):
        faults.add(
            ReasonCode.AREA,
            f"The domain is {document.domain}; expected {setup.area}, a neighbouring area or a "
            "border's code.",
        )
    for reason in duplicate_id_faults(document):
        faults.add(reason.code, reason.text)


def acknowledge(
    turn: Turn, sender: Sender, document: Document | None, accepted: bool, reasons: Sequence[Reason]
) -> None:
    """Send the acknowledgement of a document, ahead of the turn's other outgoing documents.

    `document` is None if the message could not be read at all.
    """
    verdict = Reason(ReasonCode.ACCEPTED, "Accepted.")
    if not accepted:
        verdict = Reason(ReasonCode.REJECTED, "Rejected as a whole; nothing has changed.")
    # The answer repeats the document's type and the roles of its sender and receiver, but each only
    # if it is a known code. An unknown one could make the acknowledgement itself invalid.
    stated_role = document.sender_role if document else ""
    current_codes = turn.codes_of(sender.eic).current
    roles = market_roles(turn, sender, kind=None, stated=stated_role)
    # The role in which this node was addressed is repeated only to a party that gets the current
    # codes. In place of an empty role, `send` puts in System Operator.
    our_role = document.receiver_role if document and current_codes else ""
    echo: dict[str, object] = {}
    if (
        document
        and document.type in tuple(DocumentType)
        and (current_codes or document.type not in _LATER_TYPES)
    ):
        echo["source_type"] = document.type
    if document and document.created:
        echo["source_created"] = document.created
    acknowledgement = Document(
        kind=Kind.ACKNOWLEDGEMENT,
        id=turn.new_id(f"ACK-{turn.entry}"),
        sender_role=our_role if our_role in tuple(MarketRole) else "",
        source_document=document.id if document else "",
        source_revision=document.revision if document else 0,
        # A refusal has its first reason and up to MAX_FAULTS more.
        reasons=(verdict, *reasons[: MAX_FAULTS + 1]),
        extra=echo,
    )
    turn.send(acknowledgement, sender.eic, stated_role if stated_role in roles else roles[0])
    turn.outgoing.insert(0, turn.outgoing.pop())  # Move it to the front.


@without_other_business.superseded
def _with_all_business(turn: Turn, document: Document) -> Document:
    """Return the document unchanged, even if some of its series concern no border here."""
    return document


@_code_faults.superseded
def _code_faults_whatever_the_scheme(turn: Turn, document: Document) -> list[Reason]:
    """Check every code as an EIC, even one that is stated under another scheme."""
    return [
        Reason(reason_code, f"{place}: {fault}.")
        for place, reason_code, code, _ in _codes_in(document)
        if (fault := eic_fault(code))
    ]
