"""The tables of the settings file that configure the channels and the limits on senders.

docs/configuration.md describes every key.
"""

import re
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta

from adapter.core.values.sections import Section
from adapter.documents.limits import MAX_SERIES

# This allows less than the e-mail standard, so that an address can never inject a further header.
# An atom is a piece between dots before the @, and a label is one after it.
_ATOM, _LABEL = r"[a-zA-Z0-9!#$%&'*+/=^_`{|}~-]+", "[a-zA-Z0-9-]+"
_MAIL_ADDRESS = re.compile(rf"{_ATOM}(\.{_ATOM})*@{_LABEL}(\.{_LABEL})*")
FileName = Annotated[str, Meta(min_length=1)]
# The name under which this node sends on ECP, ENTSO-E's messaging network: its `senderApplication`.
Application = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9-]{1,60}\Z")]
# The default names of the AMQP broker's queues, by network and purpose. EDX is a layer on ECP.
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
    """Raise ValueError, naming the setting `key`, unless this is one plain e-mail address."""
    if len(address) > 254 or not _MAIL_ADDRESS.fullmatch(address):
        raise ValueError(
            f"{key}: expected an e-mail address such as desk@example.org, got {address[:80]!r}"
        )


class TlsSection(Section, frozen=True, kw_only=True):
    """The table `[tls]`: the certificates for serving HTTPS and for pushing to recipients."""

    certificate: FileName | None = None
    key: FileName | None = None
    # The authorities whose client certificates are accepted.
    client_ca: FileName | None = None
    # What the node presents as a client, when it delivers documents to a recipient's URL.
    push_certificate: FileName | None = None
    push_key: FileName | None = None
    # Whether connections without TLS are allowed beyond loopback, as behind a proxy.
    allow_plain: bool = False
    # The addresses or networks of the reverse proxies whose X-Forwarded-For is believed.
    proxies: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        needs = {"key": "certificate", "client_ca": "certificate", "push_key": "push_certificate"}
        for key, needed in needs.items():
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{needed}: missing, and {key} needs it")
        try:
            _ = self.proxy_networks
        except ValueError as error:
            raise ValueError(
                f"proxies: expected IP addresses, or networks such as 10.0.0.0/24: {error}"
            ) from None

    @property
    def proxy_networks(self) -> tuple[IPv4Network | IPv6Network, ...]:
        return tuple(map(ip_network, self.proxies))


class LimitsSection(Section, frozen=True, kw_only=True):
    """The table `[limits]`: how much of the daemon each party may use."""

    # A party's allowance of documents refills at this rate, up to `burst`.
    messages_per_second: Annotated[float, Meta(ge=0.001, le=1e9)] = 500
    burst: Annotated[int, Meta(ge=1, le=10**9)] = 20_000
    # The most that a party may have waiting for an answer, in MiB and in messages. The minimum of
    # 65 MiB leaves room for the largest message, of 64 MiB.
    pending_mib: Annotated[int, Meta(ge=65, le=1 << 20)] = 128
    pending_messages: Annotated[int, Meta(ge=1, le=10**6)] = 1000
    # A sender with more open connections than this has its answers slowed down.
    free_connections: Annotated[int, Meta(ge=1, le=10**6)] = 16
    # The most time series in one document of a trader.
    trader_series: Annotated[int, Meta(ge=1, le=MAX_SERIES)] = 1500
    # These three have no effect. They are accepted so that the settings of release 0.2 still load.
    share_seconds: Annotated[float, Meta(ge=0.001, le=3600)] = 0.5
    reading_seconds: Annotated[float, Meta(ge=0.001, le=3600)] = 0.5
    long_reading_seconds: Annotated[float, Meta(ge=0.001, le=3600)] = 10
    # The time allowed for a request's headers, and for its body.
    header_seconds: Annotated[float, Meta(gt=0, le=3600)] = 30
    upload_seconds: Annotated[float, Meta(gt=0, le=3600)] = 120


class FoldersSection(Section, frozen=True, kw_only=True):
    """The table `[folders]`: the watched folders through which parties exchange files."""

    root: FileName
    # How long a file must stay unchanged before it is taken.
    settle_seconds: Annotated[float, Meta(ge=0, le=3600)] = 1


class AmqpSection(Section, frozen=True, kw_only=True):
    """The table `[amqp]`: the broker of the TSO's own ECP endpoint or EDX toolbox."""

    url: str
    network: Literal["ecp", "edx"] = "ecp"
    username: str | None = None
    password_file: FileName | None = None
    ca: FileName | None = None
    certificate: FileName | None = None
    key: FileName | None = None
    application: Application = "Tieline"
    # The queues' names. None means the network's default, and "" that there is no such queue. The
    # endpoint answers each message on `reply`, and reports its further progress on `status`.
    outbox: FileName | None = None
    inbox: FileName | None = None
    reply: str | None = None
    status: str | None = None
    # How long the endpoint may take over its first reply to a message.
    reply_seconds: Annotated[float, Meta(gt=0, le=86_400)] = 600

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            _ = parts.port  # Raises ValueError for a bad port.
            valid = bool(parts.hostname) and "@" not in parts.netloc
        except ValueError:
            valid = False
        if not valid or parts.scheme not in ("amqp", "amqps") or parts.path.strip("/"):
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
        """Return the name of the queue for this purpose; empty if there is none."""
        stated: str | None = getattr(self, purpose)
        return _QUEUES[self.network][purpose] if stated is None else stated


class EndpointFoldersSection(Section, frozen=True, kw_only=True):
    """The table `[endpoint_folders]`: exchanging files with the TSO's own ECP endpoint."""

    # Where the endpoint leaves what it has received, and where it looks for what to send.
    inbound: FileName
    outbound: FileName
    application: Application = "Tieline"
    settle_seconds: Annotated[float, Meta(ge=0, le=3600)] = 1


class MailSection(Section, frozen=True, kw_only=True):
    """The table `[mail]`: the SMTP relay for e-mail notices."""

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
