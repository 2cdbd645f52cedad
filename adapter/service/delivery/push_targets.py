"""The HTTP address to which the node pushes a party's messages.

A party without a push target fetches its messages from its mailbox.
"""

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

    # Any HTTP server may be the target. It gets `token`, if there is one, with each request.
    url: Annotated[str, Meta(max_length=2000)]
    token: Annotated[str, Meta(max_length=4000)] = ""
    # CA certificates in PEM that verify the recipient's server, in place of the system's CAs.
    ca: Annotated[str, Meta(max_length=100_000)] = ""
    # Whether the node presents its own TLS client certificate.
    client_certificate: bool = False

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            # Reading `port` raises ValueError if it is no valid number. "@" would follow a login.
            valid = parts.hostname and parts.port != 0 and "@" not in parts.netloc
        except ValueError:
            valid = False
        if not valid or parts.scheme not in ("http", "https") or not self.url.isprintable():
            raise ValueError("url: expected an http or https address without a password")
        if not (self.token.isascii() and self.token.isprintable()):
            raise ValueError("token: expected printable ASCII")
        if (self.ca or self.client_certificate) and parts.scheme != "https":
            raise ValueError("url: expected https, since certificates are given")

    @property
    def address(self) -> str:
        """The URL without its query, which is safe to show. Some URLs have a secret there."""
        return self.url.partition("?")[0]

    def describe(self) -> dict[str, object]:
        return {
            "to": self.address,
            "own_ca": bool(self.ca),
            "client_certificate": self.client_certificate,
        }


TARGETS = Notes("push", PushTarget)
# `next_owed` finds a party's next message to push: any but an acknowledgement, which has already
# gone back as the reply to its request.
PUSH = Channel(CHANNEL, TARGETS, next_owed)


async def set_push_target(
    node: Node, by: Principal, eic: str, target: PushTarget | None
) -> dict[str, object]:
    """Set the address to which a party's messages are pushed, or stop pushing with None."""
    by.require(Role.OPERATOR)
    await role_of(node, eic)  # Refuses an unknown party.
    if target:
        require_usable(node, target)
    await node.write(PUSH.save_target, eic, target)
    await PUSH.journal_change(node, by, eic, target)
    return {"url": target.address if target else None}


def require_usable(node: Node, target: PushTarget) -> None:
    """Refuse a target that the node's TLS settings rule out, or whose `ca` is not valid PEM."""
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
