"""The tables of the settings that concern the ways in and out."""

import re
from ipaddress import ip_address
from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta

from adapter.core.values.rulebook import Section
from adapter.documents.limits import MAX_SERIES

# Narrower than the standard, so that an address can never be more than one header's value.
_ATOM, _LABEL = r"[a-zA-Z0-9!#$%&'*+/=^_`{|}~-]+", "[a-zA-Z0-9-]+"
_MAIL_ADDRESS = re.compile(rf"{_ATOM}(\.{_ATOM})*@{_LABEL}(\.{_LABEL})*")
FileName = Annotated[str, Meta(min_length=1)]
Application = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9-]{1,60}\Z")]
_QUEUES = {
    "ecp": {
        "outbox": "ecp.endpoint.outbox",
        "inbox": "ecp.endpoint.inbox",
        "reply": "ecp.endpoint.outbox.reply",
        "status": "ecp.endpoint.send.event",
    },
    "edx": {
        "outbox": "edx.endpoint.outbox",
        "inbox": "edx.endpoint.inbox",
        "reply": "edx.endpoint.reply",
        "status": "",
    },
}


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def require_mail_address(key: str, address: str) -> None:
    if len(address) > 254 or not _MAIL_ADDRESS.fullmatch(address):
        raise ValueError(
            f"{key}: expected an e-mail address such as desk@example.org, got {address[:80]!r}"
        )


class TlsSection(Section, frozen=True, kw_only=True):
    certificate: FileName | None = None
    key: FileName | None = None
    client_ca: FileName | None = None
    push_certificate: FileName | None = None
    push_key: FileName | None = None
    allow_plain: bool = False

    def __post_init__(self) -> None:
        needs = {"key": "certificate", "client_ca": "certificate", "push_key": "push_certificate"}
        for key, needed in needs.items():
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{needed}: missing, and {key} needs it")


class LimitsSection(Section, frozen=True, kw_only=True):
    messages_per_second: Annotated[float, Meta(ge=0.001, le=1e9)] = 500
    burst: Annotated[int, Meta(ge=1, le=10**9)] = 20_000
    # Never less than the largest message.
    pending_mib: Annotated[int, Meta(ge=65, le=1 << 20)] = 128
    pending_messages: Annotated[int, Meta(ge=1, le=10**6)] = 1000
    free_connections: Annotated[int, Meta(ge=1, le=10**6)] = 16
    trader_series: Annotated[int, Meta(ge=1, le=MAX_SERIES)] = 1500
    # These three have no effect. They are accepted so that the settings of release 0.2 still load.
    share_seconds: Annotated[float, Meta(ge=0.001, le=3600)] = 0.5
    reading_seconds: Annotated[float, Meta(ge=0.001, le=3600)] = 0.5
    long_reading_seconds: Annotated[float, Meta(ge=0.001, le=3600)] = 10
    header_seconds: Annotated[float, Meta(gt=0, le=3600)] = 30
    upload_seconds: Annotated[float, Meta(gt=0, le=3600)] = 120


class FoldersSection(Section, frozen=True, kw_only=True):
    root: FileName
    settle_seconds: Annotated[float, Meta(ge=0, le=3600)] = 1


class AmqpSection(Section, frozen=True, kw_only=True):
    """The broker of the TSO's own ECP endpoint or EDX toolbox. An empty queue name means none."""

    url: str
    network: Literal["ecp", "edx"] = "ecp"
    username: str | None = None
    password_file: FileName | None = None
    ca: FileName | None = None
    certificate: FileName | None = None
    key: FileName | None = None
    application: Application = "Tieline"
    outbox: FileName | None = None
    inbox: FileName | None = None
    reply: str | None = None
    status: str | None = None
    reply_seconds: Annotated[float, Meta(gt=0, le=86_400)] = 600

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            sound = self.address and parts.hostname and "@" not in parts.netloc
        except ValueError:
            sound = False
        if not sound or parts.scheme not in ("amqp", "amqps") or parts.path.strip("/"):
            raise ValueError("url: expected amqps://HOST:PORT or amqp://HOST:PORT, and no more")
        if (self.username is None) != (self.password_file is None):
            raise ValueError("password_file: expected it together with username, or neither")
        if (self.ca or self.certificate) and not self.has_tls:
            raise ValueError("url: expected amqps, since certificates are given")
        if self.key and not self.certificate:
            raise ValueError("certificate: missing, and key needs it")

    @property
    def has_tls(self) -> bool:
        return urlsplit(self.url).scheme == "amqps"

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or (5671 if self.has_tls else 5672)

    def queue(self, purpose: Literal["outbox", "inbox", "reply", "status"]) -> str:
        stated: str | None = getattr(self, purpose)
        return _QUEUES[self.network][purpose] if stated is None else stated


class EndpointFoldersSection(Section, frozen=True, kw_only=True):
    # Where the endpoint leaves what it has received, and where it looks for what to send.
    inbound: FileName
    outbound: FileName
    application: Application = "Tieline"
    settle_seconds: Annotated[float, Meta(ge=0, le=3600)] = 1


class MailSection(Section, frozen=True, kw_only=True):
    host: Annotated[str, Meta(pattern=r"\A[\w.:-]{1,253}\Z")]
    port: Annotated[int, Meta(ge=1, le=65535)] = 587
    security: Literal["starttls", "tls", "none"] = "starttls"
    sender: str
    ca: FileName | None = None
    username: str | None = None
    password_file: FileName | None = None

    def __post_init__(self) -> None:
        require_mail_address("sender", self.sender)
        if (self.username is None) != (self.password_file is None):
            raise ValueError("password_file: expected it together with username, or neither")
        if self.username and self.security == "none" and not is_loopback(self.host):
            raise ValueError("security: expected starttls or tls, to keep the password secret")
