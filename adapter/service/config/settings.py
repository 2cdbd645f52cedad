"""The structure of a node's settings file, and loading that file.

Each `Section` class is one TOML table, and docs/configuration.md describes every key. A check's
error text begins with the key that it is about.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta, field

from adapter.core.engine.actions import Instant, Text
from adapter.core.engine.setup import AuctionDates, Matching
from adapter.core.values.calendar import YEARS
from adapter.core.values.eic import eic_fault
from adapter.core.values.sections import Section
from adapter.service.config.channel_settings import (
    AmqpSection,
    EndpointFoldersSection,
    FoldersSection,
    LimitsSection,
    MailSection,
    TlsSection,
    is_loopback,
)
from adapter.service.config.toml_files import decode, read_text
from adapter.service.errors import CannotStart

Seconds = Annotated[int, Meta(ge=1, le=86_400)]
# A host and a port, such as 127.0.0.1:8400 or [::1]:8400.
_LISTEN = re.compile(r"(?:\[(?P<v6>[0-9a-fA-F:]+)\]|(?P<host>[\w.-]+)):(?P<port>[0-9]{1,5})")
# Two zones, such as HU-HR. The look-ahead refuses the same zone twice.
_BORDER_NAME = re.compile(r"([A-Z0-9]{2,6})-(?!\1$)[A-Z0-9]{2,6}")


class ArchiveSection(Section, frozen=True, kw_only=True):
    """The table `[archive]`: the node's signing certificate, and outside proof of its journal."""

    certificate: str | None = None
    key: str | None = None
    passphrase_file: str | None = None
    expiry_warning_days: Annotated[int, Meta(ge=1, le=3650)] = 30
    # How often the neighbours' checkpoints, the signed states of their journals, are fetched.
    witness_seconds: Seconds = 600
    # An RFC 3161 authority that timestamps the journal, its certificate, and how often it is asked.
    timestamp_url: str | None = None
    timestamp_certificate: str | None = None
    timestamp_seconds: Seconds = 3600

    def __post_init__(self) -> None:
        for name, needed in (
            ("certificate", "key"),
            ("key", "certificate"),
            ("passphrase_file", "key"),
            ("timestamp_url", "timestamp_certificate"),
            ("timestamp_certificate", "timestamp_url"),
        ):
            if getattr(self, name) and not getattr(self, needed):
                raise ValueError(f"{needed}: expected it, since {name} is set")
        if self.timestamp_url:
            parts = urlsplit(self.timestamp_url)
            if parts.scheme not in ("http", "https") or not parts.hostname:
                raise ValueError("timestamp_url: expected an http or https address")


def _require_eics(section: Section, *keys: str) -> None:
    """Raise ValueError unless each of these keys is unset or holds a valid EIC."""
    for key in keys:
        if (code := getattr(section, key)) is not None and (fault := eic_fault(code)):
            raise ValueError(f"{key}: {fault}")


class NodeSection(Section, frozen=True, kw_only=True):
    """The table `[node]`: the TSO's identity, and where the daemon listens and keeps its data."""

    name: Text
    eic: str
    area: str
    listen: str = "127.0.0.1:8400"
    data: str = "data"
    database: str | None = None
    # If this is set, the node runs on a clock that starts here and moves only on command.
    sandbox_clock: Instant | None = None

    def __post_init__(self) -> None:
        _require_eics(self, "eic", "area")
        found = _LISTEN.fullmatch(self.listen)
        if not found or not 0 < int(found["port"]) < 1 << 16:
            raise ValueError(
                f"listen: expected host:port, such as 127.0.0.1:8400, got {self.listen!r}"
            )
        if self.database is not None and not re.match("postgres(ql)?://", self.database):
            # The value is not quoted, since it may hold a password.
            raise ValueError("database: expected postgresql://..., or no such key for SQLite")
        if self.sandbox_clock and self.sandbox_clock.year not in YEARS:
            raise ValueError(f"sandbox_clock: expected a year from {YEARS[0]} to {YEARS[-1]}")

    @property
    def address(self) -> tuple[str, int]:
        """The host and the port to listen on."""
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)


class BorderSection(Section, frozen=True, kw_only=True):
    """One table `[[border]]`: the neighbouring TSO, the rulebooks, and who does what."""

    name: str
    neighbour: str
    neighbour_area: str
    # The border's own EIC, if documents use one as their domain.
    code: str | None = None
    # The bidding zones of the day-ahead prices, if their codes differ from the two areas'.
    price_area: str | None = None
    neighbour_price_area: str | None = None
    rulebooks: Annotated[tuple[str, ...], Meta(min_length=1, max_length=3)]
    # The rulebooks for which this node is the auction office.
    allocates: tuple[str, ...] = ()
    # The auction office for the other rulebooks: one EIC for all, or a table of EICs by rulebook.
    # By default it is the neighbour.
    allocator: str | dict[str, str] | None = None
    # Which TSO matches the schedules: one mode for all, or a table of modes by rulebook.
    matching: Matching | dict[str, Matching] = Matching.BOTH
    # If this is unset, it is "tieline" if both TSOs match under any rulebook, and else "unknown".
    neighbour_software: Literal["tieline", "other"] | None = None
    # The calendar of long-term auctions, from the tables `[[border.auction]]`.
    auctions: tuple[AuctionDates, ...] = field(default=(), name="auction")

    def __post_init__(self) -> None:
        _require_eics(
            self, "neighbour", "neighbour_area", "code", "price_area", "neighbour_price_area"
        )
        if not _BORDER_NAME.fullmatch(self.name):
            raise ValueError(
                f"name: expected two zones, the own one first, such as HU-HR, got {self.name!r}"
            )
        if stray := set(self.allocates) - set(self.rulebooks):
            raise ValueError(f"allocates: expected names from rulebooks, got {min(stray)!r}")
        if isinstance(self.matching, dict) and self.matching.keys() != set(self.rulebooks):
            raise ValueError("matching: expected one mode, or a mode for each of the rulebooks")
        allocated_elsewhere = set(self.rulebooks) - set(self.allocates)
        by_rulebook = self.allocator if isinstance(self.allocator, dict) else {}
        if stray := by_rulebook.keys() - allocated_elsewhere:
            raise ValueError(
                f"allocator: expected rulebooks that are not allocated here, got {min(stray)!r}"
            )
        if self.allocator and not allocated_elsewhere:
            raise ValueError("allocator: every rulebook is allocated here, so expected none")
        for office in filter(None, map(self.allocator_of, self.rulebooks)):
            if fault := eic_fault(office):
                raise ValueError(f"allocator: {fault}")

    def allocator_of(self, rulebook: str) -> str:
        """Return the EIC of the rulebook's auction office; empty if it is one of the two TSOs."""
        named = self.allocator.get(rulebook) if isinstance(self.allocator, dict) else self.allocator
        if rulebook in self.allocates or named == self.neighbour:
            return ""
        return named or ""


class DocumentsSection(Section, frozen=True, kw_only=True):
    """The table `[documents]`: a folder of ENTSO-E's own XSDs, and a file of code replacements."""

    official_schemas: str | None = None
    # The file lists ENTSO-E codes that this TSO uses in place of Tieline's, such as A27 for A23.
    codes: str | None = None


class SettingsFile(Section, frozen=True, kw_only=True):
    """The whole content of a settings file."""

    node: NodeSection
    borders: Annotated[tuple[BorderSection, ...], Meta(min_length=1)] = field(name="border")
    documents: DocumentsSection = DocumentsSection()
    archive: ArchiveSection = ArchiveSection()
    tls: TlsSection = TlsSection()
    limits: LimitsSection = LimitsSection()
    folders: FoldersSection | None = None
    mail: MailSection | None = None
    amqp: AmqpSection | None = None
    endpoint_folders: EndpointFoldersSection | None = None

    def __post_init__(self) -> None:
        # Beyond this machine, connections need TLS unless plain ones are expressly allowed.
        amqp = self.amqp
        if amqp and not (amqp.has_tls or self.tls.allow_plain or is_loopback(amqp.address[0])):
            raise ValueError("amqp.url: beyond loopback expected amqps, or tls.allow_plain = true")
        if not (self.tls.certificate or self.tls.allow_plain or is_loopback(self.node.address[0])):
            raise ValueError(
                f"node.listen: {self.node.listen} is open to the network; expected "
                "tls.certificate, or tls.allow_plain = true behind a proxy that provides TLS"
            )


@dataclass(frozen=True)
class Settings:
    """A loaded settings file and its path, with the values that follow from them."""

    path: Path
    file: SettingsFile

    @property
    def node(self) -> NodeSection:
        return self.file.node

    @property
    def data(self) -> Path:
        """The node's data folder."""
        return self.resolve(self.node.data)

    @property
    def operator_token_file(self) -> Path:
        return self.data / "operator.token"

    @property
    def own_url(self) -> str:
        """The URL at which a command on the same machine reaches the node."""
        host, port = self.node.address
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        scheme = "https" if self.file.tls.certificate else "http"
        return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"

    @property
    def sandbox_start(self) -> datetime | None:
        """The time at which the sandbox clock starts; None if the node uses the real clock."""
        return self.node.sandbox_clock.astimezone(UTC) if self.node.sandbox_clock else None

    def resolve(self, path: str) -> Path:
        """Resolve a path from the settings, which is relative to the settings file's folder."""
        return self.path.parent / Path(path).expanduser()

    def fault(self, key: str, problem: str) -> CannotStart:
        """Return the error to raise for a problem with the setting `key`."""
        return CannotStart(f"{self.path}: {key}: {problem}")


def load_settings(path: Path) -> Settings:
    return Settings(path, decode(path, read_text(path), SettingsFile))
