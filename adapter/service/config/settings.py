"""A node's settings file."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, field

from adapter.core.engine.actions import Instant, Text
from adapter.core.engine.setup import AuctionDates, Matching
from adapter.core.values.calendar import YEARS
from adapter.core.values.eic import eic_fault
from adapter.core.values.rulebook import Section
from adapter.service.config.archive_settings import ArchiveSection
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

_LISTEN = re.compile(r"(?:\[(?P<v6>[0-9a-fA-F:]+)\]|(?P<host>[\w.-]+)):(?P<port>[0-9]{1,5})")


def _require_eics(section: Section, *keys: str) -> None:
    for key in keys:
        if (code := getattr(section, key)) is not None and (fault := eic_fault(code)):
            raise ValueError(f"{key}: {fault}")


class NodeSection(Section, frozen=True, kw_only=True):
    name: Text
    eic: str
    area: str
    listen: str = "127.0.0.1:8400"
    data: str = "data"
    database: str | None = None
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
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)


class BorderSection(Section, frozen=True, kw_only=True):
    name: str
    neighbour: str
    neighbour_area: str
    code: str | None = None
    price_area: str | None = None
    neighbour_price_area: str | None = None
    rulebooks: Annotated[tuple[str, ...], Meta(min_length=1, max_length=2)]
    allocates: tuple[str, ...] = ()
    # One office for all rulebooks that are not allocated here, or one for each rulebook named.
    allocator: str | dict[str, str] | None = None
    matching: Matching = Matching.BOTH
    neighbour_software: Literal["tieline", "other"] | None = None
    auctions: tuple[AuctionDates, ...] = field(default=(), name="auction")

    def __post_init__(self) -> None:
        _require_eics(
            self, "neighbour", "neighbour_area", "code", "price_area", "neighbour_price_area"
        )
        if not re.fullmatch(r"([A-Z0-9]{2,6})-(?!\1$)[A-Z0-9]{2,6}", self.name):
            raise ValueError(
                f"name: expected two zones, the own one first, such as HU-HR, got {self.name!r}"
            )
        if stray := set(self.allocates) - set(self.rulebooks):
            raise ValueError(f"allocates: expected names from rulebooks, got {min(stray)!r}")
        abroad = set(self.rulebooks) - set(self.allocates)
        if isinstance(self.allocator, dict) and (stray := self.allocator.keys() - abroad):
            raise ValueError(
                f"allocator: expected rulebooks that are not allocated here, got {min(stray)!r}"
            )
        if self.allocator and not abroad:
            raise ValueError("allocator: every rulebook is allocated here, so expected none")
        for office in filter(None, map(self.allocator_of, self.rulebooks)):
            if fault := eic_fault(office):
                raise ValueError(f"allocator: {fault}")

    def allocator_of(self, rulebook: str) -> str:
        """Empty if the auction office is one of the two TSOs."""
        named = self.allocator.get(rulebook) if isinstance(self.allocator, dict) else self.allocator
        return "" if rulebook in self.allocates or named == self.neighbour else named or ""


class DocumentsSection(Section, frozen=True, kw_only=True):
    official_schemas: str | None = None
    codes: str | None = None


class SettingsFile(Section, frozen=True, kw_only=True):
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
    path: Path
    file: SettingsFile

    @property
    def node(self) -> NodeSection:
        return self.file.node

    @property
    def data(self) -> Path:
        return self.resolve(self.node.data)

    @property
    def operator_token_file(self) -> Path:
        return self.data / "operator.token"

    @property
    def own_url(self) -> str:
        """Where a command on the same machine finds the node."""
        host, port = self.node.address
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        scheme = "https" if self.file.tls.certificate else "http"
        return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"

    @property
    def sandbox_start(self) -> datetime | None:
        return self.node.sandbox_clock and self.node.sandbox_clock.astimezone(UTC)

    def resolve(self, path: str) -> Path:
        """Paths in the file are relative to it."""
        return self.path.parent / Path(path).expanduser()

    def fault(self, key: str, problem: str) -> CannotStart:
        return CannotStart(f"{self.path}: {key}: {problem}")


def load_settings(path: Path) -> Settings:
    return Settings(path, decode(path, read_text(path), SettingsFile))
