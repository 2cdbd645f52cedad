"""Where a party's messages are pushed to. A party without a target reads its mailbox."""

import ssl
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from adapter.core.engine.senders import Role
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.config.channel_settings import is_loopback
from adapter.service.delivery.outbox import Channel, next_owed
from adapter.service.node import Node
from adapter.store.notes import Notes

CHANNEL = "push"


class PushTarget(Struct, frozen=True, forbid_unknown_fields=True):
    """For another Tieline: its /api/v1/documents, and the token that it issued to this node."""

    url: Annotated[str, Meta(max_length=2000)]
    token: Annotated[str, Meta(max_length=4000)] = ""
    # In PEM: who vouches for the recipient's server, in place of the system's authorities.
    ca: Annotated[str, Meta(max_length=100_000)] = ""
    client_certificate: bool = False

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            sound = parts.hostname and parts.port != 0 and "@" not in parts.netloc
        except ValueError:
            sound = False
        if not sound or parts.scheme not in ("http", "https") or not self.url.isprintable():
            raise ValueError("url: expected an http or https address without a password")
        if not (self.token.isascii() and self.token.isprintable()):
            raise ValueError("token: expected printable ASCII")
        if (self.ca or self.client_certificate) and parts.scheme != "https":
            raise ValueError("url: expected https, since certificates are given")

    @property
    def address(self) -> str:
        """Some recipients take their secret in the query."""
        return self.url.partition("?")[0]

    def shown(self) -> dict[str, object]:
        return {
            "to": self.address,
            "own_ca": bool(self.ca),
            "client_certificate": self.client_certificate,
        }


TARGETS = Notes("push", PushTarget)
PUSH = Channel(CHANNEL, TARGETS, next_owed)


async def set_push_target(
    node: Node, by: Principal, eic: str, target: PushTarget | None
) -> dict[str, object]:
    by.require(Role.OPERATOR)
    await role_of(node, eic)
    if target:
        require_usable(node, target)
    await node.write(PUSH.keep, eic, target)
    await PUSH.note_change(node, by, eic, target)
    return {"url": target.address if target else None}


def require_usable(node: Node, target: PushTarget) -> None:
    tls, parts = node.settings.file.tls, urlsplit(target.url)
    if parts.scheme == "http" and not (tls.allow_plain or is_loopback(parts.hostname or "")):
        raise Refusal(
            ReasonCode.MARKET_RULE, "Beyond loopback expected https, or tls.allow_plain = true."
        )
    if target.client_certificate and not tls.push_certificate:
        raise Refusal(
            ReasonCode.MARKET_RULE, "The node has none to present; set tls.push_certificate."
        )
    try:
        if target.ca:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=target.ca)
    except (ssl.SSLError, TypeError, ValueError):
        raise Refusal(
            ReasonCode.UNREADABLE, "ca: expected one or more certificates in PEM."
        ) from None
