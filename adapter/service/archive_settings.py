"""The `[archive]` table of the settings."""

from adapter.core.rulebook import Section


class ArchiveSection(Section, frozen=True, kw_only=True):
    pass
