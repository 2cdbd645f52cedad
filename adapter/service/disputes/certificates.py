"""The signing certificates of the node and its parties: listing, setting and warning of expiry."""

from datetime import datetime, timedelta

import msgspec
from cryptography import x509
from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.archive import cms
from adapter.archive.certificates import as_pem, describe, read_certificate
from adapter.archive.senders import certificate_of
from adapter.core.engine.senders import Role
from adapter.core.market.signing import SetCertificates, SetEnvelope, SigningTerms, terms_of
from adapter.core.values.calendar import local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.callers.tokens import Principal
from adapter.service.deciding.results import Answer
from adapter.service.disputes import archive
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm
from adapter.store.inbox import TAKE_BACK
from adapter.store.prover import stated_keys


def node_certificates(connection: Connection) -> list[dict[str, object]]:
    """Describe every certificate that the node has had, oldest first.

    Each was in use from the entry `from_entry` until the next certificate's `from_entry`.
    """
    found: list[dict[str, object]] = []
    for number, keys in stated_keys(connection).items():
        pem = keys.certificate
        found.append({"from_entry": number, **describe(certificate_of(pem)), "pem": pem})
    return found


async def signing_terms(node: Node, who: Principal, eic: str) -> dict[str, object]:
    """Return a party's settings for signatures, with a description of each certificate."""
    # `queried_party` refuses a caller that may not see this party's data.
    terms = await node.view(terms_of, archive.queried_party(who, eic))
    described = [describe(certificate_of(pem)) for pem in terms.certificates]
    return msgspec.structs.asdict(terms) | {"certificates": described}


def validate_certificates(action: SetCertificates) -> SetCertificates:
    """Validate the action's certificates, and return it with each as plain PEM.

    Anything else that a file held, such as a private key, is dropped so that it is not journaled.
    """
    try:
        pems = tuple(as_pem(read_certificate(text.encode())) for text in action.certificates)
    except ValueError as error:
        raise Refusal(ReasonCode.PARTY, f"certificates: {error}.") from None
    return replace(action, certificates=pems)


async def set_certificates(node: Node, by: Principal, action: SetCertificates) -> None:
    by.require(Role.OPERATOR)
    await node.act(by, validate_certificates(action))


async def set_envelope(node: Node, by: Principal, action: SetEnvelope) -> None:
    """Turn enveloped signatures on or off for a party. Only it or the operator may do so."""
    if action.eic != by.party:
        by.require(Role.OPERATOR)
    await node.act(by, action)


def _expiry_warning(
    owner: str, certificates: list[x509.Certificate], now: datetime, days: int
) -> str:
    """Return a warning if even the longest-lived certificate expires within `days`, else ""."""
    expiry = max((certificate.not_valid_after_utc for certificate in certificates), default=None)
    if expiry is None or expiry - now > timedelta(days=days):
        return ""
    return (
        f"The certificate of {owner} {'expires' if now <= expiry else 'expired'} {local(expiry)}."
    )


async def warn_of_expiry(node: Node) -> None:
    """Raise or clear the alarm about expiring certificates, for the node and for each party."""
    now, days = node.clock.now(), node.settings.file.archive.expiry_warning_days
    await set_alarm(
        node, "certificate", _expiry_warning("this node", [node.keys.certificate], now, days)
    )
    for terms in await node.view(lambda records: records.find(SigningTerms)):
        text = _expiry_warning(
            terms.party, list(map(certificate_of, terms.certificates)), now, days
        )
        await set_alarm(node, f"certificate/{terms.party}", text)


async def take_back(node: Node, by: Principal, body: bytes, signature: bytes) -> Answer:
    """Hand the node a document that it once sent but lost when a backup was restored.

    Refuse unless the detached signature is this node's, under any certificate that it has had.
    """
    by.require(Role.OPERATOR)
    own = [
        certificate_of(str(described["pem"])) for described in await node.read(node_certificates)
    ]
    if not any(cms.is_signed_by(body, signature, certificate) for certificate in own):
        raise Refusal(
            ReasonCode.SENDER, "That is not this node's signature over these exact bytes."
        )
    return await node.receive(by, body, channel=TAKE_BACK, signature=signature)
