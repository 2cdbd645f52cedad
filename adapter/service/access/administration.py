"""The operator's administration: registering parties, their tokens, and the sandbox clock.

`by` is the caller. `node.act` has the core decide an action, after checking the caller's role.
`node.note` only journals a fact.
"""

import asyncio
from datetime import datetime
from hashlib import sha256

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from adapter.core.engine.senders import Role
from adapter.core.market.parties import NotifyParty, RegisterParty, party_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.callers.tokens import Principal, Token
from adapter.service.clock import SandboxClock
from adapter.service.node import Node


async def register_party(node: Node, by: Principal, action: RegisterParty) -> tuple[Token, str]:
    """Register a party, and return its first token with that token's secret."""
    await node.act(by, action)
    return await _new_token(node, by, action.eic, action.role)


async def notify_of_new_access(node: Node, by: Principal, eic: str, role: Role, what: str) -> None:
    """Notify a trader that the operator is about to grant access in its name.

    Whoever can act as a trader can read its sealed bids, so the trader must learn of it first.
    `what` completes the sentence "The operator is about to ...".
    """
    if by.party != eic and role is Role.TRADER:
        text = f"The operator is about to {what}. If you did not ask for that, object at once."
        await node.act(by, NotifyParty(eic=eic, title="New access in your name", text=text))


async def role_of(node: Node, eic: str) -> Role:
    """Return the party's role, or refuse an unknown party. The node's own EIC is the operator."""
    return Role.OPERATOR if eic == node.settings.node.eic else (await node.view(party_of, eic)).role


async def issue_token(node: Node, by: Principal, eic: str) -> tuple[Token, str]:
    """Return a further token and its secret, for a party or (by the node's EIC) the operator."""
    by.require(Role.OPERATOR)
    role = await role_of(node, eic)
    await notify_of_new_access(node, by, eic, role, "issue a further token for you")
    return await _new_token(node, by, eic, role)


async def _new_token(node: Node, by: Principal, eic: str, role: Role) -> tuple[Token, str]:
    token, secret = await asyncio.to_thread(node.tokens.issue, eic, role, node.clock.now())
    await node.note(by, "issue-token", token)
    return token, secret


async def enrol_certificate(node: Node, by: Principal, eic: str, pem: str) -> Token:
    """Let a TLS client certificate identify a party. It is listed and revoked like a token."""
    by.require(Role.OPERATOR)
    role = await role_of(node, eic)
    if not node.settings.file.tls.client_ca:
        raise Refusal(
            ReasonCode.MARKET_RULE, "This node asks for no certificates; set tls.client_ca."
        )
    try:
        der = x509.load_pem_x509_certificate(pem.encode()).public_bytes(Encoding.DER)
    except (ValueError, x509.InvalidVersion):
        raise Refusal(ReasonCode.UNREADABLE, "Expected an X.509 certificate in PEM.") from None
    # A trader is not warned of a certificate that is then refused.
    await asyncio.to_thread(node.tokens.require_unknown, der)
    await notify_of_new_access(node, by, eic, role, "enrol a client certificate for you")
    token = await asyncio.to_thread(node.tokens.enrol, eic, role, node.clock.now(), der)
    await node.note(by, "enrol-certificate", {"token": token, "sha256": sha256(der).hexdigest()})
    return token


async def revoke_token(node: Node, by: Principal, token_id: str) -> Token:
    by.require(Role.OPERATOR)
    token = await asyncio.to_thread(node.tokens.revoke, token_id, node.clock.now())
    await node.note(by, "revoke-token", token)
    return token


async def move_clock(node: Node, by: Principal, to: datetime) -> None:
    """Move a sandbox's simulated clock forward.

    The move is journaled at the new time, so every gate that fell due has fired when this returns.
    """
    by.require(Role.OPERATOR)
    if not isinstance(node.clock, SandboxClock):
        raise Refusal(ReasonCode.MARKET_RULE, "This node runs on the real clock.")
    node.clock.move(to)
    await node.note(by, "move-clock", {"now": node.clock.now()})
