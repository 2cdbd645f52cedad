"""The `[archive]` table of the settings."""

from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta

from adapter.core.values.rulebook import Section

Seconds = Annotated[int, Meta(ge=1, le=86_400)]


class ArchiveSection(Section, frozen=True, kw_only=True):
    certificate: str | None = None
    key: str | None = None
    passphrase_file: str | None = None
    expiry_warning_days: Annotated[int, Meta(ge=1, le=3650)] = 30
    witness_seconds: Seconds = 600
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
